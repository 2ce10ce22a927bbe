"""Files as people save them."""

import io
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatrel.ingest.decoding import decode
from heatrel.ingest.reading import read_file
from heatrel.settings import Settings
from helpers import DATA, Tables, found, needs_reference_data, read, results, write, xlsx

MONTHS = "января февраля марта апреля мая июня июля августа сентября октября ноября декабря".split()  # noqa: SIM905
DATE_FORMS = [
    lambda t: f"{t:%Y-%m-%d %H:%M}",
    lambda t: f"{t:%d.%m.%Y %H:%M}",
    lambda t: f"{t:%d.%m.%y} {t.hour}:{t:%M}:00",
    lambda t: f"{t:%d/%m/%Y %H:%M}",
    lambda t: f"{t:%m/%d/%Y %I:%M %p}",
    lambda t: f"{t:%b %d, %Y %H:%M}",
    lambda t: f"{t.day} {MONTHS[t.month - 1]} {t.year} г. {t:%H-%M}",
    lambda t: f"{t + timedelta(hours=5):%Y-%m-%dT%H:%M:%S}+05:00",
    lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.7f}",
]
NUMBER_FORMS = [
    lambda x: f"{x:.2f}",
    lambda x: f"{x:,.2f}",
    lambda x: f"{x:.2f}".replace(".", ","),
    lambda x: f"{x:,.2f}".replace(",", "\u00a0").replace(".", ","),
]
seeded = settings(max_examples=120, deadline=None, derandomize=True)


def saved(rows, form):
    content = io.BytesIO()
    if form == "xlsx":
        return "t.xlsx", xlsx(Лист1=rows)
    if form == "ods":
        pd.DataFrame(rows).to_excel(content, header=False, index=False, engine="odf")
    elif form == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Лист1")
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(at, column, cell)
        book.save(content)
    else:
        encoding, separator, newline = form
        text = pd.DataFrame(rows).to_csv(header=False, index=False, sep=separator, lineterminator=newline)
        return "t.csv", text.encode(encoding)
    return f"t.{form}", content.getvalue()


TEXT_FORMS = st.tuples(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1251", "cp866", "gb18030"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
FORMS = st.one_of(TEXT_FORMS, st.sampled_from(["xlsx", "xls", "ods"]))


def dressed(header, body, extras):
    rows = [["Таблица 5. Сведения о тепловых сетях, 2020 г."], []] * ("title" in extras) + [header]
    rows += [[str(n + 1) for n in range(len(header))]] * ("numbers" in extras) + body[:1]
    rows += [[]] * ("blank" in extras) + [header] * ("repeat" in extras) + body[1:]
    return rows + [["Итого", "99"]] * ("total" in extras) + [["* по данным диспетчерской службы"]] * ("note" in extras)


EXTRAS = st.sets(st.sampled_from(["title", "numbers", "blank", "repeat", "total", "note"]))


@seeded
@given(
    st.lists(
        st.tuples(st.integers(100, 900_000), st.sampled_from([57, 219, 1020, None]), st.integers(1950, 2020)),
        min_size=2,
        max_size=6,
    ),
    st.sampled_from(
        [
            ["segment_id", "Length (m)", "DIAMETER_MM", "Year laid"],
            ["№ участка", "Пpотяжённость, м", "Ду, мм", "ГОД  ПРОКЛАДКИ"],
        ]
    ),
    st.sampled_from(NUMBER_FORMS),
    FORMS,
    EXTRAS,
)
def test_segments_read_back_from_any_form(pipes, header, number, form, extras):
    body = [[f"00{at}", number(cm / 100), str(mm or "-"), str(year)] for at, (cm, mm, year) in enumerate(pipes)]
    piece = read(*saved(dressed(header, body, extras), form)[::-1])
    assert piece.rows["segment_id"].tolist() == [row[0] for row in body]
    assert piece.rows["length_km"].tolist() == approx([cm / 1e5 for cm, _, _ in pipes])
    assert piece.rows["diameter_m"].tolist() == approx([(mm or np.nan) / 1000 for _, mm, _ in pipes], nan_ok=True)
    assert piece.rows["installed"].tolist() == [datetime(year, 7, 1) for _, _, year in pipes]
    assert len(piece.aside) == len(extras - {"title", "blank"})


@seeded
@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2030, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(DATE_FORMS),
    FORMS,
    EXTRAS,
)
def test_dates_read_back_from_any_form(moments, written, form, extras):
    moments = [each.replace(second=0, microsecond=0) for each in (*moments, datetime(2020, 3, 25, 14, 5))]
    body = [[f"П-{at}", written(moment)] for at, moment in enumerate(moments)]
    piece = read(*saved(dressed(["Номер повреждения", "Дата обнаружения"], body, extras), form)[::-1])
    assert piece.rows["detected_at"].tolist() == moments


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("S1;ТК-2", "cp1251"),
        ("S1;ТК-2", "cp866"),
        ("Müller;Façade", "cp1252"),
        ("S1;北京热力站", "gb18030"),
        ("1;ул. Мира №5", "cp1251"),
    ],
)
def test_a_few_letters_tell_the_code_page(text, encoding):
    assert decode("t.csv", f"segment_id;name\n{text}\n".encode(encoding), None) == (
        f"segment_id;name\n{text}\n",
        encoding,
    )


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
    assert run["incidents"]["set_aside"].tolist() == [None, None, "pressure_test"] * 2
    assert run["repairs"]["upper_hours"].tolist() == [1, 2, 1, 2]
    assert sorted(found(run, "skipped")["sheet"]) == ["Пусто", "Титул"]


