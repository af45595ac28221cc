"""Periodic cells, against PySCF's own energies, supercells, differences and molecules."""

import warnings

import ase.io
import numpy as np
import pytest
from pyscf import dft
from pyscf.data import nist
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc.tools import super_cell

import chem
import splitopt as so
from chem import CDFT, Charge, Spin
from chem.method.molecules import moved
from chem.method.primitives import Primitives
from chem.method.resolution import sensible_cutoff
from chem.method.strain import strained
from chem.support.boundary import Boundary
from chem.systems.crystal import basis, bloch
from chem.systems.crystal.kpoints import own_kpoints
from chem.systems.crystal.mesh import Mesh
from chem.systems.crystal.series import Series

from systems import FCC, WATER, crystal, diamond, mean_field, pair

pytestmark = pytest.mark.filterwarnings("ignore:.*egg-box")  # the meshes are coarse, for speed

CHAIN = "H 1 1 0.3; H 1.1 1 1.2; H 1 1.2 2.4; H 1 1 3.4"
BOX = np.array([[3.0, 0, 0], [0.4, 3.0, 0], [0, 0.3, 4.4]])


def with_u(kind, kpoints):
    return diamond(kind, kpoints).set(U_idx=["0 C 2p"], U_val=[4.0], minao_ref="gth-szv")


@pytest.mark.parametrize(
    ("make", "scatter"),
    [
        (lambda cutoff: diamond("KUKS", [2, 1, 1], cutoff=cutoff, xc="r2scan", charge=2, spin=2), 1e-5),
        (lambda cutoff: diamond("RKS", cutoff=cutoff, xc="lda,vwn").set(kpt=[0.1, 0.2, 0.0], disp="d3bj:pbe"), 2e-6),
    ],
)
def test_the_energy_and_the_fock_matrix_are_pyscfs(make, scatter):
    """PySCF has only the mesh, so it needs a higher cutoff. Its meta-GGAs still vary by several 1e-6 there."""
    problem, mf = CDFT(make(90)).problem(), make(200)
    result, system = so.solve(problem, max_iter=2, warn=False), problem.system
    dm = np.array(system.space.density(result.y))
    potential = mf.get_veff(mf.mol, dm)
    core = mf.get_hcore()
    assert result.value == pytest.approx(mf.energy_tot(dm, core, potential), abs=scatter)
    assert so.norm(result.gradient - system.space.gradient(core + potential)) < 2e-3


@pytest.mark.parametrize(
    "make",
    [
        lambda: crystal(CHAIN, BOX, "RHF", cutoff=30),
        lambda: crystal(CHAIN, BOX, "KUHF", [1, 1, 2], cutoff=20),
        lambda: crystal(CHAIN, BOX, "UKS", xc="pbe0", cutoff=30),
        lambda: crystal(pair("H", 0.8), 3.0, "RHF", cutoff=30).density_fit(),
    ],
)
def test_exact_exchange_and_fitting_go_through_pyscfs_own_build(make):
    state = CDFT(mf := make()).run()
    assert state.e_tot == pytest.approx(mf.kernel(state.make_rdm1()), abs=1e-8)
    assert state.fock_builds <= 8 + state.stability().evaluations  # the surrogate has no exchange to make that check
    with pytest.raises(NotImplementedError, match="forces need a semilocal functional"):
        state.nuc_grad_method()


@pytest.mark.parametrize(
    ("weights", "counts"), [("hirshfeld", [3, 1, 1]), ("lowdin", [2, 1, 2]), ("mulliken", [1, 3, 1])]
)
def test_a_mesh_equals_its_supercell(weights, counts):
    mf, cells = diamond("KRKS", counts), np.prod(counts)
    large = super_cell(mf.mol, counts)
    large.mesh = mf.mol.mesh * counts
    state = CDFT(mf, Charge([0], 0.2), weights).run()
    repeated = CDFT(periodic_dft.RKS(large, xc="pbe"), [Charge([2 * k], 0.2) for k in range(cells)], weights).run()
    assert state.e_tot == pytest.approx(repeated.e_tot / cells, abs=1e-7)
    np.testing.assert_allclose(repeated.multipliers, state.multipliers[0], atol=1e-5)
    assert len(state.solution.system.space.sectors) == (2 if cells == 3 else 4)
    assert any("repeats in every cell" in note for note in state.notes)


