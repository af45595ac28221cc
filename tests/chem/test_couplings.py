"""Couplings, configuration interaction, rates and magnetism."""

import ase.io.cube
import numpy as np
import pytest
from pyscf import dft, scf
from pyscf.data import nist
from pyscf.tools import molden

import chem
import splitopt as so
from benchmarks import molecules
from chem import CDFT, Charge, Electrons, Fragment, Spin

from systems import WATER, mean_field, pair


def helium(distance=3.0, basis="def2-svp", weights="becke", **options):
    mf = mean_field(pair("He", distance), basis, charge=1, spin=1, **options)
    return [CDFT(mf, Electrons([k], 1.0), weights).run() for k in (0, 1)]


def test_the_published_coupling_of_he2():
    a, b = helium()
    found = chem.coupling(a, b)
    assert found.value == pytest.approx(1.86e-3, abs=1e-5)
    assert found.strongest == found.value == pytest.approx(chem.coupling(b, a).value)
    restated = CDFT(b.mf, Charge([1], 1, minus=[0]), "becke").run()
    assert chem.coupling(a, restated).value == pytest.approx(found.value, rel=1e-3)
    assert np.ptp(chem.configuration_interaction([a, b]).energies) == pytest.approx(2 * found.value)


def test_one_electron_couples_as_the_exact_hamiltonian_does():
    """With one electron, Hartree-Fock is exact, and so is the formula."""
    mf = mean_field(pair("H", 2.0), "cc-pvdz", charge=1, spin=1, kind=scf.UHF)
    states = [CDFT(mf, Electrons([0], n), "lowdin", tol=1e-9).run() for n in (0.9, 0.2)]
    orbitals = np.array([state.mo_coeff[0][:, 0] for state in states]).T
    found = chem.configuration_interaction(states)
    np.testing.assert_allclose(
        abs(found.hamiltonian),
        abs(orbitals.T @ (mf.get_hcore() + mf.energy_nuc() * mf.get_ovlp()) @ orbitals),
        atol=1e-8,
    )


def test_ci_dissociates_h2_cation():
    mf = mean_field(pair("H", 10.0), charge=1, spin=1)
    with pytest.warns(chem.CouplingWarning, match="not unique"):
        found = chem.configuration_interaction([CDFT(mf, Charge([k], 1)).run() for k in (0, 1)])
    atom = mean_field("H", spin=1).kernel()
    assert found.energies == pytest.approx([atom] * 2, abs=2e-5)
    assert found.weights.sum(axis=1) == pytest.approx([1, 1])
    assert CDFT(mf, Charge([0], 0.5)).run().e_tot < atom - 0.08


def test_a_degenerate_hole_is_noticed_and_can_be_turned():
    acetylene = [(s, np.array([0, 0, z])) for s, z in (("C", 0.6), ("C", -0.6), ("H", 1.66), ("H", -1.66))]
    mf = mean_field(molecules.stacked(acetylene, 4.0), charge=1, spin=1, xc="0.5*hf+0.5*pbe,pbe", level=2).density_fit()
    a, b = (CDFT(mf, Charge(range(4), sign, minus=range(4, 8))).run() for sign in (1, -1))
    assert "hole is nearly degenerate" in " ".join(a.notes)
    with pytest.warns(chem.CouplingWarning, match="nearly degenerate"):
        found = chem.coupling(a, b)
    assert found.members.shape == (2, 2)
    assert found.strongest > 4 * np.diag(found.members).min()
    facing, sideways = a.choose(hole="2px"), a.choose(hole="2py")
    assert facing.converged
    assert sideways.converged
    assert sorted([facing.e_tot, sideways.e_tot]) == pytest.approx(sorted(m.e_tot for m in a.members()), abs=1e-7)
    with pytest.warns(chem.CouplingWarning):
        assert chem.coupling(facing, b.choose(hole="2px")).value == pytest.approx(found.strongest, rel=1e-3)


def test_a_saddle_that_no_symmetry_protects_is_kept():
    atoms = [("O", (0, 0, 0)), ("H", (0, 0, 0.97)), ("He", (2.0, 0.3, 0.2)), ("He", (0.5, 2.6, -1.0))]
    state = CDFT(mean_field(atoms, spin=1, kind=scf.UHF), Charge([0, 1], 0.0), "lowdin").run()
    lowest, other = state.members()
    assert other.converged
    assert other.e_tot > lowest.e_tot + 1e-5
    assert not other.stability().stable


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda a: a, "identical"),
        (lambda a: helium(3.1, "6-31g", level=1)[1], "different geometries"),
        (lambda a: helium(3.0, "def2-svp", level=1)[1], "different basis"),
        (lambda a: CDFT(mean_field(pair("He", 3.0), level=1)).run(), "different electron counts"),
        (lambda a: CDFT(a.mf.PCM(), Electrons([1], 1.1)).run(), "different solvents"),
        (lambda a: CDFT(a.mf), "state 1 is not converged"),
    ],
)
def test_states_that_cannot_be_coupled(other, message):
    a = helium(3.0, "6-31g", level=1)[0]
    with pytest.raises(ValueError, match=message):
        chem.coupling(a, other(a))


