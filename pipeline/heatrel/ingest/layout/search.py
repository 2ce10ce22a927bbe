"""Find the tables on a sheet: below titles, one under another, or with their years across the top."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text, check_unless_plain, looks_like_data
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.layout.blocks import Block, Header, Placement
from heatrel.ingest.layout.headers import continues_header, header_of, repeats_header
from heatrel.ingest.layout.titles import cut_at_titles, name_in_title, path_name_near

# The first header is looked for in this many filled rows.
HEADER_SEARCH_ROWS = 50
MOST_HEADER_ROWS = 3
# The most rows that are tried as the header of a further table.
MOST_HEADER_TRIES = 200
# Takes a header and the path name in the titles near it, if any, and gives the table's placements.
Placer = Callable[[Header, str | None], list[Placement]]


def _block_at(sheet: Sheet, top: int, place: Placer) -> Block:
    """Give the block whose header starts at row `top`, with the number of header rows that scores best."""
    cells = sheet.cells
    body = top + 1
    is_alone = cells[top, 0] is not None and not pd.notna(cells[top, 1:]).any()
    is_title = is_alone and (cells.shape[1] > 2 or name_in_title(str(cells[top, 0])))
    while (
        not is_title
        and not sheet.has_field_names
        and body < min(top + MOST_HEADER_ROWS, len(cells) - (len(cells) == top + 2))  # a lone row is data
        and continues_header(*cells[body - 1 : body + 1])
    ):
        body += 1
    blocks = []
    for end in range(body, top, -1):
        header = header_of(sheet, top, end)
        blocks.append(
            Block(
                sheet,
                top,
                end,
                end,
                len(cells),
                header,
                place(header, path_name_near(sheet, top, end)),
            )
        )
    return max(blocks, key=_score)


class HeaderScore(NamedTuple):
    """How well a candidate header is recognised. Scores compare field by field, and the highest wins."""

    is_stated_and_placed: bool
    is_fruitful: bool  # it is recognised, and the rows under it can be read
    is_stated: bool
    is_all_words: bool  # no cell of it looks like a number or a date
    is_placed: bool
    n_columns: int  # those that were recognised by their header, not inferred from their values


def _score(block: Block) -> HeaderScore:
    first = block.placements[0]
    is_all_words = not any(map(looks_like_data, block.sheet.cells[block.top]))
    n_columns = sum(len(set(each.columns) - each.inferred) for each in block.placements)
    return HeaderScore(
        first.is_layout_stated and first.is_placed,
        first.is_placed and first.is_fruitful and (is_all_words or n_columns > len(block.header.layout) / 2),
        first.is_layout_stated or bool(first.stated),
        is_all_words and sum(map(bool, block.header.names)) > len(block.header.names) / 2,
        first.is_placed,
        n_columns,
    )


def _is_convincing(block: Block) -> bool:
    score = _score(block)
    return block.placements[0].is_layout_stated or (score.is_placed and score.n_columns > 1)


def _first_block(sheet: Sheet, place: Placer, header_row: int | None) -> Block | None:
    """Try the sheet's first rows as the header, and give the best-scoring block; None for an empty sheet."""
    filled = np.flatnonzero(pd.notna(sheet.cells[:1000]).any(axis=1))
    filled = filled[filled + sheet.first_row >= header_row] if header_row else filled
    blocks: list[Block] = []
    is_placed = False
    for top in filled[: 1 if sheet.has_field_names or header_row else HEADER_SEARCH_ROWS]:
        cells = [cell for cell in sheet.cells[top] if cell is not None]
        is_data = map(looks_like_data, cells)
        if not blocks or (not any(is_data) if is_placed else sum(is_data) < len(cells) / 2):
            blocks.append(_block_at(sheet, int(top), place))
            is_placed = is_placed or _is_convincing(blocks[-1])

    def rank(block: Block) -> tuple[HeaderScore, int, int, int]:
        """Of equal scores, take the widest and earliest header, without a title that it could do without."""
        return _score(block), len(block.header.layout), -block.body, block.top

    return max(blocks, key=rank, default=None)


def _transposed(sheet: Sheet) -> Sheet | None:
    """Transpose a table that has its years across the top; None if the sheet has no such row."""
    for top, row in enumerate(sheet.cells[:HEADER_SEARCH_ROWS]):
        years = [at for at, cell in enumerate(row) if dates.BARE_YEAR.fullmatch(as_text(cell))]
        if len(years) > 1 and years[0] > 0 and len(sheet.cells) < HEADER_SEARCH_ROWS:
            labels = [" ".join(c for c in line[: years[0]] if isinstance(c, str)) or None for line in sheet.cells[top:]]
            cells = np.vstack([np.array(["year", *labels[1:]], dtype=object), sheet.cells[top:, years[0] :].T])
            form = sheet.form + ", years across (a row number counts columns)"
            return replace(sheet, cells=cells, form=form, first_row=years[0], merges=[], row_widths=None)
    return None


def _next_block(block: Block, place: Placer) -> Block | None:
    """Find the next header further down the sheet, under which the columns may be in a different order."""
    first = block.placements[0]
    cells = block.sheet.cells
    types = schema.inputs()[first.kind].columns
    numeric = [
        at
        for name, at in first.columns.items()
        if name in types and schema.STORED_TYPES[types[name].type] in ("number", "time")
    ]
    if not numeric:
        return None
    # A header has a word where the table above has numbers or dates.
    rows = np.arange(block.body, len(cells))
    rows = rows[
        check_unless_plain(
            cells[rows, numeric[0]],
            r"^\d",
            lambda cell: isinstance(cell, str) and (cell[0].isalpha() or cell[0] in "№#"),
        )
    ]
    if not first.path_name and block.header_end == block.top + 1:  # under a repeated first line, the units may differ
        rows = rows[~repeats_header(block, rows)]
    for top in rows[:MOST_HEADER_TRIES]:
        if not any(map(looks_like_data, cells[top])):
            candidate = _block_at(block.sheet, int(top), place)
            if _is_convincing(candidate):
                return candidate
    return None


def find_blocks(sheet: Sheet, place: Placer, header_row: int | None = None) -> Iterator[Block]:
    """Yield every table on the sheet. If none is recognised, yield the best attempt; for an empty sheet, nothing."""
    block = _first_block(sheet, place, header_row)
    if block and not block.placements[0].is_placed and (transposed := _transposed(sheet)):
        other = _block_at(transposed, 0, place)
        block = other if other.placements[0].kind == "yearly" and other.placements[0].is_placed else block
    while block:
        following = _next_block(block, place) if block.placements[0].is_placed and not sheet.has_field_names else None
        yield from cut_at_titles(replace(block, end=following.top) if following else block)
        block = following
