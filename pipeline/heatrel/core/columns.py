"""Columns of text that stay in Arrow inside a DataFrame, instead of becoming a Python object for each cell.

Only a long column does, as pandas is quicker with a few objects. And only one with no empty cell, so that an empty cell
is always None.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.extensions import ExtensionDtype

from heatrel.core.units import Array

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
FEWEST_ARROW_ROWS = 2000
TEXT_TYPES = (pa.string(), pa.large_string())


def arrow_text(cells: Any) -> Any:
    """Text and gaps, from a column of any sort."""
    if isinstance(cells, pa.ChunkedArray):  # pa.array would go through its cells in Python
        return cells.cast(pa.large_string())
    if getattr(cells, "dtype", None) == np.float64:  # all gaps, which pa.array would give the wrong type
        cells = np.asarray(cells, object)
    return pa.array(cells, pa.large_string(), from_pandas=True)


def text_column(text: Any) -> Any:
    """From Arrow text."""
    if len(text) < FEWEST_ARROW_ROWS:
        return text.to_numpy(zero_copy_only=False)
    if not text.null_count:
        return TEXT.__from_arrow__(text)
    # to_pandas makes one object for each distinct text.
    return np.full(len(text), None) if text.null_count == len(text) else text.to_pandas().to_numpy()


def repeated_text(names: Iterable[str | None], at: Array) -> Any:
    """names[at], as a column."""
    return text_column(arrow_text(list(names)).take(at))


def same_text(name: str, size: int) -> Any:
    return repeated_text([name], np.zeros(size, dtype=np.int8))


def frame_from(columns: dict[str, Any], n_rows: int) -> pd.DataFrame:
    """Of arrays, as they are. Left to itself, pandas searches each long column of objects for dates."""
    index = pd.RangeIndex(n_rows)
    of_objects = [name for name, cells in columns.items() if cells.dtype == object and n_rows >= FEWEST_ARROW_ROWS]
    typed = {name: pd.Series(columns[name], index, object, copy=False) for name in of_objects}
    return pd.DataFrame(columns | typed, index, copy=False)


def frame_of(table: pa.Table, is_writable: bool = True) -> pd.DataFrame:
    """Arrow's own memory cannot be written to, so a frame that may be is a copy."""

    def values_of(column: pa.ChunkedArray) -> Any:
        if column.type in TEXT_TYPES:
            return text_column(column)
        return np.require(column.to_numpy(), requirements="W") if is_writable else column.to_numpy()

    return frame_from(dict(zip(table.column_names, map(values_of, table.columns), strict=True)), table.num_rows)


def arrow_column(cells: pd.Series) -> Any:
    """A NaN becomes a null."""
    if isinstance(cells.dtype, ExtensionDtype):
        return pa.array(cells.array, from_pandas=True)
    values = cells.to_numpy()
    # NumPy sees that there is no NaN far sooner than Arrow does.
    return pa.array(values, from_pandas=values.dtype != float or bool(np.isnan(values).any()))


def arrow_table(frame: pd.DataFrame) -> pa.Table:
    """Without the index, or any note of how pandas held it. A column with no value at all is taken for text."""
    columns = {str(name): arrow_column(cells) for name, cells in frame.items()}
    return pa.table(
        {name: each.cast(pa.string()) if each.type == pa.null() else each for name, each in columns.items()}
    )


def with_columns(frame: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """As `assign`, but the other columns are shared with `frame` and not copied."""
    return pd.DataFrame(dict(frame.items()) | columns, copy=False)


def stacked_column(parts: Sequence[pd.Series]) -> Any:
    """`concat` would turn all Arrow text into objects, for one short part that has them."""
    if any(part.dtype == TEXT for part in parts):
        return text_column(stacked_text(parts))
    return pd.concat(parts, ignore_index=True)


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As `concat`, which on whole frames tests their empty cells in Python. A column that one lacks is empty there."""
    columns = {
        name: stacked_column([each[name] if name in each else pd.Series(np.nan, each.index) for each in frames])
        for name in dict.fromkeys(name for each in frames for name in each)
    }
    return pd.DataFrame(columns, copy=False)


def with_object_text(frame: pd.DataFrame) -> pd.DataFrame:
    """As pandas itself reads a table."""
    return frame.astype({name: object for name, dtype in frame.dtypes.items() if dtype == TEXT})


def stacked_text(columns: Iterable[Any]) -> pa.ChunkedArray:
    parts = map(arrow_text, columns)
    return pa.chunked_array([chunk for part in parts for chunk in getattr(part, "chunks", [part])], pa.large_string())


def text_numbers(*columns: Any) -> Array:
    """Through the columns one after another: 0, 1, 2... for the texts in order of appearance, and -1 for a gap."""
    coded = stacked_text(columns).combine_chunks().dictionary_encode()
    return np.asarray(coded.indices.fill_null(-1), dtype=np.intp)


def position_in(cells: Any, known: Any) -> Array:
    """Where each text first stands in `known`; -1 if nowhere, and for a gap. pandas would go through Python objects."""
    found = pc.index_in(arrow_text(cells), stacked_text([known]), skip_nulls=True)
    return np.asarray(found.fill_null(-1), dtype=np.intp)


def is_among(cells: Any, known: Any) -> Array:
    if len(cells) < len(known) / 2:  # it is filling the table to look in that costs
        known = stacked_text([known])
        known = known.filter(pc.is_in(known, stacked_text([cells])))
    return position_in(cells, known) >= 0


def to_objects(tables: dict[str, pd.DataFrame], *names: str) -> None:
    """In place, before text is edited: pandas cannot add or fill a column of one sort with one of the other."""
    for name in names:
        tables[name] = with_object_text(tables[name])


def arrow_reader(content: bytes) -> pa.BufferReader:
    """Of a copy. If one of Arrow's threads lets go of Python's own bytes while Python is ending, the process aborts."""
    copy = pa.BufferOutputStream()
    copy.write(content)
    return pa.BufferReader(copy.getvalue())


def with_arrow_text(frame: pd.DataFrame) -> pd.DataFrame:
    """In place. A column of objects is text if its first cell is."""
    for name, cells in list(frame.items()) if len(frame) >= FEWEST_ARROW_ROWS else ():
        if cells.dtype == object and isinstance(cells.iloc[0], str):
            frame[name] = text_column(arrow_text(cells))
    return frame
