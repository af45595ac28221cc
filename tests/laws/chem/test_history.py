"""History does not matter."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import chem

from laws.budget import examples
from laws.chem.cases import CELLS, MOLECULES
from laws.chem.strategies import cases, directions, if_reachable, solved, spellings
from laws.chem.test_derivatives import has_forces, moving
from laws.chem.test_spelling import tolerance


@examples(6)
@given(st.data(), cases(), st.sampled_from([2.5e-3, 1e-5, 0.03]))
def test_a_scanner_after_a_short_move_or_a_cold_run(data, case, length):
    """A hole is kept in its orbital and on its fragment, and the move may have made its partner the lower one."""
    spelling, move = data.draw(spellings(case)), length * data.draw(directions(case))
    scanner = solved(case, spelling).as_scanner()
    with moving(case):
        cold = solved(case, spelling, move, scanner.constraints)
    scanner(cold.mol)
    splitting = (0.1 * case.form.degenerate + 0.3 * case.form.twofold) * length  # by the partners' forces, in Eh/Å
    assert scanner.e_free > cold.e_free - tolerance(case) or case.form.degenerate
    assert scanner.e_free == pytest.approx(cold.e_free, abs=tolerance(case) + splitting)


@examples(2)
@given(st.data(), cases(list(CELLS)[:3], functionals=["lda,vwn", "pbe"]), st.sampled_from([1e-2, 1e-5, 0.04]))
def test_a_scanner_in_a_strained_cell_or_a_cold_run(data, case, size):
    """The strain may turn the cell a little too."""
    spelling = data.draw(spellings(case))
    shape = np.eye(3) + size * np.reshape(data.draw(st.tuples(*[st.sampled_from([1, 0, -1])] * 9)), (3, 3))
    scanner = solved(case, spelling).as_scanner()
    cell = case.molecule(spelling)
    atoms = cell.atom if spelling.fractional else [(label, place @ shape) for label, place in cell.atom]
    with warnings.catch_warnings(action="ignore"):  # PySCF takes the mesh's spin for that of one cell
        cell.build(atom=atoms, a=cell.a @ shape)
    with moving(case):
        cold = chem.CDFT(case.mean_field(spelling, mol=cell), scanner.constraints, case.weights).run()
        scanner(cell)
    assume(not cold.diagnosis.at_edge)
    assert scanner.e_free == pytest.approx(cold.e_free, abs=tolerance(case))


@examples(4)
@given(cases())
def test_a_restart_or_the_run_that_wrote_it(tmp_path_factory, case):
    first = solved(case, chkfile=tmp_path_factory.getbasetemp() / "history.chk")
    again = case.state(constraints=first.constraints).restart(first.chkfile)
    assert again.e_free == pytest.approx(first.e_free, abs=tolerance(case))


@examples(3)
@given(cases(constraints=["charge", "spin", "range", "multiplier"]))
def test_a_point_of_a_scan_or_a_cold_run(case):
    state = case.state()
    with if_reachable(case):
        path = chem.scan(state, [-0.02, -0.01, 0.0], constraints=lambda more: case.constraints(state.mf, more=more))
    last, cold = path.states[-1], solved(case)
    if "smearing" in case.terms:  # the total spin is free, and each magnetic order is a minimum of its own
        totals = [np.linalg.norm(chem.atomic_populations(each)[1].sum(axis=0)) for each in (last, cold)]
        assume(abs(totals[0] - totals[1]) < 0.1)
    assert last.e_free == pytest.approx(cold.e_free, abs=tolerance(case))


@pytest.mark.parametrize("shapes", [MOLECULES, list(CELLS)[:3]], ids=["molecules", "cells"])
@examples(2)
@given(st.data())
def test_an_optimisation_starts_at_its_state(shapes, data):
    drawn = cases(shapes, constraints=["none", "charge"], terms=["D3", "fitting", "pseudopotential"])
    case = data.draw(drawn.filter(has_forces))
    state = solved(case, data.draw(spellings(case)))
    assert chem.optimise(state, max_steps=1).energies[0] == pytest.approx(state.e_free, abs=1e-7)
