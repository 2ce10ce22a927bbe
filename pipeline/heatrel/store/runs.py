"""Stored runs, which one is published, and the journal of publications.

Replacing published/parameters.parquet is the single step that publishes: the file names its run, whose folder holds
every other table. The journal only remembers, and is mended from that file after a crash.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import schema
from ..errors import InputError, suggest
from ..settings import Settings
from .files import SCRATCH_FOLDER, json_bytes, read_json, require_known_format, scratch_path, write_whole

if TYPE_CHECKING:
    import pandas as pd

PUBLISHED = Path("published", "parameters.parquet")
PUBLISHING_EVENTS = ("published", "published_by_hand")
LOCK_WAIT_SECONDS = 1800


@dataclass(frozen=True)
class Run:
    path: Path
    _tables: dict[str, "pd.DataFrame"] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return read_json(self.path / "manifest.json")

    @property
    def run_id(self) -> str:
        return str(self.manifest["run_id"])

    @property
    def as_of(self) -> date:
        return date.fromisoformat(self.manifest["as_of"])

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_validate(self.manifest["settings"])

    def __getitem__(self, name: str) -> "pd.DataFrame":
        from .tables import read_table

        if name not in schema.run_tables():
            raise InputError(f"There is no table '{name}'. {suggest(name, schema.run_tables())}")
        if name not in self._tables:
            self._tables[name] = read_table(self.path, name)
        return self._tables[name]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def published_id(workspace: Path) -> str | None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = workspace / PUBLISHED
    try:
        with path.open("rb") as stream:
            marks = json.loads(pq.read_metadata(stream).metadata[b"heatrel"])
    except (FileNotFoundError, pa.ArrowException, KeyError, TypeError):
        return None  # the next run or `heatrel publish` writes it afresh
    require_known_format(marks["format_version"], path)
    return str(marks["run_id"]) if (workspace / "runs" / marks["run_id"]).is_dir() else None


def is_published(workspace: Path, run_id: str) -> bool:
    """By comparing bytes, which spares an unchanged run the loading of a parquet library."""
    try:
        return (workspace / "runs" / run_id / PUBLISHED.name).read_bytes() == (workspace / PUBLISHED).read_bytes()
    except FileNotFoundError:
        return False


def all_runs(workspace: Path) -> list[Run]:
    """Oldest first."""
    runs = (Run(path.parent) for path in workspace.glob("runs/*/manifest.json"))
    return sorted(runs, key=lambda run: run.manifest["created_at"])


def open_run(workspace: Path, run_id: str | None = None) -> Run:
    """The published run, or the one whose id starts or ends with `run_id`."""
    run_id = run_id or published_id(workspace)
    if run_id is None:
        raise InputError(f"{workspace}: nothing is published yet. Run: heatrel run {workspace}")
    names = [path.parent.name for path in workspace.glob("runs/*/manifest.json")]
    found = [name for name in names if name.startswith(run_id) or name.endswith(run_id)]
    if len(found) != 1:
        problem = f"{len(found)} runs match" if found else "there is no run"
        raise InputError(f"{workspace}: {problem} '{run_id}'. List them with: heatrel history {workspace}")
    return Run(workspace / "runs" / found[0])


def journal(workspace: Path) -> list[dict[str, Any]]:
    path = workspace / "journal.json"
    return list(read_json(path)["events"]) if path.exists() else []


def record(workspace: Path, event: str, run_id: str, **details: Any) -> None:
    entry = {"event": event, "run_id": run_id, **details}
    events = journal(workspace)
    if not events or {key: value for key, value in events[-1].items() if key != "time"} != entry:
        write_whole(workspace, workspace / "journal.json", json_bytes({"events": [*events, entry | {"time": now()}]}))


def publications(workspace: Path) -> list[dict[str, Any]]:
    return [event for event in journal(workspace) if event["event"] in PUBLISHING_EVENTS]


def baseline(workspace: Path) -> Run | None:
    """The run that a new one is held against, even if the published file itself was deleted."""
    names = [published_id(workspace), *(event["run_id"] for event in publications(workspace)[::-1])]
    return next(
        (Run(workspace / "runs" / name) for name in names if name and (workspace / "runs" / name).is_dir()), None
    )


def publish(workspace: Path, run: Run, event: str = "published", **details: Any) -> None:
    run["parameters"]  # a damaged or newer file must not be published
    write_whole(workspace, workspace / PUBLISHED, (run.path / "parameters.parquet").read_bytes())
    record(workspace, event, run.run_id, **details)


def publish_by_hand(workspace: Path, run_id: str) -> Run:
    """Approve a held run, or go back to an old one. The inputs gone back from will not publish themselves again."""
    with locked(workspace):
        run, current = open_run(workspace, run_id), baseline(workspace)
        is_rollback = current is not None and current.manifest["created_at"] > run.manifest["created_at"]
        left = current.manifest["inputs_digest"] if current and is_rollback else None
        publish(workspace, run, "published_by_hand", withdrawn=left if left != run.manifest["inputs_digest"] else None)
    return run


def remove(workspace: Path, path: Path) -> None:
    """Moved aside first, so that a crash never leaves half a folder in place."""
    aside = path.rename(scratch_path(workspace))
    shutil.rmtree(aside) if aside.is_dir() else aside.unlink()


def prune(workspace: Path, keep: int) -> None:
    """Remove all but the newest `keep` nightly runs, and archived files that no run needs."""
    kept = {event["run_id"] for event in journal(workspace) if event["event"] in ("published_by_hand", "season")}
    kept.add(published_id(workspace))
    for run in all_runs(workspace)[:-keep]:
        if run.run_id not in kept:
            remove(workspace, run.path)
    needed = {entry["sha256"] for run in all_runs(workspace) for entry in run.manifest["inputs"]}
    for path in workspace.glob("archive/*"):
        if path.name not in needed:
            remove(workspace, path)


@contextmanager
def locked(workspace: Path) -> Iterator[None]:
    """One writer at a time. The system frees the lock when its process dies, however it dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(workspace / ".lock")
    try:
        lock.acquire(timeout=LOCK_WAIT_SECONDS)
    except Timeout:
        raise TimeoutError(
            f"{workspace}: another run has been at work for {LOCK_WAIT_SECONDS // 60} minutes. Try again later."
        ) from None
    try:
        shutil.rmtree(workspace / SCRATCH_FOLDER, ignore_errors=True)
        current, known = published_id(workspace), publications(workspace)
        if current and (not known or known[-1]["run_id"] != current):
            record(workspace, "published", current)
        yield
    finally:
        shutil.rmtree(workspace / SCRATCH_FOLDER, ignore_errors=True)
        lock.release()
