"""The SQL models describe themselves, and hand on their rows in a fixed order."""

import pandas as pd
import pytest

from heatrel.records import warehouse
from helpers import Tables, write


def test_every_sql_model_states_its_grain():
    for folder in ("staging", "marts", "checks"):
        assert all(sql.startswith("-- Grain: ") for sql in warehouse.sql_files(folder).values())


def test_a_reference_to_no_model_is_named():
    with pytest.raises(LookupError, match=r"ref\('stg_segmnts'\).*stg_segments"):
        warehouse.Warehouse().read("stg_segmnts")


def test_repairs_that_are_alike_stay_in_the_order_of_their_file(tmp_path):
    rows = [f"2021-03-0{1 + n % 2} 10:00,2021-03-0{1 + n % 2} 15:{10 + n % 2}" for n in range(8)]
    repairs = Tables(write(tmp_path, recoveries="\n".join(["started_at,restored_at", *rows, ""])))["repairs"]
    assert repairs["row"].tolist() == [2, 4, 6, 8, 3, 5, 7, 9]


def test_no_table_depends_on_an_order_that_was_not_asked_for(town, monkeypatch):
    """DuckDB's threads may give the rows in any order then, and a replay must agree."""
    query = warehouse.Warehouse.query

    def reversed_unless_ordered(self, sql):
        rows = query(self, sql)
        is_ordered = "order by" in sql.rpartition("}}")[2]
        return rows if is_ordered else rows[::-1].reset_index(drop=True)

    monkeypatch.setattr(warehouse.Warehouse, "query", reversed_unless_ordered)
    for name, table in Tables(town.path.parents[1]).items():
        pd.testing.assert_frame_equal(table, town[name], obj=name)
