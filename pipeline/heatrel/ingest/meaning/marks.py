"""Mark the rows of a journal that are not failures in service: pressure tests, planned work and false alarms."""

from collections.abc import Callable
from itertools import islice

import pandas as pd

from heatrel.core.questions import Choice, Question
from heatrel.core.units import Array
from heatrel.ingest.cells import as_text, each_distinct, tidy_text
from heatrel.ingest.layout.titles import titles_in
from heatrel.ingest.meaning.asking import unused_columns
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.matching import ignored_columns
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.vocabulary import VOCABULARY, choice_of, is_explained, is_part, matches

# The most title rows that are searched for a mark.
MOST_TITLES = 500
# A category needs this many rows before its falling in summer raises a question.
FEWEST_IN_SUMMER = 8


def _mentions_tests(words: str) -> bool:
    return matches(VOCABULARY["values"]["kind"]["pressure_test"], words)


def _ask_of_value(reader: Reader, key: str, at: int, value: str, n: int) -> Question:
    header = reader.block.header.names[at]
    sheet = reader.block.sheet
    choices = [
        Choice(says, {"values": {header: {value: kind}}}, {"value": value})
        for says, kind in (("tests", "pressure_test"), ("planned", "planned"))
    ]
    choices.append(Choice("failures", {"ignore": [header]}))
    return Question(key, {"n": n, "value": value}, sheet.file, sheet.name, column=header, choices=choices)


def _check_categories(reader: Reader, rows: pd.DataFrame, at: int) -> None:
    """Raise a Question if a category in column `at` is called a test, or occurs almost only in summer as tests do.

    Otherwise, if the column is unknown or could mark kinds, report that all its rows count as failures.
    """
    header = reader.block.header.names[at]
    values = pd.Series(tidy_text(reader.cells[:, at]))
    is_counted = rows["kind"].isna() & values.notna()
    in_summer = rows["detected_at"].dt.month.between(5, 9)
    for value, n in values[is_counted].value_counts().items():
        meaning = choice_of("kind", value)
        is_one = is_counted & (values == value)
        if meaning == "pressure_test" and not is_part("harmless", header):
            raise _ask_of_value(reader, "test_value", at, value, n)
        is_seasonal = in_summer[is_one].mean() >= 0.9 and in_summer[is_counted & ~is_one].mean() < 0.6
        if meaning is None and n >= FEWEST_IN_SUMMER and is_seasonal and not is_explained(header):
            raise _ask_of_value(reader, "summer_value", at, value, n)
    if not is_explained(header) or is_part("kind_hint", header):
        reader.report("column_unused__classes", column=header, values=Profile(reader.cells[:, at]).examples)


def _kinds_from_hints(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in `kind` from the sheet's name, or from a column whose header (such as "Период") or values give kinds."""
    sheet = reader.block.sheet
    classes = []
    if _mentions_tests(sheet.name) and not is_part("mixed_name", sheet.name):
        rows["kind"] = "pressure_test"
        reader.report("kind_inferred__sheet", n=len(rows))
    for at, _ in list(unused_columns(reader.block, reader.rule, with_kept=True)):
        header = reader.block.header.names[at]
        column = Profile(reader.cells[:, at])
        says_only_kinds = column.holds_choices_of("kind") and "failure" in column.choices("kind")
        if is_part("kind_hint", header) or says_only_kinds:
            kinds = pd.Series(each_distinct(column.cells, lambda cell: choice_of("kind", as_text(cell))))
            if (marked := (kinds.notna() & (kinds != "failure")).to_numpy()).any():
                rows.loc[marked, "kind"] = kinds[marked]
                reader.placement.columns[f"kind.{at}"] = at
                words = ", ".join(pd.unique(tidy_text(reader.cells[marked, at]))[:5])
                reader.warn("kind_inferred", f"kind.{at}", int(marked.argmax()), n=int(marked.sum()), values=words)
                continue
        if (
            column.holds_classes
            and column.filled_share > 0.8
            and not says_only_kinds
            and header not in reader.rule.keep
        ):
            classes.append(at)
    for at in classes:
        _check_categories(reader, rows, at)


def mark_kinds(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in `kind` for a journal that has no such column, and warn of any other mention of pressure tests."""
    _kinds_from_hints(reader, rows)
    warn_of_unused_marks(reader, "kind_suspect", rows["kind"].isna().to_numpy(), _mentions_tests)


def warn_of_unused_marks(reader: Reader, key: str, counted: Array, is_mark: Callable[[str], bool]) -> None:
    """Report the finding `key` for the first unused header, cell or title whose text passes `is_mark`.

    Free text is too unreliable to act on, but the user must know that it was passed over. `counted` is a mask of the
    rows for which a mark would matter.
    """
    block = reader.block
    used = block.used_columns | ignored_columns(block.header, reader.rule)
    for at, header in enumerate(block.header.names):
        if at in used:
            continue
        cells = reader.cells[:, at]
        if is_mark(header):
            marked = each_distinct(cells, lambda cell: choice_of("failed", as_text(cell)) != "0").astype(bool)
        else:
            marked = each_distinct(
                cells, lambda cell: isinstance(cell, str) and not cell.isdigit() and is_mark(cell)
            ).astype(bool)
        if (marked := marked & counted).any():
            first = int(marked.argmax())
            reader.report(key, int(reader.row_numbers[first]), text=f"{header}: {as_text(cells[first])}"[:120])
            return
    for row, title in islice(titles_in(block.sheet.cells[: block.end]), MOST_TITLES) if counted.any() else ():
        if is_mark(title):
            reader.report(key, row + block.sheet.first_row, text=title[:120])
            return
