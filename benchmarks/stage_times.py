"""Seconds of each stage: in a first run, and the next night with one new incident. Arguments as for whole_run."""

import gc
import os
import sys
import tempfile
import time
from collections import Counter
from importlib import import_module
from pathlib import Path

from installed import AS_OF, NEXT_DAY, ROOT, add_an_incident, make_network, measured
from sizes import sized


def timed_run(workspace, as_of):
    from heatrel.jobs.recalibrate import recalibrate

    seconds = Counter()
    started = time.perf_counter()

    def call(name, stage):
        began = time.perf_counter()
        result = stage()
        seconds[name] += time.perf_counter() - began
        return result

    recalibrate(workspace, as_of, call=call)
    seconds["storing"] = time.perf_counter() - started - seconds.total()
    return ", ".join(f"{name} {each:.2f}" for name, each in seconds.items())


if __name__ == "__main__":
    # As the command does.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)
    began = time.perf_counter()
    for module in ("heatrel.stages.pipeline", "heatrel.report.html", "heatrel.audit.trends", "lifelines"):
        import_module(module)
    print(f"imports {time.perf_counter() - began:.2f}, start {measured(ROOT, '--version')[0]:.2f}")
    for network in sys.argv[1:] or sized(["town", "20000", "200000", "1000000"], ["town"]):
        with tempfile.TemporaryDirectory() as scratch:
            folder = make_network(ROOT, network, Path(scratch, "network"), with_map=False)
            print(f"{network}, first run: {timed_run(folder, AS_OF)}", flush=True)
            add_an_incident(folder)
            print(f"{network}, next night: {timed_run(folder, NEXT_DAY)}", flush=True)
