"""A family of states along a path of targets, angles or geometries."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto

import splitopt as so
from splitopt.plotting import new_figure

from ..cdft import CDFT
from ..following import Move
from ..populations.constraints import Constraint, Moment
from ..states.solving import Search
from ..states.spin_rotation import with_turned_spins
from ..support.arrays import Array, Mole
from ..support.files import PathLike, replacing
from ..support.validation import check_number
from ..systems import System
from ..systems.space import Orbitals

ORDER = 4  # past points in the polynomial that predicts the next; more would magnify their errors
CHECK_EVERY = 5  # points between checks for a saddle, which cost more than a well predicted point itself
LEGEND = 8  # multipliers beyond this many are drawn without names


@dataclass(frozen=True, eq=False)
class Scan:
    """The states along a path, as `scan` returns them.

    Attributes
    ----------
    values : ndarray
        As they were given.
    states : list of CDFT
        One for each value, converged or not.
    """

    values: Array
    states: list[CDFT]

    @property
    def converged(self) -> bool:
        """Whether every state has converged."""
        return all(state.converged for state in self.states)

    @property
    def energies(self) -> Array:
        """Each state's `e_free` in Eh, whose slopes the multipliers give."""
        return np.array([state.e_free for state in self.states])

    @property
    def multipliers(self) -> Array:
        """A row for each point, in Eh per electron."""
        return np.array([state.multipliers for state in self.states])

    def plot(self, path: PathLike | None = None, label: str = "scanned value") -> Any:
        """Draw the energy and the multipliers. A cross marks a point that did not converge.

        Parameters
        ----------
        path : str or path, optional
            A file to save the figure in.
        label : str, default "scanned value"
            For the horizontal axes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, ((left, right),) = new_figure(1, 2)
        relative, failed = 1e3 * (self.energies - self.energies.min()), [not state.converged for state in self.states]
        left.plot(self.values, relative, "o-", markersize=3)
        left.plot(self.values[failed], relative[failed], "rx")
        for j, column in enumerate(self.multipliers.T):
            right.plot(self.values, column, "o-", markersize=3, label=f"multiplier {j}")
        left.set(xlabel=label, ylabel="energy above the lowest, mEh")
        right.set(xlabel=label, ylabel="multiplier, Eh")
        if 1 < self.multipliers.shape[1] <= LEGEND:
            right.legend(fontsize="small")
        if path is not None:
            with replacing(path) as partial:
                figure.savefig(partial)
        return figure


def scan(
    state: CDFT,
    values: Iterable[float],
    *,
    constraints: Callable[[float], Constraint | Iterable[Constraint]] | None = None,
    geometry: Callable[[float], Any] | None = None,
    callback: Callable[[CDFT], object] | None = None,
) -> Scan:
    """Solve a copy of a state for each value along a path, starting each from those before it.

    Integrals, grids and weights are shared while the geometry is unchanged.

    Parameters
    ----------
    state : CDFT
        Gives whatever the two functions do not. If it is solved, the first point starts from it.
    values : iterable of float
        The points of the path.
    constraints : callable, optional
        Gives the constraints for a value.
    geometry : callable, optional
        Gives a molecule for a value, or coordinates in the units of the state's molecule.
    callback : callable, optional
        Receives each finished state.

    Returns
    -------
    Scan
        A point that does not converge warns, and the scan goes on.

    Raises
    ------
    ValueError
        If there are no values, or neither `constraints` nor `geometry`.

    Examples
    --------
    >>> from pyscf import gto, scf
    >>> from chem import CDFT, Charge, scan
    >>> state = CDFT(scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)), weights="lowdin")
    >>> found = scan(state, [-0.2, 0.0, 0.2], constraints=lambda q: Charge([0], q))
    >>> found.converged, int(found.energies.argmin())
    (True, 1)
    """
    values = [check_number("each value", value) for value in values]
    if not values or (constraints is None and geometry is None):
        raise ValueError("a scan needs values, and constraints or geometry as a function of them")
    states = [_point(state, constraints and constraints(value), geometry and geometry(value)) for value in values]
    system: System | None = None
    if geometry is None:  # all that is wrong with any point can be found now
        system = max(states, key=lambda point: any(isinstance(c, Moment) for c in point.constraints)).system()
        for point in states:
            point.settings().problem(system)
    done: list[tuple[float, CDFT]] = []
    try:
        for k, (value, point) in enumerate(zip(values, states, strict=True)):
            if constraints is None and done:
                point.constraints = done[0][1].solution.fixed_targets()
            start = _predict(done, value, point.constraints) if done else state.orbitals() if state.is_solved else None
            check = k % CHECK_EVERY == 0 or k == len(states) - 1 or not done
            search = (Search.MINIMUM if check else Search.NEARBY) if done else Search.LOWEST
            before = done[-1][1] if done else state
            point.run_from(
                start, system, search, move=Move(before.solution) if before.converged and before.is_solved else None
            )
            if point.result.escapes:  # the points since the last check may be saddles too
                for earlier in states[k - (k - 1) % CHECK_EVERY : k] if k else ():
                    earlier.run_from(earlier.orbitals(), system, Search.MINIMUM)
            done += [(value, point)] * point.converged
            if callback is not None:
                callback(point)
    finally:
        if system is not None:
            system.release()
    return Scan(np.array(values), states)


def _point(state: CDFT, constraints: Any, geometry: Any) -> CDFT:
    mol: Mole = geometry
    if geometry is not None and not isinstance(geometry, gto.MoleBase):
        mol = state.mol.set_geom_(geometry, inplace=False)
    point = copy.copy(state).set(chkfile=None)
    point = point.forget() if mol is None else point.reset(mol.copy())  # it may be moved in place
    if constraints is not None:
        point.constraints = constraints
    point.rows()
    return point


def _predict(done: Sequence[tuple[float, CDFT]], value: float, constraints: Sequence[Constraint]) -> Orbitals:
    """Extrapolate Y and the multipliers, to the highest order whose last term still shrinks the correction."""
    last, orbitals = done[-1][1], done[-1][1].orbitals()
    space, y, mu, change = last.solution.system.space, last.result.y, last.result.multipliers, np.inf
    for order in range(2, min(ORDER, len(done)) + 1):
        nodes, results = np.array([v for v, _ in done[-order:]]), [state.result for _, state in done[-order:]]
        if len(set(nodes)) < order or len({(np.shape(r.y), r.multipliers.shape) for r in results}) > 1:
            break
        weights = [
            np.prod((value - np.delete(nodes, k)) / (node - np.delete(nodes, k))) for k, node in enumerate(nodes)
        ]
        better = sum((w * r.y for w, r in zip(weights, results, strict=True)), 0.0 * y)
        if so.norm(better - y) > min(change, 1.0) / 2:
            break
        change = so.norm(better - y)
        y = better
        mu = weights @ np.array([r.multipliers for r in results])
    _, coefficients, occupations = space.orbitals(space.nearest(y, last.result.x), 0 * last.result.gradient)
    signs_hold = np.isfinite(last.solution.problem.block.targets(mu, mu)).all()
    multipliers = mu if signs_hold else orbitals.multipliers
    start = replace(orbitals, mo_coeff=coefficients, mo_occ=occupations, multipliers=multipliers)
    is_extrapolated = np.isfinite(change)
    return start if is_extrapolated else with_turned_spins(start, last.solution, constraints)
