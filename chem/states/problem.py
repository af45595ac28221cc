"""A constrained state as a `SplittingProblem`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import splitopt as so

from ..populations.constraints import Population
from ..populations.regions import Region
from ..populations.weights import Weights
from ..support.arrays import Array
from ..systems import System
from ..systems.atoms import FreeAtomError
from ..systems.base import Surrogate
from ..systems.expansion import Energy
from .guess import initial_density
from .moments import Moments

REFERENCE_TOL = 1e-7  # an error in the ground state's populations enters the energy of a Transfer at first order


class StateProblem(so.SplittingProblem):
    """Minimise the energy over projectors, or over their relaxation, with an affine row for each population.

    Targets that cannot hold raise `InfeasibleError` here, before any Fock build.
    """

    block: so.Affine

    def __init__(
        self,
        system: System,
        weights: Weights,
        rows: Sequence[Population],
        tol: float,
        initial_moments: Moments | None = None,
    ) -> None:
        self.system, self.weights, self.tol = system, weights, tol
        self.initial_moments = initial_moments
        self.manifold, self.alignment = system.space.manifold, system.space.alignment
        self.saddle_gap = max(system.space.fillings) * system.method.saddle_gap  # as the solver's levels are scaled
        self.shell_splitting = system.method.shell_splitting / system.space.points
        regions = [row.region for row in rows]
        pairs = zip(weight_matrices(system, weights, regions, initial_moments), rows, strict=True)
        self.matrices = [system.space.operator(weight, row.components) for weight, row in pairs]
        self.fixed = np.array([row.multiplier or 0.0 for row in rows])
        pushes = [mu * matrix for mu, matrix in zip(self.fixed, self.matrices, strict=True) if mu]
        self.bias = sum(pushes[1:], pushes[0]) if pushes else None  # a potential that is added to the energy
        relative = any(row.relative for row in rows)
        self.has_reference = relative or (bool(rows) and weights.needs_ground_state)
        self._bind(self._from_ground_state(rows) if relative else rows)

    def energy(self, point: so.Result | so.Iterate) -> float:
        """The solver's value, less the shares of the entropy and of the fixed multipliers."""
        return point.value - self.manifold.cost(point.x) - (0.0 if self.bias is None else so.inner(self.bias, point.y))

    def multipliers(self, result: so.Result) -> Array:
        """The solver's, and the fixed ones."""
        return np.asarray(result.multipliers + self.fixed)

    def objective(self, y: Any) -> tuple[float, Any]:
        return _biased(self.system.energy, self.bias, y)

    def approximation(self) -> Surrogate | None:
        if not self.system.has_surrogate:
            return None
        surrogate = self.system.surrogate()
        return surrogate if self.bias is None else _BiasedSurrogate(surrogate, self.bias)

    def guess(self) -> Any:
        method, space = self.system.method, self.system.space
        if self.initial_moments is not None:
            return space.from_components(initial_density(self.system, self.rows, self.initial_moments))
        if not method.has_chosen_guess:
            with suppress(FreeAtomError):
                return space.from_components(initial_density(self.system, self.rows))
        return space.from_density(method.guess())

    def _bind(self, rows: Sequence[Population]) -> None:
        self.rows = list(rows)
        try:
            self.block = so.Affine(self.matrices, lower=[row.lower for row in rows], upper=[row.upper for row in rows])
            so.check_reachable(self, self.tol)
        except so.InfeasibleError as error:
            pure = self.system.method.spin_pure and any(rows[j].axis for j in error.constraints)
            advice = "; with ROKS all unpaired spins are parallel, so UKS may reach further" * pure
            raise so.InfeasibleError(self._explain(error) + advice, error.constraints, error.reachable) from None

    def _from_ground_state(self, rows: Sequence[Population]) -> list[Population]:
        """Turn relative targets into absolute ones, after all the checks that need no ground state."""
        self._bind(without_reference(rows))
        for j, (row, (low, high)) in enumerate(zip(rows, so.reachable_ranges(self), strict=True)):
            if row.relative and abs(row.lower) > high - low:
                raise so.InfeasibleError(
                    f"constraint {j} ({row.words}) cannot change by {row.lower:g}: "
                    f"its attainable range in this basis is {low:.8g} to {high:.8g}",
                    [j],
                    (low, high),
                )
        shifts = self.block.measure(ground_state(self.system, self.weights, self.initial_moments).y).tolist()
        return [
            replace(row, lower=row.lower + shift, upper=row.upper + shift, relative=False) if row.relative else row
            for row, shift in zip(rows, shifts, strict=True)
        ]

    def _explain(self, error: so.InfeasibleError) -> str:
        named = [f"constraint {j} ({self.rows[j].words} = {self.rows[j].target_words})" for j in error.constraints]
        if error.reachable is None:
            return f"{' and '.join(named)} " + ("contradict each other" if len(named) > 1 else "cannot hold")
        reach = self.rows[error.constraints[0]].range_words(*error.reachable)
        return f"{named[0]} is unreachable: its attainable range in this basis is {reach}"


class _BiasedSurrogate(Surrogate):
    def __init__(self, plain: Surrogate, bias: Any) -> None:
        self._plain = plain
        self._bias = bias
        self.shows_saddles = plain.shows_saddles

    @property
    def is_local(self) -> bool:
        return self._plain.is_local

    def __call__(self, y: Any) -> tuple[float, Any]:
        return _biased(self._plain, self._bias, y)

    def smooth_error(self, y: Any) -> Any:
        return self._plain.smooth_error(y)

    def refined(self) -> Surrogate | None:
        better = self._plain.refined()
        return None if better is None else _BiasedSurrogate(better, self._bias)


def _biased(energy: Energy, bias: Any, y: Any) -> tuple[float, Any]:
    value, gradient = energy(y)
    return (value, gradient) if bias is None else (value + so.inner(bias, y), gradient + bias)


def without_reference(rows: Sequence[Population]) -> list[Population]:
    """With the targets that need the ground state left open."""
    return [replace(row, lower=-math.inf, upper=math.inf, relative=False) if row.relative else row for row in rows]


def weight_matrices(
    system: System, weights: Weights, regions: Sequence[Region], initial_moments: Moments | None = None
) -> list[list[Array]]:
    """The scheme's matrices, each computed once for a system."""
    known = system.weight_cache.setdefault(repr(weights), {})
    missing = list(dict.fromkeys(region for region in regions if region not in known))
    if missing:
        weights.check_method(system.method)
        if weights.needs_ground_state:
            ground_state(system, weights, initial_moments)
        known.update(zip(missing, weights.matrices(system, missing), strict=True))
    return [known[region] for region in regions]


def ground_state(system: System, weights: Weights, initial_moments: Moments | None = None) -> so.Result:
    """The unconstrained state: from the starting moments, or else the user's own, converged more tightly."""
    if system.ground_state is None:
        density = system.method.converged_density() if initial_moments is None else None
        start = None if density is None else system.space.determinant(system.space.from_density(density))
        result = so.solve(
            StateProblem(system, weights, [], 1.0, initial_moments),
            tol=REFERENCE_TOL / system.space.points**0.5,
            constraint_tol=REFERENCE_TOL,
            x0=start,
            max_iter=300,
            warn=False,
        )
        if not result.converged:
            raise RuntimeError(
                f"the ground state, which Transfer and IAO weights need, did not converge: {result.status.message}"
            )
        system.ground_state = result
    return system.ground_state
