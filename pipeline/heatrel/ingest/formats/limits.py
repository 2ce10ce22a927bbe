"""Limits on input size, far above real use, so that a wrong file is refused before it fills the memory."""

import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator

from heatrel.core.errors import InputError

MOST_FILE_BYTES = 500 * 2**20
MOST_UNPACKED_BYTES = 1024 * 2**20
MOST_ROWS = 5_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 100_000_000


def check_file_size(file: str, size_bytes: int) -> None:
    if size_bytes > MOST_FILE_BYTES:
        raise InputError(
            f"{file}: {size_bytes / 2**20:.0f} MB is over the limit of {MOST_FILE_BYTES // 2**20} MB for a file. "
            "Split it, or move it out of inbox/."
        )


def check_shape(place: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MOST_ROWS or n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        raise InputError(
            f"{place}: {n_rows:,} rows by {n_columns:,} columns is over the limit ({MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns, {MOST_CELLS:,} cells). Look for a stray cell far from the table, or split it."
        )


def check_unpacked_size(file: str, size_bytes: int) -> None:
    if size_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{file}: unpacks to {size_bytes / 2**20:.0f} MB, over the limit of {MOST_UNPACKED_BYTES // 2**20} MB. "
            "Split it, or save the tables as CSV."
        )


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    letters = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    numbers = (sum((code - 64) * 26**power for power, code in enumerate(name[::-1])) for name in letters)
    last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    row = re.search(rb'"[A-Z]+(\d+)"', xml[xml.rfind(b'c r="', 0, last_value) :][:30])
    return int(row[1]) if row else 0, max(numbers, default=26)


def _ods_extent(xml: bytes) -> tuple[int, int]:
    """Of the cells that hold values; the format pads each sheet with repeats of empty ones."""
    extent = (0, 0)
    n_rows = 0
    n_columns = 0
    for tag, attributes in re.findall(rb"<table:(table|table-row|table-cell)\b(?!-)([^>]*)>", xml):
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        step = int(repeated[1]) if repeated else 1
        if tag == b"table-cell":
            n_columns += step
            if b"value-type" in attributes:
                extent = max(extent[0], n_rows), max(extent[1], n_columns)
        else:
            n_rows = n_rows + step if tag == b"table-row" else 0
            n_columns = 0
    return extent


def members(file: str, raw: bytes, endings: str | tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
    """The parts whose names end so, each checked against its CRC: the workbook reader checks none."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_unpacked_size(file, sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                with archive.open(member) as part:
                    if member.filename.endswith(endings):
                        yield member.filename, part.read(member.file_size + 1)
    except InputError:
        raise
    except (zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError, struct.error) as error:
        raise zipfile.BadZipFile(error) from None


def check_archive(file: str, raw: bytes) -> int:
    """A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could take gigabytes.

    Returns the size to allow for: the unpacked bytes, and two for each cell of the rectangles.
    """
    size_bytes = 0
    for name, content in members(file, raw, (".xml", ".rels", ".bin")):
        is_xlsx_sheet = re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)
        n_rows, n_columns = (
            _xlsx_extent(content) if is_xlsx_sheet else _ods_extent(content) if name == "content.xml" else (0, 0)
        )
        check_shape(file, n_rows, n_columns)
        size_bytes += len(content) + 2 * n_rows * n_columns
    return size_bytes
