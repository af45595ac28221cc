"""Small molecules for the chemistry tests."""

import numpy as np
from pyscf import dft, gto, scf
from pyscf.data import nist

WATER = [("O", (0, 0, 0)), ("H", (0.76, 0.59, 0)), ("H", (-0.74, 0.61, 0.05))]


def mean_field(atoms, basis="6-31g", charge=0, spin=0, kind=dft.UKS, xc="pbe", level=None, **options):
    mf = kind(gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0, **options))
    if hasattr(mf, "xc"):
        mf.xc = xc
        mf.grids.level = 3 if level is None else level
    return mf


def pair(symbol, distance):
    return [(symbol, np.zeros(3)), (symbol, np.array([0, 0, distance]))]


def ring(symbol, count, side):
    radius, angles = side / (2 * np.sin(np.pi / count)), 2 * np.pi * np.arange(count) / count
    return [(symbol, (radius * np.cos(angle), radius * np.sin(angle), 0)) for angle in angles]


def lithium_hydride(length=1.6, kind=scf.UHF, **options):
    return mean_field(f"Li 0 0 0; H 0 0 {length}", **{"basis": "sto-3g", "kind": kind, **options})


def slope(energy, length):
    """Per bohr, of a function of a length in Å."""
    return (energy(length + 5e-4) - energy(length - 5e-4)) / 1e-3 * nist.BOHR
