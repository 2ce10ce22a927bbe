"""Trends, steps and outliers are found, with few false alarms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from false_alarms import alarms
from heatrel.audit import trends
from heatrel.jobs import audit as jobs
from helpers import found, write, yearly


def audited(workspace):
    return jobs.audit(workspace, "2026-07-01")


@pytest.mark.parametrize(
    ("counts", "code", "year"),
    [
        ([100, 96, 105, 99, 103, 97, 205, 196, 210, 199, 193, 204], "step_change", 2016),
        ([100, 96, 105, 99, 230, 97, 104, 92, 101, 108], "outlying_year", 2014),
    ],
)
def test_steps_and_outliers(tmp_path, counts, code, year):
    findings = audited(write(tmp_path, yearly=yearly(*counts, first=2010)))["findings"]
    assert findings[findings["code"].isin(["step_change", "outlying_year"])][["code", "year"]].to_numpy().tolist() == [
        [code, year]
    ]


def test_a_trend_in_one_class_is_found_there(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (pipe, year, day)
        for year in range(2014, 2026)
        for pipe, rate in (("A", 40), ("B", 10 * 1.2 ** (year - 2014)))
        for day in rng.integers(365, size=rng.poisson(rate))
    ]
    records = pd.DataFrame(
        [(n, pipe, pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day)) for n, (pipe, year, day) in enumerate(rows)],
        columns=["incident_id", "segment_id", "detected_at"],
    )
    segments = "segment_id,length_km,laying,diameter_m,installed\nA,10,duct,0.1,1970\nB,10,soil,0.5,1970\n"
    table = audited(write(tmp_path, segments=segments, incidents=records))["trends"].set_index(["basis", "level"])
    assert table["is_trend"]["year"].to_dict() == {
        "all": True,
        "duct": False,
        "soil": True,
        "≤150": False,
        "≥450": True,
    }
    assert table["lower"]["year", "soil"] < 1.2 < table["upper"]["year", "soil"] and table["is_trend"]["season", "all"]


def test_seasonality_repair_drift_and_a_missed_forecast(town):
    assert (
        len(found(town, "seasonality"))
        == len(found(town, "repair_time_steady"))
        == len(found(town, "forecast_held"))
        == 1
    )
    assert trends.seasonality(np.full(12, 40.0)) == []
    years = pd.DataFrame(
        {
            "year": range(2015, 2025),
            "n_repairs": 30,
            "mean_log_hours": 2 + 0.1 * np.arange(10) + 0.01 * (-1) ** np.arange(10),
        }
    )
    (drift,) = trends.repair_trend(years)
    assert (drift.key, drift.details["ratio"]) == ("repair_time_drift", approx(np.exp(0.1), rel=2e-3))
    past = pd.DataFrame(
        {"model": "selected", "year": [2023, 2024, 2025], "observed": [95, 104, 170], "forecast": 100.0}
    )
    assert [(finding.key, finding.year) for finding in trends.forecast_check(past)] == [("forecast_missed", 2025)]


def test_clean_utilities_seldom_raise_an_alarm():
    counts = alarms(12)
    assert counts["any alarm"] <= 2 and not counts["copied_year"] and not counts["duplicate_column"]
