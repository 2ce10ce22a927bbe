"""The main job: take a snapshot, run the stages, apply the gate and publish. The CLI and the Prefect flow share it."""

import logging
import time
from dataclasses import dataclass
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from heatrel.core.errors import InboxChangedError, InputError
from heatrel.core.progress import Caller, Progress, call_directly, silent
from heatrel.core.settings import Language
from heatrel.store import journal, publication, runs
from heatrel.store.files import keep_aside, matches_checksums, move_into_place, scratch_path
from heatrel.store.snapshot import Snapshot, take_snapshot, versions

if TYPE_CHECKING:
    import pandas as pd

# A file that is unmodified for this long, and unchanged during the run, is taken to be completely copied.
SETTLE_SECONDS = 1.0
# How many times a run is started if the inbox keeps changing during it.
ATTEMPTS = 3
# The wait between those attempts.
PAUSE_SECONDS = 2.0


@dataclass(frozen=True)
class RunResult:
    """The outcome of a run.

    `path` is the run's folder. `reasons` say why the gate holds it, or would if it were to be published. `warnings` are
    for the operator.
    """

    status: Literal["published", "unchanged", "held", "unpublished"]
    run_id: str
    path: Path
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def table(self, name: str) -> "pd.DataFrame":
        """Read one of the run's tables, such as "parameters" or "consumers"."""
        from heatrel.core.columns import with_object_text

        return with_object_text(runs.Run(self.path)[name])


def _require_settled(snapshot: Snapshot) -> None:
    """Wait until the newest input file is `SETTLE_SECONDS` old, then check that the inbox has not changed."""
    newest_ns = max((modified for _, _, modified in snapshot.stamps.values()), default=0)
    age_seconds = time.time() - newest_ns / 1e9
    if abs(age_seconds) < SETTLE_SECONDS:
        time.sleep(SETTLE_SECONDS - max(age_seconds, 0))
    snapshot.require_unchanged()


def stored_run(snapshot: Snapshot, call: Caller, progress: Progress, warnings: list[str]) -> runs.Run:
    """Give the run for this snapshot, computing and storing it unless an undamaged copy is already stored.

    Appends to `warnings`. Needs the workspace's lock.
    """
    target = snapshot.workspace / "runs" / snapshot.run_id
    if matches_checksums(target):
        return runs.Run(target)
    from heatrel.stages.pipeline import Pipeline

    try:
        run = Pipeline(snapshot, call, progress, keeps_cache=True).build(scratch_path(snapshot.workspace))
    except InputError:
        _require_settled(snapshot)  # the error may come from a half-copied file, which is worth a retry
        raise
    _require_settled(snapshot)
    snapshot.archive()
    if target.exists():
        aside = target.rename(keep_aside(snapshot.workspace, target))
        warnings.append(f"The stored run {target.name} was damaged or edited. It is kept as {aside}, and made again.")
    move_into_place(run.path, target)
    return run.moved_to(target)


def _publish(snapshot: Snapshot, run: runs.Run, replaced: runs.Run | None) -> list[str]:
    """Publish the run and prune old ones. A later problem is returned as a warning, since the run is published."""
    from heatrel.store.pruning import prune

    workspace = snapshot.workspace
    publication.publish(workspace, run)
    if replaced and replaced.as_of > run.as_of:  # skip pruning, so that the user can still roll back
        return [
            f"This run is dated {run.as_of} and has replaced the later publication of {replaced.as_of}. "
            f"To go back: heatrel publish {workspace} {replaced.run_id}\n"
            "To try a date without publishing, add --no-publish."
        ]
    try:
        if keep := snapshot.settings.store.keep_runs:
            prune(workspace, keep)
    except OSError as error:
        return [f"Old runs could not be pruned, and will be next time: {error}"]
    return []


