"""The trend audit as a flow."""

from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow

from heatrel.core.settings import Language
from heatrel.jobs import audit as jobs
from heatrel.jobs.workspaces import settings_of

from .recalibration import FINDING_COLUMNS
from .recording import announce, announce_crash, as_task, leave_artifact, run_reporting_failure

# Findings with these codes emit the event `heatrel.audit.alarm`.
ALARM_CODES = ("trend", "step_change", "outlying_year", "repair_time_drift", "forecast_missed")


def _audit(workspace: Path, as_of: str | None, lang: Language | None) -> dict[str, pd.DataFrame]:
    tables = jobs.audit(workspace, as_of, lang, as_task)
    findings = tables["findings"]
    is_synthetic = settings_of(workspace).report.synthetic
    leave_artifact(workspace, "audit", findings[FINDING_COLUMNS], is_synthetic)
    leave_artifact(workspace, "trends", tables["trends"], is_synthetic)
    if alarms := findings["message"][findings["code"].isin(ALARM_CODES)].tolist():
        announce("audit.alarm", workspace, messages=alarms)
    return tables


@flow(name="heatrel-trend-audit", persist_result=False, on_crashed=[announce_crash])
def trend_audit(workspace: str, as_of: str | None = None, lang: Language | None = None) -> Any:
    """Audit a workspace's failure statistics. Publishes nothing."""
    return run_reporting_failure(Path(workspace), lambda: _audit(Path(workspace), as_of, lang))
