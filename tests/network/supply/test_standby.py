"""What loops, valves and second sources do to the answer. A km fails 0.8 · 212/365 times in these seasons."""

import numpy as np
import pytest
from pytest import approx

import heatrel
from helpers import AS_OF, Tables, fingerprint, found, needs_reference_data, results, write, yearly
from reference_data import DATA

PER_KM = 0.8 * 212 / 365
SEASON = '[season]\nstart = "10-01"\nend = "05-01"\ndesign_temperature_c = -35\nmean_temperature_c = -7\n'
HEADER = "segment_id,from_node,to_node,length_m,diameter_mm,installed\n"
THIN_TIE = HEADER + "OA,O,A,500,300,2000\nAB,A,B,500,300,2000\nOB,O,B,1000,100,2000\n"
HOSPITAL = "consumer_id,node,design_load_gcal_h,category\nhouse,B,17.28,1\n"


def network(folder, segments, settings="", consumers=HOSPITAL, sources="source_id,node\nO,O\n", **more):
    totals = yearly(790, 810, 805, 795, first=2022, km=1000)
    return write(
        folder, SEASON + settings, segments=segments, consumers=consumers, sources=sources, yearly=totals, **more
    )


def house(folder, method="calibrated"):
    return results(Tables(folder), method).loc["house"]


@needs_reference_data
@pytest.mark.parametrize(
    ("case", "method", "column", "right"),
    [
        ("thin_tie", "calibrated", "p_no_failure", [0.6284]),
        ("small_second_source", "calibrated", "p_no_failure", [0.6284]),
        ("supply_and_return_rows", "calibrated", "doubt", ["twin_loop"]),
        ("spurs_without_valves", "calibrated", "p_no_failure", [0.6582, 0.6284, *[0.6582] * 7, 0.6284]),
        ("generic_node_names", "order212", "doubt", ["repeated_label"]),
        ("same_chamber_names_two_sources", "order212", "path_km", [2.6, 2.2]),
        ("single_pipe_rate_on_route", "order212", "p_no_failure", [0.8601]),
        ("whole_year_age_bands", "order212", "p_no_failure", [0.8221]),
    ],
)
def test_reference_cases(case, method, column, right):
    run = Tables(DATA.parent / "cases" / "network" / case, "2026-12-19")
    assert results(run, method)[column].tolist() == approx(right, abs=1e-4)


def test_a_thin_tie_is_no_standby_and_is_named(tmp_path):
    run = Tables(network(tmp_path, THIN_TIE))
    row, hours = results(run, "calibrated").loc["house"], run["segments"].set_index("segment_id")["mean_repair_hours"]
    assert [row.p_no_failure, row.p_no_standby] == approx([np.exp(-PER_KM)] * 2, rel=1e-3) and row.verdict == "misses"
    assert row.p_lower < row.p_no_failure < row.p_upper < 0.7
    lost_hours = PER_KM * (hours["OA"] * (1 - 0.104448) + hours["OB"] * (1 - 0.985658))
    assert row.undersupply_gcal == approx(17.28 * 27 / 55 * lost_hours, rel=1e-3)
    assert run["remedies"][["action", "segment_id"]].to_numpy().tolist() == [["widen", "OB"]]


def test_a_building_lasts_longer_on_a_part_of_its_flow(tmp_path):
    home = HOSPITAL.replace(",1\n", ",2\n")
    cut_off = house(network(tmp_path / "a", THIN_TIE.replace("OB,O,B", "OB,O,C"), consumers=home))
    half = house(network(tmp_path / "b", THIN_TIE.replace("1000,100", "1000,200"), consumers=home))
    wide = house(network(tmp_path / "c", THIN_TIE.replace("1000,100", "1000,400"), consumers=home))
    assert cut_off.p_no_failure == approx(half.p_no_failure) and cut_off.p_no_undercooling < half.p_no_undercooling < 1
    assert (wide.p_no_failure, wide.verdict) == (1, "meets")


