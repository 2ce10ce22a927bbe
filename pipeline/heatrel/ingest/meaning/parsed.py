"""One table of one file as it was read: its rows, and how each of its columns was understood."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from heatrel.core.findings import Finding


class Mapped(NamedTuple):
    """How one of heatrel's columns was filled. `basis` is exact, confirmed or guessed; `note` is on its parsing."""

    header: str
    basis: str
    unit: str | None = None
    note: str = ""
    n_bad: int = 0
    is_unit_guessed: bool = False


@dataclass(frozen=True)
class ParsedTable:
    """One table of one file, as read. `rows` has the typed rows, and `aside` those that were not used."""

    file: str
    sheet: str
    kind: str
    form: str
    header_row: int
    headers: list[str]  # of every column that has a name or a cell
    target: dict[str, Any]  # the keys that aim an [[input]] block at this table and at all others of its layout
    mapped: dict[str, Mapped]  # by heatrel's name; "kind.N" is a further column that sorts failures
    rows: pd.DataFrame
    aside: pd.DataFrame
    path_total: pd.DataFrame  # the result printed under a path table
    findings: list[Finding]
    unused: list[str] = field(default_factory=list)  # headers that neither half of a journal maps
    ignored: list[str] = field(default_factory=list)  # headers that the settings rule out
    candidates: dict[str, list[str]] = field(
        default_factory=dict
    )  # for a column that it lacks, headers that could hold it
    words: dict[str, dict[str, str]] = field(default_factory=dict)  # under each header, what its words were taken for
    new_words: dict[str, list[str]] = field(default_factory=dict)  # those of them that the settings do not list
    other_words: dict[str, list[str]] = field(default_factory=dict)  # and those that were given no meaning
    decided: dict[str, Any] = field(default_factory=dict)  # further keys of the [[input]] block that would pin it
    examples: dict[str, str] = field(default_factory=dict)  # some cells under each header, as they were typed
    classes: dict[str, list[str]] = field(default_factory=dict)  # the values of each unused column that has few
    path_name: str | None = None
    is_first_half: bool = True  # False for the repairs of a journal that also gives the incidents
    is_stated: bool = False  # the settings give its kind
    is_layout_stated: bool = False  # an [[input]] block is aimed at its layout
    is_confirmed: bool = False
    has_own_ids: bool = True  # a header names its id column
    has_single_pipe_lengths: bool = False  # its header says that supply and return are each counted
    is_layer: bool = False
    crs: str | None = None

    def has(self, name: str) -> bool:
        """Tell whether a column of the file was read as `name`."""
        return name in self.mapped

    @property
    def columns(self) -> list[tuple[str, str, str]]:
        """Each column as (header, heatrel's name or "", how it was parsed), in the order of the file."""
        used = [
            (each.header, name, ", ".join(filter(None, [each.unit, each.note]))) for name, each in self.mapped.items()
        ]
        listed = [*used, *((header, "", "") for header in self.unused)]
        position = {header: at for at, header in enumerate(self.headers)}
        title = [("(title)", "consumer_id", self.path_name)] if self.path_name else []
        return title + sorted(listed, key=lambda column: position.get(column[0], -1))
