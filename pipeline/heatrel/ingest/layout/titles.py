"""Read the titles above and between tables, and the name of a path in them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.layout.blocks import Block, titles_in
from heatrel.ingest.vocabulary import VOCABULARY

TOTAL = re.compile(VOCABULARY["cells"]["total"], re.IGNORECASE)
NOTE = re.compile(VOCABULARY["cells"]["note"], re.IGNORECASE)
PATH = re.compile(VOCABULARY["cells"]["path"], re.IGNORECASE)
# The start of a path name that gives its ends, as in "from A to B" or "A – B".
PATH_ENDS = re.compile(r"(от|до|from|to) |\S+ ([–—-]|до|to) ", re.IGNORECASE)
# The most title rows that are searched for a word.
MOST_TITLES = 500


def name_in_title(title: str) -> str | None:
    """Give the path name in a title: the quoted text, the path's number, or its two ends. None if there is none."""
    if not (found := PATH.search(title)) or not (rest := " ".join(found[1].split())):
        return None
    if quoted := re.match(r"«(.+)»", rest):
        return quoted[1]
    first = rest.split()[0].rstrip(").,;:")
    if not first[:1].isdigit() and PATH_ENDS.match(rest):
        return rest
    return first if re.search(r"\d", first) else None


def path_name_near(sheet: Sheet, top: int, body: int) -> str | None:
    """Find a path name for the header in rows `top:body`: just below it, above it, or in the sheet or file name."""
    above = [cell for row in sheet.cells[max(top - 4, 0) : top][::-1] for cell in row if isinstance(cell, str)]
    below = [title for _, title in titles_in(sheet.cells[body : body + 1])]
    return next(filter(None, map(name_in_title, (*below, *above, sheet.name, PurePosixPath(sheet.file).stem))), None)


def cut_at_titles(block: Block) -> Iterator[Block]:
    """Split a path table into one block for each path, where further paths have a title but no header of their own."""
    placement = block.placements[0]
    start = block.body
    if not placement.path_name:
        yield block
        return
    body = block.sheet.cells[start : block.end]
    last_full = np.flatnonzero(pd.notna(body).sum(axis=1) > 1).max(initial=0)
    for row, title in titles_in(body[:last_full]):
        if not TOTAL.match(title) and (name := name_in_title(title)) not in (None, placement.path_name):
            yield replace(block, end=start + row)
            placement = replace(placement, path_name=name)
            block = replace(block, body=start + row, placements=[placement])
    yield block
