"""Run a fleet: the workspaces of many utilities at once. A failure in one does not affect the others."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.progress import Progress
from heatrel.jobs.recalibrate import recalibrate
from heatrel.store.changes import summary_row
from heatrel.store.files import move_into_place
from heatrel.store.runs import Run
from heatrel.store.tables import read_table, to_arrow, write_table


def find_workspaces(root: Path) -> tuple[list[Path], list[str]]:
    """Find the workspaces under `root`. Returns them, and a warning for each unreadable folder or broken link.

    A workspace is listed once, however many links lead to it.
    """
    found: list[Path] = []
    warnings: list[str] = []
    seen: set[Path] = set()

    def unreadable(error: OSError) -> None:
        warnings.append(f"{error.filename}: {error.strerror}. Any workspace in it is left out.")

    starts = [root]
    for start in starts:  # links are walked last, so that a workspace is listed under its real path if possible
        for name, children, files in os.walk(start, onerror=unreadable):
            folder = Path(name)
            is_new = folder.resolve() not in seen
            is_workspace = "inbox" in children
            seen.add(folder.resolve())
            if is_new and is_workspace:
                found.append(folder)
            if is_workspace or not is_new:
                children.clear()
                continue
            children[:] = sorted(child for child in children if not child.startswith("."))
            starts += [folder / child for child in children if (folder / child).is_symlink()]
            broken = (folder / file for file in files if not (folder / file).exists())
            warnings += [f"{link}: a link that leads nowhere. Any workspace behind it is left out." for link in broken]
    if not found:
        problem = f"{root}: no workspace here or below. A workspace is a folder with an inbox/ in it."
        raise InputError("\n".join([problem, *warnings]))
    return sorted(found), warnings


def run_one(workspace: Path, as_of: str | None) -> dict[str, Any]:
    """Recalibrate one workspace and give its row of the `fleet` table. An error is reported in the row, not raised."""
    try:
        result = recalibrate(workspace, as_of)
    except Exception as error:  # whatever is wrong with one utility, the others must still run
        is_input = isinstance(error, InputError)
        return {"status": "bad_input" if is_input else "failed", "message": str(error) if is_input else repr(error)}
    run = Run(result.path)
    message = " ".join([*result.reasons, *result.warnings, *run.unconfirmed()]) or None
    return summary_row(run) | {"status": result.status, "message": message}


def run_locally(
    workspaces: list[Path], as_of: str | None, workers: int | None, progress: Progress
) -> list[dict[str, Any]]:
    """Recalibrate the workspaces on this machine, `workers` at a time. Returns a row for each.

    Each has a process of its own, so that if one is killed the others go on.
    """

    def in_own_process(workspace: Path) -> dict[str, Any]:
        progress(workspace.name)
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                return process.submit(run_one, workspace, as_of).result()
        except BrokenProcessPool:
            return {"status": "failed", "message": "Its process was killed, perhaps for lack of memory."}

    with ThreadPoolExecutor(workers or os.cpu_count()) as threads:
        return list(threads.map(in_own_process, workspaces))


def write_comparison(root: Path, workspaces: list[Path], rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Write the workspaces' rows to fleet.parquet under `root`, and return that table."""
    table = pd.DataFrame(rows).assign(workspace=[workspace.relative_to(root).as_posix() for workspace in workspaces])
    with tempfile.TemporaryDirectory(prefix=".fleet-", dir=root) as scratch:
        write_table(Path(scratch), "fleet", to_arrow("fleet", table), {})
        move_into_place(Path(scratch, "fleet.parquet"), root / "fleet.parquet")
    return read_table(root, "fleet")
