"""Every recognised kind of object, alone and in pairs, through everything that is done with a state."""

import os
from itertools import combinations, permutations

import numpy as np
import pytest
import scipy.linalg
from pyscf import dft, gto, qmmm, scf
from pyscf.dft import xcfun

import chem
from benchmarks import sweep
from chem import CDFT, Charge, Fragment

pytestmark = pytest.mark.filterwarnings("ignore::chem.CouplingWarning")

ATOMS = {"H": np.array([0.1, 0.2, 0.0]), "Li": np.array([0.9, -0.5, 3.1])}  # bohr; Li is first in its own fragment
DIRECTION = np.array([[0.3, -0.2, 0.4], [0.1, 0.5, -0.6]])
STEP = 1e-3

# Kinds that exclude each other share an entry of the first two tables. Wrappers are applied in the order given.
MOLECULES = {
    "ECP": {"basis": {"H": "sto-3g", "Li": "bfd-vdz"}, "ecp": {"Li": "bfd-pp"}},
    "finite nuclei": {"nucmod": "G"},
}
FUNCTIONALS = {
    "Hartree-Fock": {"xc": "hf"},
    "omega": {"xc": "lrc-wpbe", "omega": 0.2},
    "non-local": {"xc": "pbe", "nlc": "vv10"},
    "dispersion": {"xc": "pbe", "disp": "d3bj"},
    "defined": {"xc": "lda,vwn"},
    "XCFun": {"xc": "blyp"},
}
SOLVENTS = {"PCM": lambda mf: mf.PCM(), "SMD": lambda mf: smd(mf), "ddCOSMO": lambda mf: mf.ddCOSMO()}
WRAPPERS = {
    "fitting": lambda mf: mf.density_fit("weigend"),
    "X2C": lambda mf: mf.x2c(),
    "charges": lambda mf: qmmm.mm_charge(mf, [[0.5, 4.0, 1.0]], [0.4], unit="bohr"),
    "field": lambda mf: chem.electric_field(mf, (0.004, -0.002, 0.006)),
    **SOLVENTS,
}
KINDS = ["restricted", "newton", "U", *MOLECULES, *FUNCTIONALS, *WRAPPERS]
SAME_HAMILTONIAN = {"restricted", "newton", "fitting"}  # the last, for a coupling
REFUSED = {
    ("charges", "X2C"): "x2c.. was applied after the point charges",
    ("ECP", "X2C"): "X2C together with ECPs",
}


def smd(mf):
    mf = mf.SMD()
    mf.with_solvent.solvent = "water"
    return mf


def recipes():
    """`make test` has time for every fourth pair, and `make pairs` tries them all."""
    pairs = [pair for pair in permutations(WRAPPERS, 2) if not set(pair) <= SOLVENTS.keys()]
    for pair in combinations(KINDS, 2):
        if not any(set(pair) <= table.keys() for table in (MOLECULES, FUNCTIONALS, WRAPPERS)):
            pairs.append(pair)
    chosen = pairs if os.environ.get("ALL_PAIRS") else dict.fromkeys([*pairs[::4], *REFUSED])
    return [*((kind,) for kind in KINDS), *chosen]


