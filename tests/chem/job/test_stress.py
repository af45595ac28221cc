"""The stress in a job's outcome and exports, and jobs that relax a cell."""

import csv
import json
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import ase.io
import dpdata
import numpy as np
import pytest
from ase import units

import chem
from chem.cli import main
from chem.cli.text import outcome_text
from chem.job import parse_job, read_job
from chem.job.text import JobError
from chem.method.strain import Meshing, strained

from systems import FCC

LATTICE = np.array([[3.0, 0.1, 0], [0, 3.1, 0.2], [0.1, 0, 3.3]])
STRAIN = 2e-4 * np.array([[1, 2, 0], [2, -2, 1], [0, 1, 3]])
METHOD = 'basis = "gth-szv"\nxc = "lda,vwn"\nweights = "lowdin"\n'
ALUMINIUM = f"{METHOD}cutoff = 12\nkpoints = [2, 2, 2]\nsmearing = 0.05\norbitals = 'restricted'\n"
RELAXATION = f'geometry = "Al 0 0 0"\ncell = {(4 * FCC).tolist()}\n{ALUMINIUM}relax_cell = true\npressure = 5\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, capsys, *flags, status=0):
    Path("job.toml").write_text(text)
    assert main(["run", "job.toml", "--json", *flags]) == status
    return json.loads(capsys.readouterr().out)


def batch():
    with ThreadPoolExecutor(1) as executor:
        return chem.run_batch(".", "results.db", executor=executor)


def write_strained_jobs(signs):
    for k, sign in enumerate(signs):
        shape = np.eye(3) + sign * STRAIN
        x, y, z = np.array([0.2, 0.3, 0.9]) @ shape
        Path(f"{k}.toml").write_text(
            f'geometry = "H 0 0 0; H {x} {y} {z}"\ncell = {(LATTICE @ shape).tolist()}\n{METHOD}cutoff = 30\n'
            'smearing = 0.1\ntask = "gradient"\nconstraint = [{ atoms = 0, spin = 0.3 }]'
        )


def test_every_form_of_the_stress_is_the_derivative_of_the_free_energy():
    write_strained_jobs([0, -1, 1])
    assert batch().done == 3
    for name in ("out.csv", "out.xyz", "out.deepmd"):
        assert main(["export", "results.db", name]) == 0
    outcome, lower, upper = (record["result"] for record in chem.Store("results.db"))
    volume = np.linalg.det(LATTICE)
    work = (upper["free_energy"] - lower["free_energy"]) / 2 * units.Hartree
    stress = np.array(outcome["stress"]) * units.Hartree / units.Bohr**3
    assert volume * np.vdot(stress, STRAIN) == pytest.approx(work, rel=5e-4)  # 0.002 GPa; the mesh is coarse

    atoms = ase.io.read("out.xyz", 0)
    assert atoms.get_stress(voigt=False) == pytest.approx(stress, abs=1e-7)
    row = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    voigt = np.array([row[f"stress_{axes}"] for axes in ("xx", "yy", "zz", "yz", "xz", "xy")], float)
    assert voigt * units.Hartree / units.Bohr**3 == pytest.approx(atoms.get_stress(), abs=1e-7)

    data = dpdata.LabeledSystem("out.deepmd/H2", fmt="deepmd/npy").data
    assert np.vdot(data["virials"][0], STRAIN) == pytest.approx(
        (data["energies"][1] - data["energies"][2]) / 2, rel=5e-4
    )
    through_ase = dpdata.LabeledSystem(atoms, fmt="ase/structure").data  # dpdata's own conversion of a stress
    for key in ("cells", "coords", "energies", "forces", "virials"):
        assert data[key][0] == pytest.approx(through_ase[key][0], abs=1e-6)

    pressure = float(re.search(r"pressure +(\S+)", outcome_text(outcome))[1])
    assert pressure == pytest.approx(-stress.trace() / 3 / units.GPa, abs=2e-4)


def test_a_result_that_was_stored_without_a_stress_stays_beside_new_ones():
    write_strained_jobs([0])
    batch()
    with closing(sqlite3.connect("results.db")) as database, database:
        database.execute("UPDATE jobs SET result = json_remove(result, '$.stress', '$.states[0].stress')")
    before = chem.Store("results.db")["0"]
    write_strained_jobs([0, 1])
    assert batch() == chem.BatchProgress(2, 1, 1, 0)
    store = chem.Store("results.db")
    assert store["0"] == before
    store.to_extxyz("out.xyz")
    assert ["stress" in atoms.calc.results for atoms in ase.io.read("out.xyz", ":")] == [False, True]
    with pytest.warns(UserWarning, match="H2 have no virials"):
        store.to_deepmd("data")
    assert [dpdata.LabeledSystem(f"data/{name}", fmt="deepmd/npy").has_virial() for name in ("H2", "H2.1")] == [0, 1]


