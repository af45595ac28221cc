"""Constrained states against published figures, another code, and invariances."""

import copy

import numpy as np
import pytest
from pyscf import dft, scf, sgx
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto

import chem
import splitopt as so
from benchmarks import molecules, sweep
from benchmarks.paper import shifts
from chem import CDFT, Charge, Electrons, Spin, Transfer
from chem.systems.molecule.fock import FockBuilder

from systems import WATER, mean_field, pair

SCHEMES = ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"]


@pytest.mark.parametrize("name", ["HCN", "C2H4"])
def test_the_papers_shift_energies(name):
    atoms, source = shifts.MOLECULES[name]
    mf = mean_field(atoms(), "sto-3g", kind=dft.RKS)
    for amount, energy in zip(shifts.AMOUNTS, shifts.ENERGIES[name], strict=True):
        state = CDFT(mf, [Transfer(source, "0 C 2p", amount)], "meta-lowdin", tol=1e-8).run()
        assert state.e_tot == pytest.approx(energy, abs=1e-6)
        assert state.fock_builds + state.reference_builds <= 15


@pytest.mark.parametrize(
    ("solver", "energy", "violation"),
    [
        ("dassp-paper", -92.01030473, 0),
        ("wv", -92.01030473, 0),
        ("wv-paper", -92.01030473, 0),
        ("qp-scf", -92.03372001, 8.286e-2),
        (so.PenaltyPCAL(10), -92.01331705, 1.052e-2),
        (so.PenaltyPymanopt(1), -92.03372001, 8.286e-2),
    ],
)
@pytest.mark.filterwarnings("ignore::splitopt.ConvergenceWarning")
def test_the_papers_comparison_on_hcn(solver, energy, violation):
    mf = mean_field(molecules.hcn(), "sto-3g", kind=dft.RKS)
    state = CDFT(mf, [Transfer("N 2p", "C 2p", 0.5)], "meta-lowdin", solver).run()
    assert state.e_tot == pytest.approx(energy, abs=1e-6)
    assert state.result.feasibility == pytest.approx(violation, rel=0.01, abs=1e-8)
    assert state.converged == (not violation)
    assert solver != "wv" or state.fock_builds <= 15


@pytest.mark.parametrize(
    ("mf", "constraint", "weights", "energy", "multiplier"),
    [
        (
            lambda: mean_field(pair("N", 1.1), "6-31g*", kind=dft.RKS),
            Charge([0], 0.5, [1]),
            "lowdin",
            -109.385421,
            0.06286,
        ),
        (lambda: mean_field(pair("H", 2.0)), Spin([0], 1.9, [1]), "lowdin", -1.003649, -0.05785),
        (lambda: mean_field("Li 0 0 0; H 0 0 1.6", "def2-svp"), Electrons([0], 2.6), "becke", -8.014120, 0.22206),
        (lambda: mean_field(pair("He", 3.0), charge=1, spin=1), Charge([0], 1), "lowdin", -4.872885, 1.7701),
    ],
)
def test_states_computed_by_nwchem(mf, constraint, weights, energy, multiplier):
    state = CDFT(mf(), [constraint], weights).run()
    assert (state.e_tot, *state.multipliers) == (pytest.approx(energy, abs=3e-6), pytest.approx(multiplier, abs=1e-4))


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
@pytest.mark.parametrize("xc", ["lda,vwn", "pbe", "tpss", "b3lyp", "camb3lyp"])
def test_the_fast_fock_build_equals_pyscfs(kind, xc):
    atoms = WATER + molecules.moved(WATER, np.array([0, 0, 7.0]))
    mf = mean_field(atoms, "6-31g*", kind=kind, xc=xc, level=1, spin=2 * (kind is dft.UKS))
    mf = mf.density_fit() if "b3lyp" in xc else mf
    space = CDFT(mf).problem().system.space
    y = so.Gram()(space.manifold.random_point(np.random.default_rng(0)))
    guess = space.from_density(mf.get_init_guess())
    indefinite = [] if xc == "tpss" else [space.density(1.02 * guess - 0.02 * y)]  # a meta-GGA is singular there
    for dm, budget in zip(
        [space.density(y), np.array(space.density(guess)), *indefinite], (np.inf, 0, 5), strict=False
    ):
        energy, fock = FockBuilder(mf, 4000, budget)(dm)
        assert energy == pytest.approx(mf.energy_tot(np.array(dm)), abs=1e-10)
        np.testing.assert_allclose(fock, mf.get_fock(dm=np.array(dm)), atol=1e-10, rtol=1e-10)


