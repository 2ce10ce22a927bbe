"""A run's tables as parquet, typed by the schema and marked with their format version and units."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from heatrel.core import schema
from heatrel.core.columns import frame_of
from heatrel.core.errors import DamagedError
from heatrel.store.files import FORMAT_VERSION, require_known_format

# A table with fewer rows is not worth compressing.
FEW_ROWS = 200
# So many rows show whether a column's values repeat.
SAMPLE_ROWS = 2000
# The number of rows that parquet encodes in one batch.
ROWS_AT_ONCE = 20_000
ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "flag": pa.bool_(),
    "time": pa.timestamp("us"),
}


def _typed(cells: pd.Series | None, arrow_type: pa.DataType, size: int) -> Any:
    column = pa.nulls(size) if cells is None else pa.array(cells, from_pandas=True)
    return pa.nulls(size, arrow_type) if column.null_count == size else column.cast(arrow_type)


def to_arrow(name: str, frame: pd.DataFrame) -> pa.Table:
    """Type a frame as the schema declares this table. A declared column that the frame lacks is null.

    An open table keeps the frame's other columns after the declared ones; any other table drops them.
    """
    declared = schema.outputs()[name]
    fields = [
        pa.field(column.name, ARROW_TYPES[column.type], metadata={"unit": column.unit, "meaning": column.meaning})
        for column in declared.columns.values()
    ]
    for further in frame.columns.difference(list(declared.columns), sort=False) if declared.open else ():
        fields.append(pa.field(further, pa.float64() if pd.api.types.is_float_dtype(frame[further]) else pa.string()))
    columns = [_typed(frame.get(field.name), field.type, len(frame)) for field in fields]
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Turn a run's table into a DataFrame. Integers with gaps stay integers instead of turning into floats."""
    frame = frame_of(table)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.type == pa.int64() and column.null_count:
            frame[name] = pd.Int64Dtype().__from_arrow__(column)
    return frame


def conform(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Give a frame with the columns and types that it would have as this table of a stored run."""
    return to_frame(to_arrow(name, frame))


def _repeats(column: pa.ChunkedArray) -> bool:
    sample = column[:SAMPLE_ROWS]
    return len(sample.unique()) < len(sample) / 2


def _packing(table: pa.Table) -> dict[str, Any]:
    """Parquet options: a dictionary only for columns whose values repeat, and no compression of distinct floats."""
    if len(table) < FEW_ROWS:
        return {"compression": "none", "use_dictionary": False}
    distinct = {name for name in table.column_names if not _repeats(table[name])}
    plain = {name for name in distinct if table[name].type == pa.float64()}
    return {
        "compression": {name: "none" if name in plain else "zstd" for name in table.column_names},
        "use_dictionary": [name for name in table.column_names if name not in distinct],
    }


def write_table(folder: Path, name: str, table: pa.Table, about: dict[str, Any]) -> None:
    """Write a table from `to_arrow` as NAME.parquet, with its format version, units and `about` in its metadata."""
    units = {column.name: column.unit for column in schema.outputs()[name].columns.values() if column.unit}
    marks = {"format_version": FORMAT_VERSION, "table": name, "units": units, **about}
    with (folder / f"{name}.parquet").open("wb") as stream:
        pq.write_table(
            table.replace_schema_metadata({"heatrel": json.dumps(marks)}),
            stream,
            **_packing(table),
            write_batch_size=ROWS_AT_ONCE,
            write_statistics=False,
            write_page_checksum=True,
        )


def read_table(folder: Path, name: str, columns: list[str] | None = None) -> pd.DataFrame:
    """Read NAME.parquet, or those of `columns` that it has. Raises DamagedError if it is not such a table."""
    path = folder / f"{name}.parquet"
    try:
        with pa.OSFile(os.fsencode(path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False, page_checksum_verification=True)
            table = file.read(columns, use_threads=file.metadata.num_rows > SAMPLE_ROWS)
        version = int(json.loads(table.schema.metadata[b"heatrel"])["format_version"])
    except PermissionError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise DamagedError(path) from None
    require_known_format(version, path)
    declared = schema.outputs()[name]
    if not declared.open and not set(file.schema_arrow.names) <= set(declared.columns):
        raise DamagedError(path)
    return to_frame(table)
