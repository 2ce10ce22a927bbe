"""A small runner for the SQL models: `{{ ref('name') }}` builds what it names, once, in an in-memory DuckDB."""

import re
from functools import cache
from importlib.resources import files

import duckdb
import pandas as pd
import pyarrow as pa

from heatrel.core.findings import Finding

REF = re.compile(r"\{\{\s*ref\('(\w+)'\)\s*\}\}")
OFFLINE = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false", "temp_directory": ""}
MOST_FINDINGS_OF_A_CHECK = 200
USED = "where aside is null"


@cache
def sql_files(folder: str) -> dict[str, str]:
    entries = sorted(files("heatrel.sql").joinpath(folder).iterdir(), key=lambda entry: entry.name)
    return {each.name[:-4]: each.read_text(encoding="utf-8") for each in entries if each.name.endswith(".sql")}


class Warehouse:
    """Users' text reaches it only as data in registered tables, never as SQL."""

    def __init__(self) -> None:
        self.connection = duckdb.connect(config=dict(OFFLINE))
        self.connection.execute("set enable_progress_bar = false")
        self.connection.execute(sql_files(".")["macros"])
        self.models = sql_files("staging") | sql_files("marts")
        self.built: set[str] = set()

    def add_source(self, name: str, frame: pd.DataFrame) -> None:
        # Through Arrow, so that NaN is null and an all-empty text column is still text.
        columns = {
            column: pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)
            for column, values in frame.items()
        }
        self.connection.from_arrow(pa.table(columns)).create(name)
        self.built.add(name)

    def _resolve(self, sql: str) -> str:
        for name in REF.findall(sql):
            if name not in self.built:
                form = "view" if "-- materialized: view" in self.models[name] else "table"
                self.connection.execute(f"create {form} {name} as {self._resolve(self.models[name])}")
                self.built.add(name)
        return REF.sub(r"main.\1", sql)

    def query(self, sql: str) -> pd.DataFrame:
        return self.connection.sql(self._resolve(sql)).to_arrow_table().to_pandas(date_as_object=False)

    def read(self, model: str, columns: str = "*", rest: str = "") -> pd.DataFrame:
        return self.query(f"select {columns} from {{{{ ref('{model}') }}}} {rest}")

    def run_checks(self) -> list[Finding]:
        """A check's file is named for its finding, and its further columns fill in the finding's text."""
        findings = []
        for key, sql in sql_files("checks").items():
            rows = self.connection.sql(f"from ({self._resolve(sql)}) order by all").to_arrow_table()
            for row in rows.slice(0, MOST_FINDINGS_OF_A_CHECK).to_pylist():
                place = {name: row.pop(name, None) for name in ("file", "sheet", "row", "year")}
                findings.append(Finding(key, row, **place))
            if len(rows) > MOST_FINDINGS_OF_A_CHECK:
                findings.append(Finding("more_findings", {"n": len(rows) - MOST_FINDINGS_OF_A_CHECK, "code": key}))
        return findings
