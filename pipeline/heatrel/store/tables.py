"""A run's tables as parquet, typed by the schema and marked with their format version and units."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from heatrel.core import schema
from heatrel.core.errors import DamagedError
from heatrel.store.files import FORMAT_VERSION, require_known_format

ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "flag": pa.bool_(),
    "time": pa.timestamp("us"),
}


def to_arrow(name: str, frame: pd.DataFrame) -> pa.Table:
    """The declared columns in order, absent ones null; for an open table, then the frame's others."""
    declared = schema.outputs()[name]
    fields = [
        pa.field(column.name, ARROW_TYPES[column.type], metadata={"unit": column.unit, "meaning": column.meaning})
        for column in declared.columns.values()
    ]
    for further in frame.columns.difference(list(declared.columns), sort=False) if declared.open else ():
        fields.append(pa.field(further, pa.float64() if pd.api.types.is_float_dtype(frame[further]) else pa.string()))
    columns = [
        pa.array(frame[field.name], from_pandas=True).cast(field.type)
        if field.name in frame and frame[field.name].notna().any()
        else pa.nulls(len(frame), field.type)
        for field in fields
    ]
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Integers and flags with gaps keep their type instead of turning into floats and objects."""
    frame = table.to_pandas()
    for field in table.schema:
        if table[field.name].null_count and field.type in (pa.int64(), pa.bool_()):
            frame[field.name] = frame[field.name].astype("Int64" if field.type == pa.int64() else "boolean")
    return frame


def conform(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    return to_frame(to_arrow(name, frame))


def write_table(folder: Path, name: str, frame: pd.DataFrame, about: dict[str, Any]) -> None:
    table = to_arrow(name, frame)
    units = {column.name: column.unit for column in schema.outputs()[name].columns.values() if column.unit}
    marks = {"format_version": FORMAT_VERSION, "table": name, "units": units, **about}
    with (folder / f"{name}.parquet").open("wb") as stream:
        pq.write_table(
            table.replace_schema_metadata({"heatrel": json.dumps(marks)}),
            stream,
            compression="zstd",
            write_page_checksum=True,
        )


def read_table(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{name}.parquet"
    try:
        table = pq.ParquetFile(pa.BufferReader(path.read_bytes()), page_checksum_verification=True).read()
        version = int(json.loads(table.schema.metadata[b"heatrel"])["format_version"])
    except PermissionError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise DamagedError(path) from None
    require_known_format(version, path)
    declared = schema.outputs()[name]
    if not declared.open and not set(table.column_names) <= set(declared.columns):
        raise DamagedError(path)
    return to_frame(table)
