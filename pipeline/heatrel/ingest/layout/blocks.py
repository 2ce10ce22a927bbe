"""A table on a sheet: its header, its rows, and which column is which."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.core.units import Array
from heatrel.ingest.formats.sheets import Sheet

# Columns of a damage journal that describe the pipe or the outage. Other kinds of table have them too.
DESCRIPTIVE_COLUMNS = (
    "interrupted", "diameter_m", "network", "system", "from_node", "to_node", "place", "geometry", "x", "y",
)  # fmt: skip
# Columns that are used, and also kept as further columns in the user's own words.
KEPT_AS_TYPED = ("interrupted", "status", "line")
# Joins the headers of columns that are added together.
PLUS = " + "
# The placeholder for a path's name where no title gives one. Each path is then named for its last node.
UNNAMED_PATH = "(by its last node)"


def titles_in(cells: Array) -> Iterator[tuple[int, str]]:
    """Yield the index and the text of each row that has exactly one filled cell."""
    # For speed, first rule out the rows whose first two cells are both filled.
    sparse = np.flatnonzero(pd.isna(cells[:, :2]).any(axis=1) | (cells.shape[1] < 2))
    for row in sparse[pd.notna(cells[sparse]).sum(axis=1) == 1].tolist():
        yield row, next(str(cell) for cell in cells[row] if cell is not None)


@dataclass(frozen=True)
class Header:
    """A table's header, and the cells under it."""

    names: list[str]  # each column's parts, joined by spaces
    parts: list[list[str]]  # each column's texts in the header's rows
    samples: list[list[Any]]  # each column's filled cells in the first rows under the header
    below: Array  # the rest of the sheet, without a row of the columns' numbers
    labels: list[str]  # `names`, with a column's number added where its name is repeated or blank
    all_names: list[str]  # `names` before `without` blanked any

    @property
    def layout(self) -> list[str]:
        """The labels of the columns that have a name. They identify the table's layout in the settings."""
        return [label for label, name in zip(self.labels, self.names, strict=True) if name]

    def without(self, columns: set[int]) -> "Header":
        """Give a copy with these columns' names blanked, so that nothing matches them."""
        names = ["" if at in columns else name for at, name in enumerate(self.names)]
        labels = ["" if at in columns else label for at, label in enumerate(self.labels)]
        parts = [[] if at in columns else parts for at, parts in enumerate(self.parts)]
        return Header(names, parts, self.samples, self.below, labels, self.all_names)


@dataclass
class Placement:
    """One interpretation of a header: the kind of table, and which of its columns is which.

    `columns` maps heatrel's names to positions. "name.time", ".year", ".month" and ".day" are parts of a date.
    """

    kind: str
    columns: dict[str, int] = field(default_factory=dict)
    stated: dict[str, str | None] = field(default_factory=dict)  # the names that the settings map, each with its unit
    added: dict[str, list[int]] = field(default_factory=dict)  # further columns whose numbers are added to a name's
    rivals: dict[str, list[int]] = field(default_factory=dict)  # all the candidates, where several headers match a name
    path_name: str | None = None  # set for a path table that has no `consumer_id` column
    inferred: set[str] = field(default_factory=set)  # names that were found by their values alone
    contradicted: dict[str, int] = field(default_factory=dict)  # the header matched, but the values did not
    is_kind_uncertain: bool = False  # it has the required columns, but nothing shows that the table is of this kind
    is_fruitful: bool = True  # most cells of its required columns can be read as such
    is_layout_stated: bool = False  # an [[input]] block for exactly this header gives its kind
    rival_kinds: list[str] = field(default_factory=list)  # other kinds that explain as much, by other columns

    @property
    def found(self) -> set[str]:
        """The names of the columns that the table has, or that its path name implies."""
        implied = {"consumer_id", "position"} if self.path_name else set()
        return {name.split(".")[0] for name in self.columns} | implied

    @property
    def missing(self) -> list[str]:
        """The fewest columns that would complete one of the kind's sets of required columns."""
        found = self.found
        lacks = ([name for name in names if name not in found] for names in schema.inputs()[self.kind].required)
        return min(lacks, key=len)

    @property
    def is_placed(self) -> bool:
        """Whether the table is recognised as this kind."""
        return not self.missing and not self.is_kind_uncertain


@dataclass(frozen=True)
class Block:
    """One table on a sheet: its header is the rows `top:header_end`, and its body the rows `body:end`.

    `placements` has one entry, or two for a damage journal whose rows are both incidents and recoveries.
    """

    sheet: Sheet
    top: int
    header_end: int
    body: int
    end: int
    header: Header
    placements: list[Placement]

    @cached_property
    def titles(self) -> dict[int, str]:
        """The sheet's titles and subheadings down to the table's end, by their rows."""
        return dict(titles_in(self.sheet.cells[: self.end]))

    @property
    def consumed_columns(self) -> set[int]:
        """The positions of the used columns that are not also kept as further columns.

        An inferred id and a journal's description of the pipe, for example, are used and also kept as typed.
        """
        taken = (
            (placement.kind, name, at)
            for placement in self.placements
            for name, at in placement.columns.items()
            if not (name.endswith("_id") and name in placement.inferred)
        )
        return {
            at
            for kind, name, at in taken
            if ":" not in name
            and name not in KEPT_AS_TYPED
            and not (kind == "incidents" and name in DESCRIPTIVE_COLUMNS and name != "geometry")
        }

    @property
    def used_columns(self) -> set[int]:
        """The positions of the columns that any placement maps."""
        added = {at for placement in self.placements for each in placement.added.values() for at in each}
        return added | {at for placement in self.placements for at in placement.columns.values()}
