"""Another spelling gives the same result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf.pbc.tools import super_cell
from scipy.linalg import block_diag

import splitopt as so
from chem import CDFT
from chem.job import parse_job
from chem.job.tasks import Execution
from chem.states.rivals import SWAP_GAIN

from laws.budget import examples
from laws.chem.cases import CELLS, CHARGE_AT, FIELD, FUNCTIONALS, MOLECULES, ORBITALS, PLAIN, Case, Spelling
from laws.chem.strategies import MESHES, cases, patterns, solved, spellings, with_u

TIGHT = 1e-6  # Eh
ANISOTROPY = 1e-3  # of a grid of level 2, or of a solvent's cavity

FOR_SPINORS = ("U", "ECP", "D3", "fitting", "field")
SINGLETS = [name for name in MOLECULES if not Case(name).spin]
JOB_KEYS = {
    "D3": 'dispersion = "d3bj"',
    "X2C": "x2c = true",
    "charges": f"point_charges = [{[*CHARGE_AT.tolist(), 0.3]}]",
    "field": f"electric_field = {FIELD.tolist()}",
    "smearing": "smearing = 0.01",
}


def has_grid(case):
    return case.xc != "hf" or case.weights in ("hirshfeld", "becke") or bool({"PCM", "SMD"} & set(case.terms))


def tolerance(case, turned=False):
    """A degenerate hole may rest in any shallow minimum that a grid makes. Nor is it turned for a very small gain."""
    on_another_grid = turned or case.form.degenerate
    if on_another_grid and has_grid(case) and not case.is_cell:
        return ANISOTROPY
    is_barely_split = case.form.degenerate and (case.noise or {"field", "charges"} & set(case.terms))
    return SWAP_GAIN if is_barely_split else TIGHT


@examples(10)
@given(st.data(), cases())
def test_turned_shifted_renumbered_labelled_or_in_other_units(data, case):
    spelling = data.draw(spellings(case))
    first, second = solved(case), solved(case, spelling)
    assert second.e_free == pytest.approx(first.e_free, abs=tolerance(case, not spelling.keeps_the_grid))


@examples(5)
@given(st.data(), cases(MOLECULES, ["unrestricted", "restricted"], ["promolecule"], terms=["fitting", "D3"]))
def test_promolecule_targets_in_any_spelling(data, case):
    spelling = data.draw(spellings(case))
    targets = [state.rows() for state in (case.state(), case.state(spelling))]
    first, second = ([row.lower for row in rows] for rows in targets)
    assert second == pytest.approx(first, abs=tolerance(case, not spelling.keeps_the_grid) / 2 + 1e-4)


@examples(3)
@given(cases(SINGLETS, ["restricted"]).filter(lambda case: case.weights != "iao"))
def test_a_kept_state_with_a_solver_s_name_or_its_object(case):
    """A closed shell is stationary for two spins too, though it may be a saddle."""
    closed = solved(case)
    for spelling in (PLAIN, Spelling(solver_object=True)):
        kept = replace(case, orbitals="unrestricted").state(spelling, constraints=closed.constraints, keep_state=True)
        assert kept.run(closed.make_rdm1()).e_free == pytest.approx(closed.e_free, abs=TIGHT)


def job_of(case, lines=""):
    rows = "; ".join(
        f"{symbol} {x!r} {y!r} {z!r}" for symbol, (x, y, z) in zip(case.symbols, case.positions.tolist(), strict=True)
    )
    keys = {"geometry": rows, "basis": case.basis_name, "xc": case.xc, "orbitals": case.orbitals}
    keys |= {"charge": case.charge, "multiplicity": case.spin + 1, "weights": case.weights, "grid_level": 2}
    keys |= {"initial_moments": case.initial_moments()} if case.polarised else {}
    text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return text + "".join(JOB_KEYS[term] + "\n" for term in case.terms) + lines + "\n[output]\ncheckpoint = false\n"


def outcome_of(text, folder):
    outcome = Execution(parse_job(text, folder / "job.toml")).run()
    json.dumps(outcome, allow_nan=False)
    return outcome


@examples(4)
@given(cases(MOLECULES, ["unrestricted", "restricted"], ["charge"], terms=JOB_KEYS, functionals=["pbe"]))
def test_a_job_file_or_python(tmp_path_factory, case):
    state = solved(case)
    (rule,) = state.constraints
    text = job_of(case, f"constraint = [{{ atoms = {rule.where}, electrons = {float(rule.n)!r} }}]")
    outcome = outcome_of(text, tmp_path_factory.getbasetemp())
    assert outcome["energy"] == pytest.approx(state.e_tot, abs=tolerance(case))


@pytest.mark.parametrize("shape", ["HCN", "water", "H3+"])
@examples(1)
@given(st.sampled_from([1e-3, 1e-5, 1e-8]), patterns.filter(lambda pattern: any(pattern[:6])))
def test_frequencies_bear_the_noise_of_an_optimiser(tmp_path_factory, shape, noise, pattern):
    exact = Case(shape, "restricted")
    texts = (job_of(case, 'task = "frequencies"') for case in (exact, replace(exact, noise=noise, pattern=pattern)))
    first, second = (outcome_of(text, tmp_path_factory.getbasetemp()) for text in texts)
    assert second["frequencies"] == pytest.approx(first["frequencies"], abs=1 + 1e5 * noise)
    free_energies = [outcome["thermochemistry"]["gibbs_energy"] - outcome["energy"] for outcome in (first, second)]
    assert free_energies[1] == pytest.approx(free_energies[0], abs=1e-5 + 0.3 * noise)


def mesh_less_supercell(case):
    """Per cell. The supercell keeps the symmetry of its start, since it could do better by breaking it."""
    count, atoms = len(case.kpoints), len(case.symbols)
    mesh = solved(case)
    alone = replace(case, kpoints=())
    supercell = super_cell(alone.molecule(), [count, 1, 1]).set(charge=count * case.charge, spin=count * case.spin)
    supercell.mesh = [count * case.mesh[0], *case.mesh[1:]]
    mf = alone.mean_field(mol=supercell.build(), sites=[case.form.hubbard[0] + k * atoms for k in range(count)])
    rules = [replace(c, where=[i + k * atoms for i in c.where]) for k in range(count) for c in mesh.constraints]
    moments = case.initial_moments() * count if case.polarised else None
    whole = CDFT(mf, rules, case.weights, so.Auto(second_order=False), initial_moments=moments).run()
    return mesh.e_free - whole.e_free / count


@pytest.mark.parametrize("shape", list(CELLS)[:3])
@examples(1)
@given(st.data())
def test_a_mesh_or_its_supercell(shape, data):
    kinds, functionals = ["unrestricted", "restricted"], ["lda,vwn", "pbe"]
    drawn = cases([shape], kinds, ["none", "charge"], ["D3", "D4"], MESHES[1:], functionals)
    case = data.draw(drawn.filter(lambda case: case.weights != "becke"))  # Becke's cells see the nearest image alone
    assert abs(mesh_less_supercell(case)) < 2e-5


@pytest.mark.parametrize("kind", ORBITALS)
@examples(1)
@given(st.data())
def test_a_mesh_or_its_supercell_with_u(kind, data):
    drawn = cases(["H2 crystal"], [kind], ["charge"], ["PySCF's U"], MESHES[:0:-1], ["lda,vwn"])
    case = data.draw(with_u(drawn).filter(lambda case: case.weights != "becke"))
    assert abs(mesh_less_supercell(case)) < 2e-5


@examples(4)
@given(cases(MOLECULES, ["unrestricted"], ["none", "charge", "spin"], FOR_SPINORS, None, FUNCTIONALS[:4]))
def test_spinors_along_one_axis_or_two_spins(case):
    collinear = solved(case)
    spinors = replace(case, orbitals="noncollinear", polarised=False).state(
        constraints=collinear.constraints, keep_state=True
    )
    if case.weights != "iao":  # those weights come from the free state, whose spin is not fixed for spinors
        assert spinors.kernel(block_diag(*collinear.make_rdm1())) == pytest.approx(collinear.e_tot, abs=TIGHT)


@examples(3)
@given(cases(orbitals=["noncollinear"], constraints=["none", "charge"], functionals=["pbe", "pbe0", "lda,vwn"]))
def test_all_spins_turned(case):
    case = replace(case, polarised=True)
    turned = solved(case, initial_moments=case.initial_moments(axis=np.array([-2, 2, 1]) / 3))
    assert turned.e_free == pytest.approx(solved(case).e_free, abs=tolerance(case))
