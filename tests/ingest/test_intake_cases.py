"""Files that an earlier release misread, each with its answer worked out by hand."""

import shutil

import pytest
from pytest import approx

from heatrel.core.questions import InputErrors
from helpers import Tables, assert_whole_town, checked, needs_reference_data, results
from reference_data import DATA

pytestmark = needs_reference_data
CASES = DATA.parent / "cases" / "intake"


def read_back(marts, model, columns="*"):
    return marts.warehouse.read(
        model, columns, "" if model in ("inventory", "daily_weather") else "where aside is null"
    )


def network(marts):
    pipes = read_back(marts, "inventory")
    return [len(pipes), pipes["length_km"].sum()]


def failures(marts):
    return len(read_back(marts, "incidents"))


def pipes(marts, column):
    return read_back(marts, "inventory")[column]


RIGHT = {
    "wall_as_node": (lambda marts: [*network(marts), pipes(marts, "to_node").count()], [24, 1.044, 0]),
    "supply_return_column": (network, [20, 0.59]),
    "shared_asset_id": (network, [40, 2.78]),
    "diameter_in_ignored": (lambda marts: pipes(marts, "diameter_m").agg(["min", "max"]).tolist(), [0.3048, 0.6096]),
    "roughness_not_mm": (lambda marts: [*network(marts), pipes(marts, "roughness_mm").count()], [12, 1.2, 0]),
    "remark_drops_failure": (failures, 40),
    "zip_with_csv": (lambda marts: len(marts.inputs.tables["incidents"]), 40),
    "remark_as_header": (lambda marts: [marts.inputs.parsed_tables[0].header_row, failures(marts)], [1, 40]),
    "empty_column_as_date": (failures, 41),
    "lines_as_repairs": (network, [400, 40]),
    "inventory_without_id": (network, [30, 1.65]),
    "epoch_dates": (
        lambda marts: [failures(marts), str(read_back(marts, "incidents")["detected_at"].min())],
        [40, "2021-01-05 00:00:00"],
    ),
    "repair_time_ranges": (
        lambda marts: [
            failures(marts),
            *read_back(marts, "repairs")
            .dropna(subset="upper_hours")
            .groupby(["lower_hours", "upper_hours"])
            .size()[[(2, 6), (6, 10)]],
        ],
        [60, 15, 15],
    ),
    "station_closed": (lambda marts: len(read_back(marts, "daily_weather")), 515),
    "docx_line_break": (lambda marts: [*network(marts), pipes(marts, "is_length_assumed").sum()], [20, 2, 1]),
    "docx_superscript_note": (network, [20, 2]),
    "docx_no_break_hyphen": (lambda marts: "TK-1-2" in set(pipes(marts, "segment_id")), True),
    "docx_header_break": (lambda marts: [*network(marts), pipes(marts, "installed").count()], [20, 2, 20]),
    "docx_rows_in_content_control": (network, [20, 2]),
    "docx_cell_in_content_control": (network, [20, 2]),
    "docx_missing_picture": (network, [20, 2]),
}
# For each case that is asked about: the true answer as printed, and what the records then give.
ASKED = {
    "inch_diameters": (
        "diameter_inch",
        lambda marts: [*network(marts), *pipes(marts, "diameter_m").agg(["min", "max"])],
        [40, 4, 0.1016, 0.4064],
    ),
    "winter_fahrenheit": (
        "temperature_f",
        lambda marts: read_back(marts, "daily_weather")["temperature_c"].mean(),
        -8.8,
    ),
}


def test_every_case_is_covered():
    others = {"whole_town", "weather_as_sources", "error_in_optional_cell"}
    assert {path.name for path in CASES.iterdir()} == {*RIGHT, *ASKED, *others}


@pytest.mark.parametrize("case", RIGHT)
def test_the_case_is_read_rightly_with_no_question_and_stays_so_once_confirmed(case, cli, tmp_path):
    answer, right = RIGHT[case]
    workspace = shutil.copytree(CASES / case, tmp_path / case, copy_function=shutil.copyfile)
    workspace.chmod(0o755)
    assert answer(checked(workspace)["marts"]) == approx(right)
    assert cli("confirm", workspace).code == 0
    assert answer(checked(workspace)["marts"]) == approx(right)
    assert "[guessed]" not in cli("check", workspace).out


@pytest.mark.parametrize("case", ASKED)
def test_the_case_is_asked_about_and_the_answer_is_taken(case, tmp_path):
    choice, answer, right = ASKED[case]
    shutil.copytree(CASES / case / "inbox", tmp_path / "inbox")
    with pytest.raises(InputErrors) as asked:
        checked(tmp_path)
    lines = str(asked.value)[str(asked.value).index("[[input]]") :].splitlines()
    (tmp_path / "heatrel.toml").write_text(
        "\n".join(line.removeprefix("# ") if choice in line else line for line in lines)
    )
    assert answer(checked(tmp_path)["marts"]) == approx(right, rel=0.01)


def test_a_weather_file_is_no_list_of_sources(cli):
    asked = cli("check", CASES / "weather_as_sources")
    assert asked.code == 2 and "weather" in asked.err


def test_an_error_in_an_optional_cell_costs_no_pipe_and_no_consumer():
    run = Tables(CASES / "error_in_optional_cell")
    assert results(run, "rd7")["path_km"].to_dict() == approx(
        {"Hospital": 0.7, "School": 0.6, "House": 0.8, "Shop": 0.4}
    )
    assert run["pipes"]["diameter_m"].isna().sum() == run["buildings"]["load_gcal_h"].isna().sum() == 1


def test_the_whole_town_is_read_with_no_question():
    assert_whole_town(Tables(CASES / "whole_town"))
