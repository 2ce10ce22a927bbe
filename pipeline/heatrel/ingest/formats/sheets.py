"""A grid of cells, with nothing interpreted yet."""

from dataclasses import dataclass, field
from datetime import timedelta
from itertools import zip_longest
from typing import Any
from unicodedata import normalize

import numpy as np

from heatrel.core.units import Array
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.formats import limits
from heatrel.ingest.vocabulary import VOCABULARY

EMPTY_WORDS = frozenset(["", *VOCABULARY["cells"]["empty"]])
# White space and zero-width characters that are stripped from the ends of a cell.
INVISIBLE = " \t\r\n\u00a0\u202f\u2009\u3000\u200b"
FULL_WIDTH = str.maketrans("０１２３４５６７８９．，：－／＋", "0123456789.,:-/+")  # from a Chinese keyboard
# A longer "duration" is really a number, such as a phone number, typed into a cell formatted [h]:mm.
LONGEST_TIME_CELL = timedelta(days=10_000)
# Stands for any ditto mark, until it is replaced by the cell above.
DITTO = "〃"
# A merged range: the (row, column) indices of its first and its last cell.
Merge = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Sheet:
    """A grid of cells from a worksheet, a text file, a GIS layer or a Word table.

    `cells` holds None for an empty cell. A row's number, as Excel shows it, is its index plus `first_row`.
    """

    file: str
    name: str
    cells: Array
    form: str  # the file's format in words, such as "workbook" or "GIS layer"
    first_row: int = 1
    merges: list[Merge] = field(default_factory=list)
    delimiter: str | None = None
    row_widths: Array | None = None  # in a text file, the number of cells on each row
    ends_mid_line: bool = False  # a text file has no final line break, and so may be truncated
    has_field_names: bool = False  # the first row is the header for certain
    crs: str | None = None

    @property
    def place(self) -> str:
        """The file and the sheet, as messages name them."""
        return f"{self.file}, sheet '{self.name}'" if self.name else self.file


def clean_cell(cell: Any) -> Any:
    """Trim and normalise a cell's text. Give None for an empty cell or a placeholder such as "n/a"."""
    if isinstance(cell, timedelta) and abs(cell) > LONGEST_TIME_CELL:
        return cell / timedelta(days=1)
    if not isinstance(cell, str):
        return cell
    cell = normalize("NFC", cell.strip(INVISIBLE))  # a Mac may write й as и and a breve
    if not cell.isascii() and (narrow := cell.translate(FULL_WIDTH)).isascii():
        cell = narrow
    if cell.startswith('="') and cell.endswith('"'):  # Excel's way of keeping 007 in a CSV
        cell = cell[2:-1]
    return None if cell.lower() in EMPTY_WORDS else cell


def _clean_or_ditto(cell: Any) -> Any:
    cell = clean_cell(cell)
    is_ditto = isinstance(cell, str) and len(cell) < 8 and cell.lower().replace(" ", "") in VOCABULARY["cells"]["ditto"]
    return DITTO if is_ditto else cell


def grid_of(place: str, rows: list[list[Any]]) -> Array:
    """Give rows of any lengths as a rectangular array of cleaned cells. `place` names the table in an error."""
    width = max(map(len, rows), default=0)
    limits.check_shape(place, len(rows), width)
    cells = np.full((len(rows), width), None, dtype=object, order="F")
    for index, column in enumerate(zip_longest(*rows)):
        cells[:, index] = each_distinct(np.fromiter(column, object, len(rows)), _clean_or_ditto)
        for row in np.flatnonzero(cells[:, index] == DITTO):
            above = cells[:row, index][::-1]
            cells[row, index] = next((cell for cell in above if cell is not None), None)
    return cells
