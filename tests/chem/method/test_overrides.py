"""Objects with code of the user's own: verified, or refused by name."""

from types import MethodType

import numpy as np
import pytest
from pyscf import dft, scf

import chem
from chem import CDFT, Charge, Fragment

from systems import WATER, lithium_hydride, mean_field, slope

IONS = [Fragment([0], 1), Fragment([1], -1)]


def solved(mf, charge=0.1):
    return CDFT(mf, Charge([0], charge), "lowdin", tol=1e-8, constraint_tol=1e-10).run()


def dipole(mol):
    return 0.01 * mol.intor("int1e_r")[2]


def with_captured_core(length=1.6):
    mf = lithium_hydride(length)
    core = mf.get_hcore() + dipole(mf.mol)
    mf.get_hcore = lambda *_: core
    return mf


class InField(scf.uhf.UHF):
    def get_hcore(self, mol=None):
        return super().get_hcore(mol) + dipole(self.mol)


class Restrained(scf.uhf.UHF):
    """With a spring between the nuclei, and the gradient to go with it."""

    def energy_nuc(self):
        return super().energy_nuc() + 0.05 * np.ptp(self.mol.atom_coords()[:, 2])

    def nuc_grad_method(self):
        gradients = super().nuc_grad_method()
        gradients.extra_force = lambda atom, _: np.array([0, 0, 0.05 if atom else -0.05])
        return gradients


def with_bound_core(length=1.6):
    mf = lithium_hydride(length)
    mf.get_hcore = MethodType(lambda self, mol=None: scf.hf.get_hcore(self.mol) + dipole(self.mol), mf)
    return mf


def with_scaled_integrals():
    mf = lithium_hydride()
    mf._eri = 0.9 * mf.mol.intor("int2e", aosym="s8")
    return mf


def with_captured(name, change):
    mf = lithium_hydride()
    original = getattr(mf, name)
    setattr(mf, name, lambda *arguments, **options: change(original(*arguments, **options)))
    return mf


PINNED = {
    "get_hcore": with_captured_core,
    "energy_nuc": lambda: with_captured("energy_nuc", lambda energy: energy + 1),
    "get_jk": lambda: with_captured("get_jk", lambda jk: (jk[0], 0.9 * jk[1])),
    "_eri": with_scaled_integrals,
}


@pytest.mark.parametrize("name", PINNED)
def test_code_for_one_geometry_serves_it_and_no_other(name):
    assert CDFT(PINNED[name]()).kernel() == pytest.approx(PINNED[name]().kernel(), abs=1e-8)
    state = solved(PINNED[name]())
    assert state.as_scanner()(state.mol) == pytest.approx(state.e_tot, abs=1e-9)
    for operation in (
        lambda: state.as_scanner()("Li 0 0 0; H 0 0 1.8"),
        lambda: state.nuc_grad_method().kernel(),
        lambda: chem.promolecule(state.mf, IONS),
        lambda: chem.optimise(state),
    ):
        with pytest.raises((ValueError, NotImplementedError), match=f"own {name}"):
            operation()
    assert chem.coupling(state, solved(PINNED[name](), 0.2)).value > 0
    with pytest.raises(ValueError, match=f"different Hamiltonians: with the object's own {name}"):
        chem.coupling(solved(lithium_hydride(), 0.2), state)


@pytest.mark.parametrize("make", [with_bound_core, lambda length=1.6: lithium_hydride(length, kind=InField)])
def test_code_that_sees_its_object_moves_but_gets_no_gradient_that_omits_it(make):
    state = solved(make())
    assert state.as_scanner()("Li 0 0 0; H 0 0 1.8") == pytest.approx(solved(with_captured_core(1.8)).e_tot, abs=1e-9)
    with pytest.raises(NotImplementedError, match="own get_hcore, PySCF's gradient is not the derivative"):
        state.nuc_grad_method().kernel()


def test_a_subclass_with_its_own_right_gradient_keeps_it():
    expected = slope(lambda length: solved(lithium_hydride(length, kind=Restrained)).e_tot, 1.6)
    assert solved(lithium_hydride(kind=Restrained)).nuc_grad_method().kernel()[1, 2] == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_captured("get_veff", lambda potential: potential),
        lambda: scf.addons.dynamic_level_shift_(lithium_hydride()),
        lambda: scf.addons.frac_occ(lithium_hydride()),
        lambda: scf.addons.float_occ(lithium_hydride()),
        lambda: lithium_hydride().set(check_convergence=lambda _: True, eig=lambda *_: None),
    ],
)
def test_code_that_changes_nothing_stops_nothing(make):
    state, plain = solved(make()), solved(lithium_hydride())
    found, expected = (s.nuc_grad_method().as_scanner()("Li 0 0 0; H 0 0 1.7") for s in (state, plain))
    assert found[0] == pytest.approx(expected[0], abs=1e-9)
    assert found[1] == pytest.approx(expected[1], abs=1e-7)


