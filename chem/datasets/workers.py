"""Computing jobs in other processes, so that one which fails or dies stops nothing else."""

import ctypes
import multiprocessing
import os
import platform
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from importlib.metadata import version
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

import splitopt as so

from ..job import Job
from ..job.tasks import Execution

Outcomes: TypeAlias = Iterator[tuple[str, dict[str, Any]]]

GLIBC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}  # for trimming and for mmap: where glibc's own adaptation ends up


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


def through(executor: Executor, jobs: dict[str, Job], threads: int) -> Outcomes:
    """The name and outcome of each job, as it finishes."""
    names = {executor.submit(_compute, job, threads): name for name, job in jobs.items()}
    try:
        for future in as_completed(list(names)):
            yield names.pop(future), _collect(future)
    finally:
        for future in names:
            future.cancel()


def locally(jobs: dict[str, Job], workers: int, threads: int) -> Outcomes:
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
