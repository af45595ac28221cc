"""Fractional occupations, against PySCF's own smearing, differences and invariances."""

import numpy as np
import pytest
from pyscf import dft, scf
from scipy.spatial.transform import Rotation

import chem
from chem import CDFT, Charge, Moment, Spin
from chem.method.molecules import moved

from systems import FCC, WATER, crystal, lithium_hydride, mean_field

LITHIUM = "Li 0 0 0; Li 0 0 2.9; Li 0.1 2.6 1.5"
BCC = np.ones((3, 3)) / 2 - np.eye(3)


def aluminium(kind="KRKS", kpoints=(3, 1, 1), **options):
    atoms = [("Al", (0.1, 0.05, 0)), ("Al", (0.1, 2.0, 2.1))]
    return crystal(atoms, 4.05 * FCC * [[2], [1], [1]], kind, kpoints, **{"cutoff": 30} | options).smearing(0.01)


def hydrogen(kind, kpoints=(1, 1, 3), cutoff=40):
    """A chain that is stretched enough to be magnetic."""
    atoms, lattice = "H 1 1 0.2; H 1.2 1 1.9", np.diag([3.0, 3.0, 3.6])
    return crystal(atoms, lattice, kind, kpoints, "lda,vwn", cutoff=cutoff).smearing(0.02)


def pyscfs_step(state):
    """Its free energy after one step of its own from our density."""
    mf, dm = state.mf.copy(), np.array(state.make_rdm1())
    core, overlap = mf.get_hcore(), mf.get_ovlp()
    potential = mf.get_veff(mf.mol, dm)
    occupations = mf.get_occ(mf.eig(core + potential, overlap)[0])
    mf.energy_tot(dm, core, potential)
    return mf.e_free, mf.entropy, np.array(occupations)


@pytest.mark.parametrize(
    "make",
    [
        lambda: mean_field(LITHIUM, spin=1, level=2).smearing(0.01),
        lambda: mean_field(LITHIUM, spin=1, level=2).smearing(0.02, "gaussian", fix_spin=True),
        lambda: mean_field(LITHIUM, spin=1, kind=dft.RKS, level=2, xc="pbe0").density_fit("weigend").smearing(0.01),
    ],
)
def test_a_cluster_has_pyscfs_free_energy(make):
    state, mf = CDFT(make()).run(), make().run(conv_tol=1e-11)
    assert (state.e_free, state.to_scf().e_free) == pytest.approx((mf.e_free, mf.e_free), abs=1e-8)
    assert (state.e_tot, state.entropy) == pytest.approx((mf.e_tot, mf.entropy), abs=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: aluminium(xc="lda,vwn"),
        lambda: crystal("Fe 0 0 0", 2.87 * BCC, "KUKS", [2, 1, 1], "lda,vwn", 250, basis="gth-szv-molopt-sr").smearing(
            0.02
        ),
        lambda: hydrogen("KGKS", cutoff=120),
    ],
)
def test_a_metal_has_pyscfs_free_energy(make):
    state = CDFT(make()).run()
    free_energy, _, occupations = pyscfs_step(state)
    assert state.e_free == pytest.approx(free_energy, abs=2e-5)
    assert state.mo_occ == pytest.approx(occupations, abs=2e-3)


def test_an_odd_number_of_electrons_is_not_rounded():
    states = [
        CDFT(crystal("Al 0 0 0", 4.05 * FCC, kind, [3, 1, 1], cutoff=30).smearing(0.03)).run()
        for kind in ("KRKS", "KUKS")
    ]
    assert states[0].mo_occ.sum() == pytest.approx(9, abs=1e-9)
    assert states[0].e_free == pytest.approx(states[1].e_free, abs=1e-8)


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS, dft.GKS])
def test_a_small_width_changes_nothing_across_a_gap(kind):
    mf = mean_field(WATER, kind=kind, level=1).set(disp="d3bj")
    plain, smeared = (CDFT(each, Charge([0], -0.1)).run() for each in (mf, scf.addons.smearing(mf, 1e-3)))
    assert smeared.e_free == pytest.approx(plain.e_tot, abs=1e-9)
    assert smeared.multipliers == pytest.approx(plain.multipliers, abs=1e-5)
    assert (plain.e_free, plain.entropy) == (plain.e_tot, 0)


def test_a_saddle_is_left():
    mf = mean_field("H 0 0 0; H 0 0 3", level=2)
    smeared = mf.smearing(0.002, fix_spin=True)
    assert CDFT(smeared).run().e_free == pytest.approx(CDFT(mf).kernel(), abs=1e-8)
    kept = CDFT(smeared, keep_state=True).run()
    assert not kept.stability().stable
    assert kept.descend().stability().stable


