"""Any supported file as grids of cells, with nothing interpreted yet."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from heatrel.core.errors import InputError
from heatrel.core.units import Array
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.formats import limits
from heatrel.ingest.formats.decoding import decode
from heatrel.ingest.formats.isolation import UnpackError, unpack
from heatrel.ingest.vocabulary import VOCABULARY

ONE_COLUMN = "\x1f"
EMPTY_WORDS = frozenset(["", *VOCABULARY["cells"]["empty"]])
INVISIBLE = " \t\r\n\u00a0\u202f\u2009\u3000\u200b"
FULL_WIDTH = str.maketrans("０１２３４５６７８９．，：－／＋", "0123456789.,:-/+")  # from a Chinese keyboard
# A "duration" beyond this is a number, such as a phone's, typed into a cell formatted [h]:mm.
LONGEST_TIME_CELL = timedelta(days=10_000)
Merge = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Sheet:
    """`cells` holds None for an empty cell. A row's number, as Excel shows it, is its index plus `first_row`."""

    file: str
    name: str
    cells: Array
    form: str
    first_row: int = 1
    merges: list[Merge] = field(default_factory=list)
    delimiter: str | None = None
    row_widths: Array | None = None
    ends_mid_line: bool = False

    @property
    def place(self) -> str:
        return f"{self.file}, sheet '{self.name}'" if self.name else self.file


def _clean(cell: Any) -> Any:
    if isinstance(cell, timedelta) and abs(cell) > LONGEST_TIME_CELL:
        return cell / timedelta(days=1)
    if not isinstance(cell, str):
        return cell
    cell = cell.strip(INVISIBLE)
    if not cell.isascii() and (narrow := cell.translate(FULL_WIDTH)).isascii():
        cell = narrow
    if cell.startswith('="') and cell.endswith('"'):  # Excel's way of keeping 007 in a CSV
        cell = cell[2:-1]
    return None if cell.lower() in EMPTY_WORDS else cell


def _grid(place: str, rows: list[list[Any]]) -> Array:
    width = max(map(len, rows), default=0)
    limits.check_shape(place, len(rows), width)
    cells = np.full((len(rows), width), None, dtype=object, order="F")
    for index, column in pd.DataFrame(rows, dtype=object).items():
        cells[:, index] = each_distinct(column.to_numpy(), _clean)
    return cells


def _records(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str, is_header: Callable[[str], bool]) -> str:
    """The one that yields the most known headers, then the most even rows. Commas also mark decimals, so lose ties."""

    def merit(delimiter: str) -> float:
        rows = [row for row in islice(_records(text[:100_000], delimiter), 200) if row]
        known = [sum(map(is_header, row)) for row in rows[:40]]
        if delimiter == ONE_COLUMN:
            return 2.0 if any(known) else 0.1
        headers = [(n, len(row)) for n, row in zip(known, rows, strict=False) if len(row) > 1]
        if not headers or (any(known) and not max(headers)[0]):
            return 0.0
        widths = Counter(map(len, rows))
        evenness = max(widths[width] for n, width in headers if n == max(headers)[0]) / len(rows)
        return max(headers)[0] + 3 * evenness + 0.5 * (delimiter != ",")

    best = max((";", "\t", "|", ",", ONE_COLUMN), key=merit)
    first_words = text.lstrip().partition("\n")[0].split()
    spaced = best == ONE_COLUMN and len(first_words) > 1 and sum(map(is_header, first_words)) > len(first_words) / 2
    return " " if spaced else best


def _text_sheet(file: str, raw: bytes, encoding: str | None, is_header: Callable[[str], bool]) -> Sheet:
    limits.check_shape(file, raw.count(b"\n"), 1)
    text, encoding = decode(file, raw, encoding)
    if re.match(r"\s*<(!doctype|html|\?xml|table|meta)", text, re.IGNORECASE):
        raise InputError(f"{file}: this is a web page or XML. Open it in Excel and save it as XLSX or CSV.")
    text = text.replace("\r\r\n", "\n")
    hint = re.match(r'"?sep=(.)"?[ ;,]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    try:
        delimiter = hint[1] if hint else _delimiter(text, is_header)
        rows = list(_records(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{file}: {error}. Look for a quotation mark that is never closed.") from None
    for number, row in enumerate(rows if '"' in text else (), start=1):
        # An unclosed quote swallows whole rows into one cell.
        if any("\n" in cell and cell.count(delimiter) >= max(len(rows[0]), len(rows[number - 2]), 2) - 1
               and re.search(rf"\n[^\n]*{re.escape(delimiter)}\S", cell) for cell in row):  # fmt: skip
            raise InputError(f"{file}, row {number}: a quotation mark is never closed. Close it or remove it.")
    shown = {"\t": "tabs", " ": "spaces", ONE_COLUMN: "one column"}.get(delimiter, f"'{delimiter}'")
    widths, unfinished = np.array([len(row) for row in rows]), not text.endswith(("\n", "\r"))
    return Sheet(file, "", _grid(file, rows), f"text, {encoding}, {shown}", 1, [], delimiter, widths, unfinished)


def _workbook_sheets(file: str, raw: bytes) -> list[Sheet]:
    try:
        unpacked = unpack("workbook", raw, limits.check_archive(file, raw) if raw.startswith(b"PK") else len(raw))
    except (UnpackError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file}: cannot be opened as a workbook ({error}). It may be damaged, half copied or protected by a "
            "password. Copy it again, or open it in Excel and save it again."
        ) from None
    return [
        Sheet(file, name, _grid(f"{file}, sheet '{name}'", rows), "workbook", merges=merges)
        for name, rows, merges in unpacked
    ]


def _parquet_cells(column: pa.ChunkedArray) -> list[Any]:
    """A value that Python cannot hold, such as a date in the year 90000, becomes text that no column accepts."""

    def cell(scalar: pa.Scalar) -> Any:
        try:
            return scalar.as_py()
        except (OverflowError, ValueError):
            return "(out of range)"

    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):
        return [cell(scalar) for scalar in column]


def _parquet_sheet(file: str, raw: bytes) -> Sheet:
    try:
        meta = pq.read_metadata(pa.BufferReader(raw))
        size_bytes = sum(meta.row_group(index).total_byte_size for index in range(meta.num_row_groups))
        limits.check_shape(file, meta.num_rows, meta.num_columns)
        limits.check_unpacked_size(file, size_bytes)
        table = unpack("parquet", raw, size_bytes + meta.num_rows * meta.num_columns)
        names = table.column_names
    except (UnpackError, pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: not a readable parquet file ({error}). Copy or export it again.") from None
    limits.check_shape(file, table.num_rows, table.num_columns)
    cells = np.full((table.num_rows + 1, table.num_columns), None, dtype=object, order="F")
    cells[0] = names
    for index, column in enumerate(table.columns):
        if not pa.types.is_nested(column.type):  # geometry and the like; never a column of ours
            cells[1:, index] = each_distinct(np.fromiter(_parquet_cells(column), dtype=object), _clean)
    return Sheet(file, "", cells, "parquet")


def read_sheets(file: str, raw: bytes, encoding: str | None, is_header: Callable[[str], bool]) -> list[Sheet]:
    """The content decides the format: exports named .xls are often text."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook_sheets(file, raw)
    if raw.startswith(b"PAR1") or file.lower().endswith((".parquet", ".pq")):
        return [_parquet_sheet(file, raw)]
    return [_text_sheet(file, raw, encoding, is_header)]
