"""U and J by linear response.

U is the diagonal of χ₀⁻¹ − χ⁻¹, where χ is the response of the sites' electrons to shifts of their levels, and χ₀ the
same at a fixed Fock matrix (Cococcioni and de Gironcoli, Phys. Rev. B 71, 035105). J is minus the same for the sites'
moments, under opposite shifts of the two spins. There χ spans the electrons and the moments, so that J is a curvature
at fixed charge (Linscott and others, Phys. Rev. B 98, 235157): where one spin alone responds, a moment cannot change
without its charge, and the cost of that is U's.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.data import nist

from ..method import Kind, Method
from ..method.plus_u import with_sites, with_two_spins
from ..method.terms.hubbard import Hubbard
from ..states.response import Response
from ..states.solution import Solution, Solved, solution_of
from ..support.arrays import Array
from ..support.threads import serial_blas
from ..support.validation import check_positive
from ..systems import System

LINEAR = 0.02  # the nonlinearity that a response may have; its slope is then still right to about 1%
ISOLATED = 8.0  # Å from a site to its own image: two cubic cells of a rock-salt oxide
SINGULAR = 1e-6  # electrons per eV: a response that is only noise
WEAK = 0.005  # electrons per eV; the open shells of oxides answer ten times as strongly, and closed ones less
ALIKE = 1e-3  # between equivalent sites, in electrons and as a share of the response; a grid parts them by less
SAME_DISTANCE = 0.01  # bohr


@dataclass(frozen=True, eq=False)
class HubbardParameters:
    """What `hubbard_parameters` finds. Arrays have an entry, or a row and a column, for each site.

    Attributes
    ----------
    sites
        Their names, such as "0 Ni 3d".
    perturbed
        Those that were perturbed. Each of the others is equivalent to one of them.
    site_u, site_j
        U and J in eV. The effective U of Dudarev's form is their difference.
    response, bare_response
        χ and χ₀: the change of the row's electrons with the column's levels, in 1/eV.
    joint_response, bare_joint_response
        The same over the electrons of all sites, followed by their moments, each along its own direction.
    notes
        Why the values may be wrong. Each is raised as a warning too.
    """

    sites: list[str]
    perturbed: list[str]
    response: Array
    bare_response: Array
    joint_response: Array
    bare_joint_response: Array
    notes: list[str]

    @property
    def site_u(self) -> Array:
        """U of each site, in eV."""
        return np.diag(np.linalg.inv(self.bare_response) - np.linalg.inv(self.response))

    @property
    def site_j(self) -> Array:
        """J of each site, in eV."""
        screened, bare = (np.linalg.pinv(each) for each in (self.joint_response, self.bare_joint_response))
        return np.diag(screened - bare)[len(self.sites) :]

    @property
    def u(self) -> float:
        """That of the first site, in eV."""
        return float(self.site_u[0])

    @property
    def j(self) -> float:
        """That of the first site, in eV."""
        return float(self.site_j[0])


@dataclass(frozen=True, eq=False)
class _Matrices:
    """The responses of all sites' electrons, followed by their moments, in 1/eV."""

    bare: Array
    screened: Array
    nonlinearities: dict[int, list[float]]  # of the charge and of the moment, for each site that was perturbed


