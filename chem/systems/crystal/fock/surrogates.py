"""The surrogate of a cell's energy. Its response is that of PBE or the LDA on a coarse mesh, and of U."""

from typing import Any

import numpy as np
from pyscf import dft
from pyscf.pbc import tools
from scipy.fft import next_fast_len

from ....method import Kind, Method
from ....method.resolution import needed_cutoff
from ....method.terms import Functional
from ...base import Surrogate
from ...expansion import Energy, Expansion
from ...functional import Semilocal
from ...space import Space
from ..basis import EXACT, MeshBasis
from ..densities import Densities
from ..mesh import Mesh
from ..quadrature import COARSE
from .builders import Response
from .potential import Interaction

MESH_LOSS = 1e-3  # of an AO's norm, that lies beyond the mesh's cutoff
BLOCK_LOSS = 1e-2  # the norm that an orthonormal function may lose in a block of points


class CrystalSurrogate(Surrogate):
    """The full energy at one density, and the response from there."""

    is_local = False

    def __init__(self, method: Method, exact: Energy, response: Energy) -> None:
        self._exact = exact
        self._expansion = Expansion(exact, response)
        self.shows_saddles = method.has_standard_potential and not method.exact_exchange

    def __call__(self, y: Any) -> tuple[float, Any]:
        return self._expansion(y)

    def smooth_error(self, y: Any) -> Any:
        return self._exact(y)[1] - self(y)[1]


def coarse_mesh(method: Method, fine: Mesh) -> Mesh:
    counts = tools.cutoff_to_mesh(fine.lattice, needed_cutoff(method.mol, MESH_LOSS))
    shape = tuple(min(next_fast_len(int(count)), most) for count, most in zip(counts, fine.shape, strict=True))
    return Mesh(fine.lattice, shape)


def response(method: Method, space: Space, mesh: Mesh, budget: float) -> Response:
    largest = max(float(np.linalg.norm(sector.spatial, axis=0).max()) for sector in space.sectors)
    basis = MeshBasis(method, space, mesh, budget, tolerance=max(BLOCK_LOSS / largest, EXACT))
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
