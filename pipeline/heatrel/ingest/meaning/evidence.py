"""What a column's values show, whatever its header says."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text
from heatrel.ingest.numbers import parse_number
from heatrel.ingest.vocabulary import choice_of

MOST_CELLS_SAMPLED = 400
NEARLY_ALL = 0.9
MOST_CLASSES = 8
WKT = re.compile(r"(multi)?(point|linestring|polygon) ?[zm]* ?\(", re.IGNORECASE)


def _is_full_date(cell: Any) -> bool:
    """A bare number is no evidence, though Excel's serials are numbers."""
    if not isinstance(cell, date) and not np.isnan(parse_number(cell, None)):
        return False
    return any(dates.parse_moment(cell, order, False) for order in ("dmy", "mdy"))


@dataclass(frozen=True)
class Profile:
    cells: Array

    @cached_property
    def filled(self) -> Array:
        return np.asarray(self.cells[pd.notna(self.cells)])

    @property
    def filled_share(self) -> float:
        return len(self.filled) / max(len(self.cells), 1)

    @cached_property
    def distinct(self) -> Array:
        return np.asarray(pd.unique(self.filled))

    @cached_property
    def _sample(self) -> Array:
        return self.filled[:: len(self.filled) // MOST_CELLS_SAMPLED + 1]

    def _mostly(self, answers: Any) -> bool:
        return len(self.filled) > 0 and bool(np.mean(list(answers)) >= NEARLY_ALL)

    @cached_property
    def numbers(self) -> Array:
        """Empty unless nearly all cells are numbers."""
        numbers = np.array([parse_number(cell, None) for cell in self._sample], dtype=float)
        return numbers[np.isfinite(numbers)] if self._mostly(np.isfinite(numbers)) else np.array([])

    def lies_within(self, least: float, most: float) -> bool:
        return len(self.numbers) > 0 and self._mostly((self.numbers >= least) & (self.numbers <= most))

    @property
    def has_fractions(self) -> bool:
        return bool((self.numbers % 1 != 0).any())

    @cached_property
    def holds_dates(self) -> bool:
        return self._mostly(map(_is_full_date, self._sample))

    @property
    def holds_years(self) -> bool:
        return self.lies_within(1900, 2100) and not self.has_fractions

    @property
    def holds_shapes(self) -> bool:
        return self._mostly(isinstance(cell, str) and WKT.match(cell) is not None for cell in self._sample)

    @property
    def holds_row_numbers(self) -> bool:
        """0, 1, 2 and so on, or nearly."""
        return len(self.numbers) > 0 and self.numbers.min() <= 1 and self.numbers.max() <= 2 * len(self.cells)

    @property
    def holds_labels(self) -> bool:
        """Could be ids or nodes: no measurement, and no date."""
        return len(self.filled) > 0 and not (
            self.has_fractions or self.holds_dates or self.holds_years or self.holds_shapes
        )

    @property
    def is_unique(self) -> bool:
        return self.filled_share >= NEARLY_ALL and len(self.distinct) == len(self.filled) and self.holds_labels

    @property
    def holds_classes(self) -> bool:
        """A few values, repeated."""
        return 2 <= len(self.distinct) <= MOST_CLASSES and len(self.filled) >= 2 * len(self.distinct)

    def choices(self, column: str) -> list[str | None]:
        """What each distinct value means under that column; nothing if there are too many to be choices."""
        few = len(self.distinct) <= 2 * MOST_CLASSES
        return [choice_of(column, as_text(cell)) for cell in self.distinct] if few else []

    def holds_choices_of(self, column: str) -> bool:
        """Every value is a word for one of that column's choices."""
        choices = self.choices(column)
        return bool(choices) and all(choices) and not len(self.numbers)

    @property
    def examples(self) -> str:
        return ", ".join(as_text(cell)[:30] for cell in self.distinct[:4]) + (", …" if len(self.distinct) > 4 else "")
