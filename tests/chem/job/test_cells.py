"""Job files with a cell."""

import json
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest

import chem
from chem.cli import main
from chem.job import read_job
from chem.job.text import JobError

from systems import FCC, diamond

SETTINGS = 'basis = "gth-szv"\nxc = "pbe"\norbitals = "restricted"\n'
INLINE = f'geometry = "C 0.1 0.05 0.02; C 0.9 0.85 0.93"\ncell = {(3.567 * FCC).tolist()}\n{SETTINGS}'
CONSTRAINT = "[[constraint]]\natoms = [0]\ncharge = 0.2\n"


def job(folder, text):
    (folder / "job.toml").write_text(text)
    return read_job(folder / "job.toml")


@pytest.mark.parametrize("name", ["a.xyz", "a.extxyz", "a.cif", "POSCAR", "a.vasp"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_kind_of_file_gives_the_same_crystal(tmp_path, name, encoding):
    atoms, path = ase.build.bulk("MgO", "rocksalt", 4.21), tmp_path / name
    ase.io.write(path, atoms)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    (state,) = job(tmp_path, f'geometry = "{name}"\nsupercell = [2, 1, 1]\n{SETTINGS}').unsolved()
    assert state.mol.elements == ["Mg", "O"] * 2
    assert state.mol.vol * 0.529177**3 == pytest.approx(2 * atoms.get_volume(), rel=1e-5)
    expected = diamond(atoms=[]).mol.set(
        atom=list(zip(atoms.symbols, atoms.positions, strict=True)), a=atoms.cell.array
    )
    assert state.mol.energy_nuc() == pytest.approx(2 * expected.set(rcut=None).build().energy_nuc(), abs=1e-4)


def test_a_job_gives_the_energy_of_the_same_objects(tmp_path, capsys):
    job(tmp_path, f'{INLINE}kpoints = [3, 1, 1]\ncutoff = 60\ntask = "gradient"\n{CONSTRAINT}')
    assert main(["run", str(tmp_path / "job.toml"), "--json"]) == 0
    outcome = json.loads(capsys.readouterr().out)
    assert outcome["energy"] == pytest.approx(
        chem.CDFT(diamond("KRKS", [3, 1, 1]), chem.Charge([0], 0.2)).kernel(), abs=1e-8
    )
    assert outcome["version"] == 2

    chem.run_batch([tmp_path / "job.toml"], tmp_path / "store.db")
    assert main(["export", str(tmp_path / "store.db"), str(tmp_path / "all.extxyz")]) == 0
    atoms = ase.io.read(tmp_path / "all.extxyz")
    assert atoms.pbc.all()
    np.testing.assert_allclose(atoms.cell, 3.567 * FCC)


def test_a_warning_is_one_line(tmp_path, capsys):
    job(tmp_path, f'{INLINE}cutoff = 10\ntask = "gradient"\n{CONSTRAINT}')
    assert main(["run", str(tmp_path / "job.toml")]) == 0
    assert "cdft: warning: At a cutoff of 1" in capsys.readouterr().err


def test_charge_and_spin_are_per_cell_and_check_shows_both(tmp_path, capsys):
    (state,) = job(
        tmp_path, INLINE.replace('"restricted"', '"unrestricted"') + "kpoints = [2, 2, 1]\ncharge = 1"
    ).unsolved()
    assert state.mf.nelec == (16, 12)
    assert main(["check", str(tmp_path / "job.toml")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "charge 1 and spin 1 (alpha less beta); 4 and 4 over all k-points" in text
    assert "points, a cutoff of" in text


def test_the_pseudopotential_follows_the_basis(tmp_path):
    basis = 'basis = { Mg = "szv-molopt-sr-gth-q2", default = "gth-szv" }'
    text = INLINE.replace("C 0.1", "Mg 0.1").replace('basis = "gth-szv"', basis)
    assert job(tmp_path, text).unsolved()[0].mol.atom_charges().tolist() == [2, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gth-szv", "def2-svp", "has no matching pseudopotential"),
        ("gth-szv", "gth-svz", "did you mean 'gth-szv'"),
        ("xc =", 'pseudo = "gth-pbe-q6"\nxc =', "is for 4 valence electrons on C"),
        ("xc =", 'pseudo = "gth-pbf"\nxc =', "unknown pseudopotential"),
        ("C 0.9 0.85 0.93", "C 1.9 1.85 0.02", "atoms 0 and 1 overlap"),
        ("[1.7835, 1.7835, 0.0]", "[1.7835, 1.7835, 3.567]", "singular"),
        ("xc =", "kpoints = 3\nxc =", "kpoints must be three whole numbers"),
        ("xc =", "supercell = [2, 2, 0.5]\nxc =", "three whole numbers"),
        ("xc =", "dielectric = 4\nxc =", "not available in a periodic cell"),
        ("cell =", "kpoints = [2, 2, 2]\n# ", "kpoints needs a cell"),
    ],
)
def test_bad_cells(tmp_path, old, new, message):
    with pytest.raises(JobError, match=message):
        job(tmp_path, INLINE.replace(old, new))


def test_the_polaron_tutorial_on_a_small_cell(tmp_path, capsys):
    """So small a cell with a hole would collapse, so only one cation may move."""
    text = (Path(__file__).parents[3] / "examples" / "mgo_polaron.toml").read_text(encoding="utf-8")
    small = 'geometry = "O 0 0 0; O 1.49 1.49 2.105; Mg 1.49 1.49 0; Mg 0.1 0 2.105"\ncutoff = 40\nfixed = [0, 1, 2]\n'
    small += f"cell = {np.diag([2.98, 2.98, 4.21]).tolist()}\n"
    job(tmp_path, small + text[text.index("charge = 1") :].replace('"pbe"', '"svwn"'))
    assert main(["run", str(tmp_path / "job.toml"), "--json"]) == 0
    outcome = json.loads(capsys.readouterr().out)
    assert outcome["marcus"]["rate"] > 0
    assert all(state["optimisation"]["converged"] for state in outcome["states"])
    np.testing.assert_allclose(ase.io.read(tmp_path / "relaxation.initial.xyz").cell, np.diag([2.98, 2.98, 4.21]))
    assert ase.io.read(tmp_path / "hole.here.cube").get_chemical_formula() == "Mg2O2"
