"""Where the tables are on a sheet: titles above, headers of up to three rows, and rows that are not data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, time
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from .. import schema
from ..settings import Input
from ..units import Array
from . import dates
from .numbers import looks_numeric, parse_number
from .recognise import Header, Placement, place_header
from .sheets import Sheet, each_distinct
from .vocabulary import UNIT_WORDS, VOCABULARY, words_of

HEADER_SEARCH_ROWS, MOST_HEADER_ROWS, MOST_HEADER_TRIES, SAMPLE_ROWS = 50, 3, 200, 40
TOTAL, NOTE, PATH = (re.compile(VOCABULARY["cells"][name], re.IGNORECASE) for name in ("total", "note", "path"))
PATH_ENDS = re.compile(r"(от|до|from|to) |\S+ ([–—-]|до|to) ", re.IGNORECASE)
# Merged down a column, these would be counted once for every row.
ADDITIVE = ("length_km", "failures", "load_gcal_h", "cost", "count")


@dataclass(frozen=True)
class Block:
    """One table: its header takes rows `top` to `header_end`, and its body runs from `body` to `end`."""

    sheet: Sheet
    top: int
    header_end: int
    body: int
    end: int
    header: Header
    placements: list[Placement]

    @property
    def used_columns(self) -> set[int]:
        return {at for placement in self.placements for at in placement.columns.values()}


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def titles_in(cells: Array) -> Iterator[tuple[int, str]]:
    """The rows that hold one cell alone, with its text."""
    for row in np.flatnonzero(pd.notna(cells).sum(axis=1) == 1).tolist():
        yield row, next(str(cell) for cell in cells[row] if cell is not None)


def _is_data(cell: Any) -> bool:
    return isinstance(cell, date | time) or looks_numeric(cell) or dates.parse_moment(cell, "dmy", False) is not None


def _continues_header(upper: Array, lower: Array) -> bool:
    """A row of sub-headings or of units, and not the first row of data."""
    filled = [cell for cell in lower if cell is not None]
    if not filled or any(map(_is_data, filled)):
        return False
    if all(set(words_of(str(cell))) <= UNIT_WORDS | {"год", "year", "1", "п"} for cell in filled):
        return True
    under_gap = any(above is None and below is not None for above, below in zip(upper, lower, strict=True))
    return under_gap and len(filled) > 1


def _header(sheet: Sheet, top: int, body: int) -> Header:
    rows = [[" ".join(as_text(cell).replace("-\n", "").split()) for cell in row] for row in sheet.cells[top:body]]
    for depth, row in enumerate(rows[:-1]):
        for at in range(1, len(row)):  # an upper heading spans the sub-headings to its right
            if not row[at] and rows[depth + 1][at] and rows[depth + 1][at - 1]:
                row[at] = row[at - 1]
    parts = [list(dict.fromkeys(filter(None, column))) for column in zip(*rows, strict=True)]
    below = sheet.cells[body : body + SAMPLE_ROWS]
    below = below[1:] if len(below) and _is_numbering(below[0]) else below
    samples = [[cell for cell in column if cell is not None] for column in below.T]
    return Header([" ".join(each) for each in parts], parts, samples)


def _is_numbering(row: Array) -> bool:
    numbers = [parse_number(cell, None) for cell in row if cell is not None]
    return len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))


def _name_in_title(title: str) -> str | None:
    """The path's name: what is quoted, or its number, or its two ends."""
    if not (found := PATH.search(title)) or not (rest := " ".join(found[1].split())):
        return None
    if quoted := re.match(r"«(.+)»", rest):
        return quoted[1]
    first = rest.split()[0].rstrip(").,;:")
    if not first[:1].isdigit() and PATH_ENDS.match(rest):
        return rest
    return first if re.search(r"\d", first) else None


def _path_name(sheet: Sheet, top: int, body: int) -> str | None:
    above = [cell for row in sheet.cells[max(top - 4, 0) : top][::-1] for cell in row if isinstance(cell, str)]
    below = [title for _, title in titles_in(sheet.cells[body : body + 1])]
    return next(filter(None, map(_name_in_title, (*below, *above, sheet.name, PurePosixPath(sheet.file).stem))), None)


