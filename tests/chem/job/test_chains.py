"""Tasks that follow each other, jobs that start from the files of others, and fixed atoms."""

import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import ase.io
import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.data import nist
from pyscf.solvent import pcm

import chem
from chem.cli import main
from chem.cli.text import outcome_text
from chem.job import JobError, parse_job, read_job, surroundings, tasks

CHEAP = 'basis = "sto-3g"\nxc = "hf"\nweights = "lowdin"\n'
HYDROGEN = 'geometry = "H 0 0 0; H 0 0 0.8"\n'
TWO = "state = [{ constraint = { atoms = 0, charge = 0.1 } }, { constraint = { atoms = 1, charge = 0.1 } }]\n"


@pytest.fixture
def run(tmp_path, capsys):
    def outcome(text, *options, status=0, method=CHEAP):
        (tmp_path / "job.toml").write_text(method + text)
        assert main(["run", str(tmp_path / "job.toml"), "--json", *options]) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return outcome


def test_frequencies_follow_an_optimisation(run):
    found = run(HYDROGEN + 'task = ["gradient", "optimise", "frequencies"]\nsymmetry_number = 1\nmax_steps = 20')
    assert found["frequencies"] == pytest.approx([5482], abs=6)  # NIST's CCCBDB
    assert (found["task"], found["version"], found["notes"]) == (["gradient", "optimise", "frequencies"], 3, [])
    assert found["optimisation"]["converged"]
    (before,) = found["earlier"]
    assert abs(found["gradient"][1][2]) < 5e-4 < 0.05 < before["states"][0]["gradient"][1][2]
    assert all(words in outcome_text(found) for words in ("After gradient", "linear, with the symmetry number 1"))


def test_a_chain_keeps_its_chosen_state(run):
    text = 'geometry = "F 0 0 0; H 0 0 1.2"\ncharge = 1\nhole = "2pz"\n'
    found = run(text + 'task = ["optimise", "gradient"]')
    lowest = run(text.replace("1.2", str(np.ptp(np.array(found["positions"])[:, 2]))).replace('hole = "2pz"', ""))
    assert found["energy"] > lowest["energy"] + 0.01
    assert np.abs(found["gradient"]).max() < 5e-4


def test_a_chain_stops_at_a_failure_and_restarts_from_it(run, tmp_path):
    text = HYDROGEN + 'task = ["energy", "optimise", "frequencies"]\noutput.geometry = "last.xyz"\n'
    cut = run(text + "max_steps = 1", status=1)
    assert "frequencies" not in cut
    assert "frequencies did not run" in cut["notes"][-1]
    assert "did not converge" in parse_job(CHEAP + 'geometry = "last.xyz"', tmp_path / "b.toml").notes[0]
    found = run(text, "--restart")
    assert found["optimisation"]["energies"][0] == pytest.approx(cut["energy"])
    assert "frequencies" in found


def test_a_scan_starts_from_the_relaxed_geometry(run):
    found = run(
        HYDROGEN + 'task = ["optimise", "scan"]\nconstraint.atoms = 0\nconstraint.charge = 0\nscan.targets = [0, 0.1]'
    )
    (relaxed,) = found["earlier"][0]["states"]
    assert found["states"][0]["energy"] == pytest.approx(relaxed["energy"], abs=1e-9)
    assert found["states"][1]["positions"] == relaxed["positions"]
    assert "| +0.100 -0.100 |" in outcome_text(found)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("task = []", "1 to 20 tasks"),
        ('task = ["optimise", "frequences"]', "did you mean 'frequencies'"),
        ('task = ["scan", "energy"]', "must be the last"),
        ('task = ["optimise", "coupling"]\n' + TWO, "at one geometry"),
        ('task = ["optimise", "marcus"]\n' + TWO, "only one task"),
        ('task = ["energy", "gradient"]\nhold = [[0, 1]]', "hold goes with"),
        ('task = "frequencies"\nfixed = "0-1"', "every atom is fixed"),
        ("fixed = [2]", "out of range"),
        ('ignore = ["spin"]', "did you mean 'multiplicity'"),
    ],
)
def test_a_faulty_chain_is_refused_before_it_runs(text, words, tmp_path):
    with pytest.raises(JobError, match=words):
        parse_job(CHEAP + HYDROGEN + text, tmp_path / "job.toml")


