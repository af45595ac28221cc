"""The problems with terms, as they had to be stated before there were terms: on a hand-made alignment and block."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import splitopt as so

from . import data
from .timing import time_to_accuracy


class WithImage(so.Alignment):
    """X, with a further vector laid after its entries."""

    def __init__(self, function, pullback):
        self.function, self.back = function, pullback

    def __call__(self, x):
        return np.append(x, self.function(x))[:, None]

    def pullback(self, x, gradient):
        return gradient[: x.size].reshape(x.shape) + self.back(x, gradient[x.size :, 0])


class WithTarget(so.Block):
    def __init__(self, block, size, target):
        self.block, self.size, self.target = block, size, target

    def prox(self, v, step):
        return np.vstack([self.block.prox(v[: self.size], step), np.full_like(v[self.size :], self.target)])

    def cost(self, y):
        return self.block.cost(y[: self.size])


def stated(objective, n, p, alignment, block, target):
    def padded(y):
        value, gradient = objective(y[: n * p].reshape(n, p))
        return value, np.vstack([gradient.reshape(-1, 1), 0 * y[n * p :]])

    def run(tol):
        problem = so.Problem(padded, so.Stiefel(n, p), alignment, WithTarget(block, n * p, target))
        result = so.solve(problem, tol=tol, constraint_tol=min(tol, 1e-6), warn=False)
        return result.value, result.feasibility

    return run


def l1_with_equalities():
    matrix, rows, p, weight = data.l1_with_equalities()
    alignment = WithImage(lambda x: rows @ x, lambda x, g: rows.T @ g.reshape(-1, p))
    return stated(data.quadratic(matrix), len(matrix), p, alignment, so.L1(weight), 0.0)


def k_means():
    points = data.wine()

    def objective(y):
        image = points @ (points.T @ y)
        return np.vdot(points, points) - np.vdot(y, image), -2 * image

    scale = len(points) ** -0.5  # gives the row sums a Jacobian of about norm one
    alignment = WithImage(lambda x: scale * x @ x.sum(0), lambda x, g: scale * (np.outer(g, x.sum(0)) + g @ x))
    return stated(objective, len(points), 3, alignment, so.Nonnegative(), scale)


CASES = {"l1-equalities": l1_with_equalities, "k-means": k_means}


def measure(folder, name, reference):
    """In a process that imports splitopt from that folder."""
    script = (
        f"import sys; sys.path.insert(0, {str(folder.resolve())!r}); import splitopt; "
        f"sys.path.insert(0, {str(Path(__file__).parents[2])!r}); "
        f"from {__name__} import report; report({name!r}, {reference})"
    )
    return float(subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout)


def report(name, reference):
    print(time_to_accuracy(CASES[name](), reference))