CASES = {
    "cluster": lambda t: (mean_field(LITHIUM, spin=1, level=4).smearing(0.01, "gauss"), [Spin([0], 0.2 + t)], "lowdin"),
    "aluminium": lambda t: (aluminium(), [chem.Electrons([0], 2.8 + t)], "hirshfeld"),
    "spinors": lambda t: (
        hydrogen("KGKS"),
        [Moment([0], (0.5 + t, 0.3, 0.1)), Moment([1], direction=(0, 1, 1))],
        "becke",
    ),
    "spinors at Γ": lambda t: (
        hydrogen("GKS", None),
        [Moment([0], (0.5 + t, 0.3, 0.1)), Moment([1], (0, 0.2, 0.4))],
        "lowdin",
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:.*egg-box")  # the meshes are coarse, for speed
def test_multipliers_and_forces_are_derivatives_of_the_free_energy(name):
    state = CDFT(*CASES[name](0.0)).run()
    assert state.fock_builds <= 20
    ahead, behind = chem.scan(state, [5e-4, -5e-4], constraints=lambda t: CASES[name](t)[1]).energies
    assert (ahead - behind) / 1e-3 == pytest.approx(-state.multipliers[0], abs=1e-6)

    direction, scanner = (
        np.random.default_rng(0).standard_normal((state.mol.natm, 3)),
        state.nuc_grad_method().as_scanner(),
    )
    direction /= np.linalg.norm(direction)
    ahead, behind = (scanner(moved(state.mol, state.mol.atom_coords() + h * direction))[0] for h in (1e-3, -1e-3))
    assert np.vdot(state.nuc_grad_method().kernel(), direction) == pytest.approx((ahead - behind) / 2e-3, abs=1e-5)


def test_a_crystals_spins_may_be_turned_together():
    def energy(vectors):
        return CDFT(hydrogen("KGKS"), [Moment([k], vector) for k, vector in enumerate(vectors)]).run().e_free

    turn, canted = Rotation.random(random_state=1), np.array([[0, 0, 0.6], [0.4, 0.1, -0.2]])
    assert energy(turn.apply(canted)) == pytest.approx(energy(canted), abs=1e-7)
    collinear = CDFT(hydrogen("KUKS"), [Spin([0], 0.6), Spin([1], -0.3)]).run()
    assert energy(turn.apply([[0, 0, 0.6], [0, 0, -0.3]])) == pytest.approx(collinear.e_free, abs=1e-7)


def test_spinors_in_an_insulator_need_no_smearing():
    def state(kind, constraints):
        return CDFT(hydrogen(kind).undo_smearing(), constraints).run()

    turned = state("KGKS", [Moment([0], (0, 0.6, 0)), Moment([1], (0, -0.6, 0))])
    assert turned.e_tot == pytest.approx(state("KUKS", Spin([0], 0.6)).e_tot, abs=1e-7)


def test_a_long_cell_does_not_slosh():
    atoms = [("Al", (0.02 * k, 1.43 * (k % 2), 2.025 * k)) for k in range(12)]
    mf = crystal(atoms, np.diag([2.86, 2.86, 24.3]), "KRKS", [2, 2, 1], "lda,vwn", cutoff=20).smearing(0.01)
    state = CDFT(mf, Charge([0, 1], 0.4)).run()
    assert state.fock_builds <= 12
    assert state.coarse_builds <= 60


def test_a_checkpoint_keeps_the_fractions(tmp_path):
    state = CDFT(hydrogen("KUKS"), Spin([0], 0.5), chkfile=tmp_path / "a.chk").run()
    assert chem.load_checkpoint(tmp_path / "a.chk").e_tot == pytest.approx(state.e_tot, abs=1e-10)
    assert CDFT(hydrogen("KUKS"), Spin([0], 0.5)).restart(tmp_path / "a.chk").fock_builds == 1
    with pytest.raises(chem.CheckpointError, match="other occupations"):
        CDFT(hydrogen("KUKS").undo_smearing(), Spin([0], 0.5)).restart(tmp_path / "a.chk")


def test_what_needs_a_determinant_is_refused_by_name():
    a, b = (CDFT(lithium_hydride().smearing(0.02), Charge([0], q), "lowdin").run() for q in (0.1, 0.3))
    for refused in (
        lambda: chem.coupling(a, b),
        lambda: chem.configuration_interaction([a, b]),
        lambda: chem.marcus(a, b),
        lambda: chem.exchange(a, b),
        lambda: a.choose(hole="2s"),
        lambda: CDFT(a.mf, solver="dassp").run(),
        a.spin_square,
        lambda: CDFT(lithium_hydride().smearing(0.02, mu0=0.0)).run(),
    ):
        with pytest.raises(ValueError, match="smearing"):
            refused()
