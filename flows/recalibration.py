"""The recalibration flow: the same stages as `heatrel run`, each as a task."""

from pathlib import Path
from typing import Any, cast

import pandas as pd
from prefect import flow

from heatrel.runner import RunResult, recalibrate
from heatrel.settings import Language
from heatrel.store import changes
from heatrel.store.publication import can_be_compared
from heatrel.store.runs import Run, run_named

from .recording import announce, announce_crash, as_task, ending_in, guarded, leave_artifact, log_warnings

PARAMETER_COLUMNS = ["target", "model", "group", "parameter", "estimate", "lower", "upper", "unit", "basis", "selected"]
FINDING_COLUMNS = ["severity", "code", "file", "row", "year", "message"]


class HeldError(Exception):
    """The gate held the run. Its one argument is the `RunResult`."""


def _changes(workspace: Path, result: RunResult) -> pd.DataFrame:
    run = Run(result.path)
    previous = run_named(workspace, str(run.manifest["previous_run"]))
    return changes.diff(previous, run) if result.status != "unchanged" and can_be_compared(previous) else pd.DataFrame()


def _recalibrate(workspace: Path, as_of: str | None, lang: Language | None, publish: bool) -> Any:
    result = recalibrate(workspace, as_of, lang, call=as_task, publish=publish)
    log_warnings(result.warnings)
    run = Run(result.path)
    tables = {"parameters": run["parameters"][PARAMETER_COLUMNS], "findings": run["findings"][FINDING_COLUMNS]}
    for name, table in (tables | {"changes": _changes(workspace, result)}).items():
        leave_artifact(workspace, name, table, run.settings.report.synthetic)
    said = {"reasons": list(result.reasons), "warnings": list(result.warnings)}
    announce(f"run.{result.status}", workspace, run_id=result.run_id, **said)
    return ending_in("Held", " ".join(result.reasons), HeldError(result)) if result.status == "held" else result


@flow(name="heatrel-recalibration", persist_result=False, on_crashed=[announce_crash])
def recalibration(workspace: str, as_of: str | None = None, lang: Language | None = None, publish: bool = True) -> Any:
    """Recalibrate a workspace and publish it. Ends as Completed, Held, BadInput or Failed."""
    return guarded(Path(workspace), lambda: _recalibrate(Path(workspace), as_of, lang, publish))


def run_recalibration(workspace: Path, as_of: str | None, lang: Language | None, publish: bool = True) -> RunResult:
    try:
        result: RunResult = cast(Any, recalibration)(str(workspace), as_of, lang, publish)
    except HeldError as held:
        result = held.args[0]
    return result
