"""Cells so plain that Arrow can pass a whole column of them. Only the others go through Python, one by one."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from heatrel.core.units import Array

FEWEST_CELLS = 200
# A pattern for the letters of all alphabets takes longer to compile than a column does to read.
LETTERS = "A-Za-zА-яЁё"
# Words with single spaces, that no rule for ids or texts would change: no dot or comma in one that starts with a digit.
TIDY = rf"^(?:[{LETTERS}][{LETTERS}\d._/-]*|\d[{LETTERS}\d_/-]*)(?: [{LETTERS}\d._/-]+)*$"
ISO_MOMENT = r"^(?:19[1-9]|2[01]\d)\d-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::[0-5]\d)?)?$"


def is_plain(cells: Array, pattern: str) -> Array:
    """For each cell, whether it is text that matches. All False where the column is short, or not all text."""
    if len(cells) >= FEWEST_CELLS:
        try:
            text = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError):
            text = None
        if text is not None and pa.types.is_string(text.type):
            return np.array(pc.match_substring_regex(text, pattern).fill_null(False), dtype=bool)
    return np.zeros(len(cells), dtype=bool)


def cells_not_plain(cells: Array, pattern: str) -> Array:
    return np.asarray(cells[~is_plain(cells, pattern)])
