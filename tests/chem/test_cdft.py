"""The handle that users hold, and its scanners."""

import pickle

import numpy as np
import pytest
from pyscf import dft, scf
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto

import chem
import splitopt as so
from chem import CDFT, Charge, Electrons, Spin, Transfer

from systems import WATER, lithium_hydride, mean_field


def test_a_scanner_leaves_the_states_checkpoint_alone(tmp_path):
    path = tmp_path / "water.chk"
    state = chem.CDFT(mean_field(WATER, "sto-3g", level=1), chem.Charge([0], -0.4), "lowdin", chkfile=path).run()
    saved = path.read_bytes()
    assert state.as_scanner()(1.02 * state.mol.atom_coords(unit="angstrom")) != state.e_tot
    assert path.read_bytes() == saved


def test_a_scanner_does_not_write_into_the_users_file_of_integrals(tmp_path):
    mf = mean_field(WATER, "sto-3g", kind=scf.RHF).density_fit()
    mf.with_df._cderi_to_save = str(tmp_path / "integrals.h5")
    energy = mf.kernel()
    CDFT(mf, Charge([0], -0.4), "lowdin").as_scanner()(1.1 * mf.mol.atom_coords(unit="angstrom"))
    assert mf.kernel() == pytest.approx(energy, abs=1e-9)


def test_the_same_input_gives_the_same_state_and_a_second_run_costs_little():
    first, second = (CDFT(mean_field("Li 0 0 0; F 0 0 3", level=2), Charge([0], 0), "lowdin").run() for _ in range(2))
    np.testing.assert_allclose(first.make_rdm1(), second.make_rdm1(), atol=1e-4)
    assert first.spin_square()[0] > 0.4
    assert first.run().result.iterations == 0


def periodic():
    return periodic_dft.GKS(periodic_gto.M(atom="He", a=4 * np.eye(3), basis="sto-3g", verbose=0)).set(with_soc=True)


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
        (None, [Transfer([1], [0], 5)], "lowdin", "cannot change by -5: its attainable range"),
        (lambda: mean_field(WATER, spin=2, kind=dft.rks.RKS), [], "lowdin", "ROKS"),
        (lambda: scf.addons.smearing(mean_field(WATER), 0.01, "cold"), [], "lowdin", "smearing method"),
        (periodic, [], "lowdin", "periodic"),
    ],
)
def test_bad_input_is_named_before_any_fock_build(mf, constraints, weights, message, monkeypatch):
    monkeypatch.setattr(so, "solve", pytest.fail)
    with pytest.raises(ValueError, match=message):
        CDFT(mf() if mf else mean_field(WATER, kind=dft.RKS, level=1), constraints, weights).run()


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


def test_a_solution_outlasts_its_handle():
    states = [CDFT(lithium_hydride(), Charge([0], charge), "lowdin").run() for charge in (0.1, 0.3)]
    solutions, found = [state.solution for state in states], chem.coupling(*states)
    states[0].mo_coeff[:] = 0
    states[1].set(constraints=Charge([0], 0.5)).run()
    assert chem.coupling(*solutions).value == found.value == pytest.approx(found.strongest)
    with pytest.raises(ValueError, match="read-only"):
        solutions[0].mo_coeff[:] = 0
    with pytest.raises(AttributeError):
        solutions[0].e_tot = 0
    assert pickle.loads(pickle.dumps(states[1])).report() == states[1].report()


def test_moving_the_object_from_to_scf_leaves_the_state():
    state = CDFT(lithium_hydride(), Charge([0], 0.1), "lowdin").run()
    gradient = state.nuc_grad_method().kernel()
    state.to_scf().mol.set_geom_("Li 0 0 0; H 0 0 2")
    assert state.nuc_grad_method().kernel() == pytest.approx(gradient)


def test_a_second_run_with_other_electrons_starts_afresh():
    state = CDFT(lithium_hydride()).run()
    state.mf.nelec = (3, 1)
    assert state.kernel() == pytest.approx(lithium_hydride(spin=2).kernel(), abs=1e-8)
