"""Work side by side on two threads. Arrow, DuckDB and large NumPy operations let go of the interpreter's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
N_THREADS = 2


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item], is_worthwhile: bool = True) -> list[Result]:
    """The results in order. No item may depend on another, so that they are the same on any machine."""
    if not is_worthwhile:  # on small arrays, threads only take turns
        return list(map(work, items))
    threads = ThreadPoolExecutor(N_THREADS)
    try:
        return list(threads.map(work, items))
    finally:
        threads.shutdown(cancel_futures=True)
