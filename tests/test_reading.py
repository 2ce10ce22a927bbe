"""Files as people save them."""

import io
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatrel import InputError
from heatrel.ingest import limits
from heatrel.ingest.decoding import decode
from heatrel.ingest.reading import read_file
from heatrel.settings import Settings
from helpers import DATA, Tables, checked, found, needs_reference_data, read, results, write

MONTHS = [
    "января",
    "февраля",
    "марта",
    "апреля",
    "мая",
    "июня",
    "июля",
    "августа",
    "сентября",
    "октября",
    "ноября",
    "декабря",
]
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


def xlsx(merges=(), **sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for merge in merges:
            sheet.merge_cells(merge)
    book.save(content)
    return content.getvalue()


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


@pytest.mark.parametrize(
    ("content", "complaint", "setting", "column", "value"),
    [
        (
            "incident_id,detected_at\n1,01/02/2024\n",
            "row 2.*date_order",
            'date_order = "mdy"',
            "detected_at",
            datetime(2024, 1, 2),
        ),
        (
            "incident_id,detected_at\n1,13/02/2024\n2,02/14/2024\n",
            "make them agree",
            'date_order = "dmy"',
            "detected_at",
            datetime(2024, 2, 13),
        ),
        ('segment_id,length_m\na,"1,234"\n', "decimal =", 'decimal = "."', "length_km", 1.234),
        (
            "segment_id,length\na,3\nb,6\n",
            "metres or kilometres",
            'columns = { length_m = "length" }',
            "length_km",
            0.003,
        ),
        (
            "segment_id,Длина 1 м,Длина 2 м\na,3,4\n",
            "could each be length_km",
            'columns = { length_m = "Длина 2 м" }',
            "length_km",
            0.004,
        ),
    ],
)
def test_what_is_ambiguous_is_refused_until_a_setting_settles_it(content, complaint, setting, column, value):
    with pytest.raises(InputError, match=f"(?s){complaint}"):
        read(content)
    assert read(content, settings=f'[[input]]\nfiles = "*"\n{setting}').rows[column][0] == value


@pytest.mark.parametrize(
    ("header", "cells"), [("diameter_m", "219;0.5"), ("Диаметр, мм", "0.219;500"), ("Диаметр, м", "2Ду219;530х8")]
)
def test_a_diameter_that_contradicts_its_header_is_never_used_as_written(header, cells):
    piece = read(
        f"segment_id;length_km;{header}\n"
        + "".join(f"{n};1;{cell}\n" for n, cell in zip("ab", cells.split(";"), strict=True))
    )
    assert piece.rows["diameter_m"].tolist() == approx([0.219, 0.53 if "530" in cells else 0.5])
    assert [finding.key for finding in piece.findings] == ["unit_suspect__diameter"]


def test_every_row_is_accounted_for(tmp_path):
    segments = "segment_id,length_km,installed\n007,1,1990\n7a,-1,1990\n7b,x,1990\n,1,1990\n7c,1,199\n7d,0,5,1990\n12,1,1990\n007,1,1990\n007,2,1990\nTotal,5,\n"
    first = "incident_id,detected_at,segment_id\n1,2020-01-05,7\n2,2020-02-05,12.0\n3,2020-03-05,\n"
    second = "incident_id,detected_at,segment_id\n2,2020-02-05,12\n3,2020-03-05,12\n1,2020-06-06,007\n4,1980-01-01,12\n"
    run = checked(write(tmp_path, segments=segments, first=first, second=second))
    assert run["rejected"][["file", "row", "key"]].to_numpy().tolist() == [
        ["second.csv", 4, "conflict"],
        ["second.csv", 5, "before_laid"],
        *(
            ["segments.csv", row, key]
            for row, key in enumerate(["not_positive", "bad_number", "empty", "bad_date", "misaligned"], start=3)
        ),
        ["segments.csv", 10, "conflict"],
    ]
    counts = run["inputs"].set_index("file")[["rows_read", "rows_used", "rows_filtered", "rows_rejected"]]
    assert counts.to_numpy().tolist() == [[3, 2, 1, 0], [4, 1, 1, 2], [10, 2, 2, 6]]
    assert run["marts"].evidence.failures["pipe"].tolist() == [0, 1, 1]
    assert len(found(run, "conflicting_copy")) == 2 and len(found(run, "id_joined")) == 1


def test_an_open_repair_gives_way_to_its_closed_copy(tmp_path):
    header = "incident_id,started_at,restored_at\n"
    run = Tables(
        write(tmp_path, a=header + "1,2026-06-29 10:00,\n", b=header + "1,2026-06-29 10:00,2026-06-29 15:00\n")
    )
    assert run["repairs"]["upper_hours"].tolist() == [5] and run["rejected"].empty


def test_nodes_spelt_two_ways_are_pointed_out(tmp_path):
    run = checked(write(tmp_path, segments="segment_id,from_node,to_node,length_km\n1,A,ТК2,1\n2,тк N 2,B,1\n"))
    assert "«тк N 2», «ТК2»" in found(run, "node_spelling")["message"].item()


def test_check_prints_a_block_that_places_the_file(cli, tmp_path):
    write(tmp_path, odd="GID,Length (m),Year laid\nA,120,1990\n", **{"notes.pdf": b"%PDF"})
    result = cli("check", tmp_path)
    assert result.code == 2 and "notes.pdf" in result.out
    write(tmp_path, result.err[result.err.index("[[input]]") :].replace('"?"', '"GID"'))
    result = cli("check", tmp_path)
    assert result.code == 0 and "1 rows read = 1 used" in result.out and "length_km  [m]" in result.out
    assert {path.name for path in tmp_path.iterdir()} == {"inbox", "heatrel.toml"}


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("t.csv", b'segment_id,length_km\n"a,1\nb,2\nc,3\n', "row 2: a quotation mark"),
        ("t.xlsx", xlsx(s=[["a"]])[:900], "cannot be opened"),
        ("t.parquet", b"PAR1 nonsense", "not a readable parquet"),
        ("t.xls", b"<html><table>", "web page"),
        ("t.csv", "segment_id,length_km\nУчасток первый,1\n".encode() + b"\xff,2\n", "line 3: not valid utf-8"),
        ("t.csv", b"segment_id,length_km" + b",x" * 1200, "over the limit"),
        ("t.csv", b"consumer_id,length_km\nA,1\n", "position"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(name, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content, name)


def test_limits_refuse_before_loading(monkeypatch, tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content)
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read(content.getvalue(), "far.xlsx")
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacks to"):
        read(content.getvalue(), "bomb.xlsx")
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        checked(write(tmp_path, t="segment_id,length_km\n"))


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
