"""The spellings of PySCF that are put in one plain form, and the terms that PySCF gets wrong for some of them."""

import numpy as np
import pytest
from pyscf import dft, gto, scf
from pyscf.pbc import scf as periodic_scf
from pyscf.solvent import smd

import chem
import splitopt as so
from chem import CDFT, Charge
from chem.method.terms.hubbard import Hubbard

from systems import WATER, crystal, mean_field

SKEW = np.array([[3.0, 0.1, 0], [0, 3.1, 0.2], [0.1, 0, 3.3]])
H2 = "H 0.1 0.2 0.3; H 0.3 0.4 1.1"
H2TE = "Te 0.1 0.2 0.3; H 1.3 1.4 1.2; H 2.4 2.2 2.6"


def test_a_cell_in_fractional_coordinates_moves_as_any_other():
    mf = crystal("H .1 .1 .1; H .15 .2 .35", SKEW, cutoff=30, fractional=True)
    state = CDFT(mf, Charge([0], 0.1)).run()
    assert state.is_solved
    assert chem.optimise(state, max_steps=1).energies[0] == pytest.approx(state.e_tot, abs=1e-8)
    assert state.as_scanner()(mf.cell.atom) == pytest.approx(state.e_tot, abs=1e-8)
    assert mf.cell.fractional


@pytest.mark.parametrize("build", [mean_field, lambda atoms, **options: crystal(atoms, SKEW, "UKS", **options)])
def test_labelled_atoms_get_the_pseudopotential_that_goes_with_their_basis(build):
    def state(atoms):
        mf = build(atoms, basis="gth-szv", pseudo={"C": "gth-pbe", "O": "gth-pbe"})
        return CDFT(mf, Charge([0], 0.2), "lowdin").run()

    with pytest.warns(UserWarning, match="labelled C1"):
        labelled = state("C1 0 0 0; O 0 0 1.13")
    assert labelled.e_tot == pytest.approx(state("C 0 0 0; O 0 0 1.13").e_tot, abs=1e-8)
    assert any("labelled C1" in note for note in labelled.notes)


def test_a_label_with_a_basis_of_its_own_keeps_its_core():
    mf = mean_field("N1 0 0 0; N 0 0 1.1", {"N1": "sto-3g", "N": "gth-szv"}, kind=scf.RHF, pseudo={"N": "gth-pbe"})
    assert CDFT(mf).kernel() == pytest.approx(mf.kernel(), abs=1e-8)


@pytest.mark.parametrize("build", [mean_field, lambda atoms, **options: crystal(atoms, 1.25 * SKEW, **options)])
def test_cartesian_functions_beside_d_projectors(build):
    options = {"basis": "gth-szv-molopt-sr", "pseudo": "gth-pbe"}
    spherical, cartesian = (CDFT(build(H2TE, cart=cart, **options)).kernel() for cart in (False, True))
    assert cartesian == pytest.approx(spherical, abs=1e-7)
    by_element = options | {"pseudo": {"Te": "gth-pbe", "H": "gth-pbe"}}
    with pytest.warns(UserWarning, match="labelled Te1"):
        labelled = CDFT(build(H2TE.replace("Te", "Te1"), cart=True, **by_element)).kernel()
    assert labelled == pytest.approx(spherical, abs=1e-7)
    with pytest.raises(ValueError, match="cart=True"):
        CDFT(build(H2TE, cart=True, **options | {"basis": "gth-dzvp-molopt-sr"})).run()


@pytest.mark.parametrize("fast", [True, False])
def test_d4_sees_the_charge_of_one_cell(fast):
    def build(count):
        atoms = "H 0 0 0; H 0 0 1; He 1.6 1.5 1.4"
        return crystal(atoms, 1.8 * SKEW, "KUKS", [count, 1, 1], cutoff=15, charge=count, spin=count)

    with_d4, without = (CDFT(build(2).set(disp=disp), fast=fast).run() for disp in ("d4", None))
    alone = build(1).set(disp="d4")
    assert with_d4.e_tot - without.e_tot == pytest.approx(alone.get_dispersion(), abs=1e-9)
    if fast:
        forces = with_d4.nuc_grad_method().kernel() - without.nuc_grad_method().kernel()
        assert forces == pytest.approx(scf.UHF(gto.M()).nuc_grad_method().set(base=alone).get_dispersion(), abs=1e-7)


