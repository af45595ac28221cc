"""Geometry optimisation of a constrained state, through PySCF's interface to geomeTRIC unless the cell relaxes too."""

import logging
import logging.config
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from pyscf.data import elements

from ..cdft import CDFT
from ..gradients import GradientScanner
from ..method import Method
from ..method.molecules import element, moved
from ..support.arrays import Array, same
from ..support.files import PathLike
from ..support.validation import check_number, check_positive
from .progress import Optimisation, Progress, out_of_steps
from .restraints import STIFFNESS, Fixed, Groups, Restraints

SPRING = 0.03  # Eh/bohr²; near geomeTRIC's own guess for rigid motions
CELL_OPTIONS = ("convergence_gmax", "convergence_smax")
MOST_PRESSURE = 1e4  # GPa; far beyond any pseudopotential's reach, so a larger number is in other units

Surface = TypeVar("Surface", bound="Anchored")


def optimise(
    state: CDFT,
    *,
    cell: bool = False,
    pressure: float = 0.0,
    hold: Groups = (),
    anchor: Groups = (),
    fixed: Fixed = (),
    max_steps: int = 100,
    trajectory: PathLike | None = None,
    append: bool = False,
    callback: Callable[[CDFT], object] | None = None,
    **options: Any,
) -> Optimisation:
    """Relax the geometry on one constrained state, which is itself left unchanged.

    Parameters
    ----------
    state : CDFT
        The state to follow. It need not be solved yet.
    cell : bool, default False
        Whether a crystal's lattice relaxes too, to a minimum of the enthalpy E + pV. This needs ASE.
    pressure : float, default 0
        The hydrostatic pressure p on that cell, in GPa. A positive one compresses it.
    hold : list of lists of int, optional
        Distances, angles and dihedrals to keep, as two, three or four atom indices. Not with `cell`.
    anchor : list of lists of int, optional
        Groups of atoms that keep their centre and orientation while they relax inside. Not with `cell`.
    fixed : list of int, or dict, optional
        Atoms that stay where they are, as ghost atoms always do. A dict gives for each atom the Cartesian directions
        along which it may not move: ``{0: [[0, 0, 1]]}`` keeps the height of atom 0. With `cell`, atoms keep their
        fractional coordinates.
    max_steps : int, default 100
        The most steps to take.
    trajectory : path, optional
        An XYZ file, in Å, that is brought up to date after every step.
    append : bool, default False
        Whether that file keeps its earlier frames.
    callback : callable, optional
        Receives the state after every step.
    **options
        Go to geomeTRIC. With `cell` there are two: `convergence_gmax`, the largest force that may remain
        (3e-4 Eh/bohr), and `convergence_smax`, the largest entry of the stress plus the pressure (0.01 GPa).

    Returns
    -------
    Optimisation
        The last state and every step. If it has not `converged`, its `message` says why.

    Raises
    ------
    ValueError, TypeError
        For arguments that do not fit the state or each other, such as `cell` for a molecule.
    NotImplementedError
        If the method has no forces.
    ImportError
        If geomeTRIC, or with `cell` ASE, is not installed.
    """
    if not isinstance(cell, bool | np.bool_):
        raise TypeError("cell must be True or False; the lattice to start from is that of the state")
    if not cell:
        if check_number("pressure", pressure):
            raise ValueError("a pressure acts only on a cell that relaxes: give cell=True")
        return relax(state, Anchored, hold, anchor, max_steps, trajectory, append, callback, fixed, **options)[0]
    method = state.method()
    restraints = check_cell_relaxation(method, pressure, hold, anchor, fixed)
    for name, value in options.items():
        if name not in CELL_OPTIONS:
            raise TypeError(f"with cell=True the only options are {' and '.join(CELL_OPTIONS)}, not {name}")
        check_positive(name, value)
    if not np.isclose(method.mol.atom_charges().sum(), sum(method.nelec)):
        warnings.warn(
            "The pressure of a charged cell depends on the convention for its uniform background, and so does its "
            "relaxed volume. It is usual to relax the neutral cell, and to keep that lattice.",
            stacklevel=2,
        )
    from .cells import relax_cell

    return relax_cell(state, restraints, pressure, max_steps, Progress(trajectory, append, callback), **options)


