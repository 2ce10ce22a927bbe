"""Kill runs, race them and fill their disk. The published run must stay whole, and the next run must recover.

The optional argument is an empty folder on a file system of a few MB, which is filled to the brim.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import heatrel
from heatrel.jobs import workspaces
from heatrel.store import runs
from heatrel.store.changes import history
from sizes import sized


def command_for(workspace):
    return [sys.executable, "-m", "heatrel", "run", str(workspace), "--as-of"]


def assert_whole(workspace):
    published = runs.open_run(workspace)
    assert (workspace / runs.PUBLISHED).read_bytes() == (published.path / "parameters.parquet").read_bytes()
    for folder in (workspace / "runs").iterdir():
        assert (folder / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>")
        assert len(runs.Run(folder)["consumers"]) == 36
    for table in published.path.glob("*.parquet"):
        published[table.stem]
    assert (history(workspace)["status"] == "published").sum() == 1


def _wait_for_commit(workspace, day, process):
    while (
        process.poll() is None
        and not any(workspace.glob(f"runs/{day}*"))
        and not any(workspace.glob("tmp/*/report.html"))
    ):
        time.sleep(0.001)


def kill_runs(workspace, n_kills, seed=0):
    """Half the kills fall anywhere in a run; half in its last moments, where it stores and publishes."""
    workspaces.create_example(workspace, "nizhnevartovsk")
    with (workspace / "heatrel.toml").open("a", encoding="utf-8") as settings:
        settings.write("[store]\nkeep_runs = 3\n")
    rng = np.random.default_rng(seed)
    day = date(2026, 1, 1)
    killed = 0
    command = command_for(workspace)
    started = time.monotonic()
    subprocess.run([*command, str(day)], check=True, capture_output=True)
    seconds = time.monotonic() - started
    while killed < n_kills:
        day += timedelta(1)
        process = subprocess.Popen([*command, str(day)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        if killed % 2:
            _wait_for_commit(workspace, day, process)
        time.sleep(rng.uniform(0, 0.15 if killed % 2 else seconds))
        process.kill()
        killed += process.wait() == (1 if os.name == "nt" else -signal.SIGKILL)
        assert_whole(workspace)
        if killed % 5 == 0 or killed == n_kills:
            assert heatrel.run(workspace, day).status in ("published", "unchanged")
            assert runs.open_run(workspace).as_of == day
    return killed


def race_runs(workspace, n_rounds):
    """Three at once, two of them for the same day."""
    for day in (date(2027, 1, 1) + timedelta(2 * number) for number in range(n_rounds)):
        days = (day, day, day + timedelta(1))
        racing = [
            subprocess.Popen([*command_for(workspace), str(each)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            for each in days
        ]
        assert [process.wait() for process in racing] == [0, 0, 0]
        assert_whole(workspace)
    return n_rounds


def fill_disk(folder, n_rounds):
    """Each round leaves the run a little more room, so that it runs out at a later step. Returns how often it did."""
    workspace = folder / "workspace"
    ballast = folder / "ballast"
    n_full = 0
    workspaces.create_example(workspace, "nizhnevartovsk")
    needed = sum(path.stat().st_blocks * 512 for path in heatrel.run(workspace, "2026-01-01").path.iterdir())
    for number, room in enumerate(np.linspace(0, 1.1 * needed, n_rounds), start=1):
        day = date(2026, 1, 1) + timedelta(number)
        ballast.write_bytes(bytes(shutil.disk_usage(folder).free - int(room)))
        result = subprocess.run([*command_for(workspace), str(day)], capture_output=True, text=True)
        assert result.returncode == 0 or "disk is full" in result.stderr, result.stderr
        n_full += result.returncode != 0
        assert_whole(workspace)
        ballast.unlink()
        assert heatrel.run(workspace, day).status in ("published", "unchanged")
    return n_full


if __name__ == "__main__":
    for small_disk in sys.argv[1:]:
        print(fill_disk(Path(small_disk), 20), "of 20 runs met a full disk; nothing was lost", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        print(kill_runs(Path(folder), sized(100, 1)), "kills; nothing was lost", flush=True)
        print(race_runs(Path(folder), sized(10, 1)), "races of three runs; nothing was lost")
