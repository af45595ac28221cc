"""Which states may be compared."""

import pytest
from pyscf import dft, qmmm, scf

import chem
from chem import CDFT, Charge
from chem.method import Method

from systems import lithium_hydride, mean_field


def ks(xc="pbe", level=0, **settings):
    return lithium_hydride(kind=dft.UKS, xc=xc, level=level).set(**settings)


def solvated(name):
    mf = lithium_hydride().SMD()
    mf.with_solvent.solvent = name
    return mf


def with_u(value):
    return lithium_hydride(kind=dft.UKSpU, level=0).set(U_idx=["Li 2s"], U_val=[value])


def states(pair):
    return [CDFT(mf, Charge([0], q), "lowdin").run() for mf, q in zip(pair(), (0.2, 0.3), strict=True)]


@pytest.mark.parametrize(
    ("pair", "what"),
    [
        (lambda: (ks("lrc-wpbe"), ks("lrc-wpbe", omega=0.1)), "functionals"),
        (lambda: (ks("wb97x"), ks("wb97x", omega=0.1)), "functionals"),
        (lambda: (ks("lda,vwn5"), ks("lda,vwn3")), "functionals"),
        (lambda: (ks("pbe-d3bj"), ks(disp="d4")), "dispersion"),
        (lambda: (solvated("water"), solvated("n-hexane")), "solvents"),
        (lambda: (with_u(2), with_u(3)), "Hubbard U"),
        (lambda: [qmmm.mm_charge(ks(), [[0, 0, z]], [1]) for z in (5, 6)], "point charges"),
        (lambda: [chem.electric_field(ks(), (0, 0, z)) for z in (0.001, 0.002)], "electric fields"),
        (lambda: (ks(), ks().density_fit()), "density fitting"),
    ],
)
def test_other_settings_of_one_term_are_refused(pair, what):
    with pytest.raises(ValueError, match=f"different {what}"):
        chem.configuration_interaction(states(pair))


@pytest.mark.parametrize(
    "pair",
    [
        lambda: (ks("pbe"), ks("PBE,PBE")),
        lambda: (ks("pbe-d3bj"), ks(disp="d3bj")),
        lambda: (ks("hf"), lithium_hydride(kind=scf.RHF)),
        lambda: (ks(), ks("lda").define_xc_("pbe", "GGA")),
        lambda: (ks(), chem.electric_field(ks(), (0, 0, 0))),
    ],
)
def test_one_method_under_two_names_is_accepted(pair):
    assert chem.configuration_interaction(states(pair)).notes == []


@pytest.mark.parametrize("pair", [lambda: (ks(), ks(level=1)), lambda: (ks(), ks().density_fit())])
def test_other_numerics_get_a_warning(pair):
    with pytest.warns(chem.CouplingWarning, match="errors do not cancel"):
        chem.coupling(*states(pair))


def test_spin_orbit_coupling_is_part_of_the_method():
    mf = mean_field("I 0 0 0; H 0 0 1.6", {"I": "crenbl", "H": "sto-3g"}, kind=scf.GHF, ecp={"I": "crenbl"})
    with_it, without = (Method(mf.copy().set(with_soc=on)) for on in (True, False))
    assert ["ECPs" in kind.plural for kind in with_it.differences(without)] == [True]
