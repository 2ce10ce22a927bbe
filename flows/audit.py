"""The trend audit as a flow."""

from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow

from heatrel import jobs
from heatrel.settings import Language
from heatrel.store.snapshot import take_snapshot

from .recalibration import FINDING_COLUMNS
from .recording import announce, announce_crash, as_task, guarded, leave_artifact

ALARM_CODES = ("trend", "step_change", "outlying_year", "repair_time_drift", "forecast_missed")


def _audit(workspace: Path, as_of: str | None, lang: Language | None) -> dict[str, pd.DataFrame]:
    snapshot = as_task("snapshot", lambda: take_snapshot(workspace, as_of, lang))
    tables = jobs.audit(snapshot, as_task)
    findings = tables["findings"]
    leave_artifact(workspace, "audit", findings[FINDING_COLUMNS], snapshot.settings.report.synthetic)
    leave_artifact(workspace, "trends", tables["trends"], snapshot.settings.report.synthetic)
    if alarms := findings["message"][findings["code"].isin(ALARM_CODES)].tolist():
        announce("audit.alarm", workspace, messages=alarms)
    return tables


@flow(name="heatrel-trend-audit", persist_result=False, on_crashed=[announce_crash])
def trend_audit(workspace: str, as_of: str | None = None, lang: Language | None = None) -> Any:
    """Audit a workspace's failure statistics. Publishes nothing."""
    return guarded(Path(workspace), lambda: _audit(Path(workspace), as_of, lang))