@pytest.mark.filterwarnings("ignore::chem.CouplingWarning")
def test_marcus_theory_for_a_self_exchange(tmp_path):
    """Far apart, λ is the sum of the two monomers' relaxation energies."""
    bond = molecules.diatomic("H", "H", 0.85)
    mf = mean_field(molecules.stacked(bond, 5.0), charge=1, spin=1, kind=scf.UHF)
    found = chem.marcus(*(CDFT(mf, Charge(half, 1), "becke") for half in ([0, 1], [2, 3])))
    lengths = np.linspace(0.7, 1.1, 81)
    curves = np.array(
        [[mean_field(pair("H", r), charge=q, spin=q, kind=scf.UHF).kernel() for r in lengths] for q in (0, 1)]
    )
    neutral, cation = curves.argmin(axis=1)
    expected = curves[0, cation] - curves[0, neutral] + curves[1, neutral] - curves[1, cation]
    assert found.reorganisation_energy == pytest.approx(expected, rel=0.03)
    assert found.driving_force == pytest.approx(0, abs=2e-5)
    coupling, reorganisation, thermal = (
        found.coupling.value * nist.HARTREE2EV,
        found.reorganisation_energy * nist.HARTREE2EV,
        0.0256926,
    )
    rate = (
        coupling**2 / 6.582120e-16 * np.sqrt(np.pi / (reorganisation * thermal)) * np.exp(-reorganisation / 4 / thermal)
    )
    assert found.rate == pytest.approx(rate, rel=0.02)
    assert len(found.plot(tmp_path / "marcus.png").axes[0].lines) == 4


def test_promolecule_targets():
    mf = mean_field(pair("He", 1.5), "def2-svp", charge=1, spin=1)
    mf.nelec = (2, 1)
    electrons, spin = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "becke")
    assert 1.005 < electrons.n < 1.1
    assert 0.95 < spin.s < 1
    mulliken = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "mulliken")
    assert (mulliken[0].n, mulliken[1].s) == pytest.approx((1, 1))
    assert CDFT(mf, [electrons, spin], "becke").run().converged
    with pytest.raises(ValueError, match="charges add up to 0"):
        chem.promolecule(mf, [Fragment([0], 0, 2), Fragment([1])])


def test_exchange_has_the_sign_and_size_of_the_singlet_triplet_gap():
    from pyscf import fci

    triplet = CDFT(mean_field(pair("H", 2.2), spin=2, kind=scf.UHF)).run()
    found = chem.exchange(triplet, CDFT(mean_field(pair("H", 2.2), kind=scf.UHF)).run())
    singlet, exact_triplet = fci.FCI(mean_field(pair("H", 2.2), kind=scf.RHF).run()).kernel(nroots=2)[0]
    assert 2 * found.yamaguchi == pytest.approx(singlet - exact_triplet, rel=0.15)
    assert found.value == pytest.approx(found.yamaguchi, rel=0.1)


def test_files_for_viewers(tmp_path):
    state = CDFT(mean_field(WATER, charge=1, spin=1, kind=dft.UKS, level=1), Spin([0], 0.9), "becke").run()
    chem.write_molden(state, tmp_path / "orbitals.molden")
    chem.write_spin_cube(state, tmp_path / "spin.cube")
    chem.write_weight_cube(state, tmp_path / "weight.cube")
    np.testing.assert_allclose(molden.load(tmp_path / "orbitals.molden")[2], state.mo_coeff, atol=1e-8)
    (spin, atoms), (weight, _) = (ase.io.cube.read_cube_data(tmp_path / f"{name}.cube") for name in ("spin", "weight"))
    assert spin.mean() * atoms.get_volume() / nist.BOHR**3 == pytest.approx(1, abs=0.02)
    assert (spin * weight).sum() / spin.sum() == pytest.approx(0.9, abs=0.01)


def stacked_hydrogen_fluoride(xc):
    atoms = [(symbol, (x, 0, z)) for x in (0, 3.3) for symbol, z in (("F", 0), ("H", 0.92))]
    return CDFT(mean_field(atoms, charge=1, spin=1, xc=xc), Charge([0, 1], 1, minus=[2, 3])).run()


def test_a_hole_stays_in_its_orbital_where_pins_cannot_hold_it():
    """The energy is that of an SCF which keeps the mirror plane."""
    assert stacked_hydrogen_fluoride("pbe0").choose(hole="2px").e_tot == pytest.approx(-200.0375825, abs=1e-6)


def test_a_hole_that_slides_back_is_never_passed_off_as_the_one_chosen(monkeypatch):
    state = stacked_hydrogen_fluoride("pbe0")
    monkeypatch.setattr("chem.states.swapped._pinned_runs", lambda *_, **__: [state.result])
    with pytest.raises(RuntimeError, match="no state stays"):
        state.choose(hole="2px")
    with pytest.warns(so.ConvergenceWarning, match="A member is missing"):
        assert state.members() == [state]
