"""What the loops ask of a stepper. A stepper holds only settings: its state is passed in, and returned."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...driver.progress import Progress
from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import Point
from .secants import Secants
from .settings import STEPPING


@dataclass(frozen=True, eq=False)
class State:
    centre: Iterate  # of the model
    secants: Secants
    scale: float  # the typical curvature
    radius: float
    shift: float  # ρ, for the next step
    forcing: float = STEPPING.forcing
    feasible: bool = False  # the centre is, so that values can be compared
    cold: bool = False  # the centre is no X worth keeping, so the next step starts from the lowest subspace
    at_edge: bool = False  # of the attainable range
    matrix_free: bool = False

    def plus(self, change: Callable[[Point], Point], centre: Iterate) -> "State":
        """For the objective plus a term with this gradient at each Y. The centre is measured with that term."""
        return replace(self, centre=centre, secants=self.secants.shifted(change, centre.y))

    def on_another_objective(self, centre: Iterate) -> "State":
        """The centre is measured with the new one."""
        secants = self.secants.cleared().with_point(centre)
        return replace(self, centre=centre, secants=secants, shift=STEPPING.first_shift * self.scale)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one step. The new radius is in the `state`."""

    trial: Iterate
    accepted: bool
    ratio: float  # of the actual to the predicted decrease
    state: State


class Stepper(ABC):
    seeks_minimum: bool

    @abstractmethod
    def begin(self, run: Run, start: Iterate, secants: Secants) -> State:
        """The state at the start of a run."""

    @abstractmethod
    def step(self, run: Run, state: State, least_shift: float, longest: float) -> Outcome:
        """Evaluate one trial point within `longest`. `least_shift` is a floor for ρ, as a share of the scale."""

    def progress(self, run: Run, state: State, before: Progress) -> Progress:
        """With this state's centre. Its value counts if a lower one is better, and is not bought by distortion."""
        if self.seeks_minimum and state.feasible and not state.at_edge:
            return before.after(run.error(state.centre), state.centre.value)
        return before.after(run.error(state.centre))
