"""Read the columns that are not numbers or dates: ids, choices, flags and shapes."""

import re
from collections.abc import Callable
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.units import Array
from heatrel.ingest.cells import as_text, each_distinct, tidy_text, two_ends
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.plain import TIDY, is_plain
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    Words,
    category_numeral,
    choice_of,
    is_first_category,
    is_part,
    matches,
    words_of,
)

# The columns whose words sort the rows, each with what an unknown word means. The user confirms these words one by one.
SORTING_DEFAULTS = {"kind": "failure", "status": "open", "line": "both", "category": None}
# With more distinct values a column is free text, and only the words that mean something are put to the user.
MOST_WORDS = 16
# These stand for the sheet's name, and for the subheading above a row, among the headers under `values`.
SHEET_NAME = "(sheet)"
SUBHEADING = "(subheading)"


def read_ids(reader: Reader, name: str) -> Array:
    """Read a column of ids as text. None where Excel has turned an id into a date, a time or a rounded 1.2E+15."""
    cells = reader.raw(name)
    columns = reader.placement.columns
    if name in ("from_node", "to_node") and columns.get("from_node") == columns.get("to_node"):
        return each_distinct(cells, lambda cell: (two_ends(cell) or (None, None))[name == "to_node"])
    is_not_plain = ~is_plain(cells, TIDY)
    distinct = [
        cell for cell in pd.unique(cells[is_not_plain]) if isinstance(cell, str) and ("." in cell or "," in cell)
    ]
    # Ids such as 12.0, 13.0 are integers exported as floats. In a column of 1.0, 1.1 the decimals belong to the id.
    floats = all(re.fullmatch(r"\d+[.,]0+", cell) for cell in distinct if re.fullmatch(r"\d+[.,]\d+", cell))

    def text(cell: Any) -> str | None:
        if not isinstance(cell, str):
            return None if isinstance(cell, date | time | timedelta) else as_text(cell)
        if cell[0].isdigit() and not cell.isdigit():
            if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", cell):  # Excel has dropped its last digits
                return None
            return re.sub(r"^(\d+)[.,]0+$", r"\1", cell) if floats else cell
        return " ".join(cell.split())

    ids = np.array(cells, dtype=object)
    ids[is_not_plain] = each_distinct(cells[is_not_plain], text)
    return ids


def _words_by_header(reader: Reader, name: str) -> dict[str, str] | None:
    """Give the settings' `values` for this column, if they are keyed by its header and not by heatrel's name."""
    by_header = {words_of(header): words for header, words in reader.rule.values.items() if header != name}
    return by_header.get(words_of(reader.header(name)))


def _own_words(reader: Reader, name: str) -> dict[Words, str]:
    """Give the meaning of each word that the settings' `values` list for this column."""
    listed = _words_by_header(reader, name) or reader.rule.values.get(name, {})
    return {words_of(word): meaning for word, meaning in listed.items()}


def read_choices(reader: Reader, name: str) -> Array:
    """Read a column of words as its choices, applying the settings' `values` first. None for an unknown word."""
    stated = _words_by_header(reader, name)
    own = _own_words(reader, name)
    # A utility's own network classes are kept, since they group pipes as well as the standard ones do.
    keep_unknown = name == "network"

    def meaning(cell: Any) -> str | None:
        text = as_text(cell)
        if name == "failed" and text.startswith("-"):
            return None
        if name == "censored":  # the result is coded as for `failed`, where "1" is a failure
            answer = choice_of("yes_or_no", own.get(words_of(text), text))
            return {"1": "0", "0": "1"}[answer] if answer else choice_of("failed", text)
        if stated and name == "failed" and words_of(text) not in own:
            return "0"
        return choice_of(name, own.get(words_of(text), text)) or (text if keep_unknown else None)

    return each_distinct(reader.raw(name), meaning)


def word_key(text: str) -> Words:
    """Give what two spellings of one word have in common."""
    return words_of(text) or (text,)


def sort_words(reader: Reader, name: str, header: str, cells: Array, guess: Callable[[str], str | None]) -> Array:
    """Give each cell's meaning as a choice of `name`: by the settings, or else by `guess`. Notes the words."""
    column = name.split(".")[0]
    default = SORTING_DEFAULTS[column]
    stated = [words for key, words in reader.rule.values.items() if key == name or words_of(key) == words_of(header)]
    listed = {word_key(word): meaning for words in stated for word, meaning in words.items()}
    for written in set(listed.values()):
        if not choice_of(column, written):
            known = ", ".join(VOCABULARY["values"][column])
            raise InputError(
                f"heatrel.toml: `values` for '{header}' gives the meaning '{written}'. Write one of: {known}."
            )
    texts = tidy_text(cells)
    distinct = pd.unique(texts[pd.notna(texts)])
    is_free_text = len(distinct) > MOST_WORDS and default not in listed.values()
    meanings = {}
    for text in distinct:
        is_listed = word_key(text) in listed
        meaning = choice_of(column, listed[word_key(text)]) if is_listed else guess(text) or default
        meanings[text] = meaning
        is_own_word = meaning is not None and words_of(text) == words_of(meaning)
        if meaning and not is_own_word and (is_listed or meaning != default or not is_free_text):
            reader.words.setdefault(header, {})[text] = meaning
            if not is_listed:
                reader.new_words.setdefault(header, []).append(text)
                reader.guessed.add(name)
    if len(distinct) <= 2 * MOST_WORDS:
        reader.other_words[header] = [text for text, meaning in meanings.items() if meaning is None]
    return each_distinct(texts, meanings.get)


