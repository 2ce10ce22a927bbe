"""The SQL models describe themselves."""

from heatrel.records import warehouse


def test_every_sql_model_states_its_grain():
    for folder in ("staging", "marts", "checks"):
        assert all(sql.startswith("-- Grain: ") for sql in warehouse.sql_files(folder).values())
