"""Marcus theory."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import qmmm, scf
from pyscf.data import nist

import chem
from benchmarks import molecules
from chem import CDFT, Charge

from systems import mean_field, pair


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


@pytest.mark.parametrize(
    "fix_frame",
    [
        lambda mf: qmmm.mm_charge(mf, [[0, 0, -200], [0, 0, 200]], [-300, 300]),
        lambda mf: chem.electric_field(mf, (0, 0, -0.004)),
    ],
)
def test_geometries_are_not_turned_in_a_fixed_frame(fix_frame):
    mf = fix_frame(mean_field("Li 0 0 0; H 0.9 0 1.3", "sto-3g", kind=scf.UHF))
    found = chem.marcus(*(CDFT(mf, Charge([0], q), "lowdin") for q in (0, 0.3)))
    ends = [relaxed.state for relaxed in found.optimisations]
    energies = [[state.as_scanner()(end.mol) for end in ends] for state in ends]
    assert found.energies == pytest.approx(np.array(energies), abs=1e-8)


@pytest.mark.parametrize(
    ("coupling", "drive", "omitted", "words"),
    [
        (0.005, 0.0, False, []),
        (0.1, 0.0, False, ["adiabatic"]),
        (0.3, 0.0, False, ["no barrier"]),
        (0.005, -1.0, False, []),
        (0.005, -1.5, False, ["inverted"]),
        (0.005, 0.0, True, ["optical_dielectric"]),
    ],
)
def test_a_rate_says_when_its_formula_does_not_apply(coupling, drive, omitted, words):
    """In eV, with λ = 1."""
    energies = np.array([[0.0, 1.0], [1.0 + drive, drive]]) / 27.211386
    theory = chem.Marcus(energies, SimpleNamespace(strongest=coupling / 27.211386), 298.15, (), 0.0, omitted)
    assert len(theory.notes) == len(words)
    assert all(map(str.__contains__, theory.notes, words))
