"""Targets from isolated fragments (Wu, Cheng and Van Voorhis, J. Chem. Phys. 127, 164119).

Where fragments overlap, a whole charge is not what any weight scheme sees on a cation beside its neighbour. The
promolecule, the sum of the isolated fragments' densities, gives the populations that it does see.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

import splitopt as so

from ..cdft import CDFT
from ..method import Kind, Method
from ..populations.constraints import Z_AXIS, Constraint, Electrons, Moment, Spin
from ..populations.regions import resolve_region
from ..populations.weights import Weights, get_weights
from ..states.orienting import oriented_density
from ..states.problem import weight_matrices
from ..states.solution import Solution
from ..support.arrays import Array, MeanField, ao_atoms
from ..systems import System

STRAY_SPIN = 1e-4  # unpaired electrons; a fragment of spinors that is further from its spin is held there
NEARBY = 0.3  # radians; targets that need a larger rotation of the fragments' orbitals distort them
OTHER_STATE = 0.5  # electrons; orthonormalising the orbitals of two fragments moves fewer
ROUNDING = 1e-13  # of a population's squared gradient, which vanishes where one spin fills the basis


@dataclass(frozen=True)
class Fragment:
    """A part of a molecule or cell, for `promolecule`.

    Parameters
    ----------
    atoms : sequence of int
        Numbered from 0.
    charge : int, default 0
        Its net charge, in elementary charges.
    spin : int, default 0
        N_alpha − N_beta, which may be negative.
    """

    atoms: Sequence[int]
    charge: int = 0
    spin: int = 0


def promolecule(mf: MeanField, fragments: Sequence[Fragment], weights: str | Weights = "hirshfeld") -> list[Constraint]:
    """Constraints on the electrons, and on any spins, that match the sum of the isolated fragments' densities.

    A degenerate hole in an unrestricted or ROKS fragment points at the other fragments, and a degenerate unpaired
    electron away from them. Where no determinant near that sum has its populations, as in a minimal basis, the targets
    are those of the fragments' orthonormalised orbitals.

    Parameters
    ----------
    mf : PySCF mean-field object
        The whole system. It is left unchanged.
    fragments : sequence of Fragment
        Two or more, which hold each atom once.
    weights : str or Weights, default "hirshfeld"
        The scheme that counts the electrons. Solve with the same one.

    Returns
    -------
    list of Constraint
        For each fragment but the last an `Electrons`, and a `Spin` if any fragment has one, in electrons.

    Raises
    ------
    ValueError
        If the fragments' atoms, charges or spins do not add up to the whole.
    RuntimeError
        If an isolated fragment does not converge.

    References
    ----------
    Wu, Cheng and Van Voorhis, J. Chem. Phys. 127, 164119 (2007).

    Examples
    --------
    Where the tails overlap, the cation's share is not exactly one electron.

    >>> from pyscf import gto, scf
    >>> from chem import Fragment, promolecule
    >>> mf = scf.UHF(gto.M(atom="He 0 0 0; He 0 0 1.5", basis="6-31g", charge=1, spin=1, verbose=0))
    >>> electrons, spin = promolecule(mf, [Fragment([0], charge=1, spin=1), Fragment([1])], "becke")
    >>> 1.001 < electrons.n < 1.05
    True
    """
    state = CDFT(mf, weights=weights)
    system, scheme = state.system(), get_weights(weights)
    check_fragments(system.method, fragments)
    mol, space = system.mol, system.space
    matrices = weight_matrices(system, scheme, [resolve_region(mol, fragment.atoms) for fragment in fragments])
    components = np.zeros((4, len(space.sectors), mol.nao, mol.nao), space.overlap.dtype)
    for fragment, weight in zip(fragments, matrices, strict=True):
        functions = np.flatnonzero(np.isin(ao_atoms(mol), fragment.atoms))
        own_rows = space.sectors[0].dual[functions]
        components[..., functions[:, None], functions] = _isolated(system.method, fragment, own_rows, weight[0])
    of_the_sum = space.populations(matrices, components)
    state.constraints = _targets(fragments, of_the_sum)
    x = space.nearest(space.from_components(components), space.manifold.random_point(np.random.default_rng(0)))
    of_the_orbitals = space.populations(matrices, space.components(np.asarray(space.density(space.alignment(x)))))
    # Orbitals that cannot hold the fragments at all, as those of ROKS with opposed spins, are left to be refused.
    if np.abs(of_the_orbitals - of_the_sum).max() > OTHER_STATE or _is_within_reach(state, system, x):
        return state.constraints
    return _targets(fragments, of_the_orbitals)


def _targets(fragments: Sequence[Fragment], populations: Array) -> list[Constraint]:
    """The last fragment's follow from the totals."""
    constraints: list[Constraint] = []
    for fragment, (electrons, *_, spin) in zip(fragments[:-1], populations.tolist(), strict=False):
        constraints.append(Electrons(fragment.atoms, electrons))
        if any(other.spin for other in fragments):
            constraints.append(Spin(fragment.atoms, spin))
    return constraints


