"""The Hubbard term, against PySCF's where that is right, against differences, and by its invariances."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, gto, qmmm, scf
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto
from pyscf.pbc.dft import kukspu
from scipy.linalg import block_diag, expm

import chem
from chem import CDFT
from chem.job import parse_job
from chem.method import Method
from chem.method.terms.hubbard import Hubbard

pytestmark = pytest.mark.filterwarnings("ignore:Function int1e_r._origi")

WATER = "O 0 0 0; H 0 .76 .59; H .1 -.76 .59"
LATTICE = np.array([[5.0, 0.2, 0], [0, 5.3, 0.4], [0.3, 0, 5.6]])  # bohr
POSITIONS = np.array([[0.1, 0, 0.2], [1.4, 1.1, 0.9]])
THIRDS = np.array([[0, 0, 0], [1 / 3, 0, 0], [2 / 3, 0, 0]])


def molecule(atoms=WATER, basis="6-31g", **options):
    return gto.M(atom=atoms, basis=basis, verbose=0, **options)


def on_coarse_grid(mf):
    mf.grids.level = 0
    return mf


def solvated(mf):
    mf = mf.PCM()
    mf.with_solvent.lebedev_order = 11
    return mf


def cell(change=0.0, basis="gth-szv"):
    """`change` has a row for each atom's move, and three for the strain."""
    change = change + np.zeros((5, 3))
    stretch = np.eye(3) + change[2:]
    atoms = list(zip("CO", (POSITIONS + change[:2]) @ stretch, strict=True))
    return periodic_gto.M(atom=atoms, a=LATTICE @ stretch, unit="bohr", basis=basis, pseudo="gth-pade", verbose=0)


def random_density(shape, kind=float):
    parts = np.random.default_rng(0).standard_normal((2, *shape)) / shape[-1] ** 0.5
    root = parts[0] + 1j * parts[1] if kind is complex else parts[0]
    return root @ root.conj().swapaxes(-1, -2) / 4


@pytest.mark.parametrize(("kind", "spins"), [(dft.RKSpU, ()), (dft.UKSpU, (2,))])
@pytest.mark.parametrize(
    ("options", "sites"),
    [
        ({}, {"U_idx": ["O 2p", "H 1s"], "U_val": [5.0, 2.0], "alpha": [0.01, 0.0, -0.02]}),
        ({}, {"U_idx": [[3, 5], "2 H 1s"], "U_val": [5.0, 2.0], "minao_ref": "sto-3g"}),
        ({"atoms": "ghost-H 0 2 0; " + WATER}, {"U_idx": ["1 H 1s"], "U_val": [5.0]}),
        ({"atoms": "Zn 0 0 0; O 0 0 1.7", "basis": "3-21g", "cart": True}, {"U_idx": ["Zn 3d"], "U_val": [5.0]}),
    ],
    ids=["shifts", "indices", "ghost", "cartesian"],
)
def test_in_a_molecule_it_is_pyscfs(kind, spins, options, sites):
    mf = on_coarse_grid(kind(molecule(**options), xc="lda")).set(**sites)
    dm = random_density((*spins, mf.mol.nao, mf.mol.nao))
    theirs = mf.get_veff(mf.mol, dm)
    energy, matrix = Hubbard(mf).potential(dm)
    assert energy == pytest.approx(theirs.E_U, abs=1e-12)
    assert matrix == pytest.approx(np.asarray(theirs - mf.view(kind(mf.mol).__class__.__base__).get_veff(mf.mol, dm)))
    assert isinstance(Method(mf).mean_field(), type(mf))


@pytest.mark.parametrize("reference", ["gth-szv", "minao"])  # the second has more functions than the basis
def test_at_gamma_it_is_pyscfs(reference):
    mf = periodic_dft.KUKSpU(cell(), U_idx=["O 2p"], U_val=[5.0], minao_ref=reference)
    dm = random_density((2, 1, 8, 8))
    theirs = kukspu._add_Vhubbard(np.zeros_like(dm), mf, dm, mf.kpts)
    energy, matrix = Method(mf).term(Hubbard).potential(dm)
    assert energy == pytest.approx(theirs.E_U, abs=1e-7)
    assert matrix == pytest.approx(np.asarray(theirs), abs=1e-7)
    assert not Method(mf).notes()


@pytest.mark.parametrize(
    ("shape", "kind", "reference"),
    [((3, 8, 8), complex, "gth-szv"), ((2, 3, 8, 8), complex, "minao"), ((3, 16, 16), complex, "gth-szv-molopt-sr")],
    ids=["restricted", "more orbitals than functions", "spinors"],
)
def test_the_potential_forces_and_stress_of_a_mesh_are_derivatives(shape, kind, reference):
    def term(change):
        there = cell(change)
        mf = periodic_dft.KRKS(there, there.get_abs_kpts(THIRDS))
        return Hubbard(chem.hubbard(mf, {"O 2p": 6.0, "C 2pz": 3.0}).set(minao_ref=reference))

    dm = random_density(shape, kind)
    here = term(0.0)
    direction = 1e-4 * np.random.default_rng(1).standard_normal((5, 3))
    difference = term(direction).potential(dm)[0] - term(-direction).potential(dm)[0]
    assert np.vdot(here.gradient(dm), direction) == pytest.approx(difference / 2, rel=1e-5)
    change = dm.conj() @ dm.conj()
    difference = here.potential(dm + change)[0] - here.potential(dm - change)[0]
    assert np.vdot(here.potential(dm)[1], change).real / 3 == pytest.approx(difference / 2)


