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
from heatrel.ingest.vocabulary import choice_of, is_first_category

# The tests that parse cells take at most this many, evenly spaced down the column.
MOST_CELLS_SAMPLED = 400
MOST_DATES_SAMPLED = 30
# The share of cells that must pass a test for the column to pass it.
NEARLY_ALL = 0.9
# The most distinct values of a categorical column.
MOST_CLASSES = 8
# The most distinct values that are searched for the name of a hospital.
MOST_NAMES_SEARCHED = 5000
# The start of a shape in well-known text.
WKT = re.compile(r"(multi)?(point|linestring|polygon) ?[zm]* ?\(", re.IGNORECASE)


def _is_full_date(cell: Any) -> bool:
    """Tell whether a cell is a date. A bare number is not evidence of one, although Excel stores dates as numbers."""
    if not isinstance(cell, date) and not np.isnan(parse_number(cell, None)):
        return False
    return any(dates.parse_moment(cell, order, False) for order in ("dmy", "mdy"))


@dataclass(frozen=True)
class Profile:
    """Properties of a column's cells that are evidence of its meaning, each computed when it is first needed."""

    cells: Array

    @cached_property
    def filled(self) -> Array:
        """The cells that are not empty."""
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
        """The numbers in a sample of the cells; empty unless nearly all of the sample are numbers."""
        numbers = np.array([parse_number(cell, None) for cell in self._sample], dtype=float)
        return numbers[np.isfinite(numbers)] if self._mostly(np.isfinite(numbers)) else np.array([])

    def lies_within(self, least: float, most: float) -> bool:
        """Tell whether the column is numeric, with nearly all values from `least` to `most`."""
        return len(self.numbers) > 0 and self._mostly((self.numbers >= least) & (self.numbers <= most))

    @property
    def has_fractions(self) -> bool:
        return bool((self.numbers % 1 != 0).any())

    @cached_property
    def holds_dates(self) -> bool:
        return self._mostly(map(_is_full_date, self._sample[:: len(self._sample) // MOST_DATES_SAMPLED + 1]))

    @cached_property
    def holds_years(self) -> bool:
        if len(self.numbers):
            return self.lies_within(1900, 2100) and not self.has_fractions
        return self._mostly(
            bool(dates.BARE_YEAR.fullmatch(as_text(cell)) or dates.vague_year(cell)) for cell in self._sample
        )

    @property
    def holds_clocks(self) -> bool:
        return not len(self.numbers) and self._mostly(dates.time_of_day(cell) is not None for cell in self._sample)

    @property
    def holds_shapes(self) -> bool:
        return self._mostly(isinstance(cell, str) and WKT.match(cell) is not None for cell in self._sample)

    @property
    def holds_row_numbers(self) -> bool:
        """Whether the values could number the rows: they start at 1 or below, and stay within twice the row count."""
        return len(self.numbers) > 0 and self.numbers.min() <= 1 and self.numbers.max() <= 2 * len(self.cells)

    @property
    def holds_labels(self) -> bool:
        """Whether the values could be ids or node names: they are not fractions, dates, years or shapes."""
        return len(self.filled) > 0 and not (
            self.has_fractions or self.holds_dates or self.holds_years or self.holds_shapes
        )

    @property
    def is_unique(self) -> bool:
        """Whether the column could be an id: labels in nearly all rows, with no repeats."""
        return self.filled_share >= NEARLY_ALL and len(self.distinct) == len(self.filled) and self.holds_labels

    @property
    def holds_classes(self) -> bool:
        """Whether the column is categorical: a few distinct values, which repeat."""
        return 2 <= len(self.distinct) <= MOST_CLASSES and len(self.filled) >= 2 * len(self.distinct)

    def choices(self, column: str) -> list[str | None]:
        """Give each distinct value's meaning as a choice of `column`, or None; an empty list if there are too many."""
        few = len(self.distinct) <= 2 * MOST_CLASSES
        return [choice_of(column, as_text(cell)) for cell in self.distinct] if few else []

    def holds_choices_of(self, column: str) -> bool:
        """Tell whether every value is a word, not a number, for one of the choices of `column`."""
        choices = self.choices(column)
        return bool(choices) and all(choices) and not len(self.numbers)

    @property
    def mentions_first_category(self) -> bool:
        """Whether a cell names a building of the first category, such as a hospital."""
        worded = (cell for cell in self.distinct[:MOST_NAMES_SEARCHED] if isinstance(cell, str) and len(cell) > 2)
        return any(map(is_first_category, worded))

    @property
    def examples(self) -> str:
        """The first four distinct values, as text to show to the user."""
        return ", ".join(as_text(cell)[:30] for cell in self.distinct[:4]) + (", …" if len(self.distinct) > 4 else "")
