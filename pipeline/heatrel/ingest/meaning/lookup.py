"""Look up a header's columns: those that the settings name or ignore, and those that only number the rows."""

import math
from typing import Any

from heatrel.core.settings import Input
from heatrel.ingest.layout.blocks import PLUS, Header
from heatrel.ingest.numbers import parse_number
from heatrel.ingest.vocabulary import (
    is_part,
    words_of,
)


def find_column(header: Header, name: str) -> int | None:
    """Give the position of the column that the settings call `name`: an exact match, or else one by its words."""
    if name in header.labels:
        return header.labels.index(name)
    wanted = words_of(name)
    return next(
        (at for at, parts in enumerate(header.parts) if wanted in map(words_of, [header.labels[at], *parts])), None
    )


def find_columns(header: Header, written: str) -> list[int]:
    """Give the position of the column that the settings name, or those of "A + B"; an empty list if one is absent."""
    at = find_column(header, written)
    parts = [at] if at is not None else [find_column(header, part) for part in written.split(PLUS)]
    return [] if None in parts else [part for part in parts if part is not None]


def ignored_columns(header: Header, rule: Input) -> set[int]:
    """Give the positions of the columns that the rule's `ignore` lists."""
    return {at for written in rule.ignore if (at := find_column(header, written)) is not None}


def has_part(part: str, header: Header) -> bool:
    """Tell whether any column's header matches the entry `part` under [parts] in vocabulary.toml."""
    return any(is_part(part, name) for name in header.names)


def row_number_columns(header: Header) -> set[int]:
    """Give the positions of the columns that only number the rows: "№ п/п", or a bare "№" over 1, 2, 3."""

    def counts(cells: list[Any]) -> bool:
        numbers = [number for cell in cells if not math.isnan(number := parse_number(cell, None))]
        return len(numbers) > 1 and numbers[:3] == [1, 2, 3][: len(numbers)]

    return {
        at
        for at, text in enumerate(header.names)
        if is_part("row_number", text) or (words_of(text) in (("номер",), ("n",)) and counts(header.samples[at]))
    }
