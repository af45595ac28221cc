"""A uniform electric field."""

import numpy as np
import pytest
from pyscf import gto, qmmm, scf

import chem
from chem import CDFT, Charge

from systems import WATER, mean_field

FIELD = np.array([0.002, -0.003, 0.001])


@pytest.mark.parametrize("kind", [scf.RHF, scf.UHF, scf.GHF])
def test_the_energy_falls_by_the_dipole_along_the_field(kind):
    mf = mean_field(WATER, kind=kind)
    up, down = (CDFT(chem.electric_field(mf, sign * 0.1 * FIELD)).kernel() for sign in (1, -1))
    dipole = mean_field(WATER, kind=scf.RHF).run().dip_moment(unit="au", verbose=0)
    assert (up - down) / 0.2 == pytest.approx(-dipole @ FIELD, abs=1e-7)


def test_the_net_force_on_an_ion_is_its_charge_times_the_field():
    state = CDFT(
        chem.electric_field(mean_field(WATER, charge=1, spin=1, kind=scf.UHF), FIELD), Charge([0], 0.2), "lowdin"
    )
    assert -state.nuc_grad_method().kernel().sum(axis=0) == pytest.approx(FIELD, abs=1e-6)
    with pytest.raises(ValueError, match="drifts"):
        chem.optimise(state)


@pytest.mark.parametrize(
    "wrap", [lambda mf: mf.x2c(), lambda mf: mf.density_fit(), lambda mf: qmmm.mm_charge(mf, [[0, 0, 3]], [0.5])]
)
def test_no_later_wrapper_hides_it_from_pyscf(wrap):
    mf = mean_field(WATER, kind=scf.RHF)
    inside, outside = wrap(chem.electric_field(mf, FIELD)), chem.electric_field(wrap(mf), FIELD)
    assert inside.kernel() == pytest.approx(outside.kernel(), abs=1e-9)
    with pytest.raises(NotImplementedError, match="omit the electric field"):
        inside.nuc_grad_method()


def test_a_polar_molecule_turns_into_the_field():
    mf = chem.electric_field(mean_field("Li 0 0 0; H 1.0 0 1.1", "sto-3g", kind=scf.RHF), (0, 0, -0.01))
    found = chem.optimise(CDFT(mf))
    bond = np.diff(found.state.mol.atom_coords(), axis=0)[0]
    assert found.converged
    assert bond[2] / np.linalg.norm(bond) > 0.999


@pytest.mark.parametrize("field", [0.01, (0, 0), (0, 0, "1"), (0, 0, np.nan)])
def test_a_field_is_three_numbers(field):
    with pytest.raises((TypeError, ValueError), match="the electric field"):
        chem.electric_field(mean_field(WATER), field)


def test_a_spin_pure_state_feels_the_field():
    mol = gto.M(atom="He 0 0 0; He 0 0 1.1", charge=1, spin=1, basis="6-31g", verbose=0)
    mf = chem.electric_field(scf.ROHF(mol), (0, 0, 0.02))
    assert chem.CDFT(mf).kernel() == pytest.approx(mf.kernel(), abs=1e-8)
