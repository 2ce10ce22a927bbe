"""Read workbooks, Word documents and parquet files as grids."""

import re
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from heatrel.core.errors import InputError
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.formats import limits
from heatrel.ingest.formats.isolation import UnpackError, unpack
from heatrel.ingest.formats.sheets import Sheet, clean_cell, grid_of
from heatrel.ingest.vocabulary import VOCABULARY


def workbook_sheets(file: str, raw: bytes) -> list[Sheet]:
    """Read every sheet of an Excel or OpenDocument workbook."""
    try:
        unpacked = unpack("workbook", raw, limits.check_archive(file, raw) if raw.startswith(b"PK") else len(raw))
    except (UnpackError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file}: cannot be opened as a workbook ({error}). It may be damaged, half copied or protected by a "
            "password. Copy it again, or open it in Excel and save it again."
        ) from None
    return [
        Sheet(file, name, grid_of(f"{file}, sheet '{name}'", rows), "workbook", merges=merges)
        for name, rows, merges in unpacked
    ]


def _parquet_cells(column: pa.ChunkedArray) -> list[Any]:
    """Give a column as Python values. One out of range, such as the year 90000, becomes text that fails to parse."""

    def cell(scalar: pa.Scalar) -> Any:
        try:
            return scalar.as_py()
        except (OverflowError, ValueError):
            return "(out of range)"

    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):
        return [cell(scalar) for scalar in column]


def parquet_sheet(file: str, raw: bytes) -> Sheet:
    """Read a parquet file as one sheet, with its field names as the first row. Nested columns are left empty."""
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
            cells[1:, index] = each_distinct(np.fromiter(_parquet_cells(column), dtype=object), clean_cell)
    return Sheet(file, "", cells, "parquet", has_field_names=True)


def _continued_as_one(tables: list[Any]) -> list[Any]:
    """Append to the table before it each one that continues it, by its caption or by a header of 1, 2, 3 alone."""
    whole: list[Any] = []
    for name, rows, merges, n_titles in tables:
        body = rows[n_titles:]
        is_captioned = any(re.match(VOCABULARY["cells"]["continued"], row[0], re.IGNORECASE) for row in rows[:n_titles])
        is_numbered = bool(body) and body[0] == [str(n) for n in range(1, len(body[0]) + 1)]
        if not (whole and body and (is_captioned or is_numbered) and len(body[0]) == len(whole[-1][1][-1])):
            whole.append((name, list(rows), list(merges), n_titles))
            continue
        _, earlier, earlier_merges, _ = whole[-1]
        skipped = n_titles + is_numbered
        shift = len(earlier) - skipped
        earlier_merges += [((top + shift, left), (bottom + shift, right)) for (top, left), (bottom, right) in merges]
        earlier += rows[skipped:]
    return whole


def document_sheets(file: str, raw: bytes) -> list[Sheet]:
    """Read each table of a Word document as a sheet, topped by the two paragraphs above it, which may name a path."""
    try:
        tables = unpack("document", raw, limits.check_archive(file, raw))
    except (UnpackError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file}: cannot be opened as a Word document ({error}). Copy it again, or open it in Word and save "
            "it again."
        ) from None
    if any(b"<dc:creator>heatrel<" in content for _, content in limits.members(file, raw, "core.xml")):
        # In a document that heatrel wrote, keep only the path tables. The rest are results that look like an inventory.
        tables = [
            table
            for table in tables
            if table[3] and re.search(VOCABULARY["cells"]["path"], table[1][table[3] - 1][0], re.IGNORECASE)
        ]
    return [
        Sheet(file, name, grid_of(f"{file}, {name}", rows), "document", 1 - n_titles, merges)
        for name, rows, merges, n_titles in _continued_as_one(tables)
    ]