def _unchecked_warnings(workspace: Path, run: runs.Run, baseline: runs.Run | None) -> list[str]:
    """Warn if the last published run is missing or damaged, so that the gate could not compare with it."""
    last = next(iter(publication.published_before(workspace)), None)
    if last in (None, run.run_id) or (baseline and baseline.run_id == last):
        return []
    compared = f"with the earlier {baseline.run_id}" if baseline else "with nothing, so look it over"
    return [f"The last published run, {last}, is missing or damaged. The gate compared this one {compared}."]


def _reusable_run(snapshot: Snapshot) -> runs.Run | None:
    """Give the published run if a new one can be skipped, otherwise None.

    That needs the same inputs and versions, and a published run less than `quiet_days` old and of the same calendar
    year. No run is skipped if an input row is dated after the last run.
    """
    workspace = snapshot.workspace
    events = journal.publications(workspace)
    run = runs.run_named(workspace, events[-1]["run_id"]) if events else None
    if not run or not run.opens() or run.manifest.get("has_later_rows", True):
        return None
    is_same = (run.manifest["inputs_digest"], run.manifest["versions"]) == (snapshot.inputs_digest, versions())
    is_fresh = (
        0 <= (snapshot.as_of - run.as_of).days < snapshot.settings.schedule.quiet_days
        and snapshot.as_of.year == run.as_of.year
    )
    return run if is_same and is_fresh and runs.is_published(workspace, run.run_id) else None


def _attempt(snapshot: Snapshot, publish: bool, call: Caller, progress: Progress) -> RunResult:
    workspace = snapshot.workspace
    run_id = snapshot.run_id
    result = partial(RunResult, run_id=run_id, path=runs.run_named(workspace, run_id).path)
    if runs.is_published(workspace, run_id):
        return result("unchanged")
    from heatrel.store.gate import reasons_to_hold

    with publication.locked(workspace) as warnings:
        if runs.is_published(workspace, run_id):  # another process did it while this one waited
            return result("unchanged", warnings=tuple(warnings))
        snapshot.require_unchanged()
        run = stored_run(snapshot, call, progress, warnings)
        baseline = publication.baseline(workspace)
        warnings += _unchecked_warnings(workspace, run, baseline)
        reasons = call("gate", lambda: reasons_to_hold(snapshot, run, baseline))
        if publish and not reasons:
            warnings += call("publish", lambda: _publish(snapshot, run, baseline))
            return result("published", warnings=tuple(warnings))
        status: Literal["held", "unpublished"] = "held" if publish else "unpublished"
        call("publish", lambda: journal.record(workspace, status, run_id, reasons=reasons))
        return result(status, reasons=tuple(reasons), warnings=tuple(warnings))


def recalibrate(
    workspace: Path,
    as_of: date | str | None,
    lang: Language | None = None,
    call: Caller = call_directly,
    progress: Progress = silent,
    publish: bool = True,
    skip_quiet: bool = False,
) -> RunResult:
    """Compute a run from the inbox as of this date, and publish it unless the gate holds it.

    The run starts over if the inbox changes meanwhile. Without `publish` it is only stored. With `skip_quiet`, nothing
    is done while the published run is recent and no file or setting has changed.
    """

    def attempt() -> RunResult:
        snapshot = call("snapshot", lambda: take_snapshot(workspace, as_of, lang))
        if skip_quiet and (run := _reusable_run(snapshot)):
            return RunResult("unchanged", run.run_id, run.path)
        return _attempt(snapshot, publish, call, progress)

    for _ in range(ATTEMPTS - 1):
        try:
            return attempt()
        except InboxChangedError as error:
            progress(str(error))
            time.sleep(PAUSE_SECONDS)
    return attempt()


def run(workspace: str | PathLike[str], as_of: date | str | None = None) -> RunResult:
    """Recalibrate from what was known before `as_of` (default: today), and publish unless the gate holds the run.

    The result's warnings, and a line on any unconfirmed guesses, also go to the logger "heatrel".
    Raises InputError for a bad file or setting, and OSError for a fault of the disk or a file still being copied.
    """
    result = recalibrate(Path(workspace), as_of)
    for warning in [*result.warnings, *runs.Run(result.path).unconfirmed()]:
        logging.getLogger("heatrel").warning(warning)
    return result
