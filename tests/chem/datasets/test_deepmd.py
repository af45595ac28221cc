"""DeePMD's layout, as dpdata reads it, against differences of the exported energies."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dpdata
import numpy as np
import pytest
from ase.units import Hartree

import chem
from chem.cli import main

STEP = 1e-3
HYDROGEN = 'geometry = "H 0 0 0; H 0 0 {length}"\nbasis = "sto-3g"\nxc = "hf"\nweights = "lowdin"\n'
GRADIENT = 'task = "gradient"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def batch(*jobs):
    for k, text in enumerate(jobs):
        Path(f"{k}.toml").write_text(text)
    with ThreadPoolExecutor(1) as executor:
        chem.run_batch(".", "results.db", executor=executor)
    return chem.Store("results.db")


def exported(system, *jobs):
    batch(*jobs)
    assert main(["export", "results.db", "data", "--format", "deepmd"]) == 0
    return dpdata.LabeledSystem(f"data/{system}", fmt="deepmd/npy").data


def assert_labels_are_derivatives(data):
    """The first frame lies midway between the other two."""
    energy, places, spins = (data[key][2] - data[key][1] for key in ("energies", "coords", "spins"))
    work = np.vdot(data["forces"][0], places) + np.vdot(data["force_mags"][0], spins)
    assert abs(work) > 1e-4
    assert energy == pytest.approx(-work, rel=2e-4)


@pytest.mark.parametrize("smearing", ["", "smearing = 0.1\n"], ids=["whole", "smeared"])
@pytest.mark.parametrize(
    ("constraint", "stretch"),
    [
        ("spin = {:.6f}", 0),
        ("spin = {{ multiplier = {:.6f} }}", 1),
        ("charge = {{ multiplier = 0.1 }}", 1),
    ],
)
def test_forces_and_magnetic_forces_are_derivatives_of_the_energy(constraint, stretch, smearing):
    jobs = [
        HYDROGEN.format(length=1 + stretch * step)
        + f"{GRADIENT}{smearing}constraint = [{{ atoms = 0, {constraint.format(0.2 + step)} }}]"
        for step in (0, -STEP, STEP)
    ]
    data = exported("H2", *jobs)
    assert data["nopbc"]
    assert_labels_are_derivatives(data)


@pytest.mark.filterwarnings("ignore:the frames of H2 have no forces")
def test_magnetic_forces_on_noncollinear_moments():
    moments = np.array([[0.3, 0.1, 0.4], [-0.4, 0.3, 0.1]])  # in a minimal basis, they are of one length
    change = STEP * np.array([[1, -2, 1], [-1, 1, -2]])  # and stay so
    jobs = [
        HYDROGEN.format(length=1.4) + f"constraint = [{{ atoms = 0, moment = {a} }}, {{ atoms = 1, moment = {b} }}]"
        for a, b in ((moments + sign * change).tolist() for sign in (0, -1, 1))
    ]
    data = exported("H2", *jobs)
    assert data["spins"][0] == pytest.approx(moments, abs=1e-7)
    assert data["energies"][0] == pytest.approx(chem.Store("results.db")["0"]["result"]["energy"] * Hartree)
    assert_labels_are_derivatives(data | {"forces": np.zeros((3, 2, 3))})


def test_frames_with_other_atoms_or_labels_are_other_systems():
    hydrogen = HYDROGEN.format(length=1)
    store = batch(
        hydrogen + GRADIENT,
        hydrogen,
        hydrogen.replace("H 0 0 0", "Li 0 0 0") + GRADIENT + 'constraint = [{ atoms = "0 Li 2s", spin = 0.1 }]',
        "faulty",
    )
    with pytest.warns(UserWarning, match="H2.1 have no forces"):
        store.to_deepmd("data")
    systems = {path.name: dpdata.LabeledSystem(str(path), fmt="deepmd/npy").data for path in Path("data").iterdir()}
    labels = {name: data.keys() & {"forces", "force_mags", "virials"} for name, data in systems.items()}
    assert labels == {"H2": {"forces", "force_mags"}, "H2.1": {"force_mags"}, "H1Li1": {"forces"}}
    assert not systems["H2"]["force_mags"].any()
    assert systems["H2"]["atom_names"] == systems["H1Li1"]["atom_names"] == ["H", "Li"]
    assert systems["H1Li1"]["atom_types"].tolist() == [1, 0]
    assert json.loads(Path("data/H2.1/frames.json").read_text()) == [{"job": "1", "state": ""}]


@pytest.mark.filterwarnings("ignore:the frames of H2 have no forces")
def test_a_store_of_format_1():
    shutil.copyfile(Path(__file__).parents[1] / "data" / "store_format_1.db", "old.db")
    assert main(["export", "old.db", "old.deepmd"]) == 0
    (record,) = chem.Store("old.db")
    (system,) = dpdata.MultiSystems().from_deepmd_npy("old.deepmd")
    assert system["energies"] == pytest.approx([record["result"]["energy"] * Hartree])


def test_an_export_replaces_only_an_earlier_one(monkeypatch):
    store = batch(HYDROGEN.format(length=1) + GRADIENT)
    store.to_deepmd("data")
    Path("data/H2").rename("data/stale")
    store.to_deepmd("data")
    before = sorted(Path().rglob("*"))
    assert [path.name for path in Path("data").iterdir()] == ["H2"]
    for target, words in ((".", "would remove"), ("0.toml", "is a file"), ("results.db", "overwrite the store")):
        with pytest.raises(ValueError, match=words):
            store.to_deepmd(target)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="cannot write data: No space"):
        store.to_deepmd("data")
    assert sorted(Path().rglob("*")) == before
    Path("data/H2/input.json").touch()
    with pytest.raises(ValueError, match=r"would remove .*input\.json"):
        store.to_deepmd("data")


def test_a_store_with_nothing_finished_is_an_error():
    with pytest.raises(ValueError, match="no finished result"):
        batch("faulty").to_deepmd("data")
