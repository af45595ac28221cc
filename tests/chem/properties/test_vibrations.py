"""Frequencies and thermochemistry bear the noise of an optimiser."""

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.hessian import thermo
from scipy.spatial.transform import Rotation

from benchmarks import molecules
from chem import CDFT
from chem.properties.symmetry import is_linear, symmetry_number
from chem.properties.vibrations import check_symmetry_number, vibrations

from systems import mean_field

METHANE = "C 0 0 0; H .63 .63 .63; H -.63 -.63 .63; H -.63 .63 -.63; H .63 -.63 -.63"
SF6 = "S 0 0 0; F 1.56 0 0; F -1.56 0 0; F 0 1.56 0; F 0 -1.56 0; F 0 0 1.56; F 0 0 -1.56"


def analysed(atoms, **options):
    plain = mean_field(atoms, "sto-3g", kind=scf.RHF).run()
    hessian = plain.Hessian().kernel()
    return plain, hessian, vibrations(CDFT(plain).run().solution, hessian, 350.0, **options)


@pytest.mark.parametrize("atoms", [molecules.water(), molecules.co2(), molecules.hcn(), METHANE])
def test_an_exact_geometry_gives_pyscf_s_numbers(atoms):
    plain, hessian, found = analysed(atoms)
    modes = thermo.harmonic_analysis(plain.mol, hessian)
    expected = thermo.thermo(plain, modes["freq_au"], 350.0)
    assert found["frequencies"] == pytest.approx(modes["freq_wavenumber"], abs=0.01)
    gas = found["thermochemistry"]
    assert gas["symmetry_number"] == expected["sym_number"][0]
    for ours, theirs in (("zero_point_energy", "ZPE"), ("enthalpy", "H_tot"), ("gibbs_energy", "G_tot")):
        assert gas[ours] == pytest.approx(expected[theirs][0], abs=1e-7)


@pytest.mark.parametrize("offset", [0.003, 0.06])
def test_a_molecule_left_slightly_bent_keeps_both_bends(offset):
    *_, found = analysed(f"O {offset} 0 -1.188; C 0 0 0; O {offset} 0 1.188")
    assert found["frequencies"][:2] == pytest.approx([566, 566], rel=0.02)
    assert (found["thermochemistry"]["linear"], found["thermochemistry"]["symmetry_number"]) == (True, 2)


def test_a_slightly_bent_minimum_is_not_linear():
    """Three springs, each at rest."""
    positions = np.array([[-2.0, 0, 0], [0, 0.15, 0], [2.0, 0, 0]])
    stretches = np.zeros((3, 3, 3))
    for row, (i, j) in zip(stretches, [(0, 1), (1, 2), (0, 2)], strict=True):
        row[i], row[j] = positions[i] - positions[j], positions[j] - positions[i]
    assert not is_linear(positions, stretches.reshape(3, 9).T @ stretches.reshape(3, 9))


@pytest.mark.parametrize("noise", [0, 1e-5, 3e-3])
@pytest.mark.parametrize(
    ("atoms", "expected"),
    [
        (molecules.water(), 2),
        (molecules.ammonia(), 3),
        (molecules.ethylene(), 4),
        (molecules.benzene(), 12),
        (METHANE, 12),
        (SF6, 24),
        (METHANE.replace("H .63 .63 .63", "H .7 .7 .7"), 3),
        (molecules.anisole(), 1),
    ],
)
def test_symmetry_numbers(atoms, expected, noise):
    rng, mol = np.random.default_rng(1), gto.M(atom=atoms)
    positions = mol.atom_coords() @ Rotation.random(random_state=rng).as_matrix()
    positions += noise * rng.standard_normal(positions.shape)
    assert symmetry_number(positions, mol.atom_mass_list(), linear=False) == expected


def test_a_given_symmetry_number_replaces_that_of_the_geometry():
    own, given = (analysed(molecules.water(), symmetry_number=n)[2]["thermochemistry"] for n in (None, 1))
    assert own["gibbs_energy"] - given["gibbs_energy"] == pytest.approx(350 * 3.166812e-6 * np.log(2))
    with pytest.raises(ValueError, match="whole number"):
        check_symmetry_number(1.5)


def test_a_fixed_atom_is_infinitely_heavy():
    plain, hessian, found = analysed(molecules.water(), fixed=[0])
    masses = plain.mol.atom_mass_list(isotope_avg=True) * [1e12, 1, 1]
    expected = thermo.harmonic_analysis(plain.mol, hessian, False, False, False, masses)["freq_wavenumber"].real
    assert found["frequencies"][-3:] == pytest.approx(expected[-3:], abs=0.01)
    assert (len(found["frequencies"]), "thermochemistry" in found) == (6, False)


def test_an_imaginary_frequency_gets_a_note():
    plain = mean_field("O 0 0 0; H 0 0 0.94; H 0 0 -0.94", "sto-3g", kind=scf.RHF).run()
    state = CDFT(plain).run()
    vibrations(state.solution, plain.Hessian().kernel())
    assert "imaginary frequencies (2)" in state.notes[-1]
