"""Tell the data rows of a table's body from totals, notes and repeated headers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest.cells import as_text, check_unless_plain, looks_like_data
from heatrel.ingest.layout.blocks import Block, Placement
from heatrel.ingest.layout.headers import is_numbering, repeats_header
from heatrel.ingest.layout.titles import NOTE, TOTAL
from heatrel.ingest.plain import LETTERS
from heatrel.ingest.vocabulary import VOCABULARY, is_own_name

# Columns that are summed. Copying a merged cell into each of its rows would count it several times.
ADDITIVE = (
    "length_km",
    "failures",
    "load_gcal_h",
    "design_load_gcal_h",
    "hot_water_load_gcal_h",
    "ventilation_load_gcal_h",
    "capacity_gcal_h",
    "cost",
    "count",
)
# The columns that make a row data even if nothing else in it is filled.
ENOUGH_ALONE = {"consumers": ("consumer_id", "name", "node"), "sources": ("source_id",)}
SIGNATURE = re.compile(VOCABULARY["cells"]["signature"], re.IGNORECASE)
MOST_SIGNATURE_ROWS = 12


def body_cells(block: Block, placement: Placement) -> Array:
    """Give the body, with each vertically merged cell copied into all its rows, except in ADDITIVE columns."""
    cells = block.sheet.cells[block.body : block.end]
    additive = {at for name, at in placement.columns.items() if name in ADDITIVE}
    merges = [(a, b) for a, b in block.sheet.merges if a[1] == b[1] and block.body <= a[0] < block.end]
    cells = cells.copy() if merges else cells
    for (top, at), (bottom, _) in merges:
        if at not in additive and at < cells.shape[1]:
            cells[top - block.body : bottom + 1 - block.body, at] = cells[top - block.body, at]
    return cells


def _says_total(cell: Any) -> bool:
    return isinstance(cell, str) and TOTAL.match(cell) is not None


def _is_signature(row: Array) -> bool:
    return any(SIGNATURE.search(str(cell)) for cell in row) and not any(map(looks_like_data, row))


def classify_rows(block: Block, placement: Placement, cells: Array) -> Array:
    """Give for each body row None if it is data, "blank", or the key of the reason why it is not data."""
    filled = pd.notna(cells)
    n_filled = filled.sum(axis=1)
    kinds = np.full(len(cells), None, dtype=object)
    if not len(cells):
        return kinds

    leading = cells[np.arange(len(cells)), filled.argmax(axis=1)]
    enough = [at for name, at in placement.columns.items() if name in ENOUGH_ALONE.get(placement.kind, ())]
    merged_across = {a[0] - block.body for a, b in block.sheet.merges if a[1] != b[1]}
    usual_width = np.median(n_filled)
    # Under heatrel's own header an id alone is a consumer with nothing known. Under another it is a subheading.
    has_own_id = any(is_own_name("consumer_id", name) for name in block.header.names)
    is_full = (n_filled > 2).sum() > (n_filled == 2).sum()
    is_among_full_rows = placement.kind == "consumers" and is_full and not has_own_id
    last_full = np.flatnonzero(n_filled > 1).max(initial=-1)
    for row in np.flatnonzero(n_filled == 1):
        if isinstance(text := leading[row], str) and not looks_like_data(text):
            after_gap = 0 <= last_full < row and (n_filled[last_full:row] == 0).any()
            is_heading = row in merged_across or (usual_width > 1 and text.endswith(":")) or is_among_full_rows
            is_misplaced = filled[row].argmax() not in enough
            is_phrase = " " in text and (after_gap or is_misplaced)
            if NOTE.match(text) or is_phrase or is_heading or (is_misplaced and placement.kind == "consumers"):
                kinds[row] = "note"
    if placement.kind == "segments" and last_full >= 0 and n_filled[last_full] > 2:
        # A blank form's rows, numbered ahead of use.
        below = np.arange(last_full + 1, len(cells))
        kinds[below[np.array([as_text(cell).isdigit() for cell in cells[below, 0]], dtype=bool)]] = "note"
    if block.sheet.delimiter:  # a comment line is cut into cells wherever it holds the separator
        kinds[check_unless_plain(cells[:, 0], "^[^#]", lambda cell: str(cell).startswith("# "))] = "note"

    kinds[check_unless_plain(leading, rf"^[{LETTERS}-]*\d", _says_total)] = "total"
    for row in np.flatnonzero((n_filled < usual_width) & (n_filled > 1)):
        # "Итого" (total) may follow a row number, but a full row that holds the word is data.
        if any(_says_total(cell) and cell[0] in "ИиВв" for cell in cells[row, :3]):
            kinds[row] = "total"

    # A signature: a post or a line to sign on, and no figure, at the table's end.
    for row in np.arange(len(cells))[-MOST_SIGNATURE_ROWS:]:
        if 1 < n_filled[row] < usual_width and kinds[row] is None and _is_signature(cells[row]):
            is_below_table = (n_filled[:row][-3:] == 0).any() or (kinds[:row][-3:] == "total").any()
            if is_below_table or "___" in str(cells[row]):
                kinds[row] = "note"

    repeats = repeats_header(block, np.arange(block.body, block.end))
    kinds[repeats] = "repeated_header"
    # Under two or three English headers, 1 2 3 may well be data: segment 1 is 2 km long.
    could_be_data = "".join(block.header.names).isascii() and placement.kind not in (
        "incidents",
        "recoveries",
        "yearly",
        "weather",
    )
    least = max(sum(map(bool, block.header.names)), 4 * could_be_data)
    for row in (filled.any(axis=1).argmax(), *np.flatnonzero(repeats[:-1]) + 1):
        if n_filled[row] >= least and is_numbering(cells[row]):
            kinds[row] = "column_numbers"
    kinds[n_filled == 0] = "blank"
    return kinds


def misaligned_rows(block: Block, cells: Array) -> Array:
    """Give a mask of the rows of a text file whose cells may have shifted from under their headers, or are cut off."""
    widths = block.sheet.row_widths
    if widths is None or not len(cells):
        return np.zeros(len(cells), dtype=bool)
    width = widths[block.top : block.header_end].max()
    own = widths[block.body : block.end]
    spilled = pd.notna(cells[:, width:]).any(axis=1)
    if block.sheet.delimiter == ",":  # an unquoted 0,5 pushes an empty last cell out of the table
        spilled |= (own == width + 1) & (np.median(own) == width)
    if block.sheet.delimiter == " ":
        spilled |= own < width
    if block.sheet.ends_mid_line and block.end == len(widths) and len(own) > 1:
        spilled[-1] |= own[-1] < own[:-1][own[:-1] > 1].min(initial=width)
    return np.asarray(spilled)
