"""Helpers for single cells and for columns of cells, used before a column's meaning is known."""

import re
from collections.abc import Callable
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.numbers import looks_numeric
from heatrel.ingest.plain import TIDY, is_plain

# Ways of writing two ends in one cell, the surest first. Groups: the two ends.
TWO_ENDS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:.*?\bот |.*?\bfrom )?(.+?) (?:до|to) (.+)",
        r".*?\b(?:между|between) (.+?) (?:и|and) (.+)",
        r"(.+?) (?:[-–—÷→]|->) (.+)",
        r"(.+?) ?[–—÷→] ?(.+)",
        r"(.*?\d[^\W\d]?) ?- ?([^\W\d]{2}.*)",
    )
]


def as_text(cell: Any) -> str:
    """Give a cell as text: "" for an empty cell, and "12" for the float 12.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def each_distinct(cells: Array, convert: Callable[[Any], Any]) -> Array:
    """Convert a column, calling `convert` once for each distinct value. Empty cells stay None."""
    if not len(cells):
        return np.array([], dtype=object)
    codes, distinct = pd.factorize(cells)
    return np.asarray(np.fromiter([*map(convert, distinct), None], dtype=object, count=len(distinct) + 1)[codes])


def convert_unless_plain(cells: Array, plain: str, convert: Callable[[Any], Any]) -> Array:
    """Convert a column, skipping cells that match the regex `plain`. `convert` must leave such cells unchanged."""
    result = np.array(cells, dtype=object)
    is_not_plain = ~is_plain(cells, plain)
    result[is_not_plain] = each_distinct(cells[is_not_plain], convert)
    return result


def check_unless_plain(cells: Array, plain: str, test: Callable[[Any], Any]) -> Array:
    """Give a mask of the cells that pass `test`. Cells that match the regex `plain` count as False, untested."""
    result = np.zeros(len(cells), dtype=bool)
    is_not_plain = ~is_plain(cells, plain)
    result[is_not_plain] = each_distinct(cells[is_not_plain], test).astype(bool)
    return result


def tidy_text(cells: Array) -> Array:
    """Give a column as text, trimmed and with single spaces between words."""
    return convert_unless_plain(cells, TIDY, lambda cell: " ".join(as_text(cell).split()))


def looks_like_data(cell: Any) -> bool:
    """Tell whether a cell is a number, a date or a time, and so is unlikely to be a header."""
    return isinstance(cell, date | time) or looks_numeric(cell) or dates.parse_moment(cell, "dmy", False) is not None


def two_ends(cell: Any) -> tuple[str, str] | None:
    """Split a segment's name such as "от ТК-1 до ТК-2" or "ТК-1 – ТК-2" into its ends; None if it names no two."""
    text = " ".join(as_text(cell).split())
    found = next(filter(None, (pattern.fullmatch(text) for pattern in TWO_ENDS)), None)
    return (found[1], found[2]) if found else None


def is_line(cell: Any) -> bool:
    """Tell whether a cell holds a line or a multi-line, as WKB or WKT."""
    if isinstance(cell, bytes) and len(cell) > 4:
        # WKB types 2 and 5 are LineString and MultiLineString. The remainders drop the flags for Z, M and SRID.
        return int.from_bytes(cell[1:5], "little" if cell[0] else "big") % 2**16 % 1000 in (2, 5)
    return isinstance(cell, str) and "LINESTRING" in cell[:20].upper()
