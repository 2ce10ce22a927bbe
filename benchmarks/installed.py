"""heatrel as a user has it, installed from this folder or from a commit, and run as a whole process. Linux only."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from sizes import sized

ROOT = Path(__file__).parents[1]
AS_OF = "2026-07-01"
NEXT_DAY = "2026-07-02"
# What a change is held against. A tiny run must work in a clone that has no history.
LAST_RELEASE = sized("23d433b", "HEAD")


def install(folder, commit=None):
    """Without its dependencies, so that two versions run on the same libraries."""
    source = folder / "source"
    site = folder / "site"
    source.mkdir(parents=True)
    if commit:
        packed = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    else:
        names = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT)
        packed = subprocess.check_output(["tar", "-c", "-T", "-"], cwd=ROOT, input=names)
    subprocess.run(["tar", "-x"], cwd=source, input=packed, check=True)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source], check=True)
    return site


def measured(site, *arguments):
    """Seconds, and the peak of resident memory in GB."""
    os.sync()  # so that it does not pay for what was written before it
    command = [sys.executable, "-m", "heatrel", *map(str, arguments)]
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, cwd=site, env=os.environ | {"PYTHONPATH": str(site)}, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def make_network(site, name, workspace, with_map=True):
    """`name` is that of an example, or a number of segments, which may be made without valves and coordinates."""
    if name in ("town", "nizhnevartovsk"):
        shutil.copytree(ROOT / "data" / name, workspace)
    else:
        measured(site, "simulate", workspace, "--segments", name, "--loops", 30)
        for kind in () if with_map else ("valves", "nodes"):
            (workspace / "inbox" / f"synthetic_{kind}.csv").unlink()
    time.sleep(1.1)  # a run waits for a file to settle
    return workspace


def add_an_incident(workspace):
    journal = max(workspace.glob("inbox/incidents/*.csv"))
    journal.write_text(journal.read_text() + f"NEW,{AS_OF} 10:00,S1,failure\n")
    time.sleep(1.1)