def slope_error(state):
    direction = np.random.default_rng(0).standard_normal((state.mol.natm, 3))
    direction /= np.linalg.norm(direction)
    ahead, behind = (
        state.as_scanner()(moved(state.mol, state.mol.atom_coords() + s * direction)) for s in (1e-3, -1e-3)
    )
    return abs((ahead - behind) / 2e-3 - np.vdot(state.nuc_grad_method().kernel(), direction))


@pytest.mark.parametrize("kpoints", [None, [3, 2, 1]])
@pytest.mark.parametrize("weights", ["hirshfeld", chem.Hirshfeld(gaussians={"C": 0.4}), "becke", "lowdin", "mulliken"])
def test_forces_match_differences(weights, kpoints):
    assert slope_error(CDFT(diamond("KRKS" if kpoints else "RKS", kpoints), Charge([0], 0.2), weights).run()) < 1e-5


@pytest.mark.parametrize(
    ("make", "constraint"),
    [
        (lambda: crystal(CHAIN, BOX, "KUKS", [1, 1, 3], cutoff=80), Spin([0], 0.3)),
        (lambda: diamond(xc="r2scan").set(disp="d3bj"), Charge([0], 0.2)),
        (lambda: with_u("KRKSpU", [3, 1, 1]), Charge([0], 0.2)),
        (lambda: crystal("Si 0.1 0 0; Si 1.4 1.3 1.4", 5.43 * FCC, "KRKS", [1, 1, 1], cutoff=30), Charge([0], 0.2)),
    ],
)
def test_forces_in_other_settings(make, constraint):
    assert slope_error(CDFT(make(), constraint).run()) < 1e-5


@pytest.mark.parametrize("weights", ["hirshfeld", "becke", "lowdin"])
def test_a_lattice_vector_changes_nothing(weights):
    state = CDFT(diamond("KRKS", [3, 1, 1]), Charge([0], 0.2), weights).run()
    shifted = moved(
        state.mol, state.mol.atom_coords() + np.array([[2, -1, 0], [0, 0, 0]]) @ state.mol.lattice_vectors()
    )
    scanner = state.nuc_grad_method().as_scanner()
    energy, gradient = scanner(shifted)
    assert energy == pytest.approx(state.e_tot, abs=1e-8)
    np.testing.assert_allclose(gradient, state.nuc_grad_method().kernel(), atol=1e-6)
    assert scanner.base.overlap == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("kpoints", [None, [3, 1, 1]])
def test_pyscfs_own_build_sees_an_atom_far_outside_the_cell(kpoints):
    def energy(jump):
        atoms = [("H", np.array(jump) @ BOX), ("H", (0.2, 0.2, 0.75))]
        return CDFT(crystal(atoms, BOX, "KRHF" if kpoints else "RHF", kpoints, cutoff=15), Charge([0], 0.1)).kernel()

    assert energy([-2, 1, 7]) == pytest.approx(energy([0, 0, 0]), abs=1e-8)


def test_an_atom_on_a_mesh_point_converges():
    state = CDFT(
        diamond("KRKS", [2, 2, 2], [("C", (0, 0, 0)), ("C", (0.89175,) * 3)], cutoff=100), Charge([0], 0.2)
    ).run()
    assert state.fock_builds <= 12


def test_values_that_do_not_fit_are_made_again():
    roomy, tight = (CDFT(diamond("KRKS", [3, 1, 1]), Charge([0], 0.2)).set(max_memory=m) for m in (8000, 20))
    systems = tight.system(), roomy.system()
    for system in systems:
        system.energy(roomy.problem().guess())
    assert systems[0]._builds.densities.basis.megabytes == 0 < systems[1]._builds.densities.basis.megabytes
    assert tight.kernel() == pytest.approx(roomy.kernel(), abs=1e-10)


def test_a_dimer_in_a_box_approaches_the_molecule():
    def found(mf):
        a, b = (CDFT(mf, Charge([k], 0.9)).run() for k in (0, 1))
        return np.array([a.e_tot - CDFT(mf, Charge([0], 0.6)).kernel(), chem.coupling(a, b).value])

    settings = {"basis": "gth-dzvp", "pseudo": "gth-pade", "charge": 1, "spin": 1, "xc": "lda,vwn"}
    alone = found(mean_field(pair("H", 1.5), kind=dft.UKS, **settings))
    small, large = (
        np.abs(found(crystal(pair("H", 1.5), side, "UKS", cutoff=40, **settings)) / alone - 1) for side in (5, 8)
    )
    assert (large < small * 5 / 8).all()  # the images of a charge fade as 1/L
    assert (large < 0.05).all()


