"""A table on a sheet: its header, its rows, and which column is which."""

from dataclasses import dataclass, field
from typing import Any

from heatrel.core import schema
from heatrel.core.units import Array
from heatrel.ingest.formats.sheets import Sheet

# What a journal's row says of the pipe and of the outage. These never decide whether the row is used.
DESCRIPTIVE_COLUMNS = ("interrupted", "diameter_m", "network", "system", "from_node", "to_node", "geometry", "x", "y")
# Stands for a path's name where no title gives one: each path is then named for its last node.
UNNAMED_PATH = "(by its last node)"


@dataclass(frozen=True)
class Header:
    """For each column: its name, the parts of it from the header's rows, and its first cells.

    `below` is the rest of the sheet.
    """

    names: list[str]
    parts: list[list[str]]
    samples: list[list[Any]]
    below: Array

    def without(self, columns: set[int]) -> "Header":
        names = ["" if at in columns else name for at, name in enumerate(self.names)]
        return Header(
            names, [[] if at in columns else parts for at, parts in enumerate(self.parts)], self.samples, self.below
        )


@dataclass
class Placement:
    """`columns` maps heatrel's names to positions; "name.time", ".year", ".month" and ".day" are parts of a date."""

    kind: str
    columns: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # the text that names a column's unit, if not its header
    rivals: dict[str, list[int]] = field(default_factory=dict)
    path_name: str | None = None
    inferred: set[str] = field(default_factory=set)  # names that were found by their values alone
    contradicted: dict[str, int] = field(default_factory=dict)  # what a header said, and its values denied
    is_kind_uncertain: bool = False  # its columns would do, but nothing shows that the table is of this kind

    @property
    def found(self) -> set[str]:
        implied = {"consumer_id", "position"} if self.path_name else set()
        return {name.split(".")[0] for name in self.columns} | implied

    @property
    def missing(self) -> list[str]:
        found = self.found
        lacks = ([name for name in names if name not in found] for names in schema.inputs()[self.kind].required)
        return min(lacks, key=len)

    @property
    def is_placed(self) -> bool:
        return not self.missing and not self.is_kind_uncertain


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
    def consumed_columns(self) -> set[int]:
        """Those that are not also kept as the user's own. What a journal says of the pipe stays as it was typed."""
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
            and name != "interrupted"
            and not (kind == "incidents" and name in DESCRIPTIVE_COLUMNS and name != "geometry")
        }

    @property
    def used_columns(self) -> set[int]:
        return {at for placement in self.placements for at in placement.columns.values()}
