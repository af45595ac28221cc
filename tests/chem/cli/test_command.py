"""The `cdft` command."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import chem
import splitopt as so
from chem.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


COMMAND = [sys.executable, "-c", "import sys, _cdft; sys.exit(_cdft.main())"]


HELIUM = 'geometry = "He 0 0 0; He 0 0 3"\ncharge = 1\nbasis = "def2-svp"\nxc = "pbe"\nweights = "becke"\n'


HYDROGEN = 'geometry = "H 0 0 0; H 0 0 2"\nbasis = "6-31g"\nxc = "lda,vwn"\ngrid_level = 1\n'


ONE = "[[constraint]]\natoms = 0\nelectrons = 1\n"


TWO = "".join(
    f'[[state]]\nname = "{name}"\n{ONE.replace("[[", "[[state.").replace("0", str(k))}' for k, name in enumerate("ab")
)


@pytest.fixture
def cdft(tmp_path, capsys):
    def run(text, *options, command="run", status=0):
        (tmp_path / "job.toml").write_text(text, encoding="utf-8")
        assert main([command, str(tmp_path / "job.toml"), *map(str, options)]) == status
        out, err = capsys.readouterr()
        return err if status == 2 else json.loads(out) if "--json" in options else out

    return run


def test_the_demo(cdft, tmp_path):
    text = (EXAMPLES / "water_dimer_cation.toml").read_text(encoding="utf-8")
    found = cdft(text, "--json", "--plot", tmp_path / "run.png")
    assert (found["converged"], found["energy"], found["populations"]) == (
        True,
        pytest.approx(-152.09096, abs=5e-6),
        pytest.approx([-1]),
    )
    assert (tmp_path / "run.png").stat().st_size > 1000
    assert "charge on atoms 3 O, 4 H, 5 H minus atoms 0 O, 1 H, 2 H" in cdft(text, "--restart")


def test_exit_statuses(cdft, tmp_path, monkeypatch):
    assert "NOT CONVERGED" in cdft(HELIUM + "max_cycle = 1\n" + ONE, status=1)
    monkeypatch.setattr(so, "solve", pytest.fail)
    assert "attainable range" in cdft(HELIUM + ONE.replace("1", "7"), status=2)
    assert "attainable range" in cdft(HELIUM + TWO[:-2] + "7", status=2)
    assert "cannot write" in cdft(HELIUM + ONE, "--plot", tmp_path / "missing" / "run.png", status=2)
    assert "cannot write" in cdft(HELIUM + 'output.molden = "missing/a.molden"\n' + ONE, status=2)


def test_check_explains_a_job_without_running_it(cdft, monkeypatch):
    monkeypatch.setattr(so, "solve", pytest.fail)
    out = cdft((EXAMPLES / "water_dimer_cation.toml").read_text(encoding="utf-8"), command="check")
    assert all(word in out for word in ("atoms 3 O, 4 H, 5 H minus", "reachable", "MB", "48 basis functions"))


def test_init_writes_a_job_with_an_undistorted_hole(tmp_path, capsys):
    path = str(tmp_path / "new.toml")
    assert [main([command, path]) for command in ("init", "check", "init")] == [0, 0, 2]
    assert "atoms 0, 1, 2: charge 1, spin 1" in capsys.readouterr().out
    assert main(["run", path, "--json"]) == 0
    assert "distort" not in " ".join(json.loads(capsys.readouterr().out)["notes"])


def test_coupling_ci_and_files(cdft, tmp_path):
    files = 'output = { molden = "o.molden", spin_density = "s.cube", weight = "w.cube" }\n'
    assert cdft(HELIUM + 'task = "coupling"\n' + files + TWO, "--json")["coupling"]["value"] == pytest.approx(
        1.86e-3, abs=1e-5
    )
    assert {"o.a.molden", "s.b.cube", "w.a.cube", "job.cdft.b.chk"} <= set(os.listdir(tmp_path))
    assert "weights 0.5000 a, 0.5000 b" in cdft(HELIUM + 'task = "ci"\n' + TWO, "--restart")


def test_gradient_and_optimisation(cdft, tmp_path):
    job = HYDROGEN.replace("0 0 2", "0 0 0.9") + 'output.trajectory = "path.xyz"\ntask = "optimise"\n'
    constraint = ONE.replace("1", "1.2")
    cut = cdft(job + "max_steps = 1\n" + constraint, "--json", status=1)
    found = cdft(job + constraint, "--json", "--restart")
    assert found["optimisation"]["energies"][0] == pytest.approx(cut["energy"])
    relaxed = HYDROGEN.replace("0 0 2", f"0 0 {np.ptp(np.array(found['positions'])[:, 2])}")
    assert np.abs(cdft(relaxed + 'task = "gradient"\n' + constraint, "--json")["gradient"]).max() < 1e-3
    steps = len(cut["optimisation"]["energies"]) + len(found["optimisation"]["energies"])
    assert (tmp_path / "path.xyz").read_text().count("E = ") == steps


def test_exchange_and_promolecule(cdft):
    parts = "promolecule = [{ atoms = 0, spin = 1 }, { atoms = 1, spin = -1 }]\n"
    text = cdft(HYDROGEN + 'task = "exchange"\n[[state]]\nmultiplicity = 3\n[[state]]\n' + parts)
    assert "Exchange J      -" in text
    assert "spin on atom 0 H" in text


def test_scans(cdft, tmp_path):
    moments = "".join(f"[[constraint]]\natoms = {k}\ndirection = [0, 0, 1]\n" for k in (0, 1))
    turn = "[scan]\nconstraint = 1\naxis = [0, 1, 0]\nangles = { from = 0, to = 180, points = 3 }\n"
    states = cdft(HYDROGEN + moments + turn, "--json", "--plot", tmp_path / "scan.png")["states"]
    assert np.sign(np.round(states[1]["moments"], 6)).tolist() == [[0, 0, 1], [1, 0, 0]]
    assert states[0]["energy"] > states[1]["energy"] > states[2]["energy"]
    found = cdft(HYDROGEN + ONE + "[scan]\ntargets = [1.0, 1.1]", "--json")
    assert [state["populations"] for state in found["states"]] == [pytest.approx([1.0]), pytest.approx([1.1])]
    assert (
        len(cdft(HYDROGEN + ONE + '[scan]\ngeometries = ["H 0 0 0; H 0 0 1", "H 0 0 0; H 0 0 1.1"]').splitlines()) == 3
    )


def test_marcus(cdft, tmp_path):
    job = 'geometry = "H 0 0 0; H 0 0 0.85; H 4 0 0; H 4 0 0.85"\ncharge = 1\n'
    job += 'basis = "6-31g"\nxc = "hf"\nweights = "lowdin"\n'
    states = "".join(f'[[state]]\nconstraint = [{{ atoms = "{atoms}", charge = 1 }}]\n' for atoms in ("0-1", "2-3"))
    assert "per second at 350 K" in cdft(
        job + 'task = "marcus"\ntemperature = 350\n' + states, "--plot", tmp_path / "m.svg"
    )


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_run_killed_midway_resumes_to_the_same_energy(cdft, tmp_path, how):
    job = HELIUM + ONE.replace("1", "1.2")
    energy, checkpoint = cdft(job, "--json")["energy"], tmp_path / "job.cdft.chk"
    checkpoint.unlink()
    (tmp_path / "job.toml").write_text("tol = 1e-30\nmax_cycle = 100000\n" + job)  # runs until it is stopped
    with subprocess.Popen([*COMMAND, "run", tmp_path / "job.toml"], stderr=subprocess.PIPE, text=True) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.3)
        process.send_signal(how)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert not chem.load_checkpoint(checkpoint).converged
    assert cdft(job, "--json", "--restart")["energy"] == pytest.approx(energy, abs=1e-9)


def test_without_the_extra_the_command_says_what_to_install():
    hidden = subprocess.run(
        [*COMMAND[:2], "import sys; sys.modules['pyscf'] = None; " + COMMAND[2]],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (hidden.returncode, hidden.stderr.count("\n")) == (2, 1)
    assert "'chem' extra" in hidden.stderr


def test_the_checkpoint_holds_the_chosen_hole(cdft, tmp_path):
    job = 'geometry = "F 0 0 0; H 0 0 0.92"\ncharge = 1\nbasis = "sto-3g"\nxc = "hf"\n'
    lowest, chosen = cdft(job, "--json")["energy"], cdft(job + 'hole = "2pz"', "--json")["energy"]
    assert chem.load_checkpoint(tmp_path / "job.cdft.chk").e_tot == chosen > lowest + 0.01
    assert cdft(job + 'hole = "2pz"', "--json", "--restart")["energy"] == pytest.approx(chosen, abs=1e-8)


def test_an_electric_field(cdft):
    found = cdft(HYDROGEN + 'charge = 1\ntask = "gradient"\nelectric_field = [0, 0.01, 0]\n', "--json")
    assert sum(row[1] for row in found["gradient"]) == pytest.approx(-0.01, abs=1e-4)
    assert "three numbers" in cdft(HYDROGEN + "electric_field = [0.01]\n", status=2)
