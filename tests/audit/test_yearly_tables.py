"""Copied years, gaps and sums in the records."""

import pandas as pd
import pytest
from pytest import approx

from helpers import checked, found, write, yearly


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