def test_smd_sees_elements_and_not_valence_charges():
    def state(height=0.0, **options):
        mf = mean_field([("O", (0, 0, height)), *WATER[1:]], kind=scf.RHF, **options)
        return CDFT(mf.SMD(smd.SMD(mf.mol, "water").set(lebedev_order=17))).run()

    valence = {"basis": "gth-szv", "pseudo": "gth-pbe"}
    expected = smd.SMD(gto.M(atom=WATER), "water").get_cds()
    assert state(**valence).to_scf().with_solvent.get_cds() == pytest.approx(expected, abs=1e-10)
    slope = (state(0.301, **valence).e_tot - state(0.299, **valence).e_tot) / 0.002 * 0.52917721
    assert state(0.3, **valence).nuc_grad_method().kernel()[0, 2] == pytest.approx(slope, abs=2e-6)


def test_exact_exchange_on_k_points_that_lack_their_opposites():
    cell = crystal(H2, SKEW, cutoff=20).cell
    mf = periodic_scf.KRHF(cell, cell.get_abs_kpts([[0, 0, 0], [0.25, 0.1, 0]]))
    assert CDFT(mf).kernel() == pytest.approx(mf.kernel(), abs=1e-6)


def test_pyscf_restarts_from_a_checkpoint_with_k_points(tmp_path):
    mf = crystal(H2, SKEW, "KRKS", [3, 1, 1], cutoff=30)
    state = CDFT(mf, Charge([0], 0.1), chkfile=tmp_path / "k.chk").run()
    assert mf.from_chk(str(state.chkfile)) == pytest.approx(state.make_rdm1(), abs=1e-7)


def test_pyscf_takes_the_density_of_a_roks_state():
    mf = mean_field("He 0 0 0; He 0 0 2", charge=1, spin=1, kind=dft.ROKS, level=1)
    state = CDFT(mf, Charge([0], 0.9)).run()
    assert mf.energy_tot(state.make_rdm1()) == pytest.approx(state.e_tot, abs=1e-9)


@pytest.mark.parametrize(("name", "solver"), [("auto", so.Auto()), ("secant", so.Secant(memory=30))])
def test_a_solver_object_keeps_a_saddle_as_its_name_does(name, solver):
    restricted = mean_field("H 0 0 0; H 0 0 3", kind=scf.RHF).run()
    for given in (name, solver):
        state = CDFT(scf.UHF(restricted.mol), Charge([0], 0), "lowdin", given, keep_state=True)
        assert state.kernel(restricted.make_rdm1()) == pytest.approx(restricted.e_tot, abs=1e-8)


def test_a_rule_for_fractional_occupations_gets_a_note():
    radical = mean_field("O 0 0 0; H 0 0 1", spin=1, kind=scf.UHF)
    assert not any("get_occ" in note for note in CDFT(radical).run().notes)
    assert any("frac_occ" in note for note in CDFT(scf.addons.frac_occ(radical)).run().notes)


def test_a_site_of_u_that_matches_no_orbital_gets_a_note():
    """With Cartesian functions PySCF writes "0He1 1s", with no space."""
    mol = mean_field("He1 0 0 0; He2 0 0 1.1", charge=1, spin=1, cart=True).mol
    missed, matched = (dft.UKSpU(mol, xc="pbe", U_idx=[label], U_val=[4.0]) for label in ("0 He1 1s", "0He1 1s"))
    assert any("No U acts for '0 He1 1s'" in note for note in CDFT(missed).run().notes)
    assert not any("No U acts" in note for note in CDFT(matched).run().notes)
    (site,) = CDFT(CDFT(matched).method().fragment([0], 1, 1)).method().term(Hubbard).sites
    assert site.u == pytest.approx(4.0)
