"""The record of a workspace's runs: listing, comparing, publishing by hand and replaying them."""

from pathlib import Path

import pandas as pd

from heatrel.core import schema
from heatrel.core.errors import InputError
from heatrel.core.progress import Progress, silent
from heatrel.store import changes, journal, publication
from heatrel.store.runs import Run, open_run, run_named
from heatrel.store.snapshot import Snapshot, require_workspace, versions
from heatrel.store.tables import read_table

HEADLINE_COLUMNS = tuple(changes.HEADLINES)


def history(workspace: Path) -> pd.DataFrame:
    """List the workspace's stored runs, with the status and summary of each."""
    require_workspace(workspace)
    return changes.history(workspace)


def diff(workspace: Path, old: str | None, new: str | None) -> tuple[Run, Run, pd.DataFrame]:
    """Compare two runs, given by id. Returns the old run, the new run and their differences.

    `new` defaults to the newest run, and `old` to the one that was published when `new` was made.
    """
    nightly = [event["run_id"] for event in journal.events(workspace) if event["event"] not in ("season", "recovered")]
    later = open_run(workspace, new or next(reversed(nightly), None))
    old = old or later.manifest["previous_run"]
    if not old:
        raise InputError(f"{workspace}: run {later.run_id} has no earlier one to be compared with.")
    earlier = open_run(workspace, old)
    return earlier, later, changes.diff(earlier, later)


def changes_since_previous(workspace: Path, run_id: str) -> pd.DataFrame:
    """Compare a run with the one that was published when it was made. Empty if that one is missing or damaged."""
    run = open_run(workspace, run_id)
    previous = run_named(workspace, str(run.manifest["previous_run"]))
    return changes.diff(previous, run) if publication.can_be_compared(previous) else pd.DataFrame()


def publish(workspace: Path, run_id: str, wait_seconds: float | None = None) -> tuple[Run, list[str]]:
    """Publish a stored run by hand, to approve it or to roll back to it. Returns the run, and warnings."""
    require_workspace(workspace)
    return publication.publish_by_hand(workspace, run_id, wait_seconds)


def replay(workspace: Path, run: Run, progress: Progress = silent) -> pd.DataFrame:
    """Rebuild a run from its archived files and settings, and compare each table with the stored one."""
    from heatrel.stages.pipeline import Pipeline, outside_workspace

    names = sorted(filter(run.holds, schema.run_tables()))
    with outside_workspace() as folder:
        again = Pipeline(Snapshot(workspace, run.as_of, run.settings, run.hashes), progress=progress).compute(folder)
        differences = [changes.table_difference(read_table(run.path, name), again[name]) for name in names]
    is_same = [each is None for each in differences]
    return pd.DataFrame(
        {"table": names, "rows": [len(run[name]) for name in names], "same": is_same, "difference": differences}
    )


def changed_versions(run: Run) -> list[str]:
    """List the versions (of heatrel, Python and libraries) that differ between the run and this installation."""
    made_with = run.manifest["versions"]
    installed = versions()
    return [
        f"{name} {was} (now {installed.get(name)})" for name, was in made_with.items() if was != installed.get(name)
    ]
