"""What each subcommand does. Results go to standard output; progress and errors to standard error."""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from tqdm import tqdm

import splitopt as so

from ..datasets import BatchProgress, Store, run_batch
from ..job import Job, read_job
from ..job.outputs import PLOTS
from ..job.tasks import Execution
from ..support.files import check_writable, write_text
from .text import check_text, outcome_text

SHOWN_FAILURES = 10
EXPORTS = {"csv": Store.to_csv, "xyz": Store.to_extxyz, "extxyz": Store.to_extxyz, "deepmd": Store.to_deepmd}


def run(path: Path, as_json: bool, plot: Path | None, restart: bool) -> int:
    """Run a job and print its report."""
    job = _with_checkpoint(_read(path), path)
    if job.samples:
        raise ValueError(f"{path} has a [random] table, so it is {job.samples.count} jobs; use `cdft batch {path}`")
    if plot is not None:
        if plot.suffix.lower() not in PLOTS:
            raise ValueError(f"the name of the plot must end in {' or '.join(PLOTS)}")
        job = replace(job, outputs=job.outputs | {"plot": plot})
    with tqdm(bar_format="{elapsed}  {desc}", desc="setting up", disable=None, leave=False) as line:

        def show(point: so.Iterate) -> None:
            residuals = f"gradient {point.stationarity:.1e}  constraints {point.feasibility:.1e}"
            line.set_description_str(f"cycle {point.iteration}  E = {point.value:.8f}  {residuals}")

        execution = Execution(job, restart, show)
        try:
            with redirect_stdout(sys.stderr):
                execution.run()
        finally:  # what was finished is shown even if a later step fails
            line.close()
            if (outcome := execution.outcome())["states"]:
                print(json.dumps(outcome, allow_nan=False) if as_json else outcome_text(outcome))
    return 0 if outcome["converged"] else 1


def _read(path: Path) -> Job:
    """A doubt about the geometry is told at once, and not only in the report."""
    job = read_job(path)
    for note in job.notes or ():
        print(f"cdft: warning: {note}", file=sys.stderr)
    return job


def _with_checkpoint(job: Job, path: Path) -> Job:
    """Unless the job says otherwise, its checkpoint lies beside it, if that folder can be written."""
    if "checkpoint" in job.outputs or job.task == "scan":
        return job
    try:
        check_writable(default := path.with_suffix(".cdft.chk"))
    except OSError as error:
        print(f"cdft: running without a checkpoint: {error}", file=sys.stderr)
        return job
    return replace(job, outputs=job.outputs | {"checkpoint": default})


def check(path: Path) -> int:
    """Explain a job's constraints, their reach and the memory it needs, without running it."""
    for paragraph in check_text(_read(path)):
        print(paragraph, flush=True)
    return 0


def init(path: Path) -> int:
    """Write a commented job file to start from."""
    if path.exists():
        raise ValueError(f"{path} exists already; name another file")
    write_text(path, files(__package__).joinpath("template.toml").read_text(encoding="utf-8"))
    print(f"Wrote {path}. Edit it, then try `cdft check {path}` and `cdft run {path}`.")
    return 0


def batch(jobs: list[Path], store: Path, workers: int | None, scheduler: str | None, threads: int) -> int:
    """Run many jobs into one store, skipping those that are done."""
    with _cluster(scheduler) as executor, tqdm(unit="job", disable=None) as bar:

        def show(progress: BatchProgress) -> None:
            bar.total = progress.total - progress.skipped
            bar.set_postfix(done=progress.done, failed=progress.failed)
            bar.update(progress.done + progress.failed - bar.n)

        final = run_batch(jobs, store, executor=executor, workers=workers, threads=threads, callback=show)
    print(f"{final.done} done, {final.failed} failed, {final.skipped} skipped; the results are in {store}")
    if final.other_versions:
        print(f"{final.other_versions} of the skipped were computed with other package versions, and count as done")
    shown = set(final.failed_names[:SHOWN_FAILURES])
    for record in Store(store) if shown else ():
        failure = record["later_failure"] or record
        if record["name"] in shown and failure["status"] == "failed":  # another client may have finished it since
            print(f"failed: {record['name']}: {failure['reason']}", file=sys.stderr)
            if record["later_failure"]:
                origin = "the job as it was before" if failure["job_changed"] else "the same job"
                print(f"  the store keeps a finished result of {origin}", file=sys.stderr)
    return 1 if final.failed else 0


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install splitopt with the 'dask' extra") from None
    with Client(address, set_as_default=False) as client:
        yield client.get_executor(pure=False)


def export(store: Path, output: Path, layout: str | None) -> int:
    """Write a store as CSV, as extended XYZ, or as a folder of training data for DeePMD-kit."""
    results = Store(store)
    layout = layout or output.suffix.lower().removeprefix(".")
    if layout not in EXPORTS:
        raise ValueError(f"the name of the export must end in .{' or .'.join(EXPORTS)}, unless --format is given")
    EXPORTS[layout](results, output)
    return 0


ALL = (run, check, init, batch, export)
