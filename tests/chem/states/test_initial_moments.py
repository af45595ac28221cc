"""Starting moments, in Python and in jobs."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, scf

import chem
from chem import CDFT, Moment, Spin
from chem.job import JobError, parse_job

from systems import crystal, mean_field, pair, ring

CHAIN = [("H", (0, 0, 2.2 * k)) for k in range(4)]
ORDERS = [1, -1, 1, -1], [1, 1, -1, -1], [-1, 1, 1, -1]


def chain(atoms=CHAIN, **options):
    return mean_field(atoms, "sto-3g", **{"kind": scf.UHF, **options})


def moments_of(state):
    return chem.atomic_populations(state)[1]


def signs_of(state):
    return np.rint(moments_of(state)[:, 2]).tolist()


def started(state):
    """The value of each row at the start."""
    problem = state.problem()
    return problem.block.measure(problem.guess())


@pytest.mark.parametrize("order", ORDERS)
def test_each_order_is_that_of_pyscf_from_the_same_spins(order):
    state = CDFT(chain(), weights="lowdin", initial_moments=order).run()
    dm = [np.diag(np.equal(order, sign).astype(float)) for sign in (1, -1)]
    assert state.e_tot == pytest.approx(chain().kernel(np.array(dm)), abs=1e-7)
    assert signs_of(state) == order
    assert not state.notes


@pytest.mark.parametrize("kind", ["KUKS", "KGKS"])
def test_a_smeared_crystal_keeps_the_order_of_its_start(kind):
    mf = crystal(pair("H", 2.6), np.diag([3, 3, 5.2]), kind, [1, 1, 2], "lda,vwn", 25).smearing(0.002)
    for order in ([1, -1], [1, 1]):
        assert signs_of(CDFT(mf, weights="lowdin", initial_moments=order).run()) == order


def test_vectors_make_the_functional_noncollinear():
    angles = 2 * np.pi / 3 * np.arange(3)
    star = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    mf = mean_field(ring("H", 3, 2.2), "sto-3g", spin=1, kind=dft.GKS, xc="lda,vwn", level=1)
    found = moments_of(CDFT(mf, weights="lowdin", initial_moments=star).run())
    assert found / np.linalg.norm(found, axis=1)[:, None] == pytest.approx(star, abs=0.01)


def test_new_moments_start_a_run_or_a_scanner_afresh_and_a_checkpoint_comes_first(tmp_path):
    state = CDFT(chain(), weights="lowdin", initial_moments=ORDERS[0], chkfile=tmp_path / "a.chk").run()
    scanner = state.as_scanner()
    assert signs_of(CDFT(chain(), weights="lowdin", initial_moments=ORDERS[1]).restart(state.chkfile)) == ORDERS[0]
    assert signs_of(state.set(initial_moments=ORDERS[1]).run()) == ORDERS[1]
    scanner(state.mol)
    assert signs_of(scanner) == ORDERS[0]
    scanner.set(initial_moments=dict(enumerate(ORDERS[2])))(state.mol)
    assert signs_of(scanner) == ORDERS[2]


def test_a_transfer_counts_from_the_free_state_of_the_same_order():
    free = CDFT(chain(), weights="lowdin", initial_moments=ORDERS[1]).run()
    moved = CDFT(chain(), chem.Transfer([0], [1], 0.0), "lowdin", initial_moments=ORDERS[1]).run()
    assert moved.e_tot == pytest.approx(free.e_tot, abs=1e-9)


def test_constraints_and_a_fixed_spin_adjust_the_start():
    spectators = [Spin([k], multiplier=0.0) for k in range(4)]
    high_spin = CDFT(chain(spin=4), spectators, "mulliken", initial_moments=ORDERS[0])
    assert started(high_spin) == pytest.approx([1, 1, 1, 1])
    too_large = CDFT(chain(), spectators, "mulliken", initial_moments=[5, -5, 0, 0])
    assert started(too_large) == pytest.approx([1, -1, 0, 0], abs=1e-5)
    turned = CDFT(chain(kind=scf.GHF), Moment([0], direction=(1, 0, 0)), "mulliken", initial_moments={0: 0.7})
    assert started(turned) == pytest.approx([0, 0, 0.7], abs=1e-5)


@pytest.mark.parametrize(("symbol", "size"), [("Ni", 2), ("Pd", 1)])
def test_a_direction_starts_with_a_moment_though_the_free_atom_has_a_full_shell(symbol, size):
    mf = mean_field(f"{symbol} 0 0 0", "lanl2dz", kind=scf.GHF, ecp="lanl2dz")
    assert started(CDFT(mf, Moment([0], direction=(0, 1, 1)), "mulliken")) == pytest.approx([0, 0, size], abs=1e-5)


def test_a_start_that_does_not_last_gets_a_note():
    bonded = CDFT(chain(pair("H", 0.74)), initial_moments=[1, -1]).run()
    assert bonded.notes == ["The starting moment has collapsed on atoms 0, 1."]
    fixed = CDFT(chain(spin=4), initial_moments=[1, 1, -1, 1]).run()
    assert "add up to 2, but the total spin is fixed at 4" in fixed.notes[0]
    assert "turned over on atom 2" in fixed.notes[1]
    assert not CDFT(chain(pair("H", 0.74)), Spin([0], 0.0), "lowdin", initial_moments={0: 0.5}).run().notes


@pytest.mark.parametrize(
    ("kind", "given", "words"),
    [
        (scf.UHF, [1, -1], "each of the 4 atoms, not 2"),
        (scf.UHF, {4: 1}, "4 is not the index of an atom"),
        (scf.UHF, 2.0, "a number or a vector for each atom"),
        (scf.UHF, [1, np.nan, 0, 0], "atom 1 must be finite"),
        (scf.GHF, [(1, 0)] * 4, "three components"),
        (scf.UHF, [(1, 0, 0)] * 4, "need spinors"),
        (scf.RHF, ORDERS[0], "needs unrestricted orbitals"),
    ],
)
def test_bad_moments_are_refused_at_once(kind, given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        CDFT(chain(kind=kind), initial_moments=given)


def job(lines="", columns=None, cell=False):
    """Two hydrogen atoms and a helium atom."""
    rows = ["H 0 0 0", "H 0 0 2", "He 0 2 0"]
    title = "Properties=species:S:1:pos:R:3" + ' Lattice="4 0 0 0 4 0 0 0 4" pbc="T T T"' * cell
    if columns:
        title = title.replace("pos:R:3", f"pos:R:3:initial_magmoms:R:{len(columns[0].split())}")
        rows = [f"{row} {column}" for row, column in zip(rows, columns, strict=True)]
    geometry = "\n".join(["3", title, *rows])
    return parse_job(f"geometry = '''{geometry}'''\nbasis = 'gth-szv'\nxc = 'svwn'\n{lines}", Path("job.toml"))


CANTED = ["1 0 0", "0 1 0", "0 0 0"]


@pytest.mark.parametrize(
    ("arguments", "spins", "multiplicity"),
    [
        (["initial_moments = [1, -1, 0]"], [1, -1, 0], 1),
        (["initial_moments = { h = 1 }"], [1, 1, 0], 3),
        (["initial_moments = { 1-2 = -1, H = 1, He = 1 }"], [1, -1, -1], 1),
        (["initial_moments = [1, 1, 0]\nmultiplicity = 1"], [1, 1, 0], 1),
        (["initial_moments = [1, 1, 0]\nsmearing = 0.01"], [1, 1, 0], 1),
        (["", ["-1", "-1", "0"]], [1, 1, 0], 3),
        (["", ["0.6 0.8 0", "-0.6 -0.8 0", "0 0 0"]], [1, -1, 0], 1),
        (["initial_moments = [-1, 1, 0]", ["1", "1", "0"]], [-1, 1, 0], 1),
        (["initial_moments = [1, -1, 0]\n[[state]]\ninitial_moments = [1, 1, 0]"], [1, 1, 0], 3),
        (["supercell = [2, 1, 1]", ["1", "1", "0"], True], [1, 1, 0] * 2, 5),
        (["supercell = [2, 1, 1]\ninitial_moments = [1, -1, 0]", None, True], [1, -1, 0] * 2, 1),
    ],
)
def test_a_job_s_moments_reach_its_state(arguments, spins, multiplicity):
    found = job(*arguments)
    (state,) = found.unsolved()
    assert np.array(state.initial_moments) == pytest.approx(np.outer(spins, [0, 0, 1]))
    assert state.mol.spin + 1 == multiplicity
    assert bool(found.notes) == (multiplicity > 1 and "initial_moments" not in arguments[0])


def test_moments_off_one_axis_choose_spinors_or_are_told_to_be_unused():
    assert job("", CANTED, cell=True).method.orbitals == "noncollinear"
    assert job("initial_moments = [[1, 0, 0], 1, 0]").states[0].initial_moments == ((1, 0, 0), (0, 0, 1), (0, 0, 0))
    for unused in (job("", CANTED), job("orbitals = 'restricted'", ["1", "-1", "0"])):
        assert unused.states[0].initial_moments is None
        assert "not used as a start" in unused.notes[0]
    assert job("ignore = ['moments']", CANTED).notes is None


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("initial_moments = [1, -1]", "each of the 3 atoms, not 2"),
        ("initial_moments = 2", "must be a list"),
        ("initial_moments = [[1, 0], 0, 0]", "one number or three"),
        ("initial_moments = { Fe = 2 }", "'fe' is not an index"),
        ("initial_moments = { 0-1 = 1, 1 = -1 }", "names atom 1 twice"),
        ("initial_moments = [1, -1, 0]\norbitals = 'restricted'", 'need orbitals = "unrestricted"'),
        ("initial_moments = [[1, 0, 0], 1, 0]\norbitals = 'unrestricted'", 'need orbitals = "noncollinear"'),
    ],
)
def test_a_job_s_bad_moments_are_refused(lines, words):
    with pytest.raises(JobError, match=words):
        job(lines)