def _block_at(sheet: Sheet, top: int, rule: Input) -> Block:
    cells, body = sheet.cells, top + 1
    is_alone = cells[top, 0] is not None and not pd.notna(cells[top, 1:]).any()
    is_title = is_alone and (cells.shape[1] > 2 or _name_in_title(str(cells[top, 0])))
    while (
        not is_title
        and body < min(top + MOST_HEADER_ROWS, len(cells))
        and _continues_header(*cells[body - 1 : body + 1])
    ):
        body += 1
    blocks = []
    for end in range(body, top, -1):
        header = _header(sheet, top, end)
        blocks.append(
            Block(
                sheet,
                top,
                end,
                end,
                len(cells),
                header,
                place_header(header, rule, sheet.place, _path_name(sheet, top, end)),
            )
        )
    return max(blocks, key=_merit)


def _merit(block: Block) -> tuple[bool, int]:
    placed = not block.placements[0].missing
    return placed, sum(len(placement.columns) for placement in block.placements)


def _first_block(sheet: Sheet, rule: Input) -> Block | None:
    filled = np.flatnonzero(pd.notna(sheet.cells[:1000]).any(axis=1))[:HEADER_SEARCH_ROWS]
    blocks: list[Block] = []
    for top in filled[:1] if sheet.form == "parquet" else filled:
        cells = [cell for cell in sheet.cells[top] if cell is not None]
        n_data, is_placed = sum(map(_is_data, cells)), any(_merit(block) > (True, 1) for block in blocks)
        if not blocks or n_data < (1 if is_placed else len(cells) / 2):
            blocks.append(_block_at(sheet, int(top), rule))
    # Where nothing is recognised, the widest row is the likeliest header.
    return max(
        blocks,
        key=lambda block: (_merit(block), not _merit(block)[1] and sum(map(bool, block.header.names))),
        default=None,
    )


def _turned(sheet: Sheet) -> Sheet | None:
    """A table with its years across the top, turned to have them down the side."""
    for top, row in enumerate(sheet.cells[:HEADER_SEARCH_ROWS]):
        years = [at for at, cell in enumerate(row) if dates.BARE_YEAR.fullmatch(as_text(cell))]
        if len(years) > 1 and years[0] > 0 and len(sheet.cells) < HEADER_SEARCH_ROWS:
            labels = [" ".join(c for c in line[: years[0]] if isinstance(c, str)) or None for line in sheet.cells[top:]]
            cells = np.vstack([np.array(["year", *labels[1:]], dtype=object), sheet.cells[top:, years[0] :].T])
            form = sheet.form + ", years across (a row number counts columns)"
            return replace(sheet, cells=cells, form=form, first_row=years[0], merges=[], row_widths=None)
    return None


def _repeats_header(block: Block, rows: Array) -> Array:
    cells, found = block.sheet.cells, np.zeros(len(rows), dtype=bool)
    for line in cells[block.top : block.header_end]:
        same = np.arange(len(rows))
        for at in np.flatnonzero(pd.notna(line)):
            same = same[cells[rows[same], at] == line[at]]
        found[same] = True
    return found


def _next_block(block: Block, rule: Input) -> Block | None:
    """A further header down the sheet. Columns may have moved, so the rows below it need their own reading."""
    first, cells = block.placements[0], block.sheet.cells
    types = schema.inputs()[first.kind].columns
    numeric = [
        at for name, at in first.columns.items() if name in types and types[name].type not in ("id", "text", "choice")
    ]
    if not numeric:
        return None
    rows = np.arange(block.body, len(cells))
    wordy = each_distinct(
        cells[rows, numeric[0]], lambda cell: isinstance(cell, str) and (cell[0].isalpha() or cell[0] in "№#")
    )
    rows = rows[wordy.astype(bool)]
    if not first.path_name and block.header_end == block.top + 1:  # under a repeated first line, the units may differ
        rows = rows[~_repeats_header(block, rows)]
    for top in rows[:MOST_HEADER_TRIES]:
        if not any(map(_is_data, cells[top])):
            candidate = _block_at(block.sheet, int(top), rule)
            if _merit(candidate) > (True, 1):
                return candidate
    return None


