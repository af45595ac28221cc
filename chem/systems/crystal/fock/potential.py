"""The Hartree and the semilocal energy of densities on a mesh. Their gradients come from their Fourier series."""

import numpy as np

from ....support.arrays import Array
from ....support.threads import parallel_map
from ...functional import Semilocal
from ..mesh import Mesh

CHUNK = 20_000  # points given to the functional at once


def interaction(mesh: Mesh, functional: Semilocal, densities: Array) -> tuple[float, Array]:
    """The energy, and its derivative by each density. Both have the shapes of `MeshBasis`."""
    coefficients, local = mesh.forward(densities[:, 0]), functional.family == "LDA"
    slopes = np.zeros((len(densities), 0, mesh.size)) if local else mesh.back(1j * mesh.waves * coefficients[:, None])
    variables = np.concatenate([densities[:, :1], slopes, densities[:, 1:]], axis=1)

    def evaluate(start: int) -> float:
        part = variables[..., start : start + CHUNK]
        energy, part[:] = functional(np.ascontiguousarray(part))
        return float(energy.sum())

    energy = sum(parallel_map(evaluate, range(0, mesh.size, CHUNK)))  # the variables now hold its derivatives
    total = coefficients.sum(axis=0)
    hartree = mesh.back(mesh.coulomb * total)
    potentials = np.concatenate([variables[:, :1] + hartree, variables[:, 1 + slopes.shape[1] :]], axis=1)
    if not local:
        potentials[:, 0] -= mesh.back((1j * mesh.waves * mesh.forward(variables[:, 1:4])).sum(axis=1))
    return mesh.weight * (energy + float(densities[:, 0].sum(axis=0) @ hartree) / 2), potentials
