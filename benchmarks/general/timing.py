"""The time to one accuracy, whatever a solver means by its tolerance."""

import math
import time

ACCURACY = 1e-6  # in the value, relative, and in the largest violation
TOLERANCES = [10 ** (-k / 2) for k in range(-4, 19)]


def time_to_accuracy(run, reference):
    """`run(tol)` gives a value and a violation. The best of three, at the loosest tolerance that is enough."""
    for tol in TOLERANCES:
        seconds, (value, violation) = _timed(run, tol)
        if abs(value - reference) <= ACCURACY * abs(reference) and violation <= ACCURACY:
            return min(seconds, *(_timed(run, tol)[0] for _ in range(2)))
    return math.inf


def _timed(run, tol):
    began = time.process_time()
    outcome = run(tol)
    return time.process_time() - began, outcome