def test_a_job_starts_from_the_geometry_the_trajectory_or_the_checkpoint_of_another(run, tmp_path):
    text = 'geometry = "He 0 0 0; H 0 0 0.9; H 0 0 6"\ncharge = 1\nghosts = 2\nfixed = 0\ntask = "optimise"\n'
    first = run(text + 'output = { geometry = "end.xyz", trajectory = "path.xyz", checkpoint = "a.chk" }')
    assert ase.io.read(tmp_path / "end.xyz").constraints[0].index.tolist() == [0]
    for source in ('"end.xyz"', '"path.xyz"\nframe = -1', '"path.xyz@-1"', '"a.chk"'):
        found = run(f"geometry = {source}")
        assert found["energy"] == pytest.approx(first["energy"], abs=1e-9)
        assert found["symbols"] == first["symbols"]
    assert run('geometry = "path.xyz@0"')["energy"] == pytest.approx(first["optimisation"]["energies"][0], abs=1e-9)
    assert sum(run('geometry = "end.xyz"\nignore = "charge"')["atomic_charges"]) == pytest.approx(0, abs=1e-9)
    with pytest.raises(JobError, match="would overwrite"):
        parse_job(CHEAP + 'geometry = "path.xyz@0"\noutput.geometry = "path.xyz"', tmp_path / "b.toml")


def test_a_cell_passes_on_its_lattice_charge_spin_and_fixed_directions(run, tmp_path):
    rows = "0 0 0 F F F\n0.1 0.1 0.3 T F T\n"
    (tmp_path / "POSCAR").write_text(f"\n1\n3 0 0\n1 3 0\n0 0 4\nHe H\n1 1\nSelective\nDirect\n{rows}")
    method = 'basis = "gth-szv"\nxc = "svwn"\ncutoff = 60\nkpoints = [2, 1, 1]\n'
    text = 'geometry = "POSCAR"\ncharge = 1\nmultiplicity = 3\ntask = "optimise"\nmax_steps = 1\n'
    found = run(text + 'output = { geometry = "end.xyz", checkpoint = "a.chk" }', method=method, status=1)
    first = read_job(tmp_path / "job.toml")
    shifts = (found["positions"] - np.array([at for _, at in first.atoms])) @ np.linalg.inv(found["cell"]["lattice"])
    assert (np.abs(shifts) > 1e-9).tolist() == [[False] * 3, [True, False, True]]
    for name in ("a.chk", "end.xyz"):
        job = parse_job(f'{method}geometry = "{name}"', tmp_path / "b.toml")
        assert (job.method.charge, job.method.multiplicity) == (1, 3)
        np.testing.assert_allclose(job.method.crystal.lattice, first.method.crystal.lattice, atol=1e-9)
        np.testing.assert_allclose([at for _, at in job.atoms], found["positions"], atol=1e-9)
        np.testing.assert_allclose(job.fixed[1], first.fixed[1], atol=1e-9)
        assert job.fixed[0] == first.fixed[0]
    with pytest.raises(JobError, match="only some directions"):
        parse_job(f'{method}geometry = "POSCAR"\ntask = "frequencies"', tmp_path / "b.toml")


def test_a_fixed_atom_is_left_out_of_the_frequencies(run):
    """Against a wall, the reduced mass of the bond doubles."""
    found = run(HYDROGEN + 'task = ["optimise", "frequencies"]\nfixed = [0]')
    assert found["positions"][0] == pytest.approx([0, 0, 0], abs=1e-12)
    assert found["frequencies"] == pytest.approx([0, 0, 5482 / math.sqrt(2)], abs=60)
    assert (found["hessian_atoms"], np.shape(found["hessian"])) == ([1], (1, 1, 3, 3))
    assert "thermochemistry" not in found
    assert "Rigid motions are not left out" in found["notes"][0]
    assert run('geometry = "job.cdft.chk"\ntask = "frequencies"\noutput.checkpoint = false')["hessian_atoms"] == [1]


@pytest.mark.parametrize(
    ("more", "is_noted"), [("electric_field = [0, 0, 0.01]", True), ('fixed = "0-1"', True), ('fixed = "0-2"', False)]
)
def test_rigid_motions_among_the_frequencies_get_a_note(more, is_noted, run):
    found = run(f'geometry = "H 0 0 0; H 0 0 0.7; H 0 2 0; H 0.7 2 0"\ntask = "frequencies"\n{more}')
    assert any("Rigid motions" in note for note in found["notes"]) == is_noted


def test_fixed_atoms_stay_in_random_samples(tmp_path):
    text = CHEAP + HYDROGEN + "random = { count = 2, displacement = 0.1 }\n"
    free, fixed = (parse_job(text + more, tmp_path / "job.toml").sample(1).atoms for more in ("", "fixed = 0"))
    assert fixed == (("H", (0, 0, 0)), free[1])


