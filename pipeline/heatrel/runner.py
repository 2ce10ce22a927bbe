"""The main job: snapshot, the stages, the gate, publication. The CLI and the Prefect flow both run `recalibrate`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .errors import InboxChangedError, InputError
from .settings import Language
from .store import runs
from .store.files import move_into_place, scratch_path
from .store.snapshot import Snapshot, take_snapshot

if TYPE_CHECKING:
    import pandas as pd

# A file untouched for this long, and unchanged through the run, is taken to be whole.
SETTLE_SECONDS = 1.0
ATTEMPTS, PAUSE_SECONDS = 3, 2.0
Progress = Callable[[str], None]
# Runs one named stage. The flow passes one that makes it a Prefect task.
Caller = Callable[[str, Callable[[], Any]], Any]


@dataclass(frozen=True)
class RunResult:
    """`path` is the run's folder. `reasons` say why a held run was held."""

    status: Literal["published", "unchanged", "held"]
    run_id: str
    path: Path
    reasons: tuple[str, ...] = ()

    def table(self, name: str) -> "pd.DataFrame":
        """One of the run's tables, such as "parameters" or "consumers"."""
        return runs.Run(self.path)[name]


def call_directly(name: str, stage: Callable[[], Any]) -> Any:
    return stage()


def silent(detail: str) -> None:
    """Progress that nobody watches."""


def _require_settled(snapshot: Snapshot) -> None:
    newest_ns = max((modified for _, _, modified in snapshot.stamps.values()), default=0)
    age_seconds = time.time() - newest_ns / 1e9
    if abs(age_seconds) < SETTLE_SECONDS:
        time.sleep(SETTLE_SECONDS - max(age_seconds, 0))
    snapshot.require_unchanged()


def stored_run(snapshot: Snapshot, call: Caller, progress: Progress) -> runs.Run:
    """The run for this snapshot, computed unless it is already stored. Needs the workspace's lock."""
    target = snapshot.workspace / "runs" / snapshot.run_id
    if not target.is_dir():
        from .stages import STAGES, Work

        work = Work(snapshot, scratch_path(snapshot.workspace), keeps_files=True)
        try:
            for stage in STAGES:
                progress(stage.__name__)
                work.progress = partial(lambda name, detail: progress(f"{name}: {detail}"), stage.__name__)
                call(stage.__name__, partial(stage, work))
        except InputError:
            _require_settled(snapshot)  # half a workbook is a passing fault, not bad input
            raise
        _require_settled(snapshot)
        move_into_place(work.folder, target)
    return runs.Run(target)


def _publish(snapshot: Snapshot, run: runs.Run, reasons: list[str]) -> RunResult:
    if reasons:
        runs.record(snapshot.workspace, "held", run.run_id, reasons=reasons)
        return RunResult("held", run.run_id, run.path, tuple(reasons))
    runs.publish(snapshot.workspace, run)
    if keep := snapshot.settings.store.keep_runs:
        runs.prune(snapshot.workspace, keep)
    return RunResult("published", run.run_id, run.path)


def _attempt(snapshot: Snapshot, call: Caller, progress: Progress) -> RunResult:
    workspace = snapshot.workspace
    unchanged = RunResult("unchanged", snapshot.run_id, workspace / "runs" / snapshot.run_id)
    if runs.is_published(workspace, snapshot.run_id):
        return unchanged
    from .store.gate import reasons_to_hold

    with runs.locked(workspace):
        if runs.is_published(workspace, snapshot.run_id):  # another process did it while this one waited
            return unchanged
        snapshot.require_unchanged()
        run = stored_run(snapshot, call, progress)
        reasons = call("gate", lambda: reasons_to_hold(workspace, run, snapshot.settings.gate))
        result: RunResult = call("publish", lambda: _publish(snapshot, run, reasons))
    return result


def recalibrate(
    workspace: Path,
    as_of: date | str | None,
    lang: Language | None = None,
    call: Caller = call_directly,
    progress: Progress = silent,
) -> RunResult:
    """Starts over if the inbox changes under it."""
    for _ in range(ATTEMPTS - 1):
        try:
            return _attempt(call("snapshot", lambda: take_snapshot(workspace, as_of, lang)), call, progress)
        except InboxChangedError as error:
            progress(str(error))
            time.sleep(PAUSE_SECONDS)
    return _attempt(call("snapshot", lambda: take_snapshot(workspace, as_of, lang)), call, progress)


def run(workspace: str | PathLike[str], as_of: date | str | None = None) -> RunResult:
    """Recalibrate from what was known before `as_of` (default: today), and publish unless the gate holds the run.

    Raises InputError for a bad file or setting, and OSError for a fault of the disk or a file still being copied.
    """
    return recalibrate(Path(workspace), as_of)