def test_forces_with_a_shift_and_a_ghost():
    def state(length):
        mol = molecule(f"ghost-H 0 1.5 0; Li 0 0 0; H 0 0 {length}", unit="bohr")
        mf = chem.hubbard(on_coarse_grid(dft.RKS(mol)), {"2 H 1s": 5.0})
        return CDFT(mf.set(alpha=0.02), tol=1e-7).run()

    gradient = state(3.0).nuc_grad_method().set(grid_response=True).kernel()
    assert gradient[2, 2] == pytest.approx((state(3.001).e_tot - state(2.999).e_tot) / 0.002, abs=1e-6)


def test_spinors_have_the_energy_of_two_spins_along_any_axis():
    term = Hubbard(chem.hubbard(dft.GKS(mol := molecule()), {"O 2p": 5.0}))
    spins = random_density((2, mol.nao, mol.nao))
    turn = np.kron(expm(1j * np.array([[0.3, 0.5 - 0.2j], [0.5 + 0.2j, -0.3]])), np.eye(mol.nao))
    energy, matrix = term.potential(turn @ block_diag(*spins) @ turn.conj().T)
    assert energy == pytest.approx(term.potential(spins)[0])
    assert matrix == pytest.approx(turn @ block_diag(*term.potential(spins)[1]) @ turn.conj().T)


@pytest.mark.parametrize(
    ("atoms", "label", "tables"),
    [
        ("Cl 0 0 0; H 0 0 1.28", "Cl 3p", {"basis": "lanl2dz", "ecp": {"Cl": "lanl2dz"}}),
        ("Cl 0 0 0; H 0 0 1.28", "Cl 3p", {"basis": "gth-szv", "pseudo": "gth-pade"}),
        ("I 0 0 0; H 0 0 1.6", "I 5p", {"basis": "sto-3g"}),
        ("K 0 0 0; H 0 0 2.2", "K 3p", {"basis": "sto-3g"}),
    ],
    ids=["ECP", "GTH", "more shells than minao", "not in minao"],
)
def test_a_label_means_the_true_shell(atoms, label, tables):
    """U lowers a full shell by U/2. Here that holds the highest orbital across the bond."""
    plain = on_coarse_grid(dft.RKS(molecule(atoms, **tables))).run()
    across = plain.mol.search_ao_label("px")
    lone_pair = plain.mo_coeff[:, (np.abs(plain.mo_coeff[across]).sum(axis=0) > 0.1) & (plain.mo_occ > 0)][:, -1]
    method = Method(dft.RKSpU(plain.mol, U_idx=[label], U_val=[27.211386]))
    assert lone_pair @ method.term(Hubbard).potential(plain.make_rdm1())[1] @ lone_pair == pytest.approx(-0.5, abs=0.01)
    assert "differs from PySCF's, which lacks the right orbitals" in method.notes()[0]


@pytest.mark.parametrize(("symbol", "basis"), [("Ce", "SZV-MOLOPT-SR-GTH"), ("Gd", "crenbl")])
def test_a_lanthanide_has_a_compact_f_shell(symbol, basis):
    job = f'geometry = "{symbol} 0 0 0"\nbasis = "{basis}"\nxc = "pbe"\n'
    job += f'hubbard = [{{ orbitals = "{symbol} 4f", U = 5 }}]'
    term = parse_job(job, Path("job.toml")).unsolved()[0].method().term(Hubbard)
    mol = term.mf.mol
    orbitals = np.linalg.solve(mol.intor("int1e_ovlp"), term.duals[0, 0])
    assert orbitals.T @ term.duals[0, 0] == pytest.approx(np.eye(7), abs=1e-8)
    assert np.diag(orbitals.T @ mol.intor("int1e_r2") @ orbitals).max() < 3  # bohr²; that of 5d is about 10


