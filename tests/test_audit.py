import numpy as np
import pandas as pd
import pytest
from pytest import approx

from false_alarms import alarms
from heatrel import jobs
from heatrel.audit import trends
from heatrel.store.snapshot import take_snapshot
from helpers import checked, found, write, yearly


def audited(workspace):
    return jobs.audit(take_snapshot(workspace, "2026-07-01"))


def test_the_nizhnevartovsk_table_gives_up_all_its_faults(nizhnevartovsk):
    assert found(nizhnevartovsk, "copied_year")["year"].tolist() == [2024, 2025]
    assert (
        "trunk_t3 equals column distribution_t3 in 14 of 15"
        in found(nizhnevartovsk, "duplicate_column")["message"].item()
    )
    assert set(range(2011, 2026)) - set(found(nizhnevartovsk, "total_mismatch")["year"]) == {2019, 2020, 2021, 2022}
    table = nizhnevartovsk["trends"].set_index("level")
    falling = {"all": 0.9691, "distribution_t2": 0.940, "distribution_t3": 0.856, "distribution_t4": 0.835}
    steady = {"distribution_t1": 1.007, "trunk_t1": 1.017}
    assert table["ratio"][[*falling, *steady]].to_dict() == approx(falling | steady, abs=5e-4)
    assert table["is_trend"][list(falling)].all() and not table["is_trend"][list(steady)].any()
    assert table["dispersion"]["all"] == approx(2.07, abs=0.005)
    assert len(found(nizhnevartovsk, "printed_result_mismatch")) == 54
    assert len(found(nizhnevartovsk, "printed_path_mismatch")) == 2


@pytest.mark.parametrize(
    ("table", "copied"),
    [
        (yearly(2, 2, 2, 0, 0, 3, 3), []),
        (yearly(40, 52, 47, 47, 39), []),
        (yearly(240, 252, 235, 235, 235, 235, 235), [2018, 2019, 2020, 2021]),
        (yearly(240, 252, 261, 235, 235, km=[100, 101, 103, 104, 104]), [2019]),
    ],
)
def test_a_copied_year_is_told_from_an_honest_repeat(tmp_path, table, copied):
    assert found(checked(write(tmp_path, yearly=table)), "copied_year")["year"].tolist() == copied


def test_gaps_and_sums_in_a_yearly_table(tmp_path):
    run = checked(
        write(
            tmp_path,
            yearly="year,failures,length_km,printed_rate\n2015,50,100,0.5\n2016,61,100,0.16\n2018,70,101,0.69\n",
        )
    )
    assert [found(run, code)["year"].tolist() for code in ("missing_year", "total_mismatch", "stale_records")] == [
        [2017],
        [2016],
        [2018],
    ]


def test_a_copied_incident_file_is_pointed_out_until_it_is_left_out(tmp_path):
    rows = [
        (f"{year}-{n}", f"{year}-{n:02}-{10 + min(year, 2024) % 10}")
        for year in (2023, 2024, 2025)
        for n in range(1, 13)
    ]
    run = checked(write(tmp_path, incidents=pd.DataFrame(rows, columns=["incident_id", "detected_at"])))
    assert found(run, "copied_year")["year"].tolist() == [2025]
    run = checked(write(tmp_path, "[records]\nmissing_years = [2025]"))
    assert run["inputs"]["rows_used"].item() == 24 and found(run, "copied_year").empty


def test_repairs_against_their_limits(tmp_path):
    log = pd.DataFrame({"started_at": pd.Timestamp("2025-01-01 10:00"), "diameter_m": [0.3, 0.4, 0.9, 1.2, 0.3]})
    log["restored_at"] = log["started_at"] + pd.to_timedelta([14, 19, 39, 55, -2], "h")
    run = checked(write(tmp_path, log=log))
    assert found(run, "repair_over_limit")["message"].item().startswith("In 2025, 2 repair(s)")
    assert [found(run, code)["row"].item() for code in ("repair_over_54h", "repair_ends_before_start")] == [5, 6]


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
