"""The recalibration flow: the same stages as `heatrel run`, each as a task."""

from pathlib import Path
from typing import Any, cast

import pandas as pd
from prefect import flow
from prefect.states import Failed

from heatrel.runner import RunResult, recalibrate
from heatrel.settings import Language
from heatrel.store import changes
from heatrel.store.runs import Run

from .recording import announce, as_task, guarded, leave_artifact

PARAMETER_COLUMNS = ["target", "model", "group", "parameter", "estimate", "lower", "upper", "unit", "basis", "selected"]
FINDING_COLUMNS = ["severity", "code", "file", "row", "year", "message"]


class HeldError(Exception):
    """The gate held the run. Its one argument is the `RunResult`."""


def _changes(workspace: Path, result: RunResult) -> pd.DataFrame:
    run = Run(result.path)
    previous = workspace / "runs" / str(run.manifest["previous_run"])
    return changes.diff(Run(previous), run) if result.status != "unchanged" and previous.is_dir() else pd.DataFrame()


def _recalibrate(workspace: Path, as_of: str | None, lang: Language | None) -> Any:
    result = recalibrate(workspace, as_of, lang, call=as_task)
    run = Run(result.path)
    tables = {"parameters": run["parameters"][PARAMETER_COLUMNS], "findings": run["findings"][FINDING_COLUMNS]}
    for name, table in (tables | {"changes": _changes(workspace, result)}).items():
        leave_artifact(workspace, name, table, run.settings.report.synthetic)
    announce(f"run.{result.status}", workspace, run_id=result.run_id, reasons=list(result.reasons))
    return (
        Failed(name="Held", message=" ".join(result.reasons), data=HeldError(result))
        if result.status == "held"
        else result
    )


@flow(name="heatrel-recalibration", persist_result=False)
def recalibration(workspace: str, as_of: str | None = None, lang: Language | None = None) -> Any:
    """Recalibrate a workspace and publish it. Ends as Completed, Held, BadInput or Failed."""
    return guarded(Path(workspace), lambda: _recalibrate(Path(workspace), as_of, lang))


def run_recalibration(workspace: Path, as_of: str | None, lang: Language | None) -> RunResult:
    try:
        result: RunResult = cast(Any, recalibration)(str(workspace), as_of, lang)
    except HeldError as held:
        result = held.args[0]
    return result
