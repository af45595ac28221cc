"""Derivatives match differences."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyscf.data import nist

from laws.budget import examples
from laws.chem.cases import PLAIN
from laws.chem.strategies import cases, directions, if_reachable, solved

STEP = 1e-3
PRECISE = {"tol": 2e-7, "constraint_tol": 1e-10}


def has_forces(case):
    return case.xc not in ("hf", "pbe0") if case.is_cell else case.orbitals != "noncollinear"


@examples(8)
@given(st.data(), cases().filter(has_forces))
def test_forces(data, case):
    """The slope lies between the two one-sided differences, which also holds at the kink of a degenerate state."""
    direction = data.draw(directions(case))
    state = solved(case, **PRECISE)
    slope = np.vdot(state.nuc_grad_method().set(grid_response=True).kernel(), direction) / nist.BOHR
    energies = []
    for step in (-STEP, STEP):
        scanner = state.as_scanner()
        scanner(case.molecule(PLAIN, step * direction))
        energies.append(scanner.e_free)
    # The weights are integrated on points that are taken to stand still.
    on_a_grid = np.abs(state.multipliers).sum() * (case.weights in ("hirshfeld", "becke"))
    assert slope == pytest.approx((energies[1] - energies[0]) / (2 * STEP), abs=3e-5 + 2e-3 * on_a_grid)


@examples(8)
@given(cases(constraints=["charge", "spin", "alpha", "range", "moment", "multiplier"]))
def test_multipliers_and_fields(case):
    state = solved(case, **PRECISE)
    assume(not state.diagnosis.undetermined and not state.diagnosis.runaway)
    ends = []
    for more in (-STEP / 10, STEP / 10):
        with if_reachable(case):
            ends.append(case.state(constraints=case.constraints(state.mf, more=more), keep_state=True, **PRECISE))
            ends[-1].run(state.make_rdm1())
    change = ends[1].e_free - ends[0].e_free
    if case.constraint == "multiplier":
        assert change / (STEP / 5) == pytest.approx(state.populations[0], abs=1e-4)
    else:
        work = -state.multipliers @ (ends[1].populations - ends[0].populations)
        assert change == pytest.approx(work, rel=1e-3, abs=1e-8)
