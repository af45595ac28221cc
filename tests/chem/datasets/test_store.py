"""What a store keeps when a job fails after it has finished, and how it marks results of other versions."""

import csv
import shutil
import sqlite3
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import ase.io
import pytest
from ase.units import Hartree, invcm

import chem
import splitopt as so
from chem.cli import main

JOB = 'name = "hydrogen"\ngeometry = "h2.xyz"\nbasis = "sto-3g"\nxc = "hf"\n'
GEOMETRY = "H 0 0 0\nH 0 0 0.74"
ENERGY = pytest.approx(-1.116759, abs=1e-6)
UNREACHABLE = "charge = 1\nconstraint = [{ atoms = 0, charge = 5 }]\n"
FORMAT_1 = Path(__file__).parents[1] / "data" / "store_format_1.db"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_job()


def write_job():
    Path("h2.toml").write_text(JOB)
    Path("h2.xyz").write_text(GEOMETRY)


def batch():
    with ThreadPoolExecutor(1) as executor:
        return chem.run_batch("h2.toml", "results.db", executor=executor)


def records():
    return list(chem.Store("results.db"))


def exports():
    """The one row and the one frame."""
    assert [main(["export", "results.db", name]) for name in ("out.csv", "out.xyz")] == [0, 0]
    (row,), (frame,) = csv.DictReader(Path("out.csv").read_text().splitlines()), ase.io.read("out.xyz", ":")
    return row, frame


def stored_format():
    with closing(sqlite3.connect("results.db")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (JOB, "h2.xyz"),
        (JOB + "chrage = 1", "did you mean 'charge'"),
        (JOB + 'task = "energy', "h2.toml"),
        (JOB + UNREACHABLE, "attainable range"),
    ],
    ids=["missing geometry", "misspelt key", "not TOML", "fails as it runs"],
)
def test_a_failure_is_kept_beside_the_finished_result(text, reason):
    batch()
    (before,) = records()
    Path("h2.toml").write_text(text)
    if text == JOB:
        Path("h2.xyz").unlink()
    assert batch() == chem.BatchProgress(1, 0, 0, 1)

    (record,), (row, frame) = records(), exports()
    failure = record["later_failure"]
    assert record | {"later_failure": None} == before
    assert (failure["status"], failure["input"], failure["job_changed"]) == ("failed", text, True)
    assert reason in failure["reason"]
    assert (float(row["energy"]), row["later_failure"], row["job_changed"]) == (ENERGY, failure["reason"], "True")
    assert frame.info["marks"] == {"later_failure": failure["reason"], "job_changed": True}
    assert frame.info["total_charge"] == 0

    write_job()
    assert batch() == chem.BatchProgress(1, 1, 0, 0)
    assert records() == [before]
    row, frame = exports()
    assert (row["later_failure"], row["job_changed"], "marks" in frame.info) == ("", "", False)


def test_a_success_replaces_the_result_and_clears_the_failure():
    batch()
    Path("h2.xyz").unlink()
    batch()
    Path("h2.xyz").write_text("He 0 0 0")
    assert batch() == chem.BatchProgress(1, 0, 1, 0)
    (record,) = records()
    assert (record["result"]["energy"], record["later_failure"]) == (pytest.approx(-2.807784, abs=1e-6), None)


def test_a_failure_replaces_a_failure():
    for text in (JOB + "chrage = 1", JOB + UNREACHABLE):
        Path("h2.toml").write_text(text)
        batch()
        assert [(r["status"], r["input"], r["later_failure"]) for r in records()] == [("failed", text, None)]


def test_a_spoilt_name_leaves_no_failure_once_it_is_mended():
    batch()
    before = records()
    Path("h2.toml").write_text(JOB.replace('"hydrogen"', '"hydrogen'))
    batch()
    assert [(record["name"], record["status"]) for record in records()] == [("h2", "failed"), ("hydrogen", "done")]
    write_job()
    batch()
    assert records() == before


