"""The curvature between the blocks of a flag, where it decides a soft mode."""

import numpy as np
import pytest

import splitopt as so
from splitopt.projectors.frame import Frame
from splitopt.projectors.nested import NestedFrame
from splitopt.solvers.secant.omitted import Omitted

from instances import hermitian


@pytest.mark.parametrize("complex", [False, True])
def test_it_is_exact_along_the_steps_that_it_has_met(complex):
    rng = np.random.default_rng(0)
    x = so.Flag(7, [3, 2], complex=complex).random_point(rng)
    frame = NestedFrame.at(x, so.Parts(hermitian(rng, 7, complex) for _ in x))
    omitted, steps = Omitted.unknown(frame), rng.standard_normal((3, len(frame.diagonal)))
    for step in steps:
        omitted = omitted.learnt_along(step, residual=1e-6)
    hessian = np.diag(frame.diagonal) + omitted.rows.T * omitted.curvature @ omitted.rows
    assert steps @ hessian == pytest.approx(np.array([frame.curvature(step) for step in steps]))
    assert omitted.learnt_along(steps[0] + steps[1], residual=1e-6) is None


def test_a_single_projector_omits_nothing():
    rng = np.random.default_rng(0)
    frame = Frame.at(so.Stiefel(7, 3).random_point(rng), hermitian(rng, 7, False))
    assert Omitted.unknown(frame).learnt_along(rng.standard_normal(12), residual=0.0) is None