def relax(
    state: CDFT,
    surface: Callable[[CDFT, Array, Array], Surface],
    hold: Groups = (),
    anchor: Groups = (),
    max_steps: int = 100,
    trajectory: PathLike | None = None,
    append: bool = False,
    callback: Callable[[CDFT], object] | None = None,
    fixed: Fixed = (),
    **options: Any,
) -> tuple[Optimisation, Surface]:
    """`optimise`, on any surface that is made as `Anchored` is. That comes back too, at the last geometry."""
    method = state.method()
    restraints = check_optimisation(method, hold, anchor, fixed)
    start = restraints.gathered(method)
    motions = restraints.forbidden_motions(start)
    if method.drifts and not (len(anchor) or len(fixed) or "constraints" in options):
        raise ValueError("an ion in a uniform electric field has no minimum: it drifts for ever; anchor some atoms")
    if motions.size or not method.rigid:
        options.setdefault("subfrctor", 0)  # a net force is real, so geomeTRIC must not remove it
    from pyscf.geomopt import geometric_solver

    progress = Progress(trajectory, append, callback)
    scanner = surface(state, motions, start)

    def record(step: dict[str, Any]) -> None:
        if not scanner.converged:
            raise _StateLost
        if Path(step["dirname"]).parent.name != "displace":  # which is for a Hessian by differences, and no step
            progress.add(scanner.base, restraints.blocked)

    with tempfile.TemporaryDirectory() as folder, _logging_left_alone(active="logIni" not in options):
        # In internal coordinates a step moves every atom, and a spring alone would double the number of steps.
        delocalised = options.get("coordsys", "tric").lower() in ("tric", "dlc", "hdlc")
        if frozen := restraints.frozen_coordinates(method.boundary.has_internal_coordinates and delocalised):
            own = Path(options["constraints"]).read_text() if options.get("constraints") else ""
            options["constraints"] = str(Path(folder, "constraints"))
            Path(options["constraints"]).write_text(frozen + own)
        try:
            if motions.shape[1] == start.size:  # nothing may move, which geomeTRIC divides by
                converged = _at_rest(scanner, record)
            else:
                converged = _minimise(scanner, record, Path(folder), maxiter=max_steps, **options)
            failure = None if converged else out_of_steps(max_steps)
        except _StateLost:
            failure = progress.electronic_failure(scanner.base)
        except geometric_solver.geometric.errors.Error as error:
            failure = f"geomeTRIC failed: {error!r}"
    return progress.finish(scanner.base, failure), scanner


def check_optimisation(method: Method, hold: Groups, anchor: Groups, fixed: Fixed = ()) -> Restraints:
    """Check what can be checked at once."""
    if find_spec("geometric") is None:
        raise ImportError("geometry optimisation needs geomeTRIC: install splitopt with the 'geometry' extra")
    method.check_gradient()
    if method.mol.natm < 2:
        raise ValueError("a single atom has no geometry to optimise")
    return Restraints.checked(method, hold, anchor, fixed)


def check_cell_relaxation(method: Method, pressure: float, hold: Groups, anchor: Groups, fixed: Fixed) -> Restraints:
    """Likewise for a relaxation of the cell."""
    if not len(method.boundary.lattice):
        raise ValueError("a molecule has no cell to relax")
    if abs(check_number("pressure", pressure)) > MOST_PRESSURE:
        raise ValueError(f"pressure is in GPa, and must be within ±{MOST_PRESSURE:g}, not {pressure:g}")
    if len(hold) or len(anchor):
        raise ValueError("hold and anchor need a cell that stays as it is; fixed atoms can follow one that relaxes")
    if find_spec("ase") is None:
        raise ImportError("the relaxation of a cell needs ASE: install splitopt with the 'ase' extra")
    method.check_gradient()
    return Restraints.checked(method, hold, anchor, fixed)


def _at_rest(scanner: GradientScanner, callback: Callable[..., None]) -> bool:
    scanner(scanner.mol)
    callback({"dirname": ""})
    return True


