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
    exact_builds: int = 0
    coarse_builds: int = 0
    iterations: int = 0
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.problem.system.unasked_builds = 0

    def solve(self, solver: str | so.Solver, **arguments: Any) -> so.Result:
        result = so.solve(self.problem, solver, warn=False, **self.options | arguments)
        self.exact_builds += result.evaluations
        self.coarse_builds += result.approximate_evaluations
        self.iterations += result.iterations
        return result

    def exact(self, y: Any) -> tuple[float, Any]:
        self.exact_builds += 1
        return self.problem.objective(y)

    def cheap(self, y: Any) -> tuple[float, Any]:
        """The cheap model, or the energy itself where there is none."""
        if (approximation := self.problem.approximation()) is None:
            return self.exact(y)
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
            evaluations=self.exact_builds + self.problem.system.unasked_builds,
            approximate_evaluations=self.coarse_builds,
        )
