"""The `heatrel` process: what must be set before any library is loaded."""

import atexit
import gc
import os
import sys

LONG_LIVED_COMMANDS = {"app", "serve", "fleet"}
COLLECT_EVERY_OBJECTS = 1_000_000


def start() -> None:
    """Set the process up, and run the command line."""
    # Thin matrices gain nothing from threads, and one thread sums in the same order on every machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # In a virtual machine, a huge page of fresh memory can take four times as long to get as the same in small pages.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # Pydantic would look for its plugins in every package that is installed.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if not LONG_LIVED_COMMANDS.intersection(sys.argv[1:2]):
        # The libraries' half a million objects live to the end, and searching them takes a fifth of a small run.
        gc.set_threshold(COLLECT_EVERY_OBJECTS)
        atexit.register(gc.freeze)  # Python would search them again as it ends
    from heatrel.cli.main import main

    main()


if __name__ == "__main__":
    start()
