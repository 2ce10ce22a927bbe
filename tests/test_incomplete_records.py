"""Records that are partial in ways that would bias a number without a word."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import heatrel
from heatrel.report import html
from helpers import Tables, checked, found, parameter, results, write, yearly

PIPE = "segment_id,length_km\nA,50\n"


def journal(days, pipe="A"):
    return pd.DataFrame(
        {"incident_id": [f"{pipe}{n}" for n in range(len(days))], "detected_at": days, "segment_id": pipe}
    )


def rate(run):
    return parameter(run, "failure", "exponential", "lambda0").estimate


@pytest.mark.parametrize(
    ("hole", "stray", "years"),
    [(("2021-07-01", "2022-07-01"), [], [2021, 2022]), (("2021-01-01", "2022-01-01"), ["2021-06-15"], [2021])],
)
def test_a_hole_in_the_records_is_not_a_time_without_failures(tmp_path, hole, stray, years):
    days = pd.date_range("2019-01-01", "2025-12-31", freq="7D")
    days = days[(days < hole[0]) | (days >= hole[1])].append(pd.to_datetime(stray))
    run = Tables(write(tmp_path, segments=PIPE, incidents=journal(days)), "2026-01-01")
    assert rate(run) == approx(365.25 / 7 / 50, rel=0.01) and found(run, "missing_year")["year"].tolist() == years


def test_a_journal_that_rests_every_summer_has_no_hole(tmp_path):
    days = pd.date_range("2019-01-01", "2025-12-31", freq="3D")
    run = checked(
        write(tmp_path, segments=PIPE, incidents=journal(days[~days.month.isin([5, 6, 7, 8, 9])])), "2026-01-01"
    )
    assert found(run, "missing_year").empty


@pytest.mark.parametrize(("south_from", "n_years"), [("2026", [10]), ("2024", [8]), ("2016", [])])
def test_a_system_without_its_journal_is_pointed_out(tmp_path, south_from, n_years):
    days = pd.date_range("2016-01-01", "2025-12-31", freq="19D")
    segments = "segment_id,length_km,system\nA,32,north\nB,32,south\n"
    run = checked(
        write(tmp_path, segments=segments, north=journal(days), south=journal(days[days >= south_from], "B")),
        "2026-01-01",
    )
    assert [int(message.split()[8]) for message in found(run, "silent_system")["message"]] == n_years


def test_a_total_wins_over_systems_that_do_not_add_up_to_it(tmp_path):
    table = "year,system,failures,length_km\n2022,,100,100\n2022,north,2,10\n2023,,110,100\n2023,north,3,10\n2023,south,107,90\n"
    run = Tables(write(tmp_path, yearly=table))
    assert rate(run) == approx(1.05) and found(run, "total_mismatch")["year"].tolist() == [2022]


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


@pytest.mark.parametrize(("months", "is_used"), [(range(3, 13), False), ([10, 11, 12, 1, 2, 3, 4], True)])
def test_weather_must_show_the_winter(tmp_path, months, is_used):
    days = pd.date_range("2025-01-01", "2025-12-31")
    weather = pd.DataFrame({"date": days, "temperature_c": -5})[days.month.isin(months)]
    run = Tables(write(tmp_path, weather=weather, paths="consumer_id,position,length_km\nC,1,1\n"))
    assert (
        results(run, "order212")["p_no_undercooling"].notna().item()
        == is_used
        == found(run, "weather_incomplete").empty
    )


def test_the_chain_takes_the_source_that_really_feeds_a_consumer(tmp_path):
    files = {
        "sources": "source_id,node,failure_rate_per_hour\nS,s,1e-4\nX,x,1e-7\n",
        "segments": "segment_id,from_node,to_node,length_km\n1,s,a,1\n2,x,y,1\n",
        "consumers": "consumer_id,node,source_id\nastray,a,X\n",
        "paths": "consumer_id,position,from_node,to_node,length_km\nby_path,1,s,a,1\n",
    }
    run = Tables(write(tmp_path, **files))
    assert results(run, "rd7")["p_source"].tolist() == approx([np.exp(-0.66)] * 2)
    assert len(found(run, "source_not_connected")) == 1 and run["segments"]["length_km"].sum() == 2


def test_a_trunk_counts_once_though_one_consumer_names_no_source(tmp_path):
    paths = "consumer_id,position,length_km\nA,1,2\nA,2,0.1\nB,1,2\nB,2,0.3\n"
    run = Tables(write(tmp_path, paths=paths, consumers="consumer_id,source_id\nA,S\nB,\n"))
    assert run["segments"]["length_km"].sum() == approx(2.4)


def test_hot_water_as_standby_for_heating_is_pointed_out(tmp_path):
    segments = "segment_id,from_node,to_node,length_km,network\na,S,A,2,trunk\nh,S,A,2,hot_water\n"
    run = Tables(
        write(tmp_path, segments=segments, sources="source_id,node\nS,S\n", consumers="consumer_id,node\nC,A\n")
    )
    assert "such as h," in found(run, "hot_water_loop")["message"].item()


def test_the_chapters_rate_holds_failures_that_name_no_pipe(tmp_path):
    incidents = journal(pd.date_range("2025-01-05", "2026-02-05", freq="10D")).assign(segment_id=["A", None] * 20)
    table = Tables(write(tmp_path, segments=PIPE, incidents=incidents), "2026-02-15")["failure_statistics"]
    whole = (
        table[table["network"] == "all"]
        .groupby("year")
        .agg({"failures": "sum", "km_years": "first", "is_whole": "all"})
    )
    assert whole.loc[2025].tolist() == [37, 50, True] and not whole["is_whole"][2026]


def test_a_back_dated_run_does_not_open_the_gate(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    write(tmp_path, yearly=yearly(50, 61, 48, 55))
    assert [heatrel.run(tmp_path, day).status for day in ("2026-01-01", "2011-01-01")] == ["published"] * 2
    assert heatrel.run(write(tmp_path, yearly=yearly(50, 61, 48, 55, km=1000)), "2026-01-01").status == "held"
