"""The recalibration flow: the same stages as `heatrel run`, each as a task."""

from pathlib import Path
from typing import Any, cast

import pandas as pd
from prefect import flow

from heatrel.core.settings import Language
from heatrel.jobs.history import changes_since_previous
from heatrel.jobs.recalibrate import RunResult, recalibrate
from heatrel.jobs.results import stored

from .recording import (
    announce,
    announce_crash,
    as_task,
    failed_state,
    leave_artifact,
    log_warnings,
    run_reporting_failure,
)

PARAMETER_COLUMNS = ["target", "model", "group", "parameter", "estimate", "lower", "upper", "unit", "basis", "selected"]
FINDING_COLUMNS = ["severity", "code", "file", "row", "year", "message"]


class HeldError(Exception):
    """The gate held the run. Its one argument is the `RunResult`."""


def _recalibrate(workspace: Path, as_of: str | None, lang: Language | None, publish: bool, skip_quiet: bool) -> Any:
    result = recalibrate(workspace, as_of, lang, call=as_task, publish=publish, skip_quiet=skip_quiet)
    log_warnings(result.warnings)
    run = stored(workspace, result.run_id)
    tables = {"parameters": run["parameters"][PARAMETER_COLUMNS], "findings": run["findings"][FINDING_COLUMNS]}
    tables["changes"] = (
        pd.DataFrame() if result.status == "unchanged" else changes_since_previous(workspace, run.run_id)
    )
    for name, table in tables.items():
        leave_artifact(workspace, name, table, run.settings.report.synthetic)
    said = {"reasons": list(result.reasons), "warnings": list(result.warnings)}
    announce(f"run.{result.status}", workspace, run_id=result.run_id, **said)
    return failed_state("Held", " ".join(result.reasons), HeldError(result)) if result.status == "held" else result


@flow(name="heatrel-recalibration", persist_result=False, on_crashed=[announce_crash])
def recalibration(
    workspace: str,
    as_of: str | None = None,
    lang: Language | None = None,
    publish: bool = True,
    skip_quiet: bool = False,
) -> Any:
    """Recalibrate a workspace and publish it. Ends as Completed, Held, BadInput or Failed."""
    return run_reporting_failure(
        Path(workspace), lambda: _recalibrate(Path(workspace), as_of, lang, publish, skip_quiet)
    )


def run_recalibration(
    workspace: Path, as_of: str | None, lang: Language | None, publish: bool = True, skip_quiet: bool = False
) -> RunResult:
    """Run the recalibration flow and return its result. A held run is returned too, instead of raising `HeldError`."""
    try:
        result: RunResult = cast(Any, recalibration)(str(workspace), as_of, lang, publish, skip_quiet)
    except HeldError as held:
        result = held.args[0]
    return result
