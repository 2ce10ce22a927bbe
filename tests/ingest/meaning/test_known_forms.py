"""The headers and cells of schemes, journals and ZuluThermo."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel import InputError
from heatrel.ingest.dates import parse_moment
from heatrel.ingest.keys import key_of
from helpers import DATA, Tables, found, needs_reference_data, read, results, write, xlsx


@pytest.mark.parametrize(
    "header",
    [
        "Наименование начала участка;Наименование конца участка;Длина участка, м;Внутренний диаметр подающего трубопровода, м;Внутренний диаметр обратного трубопровода, м;Вид прокладки тепловой сети;Год ввода в эксплуатацию",
        "Begin_uch;End_uch;L;Dpod;Dobr;Proklad;installed",
        "Начальная камера участка;Конечная камера участка;Длина, м;Диаметр трубопровода, м;Примечание;Тип прокладки;Год прокладки",
    ],
)
def test_zuluthermo_and_scheme_headers(header):
    (row,) = read(f"{header}\nТК-1;ТК-2;120,5;0,207;0,15;Надземная;1988\n").rows.itertuples()
    assert (row.from_node, row.to_node, row.length_km, row.diameter_m, row.laying, row.installed.year) == (
        "ТК-1",
        "ТК-2",
        0.1205,
        0.207,
        "Надземная",
        1988,
    )


def test_a_journal_is_incidents_and_recoveries_with_a_sheet_a_year(tmp_path):
    header = [
        "№ п/п",
        "№ участка",
        "Дата обнаружения",
        "Время обнаружения",
        "Дата начала ремонтных работ",
        "Дата завершения ремонтных работ",
        "Период",
    ]
    sheets = {
        str(year): [header]
        + [
            [
                n,
                12.0,
                datetime(year, n, 5),
                time(8, 30),
                datetime(year, n, 5, 10),
                datetime(year, n, 5, 10 + n),
                "ГИ" if n == 3 else "ОЗП",
            ]
            for n in (1, 2, 3)
        ]
        for year in (2023, 2024)
    }
    files = {
        "журнал.xlsx": xlsx(Титул=[["Журнал повреждений"], ["АО Теплосеть"]], Пусто=[], **sheets),
        "~$журнал.xlsx": b"lock",
    }
    run = Tables(write(tmp_path, segments="segment_id,length_km\n12,1\n", **files))
    assert run["incidents"]["detected_at"].tolist() == [
        datetime(year, n, 5, 8, 30) for year in (2023, 2024) for n in (1, 2, 3)
    ]
    assert run["incidents"]["set_aside"].fillna("").tolist() == ["", "", "pressure_test"] * 2
    assert run["repairs"]["upper_hours"].tolist() == [1, 2, 1, 2]
    assert sorted(found(run, "skipped")["sheet"]) == ["Пусто", "Титул"]


@needs_reference_data
def test_the_files_as_saved_give_the_clean_numbers(tmp_path, nizhnevartovsk):
    run = Tables(write(tmp_path, **{path.name: path.read_bytes() for path in (DATA / "as_saved").iterdir()}))
    for method in ("rd7", "calibrated"):
        assert results(run, method)["p_no_failure"]["1-1"] == approx(
            results(nizhnevartovsk, method)["p_no_failure"]["1-1"], rel=1e-12
        )
    pd.testing.assert_frame_equal(run["trends"], nizhnevartovsk["trends"])
    assert len(found(run, "printed_result_mismatch")) == 26 and len(found(run, "printed_path_mismatch")) == 1
    assert run["rejected"]["key"].tolist() == ["copied_year"] * 2


@needs_reference_data
def test_the_weather_workbook_is_read_as_it_is():
    path = DATA / "weather" / "23776_TTTR.xlsx"
    ours, theirs = read(path.read_bytes(), path.name).rows, pd.read_excel(path, engine="openpyxl")
    theirs = theirs[pd.to_numeric(theirs["Тср"], errors="coerce").notna()]
    assert ours["temperature_c"].tolist() == theirs["Тср"].astype(float).tolist()
    assert ours["date"].dt.day.tolist() == theirs["день"].tolist()


@pytest.mark.parametrize(
    ("header", "cells", "km"),
    [
        ("Длина, м", ["1 250,5 м", "80"], [1.2505, 0.08]),
        ("Длина", ["3 м", "6 п.м."], [0.003, 0.006]),
        ("length_m", ["１２５０．５", "80"], [1.2505, 0.08]),
        ("length_m", ["2 km", "80"], [2, 0.08]),
        ("length_m", ["2 kg", "80"], [np.nan, 0.08]),
    ],
)
def test_units_typed_in_cells_and_full_width_digits(header, cells, km):
    piece = read(f"segment_id;{header}\na;{cells[0]}\nb;{cells[1]}\n")
    assert piece.rows["length_km"].tolist() == approx(km, nan_ok=True) and piece.aside.empty


def test_a_month_of_laying_is_read_as_its_middle():
    rows = read("segment_id;length_km;installed\na;1;06.1987\nb;1;1987-06\nc;1;июнь 1987 г.\n").rows
    assert rows["installed"].tolist() == [datetime(1987, 6, 15)] * 3


def test_a_single_pipe_length_is_pointed_out():
    piece = read("Год;Число повреждений;Протяжённость в однотрубном исчислении, км\n2020;30;200\n")
    assert [finding.key for finding in piece.findings] == ["unit_suspect__single_pipe"]


@pytest.mark.parametrize("year", ["12", "25"])
def test_a_date_with_hyphens_and_a_short_year_is_not_taken_for_a_time_with_a_zone(year):
    rows = read(f"incident_id,Дата обнаружения\n1,15-03-{year}\n2,21-11-{year}\n").rows
    assert rows["detected_at"].astype(str).tolist() == [f"20{year}-03-15", f"20{year}-11-21"]


def test_a_fraction_is_not_a_year_with_a_thousands_separator():
    assert parse_moment("1.985", "dmy", True).year == 1985 and parse_moment(1.985, "dmy", True) is None


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Шероховатость, м", 0.0005),
        ("Шероховатость т/п, м", 0.0005),
        ("Шероховатость (м)", 0.0005),
        ("roughness_m", 0.0005),
        ("Шероховатость, мм", 0.5),
        ("Шероховатость", 0.5),
    ],
)
def test_a_plain_measurement_is_converted_from_the_unit_of_its_header(header, cell):
    table = read(f"segment_id;length_km;{header}\nA;1;{cell}\n")
    assert table.rows["roughness_mm"].tolist() == approx([0.5])
    assert ("unit_converted" in [finding.key for finding in table.findings]) == (cell != 0.5)


@pytest.mark.parametrize(
    "header", ["Коэффициент аккумуляции зданий старше 30 лет, ч", "Коэффициент аккумуляции зданий старше 30 лет"]
)
def test_a_word_of_time_that_is_not_the_unit_converts_nothing(header):
    table = read(f"consumer_id;node;{header}\nA;N1;40\n")
    assert table.rows["accumulation_hours"].tolist() == [40]


@pytest.mark.parametrize(("unit", "head_m"), [("кгс/см²", 60), ("кгс см2", 6), ("кгс/см", 60), ("бар", 61.182)])
def test_a_pressure_is_converted_to_a_head_and_never_taken_for_centimetres(unit, head_m):
    table = read(f"source_id;node;Располагаемый напор, {unit}\nA;N1;6\n")
    assert table.rows["head_m"].tolist() == approx([head_m])


def test_the_key_that_the_app_offers_leaves_the_headers_unit_in_force():
    settings = f'[[input]]\nfiles = "*"\ncolumns = {{{key_of("segments", "roughness_mm")} = "Kэ, м"}}'
    table = read("segment_id;length_km;Kэ, м\nA;1;0.0005\n", settings=settings)
    assert table.rows["roughness_mm"].tolist() == approx([0.5])


def test_short_dates_that_could_all_be_times_are_dates():
    rows = read("incident_id,Дата обнаружения\n1,14.03.25\n2,17.03.25\n").rows
    assert rows["detected_at"].astype(str).tolist() == ["2025-03-14", "2025-03-17"]


def test_a_time_with_hyphens_has_seconds():
    assert parse_moment("15.03.2024 10-30-15", "dmy", False) == datetime(2024, 3, 15, 10, 30, 15)


def test_a_flags_own_words_can_be_keyed_by_its_header():
    settings = """
        [[input]]
        files = "*"
        kind = "recoveries"
        columns = {interrupted = "Отключение"}
        values = {"Отключение" = {"был" = "1", "обошлось" = "0"}}
    """
    table = read("incident_id;duration_hours;Отключение\n1;2.5;был\n2;3.5;обошлось\n", settings=settings)
    assert table.rows["interrupted"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("unit", "is_warned"),
    [(", psi", True), (" (мм) на выводе", True), (", м вод. ст.", False), ("", False)],
)
def test_a_unit_that_is_not_converted_is_reported(unit, is_warned):
    table = read(f"source_id;node;Располагаемый напор{unit}\nA;N1;6\n")
    assert table.rows["head_m"].tolist() == [6]
    assert ("unit_not_converted" in [finding.key for finding in table.findings]) == is_warned


def test_bad_cells_of_a_lenient_column_are_emptied_and_reported():
    table = read("segment_id;length_km;roughness_mm\nA;1;0.5\nB;1;-2\nC;1;гладкая\nD;1;\n")
    assert table.rows["roughness_mm"].tolist() == approx([0.5, np.nan, np.nan, np.nan], nan_ok=True)
    (finding,) = (each for each in table.findings if each.key == "cells_ignored")
    assert (finding.row, finding.details["n"], finding.details["cell"]) == (3, 2, "-2")


def test_a_mapping_written_backward_is_turned_round_in_the_error():
    with pytest.raises(InputError, match='Write roughness_mm = "Kэ"'):
        read("segment_id;length_km;Kэ\nA;1;0.5\n", settings='[[input]]\nfiles = "*"\ncolumns = {"Kэ" = "roughness_mm"}')


def test_a_failure_with_an_impossible_diameter_counts_but_has_none():
    table = read("incident_id;detected_at;diameter_mm\n1;2024-01-05;200\n2;2024-02-05;-200\n3;2024-03-05;9000\n")
    assert table.rows["diameter_m"].tolist() == approx([0.2, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("prefix", ["У", "П", "Д", "ТК-", "УТ-", "Уч-"])
@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("segment_id;length_km", "cp1251"),
        ("Номер участка;Длина, км", "cp1251"),
        ("Номер участка;Длина, км", "koi8-r"),
        ("Номер участка;Длина, км", "cp866"),
    ],
)
def test_the_prefix_of_many_ids_does_not_decide_the_code_page(prefix, header, encoding):
    ids = [f"{prefix}{n}" for n in range(400)]
    content = "\n".join([header, *(f"{name};0,5" for name in ids)]) + "\n"
    assert read(content.encode(encoding)).rows["segment_id"].tolist() == ids
