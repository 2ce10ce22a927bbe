"""A small runner for the SQL models: `{{ ref('name') }}` builds what it names, once, in an in-memory DuckDB."""

import re
from functools import cache
from importlib.resources import files
from threading import Lock, get_ident
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from heatrel.core.columns import arrow_table, frame_of
from heatrel.core.findings import Finding

REF = re.compile(r"\{\{\s*ref\('(\w+)'\)\s*\}\}")
OFFLINE = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false", "temp_directory": ""}
# Each model is run once, so planning with the columns' statistics costs more than it saves.
QUICK_PLANNING: dict[str, Any] = {"disabled_optimizers": "statistics_propagation"}
# The run keeps a second core busy itself. On fewer rows, DuckDB's own threads cost a third more work and gain no time.
ROWS_FOR_THREADS = 500_000
ONE_THREAD: dict[str, Any] = {"threads": 1}
MOST_FINDINGS_OF_A_CHECK = 200
USED = "where aside is null"


@cache
def sql_files(folder: str) -> dict[str, str]:
    entries = sorted(files("heatrel.sql").joinpath(folder).iterdir(), key=lambda entry: entry.name)
    return {each.name[:-4]: each.read_text(encoding="utf-8") for each in entries if each.name.endswith(".sql")}


class Warehouse:
    """Users' text reaches it only as data in registered tables, never as SQL. Several threads may use it at once."""

    def __init__(self, most_rows: int = 0) -> None:
        threads = ONE_THREAD if most_rows < ROWS_FOR_THREADS else {}
        self.connection = duckdb.connect(config=OFFLINE | QUICK_PLANNING | threads)
        self.connection.execute(sql_files(".")["macros"])
        self.models = sql_files("staging") | sql_files("marts")
        self.built: set[str] = set()
        self.checked: dict[str, pa.Table] = {}
        self.cursors: dict[int, duckdb.DuckDBPyConnection] = {}
        self.locks = {name: Lock() for name in self.models}

    def add_source(self, name: str, frame: pd.DataFrame) -> None:
        self.connection.from_arrow(arrow_table(frame)).create_view(name)
        self.built.add(name)

    def _cursor(self) -> duckdb.DuckDBPyConnection:
        """Each thread has its own."""
        if (thread := get_ident()) not in self.cursors:
            self.cursors[thread] = self.connection.cursor().execute("set enable_progress_bar = false")
        return self.cursors[thread]

    def _resolved(self, sql: str) -> str:
        self.build(*REF.findall(sql))
        return REF.sub(r"main.\1", sql)

    def _select(self, sql: str) -> pa.Table:
        return self._cursor().sql(self._resolved(sql)).to_arrow_table()

    def build(self, *models: str) -> None:
        for name in (name for name in models if name not in self.built):
            with self.locks[name]:
                if name not in self.built:  # another thread may have been at it
                    form = "view" if "-- materialized: view" in self.models[name] else "table"
                    self._cursor().execute(f"create {form} {name} as {self._resolved(self.models[name])}")
                    self.built.add(name)

    def query(self, sql: str) -> pd.DataFrame:
        return frame_of(self._select(sql))

    def read(self, model: str, columns: str = "*", rest: str = "") -> pd.DataFrame:
        return self.query(f"select {columns} from {{{{ ref('{model}') }}}} {rest}")

    def read_numbered(self, model: str, columns: str, number: str) -> pd.DataFrame:
        """In the order of the column `number`, which Arrow sorts wide rows by in half of DuckDB's time."""
        return frame_of(self._select(f"select {columns} from {{{{ ref('{model}') }}}}").sort_by(number))

    def _offending_rows(self, check: str) -> pa.Table:
        if check not in self.checked:
            self.checked[check] = self._select(f"from ({sql_files('checks')[check]}) order by all")
        return self.checked[check]

    def prepare_all(self) -> None:
        """Builds every model and runs every check, so that they are at hand. All sources must have been added."""
        self.build(*self.models)
        for check in sql_files("checks"):
            self._offending_rows(check)

    def run_checks(self) -> list[Finding]:
        """A check's file is named for its finding, and its further columns fill in the finding's text."""
        findings = []
        for key in sql_files("checks"):
            rows = self._offending_rows(key)
            for row in rows.slice(0, MOST_FINDINGS_OF_A_CHECK).to_pylist():
                place = {name: row.pop(name, None) for name in ("file", "sheet", "row", "year")}
                findings.append(Finding(key, row, **place))
            if len(rows) > MOST_FINDINGS_OF_A_CHECK:
                findings.append(Finding("more_findings", {"n": len(rows) - MOST_FINDINGS_OF_A_CHECK, "code": key}))
        return findings
