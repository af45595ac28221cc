"""Lower bounds for a linear objective ⟨C, Y⟩ + c over projectors, subject to an affine block.

For any multipliers of the right signs, q(μ) = c + Σ_lowest λ(C + Σ μ_j W_j) − μ·b is below every feasible value. Its
maximum is the value of the convex relaxation, and meets the true minimum whenever the eigengap there is open.
On a Fantope the sum includes the entropy, and there is never a gap.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ..driver.counting import Counted
from ..linalg.arrays import Array, Point, inner, largest, like, norm, parts
from ..linalg.davidson import GUARDS, is_large
from ..linalg.definite import Pencil, least_shift
from ..linalg.operators import added, as_array, weighted_sum
from ..statement.blocks import Affine
from ..statement.fantope import Fantope, hull
from ..statement.problem import SplittingProblem, sample
from ..statement.traces import TraceProblem
from .quadratic.bound import NOISE
from .quadratic.frames import of_subspaces
from .reach import FEASIBILITY_STEPS, feasible_point, lowest_point

# q has kinks, so a smoothed q is maximised, ever more sharply.
TEMPERATURES = 10.0 ** -np.arange(2, 10)  # relative to ‖C‖
ROUNDS = 20  # of a growing basis


class Dual:
    """The dual function q of a problem, by dense eigenvalues."""

    def __init__(self, problem: SplittingProblem, x: Point) -> None:
        assert isinstance(problem.block, Affine)
        self.problem, self.block, self.x = problem, problem.block, x
        rng, evaluate = np.random.default_rng(1), Counted(problem.objective, problem)
        y, other = problem.alignment(self.x), problem.alignment(problem.manifold.random_point(rng))
        value, self.matrix = evaluate(y)
        self.constant = value - inner(self.matrix, y)
        if largest(evaluate(other)[1] - self.matrix) > 1e-12 * largest(self.matrix):
            raise ValueError("the dual bound needs a linear objective, but this one's gradient changes with Y")

    def value(self, mu: Array) -> float:
        hamiltonian = self.matrix + self.block.subgradient(mu)
        if isinstance(self.problem.manifold, Fantope):
            lowest = self.problem.manifold.fill(hamiltonian).value
        else:
            lowest = inner(hamiltonian, lowest_point(self.problem, hamiltonian, self.x))
        return float(self.constant + lowest - mu @ self.block.targets(0 * mu, mu))

    def bound(self, mu: Array, goal: float) -> tuple[float, bool]:
        """q(μ) from below, within `goal` if it can be, and whether that is proved."""
        return self.value(mu), True

    def maximise(self, mu: Array) -> Array:
        """Over μ = above − below, with a non-negative part for each finite bound."""
        block: Affine = self.block
        if not len(block):
            return mu
        convex = self.problem.manifold if isinstance(self.problem.manifold, Fantope) else hull(self.x)
        finite = np.isfinite(np.concatenate([block.upper, block.lower]))
        offsets = np.concatenate([block.upper, -block.lower])[finite]
        signs = np.hstack([np.eye(len(block)), -np.eye(len(block))])[:, finite]

        def negated(weights: Array, temperature: float) -> tuple[float, Array]:
            smoothed = convex.with_width(max(temperature, convex.width))
            filled = smoothed.fill(self.matrix + block.subgradient(signs @ weights))
            return offsets @ weights - filled.value, offsets - block.measure(filled.y) @ signs

        weights, found = np.maximum(mu @ signs, 0.0), [mu]
        for temperature in TEMPERATURES * (norm(self.matrix) or 1.0):
            options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 200}
            bounds = [(0, None)] * len(weights)
            weights = minimize(negated, weights, (temperature,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x
            found.append(signs @ weights)
        return max(found, key=self.value)


class SparseDual(Dual):
    """By a sparse eigensolver that starts from X. `value` is good enough to steer by, and `bound` is checked."""

    problem: TraceProblem

    def value(self, mu: Array) -> float:
        found = self.problem.lowest(self.problem.weights(mu), self.x)
        lowest = sum(each.levels.sum() - each.error for each in found)
        return float(self.constant + lowest - mu @ self.block.targets(0 * mu, mu))

    def bound(self, mu: Array, goal: float) -> tuple[float, bool]:
        """Davidson's method could miss a level, so its subspace is put to the test of a quadratic problem."""
        weights = self.problem.weights(mu)
        value, proved = self.constant - mu @ self.block.targets(0 * mu, mu), True
        for forms, found in zip(self.problem.alignment.forms, self.problem.lowest(weights, self.x), strict=True):
            x, matrix = found.vectors, weighted_sum(weights, forms.matrices)
            if not x.size:
                continue
            matrix = matrix if is_large(*x.shape) else as_array(matrix)
            own = of_subspaces(x[None], (matrix @ x)[None], sparse.eye_array(len(x), format="csr"))
            pencil = Pencil(added([matrix, -own.matrix]), own.weight, own.update.toarray(), x[:, :0])
            rounding = pencil.rounding(x)
            shift = least_shift(pencil, max(goal, NOISE * rounding) / (4 * own.trace), x)
            value += own.least - shift.value * own.trace - rounding
            proved = proved and shift.proved
        return float(value), proved

    def maximise(self, mu: Array) -> Array:
        """Within a basis that holds a feasible point, where q is larger, and that gathers the lowest levels."""
        x = feasible_point(self.problem, self.x, 1e-10, FEASIBILITY_STEPS)
        if x is None or not len(mu):
            return mu
        bases, found, last = self.problem.bases(x, np.random.default_rng(0)), [mu], np.inf
        wider = like(
            x, (basis.vectors[:, : part.shape[1] + GUARDS] for part, basis in zip(parts(x), bases, strict=True))
        )
        for _ in range(ROUNDS):
            lowest = self.problem.lowest(self.problem.weights(found[-1]), wider)
            for basis, each in zip(bases, lowest, strict=True):
                basis.extend(each.vectors)
            small = self.problem.within(bases, x)
            dual = Dual(small, sample(small, np.random.default_rng(0)))
            found.append(dual.maximise(found[-1]))
            if last - (last := dual.value(found[-1])) <= 1e-10 * abs(last):
                break
        return max(mu, found[-1], key=self.value)
