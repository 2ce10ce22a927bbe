"""Tables between Arrow and pandas, and the one type of their text columns.

Text is always `TEXT`: pandas' `str` type, which pandas 3 makes the default. The characters stay in Arrow, so a large
table moves between DuckDB, pandas and parquet without a Python object for each cell. An empty cell is NaN, which is
truthy, so test it with `pd.isna`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from heatrel.core.units import Array

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def arrow_text(*columns: Any) -> pa.ChunkedArray:
    """Join columns of text end to end, as one Arrow column. Each may be a list, an array or a Series."""
    chunks: list[pa.Array] = []
    for cells in columns:
        if getattr(cells, "dtype", None) == np.float64:  # how pandas holds a column with nothing in it
            cells = np.asarray(cells, object)
        converted = pa.array(cells, pa.large_string(), from_pandas=True)
        chunks += converted.chunks if isinstance(converted, pa.ChunkedArray) else [converted]
    return pa.chunked_array(chunks, pa.large_string())


def text_column(*columns: Any) -> Any:
    """Join columns of text end to end, as one `TEXT` column."""
    return TEXT.__from_arrow__(arrow_text(*columns))


def repeated_text(names: Iterable[str | None], at: Array) -> Any:
    """Give names[at] as a `TEXT` column."""
    return TEXT.__from_arrow__(arrow_text(list(names)).take(at))


def same_text(name: str | None, size: int) -> Any:
    """Give a `TEXT` column that has this name in each of its `size` cells."""
    return repeated_text([name], np.zeros(size, dtype=np.int8))


def _cells_of(column: pa.ChunkedArray) -> Any:
    if column.type in (pa.string(), pa.large_string()):
        return TEXT.__from_arrow__(column)
    if column.type == pa.bool_() and column.null_count:
        return pd.BooleanDtype().__from_arrow__(column)
    return column.to_numpy()


def frame_of(table: pa.Table) -> pd.DataFrame:
    """Turn an Arrow table into a DataFrame whose text is `TEXT`. Flags with gaps become nullable booleans.

    The frame shares the table's memory, so `copy` it before writing into its cells.
    """
    columns = {name: _cells_of(column) for name, column in zip(table.column_names, table.columns, strict=True)}
    return pd.DataFrame(columns, pd.RangeIndex(table.num_rows), copy=False)


def arrow_table(frame: pd.DataFrame) -> pa.Table:
    """Turn a DataFrame into an Arrow table, without its index. A NaN becomes a null."""
    return pa.table({str(name): pa.array(cells, from_pandas=True) for name, cells in frame.items()})


def with_object_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Give the table as pandas 2 would read it from parquet: text as Python objects, and None in an empty cell."""
    text = [name for name, dtype in frame.dtypes.items() if dtype == TEXT]
    return frame.assign(**{name: frame[name].to_numpy(object, na_value=None) for name in text})


def text_numbers(*columns: Any) -> Array:
    """Number the texts of these columns, joined end to end: 0, 1, 2... in order of appearance, and -1 for a gap."""
    coded = arrow_text(*columns).combine_chunks().dictionary_encode()
    return np.asarray(coded.indices.fill_null(-1), dtype=np.intp)


def position_in(cells: Any, known: Any) -> Array:
    """Find where each text first stands in `known`; -1 if nowhere, and for a gap."""
    found = pc.index_in(arrow_text(cells), arrow_text(known), skip_nulls=True)
    return np.asarray(found.fill_null(-1), dtype=np.intp)


def is_among(cells: Any, known: Any) -> Array:
    """Say of each text whether it is in `known`. pandas' own `isin` would go through `known` in Python."""
    texts = arrow_text(cells)
    sought = arrow_text(known)
    if len(sought) > 2 * len(texts):  # building the hash table dominates, so build it from the shorter side
        sought = sought.filter(pc.is_in(sought, texts))
    return np.asarray(pc.is_in(texts, sought, skip_nulls=True), dtype=bool)


def arrow_reader(content: bytes) -> pa.BufferReader:
    """Give Arrow a copy of these bytes to read. If its threads release Python's own at exit, the process aborts."""
    copy = pa.BufferOutputStream()
    copy.write(content)
    return pa.BufferReader(copy.getvalue())
