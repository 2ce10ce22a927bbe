"""`heatrel run` as a whole process, report included, on synthetic towns with 20 years of records. Linux only.

Arguments: the numbers of segments. A quarter as many consumers are made.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HEATREL = [sys.executable, "-m", "heatrel"]


def measured(*arguments):
    """Seconds, and the peak of resident memory in GB."""
    started = time.perf_counter()
    process = subprocess.Popen([*HEATREL, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"heatrel {' '.join(arguments)} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


if __name__ == "__main__":
    for size in sys.argv[1:] or ("20000", "200000", "1000000"):
        with tempfile.TemporaryDirectory() as workspace:
            measured("simulate", workspace, "--segments", size, "--loops", "30")
            first, unchanged, next_day = (measured("run", workspace, "--as-of", f"2026-07-0{day}") for day in (1, 1, 2))
            report_mb = next(Path(workspace).glob("runs/*/report.html")).stat().st_size / 1e6
            print(
                f"{int(size):>9,} segments: {first[0]:.1f} s, {first[1]:.2f} GB; unchanged {unchanged[0]:.2f} s; "
                f"next day {next_day[0]:.1f} s; report {report_mb:.2f} MB",
                flush=True,
            )
