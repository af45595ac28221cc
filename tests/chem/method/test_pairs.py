"""Derivatives of two-centre integrals, against differences of PySCF's integrals."""

import numpy as np
import pytest
from pyscf import gto
from pyscf.pbc import gto as periodic_gto

from chem.method.pairs import pair_derivative

POSITIONS = np.array([[0.1, 0.2, 0.3], [9.0, 1.5, -1.1]])
LATTICE = np.array([[5.0, 0.3, 0], [0, 5.5, 0.4], [0.6, 0, 6.0]])
KPOINTS = np.array([[0, 0, 0], [0.25, 0.1, 0.5]])


@pytest.mark.filterwarnings("ignore:.*not found")
@pytest.mark.parametrize(
    ("name", "kpoints", "cart"),
    [("ovlp", None, True), ("kin", KPOINTS, False), ("r2_origi", KPOINTS, False), ("r4_origi", KPOINTS, False)],
)
def test_against_differences(name, kpoints, cart):
    def bases(change):
        strain = np.eye(3) + change[2:]
        options = {"atom": list(zip("CO", (POSITIONS + change[:2]) @ strain, strict=True)), "unit": "bohr"}
        options |= {"verbose": 0} if kpoints is None else {"verbose": 0, "a": LATTICE @ strain, "precision": 1e-12}
        left = [[0, [2.0, 1.0]], [1, [1.0, 1.0]], [2, [0.9, 1.0]]]
        build = gto.M if kpoints is None else periodic_gto.M
        return build(basis=left, **options), build(basis="gth-dzvp", cart=cart, **options)

    def value(change):
        left, right = bases(change)
        if kpoints is None:
            return np.vdot(loads, gto.intor_cross(f"int1e_{name}", left, right)).real
        return np.vdot(
            loads, periodic_gto.intor_cross(f"int1e_{name}", left, right, 1, kpts=left.get_abs_kpts(kpoints))
        ).real

    rng = np.random.default_rng(0)
    left, right = bases(np.zeros((5, 3)))
    loads = rng.normal(size=(1 if kpoints is None else 2, left.nao, right.nao, 2)) @ [1, 1j]
    found = pair_derivative(name, left, right, loads, kpoints)
    change = np.zeros((5, 3))
    change[: len(found)] = 1e-5 * rng.normal(size=found.shape)
    assert np.vdot(found, change[: len(found)]) == pytest.approx((value(change) - value(-change)) / 2, rel=1e-5)
