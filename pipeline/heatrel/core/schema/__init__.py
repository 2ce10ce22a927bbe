"""Each table's columns, declared once. Validation, parquet types and the docs' column lists come from here."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Table:
    """`required` lists the alternative sets of columns that an input must have. An `open` table keeps further ones."""

    name: str
    grain: str
    columns: dict[str, Column]
    required: list[list[str]]
    open: bool


@cache
def _load(file: str) -> dict[str, Table]:
    declared = tomllib.loads(files(__name__).joinpath(file).read_text(encoding="utf-8"))
    shared = declared.pop("shared")
    tables = {}
    for name, table in declared.items():
        # A column is "name: type [unit]: meaning", or the bare name of a shared one.
        lines = (line if ":" in line else f"{line}: {shared[line]}" for line in table["columns"])
        columns = {}
        for column, kind, meaning in (line.split(": ", 2) for line in lines):
            type_name, _, unit = kind.partition(" ")
            columns[column] = Column(column, type_name, unit.strip("[]"), meaning)
        tables[name] = Table(name, table["grain"], columns, table.get("required", []), table.get("open", False))
    return tables


def inputs() -> dict[str, Table]:
    return _load("inputs.toml")


def outputs() -> dict[str, Table]:
    return _load("outputs.toml")


def run_tables() -> dict[str, Table]:
    """The outputs that every run holds."""
    return {name: table for name, table in outputs().items() if name != "fleet"}
