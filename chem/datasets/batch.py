"""Running job files through an executor, into a store."""

import ctypes
import hashlib
import json
import multiprocessing
import os
import platform
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from dataclasses import dataclass, is_dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyscf import lib
from threadpoolctl import threadpool_limits

import splitopt as so

from ..constraints import Constraint
from ..files import PathLike
from ..job import Job, JobError, parse_job
from ..job.job import stated_name
from ..job.tasks import Execution
from ..job.text import read_text
from .store import Store

GLIBC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}  # for trimming and for mmap: where glibc's own adaptation ends up


@dataclass(frozen=True)
class BatchProgress:
    total: int
    skipped: int  # already in the store, and unchanged
    done: int = 0
    failed: int = 0


def run_batch(
    jobs: Iterable[PathLike],
    store: PathLike,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    threads: int = 1,
    callback: Callable[[BatchProgress], object] | None = None,
) -> BatchProgress:
    """Run the job files, and those in any folders, that are not yet done in the store. Failed ones are tried again.

    Without an `executor`, they run on `workers` local processes, by default as many as fit the cores with `threads`
    threads each. A job is known by its `name`, or else by its path from the store's folder.
    """
    for name, count in (("threads", threads), ("workers", 1 if workers is None else workers)):
        if not isinstance(count, int) or count < 1:
            raise ValueError(f"{name} must be a positive whole number, not {count!r}")
    entries = [_read(path, Path(store).resolve().parent) for path in _job_files(jobs)]
    for name, count in Counter(record["name"] for record, _ in entries).most_common(1):
        if count > 1:
            raise ValueError(f"{count} jobs have the name {name!r}; each needs its own")
    results = Store(store, create=True)
    done = results._done()
    records = {record["name"]: record for record, _ in entries if done.get(record["name"]) != record["fingerprint"]}
    pending = {record["name"]: job for record, job in entries if job and record["name"] in records}
    progress = BatchProgress(len(entries), len(entries) - len(records))

    def finished() -> Iterator[tuple[str, dict[str, Any]]]:
        yield from ((name, {}) for name in records if name not in pending)
        if executor is None:
            yield from _locally(pending, workers or max(1, lib.num_threads() // threads), threads)
        else:
            yield from _through(executor, pending, threads)

    if callback:
        callback(progress)
    for name, outcome in finished():
        results._put(record := records[name] | outcome)
        succeeded = record["status"] == "done"
        progress = replace(progress, done=progress.done + succeeded, failed=progress.failed + (not succeeded))
        if callback:
            callback(progress)
    return progress


def _job_files(given: Iterable[PathLike]) -> list[Path]:
    files = []
    for path in map(Path, [given] if isinstance(given, str | os.PathLike) else given):
        found = sorted(path.rglob("*.toml")) if path.is_dir() else [path] * path.exists()
        if not found:
            raise ValueError(f"there is no job file at {path}")
        files += [file.resolve() for file in found]
    return list(dict.fromkeys(files))


def _read(path: Path, folder: Path) -> tuple[dict[str, Any], Job | None]:
    """The record of a job before it has run, and the job unless its file is faulty."""
    name = Path(os.path.relpath(path.with_suffix(""), folder)).as_posix()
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
        record["input"] = text = read_text(path)
        job = parse_job(text, path)
    except JobError as error:
        return record | {"name": stated_name(record["input"] or "") or name, "reason": str(error)}, None
    outputs = {key: target and os.path.relpath(target, folder) for key, target in job.outputs.items()}
    settings = json.loads(json.dumps(_plain(job) | {"outputs": outputs}))
    essence = settings | {"name": None, "method": settings["method"] | {"max_memory": None}}
    fingerprint = hashlib.sha256(json.dumps(essence, sort_keys=True).encode()).hexdigest()
    return record | {"name": job.name or name, "fingerprint": fingerprint, "settings": settings}, job


def _plain(value: Any) -> Any:
    """A job as data for JSON.

    Settings that are not given are left out, so that new ones leave old fingerprints alone.
    """
    if is_dataclass(value):
        given = {key: entry for key, entry in vars(value).items() if entry is not None}
        return _plain(given | ({"kind": type(value).__name__} if isinstance(value, Constraint) else {}))
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _compute(job: Job, threads: int) -> dict[str, Any]:
    """Runs in a worker."""
    _reuse_freed_memory()
    versions = {name: version(name) for name in ("pyscf", "numpy", "scipy")} | {"splitopt": so.__version__}
    execution = Execution(job, per_atom=True)
    try:
        with threadpool_limits(threads):
            result = execution.run()
    except Exception as error:
        return {
            "status": "failed",
            "reason": f"{type(error).__name__}: {error}",
            "versions": versions,
            "result": execution.outcome(),
        }
    reasons = [state["status"] for state in result["states"] if not state["converged"]]
    reasons += [
        step["message"] for state in result["states"] if (step := state.get("optimisation")) and not step["converged"]
    ]
    reason = "" if result["converged"] else f"not converged: {', '.join(dict.fromkeys(reasons))}"
    return {"status": "failed" if reason else "done", "reason": reason, "versions": versions, "result": result}


def _reuse_freed_memory() -> None:
    """Dask tells glibc to return freed memory at once. Every working array of a Fock build then costs page faults."""
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        for option, size in GLIBC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(option, size)


def _collect(future: Future[dict[str, Any]]) -> dict[str, Any]:
    try:
        return future.result()
    except Exception as error:
        return {"status": "failed", "reason": f"the worker was lost: {type(error).__name__}: {error}"}


def _through(executor: Executor, jobs: dict[str, Job], threads: int) -> Iterator[tuple[str, dict[str, Any]]]:
    names = {executor.submit(_compute, job, threads): name for name, job in jobs.items()}
    try:
        for future in as_completed(list(names)):
            yield names.pop(future), _collect(future)
    finally:
        for future in names:
            future.cancel()


def _locally(jobs: dict[str, Job], workers: int, threads: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """A worker that dies breaks its whole pool. So each has a pool of its own, and takes only its own job with it."""
    waiting, running = list(jobs.items())[::-1], dict[Future[dict[str, Any]], tuple[str, ProcessPoolExecutor]]()
    idle = [_pool() for _ in range(min(workers, len(jobs)))]
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    running[pool.submit(_compute, waiting[-1][1], threads)] = waiting[-1][0], pool
                    waiting.pop()
                except BrokenExecutor:
                    idle.append(_pool())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                idle.append(_pool() if isinstance(future.exception(), BrokenExecutor) else pool)
                yield name, _collect(future)
    finally:
        for _, pool in running.values():  # an interrupted batch should not wait for jobs that nobody will store
            for process in list(pool._processes.values()):
                process.terminate()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown()


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the client, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
