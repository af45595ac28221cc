"""The model m(Y) = ⟨G, Δ⟩ + ½⟨Δ, BΔ⟩ + (ρ/2)‖Δ‖² with Δ = Y − Y_k, and what its minimisers take and give."""

from dataclasses import dataclass

from ...linalg.arrays import Array, Point, inner
from ...linalg.stack import Stack
from ...statement.problem import SplittingProblem


class Model(SplittingProblem):
    """The model with the original problem's manifold, alignment and block. B = Σ_i curvature_i Z_i Z_iᵀ."""

    def __init__(
        self, problem: SplittingProblem, centre: Point, gradient: Point, z: Stack, curvature: Array, rho: float
    ) -> None:
        self.manifold = problem.manifold
        self.alignment = problem.alignment
        self.block = problem.block
        self.centre = centre
        self.gradient = gradient
        self.z = z
        self.curvature = curvature
        self.rho = rho

    def value(self, y: Point) -> float:
        step = y - self.centre
        quadratic = self.curvature @ self.z.apply(step) ** 2 + self.rho * inner(step, step)
        return inner(self.gradient, step) + quadratic / 2

    def objective(self, y: Point) -> tuple[float, Point]:
        step = y - self.centre
        return self.value(y), self.gradient + self.z.combine(self.curvature * self.z.apply(step)) + self.rho * step

    def slope(self, y: Point) -> Point:
        """The gradient of m on projectors. There ‖Y‖ is constant, so the term in ρ is linear: a level shift."""
        return self.gradient + self.z.combine(self.curvature * self.z.apply(y - self.centre)) - self.rho * self.centre

    def hamiltonian(self, y: Point, multipliers: Array) -> Point:
        return self.slope(y) + self.block.subgradient(multipliers)


@dataclass(frozen=True)
class Accuracy:
    """The residuals that a minimiser of the model may leave."""

    stationarity: float
    feasibility: float


@dataclass(frozen=True, eq=False)
class Minimum:
    """Of the model, with the eigengap of its Hamiltonian if that is known."""

    x: Point
    multipliers: Array
    gap: float
    feasible: bool
