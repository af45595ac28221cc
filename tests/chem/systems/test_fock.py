"""The fast and the coarse Fock build."""

import numpy as np
import pytest
from pyscf import dft, gto, scf

import chem
import splitopt as so
from benchmarks import molecules
from benchmarks.sweep import generate
from chem import CDFT
from chem.method import Method
from chem.systems.molecule.fock import FockBuilder, Storage
from chem.systems.molecule.fock.pairs import EXACT_OVERLAP, Pairs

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


@pytest.mark.parametrize(
    ("xc", "scheme"), [("lda,vwn", "ncol"), ("0.2*hf + 0.8*lda,vwn", "ncol"), ("pbe", "col"), ("pbe", "mcol")]
)
def test_the_fock_matrix_of_spinors_equals_pyscfs(xc, scheme):
    mf = mean_field(WATER, kind=dft.GKS, xc=xc, level=0).set(collinear=scheme, spin_samples=14).density_fit()
    space = CDFT(mf).problem().system.space
    dm = space.density(so.Gram()(space.manifold.random_point(np.random.default_rng(0))))
    builder = FockBuilder(Method(mf), 4000, Storage(np.inf))
    energy, fock = builder(dm)
    assert builder.megabytes > 0  # it is on the fast grid
    assert energy == pytest.approx(mf.energy_tot(dm), abs=1e-9)
    np.testing.assert_allclose(fock, mf.get_fock(dm=dm), atol=1e-9)


def near_the_guess(problem, distance):
    rng, manifold = np.random.default_rng(0), problem.manifold
    x = problem.alignment.nearest(manifold, problem.guess(), manifold.random_point(rng))
    direction = manifold.project(x, manifold.random_point(rng))
    return so.Gram()(manifold.retract(x, distance * direction / so.norm(direction)))


@pytest.mark.parametrize("xc", ["pbe", "lc_wpbe"])
def test_integrals_in_a_file_give_the_same_state(xc):
    mf = mean_field(WATER + molecules.moved(WATER, np.array([0, 0, 7.0])), xc=xc, level=2).density_fit()
    roomy, tight = CDFT(mf, chem.Charge([0], -0.5)), CDFT(mf, chem.Charge([0], -0.5)).set(max_memory=1)
    exact, coarse = tight.system()._builders
    assert exact.storage.on_disk
    assert coarse.repulsion is not exact.repulsion
    assert tight.kernel() == pytest.approx(roomy.kernel(), abs=1e-9)
    np.testing.assert_allclose(tight.nuc_grad_method().kernel(), roomy.nuc_grad_method().kernel(), atol=1e-6)


def test_the_pairs_of_a_chain_grow_as_its_length():
    chains = [gto.M(atom=[("He", (0, 0, 2.0 * k)) for k in range(n)], basis="6-31g") for n in (20, 40, 60)]
    first, second, third = (len(Pairs.overlapping(chain, EXACT_OVERLAP)) for chain in chains)
    assert third - second == second - first


def test_updated_direct_builds_equal_full_ones():
    mf = mean_field(WATER, "6-31g", xc="camb3lyp", level=0)
    problem, builder = CDFT(mf).problem(), FockBuilder(Method(mf), 0, Storage(on_disk=True))
    for distance in np.geomspace(0.1, 1e-9, 5):
        energy, fock = builder(dm := problem.system.space.density(near_the_guess(problem, distance)))
    assert {build.updates for build in builder.repulsion._last.values()} == {4}
    assert energy == pytest.approx(mf.energy_tot(np.array(dm)), abs=1e-10)
    np.testing.assert_allclose(fock, mf.get_fock(dm=np.array(dm)), atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "xc"), [(dft.RKS, "pbe0"), (dft.UKS, "wb97x"), (dft.UKS, "hse06"), (scf.UHF, None), (scf.GHF, None)]
)
def test_the_cheap_exchange_is_a_smooth_model_of_the_exact_one(kind, xc):
    mf = mean_field(WATER, "6-31g*", kind=kind, level=1, **({"xc": xc} if xc else {}))  # the model has the same grid
    problem = CDFT(mf).problem()
    system, (start, close, closer, far) = problem.system, (near_the_guess(problem, d) for d in (0, 2e-5, 1e-5, 0.05))
    surrogate = system.surrogate()
    (value, slope), exact = surrogate(start), system.energy(start)
    assert value == pytest.approx(exact[0], abs=1e-6)
    assert so.norm(slope - exact[1]) < 1e-4
    rise = surrogate(close)[0] - value
    assert rise == pytest.approx(so.inner(surrogate(closer)[1], close - start), abs=1e-10)
    error = system.energy(far)[1] - surrogate(far)[1]
    assert so.norm(error) > 5e-4
    assert so.norm(error - surrogate.smooth_error(far)) < 1e-4
    assert so.norm(system.energy(far)[1] - system.surrogate()(far)[1]) < 1e-4
    assert surrogate(start)[0] == pytest.approx(value, abs=1e-10)  # the new one has not changed the old


@pytest.mark.parametrize(("kind", "xc"), [(dft.UKS, "pbe0"), (dft.UKS, "wb97x"), (scf.UHF, None)])
def test_exact_exchange_takes_few_exact_builds(kind, xc):
    mf = mean_field(molecules.water_dimer(4.0), "6-31g*", kind=kind, charge=1, spin=1, **({"xc": xc} if xc else {}))
    state = CDFT(mf, chem.Charge([0, 1, 2], 0.95)).run()
    assert state.converged
    assert state.fock_builds <= 6


def test_no_run_changes_the_surrogate_of_an_earlier_solution():
    problem = CDFT(*generate(673)).problem()
    surrogate, y = problem.approximation(), near_the_guess(problem, 0.05)
    before, _ = surrogate(y)
    assert surrogate.refined()(y)[0] != pytest.approx(before, abs=1e-5)
    so.solve(problem, max_iter=5, warn=False)
    assert surrogate(y)[0] == pytest.approx(before, abs=1e-10)
    assert surrogate.refined().refined() is None


@pytest.mark.parametrize("fitted", [False, True])
def test_neither_the_memory_in_use_nor_the_clock_changes_a_step(monkeypatch, fitted):
    def values():
        mf = mean_field(WATER, kind=dft.RKS, xc="pbe0", level=2)
        state = CDFT(mf.density_fit() if fitted else mf, chem.Charge([0], -0.5)).run()
        return [record.value for record in state.result.history]

    roomy = values()
    monkeypatch.setattr("pyscf.lib.current_memory", lambda: (3900.0, 3900.0))
    monkeypatch.setattr("chem.systems.grid.Account.pays", False)
    assert values() == pytest.approx(roomy, abs=1e-11)


def test_a_close_rival_is_judged_on_a_surrogate_of_its_own():
    mf = mean_field("Na 0 0 0; Cl 0 0 5", "6-31g*", kind=dft.UKS, xc="pbe0", level=2)
    state = CDFT(mf, [chem.Charge([0], 0.02), chem.Spin([0], 0.98)]).run()
    assert any("nearly degenerate" in note for note in state.notes)


def test_a_hole_that_turns_freely_converges_on_the_cheap_exchange():
    state = CDFT(*generate(673)).run()  # triplet LiF with PBE0
    assert state.converged
    assert state.fock_builds <= 30
