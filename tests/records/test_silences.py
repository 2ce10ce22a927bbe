"""A silence in the records is not a time without failures."""

import pandas as pd
import pytest
from pytest import approx

from helpers import OLD_PIPE, Tables, checked, found, mean_rate, regular_journal, write


@pytest.mark.parametrize(
    ("hole", "stray", "years"),
    [(("2021-07-01", "2022-07-01"), [], [2021, 2022]), (("2021-01-01", "2022-01-01"), ["2021-06-15"], [2021])],
)
def test_a_hole_in_the_records_is_not_a_time_without_failures(tmp_path, hole, stray, years):
    days = pd.date_range("2019-01-01", "2025-12-31", freq="7D")
    days = days[(days < hole[0]) | (days >= hole[1])].append(pd.to_datetime(stray))
    run = Tables(write(tmp_path, segments=OLD_PIPE, incidents=regular_journal(days)), "2026-01-01")
    assert mean_rate(run) == approx(365.25 / 7 / 50, rel=0.01) and found(run, "missing_year")["year"].tolist() == years


def test_a_journal_that_rests_every_summer_has_no_hole(tmp_path):
    days = pd.date_range("2019-01-01", "2025-12-31", freq="3D")
    run = checked(
        write(tmp_path, segments=OLD_PIPE, incidents=regular_journal(days[~days.month.isin([5, 6, 7, 8, 9])])),
        "2026-01-01",
    )
    assert found(run, "missing_year").empty


@pytest.mark.parametrize(("south_from", "n_years"), [("2026", [10]), ("2024", [8]), ("2016", [])])
def test_a_system_without_its_journal_is_pointed_out(tmp_path, south_from, n_years):
    days = pd.date_range("2016-01-01", "2025-12-31", freq="19D")
    segments = "segment_id,length_km,system\nA,32,north\nB,32,south\n"
    run = checked(
        write(
            tmp_path,
            segments=segments,
            north=regular_journal(days),
            south=regular_journal(days[days >= south_from], "B"),
        ),
        "2026-01-01",
    )
    assert [int(message.split()[8]) for message in found(run, "silent_system")["message"]] == n_years
