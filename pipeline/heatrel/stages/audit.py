"""The `audit` stage: the checks of the records, and the trends in their statistics."""

import pandas as pd

from heatrel.audit import trends
from heatrel.audit.readings import places_table, readings_of, readings_table
from heatrel.audit.records import check_records, row_account
from heatrel.audit.totals import totals_of
from heatrel.core.findings import Finding, StageResult
from heatrel.core.readings import n_guessed
from heatrel.records.marts import Marts


def audit(marts: Marts, backtest_years: pd.DataFrame) -> StageResult:
    """Give the statistics and their trends, the readings, the account of rows, and the findings on them all."""
    read = marts.warehouse.read
    tables = {
        "failure_series": read("failure_series", rest="order by all"),
        "failure_statistics": read("failure_statistics", rest="order by all"),
        "repair_statistics": read("repair_statistics", rest="order by all"),
    }
    tables["trends"] = trends.trend_table(tables["failure_series"])
    readings = readings_of(marts.inputs.every_table, totals_of(marts), marts.settings)
    tables["readings"] = readings_table(readings, marts.settings.report.lang)
    tables["places"] = places_table(marts.inputs)
    n_guesses = n_guessed(tables["readings"])
    findings = [
        *([Finding("unconfirmed", {"n": n_guesses})] if n_guesses else []),
        *check_records(marts),
        *trends.trend_findings(tables["trends"]),
        *trends.break_findings(tables["failure_series"]),
        *trends.seasonality(read("failures_by_month", rest="order by month")["failures"].to_numpy(float)),
        *trends.repair_trend(tables["repair_statistics"]),
        *trends.forecast_check(backtest_years),
    ]
    return StageResult(tables | row_account(marts), findings)
