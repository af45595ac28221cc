"""A constrained state as a `SplittingProblem`."""

from collections.abc import Callable, Sequence
from typing import Any

import splitopt as so

from .arrays import Array
from .constraints import Population
from .guess import initial_density
from .system import System


class StateProblem(so.SplittingProblem):
    """Minimise the energy over projectors, with a row of the affine block for each population."""

    block: so.Affine

    def __init__(self, system: System, populations: Sequence[Population], weights: Sequence[Array], tol: float) -> None:
        self.system, self.populations, self.manifold = system, populations, system.space.manifold
        self.saddle_gap = system.saddle_gap
        matrices = [system.space.operator(weight, row.axis) for weight, row in zip(weights, populations, strict=True)]
        try:
            self.block = so.Affine(matrices, lower=[row.lower for row in populations], upper=[row.upper for row in populations])
            so.check_reachable(self, tol)
        except so.InfeasibleError as error:
            raise so.InfeasibleError(self._explain(error), error.constraints, error.reachable) from None

    def objective(self, y: Any) -> tuple[float, Any]:
        return self.system.energy(y)

    def approximation(self) -> Callable[[Any], tuple[float, Any]] | None:
        return self.system.coarse_energy if self.system.has_coarse_model else None

    def guess(self) -> Any:
        mf, space = self.system.mf, self.system.space
        if str(mf.init_guess).lower() != "minao":
            return space.from_density(mf.get_init_guess(key=mf.init_guess))
        return space.from_density(initial_density(mf, self.populations, (space.counts[0], space.counts[-1])))

    def _explain(self, error: so.InfeasibleError) -> str:
        named = [f"constraint {j} ({self.populations[j].words} = {self.populations[j].target_words})" for j in error.constraints]
        if error.reachable is None:
            return f"{' and '.join(named)} contradict each other: no state meets them together"
        low, high = sorted(round(self.populations[error.constraints[0]].stated(end), 8) + 0.0 for end in error.reachable)
        return f"{named[0]} is unreachable: its reachable range in this basis is {low:.10g} to {high:.10g}"
