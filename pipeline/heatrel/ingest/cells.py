"""Single cells and columns of them, before any meaning is known."""

from collections.abc import Callable
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.numbers import looks_numeric
from heatrel.ingest.plain import TIDY, is_plain


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def each_distinct(cells: Array, convert: Callable[[Any], Any]) -> Array:
    """Convert a column, each distinct value once. Empty cells stay None."""
    if not len(cells):
        return np.array([], dtype=object)
    codes, distinct = pd.factorize(cells)
    return np.asarray(np.fromiter([*map(convert, distinct), None], dtype=object, count=len(distinct) + 1)[codes])


def convert_unless_plain(cells: Array, plain: str, convert: Callable[[Any], Any]) -> Array:
    """The same, where cells that match the pattern `plain` would stay as they are."""
    result = np.array(cells, dtype=object)
    is_not_plain = ~is_plain(cells, plain)
    result[is_not_plain] = each_distinct(cells[is_not_plain], convert)
    return result


def check_unless_plain(cells: Array, plain: str, test: Callable[[Any], Any]) -> Array:
    """The answers of a test that no cell passes if it matches the pattern `plain`."""
    result = np.zeros(len(cells), dtype=bool)
    is_not_plain = ~is_plain(cells, plain)
    result[is_not_plain] = each_distinct(cells[is_not_plain], test).astype(bool)
    return result


def tidy_text(cells: Array) -> Array:
    return convert_unless_plain(cells, TIDY, lambda cell: " ".join(as_text(cell).split()))


def looks_like_data(cell: Any) -> bool:
    return isinstance(cell, date | time) or looks_numeric(cell) or dates.parse_moment(cell, "dmy", False) is not None


def is_line(cell: Any) -> bool:
    """Of a shape as WKB or WKT."""
    if isinstance(cell, bytes) and len(cell) > 4:
        return int.from_bytes(cell[1:5], "little" if cell[0] else "big") % 2**16 % 1000 in (2, 5)
    return isinstance(cell, str) and "LINESTRING" in cell[:20].upper()
