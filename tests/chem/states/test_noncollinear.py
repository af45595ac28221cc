"""Local moments with spinors."""

import numpy as np
import pytest
from pyscf import dft, scf
from scipy.spatial.transform import Rotation

import chem
from chem import CDFT, Charge, Moment, Spin

from systems import mean_field, pair, ring


def spinors(atoms, xc="lda,vwn", **options):
    return mean_field(atoms, kind=dft.GKS, xc=xc, **{"level": 2, **options})


def tilted(angle, size=1.0):
    return size * np.array([np.sin(angle), 0, np.cos(angle)])


def spiral(count, size, turn):
    return [Moment([k], tilted(k * turn, size)) for k in range(count)]


@pytest.mark.parametrize("weights", ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"])
def test_a_collinear_target_gives_the_unrestricted_energy(weights):
    collinear = CDFT(
        mean_field(pair("H", 2.0), xc="lda,vwn", level=2), [Spin([0], 0.8), Charge([0], 0.05)], weights
    ).run()
    moments = [Moment([0], (0, 0, 0.8)), Charge([0], 0.05), Moment([1], (0, 0, -0.8))]
    assert CDFT(spinors(pair("H", 2.0)), moments, weights).run().e_tot == pytest.approx(collinear.e_tot, abs=1e-7)


def test_a_gga_through_mcfun():
    collinear = CDFT(mean_field(pair("H", 2.0), "sto-3g", level=0), Spin([0], 0.8), "lowdin").run()
    mf = spinors(pair("H", 2.0), "pbe", basis="sto-3g", level=0)
    mf._numint.spin_samples = 302
    state = CDFT(mf, [Moment([0], (0.8, 0, 0)), Moment([1], (-0.8, 0, 0))], "lowdin").run()
    assert state.e_tot == pytest.approx(collinear.e_tot, abs=2e-4)


@pytest.mark.parametrize("mf", [lambda atoms: spinors(atoms), lambda atoms: mean_field(atoms, kind=scf.GHF)])
def test_a_global_rotation_changes_nothing_and_multipliers_are_slopes(mf):
    def solve(vectors):
        return CDFT(mf(pair("H", 2.0)), [Moment([k], v) for k, v in enumerate(vectors)], constraint_tol=1e-10).run()

    vectors, turn = np.array([tilted(0, 0.85), tilted(2.0, 0.8)]), Rotation.random(random_state=1)
    state, turned = solve(vectors), solve(turn.apply(vectors))
    assert turned.e_tot == pytest.approx(state.e_tot, abs=1e-7)
    np.testing.assert_allclose(turned.fields, turn.apply(state.fields), atol=1e-5)
    np.testing.assert_allclose(state.torques.sum(axis=0), 0, atol=1e-6)
    step = 1e-3 * np.random.default_rng(0).standard_normal((2, 3))
    slope = (solve(vectors + step).e_tot - solve(vectors - step).e_tot) / 2
    assert slope == pytest.approx(-state.multipliers @ step.ravel(), rel=1e-3)


def test_a_direction_leaves_the_size_free():
    mf, along = spinors(pair("H", 2.2)), np.array([1.0, 2, 2]) / 3
    state = CDFT(mf, [Moment([0], direction=(0, 0, 5)), Moment([1], direction=-along)]).run()
    sizes = np.linalg.norm(state.moments, axis=1)
    np.testing.assert_allclose(state.moments / sizes[:, None], [[0, 0, 1], -along], atol=1e-7)
    assert sizes.min() > 0.7
    assert (state.fields * state.moments).sum(axis=1) == pytest.approx([0, 0], abs=1e-8)


def test_the_120_degree_state_of_h3():
    state = CDFT(spinors(ring("H", 3, 2.0), spin=1), spiral(3, 0.8, 2 * np.pi / 3)).run()
    np.testing.assert_allclose(state.torques, 0, atol=1e-5)
    assert state.populations.shape == state.multipliers.shape == (9,)


def test_a_ring_with_36_constraints():
    state = CDFT(spinors(ring("H", 12, 1.8), basis="sto-3g"), spiral(12, 0.7, 5 * np.pi / 6), "lowdin").run()
    assert state.fock_builds <= 40


def test_turning_a_moment_follows_the_heisenberg_model(tmp_path):
    atoms, angles = pair("H", 2.8), np.linspace(0, np.pi, 7)
    found = chem.scan(
        CDFT(spinors(atoms)),
        angles,
        constraints=lambda a: [Moment([0], direction=tilted(0)), Moment([1], direction=tilted(a))],
    )
    fit = chem.fit_heisenberg(found.states)
    collinear = [CDFT(mean_field(atoms, spin=s, xc="lda,vwn", level=2)).run() for s in (2, 0)]
    assert fit.residual < 0.05 * np.ptp(found.energies)
    assert fit.couplings[0, 1] == pytest.approx(chem.exchange(*collinear).value, rel=0.15)
    assert found.states[3].torques[1, 1] == pytest.approx(-np.gradient(found.energies, angles)[3], rel=0.1)
    assert len(found.plot(tmp_path / "scan.png").axes[1].lines) == 6


def test_a_moment_that_collapses_is_reported():
    mf = mean_field(pair("H", 0.74), kind=dft.GKS, xc="lda,vwn", level=1)
    state = chem.CDFT(mf, [chem.Moment([0], direction=(0, 0, 1)), chem.Moment([1], direction=(1, 0, 0))]).run()
    assert sum("has collapsed" in note for note in state.notes) == 2


def test_a_canted_iron_dimer():
    """Its d shells have many soft modes. Nothing acts on all spins together, so the torques cancel."""
    mf = spinors("Fe 0 0 0; Fe 1.43 1.43 1.43", "pbe", basis="lanl2dz", ecp="lanl2dz").set(collinear="ncol")
    state = CDFT(mf, spiral(2, 3.0, 2 * np.pi / 3), max_cycle=200).run()
    assert state.converged
    assert np.abs(state.torques.sum(axis=0)).max() < 1e-3 * np.abs(state.torques).max()
