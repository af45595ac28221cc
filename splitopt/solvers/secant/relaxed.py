"""The step towards a minimum on a Fantope. Only the model's minimiser differs, and what that needs."""

from dataclasses import dataclass, replace

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import Array, Point
from ...projectors.frame import relaxed_scale
from ...statement.problem import require_projectors
from .descent import Descent
from .model import Accuracy, Minimum, Model
from .secants import Secants
from .settings import STEPPING
from .spectral import Dual
from .stepper import Outcome, State


@dataclass(frozen=True)
class RelaxedDescent(Descent):
    def begin(self, run: Run, start: Iterate, secants: Secants) -> State:
        state = super().begin(run, start, secants)
        return replace(state, shift=STEPPING.first_shift * state.scale)

    def step(self, run: Run, state: State, least_shift: float, longest: float) -> Outcome:
        """ρ falls at most tenfold in a step, so that the last multipliers remain a good start."""
        outcome = super().step(run, state, max(least_shift, STEPPING.least_shift), longest)
        floor = min(outcome.trial.penalty / 10, STEPPING.first_shift * state.scale)
        return replace(outcome, state=replace(outcome.state, shift=max(outcome.state.shift, floor)))

    def _minimise(self, run: Run, state: State, model: Model, accuracy: Accuracy, radius: float) -> Minimum | None:
        block = require_projectors(run.problem, "the secant solver")
        return Dual(model, block, state.scale, accuracy).solve(state.centre.multipliers, radius)

    def _suits_krylov(self, run: Run, start: Iterate) -> bool:
        return False

    def _scale(self, run: Run, point: Iterate, cold: bool) -> float:
        return relaxed_scale(point.x, point.gradient + run.problem.block.subgradient(point.multipliers))

    def _has_met_edge(self, run: Run, state: State, found: Minimum) -> bool:
        return False

    def _centred(self, run: Run, model: Model, found: Minimum) -> tuple[Point, Array]:
        return found.x, found.multipliers

    def _ratio_in_rounding(self, run: Run, centre: Iterate, trial: Iterate) -> float:
        """The entropy's slope is not known, so the residual must tell. It may rise a little on the way down."""
        if trial.stationarity < centre.stationarity:
            return 1.0
        return 0.5 if trial.stationarity < STEPPING.setback * centre.stationarity else 0.0
