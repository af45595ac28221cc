"""The [random] table, which turns one job into many with random moments and displacements."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from ..populations.constraints import Constraint, Moment, Spin
from ..support.arrays import Array
from .structure import Atoms, Vectors
from .table import Table

MOST_SAMPLES = 100_000
LARGEST_DISPLACEMENT = 0.5  # Å; with more, atoms would run into each other


@dataclass(frozen=True)
class Samples:
    """Sample k depends only on the seed and on k, so a larger count keeps the samples that there are."""

    count: int
    seed: int
    displacement: float  # the standard deviation of each coordinate, in Å
    angle: float  # the most that a moment turns, in degrees
    sizes: tuple[float, ...]  # the range of each moment's length or each spin's target, if those vary

    @classmethod
    def parse(cls, job: Table, constraints: list[Constraint]) -> "Samples":
        table = job.table("random", ("count", "seed", "displacement", "angle", "sizes"))
        table.require("count")
        turning = [c for c in constraints if isinstance(c, Moment) and c.multiplier is None]
        spins = [c for c in constraints if isinstance(c, Spin) and c.s is not None]
        sized = spins or any(c.vector is not None for c in turning)
        found = cls(
            table.integer("count", 1, 1, MOST_SAMPLES),
            table.integer("seed", 0, 0, 10**15),
            table.number("displacement", 0.0),
            table.number("angle", 180.0 if turning else 0.0),
            table.numbers("sizes"),
        )
        one_range = len(found.sizes) == 2 and found.sizes[0] <= found.sizes[1]
        varies = found.displacement or found.angle or found.sizes
        for message, holds in {
            f"displacement must be from 0 to {LARGEST_DISPLACEMENT} Å": 0 <= found.displacement <= LARGEST_DISPLACEMENT,
            "angle must be from 0 to 180 degrees": 0 <= found.angle <= 180,
            "angle needs a moment or direction constraint": turning or not found.angle,
            "sizes must be the least and the most, as in [1.5, 2.5]": one_range or "sizes" not in table,
            "sizes needs a moment or a spin with a target": sized or not found.sizes,
            "nothing would vary: give displacement, sizes or a moment": varies,
            "each moment needs three components, not all zero": all(_is_vector(c) for c in turning),
            "a job with [random] writes no [output], and is no scan": not ("output" in job or "scan" in job),
        }.items():
            if not holds:
                raise table.error(message)
        return found

    def displaced(self, atoms: Atoms, fixed: dict[int, Vectors], rng: np.random.Generator) -> Atoms:
        """`fixed` has the directions that atoms may not move along. The others move as they would without it."""
        shifts = self.displacement * rng.standard_normal((len(atoms), 3))
        for atom, directions in fixed.items():
            free = null_space(np.array(directions))
            shifts[atom] = free @ (shifts[atom] @ free)
        return tuple((symbol, tuple((at + shift).tolist())) for (symbol, at), shift in zip(atoms, shifts, strict=True))

    def varied(self, constraint: Constraint, rng: np.random.Generator) -> Constraint:
        if isinstance(constraint, Spin) and self.sizes and constraint.s is not None:
            return replace(constraint, s=rng.uniform(self.sizes[0], self.sizes[1]) * (-1 if constraint.s < 0 else 1))
        if not isinstance(constraint, Moment) or constraint.multiplier is not None:
            return constraint
        own = _vector(constraint)
        direction = self._turned(own / np.linalg.norm(own), rng)
        if constraint.vector is None:
            return replace(constraint, direction=tuple(direction.tolist()))
        length = rng.uniform(self.sizes[0], self.sizes[1]) if self.sizes else np.linalg.norm(own)
        return replace(constraint, vector=tuple((length * direction).tolist()))

    def _turned(self, axis: Array, rng: np.random.Generator) -> Array:
        """Uniformly over the cap around the axis."""
        cosine, around = rng.uniform(np.cos(np.radians(self.angle)), 1), rng.uniform(0, 2 * np.pi)
        return np.asarray(
            cosine * axis + np.sqrt(1 - cosine**2) * null_space(axis[None]) @ [np.cos(around), np.sin(around)]
        )


def _vector(moment: Moment) -> Array:
    return np.array(moment.direction if moment.vector is None else moment.vector, float)


def _is_vector(moment: Moment) -> bool:
    return _vector(moment).shape == (3,) and bool(_vector(moment).any())