@pytest.mark.parametrize(
    ("segments", "consumers"),
    [(THIN_TIE, "consumer_id,node,category\nhouse,B,1\n"), (THIN_TIE.replace("1000,100", "1000,"), HOSPITAL)],
)
def test_without_loads_or_diameters_a_pass_that_needs_the_loop_is_unproven(tmp_path, segments, consumers):
    row = house(network(tmp_path, segments, consumers=consumers))
    assert (row.p_no_failure, row.verdict, row.doubt) == (1, "unproven", "standby_unchecked")
    assert row.p_no_standby == approx(np.exp(-PER_KM), rel=1e-3)


def test_an_absurd_head_is_said_and_proves_no_standby(tmp_path):
    run = Tables(
        network(
            tmp_path,
            THIN_TIE.replace("1000,100", "1000,300") + "BC,B,C,20,50,2000\n",
            consumers=HOSPITAL.replace(",B,", ",C,"),
        )
    )
    assert len(found(run, "head_absurd")) == 1 and results(run, "calibrated").loc["house", "doubt"] == "head_absurd"


@pytest.mark.parametrize(
    ("setting", "verdict", "km"),
    [("", "unproven", 0), ('twin_rows = "one_route"', "misses", 1), ('twin_rows = "two_routes"', "meets", 0)],
)
def test_twin_rows_wait_for_a_setting(tmp_path, setting, verdict, km):
    row = house(network(tmp_path, HEADER + "T1,O,B,1000,500,2000\nT2,B,O,1000,500,2000\n", f"[network]\n{setting}"))
    assert (row.verdict, row.path_km) == (verdict, km)


@pytest.mark.parametrize(
    ("setting", "verdict", "km"),
    [
        ("", "unproven", 0.08),
        ('repeated_names = ["Задвижка"]', "misses", 2.6),
        ('unique_names = ["Задвижка"]', "meets", 0.08),
    ],
)
def test_a_loop_through_a_generic_name_waits_for_a_setting(tmp_path, setting, verdict, km):
    ends = ["O,Задвижка,50", "Задвижка,ТК-1,1500", "ТК-1,ТК-2,1000", "ТК-2,Задвижка,20", "Задвижка,B,30"]
    row = house(
        network(
            tmp_path, HEADER + "".join(f"{n},{each},300,2000\n" for n, each in enumerate(ends)), f"[network]\n{setting}"
        )
    )
    assert (row.verdict, row.path_km) == (verdict, approx(km))


def test_a_border_between_districts_of_one_source_stays_one_node(tmp_path):
    assert house(
        network(tmp_path, "segment_id,from_node,to_node,length_m,system\na,O,A,100,North\nb,A,B,200,South\n")
    ).path_km == approx(0.3)


def test_a_source_that_cannot_be_done_without_counts_alone(tmp_path):
    sources = "source_id,node,capacity_gcal_h,failure_rate_per_hour,repair_hours\nO,O,30,1e-5,20\nX,X,1.728,1e-5,20\n"
    row, failures = (
        house(network(tmp_path, HEADER + "OB,O,B,10,500,2000\nXB,X,B,10,500,2000\n", sources=sources)),
        1e-5 * 212 * 24,
    )
    assert row.p_source == approx(np.exp(-failures)) and row.undersupply_sources_gcal == approx(
        17.28 * 27 / 55 * 0.9 * failures * 20, rel=1e-3
    )


def test_order212_counts_two_pipes_whole_years_and_each_state(tmp_path):
    path = "consumer_id,position,length_km,diameter_m,installed\nhouse,1,2.6,0.2,2009\n"
    flow, hours = 0.05 * 2 * 2.6 / 8760, 2.91 * (1 + (20.89 - 1.88) * 0.2**1.2)
    for day in ("2026-01-10", "2026-12-19"):
        run = Tables(write(tmp_path, paths=path), day)
        assert results(run, "order212")["p_no_failure"].item() == approx(np.exp(-flow * 6600))
    states = run["segments"].filter(like="order212_").iloc[0].tolist()
    assert states == approx([0.05 / 8760, flow, 1 / hours, flow * hours / (1 + flow * hours)])
    assert house(write(tmp_path, "[norm]\npipes_per_route = 1"), "order212").p_no_failure == approx(0.9067, abs=1e-4)


