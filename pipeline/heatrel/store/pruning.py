"""`keep_runs`: removing old nightly runs, and the archived files that only they needed."""

from pathlib import Path

from heatrel.core import schema
from heatrel.store import journal
from heatrel.store.files import CHECKSUMS, matches_checksums, remove, sha256_of
from heatrel.store.runs import Run, all_runs, published_id, run_folders
from heatrel.store.snapshot import archive_path

# A run with any of these events in the journal is never pruned.
KEPT_EVENTS = ("published_by_hand", "season", "recovered")


def _is_untouched(run: Run) -> bool:
    """Say whether the run's folder is as heatrel wrote it, with no file added or edited (such as a signed report)."""
    ours = {"manifest.json", "report.html", CHECKSUMS, *(f"{name}.parquet" for name in schema.run_tables())}
    names = {path.name for path in run.path.iterdir()}
    return not run.path.is_symlink() and names <= ours and (CHECKSUMS not in names or matches_checksums(run.path))


def prune(workspace: Path, keep: int) -> None:
    """Delete the runs older than the newest `keep`, and the archived inputs that only they used.

    The published run, runs with `KEPT_EVENTS` and runs that the user has changed stay. Needs the workspace's lock.
    """
    kept = {event["run_id"] for event in journal.events(workspace) if event["event"] in KEPT_EVENTS}
    kept.add(published_id(workspace))
    freed: set[str] = set()
    for run in all_runs(workspace)[:-keep]:
        if run.run_id not in kept and _is_untouched(run):
            freed |= set(run.hashes.values())
            remove(workspace, run.path)
    remaining = run_folders(workspace)
    if not all(run.opens() for run in remaining):
        return  # a damaged run, once restored, may need any of them
    for sha256 in freed - {sha256 for run in remaining for sha256 in run.hashes.values()}:
        path = archive_path(workspace, sha256)
        if path.is_file() and sha256_of(path) == sha256:
            remove(workspace, path)
