"""The audit and the backtest of the inbox. They store nothing."""

from pathlib import Path

import pandas as pd

from heatrel.audit.readings import readings_of, readings_table
from heatrel.core.errors import InputError
from heatrel.core.findings import findings_table
from heatrel.core.progress import Caller, Progress, call_directly, silent
from heatrel.core.settings import Language
from heatrel.fit.pipes.backtest import BACKTEST_YEARS, LEAST_HISTORY_YEARS, Backtest
from heatrel.records import marts
from heatrel.stages import calibration
from heatrel.stages.audit import audit as audit_records
from heatrel.stages.pipeline import Pipeline
from heatrel.store.snapshot import take_snapshot
from heatrel.store.tables import conform


def _backtest(built: marts.Marts, years: range | None, progress: Progress) -> Backtest:
    return calibration.backtest(built, lambda year: progress(f"backtest: {year}"), years)


def backtest(
    workspace: Path, as_of: str | None, first: int | None, last: int | None, progress: Progress = silent
) -> dict[str, pd.DataFrame]:
    """Score past forecasts against the records. Returns the tables `backtest`, `backtest_years` and `readings`.

    The years scored are `first` to `last` inclusive; by default the last ten whole ones.
    """
    snapshot = take_snapshot(workspace, as_of)
    end = (last or snapshot.as_of.year) + 1
    years = range(first or end - BACKTEST_YEARS, end) if first or last else None
    built = Pipeline(snapshot, progress=progress).marts()
    result = _backtest(built, years, progress)
    if result.years.empty:
        raise InputError(
            f"{snapshot.workspace}: no year can be scored. A backtest needs a whole year of failure records after at "
            f"least {LEAST_HISTORY_YEARS} earlier ones, as incidents with a segments file or as yearly totals."
        )
    return {
        "backtest": conform("backtest", result.summary),
        "backtest_years": conform("backtest_years", result.by_year),
        "readings": readings_table(readings_of(built.inputs.every_table, {}, built.settings), "en"),
    }


def audit(
    workspace: Path,
    as_of: str | None = None,
    lang: Language | None = None,
    call: Caller = call_directly,
    progress: Progress = silent,
) -> dict[str, pd.DataFrame]:
    """Audit the inbox's failure statistics. Returns `findings` and the audit's other tables, by name."""
    snapshot = call("snapshot", lambda: take_snapshot(workspace, as_of, lang))
    built = Pipeline(snapshot, call, progress).marts()
    past = call("backtest", lambda: _backtest(built, None, progress).years)
    tables, findings = call("audit", lambda: audit_records(built, past))
    tables["findings"] = findings_table(findings, snapshot.settings.report.lang)
    return {name: conform(name, table) for name, table in tables.items()}
