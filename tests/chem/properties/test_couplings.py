"""Couplings and configuration interaction."""

import numpy as np
import pytest
from pyscf import scf

import chem
from chem import CDFT, Charge, Electrons

from systems import mean_field, pair


def helium(distance=3.0, basis="def2-svp", weights="becke", **options):
    mf = mean_field(pair("He", distance), basis, charge=1, spin=1, **options)
    return [CDFT(mf, Electrons([k], 1.0), weights).run() for k in (0, 1)]


def test_the_published_coupling_of_he2():
    a, b = helium()
    found = chem.coupling(a, b)
    assert found.value == pytest.approx(1.86e-3, abs=1e-5)
    assert found.strongest == found.value == pytest.approx(chem.coupling(b, a).value)
    restated = CDFT(b.mf, Charge([1], 1, minus=[0]), "becke").run()
    assert chem.coupling(a, restated).value == pytest.approx(found.value, rel=1e-3)
    assert np.ptp(chem.configuration_interaction([a, b]).energies) == pytest.approx(2 * found.value)


def test_one_electron_couples_as_the_exact_hamiltonian_does():
    """With one electron, Hartree-Fock is exact, and so is the formula."""
    mf = mean_field(pair("H", 2.0), "cc-pvdz", charge=1, spin=1, kind=scf.UHF)
    states = [CDFT(mf, Electrons([0], n), "lowdin", tol=1e-9).run() for n in (0.9, 0.2)]
    orbitals = np.array([state.mo_coeff[0][:, 0] for state in states]).T
    found = chem.configuration_interaction(states)
    np.testing.assert_allclose(
        abs(found.hamiltonian),
        abs(orbitals.T @ (mf.get_hcore() + mf.energy_nuc() * mf.get_ovlp()) @ orbitals),
        atol=1e-8,
    )


def test_ci_dissociates_h2_cation():
    mf = mean_field(pair("H", 10.0), charge=1, spin=1)
    with pytest.warns(chem.CouplingWarning, match="not unique"):
        found = chem.configuration_interaction([CDFT(mf, Charge([k], 1)).run() for k in (0, 1)])
    atom = mean_field("H", spin=1).kernel()
    assert found.energies == pytest.approx([atom] * 2, abs=2e-5)
    assert found.weights.sum(axis=1) == pytest.approx([1, 1])
    assert CDFT(mf, Charge([0], 0.5)).run().e_tot < atom - 0.08


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda a: a, "identical"),
        (lambda a: helium(3.1, "6-31g", level=1)[1], "different geometries"),
        (lambda a: helium(3.0, "def2-svp", level=1)[1], "different basis"),
        (lambda a: CDFT(mean_field(pair("He", 3.0), level=1)).run(), "different electron counts"),
        (lambda a: CDFT(a.mf.PCM(), Electrons([1], 1.1)).run(), "different solvents"),
        (lambda a: CDFT(a.mf), "state 1 is not converged"),
    ],
)
def test_states_that_cannot_be_coupled(other, message):
    a = helium(3.0, "6-31g", level=1)[0]
    with pytest.raises(ValueError, match=message):
        chem.coupling(a, other(a))
