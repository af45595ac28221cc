"""The rule that the secant solver's trust regions share."""

import math

import pytest

from splitopt.steps.radius import next_radius


@pytest.mark.parametrize(
    ("length", "ratio", "expected"),
    [
        (0.75, -1.0, 0.25),
        (0.75, 0.2, 0.25),
        (0.75, 0.65, 1.0),
        (0.75, 0.9, 1.5),
        (0.1, 0.9, 1.0),
        (0.75, math.nan, 1.0),
    ],
)
def test_the_radius_follows_the_step_that_was_taken(length, ratio, expected):
    assert next_radius(1.0, length, ratio) == expected


def test_a_poor_step_leaves_the_least_radius():
    assert next_radius(1.0, 1e-6, 0.0, least=0.01) == 0.01
