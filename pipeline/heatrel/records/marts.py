"""Load the ingested tables into the warehouse, and read from it what the later stages need."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from heatrel.core import norms, schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.heating_season import Calendar, calendar_of
from heatrel.core.locale import catalogue
from heatrel.core.questions import Choice, Question
from heatrel.core.settings import Settings
from heatrel.core.units import decimal_year, moments_of
from heatrel.ingest.gather import Inputs
from heatrel.ingest.meaning.asking import other_columns
from heatrel.ingest.meaning.implied import year_in_name
from heatrel.ingest.numbers import parse_number
from heatrel.records.coverage import Coverage
from heatrel.records.failure_records import FailureRecords
from heatrel.records.history import History, pipe_properties
from heatrel.records.places import places_of
from heatrel.records.sources import Reach, reach_of
from heatrel.records.warehouse import USED, Warehouse, quoted

# Incident files count as one for each year only if they are named for at least this many years.
LEAST_YEARLY_FILES = 3
# With more of the failures on unknown pipes than this, the two files do not use the same ids.
MOST_UNKNOWN_SHARE = 0.9
# If at least this many old repairs have no end, and at least this share of the log, the user is asked what that means.
MANY_BLANK_ENDS = 20
BLANK_END_SHARE = 0.25
# A further column with more distinct numbers than this is a measurement, not a set of classes.
MOST_NUMERIC_CLASSES = 6
# At least this share of its filled cells must be numbers. The rest then count as empty, which gets a warning.
LEAST_NUMERIC_SHARE = 0.5


@dataclass(frozen=True)
class Marts:
    """The loaded warehouse of a run, with the inputs, settings and failure records that the later stages read."""

    warehouse: Warehouse
    inputs: Inputs
    settings: Settings
    as_of: date
    calendar: Calendar
    coverage: Coverage
    failure_records: FailureRecords

    @cached_property
    def history(self) -> History:
        """The failure record on the as-of date."""
        return self.failure_records.before(decimal_year(self.as_of))

    @cached_property
    def reach(self) -> Reach:
        """Which consumers the sources reach."""
        return reach_of(self.failure_records.pipes, self.warehouse)


def _file_years(inputs: Inputs) -> frozenset[int]:
    """Give the years that the incident files are named for, if at least 90% of each file's rows are of its year."""
    parsed_tables = [parsed for parsed in inputs.parsed_tables if parsed.kind == "incidents"]
    years = [year_in_name(parsed.file, parsed.sheet) for parsed in parsed_tables]
    for parsed, year in zip(parsed_tables, years, strict=True):
        if year is None or (len(parsed.rows) and (parsed.rows["detected_at"].dt.year == year).mean() < 0.9):
            return frozenset()
    named = frozenset(year for year in years if year)
    return named if len(named) >= LEAST_YEARLY_FILES else frozenset()


def _periods(coverage: Coverage, calendar: Calendar) -> pd.DataFrame:
    """List the covered part of each year, and each heating season that is covered whole."""
    rows = [("year", int(start), start, end, end - start == 1) for start, end in coverage.spans.to_numpy()]
    for year in [row[1] for row in rows]:
        start = year + calendar.start
        end = year + calendar.start + calendar.length
        if coverage.start <= start and end <= coverage.end and int(end) not in coverage.missing_years:
            rows.append(("season", year, start, end, True))
    types = {"basis": object, "period": int, "start_year": float, "end_year": float, "is_whole": bool}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def with_further(rows: pd.DataFrame, further: pd.DataFrame) -> pd.DataFrame:
    """Join the user's further columns, those outside the schema, to rows that still have their `row_key`."""
    if further.columns.empty:
        return rows
    extra = further.iloc[rows["row_key"]].set_axis(rows.index)
    return pd.concat([rows, extra.loc[:, ~extra.columns.isin(rows.columns)]], axis=1)


def _as_numbers(cells: pd.Series) -> pd.Series:
    return cells.map({cell: parse_number(cell, None) for cell in cells.dropna().unique()}).astype(float)