def test_a_metal_is_not_called_converged():
    with pytest.warns(so.ConvergenceWarning, match="smearing"):
        state = CDFT(
            crystal("Al 0 0 0; Al 1.432 1.432 2.025", np.diag([2.864, 2.864, 4.05]), "KRKS", [3, 3, 2], cutoff=20)
        ).run()
    assert not state.converged
    assert state.result.status is so.Status.NO_GAP


def test_nearest_images_in_a_skewed_lattice():
    rng = np.random.default_rng(0)
    boundary, vectors = (
        Boundary(np.array([[1, 0, 0], [5, 1, 0], [-3, 7, 1]]) @ (BOX + FCC)),
        9 * rng.normal(size=(50, 3)),
    )
    steps = np.array(list(np.ndindex(41, 41, 41))) - 20
    every = np.linalg.norm(vectors[:, None] + steps @ (BOX + FCC), axis=2)
    np.testing.assert_allclose(boundary.nearest(vectors)[0], every.min(axis=1))
    assert len(boundary.images(vectors, 7.0)[0]) == (every < 7.0).sum()


@pytest.mark.parametrize("place", [(0, 0, 1.6), (1.6, 1.6, 1.6)])
def test_becke_s_pressure_with_an_atom_midway_between_the_images_of_another(place):
    mf = crystal([("He", (0, 0, 0)), ("Be", place)], 3.2)
    state = CDFT(mf, chem.Electrons([0], multiplier=0.2), chem.Becke(normalise=False)).run()
    lattice = mf.cell.lattice_vectors()
    scanner = state.nuc_grad_method().as_scanner()
    low, high = (scanner(strained(mf.cell, lattice * (1 + step)))[0] for step in (-1e-4, 1e-4))
    assert mf.cell.vol * np.trace(state.nuc_grad_method().get_stress()) == pytest.approx((high - low) / 2e-4, abs=1e-4)


def test_becke_notes_a_small_cell():
    assert any("too small for Becke" in note for note in CDFT(diamond(), Charge([0], 0.2), "becke").run().notes)
    assert not chem.Becke().notes(CDFT(crystal(pair("H", 0.8), 4.0)).system())


def test_checkpoints_and_cubes_carry_the_cell(tmp_path):
    mf = crystal(CHAIN, BOX, "KUKS", [1, 1, 3], cutoff=40, spin=6)
    state = CDFT(mf, Spin([0], 0.6), chkfile=tmp_path / "a.chk").run()
    np.testing.assert_allclose(chem.load_checkpoint(state.chkfile).lattice * nist.BOHR, BOX)
    assert CDFT(mf, Spin([0], 0.6)).restart(state.chkfile).fock_builds == 1
    with pytest.raises(chem.CheckpointError, match="another cell"):
        CDFT(crystal(CHAIN, 1.1 * BOX, "KUKS", [1, 1, 3], spin=6), Spin([0], 0.6)).restart(state.chkfile)

    from ase.io.cube import read_cube_data

    chem.write_spin_cube(state, tmp_path / "spin.cube")
    chem.write_weight_cube(state, tmp_path / "weight.cube")
    (spin, atoms), (weight, _) = (read_cube_data(tmp_path / f"{name}.cube") for name in ("spin", "weight"))
    np.testing.assert_allclose(atoms.cell, BOX, atol=1e-4)
    assert spin.mean() * mf.mol.vol == pytest.approx(2, abs=2e-3)
    assert (spin * weight).mean() * mf.mol.vol == pytest.approx(0.6, abs=2e-3)
    assert chem.atomic_populations(state)[1][0, 2] == pytest.approx(0.6, abs=1e-6)


def test_the_coarsest_cube_has_its_cell_and_a_resolution_is_positive(tmp_path):
    state, path = CDFT(crystal(pair("H", 0.8), 3.0, "UKS", cutoff=30)).run(), tmp_path / "spin.cube"
    chem.write_spin_cube(state, path, resolution=10.0)
    assert ase.io.read(path).cell.array == pytest.approx(3 * np.eye(3), abs=1e-4)
    with pytest.raises(ValueError, match="resolution must be positive"):
        chem.write_spin_cube(state, path, resolution=0)


def test_promolecule_targets_on_a_mesh_are_per_cell():
    mf = crystal("He 1 1 0.5; He 1 1 2.6", BOX, "KUKS", [2, 1, 1], charge=2, spin=2, basis="gth-dzvp", cutoff=40)
    electrons, spin = chem.promolecule(mf, [chem.Fragment([0], 1, 1), chem.Fragment([1])])
    assert (electrons.n, spin.s) == pytest.approx((1, 1), abs=0.04)


