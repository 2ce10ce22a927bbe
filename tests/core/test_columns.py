"""Text columns."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from heatrel.core import columns


@pytest.mark.parametrize("n_rows", [3, 5000])
def test_a_frame_from_arrow_has_the_same_cells_at_any_length(n_rows):
    days = np.datetime64("2020-01-01") + np.arange(n_rows)
    notes = ["2020-01-01", *[None] * (n_rows - 1)]
    frame = columns.frame_of(pa.table({"day": days, "note": notes, "nothing": pa.nulls(n_rows, pa.string())}))
    assert (frame["day"] == days).all() and frame["note"].tolist() == notes
    assert frame["nothing"].tolist() == [None] * n_rows


def test_long_text_is_stacked_with_short_text_and_with_none():
    long = pd.DataFrame({"name": columns.same_text("a", 3000), "only_here": columns.same_text("x", 3000), "n": 1})
    both = columns.stacked([long, pd.DataFrame({"name": ["b"], "n": 2})])
    assert both["name"].dtype == columns.TEXT and both["name"].tolist() == ["a"] * 3000 + ["b"]
    assert both["only_here"].tolist() == ["x"] * 3000 + [None] and both["n"].tolist() == [1] * 3000 + [2]
