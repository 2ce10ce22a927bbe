"""The state that the column readers of one table share: its data rows, and their notes and findings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.findings import Finding
from heatrel.core.questions import Choice, Question
from heatrel.core.schema import inputs
from heatrel.core.settings import Input
from heatrel.core.units import Array
from heatrel.ingest import dates, numbers
from heatrel.ingest.cells import as_text
from heatrel.ingest.layout.blocks import Block, Placement

# The types whose cells hold no number or date.
TEXT_TYPES = ("id", "text", "choice", "flag", "geometry")
# A date and time; and a date that may be a bare year.
DATE_TYPES = ("moment", "laid")


@dataclass
class Reader:
    """The data rows of one block, under one placement. `notes` tells `heatrel check` how each column was read."""

    block: Block
    placement: Placement
    cells: Array
    row_numbers: Array
    rule: Input
    zone: str | None  # the time zone to which times with a UTC offset are converted
    notes: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    without_units: dict[str, Array] = field(default_factory=dict)  # columns with the units stripped from their cells
    units: dict[str, str] = field(default_factory=dict)  # the unit in which each column was read
    guessed: set[str] = field(default_factory=set)  # the columns whose unit or words were guessed
    n_bad: dict[str, int] = field(default_factory=dict)  # the unreadable cells of each column
    sorting: dict[str, int] = field(default_factory=dict)  # columns beside `kind` that give kinds of event
    words: dict[str, dict[str, str]] = field(default_factory=dict)  # under each header, what its words were taken for
    new_words: dict[str, list[str]] = field(default_factory=dict)  # those of them that the settings do not list
    other_words: dict[str, list[str]] = field(default_factory=dict)  # and those that were given no meaning
    decided: dict[str, Any] = field(default_factory=dict)  # further keys of the [[input]] block that would pin this
    has_single_pipe_lengths: bool = False

    def header(self, name: str) -> str:
        """Give the user's header for the column `name`, or for its first part if it is a split date."""
        return self.block.header.names[self.position(name)]

    def position(self, name: str) -> int:
        """Give the position of the column `name`, or of its first part if it is a split date."""
        columns = self.placement.columns | self.sorting
        return (
            columns[name] if name in columns else next(at for key, at in columns.items() if key.split(".")[0] == name)
        )

    def raw(self, name: str) -> Array:
        """Give the unparsed cells of the column `name`, without any units that were stripped from them."""
        return self.without_units.get(name, self.cells[:, self.position(name)])

    def report(self, key: str, row: int | None = None, **details: Any) -> None:
        """Add a finding about this sheet. `row` is a row number as the user sees it."""
        self.findings.append(Finding(key, details, self.block.sheet.file, self.block.sheet.name, row))

    def warn(self, key: str, name: str, first: int = 0, **details: Any) -> None:
        """Add a finding about the column `name`, at the data row with index `first`."""
        self.report(key, int(self.row_numbers[first]), column=self.header(name), **details)

    def warn_of_bad_cells(self, name: str, is_bad: Array) -> None:
        """Report the cells of a column that cannot be used, and so count as empty."""
        first = int(is_bad.argmax())
        self.n_bad[name] = int(is_bad.sum())
        self.warn(
            "cells_ignored", name, first, n=self.n_bad[name], cell=as_text(self.cells[first, self.position(name)])[:40]
        )

    def ask(self, key: str, name: str, shown_by: Any, choices: list[Choice], **details: Any) -> Question:
        """Build a question about the column `name`, at the first row that holds the cell `shown_by`."""
        row = int(self.row_numbers[np.argmax(self.raw(name) == shown_by)])
        sheet = self.block.sheet
        return Question(key, details, sheet.file, sheet.name, row, self.header(name), choices)

    def _distinct(self, dated: bool) -> list[Any]:
        """Give the distinct cells of each date column if `dated`, and otherwise of each numeric column."""
        own = inputs()[self.placement.kind].columns
        names = [n for n in self.placement.columns if n in own and own[n].type not in TEXT_TYPES]
        return [cell for n in names if (own[n].type in DATE_TYPES) == dated for cell in pd.unique(self.raw(n))]

    @cached_property
    def sheet_marks(self) -> set[str]:
        """The decimal marks that the table's numeric columns show. A count of 1,234 failures implies a point."""
        shown = numbers.marks_shown(self._distinct(dated=False))
        counts = self.raw("failures") if "failures" in self.placement.columns else ()
        grouped = (cell for cell in counts if numbers.is_ambiguous(cell) and not cell.endswith("000"))
        return shown | {"." if "," in cell else "," for cell in grouped}

    @cached_property
    def sheet_orders(self) -> set[str | None]:
        """The orders of day and month, "dmy" or "mdy", that the table's date columns show."""
        used = {at for placement in self.block.placements for name, at in placement.columns.items() if "_at" in name}
        others = [cell for at in used for cell in pd.unique(self.cells[:, at])]
        return set(dates.count_orders(self._distinct(dated=True) + others)) & {"dmy", "mdy"}
