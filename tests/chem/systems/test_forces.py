"""Our own gradient of the fitted and semilocal parts, against PySCF's."""

import numpy as np
import pytest
from pyscf import dft, gto, scf

from chem.method import Method
from chem.systems.molecule.fock import forces
from chem.systems.molecule.system import MolecularSystem

WATER = "O 0 0.1 0.1; H 0.1 0.8 -0.5; H 0 -0.7 -0.4"
CASES = [
    ("lda,vwn", {}),
    ("pbe", {"cart": True}),
    ("b3lyp", {"charge": 1, "spin": 1}),
    ("tpssh", {"charge": 1, "spin": 1}),
    ("r2scan", {}),
    ("hf", {}),
    (None, {"charge": 1, "spin": 1}),
    ("wb97x", {}),
    ("hse06", {"charge": 1, "spin": 1}),
    ("lc_wpbe", {}),
    ("pbe0", {"atom": "H 0 0 0; H 0.3 0 1; ghost-He 1 0 0", "charge": 1, "spin": 1}),
    ("pbe0", {"atom": "I 0 0 0; H 0.2 0 1.7", "ecp": {"I": "def2-svp"}}),
]


@pytest.mark.parametrize(("xc", "molecule"), CASES)
def test_the_gradient_is_pyscfs(xc, molecule):
    mol = gto.M(**{"atom": WATER, "basis": "def2-svp", "verbose": 0} | molecule)
    mf = (scf.UHF(mol) if xc is None else dft.KS(mol, xc=xc) if not mol.spin else dft.UKS(mol, xc=xc)).density_fit()
    if xc:
        mf.grids.level, mf.small_rho_cutoff = 1, 0
    method = Method(mf)
    mf.run(max_cycle=2)
    assert forces.covers(method)
    ours = MolecularSystem(method, 2000).nuclear_gradient(mf.mo_energy, mf.mo_coeff, mf.mo_occ, False)
    assert np.abs(ours - mf.nuc_grad_method().kernel()).max() < 1e-7


def test_other_methods_are_left_to_pyscf():
    mol = gto.M(atom=WATER, verbose=0)
    others = dft.RKS(mol, xc="pbe"), dft.RKS(mol, xc="wb97x-v").density_fit(), scf.RHF(mol).density_fit(only_dfj=True)
    assert not any(forces.covers(Method(mf)) for mf in others)
