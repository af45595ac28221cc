"""The mean-field objects that are accepted."""

import copy

import pytest
from pyscf import dft, scf, sgx

import chem
from benchmarks import molecules, sweep
from chem import CDFT, Charge

from systems import WATER, mean_field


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
