"""Batches, their store and its exports."""

import csv
import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ase.io
import pytest
from ase.units import Bohr, Hartree
from distributed import LocalCluster

import chem
from benchmarks.batch import write_jobs
from chem.cli import main

COUNT = 8


def energies(store):
    return {
        Path(record["name"]).name: record["result"]["energy"]
        for record in chem.Store(store)
        if record["status"] == "done"
    }


def in_this_process(jobs, store):
    with ThreadPoolExecutor(1) as executor:
        return chem.run_batch(jobs, store, executor=executor)


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    return write_jobs(tmp_path_factory.mktemp("jobs"), COUNT, "sto-3g")


@pytest.fixture(scope="module")
def expected(jobs, tmp_path_factory):
    in_this_process(jobs, store := tmp_path_factory.mktemp("store") / "results.db")
    assert len(energies(store)) == COUNT
    return pytest.approx(energies(store), abs=1e-9)


def test_a_killed_local_worker_takes_one_job_and_a_rerun_mends_it(jobs, expected, tmp_path):
    def kill(progress):
        if (progress.done, progress.failed) == (2, 0):
            for worker in multiprocessing.active_children():
                os.kill(worker.pid, signal.SIGKILL)

    first = chem.run_batch(jobs, store := tmp_path / "results.db", workers=2, callback=kill)
    assert first.done + first.failed == COUNT
    assert first.failed <= 2
    assert all("worker was lost" in record["reason"] for record in chem.Store(store) if record["status"] == "failed")
    assert in_this_process(jobs, store).skipped == first.done
    assert (len(chem.Store(store)), energies(store)) == (COUNT, expected)


def test_a_dask_cluster_that_loses_a_worker(jobs, expected, tmp_path):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        with cluster.get_client() as client:
            victim = next(iter(client.run(os.getpid).values()))
            half = sorted(jobs.iterdir())[: COUNT // 2]
            chem.run_batch(
                half,
                store := tmp_path / "results.db",
                executor=client.get_executor(),
                callback=lambda p: p.done == 1 and os.kill(victim, signal.SIGKILL),
            )
        assert main(["batch", str(jobs), "--store", str(store), "--scheduler", cluster.scheduler_address]) == 0
    assert (len(chem.Store(store)), energies(store)) == (COUNT, expected)


CLIENT = """
import os, signal, sqlite3, sys, chem
from concurrent.futures import ThreadPoolExecutor

connect, inserts = sqlite3.connect, []

def doomed(*args, **options):
    database = connect(*args, **options)
    def trace(statement):
        inserts.extend([statement] * statement.startswith("INSERT"))
        if statement == "COMMIT" and len(inserts) == 3:
            os.kill(os.getpid(), signal.SIGKILL)
    database.execute("PRAGMA cache_size = 1")
    database.set_trace_callback(trace)
    return database

sqlite3.connect = doomed
chem.run_batch(sys.argv[1], sys.argv[2], executor=ThreadPoolExecutor(1))
"""


def test_a_client_killed_in_mid_write(jobs, expected, tmp_path):
    store = tmp_path / "results.db"
    assert subprocess.run([sys.executable, "-c", CLIENT, jobs, store], check=False).returncode == -signal.SIGKILL
    assert Path(f"{store}-journal").exists()
    assert in_this_process(jobs, store).skipped == 2
    assert (len(chem.Store(store)), energies(store)) == (COUNT, expected)


def test_reruns_failures_and_exports(tmp_path):
    base = 'geometry = "h2.xyz"\nbasis = "6-31g"\nxc = "hf"\nweights = "lowdin"\n'
    texts = {
        "forces": 'name = "=1+1"\ntask = "gradient"\nmultiplicity = 3\n',
        "moments": "name = 'a \"b\" \\ c'\nconstraint = [{ atoms = 0, moment = [0.5, 0, 0] }]\n",
        "unreachable": "constraint = [{ atoms = 0, charge = 5 }]\n",
        "misspelt": "chrage = 1\n",
    }
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 1.5")
    for name, text in texts.items():
        (tmp_path / f"{name}.toml").write_text(base + text)
    path = tmp_path / "results.db"
    assert in_this_process(tmp_path, path) == chem.BatchProgress(4, 0, 2, 2)
    (tmp_path / "forces.toml").write_text(f"# only a comment\n{base}{texts['forces']}")
    assert in_this_process(tmp_path, path) == chem.BatchProgress(4, 2, 0, 2)
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 1.6")
    assert in_this_process(tmp_path, path) == chem.BatchProgress(4, 0, 2, 2)

    store = chem.Store(path)
    assert "attainable range" in store["unreachable"]["reason"]
    assert "did you mean 'charge'" in store["misspelt"]["reason"]
    assert {"pyscf", "splitopt"} <= store["=1+1"]["versions"].keys()
    assert [main(["export", str(path), str(tmp_path / name)]) for name in ("out.csv", "out.xyz")] == [0, 0]
    result, (row, *_) = store["=1+1"]["result"], csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["name"], float(row["energy"])) == ("'=1+1", result["energy"])
    triplet, turned = ase.io.read(tmp_path / "out.xyz", ":")
    assert [atoms.info["names"]["job"] for atoms in (triplet, turned)] == ["=1+1", 'a "b" \\ c']
    assert triplet.get_potential_energy() == pytest.approx(result["energy"] * Hartree)
    assert triplet.get_forces()[0, 2] == pytest.approx(-result["gradient"][0][2] * Hartree / Bohr)
    assert triplet.get_magnetic_moments() == pytest.approx([1, 1])
    assert turned.get_magnetic_moments()[0] == pytest.approx([0.5, 0, 0], abs=1e-7)


def test_a_store_of_format_1_opens_and_its_jobs_count_as_done(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "data" / "store_format_1.db", path := tmp_path / "results.db")
    (record,) = chem.Store(path)
    assert record["result"]["populations"] == pytest.approx([1.2])
    (tmp_path / "h2.toml").write_text(record["input"])
    assert in_this_process(tmp_path, path).skipped == 1
    chem.Store(path).to_extxyz(tmp_path / "out.xyz")
    assert ase.io.read(tmp_path / "out.xyz").get_charges() == pytest.approx([-0.2, 0.2])


def test_other_files_are_not_taken_for_stores(jobs, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("not a database " * 20)
    with sqlite3.connect(other := tmp_path / "other.db") as database:
        database.execute("CREATE TABLE precious (x)")
    for path in (notes, other):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="not a CDFT store"):
            chem.run_batch(jobs, path)
        assert path.read_bytes() == before
