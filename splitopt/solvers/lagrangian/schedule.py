"""When Λ moves, and how each β changes."""

import math

from ...driver.result import Iterate, Status
from ...driver.run import Run
from ...linalg.arrays import inner, norm
from ...steps.penalties import gradient_scale
from .function import Evaluation, Lagrangian

FIRST_PENALTY = 0.2  # as a multiple of the gradient's scale; a low one lets f choose the basin
USUAL_PENALTY = 2.0
COST_SHARE = 0.1  # the block's cost sets the scale only where it dwarfs f
ROUGHLY, CLOSELY = 0.7, 0.1  # Λ moves once the residual is below this share of the move; closely, with Newton steps
PATIENT, EAGER = 0.9, 0.5  # a move that leaves this share of a miss raises β; eagerly, where a large β costs little
LAGGING = 0.3  # a block with less than this share of the whole miss is not the one that holds the run back
GROWTH = 1.5
LONG_WAIT = 40  # Newton steps without a move of Λ show that β has made the valley too narrow
RELIEF = 4.0
MAX_GROWTH = 1e10  # β beyond this multiple of the scale means that the block cannot be reached from here
STIFF = 1e6  # beyond this multiple, a long wait means that rounding has taken over


class Schedule:
    def __init__(self, run: Run, point: Iterate) -> None:
        cost_scale = abs(run.problem.block.cost(point.y)) / max(inner(point.y, point.y), 1.0) * COST_SHARE
        self.scale, self._waited = max(gradient_scale(run, point.gradient), cost_scale), 0
        self._moves: list[tuple[float, float]] = []  # the miss and ‖Λ‖
        self.usual = USUAL_PENALTY * self.scale
        self.first = FIRST_PENALTY * self.scale if run.start.random else self.usual

    def worth(self, lagrangian: Lagrangian, here: Evaluation, second_order: bool) -> float:
        """The residual below which it is worth moving Λ."""
        pairs = zip(lagrangian.envelopes, here.shares, strict=True)
        move = math.hypot(*(min(envelope.beta, self.usual) * share.miss for envelope, share in pairs))
        return (CLOSELY if second_order else ROUGHLY) * move

    def move(self, lagrangian: Lagrangian, here: Evaluation, second_order: bool) -> Evaluation:
        whole, self._waited = math.hypot(*(share.miss for share in here.shares)), 0
        self._moves.append((whole, math.hypot(*(norm(share.force) for share in here.shares))))
        for envelope, share in zip(lagrangian.envelopes, here.shares, strict=True):
            envelope.move(share)
            slow = EAGER if second_order or envelope.beta < self.usual else PATIENT
            if share.miss > max(slow * envelope.last_miss, LAGGING * whole):
                envelope.beta *= GROWTH
            envelope.last_miss = share.miss
        return lagrangian.refreshed(here)

    def wait(self, lagrangian: Lagrangian, here: Evaluation) -> Evaluation:
        """After a Newton step that did not lead to a move."""
        self._waited += 1
        if self._waited != LONG_WAIT:
            return here
        for envelope in lagrangian.envelopes:
            envelope.beta = max(envelope.beta / RELIEF, self.usual)
        return lagrangian.refreshed(here)

    def verdict(self, lagrangian: Lagrangian) -> Status | None:
        """Why to give up, if it is time to."""
        growth = max(envelope.beta for envelope in lagrangian.envelopes) / self.scale
        stuck = growth >= MAX_GROWTH or (growth >= STIFF and self._waited >= LONG_WAIT)
        if stuck and self._is_at_edge():
            return Status.EDGE_OF_REACH
        return Status.STALLED if growth >= MAX_GROWTH else None

    def _is_at_edge(self) -> bool:
        """Where a constraint's gradient vanishes, Λ grows as miss^(−1/2). Elsewhere it settles, or the miss does."""
        miss, force = self._moves[-1] if self._moves else (math.inf, 0.0)
        earlier = [then for larger, then in self._moves if larger > 100 * miss]
        return bool(earlier) and 3 * earlier[-1] < force < 30 * earlier[-1]
