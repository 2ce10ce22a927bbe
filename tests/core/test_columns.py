"""Text has one type in every table, whatever its length and however many of its cells are empty."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import heatrel
from heatrel.core import schema
from heatrel.core.columns import TEXT, frame_of
from helpers import AS_OF, checked


@pytest.mark.parametrize("n_rows", [1, 3, 5000])
def test_a_frame_from_arrow_has_the_same_types_at_any_length(n_rows):
    days = np.datetime64("2020-01-01") + np.arange(n_rows)
    notes = ["2020-01-01", *[None] * (n_rows - 1)]
    frame = frame_of(pa.table({"day": days, "note": notes, "nothing": pa.nulls(n_rows, pa.string())}))
    assert (frame["day"] == days).all() and frame["note"].dropna().tolist() == ["2020-01-01"]
    assert frame["nothing"].isna().all() and frame["note"].dtype == frame["nothing"].dtype == TEXT


@pytest.mark.parametrize("example", ["town", "nizhnevartovsk"])
def test_no_input_or_output_holds_text_as_objects(request, example):
    run = request.getfixturevalue(example)
    inputs = checked(run.path.parents[1])["marts"].inputs.tables
    tables = {kind: inputs[kind] for kind in schema.inputs()} | {
        f"run {name}": run[name] for name in schema.run_tables()
    }
    assert not [(name, column) for name, table in tables.items() for column in table if table[column].dtype == object]


def test_a_program_gets_its_tables_as_pandas_reads_them(workspace):
    result = heatrel.run(workspace, AS_OF)
    for name in ("parameters", "findings", "buildings"):
        stored = pd.read_parquet(result.path / f"{name}.parquet").select_dtypes(object)
        assert result.table(name)[stored.columns].to_numpy().tolist() == stored.to_numpy().tolist()
        assert set(result.table(name)[stored.columns].dtypes) == {np.dtype(object)}
    assert result.table("buildings")["name"].tolist() == [None]
