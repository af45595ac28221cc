"""Starting moments: a vector for each atom, in unpaired electrons. They choose a magnetic order, and hold nothing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import orthogonal_procrustes

from ..method import Kind
from ..populations.constraints import Population
from ..support.arrays import Array, Mole, sum_by_atom
from ..support.validation import check_number, check_vector
from ..systems.space import Space

Moments: TypeAlias = tuple[tuple[float, ...], ...]

SMALL = 0.1  # unpaired electrons; a smaller start names no order, and a smaller result has collapsed
COLLAPSED = 0.2  # the share of its start that a collapsed moment is also below
MISMATCH = 1.0  # unpaired electrons between the starting moments and a fixed spin; rough ones come closer


def as_moments(given: Any, count: int) -> Moments | None:
    """From a number or a vector for each of `count` atoms, or a mapping from some to those. Numbers are along z."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        for atom in given:
            if isinstance(atom, bool) or atom not in range(count):
                raise ValueError(f"initial_moments: {atom!r} is not the index of an atom, from 0 to {count - 1}")
        given = [given.get(atom, 0.0) for atom in range(count)]
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"initial_moments must have a number or a vector for each atom, not {given!r}")
    entries = list(given)
    if len(entries) != count:
        raise ValueError(f"initial_moments needs one entry for each of the {count} atoms, not {len(entries)}")
    return tuple(_as_vector(entry, f"the initial moment of atom {atom}") for atom, entry in enumerate(entries))


def _as_vector(entry: Any, name: str) -> tuple[float, ...]:
    return tuple(check_vector(name, entry).tolist()) if np.ndim(entry) else (0.0, 0.0, check_number(name, entry))


def are_tilted(moments: Moments | None) -> bool:
    """Whether any of them leaves the z axis."""
    return any(x or y for x, y, _ in moments or ())


def obstacle(moments: Moments | None, kind: Kind) -> str | None:
    """Why this kind of orbitals cannot have them, if it cannot."""
    if kind is Kind.RESTRICTED and np.any(moments):
        return "initial_moments needs unrestricted orbitals or spinors, but these are restricted"
    if kind is not Kind.SPINOR and are_tilted(moments):
        return "initial_moments off the z axis need spinors (GKS or GHF); give one number for each atom"
    return None


def moment_notes(moments: Moments, mol: Mole, space: Space, y: Any, rows: Sequence[Population]) -> Iterator[str]:
    """Where the state at Y has another order than its start. Atoms whose spin is constrained are left out."""
    start = np.array(moments)
    total = space.nelec[0] - space.nelec[1]
    if space.fixes_spin and abs(start[:, 2].sum() - total) >= MISMATCH:
        yield f"The starting moments add up to {start[:, 2].sum():g}, but the total spin is fixed at {total:g}."

    sizes = np.linalg.norm(start, axis=1)
    watched = sizes >= SMALL
    for row in rows:
        if row.axis:
            watched &= sum_by_atom(mol, np.abs(row.region.orbitals)) == 0
    found = _mulliken_moments(mol, space, y)
    collapsed = watched & (np.linalg.norm(found, axis=1) < np.minimum(SMALL, COLLAPSED * sizes))
    if collapsed.any():
        yield f"The starting moment has collapsed on {_named(collapsed)}."

    kept = watched & ~collapsed
    turn, _ = orthogonal_procrustes(start * kept[:, None], found)  # to turn all spins changes nothing
    reversed_ = kept & ((start @ turn * found).sum(axis=1) < 0)
    if reversed_.any():
        yield f"The magnetic order is not that of the start: the moment has turned over on {_named(reversed_)}."


def _mulliken_moments(mol: Mole, space: Space, y: Any) -> Array:
    """Mulliken's, since they need no grid and serve every state, whatever its weights."""
    spins = space.components(np.asarray(space.density(y)))[1:]
    by_function = sum(
        sector.share * np.einsum("cij,ji->ic", spins[:, k], sector.overlap).real
        for k, sector in enumerate(space.sectors)
    )
    return sum_by_atom(mol, np.asarray(by_function))


def _named(chosen: Array) -> str:
    atoms = np.flatnonzero(chosen)
    return f"atom{'s' * (len(atoms) > 1)} {', '.join(map(str, atoms))}"
