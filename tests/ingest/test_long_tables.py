"""A long table is read in bulk, and must read as a short one does."""

import numpy as np
import pandas as pd
import pytest

from heatrel.ingest import plain
from heatrel.ingest.formats import text
from helpers import read


@pytest.mark.parametrize(
    "odd",
    [
        " 7 ",
        "12.0",
        "н/д",
        "Итого",
        "# 1",
        "ТК 1",
        "a  b",
        "2021-02-30",
        "2021-02-03 24:00",
        "03.02.2021",
        "1900-01-01",
        "2021",
        "１２",
        "",
    ],
)
def test_a_long_table_is_read_as_it_would_be_cell_by_cell(odd, monkeypatch):
    rows = [f"I{n};2021-01-{n % 28 + 1:02} 10:{n % 60:02};S{n};ул. Мира {n}" for n in range(400)]
    rows[100:104] = [f"{odd};2021-01-01;S1;a", f"J1;{odd};S1;a", f"J2;2021-01-01;{odd};a", f"J3;2021-01-01;S1;{odd}"]
    content = "\r\n".join(["incident_id;detected_at;segment_id;Адрес", *rows])
    quick = read(content)
    monkeypatch.setattr(plain, "FEWEST_CELLS", np.inf)
    monkeypatch.setattr(text, "FEWEST_CHARACTERS", np.inf)
    slow = read(content)
    pd.testing.assert_frame_equal(quick.rows, slow.rows)
    assert quick.aside.equals(slow.aside) and quick.findings == slow.findings


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("n_rows", [3, 900])
def test_line_ends_and_split_letters_read_alike_in_a_short_table_and_a_long_one(line_end, n_rows):
    lines = ["segment_id,length_km", *(f"Маи\u0306ская {n},0.25" for n in range(n_rows)), ""]
    rows = read(line_end.join(lines)).rows
    assert rows["segment_id"].tolist() == [f"Ма\u0439ская {n}" for n in range(n_rows)]
    assert rows["length_km"].sum() == n_rows / 4
