"""`heatrel run` as a whole process, report included, on synthetic towns with 20 years of records. Linux only.

Arguments: the numbers of segments; a quarter as many consumers are made. With --beside FOLDER, the heatrel installed
there (`pip install --no-deps --target FOLDER ...`) is timed on the same files.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HEATREL = [sys.executable, "-m", "heatrel"]


def measured(*arguments, installed_in=None):
    """Seconds, and the peak of resident memory in GB."""
    environment, started = os.environ | ({"PYTHONPATH": installed_in} if installed_in else {}), time.perf_counter()
    process = subprocess.Popen(
        [*HEATREL, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"heatrel {' '.join(map(str, arguments))} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def add_an_incident(workspace):
    journal = max(workspace.glob("inbox/incidents/*.csv"))
    journal.write_text(journal.read_text() + "NEW,2026-07-01 10:00,S1,failure\n")
    time.sleep(1.1)  # a run waits for a file to settle


def study(size, folder, beside):
    ours, theirs = folder / "ours", folder / "theirs"
    measured("simulate", ours, "--segments", size, "--loops", 8 if size < 2000 else 30)
    for kind in ("valves", "nodes") if beside else ():  # which format 1 cannot read
        (ours / "inbox" / f"synthetic_{kind}.csv").unlink()
    shutil.copytree(ours, theirs)
    time.sleep(1.1)
    first = measured("run", ours, "--as-of", "2026-07-01")
    skipped, _ = measured("run", ours, "--as-of", "2026-07-02", "--skip-quiet")
    add_an_incident(ours)
    night, _ = measured("run", ours, "--as-of", "2026-07-02")
    report_mb = next(ours.glob("runs/*/report.html")).stat().st_size / 1e6
    line = f"{size:>9,}: {first[0]:.1f} s, {first[1]:.2f} GB; "
    line += f"new incident {night:.1f} s; quiet {skipped:.2f} s; {report_mb:.1f} MB"
    if beside:
        seconds, peak_gb = measured("run", theirs, "--as-of", "2026-07-01", installed_in=beside)
        line += f"; beside it {seconds:.1f} s, {peak_gb:.2f} GB"
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("sizes", nargs="*", type=int, default=[1200, 20_000, 200_000, 1_000_000])
    parser.add_argument("--beside")
    given = parser.parse_args()
    for each in given.sizes:
        with tempfile.TemporaryDirectory() as scratch:
            study(each, Path(scratch), given.beside)
