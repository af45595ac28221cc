"""Several runs of the solver that count as one."""

from dataclasses import dataclass, field, replace
from typing import Any

import splitopt as so

from .problem import StateProblem


@dataclass(eq=False)
class Attempts:
    """Runs the solver on a problem or on its cheap model, and adds up the Fock builds. `options` go to every run."""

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

    def solve(self, solver: so.Solver, **arguments: Any) -> so.Result:
        result = so.solve(self.problem, solver, warn=False, **self.options | arguments)
        self.coarse_builds += result.approximate_evaluations
        self.iterations += result.iterations
        return result

    def cheap(self, y: Any) -> tuple[float, Any]:
        """The cheap model, or the energy itself where there is none."""
        if (approximation := self.problem.approximation()) is None:
            return self.problem.objective(y)
        self.coarse_builds += 1
        return approximation(y)

    def solve_cheaply(self, solver: so.Solver, **arguments: Any) -> so.Result:
        model = so.Problem(self.cheap, self.problem.manifold, block=self.problem.block)
        return so.solve(model, solver, warn=False, **arguments)

    def total(self, result: so.Result) -> so.Result:
        """One result, with the cost of all."""
        return replace(
            result,
            iterations=self.iterations,
            evaluations=self.exact_builds,
            approximate_evaluations=self.coarse_builds,
        )