def test_a_potential_without_its_energy_is_refused_before_the_run():
    class Shifted(scf.uhf.UHF):
        def get_fock(self, *arguments, **options):
            return super().get_fock(*arguments, **options) + dipole(self.mol) / 10

    with pytest.raises(ValueError, match="own get_fock, the Fock matrix is not the derivative of the energy"):
        CDFT(lithium_hydride(kind=Shifted), callback=pytest.fail).run()


def test_only_unrecognised_objects_pay_for_the_check():
    plain, own = solved(lithium_hydride()), solved(lithium_hydride(kind=Restrained))  # the same orbitals
    assert own.fock_builds - plain.fock_builds == 2


def test_a_subclass_may_integrate_on_grids_of_its_own():
    class Coarse(dft.rks.RKS):
        def get_veff(self, *arguments, **options):
            return dft.rks.get_veff(self.copy().set(grids=dft.Grids(self.mol).set(level=0)), *arguments, **options)

    assert CDFT(lithium_hydride(kind=Coarse)).kernel() == pytest.approx(lithium_hydride(kind=Coarse).kernel(), abs=1e-8)


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
def test_a_defined_functional_makes_the_free_atoms_too(kind):
    def pbe(_, rho, spin=0, relativity=0, deriv=1, omega=None, verbose=None):
        assert spin == (kind is dft.UKS)
        return dft.libxc.eval_xc("pbe", rho, spin, relativity, deriv)

    named, defined = lithium_hydride(kind=kind), lithium_hydride(kind=kind, xc="lda,vwn").define_xc_(pbe, "GGA")
    chem.systems.molecule.atoms._known.clear()
    energies = [CDFT(mf, Charge([0], 0.2)).kernel() for mf in (defined, named)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-8)


def test_a_model_overlap_is_refused():
    with pytest.raises(ValueError, match="own get_ovlp"):
        solved(lithium_hydride().set(get_ovlp=lambda *_: np.eye(6)))


def excited_water():
    ground = mean_field(WATER, kind=scf.UHF).run()
    occupied = ground.mo_occ.copy()
    occupied[0][4:6] = 0, 1
    return scf.addons.mom_occ(scf.UHF(ground.mol), ground.mo_coeff, occupied)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (excited_water, "mom_occ"),
        (lambda: scf.addons.frac_occ(mean_field("O 0 0 0; O 0 0 1.2", kind=dft.RKS), tol=0.2), "frac_occ"),
        (lambda: scf.addons.float_occ(mean_field(WATER, spin=2, level=1)), "float_occ"),
    ],
)
def test_an_occupation_rule_that_wants_another_state_is_named(make, name):
    mf = make()
    before = dict(vars(mf))
    with pytest.raises(ValueError, match=rf"own get_occ \({name}"):
        CDFT(mf).run()
    assert vars(mf) == before


def test_a_function_of_its_arguments_alone_moves():
    def scaled(mol, dm, hermi=1, *_, **__):
        coulomb, exchange = scf.hf.get_jk(mol, dm, hermi)
        return coulomb, 0.9 * exchange

    near, far = (solved(lithium_hydride(length).set(get_jk=scaled)) for length in (1.6, 1.8))
    assert near.as_scanner()(far.mol) == pytest.approx(far.e_tot, abs=1e-9)


@pytest.mark.parametrize("name", PINNED)
@pytest.mark.parametrize("converged", [False, True])
def test_pinned_code_is_refused_when_the_users_own_molecule_moves(name, converged):
    mf = PINNED[name]()
    mf.mol.incore_anyway = name == "_eri"
    state = solved(mf.run() if converged else mf)
    scanner = state.as_scanner()
    mf.mol.set_geom_("Li 0 0 0; H 0 0 1.8")
    for operation in (lambda: scanner(mf.mol), state.run, state.reset):
        with pytest.raises(ValueError, match=name):
            operation()


def test_one_changed_integral_is_noticed():
    mf = lithium_hydride()
    mf.mol.incore_anyway, mf._eri = True, mf.mol.intor("int2e", aosym="s8")
    assert solved(mf).method().recognised
    mf._eri[-1] += 0.2
    with pytest.raises(ValueError, match="own _eri"):
        solved(mf).as_scanner()("Li 0 0 0; H 0 0 1.8")