def hubbard_parameters(
    state: Solved, sites: str | Iterable[str] | None = None, shift: float = 0.1, freeze_u: bool = False
) -> HubbardParameters:
    """Hubbard's U and Hund's J from the linear response of a state.

    Each inequivalent site takes four short runs. The state's constraints go on holding.

    Parameters
    ----------
    state : CDFT or Solution
        A converged state, with or without U.
    sites : str or iterable of str, optional
        Labels as for `hubbard`, such as "0 Ni 3d" or ["Ni 3d", "O 2p"]; by default those of the state's U. The response
        matrices span these sites, and all other orbitals screen them.
    shift : float, default 0.1
        By how much a site's levels are raised and lowered, in eV.
    freeze_u : bool, default False
        Whether the potential of a U that the state has stays fixed, so that U and J are those of the functional alone,
        as in Quantum ESPRESSO. Otherwise it takes part in the response, as in PySCF's `linear_response_u`.

    Returns
    -------
    HubbardParameters

    Examples
    --------
    >>> from pyscf import dft, gto
    >>> from chem import CDFT, hubbard, hubbard_parameters
    >>> mol = gto.M(atom="F 0 0 0; H 0 0 0.92", basis="6-31g", verbose=0)
    >>> state = CDFT(dft.UKS(mol, xc="lda,vwn")).run()
    >>> found = hubbard_parameters(state, "F 2p")
    >>> mf = hubbard(state.mf, {"F 2p": found.u - found.j})
    """
    solution = solution_of(state).require_converged()
    method = solution.system.method
    check_positive("shift", shift)
    term = check_response(method, sites)
    names = [site.name for site in term.sites]
    frozen = freeze_u and Hubbard in method.terms
    system = _system(solution, without_u=frozen)
    try:
        with serial_blas():
            response = Response(solution, system, _potential_of_u(solution, system) if frozen else None)
            found = _measure(response, term, shift)
    finally:
        system.release()
    notes = [*_response_notes(names, found), *_cell_notes(method)]
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    perturbed = [names[site] for site in found.nonlinearities]
    charges = np.s_[: len(names), : len(names)]
    return HubbardParameters(
        names, perturbed, found.screened[charges], found.bare[charges], found.screened, found.bare, notes
    )


def check_response(method: Method, sites: str | Iterable[str] | None) -> Hubbard:
    """A term that has these sites, or an error if their response cannot be found."""
    if method.spin_pure:
        raise ValueError("the linear response needs orbitals for each spin: use UKS in place of ROKS")
    if method.kind is Kind.RESTRICTED and not method.recognised:
        raise ValueError(f"J needs two spins, and {method.unrecognised_words} may serve only one: use UKS")
    if sites is None and Hubbard not in method.terms:
        raise ValueError('the state has no U, so the sites must be named, as in "Ni 3d"')
    labels = [sites] if isinstance(sites, str) else sites
    term = method.term(Hubbard) if labels is None else Hubbard(with_sites(method.mean_field(), labels))
    orbitals = [orbital for site in term.sites for orbital in site.orbitals]
    if not orbitals or len(set(orbitals)) < len(orbitals):
        raise ValueError("the linear response needs at least one site, and no orbital may be in two")
    if len(term.duals) > 1:
        raise ValueError("the linear response needs the same local orbitals (C_ao_lo) for both spins")
    return term


def _system(solution: Solution, without_u: bool) -> System:
    """The state's own, or one like it that has two spins, or no U."""
    own = solution.system
    restricted = own.method.kind is Kind.RESTRICTED
    if not (restricted or without_u):
        return own
    mf = own.method.mean_field()
    if without_u:
        mf.set(U_val=[0.0] * len(mf.U_val), alpha=None)
    system = solution.settings.system(Method(with_two_spins(mf) if restricted else mf))
    system.weight_cache = own.weight_cache
    return system


def _potential_of_u(solution: Solution, system: System) -> Any:
    """As an operator on this system."""
    space = system.space
    dm = np.asarray(space.density(space.from_density(solution.make_rdm1())))
    return space.gradient(solution.system.method.term(Hubbard).potential(dm)[1])


def _measure(response: Response, term: Hubbard, shift: float) -> _Matrices:
    system = response.state.system
    weights = _weights(system, term)
    count = len(weights)
    populations = system.space.populations(weights, response.state.density_components())
    counted = [(1.0, 0.0, 0.0, 0.0)] * count + [(0.0, *_axis(moment)) for moment in populations[:, 1:]]
    operators = list(map(system.space.operator, 2 * weights, counted))
    bare = response.bare(operators) / nist.HARTREE2EV
    if not _weakest(bare[:count, :count]) > SINGULAR:
        raise ValueError(
            "the sites do not respond independently: a shell is full or empty, a constraint holds it, or together "
            "they hold all the electrons that can move. Name other sites, or use a larger basis"
        )
    pairs = _pair_features(system, term, populations, bare)
    screened = np.zeros((2, count, 2, count))  # charge or moment and its site, for the rows and for the columns
    nonlinearities: dict[int, list[float]] = {}
    for site in range(count):
        if known := _equivalent(pairs, site, list(nonlinearities)):
            rows, other = known
            screened[..., site] = screened[..., other][:, rows]
            continue
        columns = [response.screened(operators, index, shift / nist.HARTREE2EV) for index in (site, count + site)]
        screened[..., site] = np.stack([column.slopes.reshape(2, count) for column in columns], axis=-1)
        nonlinearities[site] = [column.nonlinearity for column in columns]
    screened = screened.reshape(bare.shape) / nist.HARTREE2EV
    return _Matrices(bare, (screened + screened.T) / 2, nonlinearities)


