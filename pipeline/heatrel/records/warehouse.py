"""A small runner for the SQL models: `{{ ref('name') }}` builds what it names, once, in an in-memory DuckDB."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from heatrel.core import schema
from heatrel.core.columns import arrow_table, frame_of
from heatrel.core.errors import suggest
from heatrel.core.findings import Finding

REF = re.compile(r"\{\{\s*ref\('(\w+)'\)\s*\}\}")
COPIES_DIFFER = re.compile(r"\{\{\s*copies_differ\('(\w+)', '(.+?)', '(.+?)'\)\s*\}\}")
OFFLINE = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false", "temp_directory": ""}
# Each model is run once, so planning with the columns' statistics costs more than it saves.
QUICK_PLANNING: dict[str, Any] = {"disabled_optimizers": "statistics_propagation"}
# The findings are for people, so they stop here. Whatever decides anything must read a model instead.
MOST_FINDINGS_OF_A_CHECK = 200
# Selects the rows that were not set aside.
USED = "where aside is null"


@cache
def sql_files(folder: str) -> dict[str, str]:
    """Read the SQL files of one folder of `heatrel.sql`, by name without the suffix."""
    entries = sorted(files("heatrel.sql").joinpath(folder).iterdir(), key=lambda entry: entry.name)
    return {each.name[:-4]: each.read_text(encoding="utf-8") for each in entries if each.name.endswith(".sql")}


def quoted(columns: Iterable[str]) -> str:
    """List our own column names for a `select`, in quotes in case one is an SQL keyword."""
    return ", ".join(f'"{name}"' for name in columns)


def _copies_differ(call: re.Match[str]) -> str:
    """Expand `{{ copies_differ('KIND', 'a.COLUMN', 'b.COLUMN') }}`: whether two rows differ in a compared column."""
    kind, one, other = call.groups()
    table = schema.inputs()[kind]
    tests = []
    for name, column in table.columns.items():
        if name not in table.not_compared:
            macro = "differ_in_size" if schema.STORED_TYPES[column.type] == "number" else "differ"
            tests.append(f"{macro}({one}, {other})".replace("COLUMN", quoted([name])))
    return "(" + " or ".join(tests) + ")"


class Warehouse:
    """The models and their sources. Users' text reaches it only as data in registered tables, never as SQL."""

    def __init__(self) -> None:
        self.connection = duckdb.connect(config=OFFLINE | QUICK_PLANNING)
        self.connection.execute("set enable_progress_bar = false")
        self.connection.execute(sql_files(".")["macros"])
        self.models = sql_files("staging") | sql_files("marts")
        self.built: set[str] = set()

    def add_source(self, name: str, frame: pd.DataFrame) -> None:
        """Offer a table to the models under this name."""
        table = arrow_table(frame)
        # DuckDB would take a column of no known type for integers.
        typed = [field.with_type(pa.string()) if field.type == pa.null() else field for field in table.schema]
        self.connection.from_arrow(table.cast(pa.schema(typed))).create_view(name)
        self.built.add(name)

    def _resolved(self, sql: str) -> str:
        self.build(*REF.findall(sql))
        return COPIES_DIFFER.sub(_copies_differ, REF.sub(r"main.\1", sql))

    def _select(self, sql: str) -> pa.Table:
        return self.connection.sql(self._resolved(sql)).to_arrow_table()

    def build(self, *models: str) -> None:
        """Create those of these models that do not exist yet, and all that they refer to."""
        for name in models:
            if name not in self.built:
                if name not in self.models:
                    raise LookupError(f"ref('{name}') names no SQL model. {suggest(name, [*self.models, *self.built])}")
                form = "view" if "-- materialized: view" in self.models[name] else "table"
                self.connection.execute(f"create {form} {name} as {self._resolved(self.models[name])}")
                self.built.add(name)

    def query(self, sql: str) -> pd.DataFrame:
        """Run a `select` that may refer to models."""
        return frame_of(self._select(sql))

    def read(self, model: str, columns: str = "*", rest: str = "") -> pd.DataFrame:
        """Select `columns` from one model. `rest` is the SQL that follows, such as `where` and `order by`."""
        return self.query(f"select {columns} from {{{{ ref('{model}') }}}} {rest}")

    def run_checks(self) -> list[Finding]:
        """Run every check, and give a finding for each of its first offending rows.

        A check's file is named for its finding, and its further columns fill in the finding's text.
        """
        findings = []
        for key, sql in sql_files("checks").items():
            rows = self._select(f"from ({sql}) order by all")
            for row in rows.slice(0, MOST_FINDINGS_OF_A_CHECK).to_pylist():
                place = {name: row.pop(name, None) for name in ("file", "sheet", "row", "year")}
                findings.append(Finding(key, row, **place))
            if len(rows) > MOST_FINDINGS_OF_A_CHECK:
                findings.append(Finding("more_findings", {"n": len(rows) - MOST_FINDINGS_OF_A_CHECK, "code": key}))
        return findings