def test_ase_relaxes_periodic_atoms():
    import ase
    from ase.optimize import BFGS

    from chem.ase import CDFTCalculator

    state = CDFT(diamond("KRKS", [2, 2, 2], xc="lda,vwn", cutoff=40), Charge([0], 0.1))
    atoms = ase.Atoms("C2", state.mol.atom_coords(unit="angstrom"), cell=3.567 * FCC, pbc=True)
    atoms.calc = CDFTCalculator(state)
    assert BFGS(atoms, logfile=None).run(fmax=0.05, steps=15)
    assert atoms.get_distance(0, 1) == pytest.approx(3.567 * 3**0.5 / 4, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: crystal("H 0 0 0; H 0 0 2.99", 3.0), "atoms 0 and 1 overlap"),
        (lambda: crystal(pair("H", 0.8), np.array([[3, 0, 0], [0, 3, 0], [3, 3, 1e-3]]), rcut=1e-3), "singular"),
        (lambda: diamond(pseudo=None), "C has no pseudopotential"),
        (lambda: crystal("Mg 0 0 0", 4.0, basis="SZV-MOLOPT-SR-GTH-q2"), "is for 2 valence electrons"),
        (lambda: diamond(cutoff=1), "cannot hold this basis"),
        (lambda: diamond(cutoff=1e5), "needs .* MB, but max_memory"),
        (lambda: diamond("KUKS", [3, 1, 1], charge=1, spin=1), "over the whole mesh"),
        (lambda: chem.electric_field(diamond(), [0, 0, 0.01]), "electric field is not supported"),
        (lambda: diamond("KGKS").set(xc="pbe0"), "hybrid functional with noncollinear spins"),
        (lambda: diamond("KGKS").set(xc="b97m-v"), "non-local correlation with noncollinear spins"),
    ],
)
def test_bad_cells_are_refused_before_any_work(make, message):
    with pytest.raises(ValueError, match=message):
        CDFT(make()).system()


def test_a_coupling_is_refused_on_a_mesh():
    a, b = (CDFT(diamond("KRKS", [2, 1, 1]), Charge([k], 0.2)).run() for k in (0, 1))
    with pytest.raises(ValueError, match="repeats in every cell"):
        chem.coupling(a, b)


def test_the_exchange_constant_is_per_cell():
    def found(count):
        mf = [
            crystal(pair("H", 2.0), np.diag([5, 4, 4]), "KUKS", [count, 1, 1], cutoff=30, spin=s * count)
            for s in (2, 0)
        ]
        high, low = CDFT(mf[0]).run(), CDFT(mf[1], Spin([0], 0.8)).run()
        assert high.spin_square() == pytest.approx((2, 3))
        return chem.exchange(high, low).yamaguchi

    assert found(3) == pytest.approx(found(1), rel=0.05)


def test_hold_means_the_nearest_image():
    mf = crystal("H 0.1 0 0; H 2.2 0 0; H 1.5 1.4 1.6; H 1.7 1.5 2.4", BOX, xc="lda,vwn", cutoff=40)
    last = chem.optimise(CDFT(mf, Charge([1], 0.1)), hold=[(0, 1)], max_steps=3).geometries[-1]
    assert np.linalg.norm(last[0] - last[1]) == pytest.approx(0.9, abs=1e-3)


def test_a_coarse_mesh_is_named_for_energies_and_for_forces():
    coarse, fine = (CDFT(diamond(xc="lda,vwn", cutoff=cutoff), Charge([0], 0.2)).run() for cutoff in (20, 100))
    assert abs(coarse.e_tot - fine.e_tot) > 1e-4
    assert [any("too coarse" in note for note in state.notes) for state in (coarse, fine)] == [True, False]
    with pytest.warns(RuntimeWarning, match="egg-box"):
        rippled = coarse.nuc_grad_method().kernel()
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert np.abs(fine.nuc_grad_method().kernel() - rippled).max() > 1e-3


def test_bands_without_the_constraint_are_refused():
    mf = CDFT(diamond("KRKS", [2, 1, 1]), Charge([0], 0.2)).run().to_scf()
    with pytest.raises(NotImplementedError, match="omit the constraint"):
        mf.get_bands(np.zeros(3))


