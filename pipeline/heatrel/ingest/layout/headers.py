"""Read a header of up to three rows as one name for each column."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest.cells import as_text, looks_like_data
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.layout.blocks import Block, Header
from heatrel.ingest.numbers import parse_number
from heatrel.ingest.vocabulary import UNIT_WORDS, words_of

# The rows under a header from which `Header.samples` is taken.
SAMPLE_ROWS = 40


def continues_header(upper: Array, lower: Array) -> bool:
    """Tell whether the row `lower` holds sub-headings or units for `upper`, and is not the first row of data."""
    filled = [cell for cell in lower if cell is not None]
    if not filled or any(map(looks_like_data, filled)):
        return False
    if all(set(words_of(str(cell))) <= UNIT_WORDS | {"год", "year", "1", "п"} for cell in filled):
        return True
    under_gap = any(above is None and below is not None for above, below in zip(upper, lower, strict=True))
    return under_gap and len(filled) > 1


def header_of(sheet: Sheet, top: int, body: int) -> Header:
    """Build the header from the sheet's rows `top:body`."""
    rows = [[" ".join(as_text(cell).replace("-\n", "").split()) for cell in row] for row in sheet.cells[top:body]]
    for depth, row in enumerate(rows[:-1]):
        for at in range(1, len(row)):  # an upper heading spans the sub-headings to its right
            if not row[at] and rows[depth + 1][at] and rows[depth + 1][at - 1]:
                row[at] = row[at - 1]
    parts = [list(dict.fromkeys(filter(None, column))) for column in zip(*rows, strict=True)]
    below = sheet.cells[body:]
    below = below[1:] if len(below) > 1 and is_numbering(below[0]) else below
    samples = [[cell for cell in column if cell is not None] for column in below[:SAMPLE_ROWS].T]
    names = [" ".join(each) for each in parts]
    first_at = {name: at for at, name in reversed(list(enumerate(names)))}
    labels = [
        f"(column {at + 1})" if not name else name if first_at[name] == at else f"{name} ({at + 1})"
        for at, name in enumerate(names)
    ]
    return Header(names, parts, samples, below, labels, names)


def is_numbering(row: Array) -> bool:
    """Tell whether a row only numbers the columns: 1, 2, 3 and so on."""
    numbers = [parse_number(cell, None) for cell in row if cell is not None]
    return len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))


def repeats_header(block: Block, rows: Array) -> Array:
    """Give a mask of the `rows` (indices on the sheet) that repeat a row of the block's header."""
    cells = block.sheet.cells
    found = np.zeros(len(rows), dtype=bool)
    for line in cells[block.top : block.header_end]:
        same = np.arange(len(rows))
        for at in np.flatnonzero(pd.notna(line)):
            same = same[cells[rows[same], at] == line[at]]
        found[same] = True
    return found
