"""States that are hard to converge on."""

import pytest
from pyscf import dft, gto, scf
from scipy.spatial.transform import Rotation

import chem
import splitopt as so
from benchmarks import molecules, sweep
from chem import CDFT, Charge, Spin

from systems import mean_field, pair


def test_a_whole_electron_on_distant_fragments():
    mf = mean_field(molecules.water_dimer(10.0), "def2-svp", charge=1, spin=1)
    state = CDFT(mf, [Charge([3, 4, 5], 1, minus=[0, 1, 2])]).run()
    apart = sum(mean_field(molecules.water(), "def2-svp", q, q).kernel() for q in (0, 1))
    assert state.e_tot - apart == pytest.approx(-0.75 / 18.9**2, abs=2e-4)  # a charge and water's dipole
    assert state.fock_builds <= 5
    assert "not unique" in " ".join(state.notes)
    again = CDFT(mf, state.constraints).run(mf.get_init_guess())
    assert again.multipliers == pytest.approx(state.multipliers, abs=1e-3)


def test_safeguarded_dassp_converges_in_a_real_basis():
    mf = mean_field(molecules.water_dimer(10.0), "def2-svp", charge=1, spin=1, level=0)
    auto, dassp = (CDFT(mf, [Charge([0, 1, 2], 1)], solver=name).run() for name in ("auto", "dassp"))
    assert dassp.e_tot == pytest.approx(auto.e_tot, abs=1e-7)


def test_distant_helium_with_a_meta_hybrid():
    def energy(atoms, charge, constraints=()):
        return CDFT(mean_field(atoms, "def2-svp", charge, charge, xc="tpssh"), constraints, "becke").run().e_tot

    assert energy(pair("He", 8.0), 1, Charge([0], 1)) == pytest.approx(energy("He", 1) + energy("He", 0), abs=1e-4)


def test_a_target_at_the_edge_of_reach_is_called_so():
    state = CDFT(mean_field(pair("H", 2.0)), [Spin([0], 1), Spin([1], -1)], "lowdin").run()
    assert "boundary of its attainable range" in " ".join(state.notes)


def test_a_spin_symmetric_start_does_not_end_on_the_saddle():
    mf, start = mean_field(pair("H", 3.0), level=2), mean_field(pair("H", 3.0), kind=dft.RKS, level=2).run()
    kept, state = (CDFT(mf, Charge([0], 0), keep_state=keep).run(start.make_rdm1()) for keep in (True, False))
    assert kept.e_tot == pytest.approx(start.e_tot, abs=1e-8)
    assert state.e_tot == pytest.approx(2 * mean_field("H", spin=1, level=2).kernel(), abs=1e-3)
    assert "escaped" in " ".join(state.notes)
    assert (kept.stability().stable, state.stability().stable) == (False, True)
    assert kept.descend().e_tot == pytest.approx(state.e_tot, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_slice_of_the_sweep(seed):
    converged, falsely, *_ = sweep.trial(seed)
    assert (converged, falsely) == (True, False)


@pytest.mark.parametrize(("first", "second", "position"), [("O", "O", (1, 2, 4)), ("C", "C", (2, 3, 5))])
def test_open_shells_that_turn_freely_converge_in_few_builds(first, second, position):
    state = chem.CDFT(mean_field([(first, (0, 0, 0)), (second, position)]), chem.Charge([0], 0)).run()
    assert state.e_tot == pytest.approx(2 * mean_field([(first, (0, 0, 0))], spin=2).kernel(), abs=1e-4)
    assert state.fock_builds <= 40


@pytest.mark.parametrize(("basis", "distance"), [("def2-svp", 7), ("aug-cc-pvdz", 12)])
def test_emptying_an_atom_converges_at_the_edge_of_reach_and_says_so(basis, distance):
    state = chem.CDFT(mean_field(pair("H", distance), basis, 1, 1), chem.Charge([1], 1)).run()
    assert abs(state.populations[0]) <= 1e-8
    assert state.fock_builds <= 15
    assert "energy can be far too high" in state.notes[0]


@pytest.mark.parametrize(
    ("atoms", "spin", "weights"), [(pair("H", 5), 1, "hirshfeld"), ("He 0 0 0; H 0 0 4", 0, "becke")]
)
def test_an_edge_that_no_finite_multiplier_meets_ends_early_with_its_reason(atoms, spin, weights):
    with pytest.warns(so.ConvergenceWarning, match="boundary of its attainable range"):
        state = CDFT(mean_field(atoms, "def2-svp", 1, spin), Charge([1], 1), weights).run()
    assert state.result.iterations < 150  # of the 600 that are allowed
    assert "promolecule" in state.notes[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("bond", "xc"), [(("Li", "F", 1.56), "pbe"), (("F", "H", 0.92), "r2scan")])
def test_a_hole_that_turns_freely_takes_few_exact_builds(bond, xc, seed):
    atoms = molecules.moved(molecules.diatomic(*bond), 0.0, Rotation.random(random_state=seed).as_matrix())
    state = CDFT(mean_field(atoms, charge=1, spin=1, xc=xc), Charge([0], 0.6), "lowdin").run()
    assert sweep.holds(state)
    assert state.fock_builds <= 18


@pytest.mark.parametrize(("atom", "charge", "energy"), [("Ne", 1, -127.7479154), ("F", 0, -99.3602881)])
def test_a_restricted_hole_turns_in_a_weak_field(atom, charge, energy):
    """The energies are PySCF's, with the field along z and the hole held along it by symmetry."""
    mol = gto.M(atom=atom, basis="6-31g", charge=charge, spin=1, verbose=0)
    state = CDFT(chem.electric_field(scf.ROHF(mol), [0.006, -0.003, 0.009])).run()
    assert state.e_tot == pytest.approx(energy, abs=2e-7)
    assert state.fock_builds < 20