def build(recipe, step=0.0, only=None):
    """A new object, from nothing but the recipe. `only` makes it one ion."""
    atoms = [(s, r + step * d) for (s, r), d in zip(ATOMS.items(), DIRECTION, strict=True) if only in (None, s)]
    options = {"basis": "sto-3g"} | next((MOLECULES[kind] for kind in recipe if kind in MOLECULES), {})
    mol = gto.M(atom=atoms, unit="bohr", charge={"H": -1, "Li": 1, None: 0}[only], verbose=0, **options)
    restricted, settings = "restricted" in recipe, next((FUNCTIONALS[k] for k in recipe if k in FUNCTIONALS), {})
    if "U" in recipe:
        sites = [f"{k} {symbol} {'1s' if symbol == 'H' else '2s'}" for k, (symbol, _) in enumerate(atoms)]
        mf = (dft.RKSpU if restricted else dft.UKSpU)(mol, xc="pbe", U_idx=sites, U_val=[2.0] * len(sites))
    elif "Hartree-Fock" in recipe:
        mf, settings = (scf.RHF if restricted else scf.UHF)(mol), {}
    else:
        mf = (dft.RKS if restricted else dft.UKS)(mol, xc="pbe")
    if hasattr(mf.set(**settings), "grids"):
        mf.grids.level, mf.nlcgrids.atom_grid = 0, (10, 14)
    if "XCFun" in recipe:
        mf._numint.libxc = xcfun
    if "defined" in recipe:
        mf.define_xc_("bp86", "GGA")
    for kind in recipe:
        mf = WRAPPERS.get(kind, lambda mf: mf)(mf)
        if kind in SOLVENTS:
            mf.with_solvent.lebedev_order = 11
        if kind == "ddCOSMO":
            mf.with_solvent.set(lmax=2).grids.level = 0
    return mf.newton() if "newton" in recipe else mf


def solved(mf, charge=0.3, **options):
    return CDFT(mf, Charge([1], charge), "lowdin", tol=1e-7, constraint_tol=1e-10, **options).run()


def promolecule_electrons(recipe):
    """On the hydrogen, by Löwdin's weights, from PySCF's own SCF of the two ions."""
    ions = [build(recipe, only=symbol).remove_soscf() for symbol in ATOMS]
    densities = [
        ion.run(conv_tol=1e-11).make_rdm1() if ion.mol.nelectron else np.zeros((ion.mol.nao,) * 2) for ion in ions
    ]
    values, vectors = np.linalg.eigh(build(recipe).get_ovlp())
    root = vectors * np.sqrt(values) @ vectors.T
    density = scipy.linalg.block_diag(*(dm if dm.ndim == 2 else dm[0] + dm[1] for dm in densities))
    return np.trace((root @ density @ root)[: ions[0].mol.nao, : ions[0].mol.nao])


@pytest.mark.parametrize("recipe", recipes(), ids=" then ".join)
def test_each_operation_is_right_or_refused_by_name(recipe, tmp_path):
    if recipe in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[recipe]):
            solved(build(recipe))
        return
    state = solved(build(recipe), chkfile=tmp_path / "state.chk")
    if "ECP" in recipe and {"SMD", "U"} & set(recipe):  # PySCF takes valences for elements, and a core for Li 2s
        state.mf = state.method().exported()
    assert sweep.holds(state)
    assert state.method().recognised == ("defined" not in recipe)

    ahead, behind = (solved(build(recipe, step)) for step in (STEP, -STEP))
    assert state.as_scanner()(ahead.mol) == pytest.approx(ahead.e_tot, abs=1e-9)
    gradient = state.nuc_grad_method().set(grid_response=True).kernel()
    assert np.vdot(gradient, DIRECTION) == pytest.approx((ahead.e_tot - behind.e_tot) / (2 * STEP), abs=2e-6)

    (target,) = chem.promolecule(state.mf, [Fragment([0], -1), Fragment([1], 1)], "lowdin")
    assert target.n == pytest.approx(promolecule_electrons(recipe), abs=1e-6)

    again = CDFT(build(recipe), state.constraints, "lowdin").restart(state.chkfile)
    assert (again.e_tot, again.result.iterations) == (pytest.approx(state.e_tot, abs=1e-10), 0)

    assert chem.coupling(state, solved(again.mf, 0.4)).value > 0
    without_last = solved(build(recipe[:-1]), 0.4)
    if recipe[-1] in SAME_HAMILTONIAN:
        assert chem.coupling(state, without_last).value > 0
    else:
        with pytest.raises(ValueError, match="the states have different"):
            chem.coupling(state, without_last)
