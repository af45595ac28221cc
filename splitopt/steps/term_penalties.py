"""A penalty for the block and for each term, which grows while that one's residual lags.

From a random start β begins at a tenth of its usual value, so that f chooses the basin before the constraints do. After
40 steps with no move of Λ, β is lowered to widen the valley, each time less far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..driver.result import Iterate, Status
from ..driver.run import Run
from ..linalg.arrays import norm
from .penalties import LAGGING, Adaptation, Penalty
from .sides import EnvelopeIterate

FIRST_SHARE = 0.1  # of the usual penalty, from a random start; a low one lets f choose the basin
PATIENT, EAGER = 0.9, 0.5  # a move that leaves this share of a residual raises β; eagerly, where that costs little
GROWTH = 1.5
LONG_WAIT = 40  # Newton steps without a move of Λ show that β has made the valley too narrow
RELIEF = (
    4.0  # β then falls by this factor. Its floor rises by it, or a β too low for a nonconvex f would keep returning
)
MAX_GROWTH = 5e9  # β beyond this multiple of the usual one means that the block cannot be reached from here
STIFF = 5e5  # beyond this multiple, a long wait means that rounding has taken over


@dataclass(frozen=True)
class TermPenalties:
    """A β for the block and one for each term, all taken from the problem's own scale.

    In the method of multipliers each grows while its residual lags behind, and all fall when the X-steps take too long
    to earn a dual step. In DASSP they follow `AdaptivePenalty`, except that an oscillation raises only those of the
    terms that take part in it.
    """

    def __call__(self, run: Run) -> Callable[[Iterate], Penalty]:
        rules: list[Callable[..., Penalty]] = []

        def update(point: Iterate) -> Penalty:
            if not rules:
                on_envelope = isinstance(point, EnvelopeIterate)
                rules.append(_Schedule(run).update if on_envelope else Adaptation(run, by_term=True).update)
            return rules[0](point)

        return update


class _Schedule:
    def __init__(self, run: Run) -> None:
        self._share = FIRST_SHARE if run.start.random else 1.0
        self._betas: tuple[float, ...] = ()
        self._residuals: tuple[float, ...] = ()  # at the last move of Λ
        self._moves: list[tuple[float, float]] = []  # the whole residual and ‖Λ‖ at each
        self._waited = 0
        self._floor = 1.0  # as a multiple of the usual penalty

    def update(self, point: EnvelopeIterate) -> Penalty:
        usual = point.usual_penalty
        if not point.residuals:
            return self._share * usual
        if not self._betas:
            self._betas = (self._share * usual,) * len(point.residuals)
            self._residuals = (math.inf,) * len(point.residuals)
        if point.ascended:
            self._after_ascent(point)
        elif point.second_order:
            self._waited += 1
            if self._waited == LONG_WAIT:
                self._betas = tuple(min(beta, max(beta / RELIEF, self._floor * usual)) for beta in self._betas)
                self._floor *= RELIEF
        return self._reason_to_stop(max(self._betas) / usual) or self._betas

    def _after_ascent(self, point: EnvelopeIterate) -> None:
        betas = []
        for beta, residual, before in zip(self._betas, point.residuals, self._residuals, strict=True):
            slow = EAGER if point.second_order or beta < point.usual_penalty else PATIENT
            lags = residual > max(slow * before, LAGGING * point.alignment_error)
            betas.append(GROWTH * beta if lags else beta)
        self._betas = tuple(betas)
        self._residuals = point.residuals
        assert point.dual is not None
        self._moves.append((point.alignment_error, norm(point.dual)))
        self._waited = 0

    def _reason_to_stop(self, growth: float) -> Status | None:
        stuck = growth >= MAX_GROWTH or (growth >= STIFF and self._waited >= LONG_WAIT)
        if stuck and self._is_at_edge():
            return Status.EDGE_OF_REACH
        return Status.STALLED if growth >= MAX_GROWTH else None

    def _is_at_edge(self) -> bool:
        """Where a constraint's gradient vanishes, Λ grows as residual^(−1/2). Elsewhere one of the two settles."""
        residual, dual = self._moves[-1] if self._moves else (math.inf, 0.0)
        earlier = [then for larger, then in self._moves if larger > 100 * residual]
        return bool(earlier) and 3 * earlier[-1] < dual < 30 * earlier[-1]