def _is_measurement(cells: pd.Series) -> bool:
    numbers = _as_numbers(cells)
    return bool(numbers.nunique() > MOST_NUMERIC_CLASSES and numbers.count() >= LEAST_NUMERIC_SHARE * cells.count())


def _as_classes(cells: pd.Series, known: Iterable[Any]) -> pd.Series:
    """Give the cells as categories. Words that differ only in case are one, spelt as in `known` or as first seen."""
    written = cells.dropna().unique()
    spelling = {str(word).casefold(): word for word in reversed([*known, *written])}
    return cells.map({word: spelling[str(word).casefold()] for word in written}).astype("category")


def typed_covariates(pipes: pd.DataFrame, like: pd.DataFrame | None, settings: Settings) -> pd.DataFrame:
    """Convert the covariates that are text: classes to categories, and measurements to floats.

    Which is which follows the inventory `like`, if it is given and has rows, and otherwise the values themselves.
    """
    typed = {}
    for name in {"material", "laying", "network", "system", *settings.model.covariates} & set(pipes):
        cells = pipes[name]
        if pd.api.types.is_numeric_dtype(cells) and cells.notna().any():  # a number or a flag
            continue
        listed = like[name] if like is not None and len(like) else None
        if name not in settings.model.covariates:
            typed[name] = cells.astype("category")
        elif _is_measurement(cells) if listed is None else pd.api.types.is_float_dtype(listed):
            typed[name] = _as_numbers(cells)
        else:
            typed[name] = _as_classes(cells, [] if listed is None else listed.dropna().unique())
    return pipes.assign(**typed)


def _inventory(warehouse: Warehouse, inputs: Inputs, settings: Settings) -> pd.DataFrame:
    derived = ["is_length_assumed", "installed_year", "retired_year", "inventory_index", "row_key"]
    columns = quoted([*schema.outputs()["pipes"].carried, *derived])
    pipes = with_further(warehouse.read("inventory", columns, "order by inventory_index"), inputs.further["segments"])
    usable = [*inputs.further["segments"], *pipe_properties()]
    for name in settings.model.covariates:
        if name not in usable:
            raise InputError(
                f"heatrel.toml: model.covariates names '{name}', not a column of the segments. {suggest(name, usable)}"
            )
    del pipes["row_key"]
    return typed_covariates(pipes, None, settings)


def _require_matching_ids(warehouse: Warehouse, inputs: Inputs) -> None:
    """Raise a Question if nearly all failures that name a segment name one that the inventory lacks."""
    named = warehouse.read(
        "incidents",
        "file, sheet, row, segment_id, aside",
        "where is_distinct and kind = 'failure' and segment_id is not null order by row_key",
    )
    unknown = named[named["aside"] == "unknown_segment"]
    if len(unknown) >= 10 and len(unknown) > MOST_UNKNOWN_SHARE * len(named):
        first = unknown.iloc[0]
        listed = warehouse.read("inventory", "segment_id", "order by 1 limit 1").iloc[0, 0]
        parsed = inputs.table_at(first["file"], first["sheet"], "incidents")
        header = next(
            parsed.mapped[name].header
            for name in ("segment_id", "place", "from_node", "geometry", "x")
            if parsed.has(name)
        )
        choices = [Choice("addresses", {"columns": {"place": header}}), *other_columns(parsed, "segment_id")]
        details = {"n": len(unknown), "n_all": len(named), "given": first["segment_id"], "listed": listed}
        raise Question(
            "unknown_ids", details, parsed.file, parsed.sheet, int(first["row"]), header, choices, layout=parsed.target
        )