def test_the_cache_stays_within_its_budget():
    builder = FockBuilder(mf := mean_field(WATER), 4000, budget=10.0)
    builder(mf.get_init_guess())
    kept = [block.cached.nbytes for block in builder.grid.blocks if block.cached is not None]
    assert 0 < sum(kept) <= 10e6
    assert len(kept) < len(builder.grid.blocks)


def with_dispersion(version):
    return lambda: mean_field(WATER).set(disp=version)


SETTINGS = {
    "RHF": lambda: mean_field(WATER, kind=scf.RHF),
    "UHF": lambda: mean_field(WATER, kind=scf.UHF, charge=1, spin=1),
    "fitted hybrid": lambda: mean_field(WATER, xc="pbe0").density_fit(),
    "non-local": lambda: nonlocal_functional(),
    "D3": with_dispersion("d3bj"),
    "D4": with_dispersion("d4"),
    "ECP": lambda: mean_field("I 0 0 0; H 0 0 1.6", "def2-svp", kind=dft.RKS, ecp={"I": "def2-svp"}),
    "PCM": lambda: mean_field(WATER, kind=dft.RKS).PCM(),
    "ddCOSMO": lambda: mean_field(WATER, "sto-3g", kind=dft.RKS).ddCOSMO(),
    "Cartesian": lambda: mean_field(WATER, "6-31g*", cart=True),
    "symmetry": lambda: mean_field(molecules.water(), symmetry=True),
    "ghost": lambda: mean_field([*WATER, ("ghost-O", (0, 0, 2.5))]),
    "near-singular": lambda: mean_field([*WATER, ("ghost-O", (0, 0, 1e-4))], kind=dft.RKS),
}


def nonlocal_functional():
    mf = mean_field(WATER, "sto-3g", kind=dft.RKS, xc="wb97m-v", level=2)
    mf.nlcgrids.level = 0
    return mf


@pytest.mark.parametrize("setting", SETTINGS)
def test_any_mean_field_object_gives_pyscfs_energy_and_is_left_unchanged(setting):
    mf = SETTINGS[setting]()
    before = {name: copy.copy(getattr(part, "__dict__", part)) for name, part in vars(mf).items() if name != "mol"}
    state = CDFT(mf, [Charge([1], 0.4)]).run()
    assert vars(mf).keys() - {"mol"} == before.keys()
    assert all(repr(getattr(vars(mf)[name], "__dict__", vars(mf)[name])) == repr(was) for name, was in before.items())
    assert state.populations == pytest.approx([0.6], abs=1e-8)
    assert sweep.holds(state)


@pytest.mark.parametrize("weights", SCHEMES)
def test_equivalent_constraints_give_one_energy(weights):
    mf = mean_field("He 0 0 0; H 0 0 0.8", "cc-pvdz", charge=1, kind=dft.RKS)
    difference, count = (CDFT(mf, [c], weights).run() for c in (Electrons([0], 0, minus=[1]), Electrons([0], 1)))
    assert difference.e_tot == pytest.approx(count.e_tot, abs=1e-7)
    assert 2 * difference.multipliers == pytest.approx(count.multipliers, abs=1e-4)


