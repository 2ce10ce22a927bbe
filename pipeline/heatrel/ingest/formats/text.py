"""Read delimited text as a grid."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv

from heatrel.core.columns import arrow_reader
from heatrel.core.errors import InputError
from heatrel.core.units import Array
from heatrel.ingest.cells import convert_unless_plain
from heatrel.ingest.formats import limits
from heatrel.ingest.formats.decoding import decode
from heatrel.ingest.formats.sheets import Sheet, clean_cell, grid_of

# A delimiter that does not occur in text, so that each line is read as one cell.
ONE_COLUMN = "\x1f"
# Shorter text is read with Python's csv module, not with Arrow.
FEWEST_CHARACTERS = 10_000
# Cells that `clean_cell` would not change. A digit is required, which rules out the placeholders for "empty".
CLEAN = r"^(?:[A-Za-zА-я][A-Za-zА-я ._-]*)?[0-9](?:[A-Za-zА-я0-9 .,:/_-]*[A-Za-zА-я0-9])?$"


def _records(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str, is_header: Callable[[str], bool]) -> str:
    """Choose the delimiter that gives the most known headers and the most even row widths.

    A comma loses ties, because it is also a decimal mark.
    """

    def score(delimiter: str) -> float:
        rows = [row for row in islice(_records(text[:100_000], delimiter), 200) if row]
        known = [sum(map(is_header, row)) for row in rows[:40]]
        if delimiter == ONE_COLUMN:
            return 2.0 if any(known) else 0.1
        headers = [(n, len(row)) for n, row in zip(known, rows, strict=False) if len(row) > 1]
        if not headers or (any(known) and not max(headers)[0]):
            return 0.0
        widths = Counter(map(len, rows))
        evenness = max(widths[width] for n, width in headers if n == max(headers)[0]) / len(rows)
        return max(headers)[0] + 3 * evenness + 0.5 * (delimiter != ",")

    present = [delimiter for delimiter in ";\t|," if delimiter in text[:100_000]]
    if len(present) == 1 and sum(map(is_header, next(_records(text[:100_000], present[0]), []))) > 1:
        return present[0]  # no other candidate could score higher
    best = max((*present, ONE_COLUMN), key=score)
    first_words = text.lstrip().partition("\n")[0].split()
    spaced = best == ONE_COLUMN and len(first_words) > 1 and sum(map(is_header, first_words)) > len(first_words) / 2
    return " " if spaced else best


def _even_grid(file: str, text: str, delimiter: str) -> Array | None:
    """Read the text quickly with Arrow; None unless it is long, rectangular, and free of quotes and empty lines."""
    width = re.split("[\r\n]", text[:100_000], maxsplit=1)[0].count(delimiter) + 1
    if (
        len(text) < FEWEST_CHARACTERS
        or width < 2
        or delimiter not in ";,\t|"
        or '"' in text
        or "\n\n" in text
        or "\n\r" in text
        or "\r\r" in text
    ):
        return None
    limits.check_shape(file, text.count("\n"), width)
    names = list(map(str, range(width)))
    try:
        table = pa_csv.read_csv(
            arrow_reader(text.encode()),
            pa_csv.ReadOptions(column_names=names),
            pa_csv.ParseOptions(delimiter=delimiter, quote_char=False),
            pa_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    limits.check_shape(file, table.num_rows, width)  # its lines may end in a bare carriage return
    cells = np.empty((table.num_rows, width), dtype=object, order="F")
    for index, column in enumerate(table.columns):
        coded = column.combine_chunks().dictionary_encode()
        distinct = convert_unless_plain(coded.dictionary.to_numpy(zero_copy_only=False), CLEAN, clean_cell)
        cells[:, index] = distinct[coded.indices.to_numpy()]
    return cells


def text_sheet(file: str, raw: bytes, encoding: str | None, is_header: Callable[[str], bool]) -> Sheet:
    """Read a delimited text file, finding its delimiter and, unless it is given, its encoding."""
    limits.check_shape(file, raw.count(b"\n"), 1)
    text, encoding = decode(file, raw, encoding)
    if re.match(r"\s*<(!doctype|html|\?xml|table|meta)", text, re.IGNORECASE):
        raise InputError(f"{file}: this is a web page or XML. Open it in Excel and save it as XLSX or CSV.")
    text = text.replace("\r\r\n", "\n")
    # Excel lets a first line such as "sep=;" declare the delimiter.
    hint = re.match(r'"?sep=(.)"?[ ;,]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    try:
        delimiter = hint[1] if hint else _delimiter(text, is_header)
        cells = _even_grid(file, text, delimiter)
        rows = list(_records(text, delimiter)) if cells is None else []
    except csv.Error as error:
        raise InputError(f"{file}: {error}. Look for a quotation mark that is never closed.") from None
    for number, row in enumerate(rows if '"' in text else (), start=1):
        # After an unclosed quote, the rows that follow are read as part of one cell.
        if any("\n" in cell and cell.count(delimiter) >= max(len(rows[0]), len(rows[number - 2]), 2) - 1
               and re.search(rf"\n[^\n]*{re.escape(delimiter)}\S", cell) for cell in row):  # fmt: skip
            raise InputError(f"{file}, row {number}: a quotation mark is never closed. Close it or remove it.")
    shown = {"\t": "tabs", " ": "spaces", ONE_COLUMN: "one column"}.get(delimiter, f"'{delimiter}'")
    widths = np.array([len(row) for row in rows]) if cells is None else np.full(len(cells), cells.shape[1])
    cells = grid_of(file, rows) if cells is None else cells
    unfinished = not text.endswith(("\n", "\r"))
    return Sheet(file, "", cells, f"text, {encoding}, {shown}", 1, [], delimiter, widths, unfinished)
