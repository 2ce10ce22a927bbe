"""Mark the rows of a journal that are not failures in service: pressure tests, planned work and false alarms."""

from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd

from heatrel.core.questions import Choice, Question
from heatrel.core.units import Array
from heatrel.ingest.cells import as_text, each_distinct, tidy_text
from heatrel.ingest.layout.titles import MOST_TITLES, NOTE
from heatrel.ingest.meaning.asking import unused_columns
from heatrel.ingest.meaning.evidence import MOST_CELLS_SAMPLED, Profile
from heatrel.ingest.meaning.labels import MOST_WORDS, SHEET_NAME, SUBHEADING, sort_by_subheadings, sort_words
from heatrel.ingest.meaning.lookup import find_column, ignored_columns, row_number_columns
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.vocabulary import choice_of, is_explained, is_part, words_of

# A category needs this many rows before its falling in summer raises a question.
FEWEST_IN_SUMMER = 8
# A cell with more words is a remark and not the name of a class, unless its header says how the failure was found.
LONGEST_CLASS_WORDS = 5


def _mentions_tests(words: str) -> bool:
    return is_part("tests", words) or choice_of("kind", words) == "pressure_test"


def _kind_in_title(title: str) -> str | None:
    is_of_tests = (
        choice_of("kind", title) == "pressure_test" and not is_part("mixed_name", title) and not NOTE.match(title)
    )
    return "pressure_test" if is_of_tests else None


def _kind_of(header: str, text: str) -> str | None:
    if is_part("found_in_tests", header) and (text in ("+", "v", "x", "х", "✓") or choice_of("yes_or_no", text) == "1"):
        return "pressure_test"
    is_class = len(words_of(text)) <= LONGEST_CLASS_WORDS or is_part("how_found", header)
    return choice_of("kind", text) if is_class else None


def _sorts_failures(header: str, column: Profile) -> bool:
    """Tell whether a column's words are kinds of event. A remark's never are."""
    if is_part("remark", header) or (len(column.numbers) and not is_part("found_in_tests", header)):
        return False
    kinds = {_kind_of(header, as_text(cell)) for cell in column.distinct[:MOST_CELLS_SAMPLED]}
    if not kinds - {None, "failure"}:
        return is_part("how_found", header) and "failure" in kinds
    is_dense = len(column.distinct) <= MOST_WORDS and column.filled_share > 0.8 and len(column.filled) > 1
    is_dense &= not is_part("harmless", header) or is_part("cause", header)
    is_hinted = is_part("how_found", header) or is_part("found_in_tests", header)
    is_hinted |= is_part("kind_hint", header) and len(column.distinct) <= MOST_WORDS
    return is_hinted or (None not in kinds and "failure" in kinds) or (is_dense and "pressure_test" in kinds)


def _check_classes(reader: Reader, rows: pd.DataFrame, at: int) -> None:
    """Raise a Question if a class in an unknown column occurs almost only in summer, as pressure tests do.

    Otherwise report that all its rows count as failures.
    """
    header = reader.block.header.labels[at]
    values = pd.Series(tidy_text(reader.cells[:, at]))
    is_counted = rows["kind"].fillna("failure").eq("failure") & values.notna()
    in_summer = rows["detected_at"].dt.month.between(5, 9)
    for value, n in values[is_counted].value_counts().items():
        is_one = is_counted & (values == value)
        is_seasonal = in_summer[is_one].mean() >= 0.9 and in_summer[is_counted & ~is_one].mean() < 0.6
        if n >= FEWEST_IN_SUMMER and is_seasonal and not choice_of("kind", value) and not is_explained(header):
            choices = [
                Choice(says, {"values": {header: {value: kind}}}, {"value": value})
                for says, kind in (("tests", "pressure_test"), ("planned", "planned"))
            ]
            choices.append(Choice("failures", {"ignore": [header]}))
            sheet = reader.block.sheet
            details = {"n": n, "value": value}
            raise Question("summer_value", details, sheet.file, sheet.name, column=header, choices=choices)
    if not is_explained(header) or is_part("kind_hint", header):
        reader.report("column_unused__classes", column=header, values=Profile(reader.cells[:, at]).examples)


