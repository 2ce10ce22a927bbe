"""Small workspaces in forms that utilities use, each with its answer worked out by hand."""

import shutil

import pytest
from pytest import approx

from heatrel import InputError
from heatrel.core.settings import Settings
from heatrel.ingest.gather import gather
from heatrel.ingest.reading import read_file
from helpers import Tables, checked, found, mean_rate, needs_reference_data, parameter, results, write
from reference_data import DATA

pytestmark = needs_reference_data
CASES = DATA.parent / "cases" / "reading"
TODAY = "2026-12-19"


def path_km(run):
    return results(run, "calibrated")["path_km"].tolist()


def lifetime(run):
    return [parameter(run, "lifetime", "weibull", name).estimate for name in ("shape", "scale")]


def outages(run):
    repairs = parameter(run, "repair", "exponential", "mean_hours")
    return [repairs.n_events, repairs.estimate, mean_rate(run)]


def worst_laid(run):
    worst = run["segments"].nlargest(3, "expected_failures")["age_years"]
    return [run["incidents"]["segment_id"].notna().sum(), *sorted(2026 - worst.astype(int))]


@pytest.mark.parametrize(
    ("case", "answer", "right"),
    [
        ("suggested_km", lambda run: [run["pipes"]["length_km"].sum(), mean_rate(run)], [2, 6]),
        ("suggested_celsius", lambda run: run["climate"].query("month == 0").eval("share * temperature_c").sum(), -12),
        ("class_column_as_incident_id", lambda run: [len(run["incidents"]), mean_rate(run)], [200, 10]),
        ("tests_in_unknown_column", mean_rate, 0.7),
        ("censored_column", lifetime, [1.3292, 275.09]),
        ("outage_row_per_building", outages, [35, 6, 0.7]),
        ("design_load_as_mean", lambda run: run["buildings"]["load_gcal_h"].item(), 22.2 / 46 + 0.1),
        ("journal_stops", mean_rate, 0.7),
        ("records_end_in_october", lambda run: 90 - 1e-9 <= mean_rate(run) <= 91, True),
        ("failure_year_only", lambda run: [mean_rate(run), run["failures_by_month"]["failures"].sum()], [3, 0]),
        ("no_incident_id", mean_rate, 3),
        ("journal_names_both_chambers", worst_laid, [35, 1983, 1986, 1989]),
        (
            "age_in_years_column",
            lambda run: [*run["pipes"]["age_years"], "2026" in found(run, "ages_counted")["message"].item()],
            [8, 10, True],
        ),
        ("gis_only", lambda run: run["pipes"]["length_km"].tolist(), [0.1]),
        (
            "zulu_field_names",
            lambda run: [len(run["sources"]), *path_km(run), *run["pipes"]["installed"].dt.year],
            [1, 2, 2016, 2016],
        ),
        ("path_tables_sheet_per_boiler", path_km, [0.8, 1.6]),
        ("docx_table", path_km, [0.8]),
    ],
)
def test_the_case_gives_its_right_value(case, answer, right):
    assert answer(Tables(CASES / case, TODAY)) == approx(right, rel=1e-3)


def test_an_inventory_with_service_dates_is_no_repair_log():
    pipes = checked(CASES / "inventory_with_service_dates", TODAY)["marts"].failure_records.pipes
    assert pipes["length_km"].sum() == approx(0.26) and pipes["retired_year"].notna().tolist() == [False, True, False]


def test_a_time_column_beside_temperatures_is_weather():
    days = checked(CASES / "rp5_local_time", TODAY)["marts"].warehouse.read("daily_weather")
    assert days["temperature_c"].tolist() == approx([-20, -20], abs=1.5)


def test_minutes_are_asked_about_and_the_answer_is_taken(tmp_path):
    shutil.copytree(CASES / "duration_in_minutes", tmp_path, dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"'DURATION'.*minutes, hours or days") as asked:
        Tables(tmp_path, TODAY)
    block = str(asked.value)[str(asked.value).index("[[input]]") :]
    run = Tables(write(tmp_path, block.replace("# columns", "columns", 1)), TODAY)
    assert parameter(run, "repair", "exponential", "mean_hours").estimate == approx(455 / 8 / 60, rel=0.02)


def test_kitchener_needs_no_mapping():
    files = sorted((DATA / "kitchener").glob("*.csv"))
    inputs = gather(read_file(path.name, path.read_bytes(), Settings()) for path in files)
    meanings = {(piece.kind, header): name for piece in inputs.parsed_tables for header, name, _ in piece.columns}
    assert meanings["incidents", "ASSETID"] == meanings["segments", "WATMAINID"] == "segment_id"
    assert (
        meanings["incidents", "INCIDENT_DATE"] == "detected_at"
        and meanings["segments", "INSTALLATION_DATE"] == "installed"
    )
    assert meanings["segments", "Shape__Length"] == "length_km" and meanings["segments", "PIPE_SIZE"] == "diameter_m"
    assert any(each.details.get("column") == "BREAK_TYPE" for each in inputs.findings)
