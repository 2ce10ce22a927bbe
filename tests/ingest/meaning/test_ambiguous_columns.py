"""What could be read two ways is asked about, or pointed out."""

from datetime import datetime

import pytest
from pytest import approx

from heatrel import InputError
from helpers import read, write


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
    ("header", "cells"), [("diameter_m", "219;500"), ("Диаметр, мм", "0.219;0.5"), ("Диаметр, м", "2Ду219;530х8")]
)
def test_a_diameter_that_contradicts_its_header_is_never_used_as_written(header, cells):
    piece = read(
        f"segment_id;length_km;{header}\n"
        + "".join(f"{n};1;{cell}\n" for n, cell in zip("ab", cells.split(";"), strict=True))
    )
    assert piece.rows["diameter_m"].tolist() == approx([0.219, 0.53 if "530" in cells else 0.5])
    assert [finding.key for finding in piece.findings] == ["unit_suspect__diameter"]


def test_a_diameter_column_has_one_unit_and_a_stray_cell_is_unknown():
    piece = read("segment_id;length_km;Ду\na;1;200\nb;1;150\nc;1;0,3\n")
    assert piece.rows["diameter_m"].tolist() == approx([0.2, 0.15, float("nan")], nan_ok=True)
    assert [finding.key for finding in piece.findings] == ["cells_ignored"]


@pytest.mark.parametrize("key", ["diameter_furlongs", "length_yd", "diameter_km"])
def test_an_unknown_unit_in_a_mapping_is_an_error(key):
    with pytest.raises(InputError, match=f"'{key}'.*names no unit.*Write one of: .*_m"):
        read("segment_id,length_km,D\na,1,12\n", settings=f'[[input]]\nfiles = "*"\ncolumns = {{ {key} = "D" }}')


def test_check_prints_a_block_that_places_the_file(cli, tmp_path):
    write(tmp_path, odd="GID,Length (m)\nA,120\n", **{"notes.pdf": b"%PDF"})
    result = cli("check", tmp_path)
    assert result.code == 2 and "notes.pdf" in result.out
    settings = result.err[result.err.index("[[input]]") :].replace('"?"', '"segments"')
    result = cli("check", write(tmp_path, settings))
    assert result.code == 0 and "1 rows read = 1 used" in result.out and "length_km  [m]" in result.out
    assert {path.name for path in tmp_path.iterdir()} == {"inbox", "heatrel.toml"}