def _cut_at_titles(block: Block) -> Iterator[Block]:
    """A further path may begin with its title alone, under the first one's header."""
    placement, start = block.placements[0], block.body
    if not placement.path_name:
        yield block
        return
    body = block.sheet.cells[start : block.end]
    last_full = np.flatnonzero(pd.notna(body).sum(axis=1) > 1).max(initial=0)
    for row, title in titles_in(body[:last_full]):
        if not TOTAL.match(title) and (name := _name_in_title(title)) not in (None, placement.path_name):
            yield replace(block, end=start + row)
            placement = replace(placement, path_name=name)
            block = replace(block, body=start + row, placements=[placement])
    yield block


def find_blocks(sheet: Sheet, rule: Input) -> Iterator[Block]:
    """Every table on the sheet; or one block whose placement has something `missing`; nothing if it is empty."""
    block = _first_block(sheet, rule)
    if block and block.placements[0].missing and (turned := _turned(sheet)):
        other = _block_at(turned, 0, rule)
        block = other if other.placements[0].kind == "yearly" and _merit(other)[0] else block
    while block:
        following = None if block.placements[0].missing else _next_block(block, rule)
        yield from _cut_at_titles(replace(block, end=following.top) if following else block)
        block = following


def body_cells(block: Block, placement: Placement) -> Array:
    """The body, with cells merged down a column written out in each row."""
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


def classify_rows(block: Block, placement: Placement, cells: Array) -> Array:
    """For each body row: None for data, "blank", or the key of the reason why it is not data."""
    filled = pd.notna(cells)
    n_filled, kinds = filled.sum(axis=1), np.full(len(cells), None, dtype=object)
    if not len(cells):
        return kinds
    leading = cells[np.arange(len(cells)), filled.argmax(axis=1)]
    one_is_enough = len(schema.inputs()[placement.kind].required[0]) == 1
    last_full = np.flatnonzero(n_filled > 1).max(initial=-1)
    for row in np.flatnonzero(n_filled == 1):
        if isinstance(text := leading[row], str) and not _is_data(text):
            after_gap = 0 <= last_full < row and (n_filled[last_full:row] == 0).any()
            if NOTE.match(text) or (" " in text and (after_gap or not one_is_enough or placement.kind == "lifetimes")):
                kinds[row] = "note"
    if block.sheet.delimiter:  # a comment line is cut into cells wherever it holds the separator
        kinds[each_distinct(cells[:, 0], lambda cell: str(cell).startswith("# ")).astype(bool)] = "note"
    kinds[each_distinct(leading, _says_total).astype(bool)] = "total"
    for row in np.flatnonzero((n_filled < np.median(n_filled)) & (n_filled > 1)):
        # "Итого" may stand after a row number, but a full row that holds the word is data.
        if any(_says_total(cell) and cell[0] in "ИиВв" for cell in cells[row, :3]):
            kinds[row] = "total"
    repeats = _repeats_header(block, np.arange(block.body, block.end))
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
        if n_filled[row] >= least and _is_numbering(cells[row]):
            kinds[row] = "column_numbers"
    kinds[n_filled == 0] = "blank"
    return kinds


def misaligned_rows(block: Block, cells: Array) -> Array:
    """Text rows whose cells cannot be trusted to stand under their headers."""
    widths = block.sheet.row_widths
    if widths is None or not len(cells):
        return np.zeros(len(cells), dtype=bool)
    width, own = widths[block.top : block.header_end].max(), widths[block.body : block.end]
    spilled = pd.notna(cells[:, width:]).any(axis=1)
    if block.sheet.delimiter == ",":  # an unquoted 0,5 pushes an empty last cell out of the table
        spilled |= (own == width + 1) & (np.median(own) == width)
    if block.sheet.delimiter == " ":
        spilled |= own < width
    if block.sheet.ends_mid_line and block.end == len(widths) and len(own) > 1:
        spilled[-1] |= own[-1] < own[:-1][own[:-1] > 1].min(initial=width)
    return np.asarray(spilled)
