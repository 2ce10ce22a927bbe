"""The workspace's lock, and the step that publishes a run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from heatrel.core.errors import DamagedError
from heatrel.store import journal, withdrawal
from heatrel.store.files import SCRATCH_FOLDER, clear_scratch, write_whole
from heatrel.store.runs import PUBLISHED, Run, all_runs, open_run, published_id, run_named

LOCK_WAIT_SECONDS = 1800
# The tables that the gate reads from an earlier run.
COMPARED_TABLES = ("parameters", "inputs", "consumers", "segments", "failure_statistics")


@contextmanager
def locked(workspace: Path, wait_seconds: float | None = None) -> Iterator[list[str]]:
    """Hold the workspace's lock, which allows one writer at a time. Yields warnings if the journal had to be rebuilt.

    Temporary files are cleared on entry and on exit. The operating system frees the lock if the process dies.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(workspace / ".lock")
    try:
        lock.acquire(timeout=LOCK_WAIT_SECONDS if wait_seconds is None else wait_seconds)
    except Timeout:
        raise TimeoutError(f"{workspace}: another run is still at work. Try again later.") from None
    had_scratch_folder = (workspace / SCRATCH_FOLDER).exists()
    try:
        clear_scratch(workspace)
        yield journal.recover(workspace)
    finally:
        clear_scratch(workspace)
        if not had_scratch_folder:
            with suppress(OSError):
                (workspace / SCRATCH_FOLDER).rmdir()
        lock.release()


def published_before(workspace: Path) -> list[str]:
    """List the ids of all published runs, newest first. The journal supplies them if the published file is deleted."""
    names = [published_id(workspace), *(event["run_id"] for event in journal.publications(workspace)[::-1])]
    return [name for name in dict.fromkeys(names) if name]


def can_be_compared(run: Run) -> bool:
    """Say whether the run's manifest and the tables that the gate needs can be read."""
    return run.opens(*COMPARED_TABLES)


def baseline(workspace: Path) -> Run | None:
    """Give the run that the gate compares a new one with: the last publication that can still be read."""
    return next(filter(can_be_compared, (run_named(workspace, name) for name in published_before(workspace))), None)


def publish(workspace: Path, run: Run, event: str = "published", **details: Any) -> None:
    """Make this run the published one, and record that in the journal.

    The caller holds the workspace's lock, and has just made the run or checked that it is undamaged.
    """
    write_whole(workspace, workspace / PUBLISHED, (run.path / PUBLISHED.name).read_bytes())
    journal.record(workspace, event, run.run_id, **details)


def publish_by_hand(workspace: Path, run_id: str, wait_seconds: float | None = None) -> tuple[Run, list[str]]:
    """Approve a held run, or roll back to an old one. Returns the run, and warnings."""
    with locked(workspace, wait_seconds) as warnings:
        run = open_run(workspace, run_id)
        current = baseline(workspace)
        run["parameters"]  # reading a table raises an error if its format is too new
        if not run.is_whole():
            raise DamagedError(run.path)

        # If the published run is newer than this one, this is a rollback, and the newer run's inputs are withdrawn.
        rolled_back = [current] if current and current.manifest["created_at"] > run.manifest["created_at"] else []
        before = withdrawal.currently_withdrawn(journal.events(workspace), all_runs(workspace))
        digest = next((each.manifest["inputs_digest"] for each in rolled_back), None)
        details: dict[str, Any] = {"withdrawn": digest if digest != run.manifest["inputs_digest"] else None}
        publish(workspace, run, "published_by_hand", **details | withdrawal.after_publishing(run, rolled_back, before))
    return run, warnings
