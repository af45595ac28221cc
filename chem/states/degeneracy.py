"""Nearly degenerate holes and electrons, and the swaps that move them to another orbital."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import splitopt as so

from ..populations.regions import match_label
from ..support.arrays import Array, power
from .problem import StateProblem

UNPAIRED = 0.3  # an orbital whose occupations by the two spins differ by more than 1 minus this is singly occupied
SAME_PLACE = 0.15  # electrons by which a swap may change a constrained population
OTHER_PLACE = 0.5  # electrons that a swap must move to count as a hop between fragments
VALENCE = 0.3  # Eh beyond the usual splitting of a shell, within which a label looks for its orbital


@dataclass(frozen=True)
class Swap:
    """Move an electron of one spin (0 alpha, 1 beta) between two orbitals of a state, by their indices."""

    spin: int
    occupied: int
    empty: int


class Levels:
    """The orbitals of an unrestricted state in the orthonormal basis: canonical, but with unpaired ones kept apart."""

    def __init__(self, problem: StateProblem, result: so.Result) -> None:
        self.problem, self.result, space = problem, result, problem.system.space
        if not space.unrestricted:
            raise ValueError("moving a hole or an electron needs an unrestricted state")
        if not space.has_open_shells:
            raise ValueError("moving a hole or an electron needs real orbitals at one k-point; use a supercell")
        self.counts, self.force = space.counts, problem.block.subgradient(result.multipliers)
        triples = zip(result.x, result.gradient + self.force, result.y[::-1], strict=True)
        energies, orbitals = zip(*(_sorted_orbitals(*triple) for triple in triples), strict=True)
        self.energies, self.orbitals = np.array(energies), np.array(orbitals)

    def families(self) -> Iterator[tuple[str, list[Swap]]]:
        """For each unpaired "hole" or "electron", the swaps that move it within its fragment, nearest level first."""
        for spin, (p, orbitals) in enumerate(zip(self.counts, self.orbitals, strict=True)):
            by_other_spin = _expectations(orbitals, self.result.y[1 - spin])
            paired, unpaired = by_other_spin > 1 - UNPAIRED, by_other_spin < UNPAIRED
            highest_first, lowest_first = range(p - 1, -1, -1), range(p, orbitals.shape[1])
            # A hole is an empty orbital that the other spin fills; an unpaired electron is the reverse.
            hole = next((a for a in lowest_first if paired[a]), None)
            electron = next((i for i in highest_first if unpaired[i]), None)
            if hole is not None:
                partners = paired & self._in_same_place(spin, hole)
                yield "hole", [Swap(spin, i, hole) for i in highest_first if partners[i]]
            if electron is not None:
                partners = unpaired & self._in_same_place(spin, electron)
                yield "electron", [Swap(spin, electron, a) for a in lowest_first if partners[a]]

    def crossings(self, row: int) -> Iterator[Swap]:
        """For each spin, the cheapest swap that raises this row's population, and the cheapest that lowers it.

        An orbital's energy says little about filling a hole or moving an unpaired electron, so those are always tried.
        """
        for spin, p in enumerate(self.counts):
            shares = _expectations(self.orbitals[spin], self.problem.matrices[row][spin])
            by_other_spin = _expectations(self.orbitals[spin], self.result.y[1 - spin])
            gaps, moved = self.energies[spin, p:] - self.energies[spin, :p, None], shares[p:] - shares[:p, None]
            open_shell = (by_other_spin[p:] > 1 - UNPAIRED) | (by_other_spin[:p, None] < UNPAIRED)
            for sign in (1, -1):
                costs = np.where(
                    (sign * moved > OTHER_PLACE) & (open_shell | (gaps < self.problem.shell_splitting)), gaps, np.inf
                )
                if np.isfinite(costs).any():
                    occupied, empty = np.unravel_index(np.argmin(costs), costs.shape)
                    yield Swap(spin, int(occupied), p + int(empty))

    def _in_same_place(self, spin: int, orbital: int) -> Array:
        """Which orbitals add about as much as this one to every constrained population."""
        orbitals = self.orbitals[spin]
        shares = np.reshape([_expectations(orbitals, w[spin]) for w in self.problem.matrices], (-1, len(orbitals)))
        return np.asarray((np.abs(shares - shares[:, [orbital]]) < SAME_PLACE).all(axis=0))

    def swapped(self, swap: Swap) -> so.Parts:
        """The X after the swap."""
        orbitals = self.orbitals.copy()
        orbitals[swap.spin][:, swap.occupied] = orbitals[swap.spin][:, swap.empty]
        return so.Parts(block[:, :p].copy() for block, p in zip(orbitals, self.counts, strict=True))


def _expectations(orbitals: Array, matrix: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", orbitals, matrix @ orbitals))


def _sorted_orbitals(x: Array, hamiltonian: Array, other_spin: Array) -> tuple[Array, Array]:
    """A constraint can bring a hole level with empty orbitals of another fragment; canonical ones would mix."""
    energies, orbitals = [], []
    for space in np.split(np.linalg.qr(x, mode="complete")[0], [x.shape[1]], axis=1):
        paired, vectors = np.linalg.eigh(space.T @ other_spin @ space)
        groups = [space @ vectors[:, chosen] for chosen in (paired > 0.5, paired <= 0.5)]
        solved = [np.linalg.eigh(group.T @ hamiltonian @ group) for group in groups]
        levels = np.concatenate([values for values, _ in solved])
        energies.append(np.sort(levels))
        orbitals.append(np.hstack([g @ u for g, (_, u) in zip(groups, solved, strict=True)])[:, np.argsort(levels)])
    return np.concatenate(energies), np.hstack(orbitals)


def choose_swap(levels: Levels, hole: str | int | None, electron: str | int | None) -> Swap | None:
    """The swap that brings the hole or electron to the orbital named, or None if it is there already."""
    if (hole is None) == (electron is None):
        raise ValueError("give either hole or electron")
    kind, name = ("hole", hole) if electron is None else ("electron", electron)
    swaps = [swap for found, family in levels.families() if found == kind for swap in family]
    if not swaps:
        raise ValueError(f"this state has no unpaired {kind} that could move within its fragment")
    system = levels.problem.system

    def ends(swap: Swap) -> tuple[int, int]:
        """The orbital that the hole or electron leaves, and the one it moves to."""
        return (swap.empty, swap.occupied) if kind == "hole" else (swap.occupied, swap.empty)

    if not isinstance(name, str):
        for swap in swaps:
            if name in ends(swap):
                return swap if name == ends(swap)[1] else None
        raise ValueError(f"the {kind} cannot move to orbital {name!r}; it can to {sorted({ends(s)[1] for s in swaps})}")
    (sector,) = system.space.sectors
    on_label = (power(sector.overlap, 0.5) @ sector.spatial)[match_label(system.mol, name)]
    shares = ((on_label @ levels.orbitals) ** 2).sum(axis=1)
    widest = VALENCE + system.method.shell_splitting
    valence = [s for s in swaps if levels.energies[s.spin, s.empty] - levels.energies[s.spin, s.occupied] < widest]
    options: list[tuple[Swap | None, float]] = [(None, shares[swaps[0].spin, ends(swaps[0])[0]])]
    options += [(s, shares[s.spin, ends(s)[1]]) for s in valence]
    most = max(share for _, share in options)
    if most < 0.1:
        raise ValueError(f"no frontier orbital of the {kind}'s fragment has much of {name!r}")
    return next(swap for swap, share in options if share > 0.8 * most)  # of similar ones, the nearest level
