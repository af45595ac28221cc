"""The part of a cell's surrogate that responds to the density: a semilocal functional on a coarse mesh, and U.

The refined one is PBE, or the LDA, with small spheres. The rough one is the LDA on a coarser mesh alone. It takes half
the time in a large cell, but its error depends on how an orbital is turned, so it cannot follow a soft mode.
"""

from functools import partial

import numpy as np
from pyscf import dft
from pyscf.pbc import tools
from scipy.fft import next_fast_len

from ....method import Kind, Method
from ....method.resolution import needed_cutoff
from ....method.terms import Functional
from ....support.arrays import Array
from ...functional import Semilocal, on_channels
from ...space import Space
from ..basis import EXACT, MeshBasis
from ..densities import Densities
from ..mesh import Mesh
from ..quadrature import COARSE
from .builders import Response
from .potential import Interaction, pointwise

ROUGH_LOSS = 3e-3  # of an AO's norm, that lies beyond the mesh's cutoff
REFINED_LOSS = 1e-3
BLOCK_LOSS = 1e-2  # the norm that an orthonormal function may lose in a block of points


def coarse_mesh(method: Method, fine: Mesh, refined: bool) -> Mesh:
    counts = tools.cutoff_to_mesh(fine.lattice, needed_cutoff(method.mol, REFINED_LOSS if refined else ROUGH_LOSS))
    shape = tuple(min(next_fast_len(int(count)), most) for count, most in zip(counts, fine.shape, strict=True))
    return Mesh(fine.lattice, shape)


def response(method: Method, space: Space, mesh: Mesh, refined: bool, budget: float) -> Response:
    largest = max(float(np.linalg.norm(sector.spatial, axis=0).max()) for sector in space.sectors)
    basis = MeshBasis(method, space, mesh, budget, tolerance=max(BLOCK_LOSS / largest, EXACT))
    if not refined:
        return Response(method, space, partial(_on_mesh_alone, basis, _stand_in(method, "LDA")))
    family = "LDA" if method.term(Functional).family in ("HF", "LDA") else "GGA"
    densities = Densities.of(method.mol, basis, COARSE, family)
    return Response(method, space, Interaction(method.mol, densities, _stand_in(method, family)))


def _stand_in(method: Method, family: str) -> Semilocal:
    """The LDA or PBE, with the method's own view of a spin that turns."""
    integrator = dft.numint.NumInt()
    if method.kind is Kind.SPINOR:
        collinear = method.term(Functional).scheme == "col" and method.semilocal
        integrator = dft.numint2c.NumInt2C().set(collinear="col" if collinear else "ncol")
    return Semilocal(integrator, {"LDA": "lda,pw", "GGA": "pbe"}[family], family)


def _on_mesh_alone(basis: MeshBasis, functional: Semilocal, dms: Array) -> tuple[float, list[Array]]:
    """The Hartree and the LDA's energy by the plain mesh, and for each sector the matrices of their potentials."""
    densities = basis.densities(dms)
    charged = on_channels(len(densities))[:, 0]
    electrons = charged @ densities[:, 0]
    hartree = basis.mesh.potential(electrons)
    energies, potentials = pointwise(functional, densities)
    potentials[:, 0] += np.outer(charged, hartree)
    weight = basis.mesh.weight
    return weight * float(energies.sum() + electrons @ hartree / 2), basis.matrices(weight * potentials)
