"""What an optimisation may not change: held distances and angles, anchored groups, and fixed atoms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..method import Method
from ..support.arrays import Array, same

Groups: TypeAlias = Sequence[Sequence[int]]
Fixed: TypeAlias = Sequence[int] | Mapping[int, Any]  # atoms, or for each the directions that it may not move along

STIFFNESS = 0.15  # Eh/bohr²; a first guess for an atom in a solid, between an ionic and a covalent one


@dataclass(frozen=True, eq=False)
class Restraints:
    hold: Groups
    anchor: Groups
    blocked: dict[int, Array]  # for each fixed atom, a row for each direction

    @classmethod
    def checked(cls, method: Method, hold: Groups, anchor: Groups, fixed: Fixed) -> "Restraints":
        """Ghost atoms are fixed too. They have no nucleus, so no place of their own to find."""
        count = method.mol.natm
        for atoms in hold:
            if not (_are_atoms(atoms, count) and 2 <= len(set(atoms)) == len(atoms) <= 4):
                raise ValueError(
                    f"each entry of hold must be 2, 3 or 4 different atom indices from 0 to {count - 1}, not {atoms!r}"
                )
        for atoms in anchor:
            if not (_are_atoms(atoms, count) and len(atoms)):
                raise ValueError(f"each entry of anchor must list atom indices from 0 to {count - 1}, not {atoms!r}")
        if not _are_atoms(fixed, count) or not all(isinstance(atom, Integral) for atom in fixed):
            raise ValueError(f"fixed must list atom indices from 0 to {count - 1}, not {fixed!r}")
        if isinstance(fixed, Mapping):
            blocked = {int(atom): _directions(atom, given) for atom, given in fixed.items()}
        else:
            blocked = {int(atom): np.eye(3) for atom in fixed}
        blocked |= {int(ghost): np.eye(3) for ghost in np.flatnonzero(method.mol.atom_charges() == 0)}
        return cls(hold, anchor, blocked)

    def frozen_coordinates(self, with_atoms: bool) -> str:
        """geomeTRIC's constraints file for what is held, and if asked for the atoms that cannot move at all."""
        still = {atom for atom, rows in self.blocked.items() if len(rows) == 3}
        still |= {int(group[0]) for group in self.anchor if len(group) == 1}
        kinds = {2: "distance", 3: "angle", 4: "dihedral"}
        held = [atoms for atoms in self.hold if not still.issuperset(atoms)]
        lines = [" ".join([kinds[len(atoms)], *(str(int(i) + 1) for i in atoms)]) for atoms in held]
        if with_atoms:
            lines += [f"xyz {atom + 1}" for atom in sorted(still)]
        return "\n".join(["$freeze", *lines, ""]) if lines else ""

    def gathered(self, method: Method) -> Array:
        """The coordinates, with the atoms that are held or anchored together moved to their nearest images."""
        coords = method.mol.atom_coords()
        distances, _ = method.boundary.nearest(coords[:, None] - coords)
        links = np.zeros_like(distances)
        held = [pair for atoms in self.hold for pair in pairwise(atoms)]
        for group in self.anchor:
            links[np.ix_(list(group), list(group))] = 1 + distances[np.ix_(list(group), list(group))]
        for i, j in held:
            links[i, j] = 0.5  # shorter than any link within a group, so that the tree has it
        tree = minimum_spanning_tree(links)
        placed = set[int]()
        for root in [*self.blocked, *range(len(coords))]:  # a root keeps its place
            order, parents = ([], []) if root in placed else breadth_first_order(tree, root, directed=False)
            for atom in order[1:]:
                bond = coords[atom] - coords[parents[atom]]
                coords[atom] += method.boundary.shortest(bond) - bond
            placed.update(order)
        if any(np.linalg.norm(coords[i] - coords[j]) > distances[i, j] + 1e-6 for i, j in held):
            raise ValueError("the entries of hold go round the cell, so they cannot all be between nearest images")
        return np.asarray(coords)

    def forbidden_motions(self, coords: Array) -> Array:
        """Orthonormal columns: the blocked directions, and the translations and rotations of each anchored group."""
        atoms = np.arange(len(coords))
        pinned = np.zeros((coords.size, 0))
        if self.blocked:
            pinned = np.hstack([np.kron((atoms == atom)[:, None], rows.T) for atom, rows in self.blocked.items()])
        rigid = [np.zeros(coords.size)]
        for group in self.anchor:
            inside = np.isin(atoms, group)[:, None]
            arms = coords - coords[list(group)].mean(axis=0)
            rigid += [(inside * motion).ravel() for axis in np.eye(3) for motion in (axis, np.cross(axis, arms))]
        further = orth(np.transpose(rigid), rcond=1e-4)
        vectors, sizes, _ = np.linalg.svd(further - pinned @ (pinned.T @ further), full_matrices=False)
        return np.hstack([pinned, vectors[:, sizes > 1e-4]])


def strained_directions(blocked: Mapping[int, Any], before: Array, after: Array) -> dict[int, Array]:
    """The fixed directions of atoms once the lattice has gone from `before` to `after`.

    They are normals of planes, and turn as those do, so that a fixed fraction stays one. Cartesian axes stay.
    """
    rows = {atom: _directions(atom, given) for atom, given in blocked.items()}
    projectors = [each.T @ each for each in rows.values()]
    if all(same(projector, np.diag(projector.diagonal())) for projector in projectors) or same(before, after):
        return rows
    return {atom: _directions(atom, each @ np.linalg.solve(after, before).T) for atom, each in rows.items()}


def _are_atoms(atoms: Any, count: int) -> bool:
    """A mask of truth values is no list of indices."""
    return hasattr(atoms, "__len__") and all(
        np.ndim(atom) == 0 and not isinstance(atom, bool | np.bool_) and atom in range(count) for atom in atoms
    )


def _directions(atom: int, given: Any) -> Array:
    """Orthonormal rows."""
    rows = np.atleast_2d(np.asarray(given, float))
    if rows.ndim != 2 or rows.shape[1] != 3 or not np.isfinite(rows).all() or not rows.any():
        raise ValueError(f"the fixed directions of atom {atom} must be vectors of three numbers, not {given!r}")
    basis = orth(rows.T).T
    return np.eye(3) if len(basis) == 3 else np.asarray(basis)
