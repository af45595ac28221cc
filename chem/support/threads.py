"""One thread pool at a time.

PySCF's OpenMP threads and NumPy's BLAS threads spin while they wait, and slow each other down. So BLAS runs on one
thread, and the large products are spread over Python threads instead, as many as PySCF is allowed.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from pyscf import lib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")


@cache
def _controller() -> Any:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


def parallel_blas() -> AbstractContextManager[Any]:
    """For the few large BLAS calls that PySCF makes itself."""
    return _controller().limit(limits=lib.num_threads(), user_api="blas")


def parallel_map(function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
    """`map` on PySCF's number of threads. Results come in order, so sums of them are reproducible."""
    workers = min(lib.num_threads(), len(items))
    if workers <= 1:
        yield from map(function, items)
        return
    with serial_blas(), ThreadPoolExecutor(workers, initializer=lib.num_threads, initargs=(1,)) as pool:
        yield from pool.map(function, items)