def _is_within_reach(state: CDFT, system: System, x: Any) -> bool:
    """Whether a small rotation of the orbitals X meets the state's targets."""
    try:
        problem = state.settings().problem(system)
    except so.InfeasibleError:
        return False
    if system.method.smearing:
        return True
    misses = problem.block.measure(problem.alignment(x)) - problem.block.lower
    slopes = [problem.manifold.project(x, problem.alignment.pullback(x, matrix)) for matrix in problem.matrices]
    gram = np.array([[so.inner(a, b) for b in slopes] for a in slopes])
    squared_angle = misses @ np.linalg.solve(gram + ROUNDING * np.eye(len(gram)), misses)
    return bool(abs(squared_angle) < NEARBY**2)


def check_fragments(method: Method, fragments: Sequence[Fragment]) -> None:
    mol, (alpha, beta) = method.mol, method.nelec
    if not all(
        isinstance(f, Fragment) and isinstance(f.charge, Integral) and isinstance(f.spin, Integral) for f in fragments
    ):
        raise TypeError("fragments must be Fragment objects with whole charges and spins")
    if len(fragments) < 2 or sorted(atom for f in fragments for atom in f.atoms) != list(range(mol.natm)):
        raise ValueError(f"two or more fragments must hold each of the atoms 0 to {mol.natm - 1} exactly once")
    for name, total in (("charge", mol.atom_charges().sum() - alpha - beta), ("spin", alpha - beta)):
        if (found := sum(getattr(f, name) for f in fragments)) != round(total, 9):
            raise ValueError(f"the fragments' {name}s add up to {found}, but the molecule's is {total:g}")
    for k, fragment in enumerate(fragments):
        electrons = mol.atom_charges()[list(fragment.atoms)].sum() - fragment.charge
        if (electrons + fragment.spin) % 2 or abs(fragment.spin) > electrons:
            raise ValueError(f"fragment {k} has {electrons} electrons, which does not fit spin = {fragment.spin}")
        if method.kind is Kind.RESTRICTED and fragment.spin:
            raise ValueError(f"fragment {k} has a spin, which needs an unrestricted object")


def _isolated(method: Method, fragment: Fragment, own_rows: Array, weight: Array) -> Array | float:
    """The components of the fragment's own density. `own_rows` take its `weight` to the matrix over its own AOs."""
    if method.mol.atom_charges()[list(fragment.atoms)].sum() == fragment.charge:
        return 0.0
    state = CDFT(method.fragment(fragment.atoms, fragment.charge, fragment.spin)).run()
    moment = fragment.spin * np.array(Z_AXIS)
    if method.kind is Kind.SPINOR and np.abs(_net_moment(state.solution) - moment).max() > STRAY_SPIN:
        atoms = range(len(fragment.atoms))
        start = [moment / len(atoms) for _ in atoms]
        state = CDFT(state.mf, Moment(atoms, moment), "lowdin", initial_moments=start).run()
    if not state.converged:
        raise RuntimeError(f"the isolated fragment {list(fragment.atoms)} did not converge")
    return oriented_density(state.solution, own_rows @ weight @ own_rows.conj().T)


def _net_moment(solution: Solution) -> Array:
    """In unpaired electrons. Spinors do not fix it."""
    space = solution.system.space
    everywhere = [sector.overlap for sector in space.sectors]
    return np.asarray(space.populations([everywhere], solution.density_components())[0, 1:])
