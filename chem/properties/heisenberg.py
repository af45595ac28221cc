"""Fits of a Heisenberg model, Ĥ = −2 Σ_{i<j} J_ij S_i·S_j with S = m/2, to states with constrained moments.

In a cell the sum is over the bonds of one cell, so a pair of sites counts once for each image of one beside the other.
A site's own images are always parallel to it, and count towards the offset.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
from pyscf.data import nist

from ..populations.constraints import Moment
from ..states.solution import Solution
from ..support.arrays import Array, ao_atoms
from ..support.boundary import Boundary
from .bonds import Bonds, Sites
from .magnetism import checked_solutions


@dataclass(frozen=True)
class Shell:
    distance: float  # Å
    neighbours: float  # of a site, on average
    coupling: float  # Eh


@dataclass(frozen=True, eq=False)
class HeisenbergFit:
    """The model E = offset − 2 Σ_{i<j} J_ij S_i·S_j with S = m/2, as `fit_heisenberg` returns it.

    Attributes
    ----------
    couplings : dict
        J in Eh for each pair of sites. Where a pair lies in several shells, this is its nearest.
    offset : float
        In Eh.
    residual : float
        The root mean square of `errors`, in Eh.
    errors : ndarray
        The model's energy less the given one, for each configuration, in Eh.
    shells : tuple
        For a fit by shells, the `distance` in Å, the mean number of `neighbours` and the `coupling` in Eh of each.
    """

    couplings: dict[tuple[int, int], float]
    offset: float
    residual: float
    errors: Array
    shells: tuple[Shell, ...] = ()


def fit_heisenberg(
    configurations: Any,
    energies: Any = None,
    *,
    pairs: Sequence[Any] | None = None,
    shells: int | None = None,
    positions: Any = None,
    lattice: Any = None,
) -> HeisenbergFit:
    """Fit the couplings of a Heisenberg model by least squares, to states or to moments and their energies.

    Parameters
    ----------
    configurations : sequence of CDFT or Solution, or array_like
        Converged states with a `Moment` on each site. Or moments in unpaired electrons, with the shape
        (configuration, site, 3).
    energies : array_like, optional
        With moments, the energy of each configuration, in Eh.
    pairs : sequence, optional
        The pairs of sites that couple; in a molecule, by default all. An entry that is itself a list of pairs shares
        one J among them.
    shells : int, optional
        In place of `pairs`, how many of the nearest shells of distances have one J each. A cell is fitted by shells
        unless `pairs` is given.
    positions, lattice : array_like, optional
        With moments, the sites and any lattice vectors as rows, in Å. Shells need them.

    Returns
    -------
    HeisenbergFit

    Raises
    ------
    ValueError
        If the configurations do not determine every coupling, or the states cannot be compared.

    Examples
    --------
    >>> from chem import fit_heisenberg
    >>> parallel, opposed = [[0, 0, 1], [0, 0, 1]], [[0, 0, 1], [0, 0, -1]]
    >>> fit = fit_heisenberg([parallel, opposed], [-1.0, -1.002])
    >>> round(fit.couplings[0, 1], 9)
    -0.002
    """
    sites = None if positions is None else _given_sites(positions, lattice)
    if energies is None:
        states = checked_solutions(list(configurations))
        if len({len(state.moments) for state in states}) > 1:
            raise ValueError("the states have different numbers of Moment constraints")
        configurations, energies = [state.moments for state in states], [state.e_free for state in states]
        sites = _sites_of(states[0])
    spins, energies = np.asarray(configurations, float) / 2, np.asarray(energies, float)
    finite = np.isfinite(spins.sum() + energies.sum())
    if spins.ndim != 3 or spins.shape[1] < 2 or spins.shape[::2] != (energies.size, 3) or not finite:
        raise ValueError(
            f"need finite moments of shape ({energies.size}, sites, 3) with two or more sites, not {spins.shape}"
        )
    count = spins.shape[1]
    if (sites is None and (shells is not None or lattice is not None)) or (sites and len(sites.positions) != count):
        raise ValueError(f"shells and a lattice need the positions of the {count} sites")
    if pairs is not None and shells is not None:
        raise ValueError("give pairs or shells, not both")
    if shells is not None and not (isinstance(shells, Integral) and 1 <= shells <= 100):
        raise ValueError(f"shells must be a whole number from 1 to 100, not {shells!r}")
    by_distance = {}
    if sites and pairs is None and (shells is not None or len(sites.boundary.lattice)):
        by_distance = sites.shells(list(combinations(range(count), 2)), shells)
    groups = list(by_distance.values()) or _listed(pairs, count, sites)

    values, offset, errors = _least_squares(spins, energies, groups)
    couplings = {pair: value for bonds, value in zip(groups[::-1], values[::-1], strict=True) for pair in bonds}
    found = zip(by_distance, groups, values, strict=False)
    return HeisenbergFit(
        {pair: couplings[pair] for bonds in groups for pair in bonds},
        offset,
        float(np.sqrt(np.mean(errors**2))),
        errors,
        tuple(Shell(distance * nist.BOHR, 2 * bonds.total() / count, value) for distance, bonds, value in found),
    )


def _least_squares(spins: Array, energies: Array, groups: list[Bonds]) -> tuple[list[float], float, Array]:
    columns = [sum(-2 * n * (spins[:, i] * spins[:, j]).sum(axis=1) for (i, j), n in bonds.items()) for bonds in groups]
    design = np.column_stack([np.ones(energies.size), *columns])
    solution, _, rank, _ = np.linalg.lstsq(design, energies - energies.mean(), rcond=1e-7)
    if rank < design.shape[1]:
        raise ValueError(
            f"these configurations determine only {rank - 1} of {len(groups)} couplings; add more, or share some. "
            "In a cell, more shells may need a larger one"
        )
    errors = design @ solution - (energies - energies.mean())
    return solution[1:].tolist(), float(solution[0] + energies.mean()), errors


def _listed(pairs: Sequence[Any] | None, count: int, sites: Sites | None) -> list[Bonds]:
    entries = combinations(range(count), 2) if pairs is None else pairs
    groups = [np.reshape(group, (-1, 2)).tolist() for group in entries]
    for i, j in (pair for group in groups for pair in group):
        if i == j or i not in range(count) or j not in range(count):
            raise ValueError(f"the pair {(i, j)} is not two different sites from 0 to {count - 1}")
    images = [[(i, j) for i, j in group for _ in range(sites.nearest_images(i, j) if sites else 1)] for group in groups]
    return list(map(Counter, images))


def _given_sites(positions: Any, lattice: Any) -> Sites:
    places, vectors = (
        np.asarray(a, float) / nist.BOHR for a in (positions, np.zeros((0, 3)) if lattice is None else lattice)
    )
    valid = places.shape[1:] == (3,) and np.isfinite(places).all() and np.isfinite(vectors).all()
    if not valid or (lattice is not None and (vectors.shape != (3, 3) or np.linalg.matrix_rank(vectors) < 3)):
        raise ValueError("positions must have the shape (sites, 3), and lattice must be three independent vectors")
    return Sites(places, Boundary(vectors))


def _sites_of(state: Solution) -> Sites:
    """Each site lies at the centre of the atoms of its constraint."""
    mol, boundary, centres = state.mol, state.system.method.boundary, []
    for constraint in (c for c in state.settings.constraints if isinstance(c, Moment)):
        orbitals = np.flatnonzero(constraint.populations(mol)[0].region.orbitals)
        own = mol.atom_coords()[np.unique(ao_atoms(mol)[orbitals])]
        centres.append(own[0] + boundary.nearest(own - own[0])[1].mean(axis=0))
    return Sites(np.reshape(centres, (-1, 3)), boundary)
