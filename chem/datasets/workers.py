"""Computing jobs in other processes, so that one which fails or dies stops nothing else."""

import ctypes
import multiprocessing
import os
import platform
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from functools import partial
from multiprocessing.context import BaseContext
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from ..job import Job
from ..job.tasks import Execution
from .versions import present_versions

Outcomes: TypeAlias = Iterator[tuple[str, dict[str, Any]]]

GLIBC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}  # for trimming and for mmap: where glibc's own adaptation ends up


def _compute(job: Job, threads: int) -> dict[str, Any]:
    """Runs in a worker."""
    _reuse_freed_memory()
    versions = present_versions()
    execution = Execution(job)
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
    reasons += [f"{key} is not finite" for key in result.get("not_finite", ())]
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
    """The name and outcome of each job, as it finishes.

    A process pool that breaks does not say which job broke it, so all that it leaves unfinished run again in isolation.
    """
    names, unfinished = dict[Future[dict[str, Any]], str](), dict(jobs)
    try:
        for name, job in jobs.items():
            names[_submit(executor, job, threads)] = name
        for future in as_completed(list(names)):
            name = names.pop(future)
            if not (isinstance(executor, ProcessPoolExecutor) and _broke(future)):
                del unfinished[name]
                yield name, _collect(future)
    finally:
        for future in names:
            future.cancel()
    if unfinished:
        yield from _in_place_of(executor, unfinished, threads)


def _submit(executor: Executor, job: Job, threads: int) -> Future[dict[str, Any]]:
    """An executor that is broken already answers as one that breaks later does: through the future."""
    try:
        return executor.submit(_compute, job, threads)
    except BrokenExecutor as error:
        refused = Future[dict[str, Any]]()
        refused.set_exception(error)
        return refused


def _broke(future: Future[dict[str, Any]]) -> bool:
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)


def _in_place_of(pool: Any, jobs: dict[str, Job], threads: int) -> Outcomes:
    """Isolated workers that are as many as those of a broken process pool, and start as they did.

    Spawning where the pool forked would run a script with no `__main__` guard again. A pool has no public settings.
    """
    prepare = pool._initializer and partial(pool._initializer, *pool._initargs)
    return _isolated(jobs, pool._max_workers, threads, partial(_pool, pool._mp_context, prepare))


def locally(jobs: dict[str, Job], workers: int, threads: int) -> Outcomes:
    """The name and outcome of each job, as it finishes on processes of our own."""
    return _isolated(jobs, workers, threads, partial(_pool, multiprocessing.get_context("spawn")))


def _isolated(
    jobs: dict[str, Job], workers: int, threads: int, new_pool: Callable[[], ProcessPoolExecutor]
) -> Outcomes:
    """A worker that dies breaks its whole pool. So each has a pool of its own, and takes only its own job with it."""
    waiting, running = list(jobs.items())[::-1], dict[Future[dict[str, Any]], tuple[str, ProcessPoolExecutor]]()
    idle = [new_pool() for _ in range(min(workers, len(jobs)))]
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    running[pool.submit(_compute, waiting[-1][1], threads)] = waiting[-1][0], pool
                    waiting.pop()
                except BrokenExecutor:
                    idle.append(new_pool())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                idle.append(new_pool() if _broke(future) else pool)
                yield name, _collect(future)
    finally:
        for _, pool in running.values():  # an interrupted batch should not wait for jobs that nobody will store
            for process in list(pool._processes.values()):
                process.terminate()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown()


def _pool(context: BaseContext, prepare: Callable[[], object] | None = None) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, context, initializer=partial(_start_worker, prepare))


def _start_worker(prepare: Callable[[], object] | None) -> None:
    _follow_parent()
    if prepare:
        prepare()


def _follow_parent() -> None:
    """Leave Ctrl-C to the client, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