def test_a_relaxation_restarts_and_its_geometry_is_relaxed_for_a_new_job(capsys):
    job = f'{RELAXATION}output = {{ geometry = "relaxed.xyz", trajectory = "path.xyz" }}\n'
    begun = run(f'{job}task = "optimise"\nmax_steps = 1', capsys, status=1)
    ended = run(f'{job}task = ["optimise", "gradient"]', capsys, "--restart")
    steps = ended["optimisation"]
    assert (begun["version"], steps["pressure"]) == (3, 5)
    np.testing.assert_allclose(steps["lattices"][0], begun["optimisation"]["lattices"][-1], atol=1e-9)
    np.testing.assert_allclose(steps["lattices"][-1], ended["cell"]["lattice"])
    assert steps["enthalpies"][-1] < begun["optimisation"]["enthalpies"][0] - 1e-4
    assert len(ase.io.read("path.xyz", ":")) == 2 + len(steps["energies"])
    assert "E + pV at 5 GPa" in outcome_text(ended)

    fresh = run(f'geometry = "relaxed.xyz"\n{ALUMINIUM}task = "gradient"', capsys)
    assert fresh["cell"]["mesh"] == ended["cell"]["mesh"]
    assert fresh["free_energy"] == pytest.approx(ended["free_energy"], abs=1e-8)
    assert np.array(fresh["stress"]) * units.Hartree / units.Bohr**3 / units.GPa == pytest.approx(
        -5 * np.eye(3), abs=0.01
    )


@pytest.mark.parametrize("cutoff", ["", "cutoff = 60"])
def test_a_renewed_mesh_is_that_of_a_new_job(cutoff):
    def state(lattice):
        text = f'geometry = "Al 0 0 0"\ncell = {lattice.tolist()}\n{METHOD}smearing = 0.01\n{cutoff}'
        return parse_job(text, Path("job.toml")).unsolved()[0]

    start = state(4 * FCC)
    for side in (3.3, 4.5):
        new = state(side * FCC).mol
        renewed = Meshing.of(start.mf).renewed(strained(start.mol, new.lattice_vectors()))
        assert renewed.mesh.tolist() == new.mesh.tolist() != start.mol.mesh.tolist()


def test_selective_dynamics_survive_a_change_of_the_cell(capsys):
    vectors = "\n".join(" ".join(map(str, row)) for row in LATTICE)
    Path("POSCAR").write_text(f"H2\n1\n{vectors}\nH\n2\nSelective\nDirect\n0.1 0.2 0.3 F F F\n0.15 0.3 0.5 T F T\n")
    job = f'geometry = "POSCAR"\n{METHOD}cutoff = 30\ntask = "optimise"\nrelax_cell = true\nmax_steps = 1\n'
    job += 'output.geometry = "last.xyz"'
    assert run(job, capsys, status=1)["optimisation"]["message"] == "the geometry did not converge in 1 steps"
    run(job, capsys, "--restart", status=1)
    for name in ("last.xyz", "job.cdft.chk"):
        again = parse_job(f'geometry = "{name}"\n{METHOD}', Path("again.toml"))
        lattice = np.array(again.method.crystal.lattice)
        assert np.abs(lattice - LATTICE).max() > 0.01
        moves = [place for _, place in again.atoms] @ np.linalg.inv(lattice) - [[0.1, 0.2, 0.3], [0.15, 0.3, 0.5]]
        assert (np.abs(moves) > 1e-9).tolist() == [[False] * 3, [True, False, True]]
        assert (np.abs(lattice @ again.fixed[1][0]) > 1e-8).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"optimise"', '"gradient"', "relax_cell goes with task = 'optimise'"),
        ("relax_cell = true", "", "state relax_cell = true"),
        ("relax_cell = true", 'relax_cell = "yes"', "true or false"),
        ("pressure = 5", 'pressure = "5 GPa"', "must be a finite number"),
        ("pressure = 5", "pressure = 1e9", "in GPa"),
        ("pressure = 5", "anchor = [[0]]", "hold and anchor"),
    ],
)
def test_bad_keys(old, new, words):
    Path("job.toml").write_text(f'{RELAXATION}task = "optimise"'.replace(old, new))
    with pytest.raises(ValueError, match=words):
        read_job(Path("job.toml")).unsolved()


def test_a_molecule_has_no_cell_to_relax():
    with pytest.raises(JobError, match="relax_cell needs a crystal"):
        parse_job(f'geometry = "H 0 0 0; H 0 0 1"\n{METHOD}task = "optimise"\nrelax_cell = true', Path("job.toml"))
