"""A GGA that is collinear along the local moment."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import dft
from scipy.spatial.transform import Rotation

import chem
from chem import CDFT, Moment
from chem.cli.text import check_text
from chem.job import JobError, parse_job
from chem.method.local_axis import AlongMoment
from chem.systems.functional import Semilocal

from systems import crystal, mean_field, pair, slope

FUNCTIONALS = [AlongMoment(dft.numint.NumInt(), xc) for xc in ("pbe", "blyp")]


def densities(count=200):
    """Half of them lie near a node."""
    rng = np.random.default_rng(0)
    rho = 0.3 * rng.standard_normal((4, 4, count))
    rho[0, 0] = 1.0
    rho[1:, 0] *= rng.uniform(0.01, 0.7, count)
    return rho * 10 ** rng.uniform(-3, 1, count)


@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_the_potential_is_the_derivative_of_the_energy(functional):
    rho = densities()
    potential = functional(rho)[1]
    for index in np.ndindex(4, 4):
        step = np.zeros_like(rho)
        step[index] = 1e-6 * rho[0, 0]
        difference = (functional(rho + step)[0] - functional(rho - step)[0]) / (2 * step[index])
        np.testing.assert_allclose(potential[index], difference, atol=1e-7)


@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_collinear_spins_along_any_axis_get_the_collinear_energy_and_potential(functional):
    n, s = densities()[:2]
    s[0, :20] *= np.logspace(-20, -1, 20)
    s[0, 20] = 0.0
    s[:, 21:40] *= np.logspace(-20, -2, 19)
    axis = np.reshape([2, -1, 2], (3, 1, 1)) / 3
    energy, potential = functional(np.concatenate([[n], axis * s]))
    per_electron, (up, down) = dft.numint.NumInt().eval_xc_eff(functional.xc, np.array([n + s, n - s]) / 2)[:2]
    np.testing.assert_allclose(energy, n[0] * per_electron, rtol=1e-12)
    np.testing.assert_allclose(potential, np.concatenate([[up + down], axis * (up - down)]) / 2, atol=1e-6)


def test_turning_all_spins_or_space_changes_nothing():
    rho, turned = densities(), densities()
    spins, space = Rotation.random(2, random_state=1).as_matrix()
    turned[1:] = np.einsum("kl,lvg->kvg", spins, turned[1:])
    turned[:, 1:] = np.einsum("xy,cyg->cxg", space, turned[:, 1:])
    np.testing.assert_allclose(FUNCTIONALS[0](turned)[0], FUNCTIONALS[0](rho)[0], rtol=1e-12)


def test_the_energy_at_a_node_is_the_same_from_every_side():
    rho = np.repeat(densities(1), 50, axis=-1)
    rho[1:, 0] *= 1e-6 * np.random.default_rng(1).standard_normal((3, 50))
    energy, potential = FUNCTIONALS[0](rho)
    assert np.ptp(energy) < 1e-8 * abs(energy[0])
    assert np.ptp(potential, axis=-1).max() < 1e-2 * np.abs(potential).max()


@pytest.mark.parametrize("scheme", ["two spins", "col", "ncol", "mcol"])
def test_where_the_spins_gradients_cancel_a_gga_has_its_limit(scheme):
    def evaluate(share):
        n, s = densities(20)[:2]
        n[1:] *= share
        if scheme == "two spins":
            return Semilocal(dft.numint.NumInt(), "pbe", "GGA")(np.array([n + s, n - s]) / 2)
        integrator = dft.numint2c.NumInt2C().set(collinear=scheme, spin_samples=14)
        return Semilocal(integrator, "pbe", "GGA")(np.array([n, 0 * s, 0 * s, s]))

    for share in (0.0, 1e-12, 1e-8):
        for found, limit in zip(evaluate(share), evaluate(1e-4), strict=True):
            np.testing.assert_allclose(found, limit, rtol=1e-3, atol=1e-4)


def spinors(atoms, xc="pbe", **options):
    return mean_field(atoms, kind=dft.GKS, xc=xc, level=2, **options).set(collinear="ncol")


def canted(angle, size=0.6):
    return [Moment([0], (0, 0, size)), Moment([1], size * np.array([np.sin(angle), 0, np.cos(angle)]))]


@pytest.mark.parametrize("xc", ["pbe", "pbe0"])
def test_a_canted_start_relaxes_to_the_unrestricted_antiferromagnet(xc):
    """With the axis of the moment alone, even at its nodes, it does not converge."""
    state = CDFT(spinors(pair("H", 2.0), xc), initial_moments=[(0, 0, 1), (0.6, 0, -0.8)]).run()
    collinear = mean_field(pair("H", 2.0), xc=xc, level=2)
    assert state.e_tot == pytest.approx(collinear.kernel(np.array([np.diag([1, 0, 0, 0.0]), np.diag([0, 0, 1.0, 0])])))
    assert state.coarse_builds <= 30


def test_a_scan_turns_the_spins_of_a_fully_polarised_state():
    """There PBE's potential for the other spin diverges, and a step that mixes it in loses the moments."""

    def turned(angle):
        return [Moment([0], direction=(0, 0, 1)), Moment([1], direction=(0, np.sin(angle), np.cos(angle)))]

    mf = spinors(pair("H", 2.8))
    last = chem.scan(CDFT(mf), [0, 0.8], constraints=turned).states[-1]
    assert last.e_tot == pytest.approx(CDFT(mf, turned(0.8)).kernel(), abs=1e-8)
    assert last.fock_builds <= 7  # 3 to 5, as rounding has it
    assert last.coarse_builds <= 70


