"""Files that are ambiguous, faulty or too large."""

import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from pytest import approx

from heatrel import InputError
from heatrel.ingest import limits
from helpers import Tables, checked, found, read, write, xlsx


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