def _mark_by_column(reader: Reader, rows: pd.DataFrame, at: int) -> None:
    header = reader.block.header.labels[at]
    name = f"kind.{at}"
    reader.sorting[name] = at
    kinds = sort_words(reader, name, header, reader.cells[:, at], lambda text: _kind_of(header, text))
    marked = pd.notna(kinds) & (kinds != "failure")
    rows["kind"] = np.where(marked | rows["kind"].isna(), kinds, rows["kind"])
    if marked.any():
        words = ", ".join(pd.unique(tidy_text(reader.cells[marked, at]))[:5])
        reader.warn("kind_inferred", name, int(marked.argmax()), n=int(marked.sum()), values=words)


def _note_left_out(reader: Reader) -> None:
    """Record the words for which `keep` leaves rows out, and those of them that nobody has confirmed."""
    block = reader.block
    for written, wanted in reader.rule.keep.items():
        at = find_column(block.header, written)
        words = tidy_text(Profile(block.header.below[: block.end - block.body, at]).distinct)
        if len(words) > MOST_WORDS or at is None:
            continue
        kept = {as_text(value).casefold() for value in wanted}
        known = reader.rule.left_out.get(written, [])
        new = [word for word in words if word.casefold() not in kept and word not in known]
        reader.decided.setdefault("left_out", {})[written] = [*known, *new]
        if new and reader.rule.confirmed:
            reader.sorting[f"kind.{at}"] = at
            reader.new_words[block.header.labels[at]] = new
            reader.guessed.add(f"kind.{at}")


def mark_kinds(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in `kind` from the sheet's name and from the columns that sort the rows. Warn of other mentions of tests.

    Any of them can take a row out of the failures. The settings' `values` name such columns; others are guessed.
    """
    sheet = reader.block.sheet
    rule = reader.rule
    if _kind_in_title(sheet.name) and SHEET_NAME not in rule.ignore:
        (kind,) = sort_words(reader, "kind.sheet", SHEET_NAME, np.array([sheet.name], object), _kind_in_title)
        if kind != "failure":
            rows["kind"] = rows["kind"].fillna(kind)
            reader.report("kind_inferred__sheet", n=len(rows))
    if (kinds := sort_by_subheadings(reader, "kind", _kind_in_title)) is not None:
        rows["kind"] = rows["kind"].where(pd.isna(kinds) | (kinds == "failure"), kinds)
        n_marked = int((pd.notna(kinds) & (kinds != "failure")).sum())
        reader.report(
            "kind_inferred",
            column=SUBHEADING,
            n=n_marked,
            values=", ".join(filter(_kind_in_title, reader.words.get(SUBHEADING, ()))),
        )
    stated = {find_column(reader.block.header, written) for written in rule.values}
    is_guessing = "kind" not in reader.placement.columns
    classes = []
    for at, _ in list(unused_columns(reader.block, rule, with_kept=True)):
        header = reader.block.header.names[at]
        column = Profile(reader.cells[:, at])
        if at in stated or (is_guessing and _sorts_failures(header, column)):
            _mark_by_column(reader, rows, at)
        elif column.holds_classes and column.filled_share > 0.8 and header not in rule.keep:
            is_plain = (
                column.holds_choices_of("kind")
                or column.holds_clocks
                or column.holds_years
                or is_part("remark", header)
                or at in row_number_columns(reader.block.header)
            )
            classes += [] if is_plain else [at]
    _note_left_out(reader)
    is_counted = rows["kind"].fillna("failure").eq("failure").to_numpy()
    if is_guessing:
        for at in () if rule.confirmed else classes:
            _check_classes(reader, rows, at)
        warn_of_unused_marks(reader, "kind_suspect", is_counted, _mentions_tests)
    warn_of_unused_marks(reader, "kind_suspect__off_network", is_counted, lambda text: is_part("off_network", text))


def warn_of_unused_marks(reader: Reader, key: str, counted: Array, is_mark: Callable[[str], bool]) -> None:
    """Report the finding `key` for the first unused header, cell or title whose text passes `is_mark`.

    Free text is too unreliable to act on, but the user must know that it was passed over. `counted` is a mask of the
    rows for which a mark would matter.
    """
    block = reader.block
    used = block.used_columns | set(reader.sorting.values()) | ignored_columns(block.header, reader.rule)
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
    for row, title in islice(block.titles.items(), MOST_TITLES) if counted.any() else ():
        if is_mark(title):
            reader.report(key, row + block.sheet.first_row, text=title[:120])
            return