def test_the_unconstrained_population_costs_nothing():
    mf = mean_field(WATER, kind=dft.RKS).run(conv_tol=1e-12)
    state = CDFT(mf, [Charge([0], mf.mulliken_pop()[1][0])], "mulliken").run()
    assert (state.e_tot, *state.multipliers) == (pytest.approx(mf.e_tot, abs=1e-9), pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
def test_a_multiplier_is_minus_the_slope_per_electron(kind):
    low, middle, high = (
        CDFT(mean_field(WATER, kind=kind), Charge([0], -0.6 - step)).run() for step in (-1e-3, 0, 1e-3)
    )
    assert (high.e_tot - low.e_tot) / 2e-3 == pytest.approx(-middle.multipliers[0], abs=1e-5)


def test_hirshfeld_weights_see_free_atoms_as_neutral():
    """For distant closed shells the promolecule is the density, whatever the sizes."""
    charges, _ = chem.atomic_populations(CDFT(mean_field("Be 0 0 0; He 0 0 4", "def2-svp", kind=dft.RKS)).run())
    assert charges == pytest.approx([0, 0], abs=2e-3)


def test_becke_radii_move_the_boundary():
    def charge(**options):
        return chem.atomic_populations(
            CDFT(mean_field("He 0 0 0; H 0 0 0.8", charge=1), weights=chem.Becke(**options)).run()
        )[0][0]

    assert charge(radii={"He": 0.35}) > charge(radii={"He": 0.7}) + 0.1


def test_four_constraints_of_rank_two():
    mf, halves = mean_field(molecules.water_dimer(4.0), charge=1, spin=1, level=2), ([0, 1, 2], [3, 4, 5])
    two = [Charge(halves[0], 0.9), Spin(halves[0], 0.9)]
    lean, full = CDFT(mf, two).run(), CDFT(mf, [*two, Charge(halves[1], 0.1), Spin(halves[1], 0.1)]).run()
    assert full.e_tot == pytest.approx(lean.e_tot, abs=1e-7)
    assert full.multipliers == pytest.approx(np.concatenate([lean.multipliers, -lean.multipliers]) / 2, abs=1e-4)
    assert "depend on each other" in " ".join(full.notes)


def test_a_range_acts_only_when_it_must():
    mf = mean_field(WATER, kind=dft.RKS, level=1)
    free, fixed = CDFT(mf).run(), CDFT(mf, Charge([0], -0.6)).run()
    slack, tight = (CDFT(mf, Charge([0], at_least=-1.0, at_most=top)).run() for top in (0.0, -0.6))
    assert (slack.e_tot, *slack.multipliers) == (pytest.approx(free.e_tot, abs=1e-9), 0)
    assert (tight.e_tot, *tight.multipliers) == pytest.approx((fixed.e_tot, *fixed.multipliers), abs=1e-5)


def test_coefficients_and_labels():
    mf = mean_field(WATER, kind=dft.RKS, level=1)
    plain, doubled = CDFT(mf, Electrons([0], 8.5), "lowdin").run(), CDFT(mf, Electrons({0: 2.0}, 17), "lowdin").run()
    assert (doubled.e_tot, *2 * doubled.multipliers) == pytest.approx((plain.e_tot, *plain.multipliers), abs=1e-5)
    chain = mean_field([("H", (0, 0, k)) for k in range(12)], "sto-3g").mol
    assert sum(Electrons("0 H 1s", 1).populations(chain)[0].region.orbitals) == 1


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
    assert "edge of reach" in " ".join(state.notes)


def test_a_spin_symmetric_start_does_not_end_on_the_saddle():
    mf, start = mean_field(pair("H", 3.0), level=2), mean_field(pair("H", 3.0), kind=dft.RKS, level=2).run()
    kept, state = (CDFT(mf, Charge([0], 0), keep_state=keep).run(start.make_rdm1()) for keep in (True, False))
    assert kept.e_tot == pytest.approx(start.e_tot, abs=1e-8)
    assert state.e_tot == pytest.approx(2 * mean_field("H", spin=1, level=2).kernel(), abs=1e-3)
    assert "escaped" in " ".join(state.notes)
    assert (kept.stability().stable, state.stability().stable) == (False, True)
    assert kept.descend().e_tot == pytest.approx(state.e_tot, abs=1e-8)


def test_the_same_input_gives_the_same_state_and_a_second_run_costs_little():
    first, second = (CDFT(mean_field("Li 0 0 0; F 0 0 3", level=2), Charge([0], 0), "lowdin").run() for _ in range(2))
    np.testing.assert_allclose(first.make_rdm1(), second.make_rdm1(), atol=1e-4)
    assert first.spin_square()[0] > 0.4
    assert first.run().result.iterations == 0


@pytest.mark.parametrize("seed", range(10))
def test_a_slice_of_the_sweep(seed):
    converged, falsely, *_ = sweep.trial(seed)
    assert (converged, falsely) == (True, False)


def periodic():
    return periodic_dft.RKS(periodic_gto.M(atom="He", a=4 * np.eye(3), basis="sto-3g", verbose=0))


@pytest.mark.parametrize(
    ("mf", "constraints", "weights", "message"),
    [
        (None, [Charge([3], 0)], "lowdin", "atom index 3 is out of range"),
        (None, [Charge([-1], 0)], "lowdin", "atom index -1 is out of range"),
        (None, [Charge([0, 0], 0)], "lowdin", "lists 0 twice"),
        (None, [Charge([], 0)], "lowdin", "selects no atoms"),
        (None, [Charge([0, 1], 0, minus=[1])], "lowdin", r"atom 1 \(H\) is on both sides"),
        (None, [Charge([0], np.nan)], "lowdin", "must be finite"),
        (None, [Charge([0])], "lowdin", "either a target, or a range"),
        (None, [Charge("0 O 2p", 0)], "lowdin", "needs whole atoms"),
        (None, [Electrons("0 C 2p", 1)], "lowdin", "'0 C 2p' matches no basis function"),
        (None, [Electrons("0 O 2p", 4)], "becke", "share out whole atoms"),
        (None, [Spin([0], 1)], "lowdin", "needs an unrestricted object"),
        (None, [chem.Moment([0], (0, 0, 1))], "lowdin", "use GKS or GHF"),
        (None, [], "hirschfeld", "did you mean 'hirshfeld'"),
        (None, [Charge([0], 0), Charge([1], -4)], "lowdin", r"constraint 1 \(charge on atom 1 H = -4\).* -3 to 1"),
        (None, [Charge([0], -1), Charge([1, 2], 0)], "hirshfeld", "constraint 0 .* and constraint 1 .* contradict"),
        (None, [Transfer([1], [0], 5)], "lowdin", "cannot change by -5: its reachable range"),
        (lambda: mean_field(WATER, spin=2, kind=dft.ROKS), [], "lowdin", "ROKS"),
        (lambda: scf.addons.smearing(mean_field(WATER), sigma=0.01), [], "lowdin", "smearing"),
        (periodic, [], "lowdin", "periodic"),
    ],
)
def test_bad_input_is_named_before_any_fock_build(mf, constraints, weights, message, monkeypatch):
    monkeypatch.setattr(so, "solve", pytest.fail)
    with pytest.raises(ValueError, match=message):
        CDFT(mf() if mf else mean_field(WATER, kind=dft.RKS, level=1), constraints, weights).run()


@pytest.mark.parametrize("length", [0.75, 1.2])
@pytest.mark.parametrize("hole", [[0, 1], [2, 3]])
def test_the_cheapest_electron_moves_when_the_start_has_the_hole_on_the_wrong_side(length, hole):
    mf = mean_field(molecules.stacked(pair("H", length), 8.0), charge=1, spin=1, kind=scf.UHF)
    start = CDFT(mf, Charge([0, 1], 1), "lowdin").run()
    state = CDFT(mf, Charge(hole, 1), "lowdin").run(start.make_rdm1())
    assert state.e_tot == pytest.approx(
        sum(mean_field(pair("H", length), charge=q, spin=q, kind=scf.UHF).kernel() for q in (0, 1)), abs=1e-3
    )


@pytest.mark.parametrize("wrap", [lambda mf: mf, lambda mf: mf.newton()])
def test_results_do_not_go_stale(wrap):
    def lithium_hydride(length):
        return mean_field(f"Li 0 0 0; H 0 0 {length}", level=1)

    mf, stretched = wrap(lithium_hydride(1.6)).run(), CDFT(lithium_hydride(2.0), Charge([0], 0.3)).run().e_tot
    state, ground = CDFT(mf, Charge([0], 0.3)).run(), mf.e_tot
    gradient = state.nuc_grad_method().kernel()
    assert state.as_scanner()("Li 0 0 0; H 0 0 2.0") == pytest.approx(stretched, abs=1e-8)
    assert mf.kernel() == pytest.approx(ground, abs=1e-7)
    mf.xc = "b3lyp"
    np.testing.assert_allclose(state.nuc_grad_method().kernel(), gradient, atol=1e-10)
    mf.set(xc="pbe").mol.set_geom_("Li 0 0 0; H 0 0 2.0")
    assert state.reset().run().e_tot == pytest.approx(stretched, abs=1e-8)
    with pytest.raises(ValueError, match="have changed since the last run"):
        state.set(constraints=Charge([0], 0.4)).report()


@pytest.mark.parametrize(("name", "meant"), [("weight", "weights"), ("conv_tol", "tol")])
def test_a_misspelt_setting_is_an_error(name, meant):
    with pytest.raises(TypeError, match=f"unknown setting '{name}'; did you mean '{meant}'"):
        chem.CDFT(mean_field(WATER)).run(**{name: 1e-8})


def test_each_molecule_of_the_guess_follows_hunds_rule():
    """Triplet O2 opposed to a hydrogen atom, and not singlet O2 beside it, which is a minimum too."""
    oxygen, hydrogen = pair("O", 1.2), [("H", (0, 6, 0))]
    state = chem.CDFT(mean_field(oxygen + hydrogen, spin=1), chem.Charge([2], 0)).run()
    apart = mean_field(oxygen, spin=2).kernel() + mean_field(hydrogen, spin=1).kernel()
    assert state.e_tot == pytest.approx(apart, abs=2e-5)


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


def test_a_converged_range_separated_hybrid_with_density_fitting():
    fresh, converged = (mean_field(WATER, kind=dft.RKS, xc="camb3lyp", level=1).density_fit() for _ in range(2))
    before = converged.kernel()
    energies = [chem.CDFT(mf, chem.Charge([0], -0.2)).kernel() for mf in (fresh, converged)]
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)
    assert converged.energy_tot() == pytest.approx(before, abs=1e-10)


