"""The `heatrel` process: what must be set before any library is loaded, and how it ends."""

import atexit
import gc
import os
import sys
from contextlib import suppress

LONG_LIVED, COLLECT_EVERY_OBJECTS = {"app", "serve", "fleet"}, 1_000_000


def _end_at_once(statuses: list[int]) -> None:
    """Python would go on to free every object in turn. Threads have ended by now, and the other exit handlers run."""
    with suppress(OSError):  # of a closed pipe, which the usual ending reports
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        if statuses:
            os._exit(statuses[0])


def start() -> None:
    # Thin matrices gain nothing from threads, and one thread sums in the same order on every machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # In a virtual machine, a huge page of fresh memory can take four times as long to get as the same in small pages.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # Pydantic would look for its plugins in every package that is installed.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    statuses: list[int] = []
    if not LONG_LIVED.intersection(sys.argv[1:2]):
        # The libraries' half a million objects live to the end. Searching them takes a fifth of a small run.
        gc.set_threshold(COLLECT_EVERY_OBJECTS)
        atexit.register(_end_at_once, statuses)  # the first to be registered is the last to run
        # A thread that is back from DuckDB or NumPy would wait 5 ms for the interpreter's lock each time.
        sys.setswitchinterval(0.0001)
    from heatrel.cli.main import main

    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            statuses.append(stop.code)
        raise


if __name__ == "__main__":
    start()
