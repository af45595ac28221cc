"""Where a run starts."""

import numpy as np
import pytest
from pyscf import dft, scf

import chem
from benchmarks import molecules
from chem import CDFT, Charge

from systems import WATER, mean_field, pair


@pytest.mark.parametrize("length", [0.75, 1.2])
@pytest.mark.parametrize("hole", [[0, 1], [2, 3]])
def test_the_cheapest_electron_moves_when_the_start_has_the_hole_on_the_wrong_side(length, hole):
    mf = mean_field(molecules.stacked(pair("H", length), 8.0), charge=1, spin=1, kind=scf.UHF)
    start = CDFT(mf, Charge([0, 1], 1), "lowdin").run()
    state = CDFT(mf, Charge(hole, 1), "lowdin").run(start.make_rdm1())
    assert state.e_tot == pytest.approx(
        sum(mean_field(pair("H", length), charge=q, spin=q, kind=scf.UHF).kernel() for q in (0, 1)), abs=1e-3
    )


def test_each_molecule_of_the_guess_follows_hunds_rule():
    """Triplet O2 opposed to a hydrogen atom, and not singlet O2 beside it, which is a minimum too."""
    oxygen, hydrogen = pair("O", 1.2), [("H", (0, 6, 0))]
    state = chem.CDFT(mean_field(oxygen + hydrogen, spin=1), chem.Charge([2], 0)).run()
    apart = mean_field(oxygen, spin=2).kernel() + mean_field(hydrogen, spin=1).kernel()
    assert state.e_tot == pytest.approx(apart, abs=2e-5)


def test_the_guess_can_come_from_pyscfs_checkpoint(tmp_path):
    mf = mean_field(WATER, kind=scf.RHF).set(chkfile=str(tmp_path / "scf.chk")).run(conv_tol=1e-13)
    saved = (tmp_path / "scf.chk").read_bytes()
    assert chem.CDFT(mf.set(init_guess="chk")).run().fock_builds <= 3
    assert (tmp_path / "scf.chk").read_bytes() == saved


@pytest.mark.parametrize(("kind", "distance", "charge"), [(scf.UHF, 2.0, 0.8), (dft.UKS, 3.0, 0.95)])
def test_a_shared_hole_takes_the_same_sign_however_the_constraint_is_worded(kind, distance, charge):
    mf = mean_field(pair("He", distance), "def2-svp", 1, 1, kind)
    wordings = [chem.Charge([0], charge), chem.Charge([1], charge), chem.Charge([1], 2 * charge - 1, minus=[0])]
    states = [chem.CDFT(mf, constraint).run() for constraint in wordings]
    assert np.ptp([state.e_tot for state in states]) < 1e-7
    bonding = states[0].make_rdm1()[1][0, mf.mol.nao // 2]
    assert bonding > 0
