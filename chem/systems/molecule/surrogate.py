"""The surrogate of a molecule's energy."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..base import Surrogate
from ..expansion import Expansion
from ..space import Space
from .fock.coarse import CoarseBuilder


class MolecularSurrogate(Surrogate):
    """`builder` gives its Fock builder, which is costly to make and may never be needed."""

    def __init__(self, space: Space, builder: Callable[[], CoarseBuilder]) -> None:
        self._space = space
        self._make_builder = builder

    @cached_property
    def _builder(self) -> CoarseBuilder:
        return self._make_builder()

    @cached_property
    def _exchange(self) -> Expansion | None:
        builder = self._builder
        return None if builder.cheap_exchange is None else Expansion(builder.full_exchange, builder.cheap_exchange)

    @property
    def is_local(self) -> bool:
        return self._exchange is not None

    def __call__(self, y: Any) -> tuple[float, Any]:
        dm = self._space.density(y)
        energy, fock = self._builder(dm)
        more, matrix = self._exchange(dm) if self._exchange else (0.0, 0.0)
        return energy + more, self._space.gradient(fock + matrix)

    def smooth_error(self, y: Any) -> Any:
        """What it lacks of the exact exchange. That costs nothing just after both builds."""
        if self._exchange is None:
            return 0.0
        dm = self._space.density(y)
        return self._space.gradient(self._builder.exact_exchange(dm)[1] - self._exchange(dm)[1])

    def refined(self) -> Surrogate | None:
        """A hole that turns freely feels little but the anisotropy of the grid, which is far larger on a coarse one."""
        finer = self._builder.finer
        return None if finer is None else MolecularSurrogate(self._space, lambda: finer)
