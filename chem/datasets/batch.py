"""Running job files into a store, skipping those that are done and unchanged."""

import hashlib
import json
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, is_dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from pyscf import lib

from ..job import Job, JobError, parse_job
from ..job.job import stated_name
from ..job.text import read_text
from ..populations.constraints import Constraint
from ..populations.weights import Weights
from ..support.files import PathLike
from .store import Store
from .versions import other_versions
from .workers import Outcomes, locally, through

# What a geometry file says that changes no result. Where fixed atoms do, they are among the options, or have stayed.
REMARKS = ("notes", "fixed")


@dataclass(frozen=True)
class BatchProgress:
    """How far a batch has come, in numbers of jobs.

    Attributes
    ----------
    total : int
        All jobs, with each random sample as one.
    skipped : int
        Those that were done already, and are unchanged.
    done, failed : int
        Those that this batch has run so far.
    other_versions : int
        Those of the skipped that were computed with other versions of the packages.
    failed_names : tuple of str
        The names of the failed ones.
    """

    total: int
    skipped: int
    done: int = 0
    failed: int = 0
    # These two only give details of the counts above, so they take no part in a comparison.
    other_versions: int = field(default=0, compare=False)
    failed_names: tuple[str, ...] = field(default=(), compare=False, repr=False)


def run_batch(
    jobs: Iterable[PathLike],
    store: PathLike,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    threads: int = 1,
    callback: Callable[[BatchProgress], object] | None = None,
) -> BatchProgress:
    """Run the jobs that are not yet done in a store. Failed ones are tried again.

    A job is known by its `name`, or else by its path from the store's folder. A job that fails is stored with its
    reason, and raises nothing. That never replaces a finished result: it becomes the record's `later_failure`.

    Parameters
    ----------
    jobs : iterable of str or path
        Job files, and folders that are searched for them.
    store : str or path
        The store, which is created if there is none.
    executor : concurrent.futures.Executor, optional
        Runs the jobs. Without one they run on new local processes, so a script needs a ``__main__`` guard. If a
        `ProcessPoolExecutor` is or becomes broken, the rest run on isolated local workers, at most as many as it has
        and with its start method and initializer. Only a job that kills its worker again then fails.
    workers : int, optional
        The number of those processes; by default as many as fit the cores.
    threads : int, default 1
        For each job.
    callback : callable, optional
        Receives a `BatchProgress` at the start and after each job.

    Returns
    -------
    BatchProgress
        The final counts. `Store` reads the results.

    Raises
    ------
    ValueError
        If a path has no job file, two jobs have one name, a count is not positive, or `store` is another kind of file.
    OSError
        If the store cannot be written.
    """
    for name, count in (("threads", threads), ("workers", 1 if workers is None else workers)):
        if not isinstance(count, int) or count < 1:
            raise ValueError(f"{name} must be a positive whole number, not {count!r}")
    files, folder = _job_files(jobs), Path(store).resolve().parent
    entries = [entry for path in files for entry in _read(path, folder)]
    for name, count in Counter(record["name"] for record, _ in entries).most_common(1):
        if count > 1:
            raise ValueError(f"{count} jobs have the name {name!r}; each needs its own")
    results = Store(store, create=True)
    fingerprints = {record["name"]: record["fingerprint"] for record, _ in entries}
    # A faulty file has left a failure under its path, or under the name that its samples now share.
    stems = {job.name for _, job in entries if job and job.name}
    results._forget_unreadable(({_path_name(path, folder) for path in files} | stems) - fingerprints.keys())
    skipped = results._confirm(fingerprints)
    records = {record["name"]: record for record, _ in entries if record["name"] not in skipped}
    pending = {record["name"]: job for record, job in entries if job and record["name"] in records}
    from_other_versions = sum(bool(other_versions(versions)) for versions in skipped.values())
    progress = BatchProgress(len(entries), len(skipped), other_versions=from_other_versions)

    def finished() -> Outcomes:
        yield from ((name, {}) for name in records if name not in pending)
        if executor is None:
            yield from locally(pending, workers or max(1, lib.num_threads() // threads), threads)
        else:
            yield from through(executor, pending, threads)

    if callback:
        callback(progress)
    for name, outcome in finished():
        results._put(record := records[name] | outcome)
        if record["status"] == "done":
            progress = replace(progress, done=progress.done + 1)
        else:
            progress = replace(progress, failed=progress.failed + 1, failed_names=(*progress.failed_names, name))
        if callback:
            callback(progress)
    return progress


def _job_files(given: Iterable[PathLike]) -> list[Path]:
    files = []
    for path in map(Path, [given] if isinstance(given, str | os.PathLike) else given):
        found = sorted(path.rglob("*.[tT][oO][mM][lL]")) if path.is_dir() else [path] * path.exists()
        if not found:
            raise ValueError(f"there is no job file at {path}")
        files += [file.resolve() for file in found]
    return list(dict.fromkeys(files))


def _read(path: Path, folder: Path) -> list[tuple[dict[str, Any], Job | None]]:
    """For each job of a file its record before it has run, and the job unless the file is faulty."""
    name = _path_name(path, folder)
    record = {
        "name": name,
        "fingerprint": "",
        "status": "failed",
        "reason": "",
        "input": "",
        "settings": None,
        "versions": None,
        "result": None,
    }
    try:
        record["input"] = str(text := read_text(path))
        job = parse_job(text, path)
    except JobError as error:
        return [(record | {"name": _name_in_faulty(record["input"] or "") or name, "reason": str(error)}, None)]
    name = job.name or name
    for note in job.notes or ():
        warnings.warn(note, stacklevel=3)
    jobs = {f"{name}/{k:05d}": job.sample(k) for k in range(job.samples.count)} if job.samples else {name: job}
    return [(record | {"name": name} | _identity(job, folder), job) for name, job in jobs.items()]


def _identity(job: Job, folder: Path) -> dict[str, Any]:
    outputs = {key: target and os.path.relpath(target, folder) for key, target in job.outputs.items()}
    settings = json.loads(json.dumps(_plain(job) | {"outputs": outputs}))
    essence = {key: value for key, value in settings.items() if key not in REMARKS}
    essence |= {"name": None, "method": settings["method"] | {"max_memory": None}}
    fingerprint = hashlib.sha256(json.dumps(essence, sort_keys=True).encode()).hexdigest()
    return {"fingerprint": fingerprint, "settings": settings}


def _path_name(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.with_suffix(""), folder)).as_posix()


def _name_in_faulty(text: str) -> str | None:
    """Text that is not even TOML may still have a sound line with its name, above the first table."""
    top_lines = takewhile(lambda line: not line.lstrip().startswith("["), text.splitlines())
    return next(filter(None, map(stated_name, [text, *top_lines])), None)


def _plain(value: Any) -> Any:
    """A job as data for JSON. Unset settings are left out, so that new ones leave old fingerprints alone."""
    if is_dataclass(value):
        given = {key: entry for key, entry in vars(value).items() if entry is not None}
        return _plain(given | ({"kind": type(value).__name__} if isinstance(value, Constraint | Weights) else {}))
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value