def test_a_second_client_loses_its_worker_after_the_first_has_finished():
    class Overtaken(Executor):
        def submit(self, *task):
            batch()
            (lost := Future()).set_exception(ConnectionError("gone"))
            return lost

    assert chem.run_batch("h2.toml", "results.db", executor=Overtaken()) == chem.BatchProgress(1, 0, 0, 1)
    (record,) = records()
    assert (record["status"], record["result"]["energy"]) == ("done", ENERGY)
    assert record["later_failure"]["reason"] == "the worker was lost: ConnectionError: gone"
    assert exports()[0]["job_changed"] == "False"
    assert (batch().skipped, records()[0]["later_failure"]) == (1, None)


def test_the_command_reports_the_failures_of_its_own_jobs(capsys):
    batch()
    Path("h2.xyz").unlink()
    Path("other.toml").write_text("chrage = 1")
    assert main(["batch", "other.toml"]) == 1
    capsys.readouterr()
    assert main(["batch", "h2.toml"]) == 1
    printed = capsys.readouterr()
    assert printed.out == "0 done, 1 failed, 0 skipped; the results are in results.db\n"
    assert printed.err.splitlines() == [
        f"failed: hydrogen: {chem.Store('results.db')['hydrogen']['later_failure']['reason']}",
        "  the store keeps a finished result of the job as it was before",
    ]


def test_a_result_of_other_versions_is_marked_and_counts_as_done(monkeypatch, capsys):
    batch()
    assert (records()[0]["other_versions"], exports()[0]["other_versions"], batch().other_versions) == ({}, "", 0)
    earlier = so.__version__
    monkeypatch.setattr(so, "__version__", "99.0")
    assert records()[0]["other_versions"] == {"splitopt": earlier}
    assert exports()[0]["other_versions"] == f"splitopt {earlier}"
    assert main(["batch", "h2.toml"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "0 done, 0 failed, 1 skipped; the results are in results.db",
        "1 of the skipped were computed with other package versions, and count as done",
    ]


@pytest.mark.parametrize("mode", [0o444, 0o644], ids=["read-only", "writable"])
def test_reading_a_store_of_format_1_leaves_it_alone(mode):
    shutil.copyfile(FORMAT_1, path := Path("results.db")).chmod(mode)
    assert records()[0]["later_failure"] is None
    assert float(exports()[0]["population_0"]) == pytest.approx(1.2)
    assert path.read_bytes() == FORMAT_1.read_bytes()


def test_a_store_of_format_1_is_upgraded_only_to_keep_a_failure():
    shutil.copyfile(FORMAT_1, path := Path("results.db"))
    (before,) = records()
    Path("h2.toml").write_text(before["input"])
    assert (batch().skipped, path.read_bytes()) == (1, FORMAT_1.read_bytes())
    write_job()
    assert (batch().done, stored_format()) == (1, 1)

    Path("h2.toml").write_text(faulty := "chrage = 1\n" + before["input"])
    assert (batch().failed, stored_format()) == (1, 2)
    kept, added = (chem.Store(path)[name] for name in (before["name"], "hydrogen"))
    assert (kept | {"later_failure": None}, kept["later_failure"]["input"]) == (before, faulty)
    assert added["result"]["energy"] == ENERGY


def test_a_store_of_a_later_format_is_refused():
    chem.Store("results.db", create=True)
    with closing(sqlite3.connect("results.db")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(ValueError, match="has format 3"):
        batch()
    assert stored_format() == 3


def test_exports_have_the_frequencies_and_the_thermochemistry():
    Path("h2.toml").write_text(JOB + 'task = ["optimise", "frequencies"]')
    batch()
    row, frame = exports()
    stretch = pytest.approx(5481, abs=5)  # the usual figure for HF/STO-3G
    assert float(row["frequency_0"]) == stretch
    assert list(frame.info["frequencies"]) == [stretch]
    assert frame.info["zero_point_energy"] == pytest.approx(5481 / 2 * invcm, rel=1e-3)
    assert frame.info["gibbs_energy"] == pytest.approx(float(row["gibbs_energy"]) * Hartree)
    assert frame.info["temperature"] == float(row["temperature"]) == 298.15