def test_merged_two_row_headers_and_merged_cells_in_the_body():
    rows = [
        ["Участок", "Камера", None, "Длина,", "Год прокладки"],
        [None, "начальная", "конечная", "м", None],
        ["a", "1", "2", 50, 1990],
        ["b", "2", "3", 70, None],
    ]
    piece = read(xlsx(["A1:A2", "B1:C1", "E1:E2", "E3:E4"], s=rows), "t.xlsx")
    assert piece.rows[["segment_id", "from_node", "to_node", "length_km"]].to_numpy().tolist() == [
        ["a", "1", "2", 0.05],
        ["b", "2", "3", 0.07],
    ]
    assert piece.rows["installed"].dt.year.tolist() == [1990, 1990]


def test_years_across_and_stacked_tables():
    rows = read("Показатель;2021;2022\nКоличество повреждений;30;40\nПротяженность, км;100,5;101\n").rows
    assert (rows["year"].dt.year.tolist(), rows["failures"].tolist(), rows["length_km"].tolist()) == (
        [2021, 2022],
        [30, 40],
        [100.5, 101],
    )
    stacked = "Расчетный путь 1\nДлина, м;Диаметр, мм\n10;200\n20;100\n30;\n\nРасчетный путь 2\nДиаметр, мм;Длина, м\n300;40\n"
    pieces = read_file("t.csv", stacked.encode(), Settings()).pieces
    assert [(piece.rows["consumer_id"][0], piece.rows["length_km"].tolist()) for piece in pieces] == [
        ("1", [0.01, 0.02]),
        ("2", [0.04]),
    ]


def test_parquet_reads_like_csv(town, tmp_path):
    for source in (town.path.parents[1] / "inbox").glob("*.csv"):
        write(tmp_path, **{f"{source.stem}.parquet": pd.read_csv(source).to_parquet()})
    pd.testing.assert_frame_equal(results(Tables(tmp_path), "rd7"), results(town, "rd7"))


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
        ("length_m", ["2 km", "80"], [0.08]),
    ],
)
def test_units_typed_in_cells_and_full_width_digits(header, cells, km):
    piece = read(f"segment_id;{header}\na;{cells[0]}\nb;{cells[1]}\n")
    assert piece.rows["length_km"].tolist() == approx(km) and len(piece.aside) == 2 - len(km)


def test_a_month_of_laying_is_read_as_its_middle():
    rows = read("segment_id;length_km;installed\na;1;06.1987\nb;1;1987-06\nc;1;июнь 1987 г.\n").rows
    assert rows["installed"].tolist() == [datetime(1987, 6, 15)] * 3


def test_a_single_pipe_length_is_pointed_out():
    piece = read("Год;Число повреждений;Протяжённость в однотрубном исчислении, км\n2020;30;200\n")
    assert [finding.key for finding in piece.findings] == ["unit_suspect__single_pipe"]
