"""Find plain cells in bulk with Arrow, so that only the other cells need parsing one by one in Python.

A cell is plain if it is text that matches a regex which the caller chooses.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from heatrel.core.units import Array

# A shorter column is left to Python.
FEWEST_CELLS = 200
# Latin and Russian only: a pattern for the letters of all alphabets takes longer to compile than a column to read.
LETTERS = "A-Za-zА-яЁё"
# Text that the cleaning of ids and texts would not change: words with single spaces, and no dot or comma in a first
# word that starts with a digit.
TIDY = rf"^(?:[{LETTERS}][{LETTERS}\d._/-]*|\d[{LETTERS}\d_/-]*)(?: [{LETTERS}\d._/-]+)*$"
# An ISO 8601 date from 1910 to 2199, with an optional time and no offset.
ISO_MOMENT = r"^(?:19[1-9]|2[01]\d)\d-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::[0-5]\d)?)?$"


def is_plain(cells: Array, pattern: str) -> Array:
    """Give a mask of the cells that are text matching `pattern`. All False if the column is short or not all text."""
    if len(cells) >= FEWEST_CELLS:
        try:
            text = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError):
            text = None
        if text is not None and pa.types.is_string(text.type):
            return np.array(pc.match_substring_regex(text, pattern).fill_null(False), dtype=bool)
    return np.zeros(len(cells), dtype=bool)


def cells_not_plain(cells: Array, pattern: str) -> Array:
    """Give the cells for which `is_plain` is False."""
    return np.asarray(cells[~is_plain(cells, pattern)])
