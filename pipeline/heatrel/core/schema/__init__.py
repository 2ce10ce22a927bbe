"""Each table's columns, declared once. Reading, parquet types, templates and the docs' column lists come from here."""

import tomllib
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any

# For each type of input column, the type in which a run stores it.
STORED_TYPES = {
    **dict.fromkeys(("id", "text", "choice", "geometry"), "text"),
    **dict.fromkeys(("number", "positive", "nonnegative", "whole"), "number"),
    **dict.fromkeys(("length", "diameter", "hours", "load", "temperature"), "number"),
    **dict.fromkeys(("moment", "laid"), "time"),
    "flag": "flag",
}
# Each of these types is always converted to one unit, which its columns must declare.
UNIT_OF_TYPE = {"length": "km", "diameter": "m", "hours": "h", "load": "Gcal/h", "temperature": "°C"}


@dataclass(frozen=True)
class Column:
    """One declared column. `traits` names the lists under `[traits]` in inputs.toml that include it."""

    name: str
    type: str
    unit: str
    meaning: str
    traits: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Table:
    """One kind of input, or one table of a run.

    `grain` says what one row is. `required` lists the alternative sets of columns that an input must have. An `open`
    output also keeps columns that are not declared. `carried` names the columns that an output takes from an input.
    `not_compared` names the columns in which two input rows of one id may differ and still be copies. A bad cell
    in a `strict` column rejects its row.
    """

    name: str
    grain: str
    columns: dict[str, Column]
    required: list[list[str]]
    open: bool
    carried: list[str] = field(default_factory=list)
    not_compared: list[str] = field(default_factory=list)
    strict: list[str] = field(default_factory=list)


def _column(line: str, shared: dict[str, str], traits: dict[str, list[str]]) -> Column:
    """Parse "name: type [unit]: meaning", or look up the bare name of a shared column."""
    name, kind, meaning = (line if ":" in line else f"{line}: {shared[line]}").split(": ", 2)
    type_name, _, unit = kind.partition(" ")
    own_traits = frozenset(trait for trait, names in traits.items() if name in names)
    return Column(name, type_name, unit.strip("[]"), meaning, own_traits)


def _carried_columns(table: dict[str, Any]) -> dict[str, Column]:
    """Give the input columns that an output `carries`, less those that it `leaves_out`, in their stored types."""
    given = inputs()[table["carries"]].columns.values() if "carries" in table else ()
    kept = [column for column in given if column.name not in table["leaves_out"]]
    return {column.name: replace(column, type=STORED_TYPES[column.type]) for column in kept}


def _load(file: str) -> dict[str, Table]:
    declared = tomllib.loads(files(__name__).joinpath(file).read_text(encoding="utf-8"))
    shared = declared.pop("shared")
    traits = declared.pop("traits", {})
    tables = {}
    for name, table in declared.items():
        columns = {column.name: column for column in (_column(line, shared, traits) for line in table["columns"])}
        carried = _carried_columns(table)
        columns |= {each: column for each, column in carried.items() if each not in columns}
        required = table.get("required", [])
        is_open = table.get("open", False)
        not_compared = table.get("not_compared", [])
        strict = table.get("strict", [])
        tables[name] = Table(name, table["grain"], columns, required, is_open, list(carried), not_compared, strict)
    return tables


@cache
def inputs() -> dict[str, Table]:
    """Give the kinds of input, by name."""
    tables = _load("inputs.toml")
    for table in tables.values():
        for column in table.columns.values():
            if column.type not in STORED_TYPES:
                known = ", ".join(STORED_TYPES)
                raise TypeError(
                    f"inputs.toml: {table.name}.{column.name} has the type '{column.type}'. Known: {known}."
                )
            if column.unit != (unit := UNIT_OF_TYPE.get(column.type, column.unit)):
                raise TypeError(
                    f"inputs.toml: {table.name}.{column.name} has the type '{column.type}', which is always in {unit}. "
                    f"For another unit, write 'positive [{column.unit}]'."
                )
    return tables


@cache
def input_names() -> frozenset[str]:
    """Give the names of the columns of all kinds of input."""
    return frozenset(name for table in inputs().values() for name in table.columns)


@cache
def outputs() -> dict[str, Table]:
    """Give the tables that heatrel writes, by name."""
    return _load("outputs.toml")


def run_tables() -> dict[str, Table]:
    """Give the outputs that every run holds."""
    return {name: table for name, table in outputs().items() if name != "fleet"}