def _require_meaning_of_blank_ends(warehouse: Warehouse, inputs: Inputs, settings: Settings) -> None:
    """Raise a Question if many repairs have no end, and the settings do not say what that means."""
    repairs = warehouse.read(
        "repairs", "file, sheet, row, aside", "where coalesce(aside, 'never_closed') = 'never_closed' order by row_key"
    )
    blank = repairs[repairs["aside"].notna()]
    if settings.records.blank_end or len(blank) < max(MANY_BLANK_ENDS, BLANK_END_SHARE * len(repairs)):
        return
    first = blank.iloc[0]
    parsed = inputs.table_at(first["file"], first["sheet"], "recoveries")
    if parsed.rows["longest_hours"].notna().any():  # among rough ranges, a blank is a time that nobody estimated
        return
    column = next(
        parsed.mapped[name].header for name in ("restored_at", "finished_at", "duration_hours") if parsed.has(name)
    )
    choices = [Choice("no_outage", {"blank_end": "no_outage"}), Choice("unknown_end", {"blank_end": "unknown"})]
    details = {"n": len(blank), "n_all": len(repairs)}
    raise Question(
        "blank_ends", details, first["file"], first["sheet"], int(first["row"]), column, choices, section="records"
    )


def _with_laying_dates(table: pd.DataFrame, as_of: date) -> pd.DataFrame:
    """Fill missing laying dates from ages, counted on the as-of date. A pipe of age 0 was laid the day before."""
    is_aged = table["installed"].isna() & table["age_years"].notna()
    laid = moments_of(decimal_year(as_of) - table["age_years"][is_aged].clip(1 / 300, 200))
    installed = table["installed"].to_numpy(copy=True)
    installed[is_aged] = laid.astype("datetime64[us]")
    return table.assign(is_aged=is_aged, installed=installed)


def load(inputs: Inputs, settings: Settings, as_of: date) -> Warehouse:
    """Load the inputs into a new warehouse. It lacks only `periods`, which is computed from its staging models."""
    warehouse = Warehouse()
    calendar = calendar_of(settings.season)
    for name, table in (inputs.tables | {"aside": inputs.aside}).items():
        warehouse.add_source(f"raw_{name}", _with_laying_dates(table, as_of) if "age_years" in table else table)
    run = {
        "as_of": pd.Timestamp(as_of),
        "blank_end": settings.records.blank_end or "",
        "indoor_c": float(settings.buildings.indoor_c),
        "season_start": calendar.start,
        "season_length": calendar.length,
        "longest_outage_hours": norms.LONGEST_OUTAGE_HOURS,
    }
    limits = {"from_m": norms.SP124_EDGES_M[:-1], "to_m": norms.SP124_EDGES_M[1:], "limit_hours": norms.SP124_HOURS}
    rejecting = [key.removeprefix("rejected.") for key in catalogue() if key.startswith("rejected.")]
    warehouse.add_source("run", pd.DataFrame([run]))
    warehouse.add_source("repair_limits", pd.DataFrame(limits))
    warehouse.add_source("rejecting_reasons", pd.DataFrame({"key": rejecting}))
    return warehouse


def build_marts(inputs: Inputs, settings: Settings, as_of: date) -> Marts:
    """The `model` stage: load the inputs into a warehouse, and read the inventory and the failures from it."""
    warehouse = load(inputs, settings, as_of)
    calendar = calendar_of(settings.season)
    inventory = _inventory(warehouse, inputs, settings)
    totals = warehouse.read("yearly_totals", "year, failures, length_km", "order by year")
    has_incidents = any(parsed.kind == "incidents" for parsed in inputs.parsed_tables)
    recorded = warehouse.read("recorded_failures")["detected_year"].to_numpy(float) if has_incidents else None

    # The SQL models of the failures depend on the covered periods, so those are inferred first.
    failure_records = FailureRecords(inventory, pd.DataFrame(), totals, recorded, _file_years(inputs), settings.records)
    coverage = failure_records.coverage(decimal_year(as_of))
    warehouse.add_source("periods", _periods(coverage, calendar))
    _require_matching_ids(warehouse, inputs)
    _require_meaning_of_blank_ends(warehouse, inputs, settings)

    source_nodes = warehouse.read("stg_sources", "node", f"{USED} order by node")["node"]
    failure_records = replace(
        failure_records, failures=warehouse.read("journal"), places=places_of(inventory, source_nodes)
    )
    return Marts(warehouse, inputs, settings, as_of, calendar, coverage, failure_records)
