"""PySCF-style objects for the nuclear derivatives of a `CDFT` object. They hold settings, and no numerics."""

from typing import Any, TypeAlias

import numpy as np
from pyscf import lib
from pyscf.grad.rhf import GradientsBase

from .method.molecules import moved
from .properties.gradients import nuclear_gradient, stress
from .support.arrays import Array, Mole
from .support.validation import check_positive

Handle: TypeAlias = Any  # a `CDFT` object, whose module imports this one

STEP = 5e-3  # bohr; a frequency then errs by under 1 /cm, from the anharmonicity and from the tolerance alike
HESSIAN_TOL = 2e-7


class Gradients(GradientsBase):
    """The nuclear gradient of a state at fixed targets, as `CDFT.nuc_grad_method` returns it.

    Parameters
    ----------
    base : CDFT
        The state. It is run if it is not solved yet.

    Attributes
    ----------
    grid_response : bool
        As in PySCF: whether the functional's part includes the motion of the grid. It starts as False.
    atmlst : list of int or None
        The atoms whose rows are wanted; None means all.
    de : ndarray or None
        The latest gradient.
    """

    def __init__(self, base: Handle) -> None:
        (base.solution.system.method if base.is_solved else base.method()).check_gradient()
        self.base, self.verbose, self.stdout = base, base.verbose, base.stdout
        self.grid_response, self.atmlst = False, None
        self.de: Array | None = None

    @property
    def mol(self) -> Mole:
        """The state's molecule or cell."""
        return self.base.mol

    def kernel(self) -> Array:
        """Compute the gradient, which is minus the forces.

        Returns
        -------
        ndarray
            dE/dR in Eh/bohr, with the shape (atom, 3). E is the state's `e_free`.

        Raises
        ------
        ValueError
            If the state has not converged.
        """
        self._solve()
        return self._differentiate()

    def get_stress(self) -> Array:
        """The stress of a periodic cell, at fixed targets.

        Returns
        -------
        numpy.ndarray
            (1/V) dE/dε in Eh/bohr³, with the shape (3, 3), as in PySCF. It is positive if the cell would shrink. With
            smearing, E is the free energy.

        Raises
        ------
        ValueError
            For a molecule.
        """
        self._solve()
        return stress(self.base.solution)

    def as_scanner(self) -> "GradientScanner":
        """An object to call with a geometry, like `CDFT.as_scanner`, for `e_free` and its gradient there."""
        return GradientScanner(self)

    def nuc_grad_method(self) -> "Gradients":
        """Itself, so that PySCF's optimisers take this object as they take their own gradients."""
        return self

    def _solve(self) -> None:
        if not self.base.is_solved:
            self.base.run()
        self.base.solution.require_converged()

    def _differentiate(self) -> Array:
        total = nuclear_gradient(self.base.solution, self.grid_response)
        self.de = total if self.atmlst is None else total[self.atmlst]
        return np.asarray(self.de)


class GradientScanner(Gradients, lib.GradScanner):
    """Call it like an `EnergyScanner` to get the (free) energy and its gradient. Check `converged` afterwards."""

    def __init__(self, gradients: Gradients) -> None:
        self.__dict__.update(gradients.__dict__, base=gradients.base.as_scanner())

    def __call__(self, geometry: Any) -> tuple[float, Array]:
        with self.base.visiting(geometry, True, self.grid_response):
            return self.base.e_free, self._differentiate()


class Hessian(lib.StreamObject):
    """The nuclear Hessian of a state, by central differences of its gradient, as `CDFT.Hessian` returns it.

    Parameters
    ----------
    base : CDFT
        The state. It is run if it is not solved yet.

    Attributes
    ----------
    step : float
        The displacement to either side, in bohr. It starts as 0.005.
    grid_response : bool
        As in `Gradients`.
    de : ndarray or None
        The latest Hessian.
    """

    def __init__(self, base: Handle) -> None:
        self._gradients, self.base, self.verbose, self.stdout = Gradients(base), base, base.verbose, base.stdout
        self.grid_response, self.step = False, STEP
        self.de: Array | None = None

    @property
    def mol(self) -> Mole:
        """The state's molecule or cell."""
        return self.base.mol

    def kernel(self, atmlst: Any = None) -> Array:
        """Compute the Hessian, from two gradients for each coordinate.

        Parameters
        ----------
        atmlst : list of int, optional
            The atoms to displace; by default all.

        Returns
        -------
        ndarray
            d²E/dR² in Eh/bohr², in PySCF's shape (atom, atom, 3, 3).

        Raises
        ------
        RuntimeError
            If the state is lost or does not converge at a displaced geometry.
        """
        check_positive("step", self.step)
        atoms = np.arange(self.mol.natm)[slice(None) if atmlst is None else list(atmlst)]
        (self.base if self.base.is_solved else self.base.run()).solution.require_converged()
        scanner, count = self._gradients.set(grid_response=self.grid_response, atmlst=atoms).as_scanner(), len(atoms)
        scanner.base.set(tol=min(self.base.tol, HESSIAN_TOL), verbose=0)

        def gradient(shift: Array) -> Array:
            _, found = scanner(moved(self.mol, self.mol.atom_coords() + shift))
            if not scanner.converged:
                raise RuntimeError(f"at a displaced geometry, {scanner.base.result.status.message}")
            return found

        shifts = self.step * np.eye(3 * self.mol.natm).reshape(-1, 3, self.mol.natm, 3)[atoms].reshape(3 * count, -1, 3)
        rows = np.array([(gradient(shift) - gradient(-shift)).ravel() for shift in shifts]) / (2 * self.step)
        self.de = ((rows + rows.T) / 2).reshape(count, 3, count, 3).swapaxes(1, 2)
        return np.asarray(self.de)
