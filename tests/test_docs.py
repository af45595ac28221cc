"""Every example script and every snippet of the manual runs, and the manual builds."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import splitopt as so
from benchmarks.paper.__main__ import main as paper
from chem.job import parse_job, read_job

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example_scripts(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(script))["result"].converged


@pytest.mark.parametrize("job", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_example_jobs(job):
    assert all(state.constraints or state.initial_moments for state in read_job(job).unsolved())


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page, "python")], ids=lambda path: path.stem)
def test_python_snippets(page, tmp_path, monkeypatch):
    """A page is one program. A run that does not converge fails it, as does any assert in it."""
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(snippets(page, "python")), page.name, "exec"), {"__name__": "snippet"})


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page, "toml")], ids=lambda path: path.stem)
def test_job_snippets(page):
    """A snippet without a geometry is a part of a job on six hydrogen atoms."""
    chain = "; ".join(f"H 0 0 {k}" for k in range(6))
    for text in snippets(page, "toml"):
        header = "" if "geometry =" in text else f'geometry = "{chain}"\nbasis = "sto-3g"\nxc = "lda,vwn"\n'
        assert parse_job(header + text, Path("job.toml")).unsolved()


def test_the_manual_builds(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    assert subprocess.run(build, cwd=ROOT, check=False).returncode == 0


def test_a_slice_of_the_papers_experiments_runs_and_resumes(tmp_path, monkeypatch):
    paper(arguments := ["shifts", "--quick", "--output", str(tmp_path)])
    table = (tmp_path / "quick" / "shifts.md").read_text(encoding="utf-8")
    assert float(re.search(r"-92\.0408828 \| (\S+)", table)[1]) < 1e-6
    monkeypatch.setattr(so, "solve", pytest.fail)
    paper(arguments)
    assert (tmp_path / "quick" / "shifts.md").read_text(encoding="utf-8") == table
