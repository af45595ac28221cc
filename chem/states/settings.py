"""What is asked of a run."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import splitopt as so

from ..method import Kind, Method
from ..method.molecules import basis_sets, lattice
from ..method.plain import plain_molecule
from ..populations.constraints import Z_AXIS, Constraint, Moment, Population
from ..populations.weights import Weights, get_weights
from ..support.arrays import Mole
from ..support.threads import serial_blas
from ..support.validation import check_positive
from ..systems import System, open_system
from .moments import Moments, are_tilted, obstacle
from .problem import StateProblem, without_reference

AUTO_CYCLES = 600  # the default limit for "auto"; other solvers keep their own


@dataclass(frozen=True)
class Settings:
    """The constraints, and how to solve for them. `CDFT` describes each entry; here the solver is always an object."""

    constraints: tuple[Constraint, ...]
    weights: str | Weights
    solver: so.Solver
    tol: float
    constraint_tol: float
    max_cycle: int | None
    keep_state: bool
    fast: bool
    max_memory: float
    initial_moments: Moments | None = None

    def __post_init__(self) -> None:
        get_weights(self.weights)
        for name in ("tol", "constraint_tol", "max_memory"):
            check_positive(name, getattr(self, name))

    def rows(self, mol: Mole, kind: Kind) -> list[Population]:
        """The rows of all constraints, or an error for one that these orbitals or these weights cannot express."""
        if reason := obstacle(self.initial_moments, kind):
            raise ValueError(reason)
        rows = []
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise TypeError(f"constraints must be objects such as Charge or Spin, not {constraint!r}")
            if isinstance(constraint, Moment) and kind is not Kind.SPINOR:
                raise ValueError(f"Moment needs spinors: use GKS or GHF, not {kind.value} orbitals")
            rows += constraint.populations(mol)
        for row in rows:
            get_weights(self.weights).check(row.region)
            if row.axis and kind is Kind.RESTRICTED:
                raise ValueError("a spin constraint needs an unrestricted object, but this one is restricted")
        return rows

    def system(self, method: Method) -> System:
        method.check_ready()
        tilted = any(row.axis not in (None, Z_AXIS) for row in self.rows(method.mol, method.kind))
        tilted |= are_tilted(self.initial_moments)
        return open_system(method.noncollinear() if tilted else method, self.max_memory, self.fast)

    def problem(self, system: System, *, reference: bool = True) -> StateProblem:
        """Without `reference`, targets that count from the ground state are left open, so that no SCF is run."""
        rows = self.rows(system.mol, system.method.kind)
        if not self.solver.takes(system.space.manifold):
            kind = "smearing" if system.method.smearing else "ROKS or ROHF"
            raise ValueError(f'the solver {type(self.solver).__name__} does not work with {kind}; use "auto"')
        with serial_blas():
            rows = rows if reference else without_reference(rows)
            return StateProblem(system, get_weights(self.weights), rows, self.constraint_tol, self.initial_moments)

    def limits(self, system: System) -> dict[str, Any]:
        """The arguments of `splitopt.solve` that end a run. `tol` is for the root mean square over the k-points."""
        max_iter = AUTO_CYCLES if self.max_cycle is None and isinstance(self.solver, so.Auto) else self.max_cycle
        return {"tol": self.tol / system.space.points**0.5, "constraint_tol": self.constraint_tol, "max_iter": max_iter}


def solver_of(given: str | so.Solver) -> so.Solver:
    """One name always gives the same object, so that equal settings compare equal."""
    return _named_solver(given) if isinstance(given, str) else so.get_solver(given)


_named_solver = cache(so.get_solver)


def describe(constraints: Any, weights: Any, mol: Mole, initial_moments: Moments | None) -> str:
    """Text that is equal for two runs if one's results answer the other's question."""
    mol = plain_molecule(mol)
    electrons, places = (mol.nelectron, mol.spin), (mol.atom_coords().tolist(), lattice(mol).tolist())
    question = tuple(constraints), weights, initial_moments
    return repr((question, mol.elements, basis_sets(mol), mol.cart, electrons, places))
