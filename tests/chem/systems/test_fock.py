"""The fast and the coarse Fock build."""

import numpy as np
import pytest
from pyscf import dft, scf

import chem
import splitopt as so
from benchmarks import molecules
from chem import CDFT
from chem.method import Method
from chem.systems.molecule.fock import FockBuilder, Storage

from systems import WATER, mean_field


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
@pytest.mark.parametrize("xc", ["lda,vwn", "pbe", "tpss", "b3lyp", "camb3lyp"])
def test_the_fast_fock_build_equals_pyscfs(kind, xc):
    atoms = WATER + molecules.moved(WATER, np.array([0, 0, 7.0]))
    mf = mean_field(atoms, "6-31g*", kind=kind, xc=xc, level=1, spin=2 * (kind is dft.UKS))
    mf = mf.density_fit() if "b3lyp" in xc else mf
    space = CDFT(mf).problem().system.space
    y = so.Gram()(space.manifold.random_point(np.random.default_rng(0)))
    guess = space.from_density(mf.get_init_guess())
    indefinite = [] if xc == "tpss" else [space.density(1.02 * guess - 0.02 * y)]  # a meta-GGA is singular there
    for dm, budget in zip(
        [space.density(y), np.array(space.density(guess)), *indefinite], (np.inf, 0, 5), strict=False
    ):
        energy, fock = FockBuilder(Method(mf), 4000, Storage(budget))(dm)
        assert energy == pytest.approx(mf.energy_tot(np.array(dm)), abs=1e-10)
        np.testing.assert_allclose(fock, mf.get_fock(dm=np.array(dm)), atol=1e-10, rtol=1e-10)


def test_the_cache_stays_within_its_budget():
    builder = FockBuilder(Method(mf := mean_field(WATER)), 4000, Storage(10.0))
    builder(mf.get_init_guess())
    kept = [block.cached.nbytes for block in builder.grid.blocks if block.cached is not None]
    assert 0 < sum(kept) <= 10e6
    assert len(kept) < len(builder.grid.blocks)


def test_the_coarse_model_fits_elements_that_the_usual_auxiliary_set_lacks(monkeypatch, capsys):
    monkeypatch.setattr("chem.systems.molecule.fock.coarse.FITTING_FROM", 0)
    mf = mean_field([("Li", (0, 0, 0)), ("H", (0, 0, 1.6))], "cc-pvdz", kind=scf.RHF)
    state = chem.CDFT(mf).run()
    assert state.e_tot == pytest.approx(mf.kernel(), abs=1e-8)
    assert state.coarse_builds > state.fock_builds
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("xc", ["lda,vwn", "0.2*hf + 0.8*lda,vwn"])
def test_the_fitted_fock_matrix_of_spinors_equals_pyscfs(xc):
    mf = mean_field(WATER, kind=dft.GKS, xc=xc, level=0).set(collinear="ncol").density_fit()
    space = CDFT(mf).problem().system.space
    dm = space.density(so.Gram()(space.manifold.random_point(np.random.default_rng(0))))
    fock = FockBuilder(Method(mf), 4000, Storage())(dm)[1]
    np.testing.assert_allclose(fock, fock.conj().T, atol=1e-10)
    np.testing.assert_allclose(fock, mf.get_fock(dm=dm), atol=1e-9)