def _minimise(scanner: GradientScanner, callback: Callable[..., None], folder: Path, **options: Any) -> bool:
    """Run geomeTRIC, and say whether it converged."""
    from pyscf.geomopt.geometric_solver import GeomOptNotConvergedError, PySCFEngine, geometric

    mol = scanner.mol
    named = mol.copy(deep=False)  # geomeTRIC knows no ghosts, so it is told their elements
    named.atom_pure_symbol = lambda atom: elements.ELEMENTS[element(mol, atom)]
    engine = PySCFEngine(SimpleNamespace(mol=named))
    engine.scanner = scanner
    engine.callback = callback
    engine.mol = mol.copy()
    has_bonds = scanner.base.method().boundary.has_internal_coordinates
    options = _with_first_hessian(scanner.base, folder, options)
    if not has_bonds:  # listing the dihedrals of a solid would take hours
        engine.M.top_settings["radii"] = dict.fromkeys(engine.M.elem, 0.0)
        if not {"constraints", "coordsys", "hessian"} & options.keys():
            options |= {"coordsys": "cart", "hess_data": (STIFFNESS * np.eye(3 * mol.natm)).tolist()}
            options["frequency"] = False
    elif not (options.get("transition") or options.get("irc") or options.get("coordsys") == "cart"):
        # Internal coordinates that suit the start can become singular, as three angles do when their atom turns flat.
        # So geomeTRIC chooses them again after every step. A search for a saddle would lose its Hessian by that.
        options.setdefault("check", 1)
    try:
        geometric.optimize.run_optimizer(customengine=engine, input=str(folder / "geometry"), **options)
    except GeomOptNotConvergedError:
        return False
    return True


def _with_first_hessian(state: CDFT, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """PySCF's spellings of `hessian`: True computes the first one, and for a molecule "file:PATH" also saves it."""
    options = dict(options)
    wanted = options.pop("hessian", None)
    if not wanted:
        return options
    if not isinstance(wanted, str):
        wanted = f"file:{folder / 'hessian'}"
    elif ":" not in wanted or not state.method().boundary.has_internal_coordinates:
        return options | {"hessian": wanted}
    hessian = state.Hessian().kernel().swapaxes(1, 2)
    np.savetxt(wanted.partition(":")[2], hessian.reshape(3 * state.mol.natm, -1))
    return options | {"hessian": wanted}


class Anchored(GradientScanner):
    """Leaves the forbidden motions out of every geometry, and shows the optimiser a spring in their place.

    `motions` has an orthonormal column for each. geomeTRIC's own rotation constraint fails on linear groups.
    """

    def __init__(self, state: CDFT, motions: Array, start: Array) -> None:
        super().__init__(state.nuc_grad_method().set(verbose=0))
        self.base.chkfile = state.chkfile  # the checkpoint follows the optimisation
        if not same(start, state.mol.atom_coords()):
            self.base.reset(moved(self.mol, start))
        self._origin = start
        self.motions = motions

    def __call__(self, geometry: Any) -> tuple[float, Array]:
        drift = self._forbidden(geometry.atom_coords() - self._origin)
        energy, gradient = self.evaluate(geometry.atom_coords() - drift)
        spring = SPRING * float(np.vdot(drift, drift)) / 2
        return energy + spring, gradient - self._forbidden(gradient) + SPRING * drift

    def evaluate(self, coordinates: Array) -> tuple[float, Array]:
        return super().__call__(moved(self.mol, coordinates))

    def _forbidden(self, vectors: Array) -> Array:
        return np.asarray(self.motions @ (vectors.ravel() @ self.motions)).reshape(-1, 3)


class _StateLost(Exception):
    pass


@contextmanager
def _logging_left_alone(active: bool) -> Iterator[None]:
    """geomeTRIC configures logging afresh, which closes every handler in the process. Instead, silence its own logger.

    If the user gives it a `logIni`, that is not `active`, and only the root logger is put back afterwards.
    """
    root, own = logging.getLogger(), logging.getLogger("geometric.nifty")
    handlers, level, disabled, configure = root.handlers[:], root.level, own.disabled, logging.config.fileConfig
    if active:
        own.disabled, logging.config.fileConfig = True, lambda *_, **__: None
    try:
        yield
    finally:
        own.disabled, logging.config.fileConfig, root.handlers[:] = disabled, configure, handlers
        root.setLevel(level)
