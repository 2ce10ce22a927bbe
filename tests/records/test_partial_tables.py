"""Tables that overlap, restart or leave something out."""

import pandas as pd
import pytest
from pytest import approx

from helpers import OLD_PIPE, Tables, checked, found, mean_rate, regular_journal, write


def test_a_total_wins_over_systems_that_do_not_add_up_to_it(tmp_path):
    table = "year,system,failures,length_km\n2022,,100,100\n2022,north,2,10\n2023,,110,100\n2023,north,3,10\n2023,south,107,90\n"
    run = Tables(write(tmp_path, yearly=table))
    assert mean_rate(run) == approx(1.05) and found(run, "total_mismatch")["year"].tolist() == [2022]


@pytest.mark.parametrize(("started", "code"), [("2025-11-10", "rows_rejected"), ("2025-12-20", "long_open_repair")])
def test_an_end_after_the_as_of_date_changes_nothing(tmp_path, started, code):
    log = "started_at,restored_at\n" + "".join(f"2025-0{n}-01 10:00,2025-0{n}-01 1{n}:30\n" for n in range(1, 8))
    runs = [
        Tables(write(tmp_path, log=f"{log}{started} 10:00,{end}\n"), "2026-01-01") for end in ("", "2026-02-01 10:00")
    ]
    pd.testing.assert_frame_equal(runs[0]["parameters"], runs[1]["parameters"])
    assert len(found(runs[0], code)) == 1


@pytest.mark.parametrize(("retired", "installed"), [("2018-08-20", "2018"), ("2018", "2018-03-05")])
def test_a_pipe_replaced_within_a_bare_year_is_no_conflict(tmp_path, retired, installed):
    run = Tables(
        write(tmp_path, segments=f"segment_id,length_km,installed,retired\nA,1,1980,{retired}\nA,2,{installed},\n")
    )
    assert run["rejected"].empty and run["segments"]["length_km"].tolist() == [2]


def test_a_small_utility_may_number_from_one_each_year(tmp_path):
    incidents = "incident_id,detected_at\n1,2021-02-01\n2,2021-03-01\n1,2022-02-11\n1,2023-04-01\n1,2024-01-21\n"
    assert checked(write(tmp_path, incidents=incidents))["rejected"].empty


def test_the_chapters_rate_holds_failures_that_name_no_pipe(tmp_path):
    incidents = regular_journal(pd.date_range("2025-01-05", "2026-02-05", freq="10D")).assign(
        segment_id=["A", None] * 20
    )
    table = Tables(write(tmp_path, segments=OLD_PIPE, incidents=incidents), "2026-02-15")["failure_statistics"]
    whole = (
        table[table["network"] == "all"]
        .groupby("year")
        .agg({"failures": "sum", "km_years": "first", "is_whole": "all"})
    )
    assert whole.loc[2025].tolist() == [37, 50, True] and not whole["is_whole"][2026]


def test_where_ids_start_again_a_repair_belongs_to_the_nearest_incident(tmp_path):
    segments = "segment_id,length_km,installed,diameter_m\nA,1,1980,0.1\nB,1,1980,0.2\nC,1,1980,0.3\n"
    incidents = "incident_id,detected_at,segment_id\n1,2021-02-01,A\n1,2022-12-31,B\n1,2023-11-01,C\n"
    log = (
        "incident_id,started_at,restored_at\n1,2021-02-01 10:00,2021-02-01 15:00\n1,2023-01-01 10:00,2023-01-01 16:00\n"
    )
    log += "1,2024-01-01 10:00,2024-01-01 17:00\n9,2024-02-01 10:00,2024-02-01 18:00\n"
    repairs = Tables(write(tmp_path, segments=segments, incidents=incidents, log=log))["repairs"]
    assert repairs["diameter_m"].fillna(0).tolist() == [0.1, 0.2, 0.3, 0]