def test_order212_counts_the_whole_share_of_the_season_that_is_too_cold(tmp_path):
    path = "consumer_id,position,length_km,diameter_m,installed\nhouse,1,1,0.2,2016\n"
    hours = 2.91 * (1 + (20.89 - 1.88) * 0.2**1.2)
    too_cold_c = (12 * np.exp(hours / 40) - 20) / (np.exp(hours / 40) - 1)
    share = ((too_cold_c + 35) / 43) ** (28 / 15)
    row = house(write(tmp_path, SEASON, paths=path), "order212")
    assert np.log(row.p_no_undercooling) / np.log(row.p_no_failure) == approx(share, abs=0.01)


def test_outage_says_what_to_close_and_who_goes_cold_when(tmp_path, cli, no_report):
    heatrel.run(network(tmp_path, THIN_TIE, valves="segment_id,node\nOA,O\nAB,B\nOB,O\nOB,B\n"), AS_OF)
    result, settled_c = cli("outage", tmp_path, "AB", "--outdoor", "-20", "--format", "csv"), -20 + 0.104448 * 40
    assert result.table.iloc[0, :3].tolist() == [
        "house",
        approx(0.104448, abs=1e-6),
        approx(40 * np.log((20 - settled_c) / (12 - settled_c))),
    ]
    assert "AB at B, OA at O. That shuts 2" in result.err and cli("outage", tmp_path, "AC").code == 2


def test_try_shows_a_tie_a_wider_pipe_and_a_valve_and_stores_nothing(tmp_path, cli, no_report):
    segments = THIN_TIE + "spur,B,C,100,100,2000\n"
    workspace = network(tmp_path / "town", segments, valves="segment_id,node\nOA,O\nAB,B\nOB,O\nOB,B\n")
    heatrel.run(workspace, AS_OF)
    before, changes = fingerprint(workspace), tmp_path / "changes.csv"
    assert "valve,spur,B" in cli("show", workspace, "remedies", "--format", "csv").out

    def km_after(*rows):
        changes.write_text("\n".join(["action,segment_id,node,from_node,to_node,length_m,diameter_mm", *rows]))
        table = cli("try", workspace, changes, "--format", "csv").table
        assert table["p_before"].item() == approx(np.exp(-1.1 * PER_KM), rel=1e-3)
        return -np.log(table["p_after"].item()) / PER_KM

    assert km_after("valve,spur,B,,,,") == approx(1, rel=1e-3)
    assert km_after("valve,spur,B,,,,", "tie,,,O,B,300,600", "widen,OB,,,,,600") == 0
    assert fingerprint(workspace) == before
    changes.write_text("action,from_node,to_node\ntie,O,B\n")
    assert "changes.csv, row 2: tie needs length_km" in cli("try", workspace, changes).err


def test_the_plan_replaces_a_looped_pipe_whose_standby_is_too_thin(tmp_path, cli, no_report):
    heatrel.run(network(tmp_path, THIN_TIE.replace("500,300", "1000,300")), AS_OF)
    assert set(cli("plan", tmp_path, "--method", "rd7", "--format", "csv").table["segment_id"]) == {"OA", "AB"}


@pytest.mark.parametrize(
    "ends",
    [
        ["O,Задвижка №3", "Задвижка №3,A", "A,C", "C,Задвижка №3", "Задвижка №3,B"],
        ["O,A", "A,B", "B,Жилой дом", "O,Жилой дом"],
    ],
)
def test_a_numbered_valve_with_four_sides_or_two_homes_of_one_name_prove_no_loop(tmp_path, ends):
    assert (
        house(network(tmp_path, HEADER + "".join(f"{n},{each},50,500,2000\n" for n, each in enumerate(ends)))).doubt
        == "repeated_label"
    )
