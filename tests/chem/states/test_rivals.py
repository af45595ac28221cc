"""Lower states that no descent reaches."""

import numpy as np
import pytest
from pyscf import dft, scf

import chem
import splitopt as so
from benchmarks import molecules
from chem import CDFT, Charge
from chem.states.attempts import Attempts
from chem.states.rivals import Rivals

from systems import mean_field, pair


def antibonding(kind):
    """A shared hole, and the density matrix with its other sign."""
    mf = mean_field(pair("He", 2.2), charge=1, spin=1, kind=kind, level=2)
    state = CDFT(mf, Charge([0], 0.8), "lowdin").run()
    signs = np.repeat([1, -1], mf.mol.nao // 2)
    orbitals = state.mo_coeff.copy()
    orbitals[1] *= signs[:, None]
    orbitals[1] /= np.sqrt(np.diag(orbitals[1].T @ mf.get_ovlp() @ orbitals[1]))
    return state, mf.make_rdm1(orbitals, state.mo_occ)


@pytest.mark.parametrize("kind", [dft.UKS, scf.UHF])
def test_the_bonding_sign_is_regained_or_its_loss_is_named(kind, tmp_path):
    state, start = antibonding(kind)
    kept = CDFT(state.mf, state.constraints, "lowdin", keep_state=True, chkfile=tmp_path / "a.chk").run(start)
    assert kept.e_tot > state.e_tot + 1e-3
    assert "antibonding sign" in " ".join(kept.notes)
    assert CDFT(state.mf, state.constraints, "lowdin").restart(kept.chkfile).e_tot == pytest.approx(
        state.e_tot, abs=1e-8
    )


@pytest.mark.parametrize("kind", [dft.UKS, scf.UHF])
def test_a_scan_through_a_whole_charge_keeps_the_bonding_sign(kind):
    mf = mean_field(molecules.stacked(molecules.water(), 3.3), charge=1, spin=1, kind=kind, level=1)
    found = chem.scan(CDFT(mf, weights="lowdin"), [0.7, 0.85, 1, 1.15, 1.3], constraints=lambda q: Charge([0, 1, 2], q))
    for state in found.states[-2:]:
        assert state.e_tot == pytest.approx(CDFT(mf, state.constraints, "lowdin").kernel(), abs=1e-7)


@pytest.mark.parametrize(
    ("atoms", "bounds", "charge"),
    [("He 0 0 0; Ne 0 0 4", {"at_least": 0.2}, 0.2), ("Be 0 0 0; Mg 0 0 6", {"at_least": 0.05}, 0.05)],
)
def test_a_slack_range_does_not_leave_the_hole_on_the_wrong_fragment(atoms, bounds, charge):
    mf = mean_field(atoms, charge=1, spin=1, kind=scf.UHF)
    wrong, bound = (CDFT(mf, Charge([0], q), "lowdin").run() for q in (0.999, charge))
    assert wrong.e_tot > bound.e_tot + 0.01
    for start in (None, wrong.make_rdm1()):
        assert CDFT(mf, Charge([0], **bounds), "lowdin").kernel(start) == pytest.approx(bound.e_tot, abs=1e-7)


def test_a_hole_moves_to_the_lower_of_two_minima():
    """A mirror plane keeps the two holes of OH beside a neighbour apart, so no gradient leads from one to the other."""
    mf = mean_field([("O", (0, 0, 0)), ("H", (0, 0, 0.97)), ("He", (2.2, 0, 0))], spin=1, xc="pbe0", level=2)
    solver = so.Secant(second_order=False)
    states = CDFT(mf).run().members()
    lower, higher = sorted(states, key=lambda state: state.e_tot)
    assert higher.e_tot > lower.e_tot + 5e-4
    assert CDFT(mf, solver=solver).kernel(higher.make_rdm1()) == pytest.approx(lower.e_tot, abs=5e-5)


def test_a_swap_is_judged_finely_enough_to_tell_whether_it_is_lower():
    """The two holes of OH are equal by symmetry. A surrogate of the exchange, made for one, errs for the other."""
    solution = CDFT(mean_field([("O", (0, 0, 0)), ("H", (0, 0, 0.97))], spin=1, xc="pbe0", level=2)).run().solution
    ((_, rival),) = Rivals(Attempts(solution.problem, {}), solution.result).swaps.values()
    assert abs(rival.cost) < 1e-4