def test_pyscfs_own_build_has_it_too_and_the_object_is_left_alone():
    mf = spinors(pair("H", 2.0), basis="sto-3g")
    state = CDFT(mf, canted(2.5)).run()
    assert CDFT(mf, canted(2.5), fast=False).kernel() == pytest.approx(state.e_tot, abs=1e-8)
    assert state.to_scf().energy_tot(state.make_rdm1()) == pytest.approx(state.e_tot, abs=1e-8)
    assert type(mf._numint) is dft.numint2c.NumInt2C


def test_forces_in_a_crystal():
    def solve(length):
        mf = crystal(pair("H", length), np.diag([3, 3, 3.4]), "KGKS", [1, 1, 2], cutoff=30).set(collinear="ncol")
        return CDFT(mf, canted(2.5), "lowdin", constraint_tol=1e-10).run()

    assert solve(1.5).nuc_grad_method().kernel()[1, 2] == pytest.approx(slope(lambda z: solve(z).e_tot, 1.5), abs=2e-6)


def test_its_states_are_not_compared_with_multicollinear_ones():
    objects = [
        spinors(pair("H", 2.0), basis="sto-3g").set(collinear=name, spin_samples=14) for name in ("ncol", "mcol")
    ]
    states = [CDFT(mf, canted(angle), "lowdin").run() for mf, angle in zip(objects, (1, 2), strict=True)]
    with pytest.raises(ValueError, match="different functionals"):
        chem.fit_heisenberg(states)


def job(lines, xc="pbe"):
    return parse_job(f"geometry = 'H 0 0 0; H 0 0 2'\nbasis = 'sto-3g'\nxc = '{xc}'\n{lines}", Path("job.toml"))


def test_a_job_chooses_it_and_its_check_points_to_it():
    assert job("noncollinear = 'local'").unsolved()[0].mf.collinear == "ncol"
    moment = "constraint = [{ atoms = 0, moment = [0.5, 0, 0] }]\n"
    for lines, xc, advised in (("", "pbe", True), ("", "svwn", False), ("noncollinear = 'mcol'", "pbe", False)):
        assert ('noncollinear = "local"' in "".join(check_text(job(moment + lines, xc)))) == advised


@pytest.mark.parametrize(
    ("lines", "xc", "words"),
    [
        ("noncollinear = 'local'", "r2scan", "a meta-GGA cannot"),
        ("noncollinear = 'local'", "hf", "needs a functional"),
        ("noncollinear = true", "pbe", '"local" or "multicollinear"'),
        ("noncollinear = 'local'\norbitals = 'unrestricted'", "pbe", "goes with orbitals"),
    ],
)
def test_what_it_cannot_serve_is_refused(lines, xc, words):
    with pytest.raises((JobError, ValueError), match=words):
        job(lines, xc).unsolved()[0].system()


@pytest.mark.parametrize("xc", ["pbe", "lda,vwn"])
def test_a_spin_density_that_interpolation_makes_negative_counts_as_none(xc):
    """The mesh is coarse, and the minority's orbital has a node."""
    cells = (crystal(pair("H", 0.8), 3.0, kind, xc=xc, cutoff=25) for kind in ("UKS", "GKS"))
    collinear, spinors = (CDFT(mf, [chem.Electrons([0], 1), chem.Spin([0], 0.9)], "lowdin") for mf in cells)
    spinors.mf.collinear = "ncol"
    assert spinors.kernel() == pytest.approx(collinear.kernel(), abs=1e-8)
    assert spinors.fock_builds < 8
