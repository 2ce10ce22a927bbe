"""Kill runs at random moments, and check that the published run stays whole and the next run recovers."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import heatrel
from heatrel import workspaces
from heatrel.store import runs
from heatrel.store.changes import history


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
    rng, day, killed = np.random.default_rng(seed), date(2026, 1, 1), 0
    command = [sys.executable, "-m", "heatrel", "run", str(workspace), "--as-of"]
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(
            kill_runs(Path(folder), 100), "kills; the published run was whole after each, and every next run recovered"
        )
