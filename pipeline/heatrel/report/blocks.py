"""The parts of a document, independent of the output format (HTML, Excel or Word)."""

import re
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from heatrel.core.locale import number, text

if TYPE_CHECKING:  # the terminal also uses these blocks, and should not have to import matplotlib
    from matplotlib.figure import Figure as Drawing

TEXT = "text"  # the format of a column that is not numeric


@dataclass(frozen=True)
class Table:
    """A titled table of unformatted values.

    `formats` has, for each column, TEXT or a Python number format; "" means three significant digits.
    """

    title: str
    headers: list[str]
    formats: list[str]
    rows: list[list[Any]]
    name: str = ""

    def cells(self, lang: str) -> list[list[str]]:
        """Format every cell as text."""
        return [
            [cell_text(lang, value, spec) for value, spec in zip(row, self.formats, strict=True)] for row in self.rows
        ]

    def written(self, lang: str) -> pd.DataFrame:
        """Give the formatted cells as a DataFrame under the table's headers."""
        return pd.DataFrame(self.cells(lang), columns=self.headers)


@dataclass(frozen=True)
class Figure:
    """A matplotlib figure. `description` is its caption and alternative text."""

    name: str
    description: str
    drawing: "Drawing"


@dataclass(frozen=True)
class Formula:
    """An equation in a small subset of LaTeX: _{}, ^{} and \\frac{}{}."""

    written: str


@dataclass(frozen=True)
class Placeholder:
    """A highlighted note that asks the chapter's author to fill in what the data cannot supply."""

    wanted: str


@dataclass(frozen=True)
class Subheading:
    """A heading inside a section."""

    title: str


Block = str | Table | Figure | Formula | Placeholder | Subheading


@dataclass(frozen=True)
class Section:
    """A titled list of blocks: a section of the report or the chapter, or a sheet of the workbook."""

    name: str
    title: str
    blocks: list[Block] = field(default_factory=list)
    is_annex: bool = False


def safe(written: str) -> str:
    """Replace the characters that XML forbids, mostly control characters, with U+FFFD."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", written)


def cell_text(lang: str, value: Any, spec: str) -> str:
    """Format one cell in `lang`, by its column's format `spec`. A missing value gives ""."""
    if isinstance(value, str):
        return safe(value)
    if pd.isna(value):
        return ""
    if isinstance(value, date):
        return text(lang, "say.date", day=value)
    return number(lang, value, "" if spec == TEXT else spec)


def table_of(lang: str, name: str, frame: pd.DataFrame, formats: dict[str, str], **details: Any) -> Table:
    """Build a Table from the columns named in `formats`, leaving out those with no values.

    The title is the text `table.<name>`, filled with `details`. Each header is the text `column.<column>`.
    """
    shown = [column for column in formats if frame.empty or frame[column].notna().any()]
    headers = [text(lang, f"column.{column}") for column in shown]
    rows = frame.reindex(columns=shown).astype(object).to_numpy().tolist()
    return Table(text(lang, f"table.{name}", **details), headers, [formats[column] for column in shown], rows, name)


def yes_no(lang: str, flags: pd.Series) -> pd.Series:
    """Translate booleans to "yes" and "no" in `lang`. Missing values stay missing."""
    return flags.astype(object).map({True: text(lang, "say.yes"), False: text(lang, "say.no")})
