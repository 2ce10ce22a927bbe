"""The season close as a flow."""

from pathlib import Path
from typing import Any

from prefect import flow

from heatrel.jobs.results import stored
from heatrel.jobs.season import ClosedSeason, close_season

from .recalibration import FINDING_COLUMNS, PARAMETER_COLUMNS
from .recording import announce, announce_crash, as_task, leave_artifact, log_warnings, run_reporting_failure


def _close(workspace: Path, season: str | None, as_of: str | None) -> ClosedSeason:
    closed = close_season(workspace, season, as_of, call=as_task)
    log_warnings(closed.warnings)
    run = stored(workspace, closed.record["run_id"])
    tables = {
        "season": closed.table,
        "season-parameters": run["parameters"][PARAMETER_COLUMNS],
        "season-findings": run["findings"][FINDING_COLUMNS],
    }
    for name, table in tables.items():
        leave_artifact(workspace, name, table, run.settings.report.synthetic)
    announce(f"season.{closed.status}", workspace, season=closed.record["season"], revision=closed.record["revision"])
    return closed


@flow(name="heatrel-season-close", persist_result=False, on_crashed=[announce_crash])
def season_close(workspace: str, season: str | None = None, as_of: str | None = None) -> Any:
    """Freeze the parameters of the last heating season that has ended, or of the one named."""
    return run_reporting_failure(Path(workspace), lambda: _close(Path(workspace), season, as_of))