def _is_of_numerals(cells: Array) -> bool:
    """Tell categories from names or purposes, among which a bare 3 is a house's number."""
    first = [as_text(cell) for cell in cells[: MOST_WORDS * 4] if cell is not None]
    return sum(category_numeral(text) is not None and not is_first_category(text) for text in first) >= len(first) / 2


def sort_by_subheadings(reader: Reader, name: str, guess: Callable[[str], str | None]) -> Array | None:
    """Give each row the meaning of the subheading above it, as a choice of `name`; None if no subheading has one."""
    block = reader.block
    first_named = next((at for at, header in enumerate(block.header.names) if header), 0)
    # A lone cell further to the right is a remark that spills over from the row above.
    leading = block.sheet.cells[:, : first_named + 2]
    titles = {row: title for row, title in block.titles.items() if row >= block.body and pd.notna(leading[row]).any()}
    captions = (title for row, title in block.titles.items() if block.top - 2 <= row < block.top)
    if caption := next((title for title in captions if is_part("found_in_tests", title) and guess(title)), None):
        titles = {-1: caption} | titles
    if SUBHEADING in reader.rule.ignore or not (SUBHEADING in reader.rule.values or any(map(guess, titles.values()))):
        return None
    above = np.searchsorted(list(titles), reader.row_numbers - block.sheet.first_row)
    return sort_words(
        reader, f"{name}.{SUBHEADING}", SUBHEADING, np.array([None, *titles.values()], object)[above], guess
    )


def read_sorting_words(reader: Reader, name: str) -> Array:
    """Read one of the columns in SORTING_DEFAULTS. A word that has no meaning gets the default, and a warning."""
    header = reader.block.header.labels[reader.position(name)]
    is_shared = list(reader.placement.columns.values()).count(reader.position(name)) > 1
    is_category = name == "category" and matches(VOCABULARY["columns"]["category"], header)
    is_of_names = name == "category" and not is_category and (is_shared or not _is_of_numerals(reader.raw(name)))

    def guess(text: str) -> str | None:
        if name != "category":
            return choice_of(name, text)
        return ("1" if is_first_category(text) else None) if is_of_names else category_numeral(text)

    values = sort_words(reader, name, header, reader.raw(name), guess)
    if is_category and (is_bad := pd.isna(values) & pd.notna(reader.raw(name))).any():
        reader.warn_of_bad_cells(name, is_bad)
    unknown = [text for text in reader.new_words.get(header, ()) if not choice_of(name, text)]
    if name == "kind" and unknown:
        reader.report("column_unused__classes", column=header, values=", ".join(unknown[:4]))
    return values


def read_flags(reader: Reader, name: str) -> Any:
    """Read a yes/no column as pandas' nullable booleans. A word that is neither gives NA, and so a bad cell."""
    own = _own_words(reader, name)
    words = name if name in VOCABULARY["values"] else "yes_or_no"

    def meaning(cell: Any) -> bool | None:
        text = as_text(cell)
        answer = choice_of(words, own.get(words_of(text), text))
        return None if answer is None else answer == "1"

    return pd.array(each_distinct(reader.raw(name), meaning), dtype="boolean")


def read_shapes(reader: Reader, name: str) -> Array:
    """Read a column of WKB or WKT as two-dimensional WKB. None where a cell is not a usable shape."""
    import shapely

    cells = reader.raw(name)
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    is_binary = np.array([isinstance(cell, bytes) for cell in cells], dtype=bool)
    shapes = np.full(len(cells), None, dtype=object)
    with np.errstate(all="ignore"):
        shapes[is_text] = shapely.from_wkt(cells[is_text], on_invalid="ignore")
        shapes[is_binary] = shapely.from_wkb(cells[is_binary], on_invalid="ignore")
        shapes[~(np.abs(shapely.bounds(shapes)) < 1e9).all(axis=1) | ~np.isfinite(shapely.length(shapes))] = None
    return np.asarray(shapely.to_wkb(shapes, output_dimension=2))
