"""The check that a Fock matrix is the derivative of its energy, for a method that is not recognised."""

import numpy as np

import splitopt as so

from .problem import StateProblem

STEP = 1e-4  # the central difference then errs by about 1e-8 Eh
AGREEMENT = 1e-6  # Eh


def verify_fock_matrix(problem: StateProblem) -> None:
    """Compare the two along one random rotation of the starting orbitals."""
    system, manifold, rng = problem.system, problem.manifold, np.random.default_rng(0)
    if system.method.recognised or system.verified:
        return
    x = problem.alignment.nearest(manifold, problem.guess(), manifold.random_point(rng))
    if system.method.smearing:  # well inside the Fantope, since a functional is not smooth where a spin is empty
        chord = manifold.random_point(rng) - x
        rotation = chord / so.norm(chord)
        ahead, behind = (x + chord / 2 + step * rotation for step in (STEP, -STEP))
    else:
        rotation = manifold.project(x, manifold.random_point(rng))
        ahead, behind = (problem.alignment(manifold.retract(x, step * rotation)) for step in (STEP, -STEP))
    (above, slope_ahead), (below, slope_behind) = system.energy(ahead), system.energy(behind)
    predicted = so.inner(slope_ahead + slope_behind, ahead - behind) / 2
    if (error := abs(above - below - predicted) / (2 * STEP)) > AGREEMENT * max(1.0, so.norm(rotation)):
        raise ValueError(
            f"with {system.method.unrecognised_words}, the Fock matrix is not the derivative of the energy: their "
            f"slopes differ by {error:.1e} Eh. Every term must be in both"
        )
    system.verified = True
