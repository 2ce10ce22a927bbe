"""The same table gives the same rows, however it was saved."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatrel.ingest.formats.decoding import decode
from helpers import Tables, read, results, write, xlsx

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
    """Give the table's rows with the `extras` added: a title, column numbers, a total and so on."""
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


def test_parquet_reads_like_csv(town, tmp_path):
    for source in (town.path.parents[1] / "inbox").glob("*.csv"):
        write(tmp_path, **{f"{source.stem}.parquet": pd.read_csv(source).to_parquet()})
    pd.testing.assert_frame_equal(results(Tables(tmp_path), "rd7"), results(town, "rd7"))
