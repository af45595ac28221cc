"""Keeping a state, and saying when it is lost."""

import pytest
from pyscf import scf
from scipy.spatial.transform import Rotation

import chem
import splitopt as so
from benchmarks import kept, molecules
from chem import CDFT, Charge

from systems import WATER, lithium_hydride, mean_field


def water_cation(height=0.587, **options):
    atoms = [("O", (0, 0, 0)), ("H", (0, -0.757, height)), ("H", (0, 0.757, height))]
    return mean_field(atoms, charge=1, spin=1, **{"level": 2, **options})


def with_hole(hole, **options):
    """The cation, and its state by PySCF's maximum overlap method."""
    cation = water_cation(**options)
    ground = mean_field(cation.mol.atom, **{"level": 2, **options}).run()
    occupied = ground.mo_occ.copy()
    occupied[1, hole] = 0
    start = ground.make_rdm1(mo_occ=occupied)
    return cation, start, scf.addons.mom_occ(cation.copy(), ground.mo_coeff, occupied).run(start, conv_tol=1e-11)


@pytest.mark.parametrize("options", [{}, {"xc": "b3lyp"}, {"kind": scf.UHF}])
@pytest.mark.parametrize("hole", range(4))
def test_every_hole_of_water_is_that_of_the_maximum_overlap_method(hole, options):
    cation, start, expected = with_hole(hole, **options)
    state = CDFT(cation, keep_state=True).run(start)
    assert state.e_tot == pytest.approx(expected.e_tot, abs=1e-7)
    assert 0.9 < state.overlap < 1


def test_a_constrained_core_hole_has_the_right_multiplier_and_gradient():
    cation, start, _ = with_hole(0, kind=scf.UHF)
    low, state, high = (CDFT(cation, Charge([0], q), "lowdin", keep_state=True).run(start) for q in (0.299, 0.3, 0.301))
    assert (high.e_tot - low.e_tot) / 0.002 == pytest.approx(state.multipliers[0], abs=1e-5)
    up, down = (state.as_scanner()(water_cation(0.587 + step).mol) for step in (1e-3, -1e-3))
    assert (up - down) / 2e-3 * 0.52917721 == pytest.approx(-state.nuc_grad_method().kernel()[0, 2], abs=1e-5)


def test_a_scanner_and_an_optimisation_keep_a_chosen_hole():
    def chosen(mf):
        return CDFT(mf, Charge([0], 0.4)).run().choose(hole="2pz")

    start = chosen(water_cation())
    assert start.as_scanner()(water_cation(0.58).mol) == pytest.approx(chosen(water_cation(0.58)).e_tot, abs=1e-7)
    found = chem.optimise(start, max_steps=2)
    assert found.state.e_tot > CDFT(found.state.mf, start.constraints).kernel() + 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_slice_of_the_random_displacements(seed):
    assert kept.trial(seed)[1] == "kept"


@pytest.mark.parametrize("cart", [False, True])
def test_a_state_turns_with_its_molecule(cart):
    mf = mean_field(WATER, "6-31g*", 1, 1, scf.UHF, cart=cart)
    scanner = CDFT(mf, Charge([0], 0.4), "mulliken").run().choose(hole="2py").as_scanner()
    energy = scanner.e_tot
    turned = molecules.moved(WATER, 1.0, Rotation.from_rotvec([1.0, 2.0, 0.5]).as_matrix())
    assert scanner(turned) == pytest.approx(energy, abs=1e-9)
    assert scanner.overlap == pytest.approx(1)


def test_a_long_move_is_cut_into_short_ones():
    """The bond of LiH goes from ionic to covalent, with little overlap between the ends."""
    scanner = CDFT(lithium_hydride(kind=scf.RHF, basis="6-31g"), Charge([0], 0.3), "lowdin").run().as_scanner()
    far = CDFT(lithium_hydride(6.0, kind=scf.RHF, basis="6-31g"), scanner.constraints, "lowdin").run()
    assert scanner(far.mol) == pytest.approx(far.e_tot, abs=1e-8)


def test_an_electron_that_the_constraint_moves_is_no_loss():
    mf = mean_field("He 0 0 0; He 0 0 3", charge=1, spin=1, level=1)
    left = CDFT(mf, Charge([0], 0.99), "lowdin").run()
    right = CDFT(mf, Charge([1], 0.99), "lowdin", keep_state=True).run(left.make_rdm1())
    assert (right.converged, right.overlap < 0.1) == (True, True)


@pytest.mark.filterwarnings("ignore::splitopt.ConvergenceWarning")
def test_a_lost_state_is_never_passed_off_as_converged(tmp_path):
    """A minimiser that the user has chosen cannot stay on a core hole."""
    cation, start, hole = with_hole(0, kind=scf.UHF)
    state = CDFT(cation, solver="dassp", keep_state=True, chkfile=tmp_path / "hole.chk").run(start)
    assert (state.converged, state.result.status) == (False, so.Status.LOST)
    assert "state was lost" in state.report()
    assert not state.run().converged
    assert state.set(solver="auto").restart().e_tot == pytest.approx(hole.e_tot, abs=1e-7)


@pytest.mark.filterwarnings("ignore::splitopt.ConvergenceWarning")
def test_an_optimisation_that_loses_its_state_stops_with_its_steps(tmp_path):
    cation, start, _ = with_hole(0, kind=scf.UHF)
    state = CDFT(cation, keep_state=True, chkfile=tmp_path / "hole.chk").run(start)
    found = chem.optimise(state, callback=lambda step: step.set(solver="dassp"))
    assert (found.converged, found.message) == (False, "the electronic state was lost at step 1")
    assert [*found.energies, chem.load_checkpoint(state.chkfile).e_tot] == pytest.approx([state.e_tot] * 2)


def test_a_kept_hole_that_turns_freely_is_not_chased_along_the_surrogate_s_anisotropy():
    assert kept.trial(83)[:2] == ("CO+ pbe, hole 4", "kept")
