"""Several runs of the solver that count as one."""

from dataclasses import dataclass, field, replace
from typing import Any

import splitopt as so

from ..systems.expansion import Energy, Remembered
from ..systems.start import Start
from .problem import StateProblem


@dataclass(eq=False)
class Attempts:
    """Runs the solver on a problem, and adds up the Fock builds. `options` go to every run."""

    problem: StateProblem
    options: dict[str, Any]
    builds_elsewhere: int = 0  # exact ones, on other systems
    coarse_builds: int = 0
    iterations: int = 0
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._builds_before = self.problem.system.exact_builds

    @property
    def exact_builds(self) -> int:
        return self.problem.system.exact_builds - self._builds_before + self.builds_elsewhere

    def solve(
        self, solver: so.Solver, start: Start, experience: so.Experience | None = None, most: int | None = None
    ) -> so.Result:
        """In at `most` so many iterations, where that is below the limit of the options."""
        limits = [limit for limit in (most, self.options.get("max_iter")) if limit is not None]
        options: dict[str, Any] = dict(self.options, experience=experience, warn=False)
        options["max_iter"] = min(limits, default=None)
        result = so.solve(self.problem, solver, x0=start.x, y0=start.y, multipliers0=start.multipliers, **options)
        self.coarse_builds += result.approximate_evaluations
        self.iterations += result.iterations
        return result

    def counted(self, surrogate: so.Surrogate | None) -> Energy:
        """A surrogate whose builds are added up here, or the energy itself where there is none."""
        if surrogate is None:
            return self.problem.objective

        def evaluate(y: Any) -> tuple[float, Any]:
            self.coarse_builds += 1
            return surrogate(y)

        return Remembered(evaluate)

    def total(self, result: so.Result) -> so.Result:
        """One result, with the cost of all."""
        return replace(
            result,
            iterations=self.iterations,
            evaluations=self.exact_builds,
            approximate_evaluations=self.coarse_builds,
        )
