"""A user's own process pool that loses a worker."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import chem

H2_ENERGY = -1.116759  # Hartree-Fock in STO-3G at 0.74 Å

SCRIPT = """
import multiprocessing, os, signal
from concurrent.futures import ProcessPoolExecutor
from pyscf import gto
import chem

def die_of_helium(log):
    with open(log, "a") as file:
        print(os.getpid(), file=file)
    build = gto.Mole.build
    def fatal(mol, *args, **options):
        built = build(mol, *args, **options)
        if "He" in mol.elements:
            os.kill(os.getpid(), signal.SIGKILL)
        return built
    gto.Mole.build = fatal

if {guard}:
    print("started", flush=True)
    context = multiprocessing.get_context("{method}")
    with ProcessPoolExecutor({workers}, context, die_of_helium, ["workers.log"]) as pool:
        progress = chem.run_batch(".", "results.db", executor=pool)
    print(progress.done, progress.failed)
"""


def write_jobs(folder, **geometries):
    for name, geometry in geometries.items():
        (folder / f"{name}.toml").write_text(f'geometry = "{geometry}"\nbasis = "sto-3g"\nxc = "hf"\n')


@pytest.mark.parametrize(("method", "guard", "workers"), [("fork", "True", 2), ("spawn", "__name__ == '__main__'", 1)])
def test_only_the_job_that_kills_its_worker_fails(method, guard, workers, tmp_path):
    """The user's initializer is what makes the job fatal, so it fails only if the later workers have that too."""
    write_jobs(tmp_path, **dict.fromkeys("acdefg", "H 0 0 0; H 0 0 0.74"), b="He 0 0 0")
    (tmp_path / "script.py").write_text(SCRIPT.format(method=method, guard=guard, workers=workers))
    search_path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    printed = subprocess.check_output(
        [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | search_path, text=True, timeout=300
    )
    assert printed == "started\n6 1\n"
    store = chem.Store(tmp_path / "results.db")
    assert store["b"]["reason"].startswith("the worker was lost")
    assert [store[name]["result"]["energy"] for name in "acdefg"] == pytest.approx([H2_ENERGY] * 6, abs=1e-6)
    # The pool's own workers, as many in their place, and one for the worker that died again.
    assert len((tmp_path / "workers.log").read_text().split()) <= 2 * workers + 1


def test_a_pool_that_is_broken_beforehand(tmp_path):
    write_jobs(tmp_path, a="H 0 0 0; H 0 0 0.74")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert isinstance(pool.submit(os._exit, 1).exception(), BrokenExecutor)
        assert chem.run_batch(tmp_path, tmp_path / "results.db", executor=pool) == chem.BatchProgress(1, 0, 1, 0)
    assert chem.Store(tmp_path / "results.db")["a"]["result"]["energy"] == pytest.approx(H2_ENERGY, abs=1e-6)


@pytest.mark.parametrize("kind", [ProcessPoolExecutor, ThreadPoolExecutor])
def test_an_initializer_that_always_fails_ends_in_failed_jobs(kind, tmp_path):
    write_jobs(tmp_path, a="He 0 0 0", b="He 0 0 0")
    with kind(1, initializer=int, initargs=["no number"]) as pool:
        assert isinstance(pool.submit(int).exception(), BrokenExecutor)
        assert chem.run_batch(tmp_path, tmp_path / "results.db", executor=pool) == chem.BatchProgress(2, 0, 0, 2)
    assert all(record["reason"].startswith("the worker was lost") for record in chem.Store(tmp_path / "results.db"))