@pytest.mark.parametrize(
    "build",
    [
        lambda mol: chem.hubbard(
            scf.UHF(mol).set(_is_mem_enough=lambda: False), {"O 2p": 5.0}
        ),  # which builds by increments
        lambda mol: chem.hubbard(on_coarse_grid(dft.ROKS(mol.set(spin=2))), {"O 2p": 5.0}),
        lambda mol: chem.hubbard(scf.RHF(mol), {"O 2p": 5.0}).density_fit(),
        lambda mol: chem.hubbard(on_coarse_grid(dft.GKS(mol)), {"O 2p": 5.0}),
        lambda mol: chem.hubbard(solvated(scf.RHF(mol)), {"O 2p": 5.0}),
        lambda mol: solvated(chem.hubbard(scf.RHF(mol), {"O 2p": 5.0})),
        lambda mol: qmmm.mm_charge(chem.hubbard(scf.RHF(mol), {"O 2p": 5.0}).x2c(), [[0, 0, 3]], [0.2]),
        lambda mol: chem.hubbard(scf.RHF(mol), {"O 2p": 5.0}).smearing(sigma=0.01),
    ],
)
def test_pyscf_solves_the_object_but_refuses_its_forces(build):
    mf = build(molecule(basis="sto-3g"))
    state = CDFT(mf).run()
    assert mf.kernel() == pytest.approx(state.e_tot, abs=1e-7)
    assert mf.scf_summary["E_U"] > 0.01
    for derivative in ("nuc_grad_method", "Gradients", "Hessian"):
        with pytest.raises(NotImplementedError, match="omit this Hubbard term"):
            getattr(mf, derivative)()


def test_the_object_follows_its_molecule_and_its_attributes():
    mf = chem.hubbard(scf.RHF(molecule(basis="sto-3g")), {"O 2p": 5.0}).run()
    bent = molecule(WATER.replace(".1 ", ".4 "), "sto-3g")
    expected = chem.hubbard(scf.RHF(bent), {"O 2p": 2.0}).kernel()
    assert pickle.loads(pickle.dumps(mf)).reset(bent).set(U_val=[2.0]).kernel() == pytest.approx(expected)
    assert chem.hubbard(mf.reset(bent), {"O 2p": 2.0}).kernel() == pytest.approx(expected)


def test_a_new_u_replaces_pyscfs_and_keeps_the_other_terms():
    def in_field(kind):
        return chem.electric_field(on_coarse_grid(kind(molecule(basis="sto-3g"))), (0, 0, 0.01))

    twice = chem.hubbard(chem.hubbard(in_field(dft.RKSpU).set(U_idx=["H 1s"], U_val=[3.0]), {"O 2s": 1}), {"O 2p": 5})
    assert twice.kernel() == pytest.approx(chem.hubbard(in_field(dft.RKS), {"O 2p": 5}).kernel())


def test_pyscfs_object_on_a_mesh_gets_the_term_a_note_and_bands():
    box = periodic_gto.M(atom="H 0 0 0; H 0 0 .8", a=2.2 * np.eye(3), basis="gth-szv", pseudo="gth-pade", verbose=0)
    kpts = box.set(mesh=[15] * 3).make_kpts([3, 1, 1])
    state = CDFT(periodic_dft.KRKSpU(box, kpts, U_idx=["0 H 1s"], U_val=[6.0], minao_ref="gth-szv-molopt-sr")).run()
    assert state.e_tot == pytest.approx(CDFT(chem.hubbard(periodic_dft.KRKS(box, kpts), {"0 H 1s": 6.0})).kernel())
    assert any("squares the occupations at each k-point" in note for note in state.notes)
    assert state.to_scf().get_bands(kpts[1])[0] == pytest.approx(state.mo_energy[1], abs=5e-3)


def test_labels():
    mf = dft.RKS(molecule("ghost-O 0 0 5; O1 0 0 0; O2 0 0 1.2", cart=True))

    def names(*labels):
        return [site.name for site in Hubbard(chem.hubbard(mf, dict.fromkeys(labels, 1.0))).sites]

    assert names("o 2P") == ["1 O1 2p", "2 O2 2p"]
    assert names("O2 2pz", "1 O 2s") == ["2 O2 2pz", "1 O1 2s"]
    assert "values add up" in Method(chem.hubbard(mf, {"O 2p": 1.0, "1 O 2p": 1.0})).notes()[0]
    for label, cause in {"2p": "must name an element", "0 O 2p": "no atom", "O 3d": "there are O1 1s, O1 2s"}.items():
        with pytest.raises(ValueError, match=cause):
            names(label)


def test_what_would_hide_the_term_is_refused():
    class Own(dft.rkspu.RKSpU):
        def get_hcore(self, *arguments):
            return super().get_hcore(*arguments)

    mol = molecule()
    with pytest.raises(ValueError, match="own class Own"):
        chem.hubbard(Own(mol), {"O 2p": 1.0})
    with pytest.raises(ValueError, match="own get_veff"):
        chem.hubbard(dft.RKS(mol).set(get_veff=scf.hf.get_veff), {"O 2p": 1.0})
    with pytest.raises(ValueError, match="'minoa' is no basis set"):
        CDFT(chem.hubbard(dft.RKS(mol), {"O 2p": 1.0}).set(minao_ref="minoa")).run()


@pytest.mark.parametrize("kind", [scf.RHF, scf.GHF])
def test_a_fragment_with_no_site_has_no_u(kind):
    whole = Method(chem.hubbard(kind(molecule("He 0 0 0; Be 0 0 3", "sto-3g")), {"Be 2s": 5.0}))
    assert CDFT(whole.fragment([0], 0, 0)).kernel() == pytest.approx(kind(molecule("He", "sto-3g")).kernel())
