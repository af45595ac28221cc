"""A large linear problem over projectors, solved again and again within a small basis that its residuals improve.

This is Davidson's method with a constrained problem in place of the small eigenproblem. The basis always holds the last
X, so the small problem is feasible and the value only falls.

The small problem is solved by Newton's method on its dual, which gives the global minimum, and by the secant solver
where the gap is closed. The run cannot end until the lowest guard vector has settled, so a missed level is found and
stepped down to.
"""

import math
from dataclasses import dataclass, replace

from ..checks.duals import Dual
from ..checks.reach import FEASIBILITY_STEPS, feasible_point
from ..driver.counting import Counted
from ..driver.loop import drive
from ..driver.result import Result, Status
from ..driver.run import NOISE, Iterates, Run, Solver, Start
from ..linalg.arrays import adjoint, like, norm, parts
from ..projectors.dual_newton import maximise_dual
from ..projectors.multipliers import least_norm
from ..statement.problem import Problem
from ..statement.traces import TraceProblem

AHEAD = 1e-2  # the small problem is solved to this share of the large one's residual
SMALL_STEPS = 200
PATIENCE = 3  # steps in a row whose small problem does not converge, or that rounding holds up


@dataclass(frozen=True)
class Subspace(Solver):
    """`small` solves the problem within the basis where the dual cannot, and must step down from saddles."""

    small: Solver

    name = "davidson"

    def iterate(self, run: Run) -> Iterates:
        problem = run.problem
        assert isinstance(problem, TraceProblem)
        yield (point := replace(run.first(), saddle=True))  # even a stationary start may not be the lowest subspace
        x, failures = feasible_point(problem, point.x, run.constraint_tol, FEASIBILITY_STEPS), 0
        if x is None:
            return Status.STALLED
        bases = problem.bases(x, run.rng)
        for j in range(len(problem.block)):  # room to move each constraint
            for basis, part in zip(bases, parts(x), strict=True):
                basis.extend(basis.matrices[j + 1] @ part[:, :1])

        stepped_down, least, idle, noise = False, math.inf, 0, 0.0
        while failures < PATIENCE:
            small, tol = problem.within(bases, x), max(AHEAD * point.stationarity, run.gradient_tol / 10, noise / 30)
            start = like(x, (adjoint(basis.vectors) @ part for basis, part in zip(bases, parts(x), strict=True)))
            stacks, columns = [basis.projected for basis in bases], [part.shape[1] for part in parts(x)]
            if dual := maximise_dual(stacks, columns, problem.block, point.multipliers, run.constraint_tol / 2):
                chosen, multipliers, doubtful, failures = like(x, dual[0]), dual[1], False, 0
            else:
                found = self._descend(run, small, Start(start, multipliers=point.multipliers), tol)
                if (doubtful := not stepped_down) and run.error(point) <= 1:
                    found, stepped_down = self._from_the_dual(run, small, found, tol), True
                if not math.isfinite(found.value):
                    break
                chosen, multipliers = found.x, found.multipliers
                failures = 0 if found.status in (Status.CONVERGED, Status.ROUNDING) else failures + 1
            pairs = list(zip(bases, parts(chosen), strict=True))
            multipliers = least_norm(small, small.alignment(chosen), multipliers)
            x = like(x, (basis.vectors @ part for basis, part in pairs))
            blocks = [basis.block(problem.weights(multipliers), part) for basis, part in pairs]
            open_ = any(
                (doubtful and block.is_inverted(run.gradient_tol)) or not block.is_guarded(run.gradient_tol)
                for block in blocks
            )
            yield (point := run.measure(x, multipliers, saddle=open_))
            least, idle = min(least, run.error(point)), 0 if run.error(point) < least / 2 or open_ else idle + 1
            noise = NOISE * sum(norm(basis.hamiltonian(abs(problem.weights(multipliers)))) for basis in bases)
            if idle >= PATIENCE and point.stationarity <= noise * idle / PATIENCE:  # rounding gathers in the basis
                return Status.ROUNDING
            for basis, block in zip(bases, blocks, strict=True):
                basis.improve(block, AHEAD * run.gradient_tol)
        return Status.STALLED

    def _descend(self, run: Run, small: Problem, start: Start, tol: float) -> Result:
        inner = Run(small, start, Counted(small.objective, small), tol, run.constraint_tol / 2, run.rng)
        return drive(self.small, inner, SMALL_STEPS)

    def _from_the_dual(self, run: Run, small: Problem, found: Result, tol: float) -> Result:
        """A minimum that is not the lowest subspace may be only local. The dual's maximum points to another start."""
        multipliers = Dual(small, found.x).maximise(found.multipliers)
        x = small.alignment.nearest(small.manifold, -found.gradient - small.block.subgradient(multipliers), found.x)
        other = self._descend(run, small, Start(x, multipliers=multipliers), tol)
        return other if other.converged and other.value < found.value else found