def test_the_guess_can_come_from_pyscfs_checkpoint(tmp_path):
    mf = mean_field(WATER, kind=scf.RHF).set(chkfile=str(tmp_path / "scf.chk")).run(conv_tol=1e-13)
    saved = (tmp_path / "scf.chk").read_bytes()
    assert chem.CDFT(mf.set(init_guess="chk")).run().fock_builds <= 3
    assert (tmp_path / "scf.chk").read_bytes() == saved


def test_the_coarse_model_fits_elements_that_the_usual_auxiliary_set_lacks(monkeypatch, capsys):
    monkeypatch.setattr("chem.systems.molecule.fock.coarse.FITTING_FROM", 0)
    mf = mean_field([("Li", (0, 0, 0)), ("H", (0, 0, 1.6))], "cc-pvdz", kind=scf.RHF)
    state = chem.CDFT(mf).run()
    assert state.e_tot == pytest.approx(mf.kernel(), abs=1e-8)
    assert state.coarse_builds > state.fock_builds
    assert capsys.readouterr() == ("", "")


def test_seminumerical_exchange_is_refused_by_name():
    with pytest.raises(ValueError, match="SGX"):
        chem.CDFT(sgx.sgx_fit(mean_field(WATER, kind=dft.RKS, xc="pbe0")))


@pytest.mark.parametrize(("kind", "distance", "charge"), [(scf.UHF, 2.0, 0.8), (dft.UKS, 3.0, 0.95)])
def test_a_shared_hole_takes_the_same_sign_however_the_constraint_is_worded(kind, distance, charge):
    mf = mean_field(pair("He", distance), "def2-svp", 1, 1, kind)
    wordings = [chem.Charge([0], charge), chem.Charge([1], charge), chem.Charge([1], 2 * charge - 1, minus=[0])]
    states = [chem.CDFT(mf, constraint).run() for constraint in wordings]
    assert np.ptp([state.e_tot for state in states]) < 1e-7
    bonding = states[0].make_rdm1()[1][0, mf.mol.nao // 2]
    assert bonding > 0
