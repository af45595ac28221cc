"""The mean-field objects that are accepted."""

import copy
import pickle

import pytest
from pyscf import dft, qmmm, scf, sgx, solvent
from pyscf.dft import rkspu

import chem
from benchmarks import molecules, sweep
from chem import CDFT, Charge

from systems import WATER, lithium_hydride, mean_field, slope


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


def test_a_converged_range_separated_hybrid_with_density_fitting():
    fresh, converged = (mean_field(WATER, kind=dft.RKS, xc="camb3lyp", level=1).density_fit() for _ in range(2))
    before = converged.kernel()
    energies = [chem.CDFT(mf, chem.Charge([0], -0.2)).kernel() for mf in (fresh, converged)]
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)
    assert converged.energy_tot() == pytest.approx(before, abs=1e-10)


def test_seminumerical_exchange_is_refused_by_name():
    with pytest.raises(ValueError, match="SGX"):
        chem.CDFT(sgx.sgx_fit(mean_field(WATER, kind=dft.RKS, xc="pbe0")))


def test_a_frozen_solvent_is_refused_by_name():
    mf = mean_field(WATER, kind=scf.RHF)
    with pytest.raises(ValueError, match="frozen solvent"):
        CDFT(mf.PCM(dm=mf.get_init_guess())).run()


@pytest.mark.parametrize("inner", [lambda mf: mf, lambda mf: mf.density_fit("cc-pvtz-jkfit")])
def test_the_approximations_of_a_second_order_solver_stay_out_of_the_energy(inner):
    mf = inner(mean_field(WATER, level=1)).newton().density_fit("weigend")
    mf.grids = dft.Grids(mf.mol).set(level=0)
    assert CDFT(mf).kernel() == pytest.approx(inner(mean_field(WATER, level=1)).kernel(), abs=1e-8)
    with pytest.warns(UserWarning, match="set after newton"):
        CDFT(mf.set(xc="b3lyp")).run()


@pytest.mark.filterwarnings("ignore:Module ddPCM")
def test_a_solvent_whose_potential_is_not_a_derivative_is_refused():
    with pytest.raises(ValueError, match="solvent model ddPCM, the Fock matrix is not the derivative"):
        CDFT(solvent.ddPCM(lithium_hydride())).run()


def test_local_orbitals_of_the_users_own_do_not_move():
    mf = lithium_hydride(kind=dft.UKSpU).set(U_idx=["Li 2s"], U_val=[2.0])
    state = CDFT(mf.set(C_ao_lo=rkspu._make_minao_lo(mf.mol)), Charge([0], 0.2)).run()
    with pytest.raises(ValueError, match="C_ao_lo"):
        state.as_scanner()("Li 0 0 0; H 0 0 1.7")


def test_derivatives_through_to_scf_are_refused_until_the_constraint_is_gone():
    state = CDFT(lithium_hydride(), Charge([0], 0.3), "lowdin").run()
    for mf in (
        state.to_scf(),
        state.to_scf().density_fit(),
        state.to_scf().copy(),
        pickle.loads(pickle.dumps(state.to_scf())),
    ):
        for derivative in (mf.nuc_grad_method, mf.Gradients, mf.Hessian):
            with pytest.raises(NotImplementedError, match="omit the constraint"):
                derivative()
    expected = lithium_hydride().run().nuc_grad_method().kernel()
    for mf in (state.to_scf().run(), CDFT(state.to_scf()).run().to_scf()):
        assert mf.nuc_grad_method().kernel() == pytest.approx(expected, abs=1e-5)


def test_a_ghost_atom_among_point_charges():
    def state(length):
        mf = mean_field(f"Li 0 0 0; H 0 0 1.6; ghost-H 0 1 {length}", "sto-3g", kind=scf.RHF)
        return CDFT(qmmm.mm_charge(mf, [[0, 3, 1]], [0.5]), Charge([0], 0.1), "lowdin", constraint_tol=1e-10).run()

    expected = slope(lambda length: state(length).e_tot, 0.5)
    assert state(0.5).nuc_grad_method().kernel()[2, ::2] == pytest.approx([0, expected], abs=1e-6)


def test_a_ghost_atom_does_not_shift_the_sites_of_u():
    def electrons(atoms, first):
        mf = mean_field(atoms, "6-31g", kind=dft.RKSpU, level=0).set(U_idx=["F 2p"], U_val=[6.0])
        rest = sorted({0, 1, 2} - {first})
        return chem.promolecule(mf, [chem.Fragment([first], -1), chem.Fragment(rest, 1)], "lowdin")[0].n

    ghost, ions = "ghost-H 0 3 0", "Li 0 0 0; F 0 0 1.6"
    assert electrons(f"{ghost}; {ions}", 2) == pytest.approx(electrons(f"{ions}; {ghost}", 1), abs=1e-7)


def test_fitting_that_is_switched_off():
    state = CDFT(lithium_hydride().density_fit().set(with_df=None))
    assert state.as_scanner()("Li 0 0 0; H 0 0 1.7") == pytest.approx(lithium_hydride(1.7).kernel(), abs=1e-8)