@pytest.mark.parametrize(
    ("old", "new", "task", "words"),
    [
        ("\nH 0 0 0.8", "\nH(Iso=2) 0 0 0.8", "frequencies", "isotopes"),
        ("0.8\n\n", "0.8\n\nB 1 2 F", "optimise", "B 1 2 F"),
    ],
)
def test_what_would_change_only_some_tasks_is_refused_for_those(old, new, task, words, tmp_path):
    (tmp_path / "a.gjf").write_text("# opt=modredundant\n\nH2\n\n0 1\nH 0 0 0\nH 0 0 0.8\n\n".replace(old, new))
    text = CHEAP + 'geometry = "a.gjf"\n'
    assert parse_job(text, tmp_path / "job.toml").atoms
    assert parse_job(f'{text}task = "{task}"\nignore = ["isotopes", "fixed"]', tmp_path / "job.toml").atoms
    with pytest.raises(JobError, match=words):
        parse_job(f'{text}task = "{task}"', tmp_path / "job.toml")


def test_the_report_gives_every_atoms_charge_and_moment(run):
    found = run('geometry = "O 0 0 0; H 0 0 1"', method=CHEAP.replace("lowdin", "mulliken"))
    (alpha, beta), charges = scf.UHF(gto.M(atom="O 0 0 0; H 0 0 1", spin=1, verbose=0)).run().mulliken_pop(verbose=0)
    assert found["atomic_charges"] == pytest.approx(charges, abs=1e-4)
    assert f"  1 H           {charges[1]:+.4f} {alpha[-1] - beta[-1]:+.4f}" in outcome_text(found)


def test_notes_on_promolecule_targets_and_on_a_gradient(run):
    text = 'geometry = "He 0 0 0; He 0 0 1.2"\ncharge = 1\n'
    text += "promolecule = [{ atoms = 0, charge = 1, spin = 1 }, { atoms = 1 }]\n"
    method = 'basis = "6-31g"\nxc = "hf"\n'
    relaxed = run(text + 'task = "optimise"', method=method)
    assert "targets are those of the starting geometry" in " ".join(relaxed["notes"])
    assert "gradient does not vanish" in run(HYDROGEN + 'task = "frequencies"')["notes"][0]


def test_a_rate_in_a_dielectric_says_what_it_lacks(run, monkeypatch):
    coarse = SimpleNamespace(PCM=lambda mol: pcm.PCM(mol).set(lebedev_order=7))  # for speed
    monkeypatch.setattr(surroundings, "pcm", coarse)
    text = 'geometry = "H 0 0 0; H 0 0 0.8; H 0 0 6"\ncharge = 1\ndielectric = 78\ntask = "marcus"\n'
    found = run(
        text + "state = [{ constraint = { atoms = 2, charge = 0.99 } }, { constraint = { atoms = 2, charge = 0.01 } }]"
    )
    assert "optical_dielectric" in " ".join(found["marcus"]["notes"])
    assert "optical_dielectric" in outcome_text(found)


@pytest.mark.filterwarnings("default")
def test_any_warning_is_a_note_and_no_result_is_infinite(run, tmp_path, monkeypatch):
    def faulty(*arguments, **options):
        for k in range(2):
            warnings.warn(f"a doubt of size {k}", stacklevel=1)
        return {"frequencies": [math.nan, 1.0]}

    monkeypatch.setattr(tasks, "vibrations", faulty)
    found = run(HYDROGEN + 'task = "frequencies"', status=1)
    assert (found["frequencies"], found["converged"], found["not_finite"]) == ([None, 1.0], False, ["frequencies"])
    assert [note for note in found["notes"] if "doubt" in note] == ["a doubt of size 1"]
    assert "nan 1.0" in outcome_text(found)


def test_a_stored_result_that_is_not_finite_is_not_exported_and_is_computed_again(tmp_path):
    (tmp_path / "a.toml").write_text(CHEAP + HYDROGEN + 'task = "gradient"')
    with ThreadPoolExecutor(1) as pool:
        chem.run_batch([tmp_path], tmp_path / "a.db", executor=pool)
        store = chem.Store(tmp_path / "a.db")
        record = store["a"]
        record["result"]["states"][0].update(energy=math.inf, gradient=[[math.nan] * 3] * 2)
        store._put(record)
        store.to_csv(tmp_path / "a.csv")
        with pytest.warns(UserWarning, match="not finite"):
            store.to_extxyz(tmp_path / "a.xyz")
        assert 'a,,failed,"not finite: energy, gradient",True,,' in (tmp_path / "a.csv").read_text()
        assert (tmp_path / "a.xyz").read_text() == ""
        assert chem.run_batch([tmp_path], tmp_path / "a.db", executor=pool).done == 1
    store.to_extxyz(tmp_path / "a.xyz")
    assert ase.io.read(tmp_path / "a.xyz").get_potential_energy() < -nist.HARTREE2EV
