"""What the ready-made problems with a linear objective over projectors share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import Parts, Point, inner
from ..linalg.davidson import is_large
from ..linalg.operators import Operator
from ..statement.blocks import Affine
from ..statement.manifolds import Manifold
from ..statement.maps import Traces
from ..statement.problem import SplittingProblem
from ..statement.traces import TraceProblem
from .inputs import dense


class LinearProblem(SplittingProblem):
    """Minimise constant + ⟨C, Y⟩ subject to bounds on each ⟨W_j, Y⟩. Dense matrices are formed only when asked for.

    Each matrix is given as a list, with an entry for each factor of the manifold. Only the first factor may be large.
    """

    constant = 0.0
    _factored: TraceProblem | None = None

    def __init__(
        self, manifold: Manifold, p: int, C: list[Operator], W: Sequence[list[Operator]], constant: float, **bounds: Any
    ) -> None:
        self.manifold, self.constant, self._cost, self._rows, self._bounds = manifold, constant, C, W, bounds
        if is_large(C[0].shape[0], p) and not any(isinstance(entry[0], np.ndarray) for entry in [C, *W]):
            traces = Traces([entry if len(C) > 1 else entry[0] for entry in [C, *W]])
            self._factored = TraceProblem(manifold, traces, constant, **bounds)
        if self._factored is None or not any(isinstance(entry[0], LinearOperator) for entry in W):
            self.block  # noqa: B018  (finds contradictions now)

    def __setattr__(self, name: str, value: Any) -> None:
        """A part that is replaced makes it another problem than the factored one."""
        if name in ("manifold", "alignment", "block", "constant", "gradient", "matrix", "objective"):
            self._factored = None
        super().__setattr__(name, value)

    @cached_property
    def block(self) -> Affine:  # type: ignore[override]
        rows = [[dense(part) if isinstance(part, LinearOperator) else part for part in row] for row in self._rows]
        return Affine([row if len(row) > 1 else row[0] for row in rows], **self._bounds) if rows else Affine([], [])

    @cached_property
    def gradient(self) -> Point:
        return Parts(map(dense, self._cost)) if len(self._cost) > 1 else dense(self._cost[0])

    def objective(self, y: Point) -> tuple[float, Point]:
        return self.constant + inner(self.gradient, y), self.gradient

    def factored(self) -> TraceProblem | None:
        inherited = all(getattr(type(self), name) is getattr(LinearProblem, name) for name in ("objective", "guess"))
        return self._factored if inherited else None
