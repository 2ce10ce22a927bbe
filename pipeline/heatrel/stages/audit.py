"""The `audit` stage: the checks of the records, and the trends in their statistics."""

import pandas as pd

from heatrel.audit import trends
from heatrel.audit.records import check_records, row_account
from heatrel.core.findings import StageResult
from heatrel.records.marts import Marts


def audit(marts: Marts, backtest_years: pd.DataFrame) -> StageResult:
    """Give the failure and repair statistics, their trends, the account of rows, and the findings on them all."""
    read = marts.warehouse.read
    tables = {
        "failure_series": read("failure_series", rest="order by all"),
        "failure_statistics": read("failure_statistics", rest="order by all"),
        "repair_statistics": read("repair_statistics", rest="order by all"),
    }
    tables["trends"] = trends.trend_table(tables["failure_series"])
    findings = [
        *check_records(marts),
        *trends.trend_findings(tables["trends"]),
        *trends.break_findings(tables["failure_series"]),
        *trends.seasonality(read("failures_by_month", rest="order by month")["failures"].to_numpy(float)),
        *trends.repair_trend(tables["repair_statistics"]),
        *trends.forecast_check(backtest_years),
    ]
    return StageResult(tables | row_account(marts), findings)