@pytest.mark.parametrize("xc", ["lda,vwn", "pbe"])
def test_no_egg_box_effect_on_oxygen(xc):
    """A frozen density slides across the mesh, at the default cutoff."""

    def water(shift):
        atoms = [(symbol, np.add(place, shift)) for symbol, place in WATER]
        options = {"basis": "gth-szv-molopt-sr", "xc": xc}
        return crystal(atoms, 2.9, cutoff=sensible_cutoff(crystal(atoms, 2.9, **options).mol), **options)

    state = CDFT(water(0.0), tol=1e-3).run()
    spacing = 2.9 / state.mol.mesh[0]
    orbitals = state.mo_energy, state.mo_coeff, state.mo_occ
    first, second = (CDFT(water(share * spacing)).system().nuclear_gradient(*orbitals, False) for share in (0.25, 0.7))
    assert first[:-3] == pytest.approx(second[:-3], abs=2e-4)


def test_the_stress_is_pyscfs():
    def make(cutoff):
        return crystal(pair("H", 0.8), BOX * [0.7, 0.7, 0.5], "KRKS", [1, 1, 2], cutoff=cutoff, precision=1e-7)

    state = CDFT(make(90)).run()
    mf = make(200).set(mo_energy=state.mo_energy, mo_coeff=state.mo_coeff, mo_occ=state.mo_occ)
    stress = state.nuc_grad_method().get_stress()
    assert np.abs(stress).max() > 1e-4
    assert stress == pytest.approx(mf.nuc_grad_method().get_stress(), abs=2e-7)


def test_a_molecule_has_no_stress():
    with pytest.raises(ValueError, match="needs a periodic cell"):
        CDFT(mean_field(pair("H", 0.8))).nuc_grad_method().get_stress()


@pytest.mark.parametrize(("rows", "points"), [(60, 500), (500, 60)])
def test_a_span_holds_its_functions_with_few(rows, points):
    rng = np.random.default_rng(0)
    parts = np.exp(-((rng.uniform(-3, 3, (2, rows, 1)) - np.linspace(-1, 1, points)) ** 2))
    mixing = np.array([[1, 1j]])
    span = basis.Span.of(parts, mixing, tolerance=1e-6)
    assert len(span.values) < 20
    assert span.expansion @ span.values == pytest.approx(np.tensordot(mixing, parts, 1), abs=1e-5)


def test_values_in_single_precision_give_the_same_state(monkeypatch):
    states, megabytes = [], []
    for large in (np.inf, 0.0):
        monkeypatch.setattr(basis, "LARGE", large)
        states.append(CDFT(diamond("KRKS", [3, 1, 1]), Charge([0], 0.2)))
        states[-1].de = states[-1].nuc_grad_method().kernel()
        system = states[-1].system()
        system.energy(states[-1].result.y)
        megabytes.append(system._builds.densities.basis.megabytes)
    assert megabytes[1] < 0.6 * megabytes[0]
    assert states[1].e_tot == pytest.approx(states[0].e_tot, abs=2e-8)
    assert states[1].de == pytest.approx(states[0].de, abs=1e-6)


@pytest.mark.parametrize("limit", [0.0, 0.5, 10.0])
def test_bloch_sums_are_pyscfs_whichever_primitives_go_to_the_series(limit, monkeypatch):
    monkeypatch.setattr(bloch, "_cheapest_limit", lambda *_: limit)
    system = CDFT(diamond("KRKS", [3, 2, 1])).system()
    sums, box = bloch.BlochSums(system.method, system.space), system.mesh.boxes(100)[7]
    found = np.einsum("kp,cpig->kcgi", sums.mixing, sums.values(box, deriv=1))
    cell = system.mol.copy().build(precision=1e-12, rcut=30)
    expected = cell.pbc_eval_gto("GTOval_sph_deriv1", box.coords, kpts=own_kpoints(system.method, system.space))
    assert found == pytest.approx(np.array(expected), abs=1e-7)


def test_a_primitive_far_wider_than_the_cell_vanishes_at_the_zone_s_boundary():
    lattice, wide = 3 * np.eye(3), Primitives([0], [np.array([[0.005], [1.0]])], cart=False)
    series = Series(wide, np.zeros((1, 3)), lattice, np.array([0.5, 0, 0]), real=True)
    (values,) = series.values(Mesh(lattice, (4, 4, 4)).boxes(64)[0], components=1)
    assert values == pytest.approx(0, abs=1e-12)


def test_a_spin_with_no_electrons_has_pyscfs_levels():
    state = CDFT(mf := crystal(pair("H", 1.0), 2.6, "UKS", xc="lda,vwn", charge=1, spin=1)).run()
    fock = mf.get_fock(dm=state.make_rdm1())
    assert state.mo_energy == pytest.approx(np.array(mf.eig(fock, mf.get_ovlp())[0]), abs=1e-3)  # correlation is 0.1
