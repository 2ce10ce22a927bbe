"""The parts of a document, with no thought yet for HTML, Excel or Word."""

import re
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from heatrel.core.locale import number, text

if TYPE_CHECKING:  # the terminal uses these blocks too, and draws nothing
    from matplotlib.figure import Figure as Drawing

TEXT = "text"


@dataclass(frozen=True)
class Table:
    """`formats` has, for each column, TEXT or a Python number format; "" is three significant digits."""

    title: str
    headers: list[str]
    formats: list[str]
    rows: list[list[Any]]
    name: str = ""

    def cells(self, lang: str) -> list[list[str]]:
        return [
            [cell_text(lang, value, spec) for value, spec in zip(row, self.formats, strict=True)] for row in self.rows
        ]

    def written(self, lang: str) -> pd.DataFrame:
        return pd.DataFrame(self.cells(lang), columns=self.headers)


@dataclass(frozen=True)
class Figure:
    name: str
    description: str
    drawing: "Drawing"


@dataclass(frozen=True)
class Formula:
    """Written with _{}, ^{} and \\frac{}{}."""

    written: str


@dataclass(frozen=True)
class Gap:
    """A place for what only the engineer can know."""

    wanted: str


@dataclass(frozen=True)
class Subheading:
    title: str


Block = str | Table | Figure | Formula | Gap | Subheading


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: list[Block] = field(default_factory=list)
    is_annex: bool = False


def safe(written: str) -> str:
    """XML cannot hold control characters."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", written)


def cell_text(lang: str, value: Any, spec: str) -> str:
    if isinstance(value, str):
        return safe(value)
    if pd.isna(value):
        return ""
    if isinstance(value, date):
        return text(lang, "say.date", day=value)
    return number(lang, value, "" if spec == TEXT else spec)


def table_of(lang: str, name: str, frame: pd.DataFrame, formats: dict[str, str], **details: Any) -> Table:
    """The columns named in `formats`, under their `[column]` texts. Those that are empty throughout are left out."""
    shown = [column for column in formats if frame.empty or frame[column].notna().any()]
    headers = [text(lang, f"column.{column}") for column in shown]
    rows = frame.reindex(columns=shown).astype(object).to_numpy().tolist()
    return Table(text(lang, f"table.{name}", **details), headers, [formats[column] for column in shown], rows, name)


def yes_no(lang: str, flags: pd.Series) -> pd.Series:
    return flags.astype(object).map({True: text(lang, "say.yes"), False: text(lang, "say.no")})