def _weakest(response: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(response)).min())


def _weights(system: System, term: Hubbard) -> list[list[Array]]:
    """The projector on each site's orbitals, in the orthonormal basis of each sector."""
    ends = np.cumsum([len(site.orbitals) for site in term.sites])
    by_sector = []
    for sector in system.space.sectors:
        duals = term.duals[0, sector.points[0]]
        orbitals = sector.spatial.conj().T @ (duals.real if sector.real else duals)
        by_sector.append([own @ own.conj().T for own in np.split(orbitals, ends[:-1], axis=1)])
    return [list(weight) for weight in zip(*by_sector, strict=True)]


def _axis(moment: Array) -> Array:
    """A site with no moment has z."""
    size = np.linalg.norm(moment)
    return np.asarray(moment / size) if size > ALIKE else np.array([0.0, 0.0, 1.0])


def _pair_features(system: System, term: Hubbard, populations: Array, bare: Array) -> Array:
    """For each pair of sites, numbers that a symmetry of the state would keep, in units of their tolerances.

    The bare response is among them. It knows of the surroundings, and of any order of the orbitals or of the spins.
    """
    firsts = [site.labels[0] for site in term.sites]
    shells = [(system.mol.atom_pure_symbol(label.atom), label.shell) for label in firsts]
    kinds = 2 * np.array([shells.index(shell) for shell in shells])
    moments = populations[:, 1:]
    blocks = bare.reshape(2, len(firsts), 2, len(firsts))
    on_site = np.abs(np.diag(blocks[0, :, 0]))
    scaled = [blocks[a, :, b] / np.sqrt(np.outer(on_site, on_site)) / ALIKE for a in range(2) for b in range(2)]
    own = [kinds, populations[:, 0] / ALIKE, np.linalg.norm(moments, axis=1) / ALIKE, np.log(on_site) / ALIKE]
    positions = system.mol.atom_coords()[[label.atom for label in firsts]]
    distances, _ = system.method.boundary.nearest(positions[:, None] - positions)
    shared = [distances / SAME_DISTANCE, *scaled]
    return np.stack(np.broadcast_arrays(*shared, *own, *(each[:, None] for each in own)), axis=-1)


def _equivalent(pairs: Array, site: int, perturbed: Sequence[int]) -> tuple[Array, int] | None:
    """The rows and the column of known responses that equal those to this site, if a perturbed site is like it."""
    for other in perturbed:
        mismatch = np.abs(pairs[:, None, site] - pairs[None, :, other]).max(axis=-1)
        if mismatch.min(axis=1).max() < 1:
            return mismatch.argmin(axis=1), other
    return None


def _response_notes(names: Sequence[str], found: _Matrices) -> list[str]:
    notes = [
        f"The response of {names[site]} is not linear: the energy departs from it by {nonlinearity:.0%}, so {affected} "
        "unreliable. Try a smaller shift. If that does not help, the state is close to another."
        for site, both in found.nonlinearities.items()
        for affected, nonlinearity in zip(("U and J are", "J is"), both, strict=True)
        if nonlinearity > LINEAR
    ]
    for parameter, response in (("U", found.screened[: len(names), : len(names)]), ("J", found.screened)):
        if _weakest(response) < WEAK:
            notes.append(
                f"The sites hardly respond to some shifts, so {parameter} is a difference of large numbers, and may be "
                "far off. A shell is nearly full or empty for a spin, or the sites hold nearly all that can move."
            )
    return notes


def _cell_notes(method: Method) -> list[str]:
    _, images = method.boundary.images(np.zeros((1, 3)), ISOLATED / nist.BOHR)
    if len(images) == 1:  # the site itself
        return []
    nearest = np.sort(np.linalg.norm(images, axis=1))[1] * nist.BOHR
    return [
        f"The cell is too small for the linear response: each shift acts on the site's images too, the nearest "
        f"{nearest:.1f} Å away, and k-points do not change that. Use a supercell that puts them "
        f"{ISOLATED:g} Å apart, or see how U changes with its size."
    ]
