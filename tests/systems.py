"""Small molecules for the chemistry tests."""

import warnings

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


def crystal(atoms, lattice, kind="RKS", kpoints=None, xc="pbe", cutoff=60, **options):
    """`kind` names a class of pyscf.pbc, and a single number for the lattice is the side of a cube."""
    from pyscf.pbc import dft, gto, scf

    settings = {"basis": "gth-szv", "pseudo": "gth-pbe", "ke_cutoff": cutoff, "verbose": 0} | options
    with warnings.catch_warnings(action="ignore"):
        cell = gto.M(atom=atoms, a=lattice * np.eye(3) if np.ndim(lattice) < 2 else lattice, **settings)
    mf = getattr(scf if "HF" in kind else dft, kind)(cell, *([] if kpoints is None else [cell.make_kpts(kpoints)]))
    return mf if "HF" in kind else mf.set(xc=xc)


FCC = (np.ones((3, 3)) - np.eye(3)) / 2


def diamond(kind="RKS", kpoints=None, atoms=(("C", (0.1, 0.05, 0.02)), ("C", (0.9, 0.85, 0.93))), **options):
    return crystal(list(atoms), 3.567 * FCC, kind, kpoints, **options)
