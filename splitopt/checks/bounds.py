"""Lower bounds for a linear objective ⟨C, Y⟩ + c over projectors, subject to an affine block.

For any multipliers of the right signs, q(μ) = c + Σ_lowest λ(C + Σ μ_j W_j) − μ·b is below every feasible value. Its
maximum is the value of the convex relaxation, and meets the true minimum whenever the eigengap there is open.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit

from ..driver.result import Result
from ..driver.run import Counted
from ..linalg.arrays import Array, Point, adjoint, conform, inner, largest, like, norm, parts
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem, require_subspace_problem, sample
from .reach import lowest_point

# q has kinks, so a smoothed q is maximised, ever more sharply.
TEMPERATURES = 10.0 ** -np.arange(2, 10)  # relative to ‖C‖


@dataclass(frozen=True)
class Certificate:
    """No feasible point has a value below `bound`, so the result is within `gap` of the global minimum."""

    optimal: bool
    bound: float
    gap: float
    multipliers: Array = field(repr=False)

    def __bool__(self) -> bool:
        return self.optimal


def certify(problem: SplittingProblem, result: Result, tol: float = 1e-7) -> Certificate:
    """Bound the distance of a result from the global minimum. It is `optimal` if converged with a gap within `tol`."""
    dual = _Dual(problem)
    mu, value = result.multipliers, dual.constant + inner(dual.matrix, conform(result.y, dual.matrix, "result.y"))
    if mu.shape != (len(dual.block),) or not np.allclose(
        [value, dual.block.violation(result.y, mu)], [result.value, result.feasibility], atol=1e-9
    ):
        raise ValueError("the result is not one of this problem: its value or its violation differs")
    if result.value - dual.value(mu) > tol:
        mu = dual.maximise(mu)
    bound = dual.value(mu)
    return Certificate(result.converged and result.value - bound <= tol, bound, result.value - bound, mu)


def dual_bound(problem: SplittingProblem, multipliers: Array | None = None) -> float:
    """q at these multipliers, or at the best that can be found."""
    dual = _Dual(problem)
    if multipliers is not None and np.shape(multipliers) != (len(dual.block),):
        raise ValueError(f"multipliers has shape {np.shape(multipliers)}, expected {(len(dual.block),)}")
    mu = dual.maximise(np.zeros(len(dual.block))) if multipliers is None else np.asarray(multipliers, float)
    return dual.value(mu)


class _Dual:
    def __init__(self, problem: SplittingProblem) -> None:
        self.problem, self.block = problem, require_subspace_problem(problem, "the dual bound")
        rng, evaluate = np.random.default_rng(0), Counted(problem.objective, problem)
        self.x = sample(problem, rng)
        y, other = problem.alignment(self.x), problem.alignment(problem.manifold.random_point(rng))
        value, self.matrix = evaluate(y)
        self.constant = value - inner(self.matrix, y)
        if largest(evaluate(other)[1] - self.matrix) > 1e-12 * largest(self.matrix):
            raise ValueError("the dual bound needs a linear objective, but this one's gradient changes with Y")

    def value(self, mu: Array) -> float:
        hamiltonian = self.matrix + self.block.subgradient(mu)
        lowest = inner(hamiltonian, lowest_point(self.problem, hamiltonian, self.x))
        return float(self.constant + lowest - mu @ self.block.targets(0 * mu, mu))

    def maximise(self, mu: Array) -> Array:
        """Over μ = above − below, with a non-negative part for each finite bound."""
        block: Affine = self.block
        if not len(block):
            return mu
        finite = np.isfinite(np.concatenate([block.upper, block.lower]))
        offsets = np.concatenate([block.upper, -block.lower])[finite]
        signs = np.hstack([np.eye(len(block)), -np.eye(len(block))])[:, finite]

        def negated(weights: Array, temperature: float) -> tuple[float, Array]:
            value, y = _smoothed(self.matrix + block.subgradient(signs @ weights), self.x, temperature)
            return offsets @ weights - value, offsets - block.measure(y) @ signs

        weights, found = np.maximum(mu @ signs, 0.0), [mu]
        for temperature in TEMPERATURES * (norm(self.matrix) or 1.0):
            options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 200}
            bounds = [(0, None)] * len(weights)
            weights = minimize(negated, weights, (temperature,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x
            found.append(signs @ weights)
        return max(found, key=self.value)


def _smoothed(hamiltonian: Point, template: Point, temperature: float) -> tuple[float, Point]:
    """The sum of the lowest eigenvalues with Fermi-Dirac occupations, and its gradient."""
    total, densities = 0.0, []
    for matrix, x in zip(parts(hamiltonian), parts(template), strict=True):
        (values, vectors), p = np.linalg.eigh(matrix), x.shape[1]
        levels = (values - values[max(p - 1, 0)]) / temperature
        if 0 < p < len(values):
            fermi = brentq(lambda t, levels=levels, p=p: expit(t - levels).sum() - p, -50, levels[p] + 50)
            total += p * (values[p - 1] + temperature * fermi) - temperature * np.logaddexp(0, fermi - levels).sum()
            occupations = expit(fermi - levels)
        else:
            total, occupations = total + values[:p].sum(), np.full(len(values), float(p > 0))
        densities.append((vectors * occupations) @ adjoint(vectors))
    return total, like(template, densities)
