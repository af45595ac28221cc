"""Nuclear gradients."""

import numpy as np
import pytest
from pyscf import dft, scf

from benchmarks import molecules
from chem import CDFT, Charge, Spin, Transfer
from chem.method.molecules import moved

from systems import WATER, mean_field, pair


def slope_error(state, step=2e-3):
    """Along one random direction of unit length, against central differences extrapolated to zero step."""
    direction = np.random.default_rng(0).standard_normal((state.mol.natm, 3))
    direction /= np.linalg.norm(direction)
    analytic, scanner, origin = state.nuc_grad_method().kernel(), state.as_scanner(), state.mol.atom_coords()

    def difference(length):
        up, down = (scanner(moved(state.mol, origin + sign * length * direction)) for sign in (1, -1))
        return (up - down) / (2 * length)

    return abs((4 * difference(step) - difference(2 * step)) / 3 - np.vdot(analytic, direction))


@pytest.mark.parametrize("weights", ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"])
def test_gradients_for_charge_and_spin(weights):
    mf = mean_field(WATER, charge=1, spin=1, level=5)
    state = CDFT(mf, [Charge([1], 0.3, minus=[2]), Spin([0], 0.8)], weights, constraint_tol=1e-10).run()
    assert abs(state.multipliers).min() > 0.01
    assert slope_error(state, 1e-3) < 2e-6


@pytest.mark.parametrize(
    "mf",
    [
        lambda: mean_field(WATER, kind=scf.RHF),
        lambda: mean_field(pair("H", 0.8), "gth-dzv", kind=scf.RHF, pseudo="gth-pbe"),
        lambda: mean_field(WATER, kind=dft.RKS, xc="pbe0", level=5).density_fit().set(disp="d3bj"),
        lambda: mean_field(WATER, spin=2, xc="b3lyp", level=5).set(disp="d4"),
        lambda: mean_field("Cl 0 0 0; H 0 0.3 1.3", "lanl2dz", kind=dft.RKS, level=5, ecp={"Cl": "lanl2dz"}),
        lambda: mean_field(WATER, kind=dft.RKS, level=5).PCM(),
        lambda: mean_field(molecules.water(), kind=dft.RKS, level=5, symmetry=True),
    ],
)
def test_gradients_in_other_settings(mf):
    assert slope_error(CDFT(mf(), [Charge([1], 0.35)], constraint_tol=1e-10).run(), 1e-3) < 2e-6


def test_a_gradient_computed_by_nwchem():
    state = CDFT(mean_field(pair("N", 1.1), "6-31g*", kind=dft.RKS), [Charge([0], 0.5, [1])], "lowdin").run()
    assert state.nuc_grad_method().kernel()[:, 2] == pytest.approx([0.051183, -0.051183], abs=2e-5)


def test_a_transfer_keeps_its_first_targets():
    state = CDFT(
        mean_field(WATER, kind=dft.RKS, level=4), Transfer([1], [0], 0.1), "lowdin", constraint_tol=1e-10
    ).run()
    scanner = state.as_scanner()
    scanner(1.1 * state.mol.atom_coords(unit="angstrom"))
    assert scanner.populations == pytest.approx(state.populations, abs=1e-8)
    assert slope_error(state, 1e-3) < 1e-5
