"""Run every benchmark once at a tiny size, two at a time, and fail if any does. The figures mean nothing."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

THIS = Path(__file__).resolve()
ENVIRONMENT = {"HEATREL_TINY_BENCHMARKS": "1", "OPENBLAS_NUM_THREADS": "1"}


def runs(script):
    started = time.monotonic()
    ended = subprocess.run([sys.executable, script], env=os.environ | ENVIRONMENT, capture_output=True, text=True)
    outcome = "skipped" if ended.stdout.startswith("Skipped") else "ran"
    if ended.returncode:
        outcome = f"FAILED\n{ended.stdout}{ended.stderr}"
    print(f"{script.stem}, {time.monotonic() - started:.0f} s: {outcome}", flush=True)
    return not ended.returncode


if __name__ == "__main__":
    files = sorted(path for path in THIS.parent.glob("*.py") if path != THIS)
    scripts = [path for path in files if '__name__ == "__main__"' in path.read_text(encoding="utf-8")]
    with ThreadPoolExecutor(2) as threads:
        sys.exit(not all(list(threads.map(runs, scripts))))
