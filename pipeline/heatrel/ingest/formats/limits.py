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
    """Raise InputError if the file is over the size limit."""
    if size_bytes > MOST_FILE_BYTES:
        raise InputError(
            f"{file}: {size_bytes / 2**20:.0f} MB is over the limit of {MOST_FILE_BYTES // 2**20} MB for a file. "
            "Split it, or move it out of inbox/."
        )


def check_shape(place: str, n_rows: int, n_columns: int) -> None:
    """Raise InputError if a table has too many rows, columns or cells. `place` names it in the message."""
    if n_rows > MOST_ROWS or n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        raise InputError(
            f"{place}: {n_rows:,} rows by {n_columns:,} columns is over the limit ({MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns, {MOST_CELLS:,} cells). Look for a stray cell far from the table, or split it."
        )


def check_unpacked_size(file: str, size_bytes: int) -> None:
    """Raise InputError if a compressed file would unpack to more than the limit."""
    if size_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{file}: unpacks to {size_bytes / 2**20:.0f} MB, over the limit of {MOST_UNPACKED_BYTES // 2**20} MB. "
            "Split it, or save the tables as CSV."
        )


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    """Estimate the rows and columns that an XLSX sheet spans, from its XML. Columns A to Z are always counted."""
    letters = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    numbers = (sum((code - 64) * 26**power for power, code in enumerate(name[::-1])) for name in letters)
    last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    row = re.search(rb'"[A-Z]+(\d+)"', xml[xml.rfind(b'c r="', 0, last_value) :][:30])
    return int(row[1]) if row else 0, max(numbers, default=26)


def _ods_extent(xml: bytes) -> tuple[int, int]:
    """Give the rows and columns spanned by cells with values. ODS pads each sheet with repeats of empty cells."""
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
    """Yield the name and content of each zip member whose name has one of the `endings`.

    Each is checked against its CRC here, because the workbook reader does not check it.
    """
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
    """Check a zipped workbook or document against the limits, and give the size in bytes to allow for.

    A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could take gigabytes. The size is the
    unpacked bytes plus two for each cell of the rectangles.
    """
    size_bytes = 0
    for name, content in members(file, raw, (".xml", ".rels", ".bin")):
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            n_rows, n_columns = _xlsx_extent(content)
        elif name == "content.xml":
            n_rows, n_columns = _ods_extent(content)
        else:
            n_rows = 0
            n_columns = 0
        check_shape(file, n_rows, n_columns)
        size_bytes += len(content) + 2 * n_rows * n_columns
    return size_bytes
