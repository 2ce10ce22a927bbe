"""Work side by side on two threads. Arrow, DuckDB and large NumPy operations let go of the interpreter's lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
N_THREADS = 2
# On shorter arrays, threads spend more time in handing over the interpreter's lock than they gain.
MANY_ROWS, MANY_BYTES = 50_000, 4 * 2**20


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item], is_worthwhile: bool = True) -> list[Result]:
    """The results in order. No item may depend on another, so that they are the same on any machine."""
    if not is_worthwhile:
        return list(map(work, items))
    threads = ThreadPoolExecutor(N_THREADS)
    try:
        return list(threads.map(work, items))
    finally:
        threads.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(*jobs: Callable[[], Any], is_worthwhile: bool = True) -> Iterator[list[Callable[[], Any]]]:
    """Does the jobs in turn on a second thread, and gives for each a function that waits for its result.

    None is still at work when the block is left, and one that has not begun by then is dropped.
    """
    if not is_worthwhile:
        yield [cache(job) for job in jobs]
        return
    thread = ThreadPoolExecutor(1)
    try:
        yield [thread.submit(job).result for job in jobs]
    finally:
        thread.shutdown(cancel_futures=True)
