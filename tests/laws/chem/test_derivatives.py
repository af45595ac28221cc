"""Derivatives match differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyscf.data import nist

from chem.method.strain import strained

from laws.budget import examples
from laws.chem.cases import CELLS, PLAIN
from laws.chem.strategies import cases, directions, if_reachable, solved

STEP = 1e-3
PRECISE = {"tol": 2e-7, "constraint_tol": 1e-10}


def has_forces(case):
    return case.xc not in ("hf", "pbe0") if case.is_cell else case.orbitals != "noncollinear"


def resolved(case):
    """Derivatives leave out the normalisation of spatial weights, which matters only on too coarse a mesh."""
    return replace(case, default_cutoff=case.shape == "H2 crystal" and case.weights in ("hirshfeld", "becke"))


def moving(case):
    """A promolecule's targets were for the first geometry, and may be out of reach at another."""
    return if_reachable(replace(case, constraint="charge"))


def assert_slope(state, slope, energy_at, step, tolerance):
    """Becke's weights choose among images. Where two are equally near the energy has a kink, as a note says.

    A shorter step avoids one that is close by. One at the state itself shows as a bend that such a step leaves alone.
    """
    may_have_kinks = any("jump where two images" in note for note in state.notes)
    bends = []
    for length in (step, step / 8)[: 1 + may_have_kinks]:
        behind, ahead = energy_at(-length), energy_at(length)
        difference = (ahead - behind) / (2 * length)
        if slope == pytest.approx(difference, abs=tolerance):
            return
        bends.append(abs(ahead + behind - 2 * state.e_free) / length)
    assume(not (may_have_kinks and bends[1] > bends[0] / 4))
    assert slope == pytest.approx(difference, abs=tolerance)


@examples(8)
@given(st.data(), cases().filter(has_forces).map(resolved))
def test_forces(data, case):
    direction = data.draw(directions(case))
    state = solved(case, **PRECISE)
    slope = np.vdot(state.nuc_grad_method().set(grid_response=True).kernel(), direction) / nist.BOHR

    def energy_at(step):
        scanner = state.as_scanner()
        with moving(case):
            scanner(case.molecule(PLAIN, step * direction))
        has_slid = case.form.degenerate and "smearing" not in case.terms and scanner.overlap < 0.999
        assume(not has_slid)  # to another minimum of the grid
        return scanner.e_free

    # A molecule's weights are integrated on points that are taken to stand still.
    on_a_grid = np.abs(state.multipliers).sum() * (case.weights in ("hirshfeld", "becke") and not case.is_cell)
    # An energy is known only to the multipliers times the miss of the targets. That shows where they run away.
    noise = np.abs(state.multipliers).sum() * PRECISE["constraint_tol"] / STEP
    assert_slope(state, slope, energy_at, STEP, 3e-5 + 2e-3 * on_a_grid + noise)


@examples(3)
@given(cases(CELLS).filter(has_forces).map(resolved), st.tuples(*[st.sampled_from([1, 0, -1])] * 9))
def test_stress(case, pattern):
    """The strain may turn the cell too, which costs nothing."""
    direction = np.reshape(pattern, (3, 3)) / 3
    state = solved(case, **PRECISE)
    slope = state.mol.vol * np.vdot(state.nuc_grad_method().get_stress(), direction)

    def energy_at(step):
        scanner = state.as_scanner()
        with moving(case):
            scanner(strained(state.mol, state.mol.lattice_vectors() @ (np.eye(3) + step * direction)))
        return scanner.e_free

    assert_slope(state, slope, energy_at, STEP / 4, 1e-4)


@examples(1)
@given(cases(list(CELLS)[:3]).filter(has_forces), st.tuples(*[st.sampled_from([0.25, 0.0, 0.6])] * 3))
def test_no_egg_box_effect(case, fractions):
    """The crystal slides by these fractions of the mesh's spacings. Becke's weights have kinks in so small a cell."""
    case = replace(case, default_cutoff=True, weights=case.weights.replace("becke", "hirshfeld"))
    state = solved(case)
    scanner = state.nuc_grad_method().as_scanner()
    with moving(case):
        _, moved = scanner(case.molecule(PLAIN, np.divide(fractions, case.mesh) @ case.form.lattice))
    assert moved == pytest.approx(state.nuc_grad_method().kernel(), abs=2e-4)


@examples(5)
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
