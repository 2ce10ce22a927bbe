"""From the marts to the parameter tables, and to the tables that describe the network."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .findings import Finding
from .fit.equipment import calibrate_lifetimes
from .fit.failures import calibrate_failures, season_share
from .fit.groups import total_group_rows
from .fit.outcome import Outcome, combine
from .fit.repair import calibrate_repairs
from .marts import Marts, typed_covariates, with_further
from .network.cooling import climate_table, is_from_weather
from .network.graph import Graph
from .network.layout import Layout, lay_out
from .network.results import HOURS_IN
from .norms import HEATING_THRESHOLD_C
from .settings import Settings
from .units import HOURS_PER_YEAR, decimal_year
from .warehouse import Warehouse

USED = "where aside is null"
INTERNAL_PIPE_COLUMNS = ["inventory_index", "installed_year", "retired_year"]
SEASON_LENGTH_TOLERANCE = 0.15


@dataclass(frozen=True)
class Calibration:
    tables: dict[str, pd.DataFrame]
    findings: list[Finding]
    graph: Graph | None
    rate_basis: str


def _layout(marts: Marts) -> Layout:
    read, inventory = marts.warehouse.read, marts.evidence.pipes
    paths = read("stg_paths", rest=f"{USED} order by consumer_id, position")
    further = marts.inputs.further["paths"]
    paths = typed_covariates(with_further(paths, further), inventory, marts.settings)
    return lay_out(
        inventory[inventory["retired_year"].isna()],
        paths,
        read("broken_paths", "consumer_id")["consumer_id"],
        read("stg_consumers", rest=USED),
        read("stg_sources", rest=f"{USED} order by source_id"),
        decimal_year(marts.as_of),
        marts.calendar.hours,
        marts.settings,
    )


def fit_lifetime_rows(warehouse: Warehouse, settings: Settings, with_curves: bool) -> Outcome:
    rows = warehouse.read(
        "stg_lifetimes", rest=f'{USED} order by "group", duration, duration_upper, entry, failed, count'
    )
    written = {hours: name for name, hours in (HOURS_IN | {"minutes": 1 / 60}).items()}
    in_header = next((written.get(hours) for hours in rows["unit_hours"].dropna()), None)
    unit = in_header or settings.records.lifetime_unit
    outcome = calibrate_lifetimes(rows, unit, with_curves)
    if with_curves and len(rows) and unit not in HOURS_IN:
        outcome.findings.append(Finding("lifetime_unit_unknown"))
    return outcome


def _from_totals(marts: Marts, failures: Outcome) -> tuple[Outcome, str]:
    """What the failure rate rests on; and where that is yearly totals, the systems' own rates and a warning."""
    chosen = next(row for row in failures.parameters if row.selected)
    if chosen.basis == "normative":
        return Outcome(), "norm"
    if len(marts.evidence.before(decimal_year(marts.as_of)).event_pipe) or not chosen.model.startswith("exponential"):
        return Outcome(), "segment records"
    systems = marts.warehouse.read(
        "stg_yearly", "system, failures, length_km", f"{USED} and system is not null order by all"
    )
    groups = total_group_rows(systems, chosen.estimate) if len(systems) else []
    return Outcome(groups, [Finding("citywide_average", {"rate": chosen.estimate})]), "city-wide average"


def _season_length(weather: pd.DataFrame, hours: float) -> list[Finding]:
    heating = (weather["temperature_c"] <= HEATING_THRESHOLD_C).groupby(weather["date"].dt.month).mean()
    observed = heating.mean() * HOURS_PER_YEAR
    differs = len(heating) == 12 and abs(observed / hours - 1) > SEASON_LENGTH_TOLERANCE
    return [Finding("season_length", {"observed": observed, "hours": hours})] if differs else []


def calibrate(marts: Marts, progress: Callable[[str], None]) -> Calibration:
    read, settings, layout = marts.warehouse.read, marts.settings, _layout(marts)
    pipes, calendar = layout.pipes, marts.calendar
    failures = calibrate_failures(
        marts.evidence, pipes, decimal_year(marts.as_of), settings, lambda year: progress(f"backtest {year}")
    )
    progress("repair time")
    totals, rate_basis = _from_totals(marts, failures)
    months, weather = read("failures_by_month", rest="order by month"), read("daily_weather", rest="order by date")
    share = season_share(
        int(months["in_season"].sum()), int(months["failures"].sum()), min(1, calendar.hours / HOURS_PER_YEAR)
    )
    repairs = read(
        "repairs", rest=f"{USED} order by started_at, incident_id, lower_hours, upper_hours, diameter_m, laying"
    )
    outcome = combine(
        failures,
        totals,
        Outcome([share]),
        calibrate_repairs(repairs, pipes, layout.typical_diameter_m),
        fit_lifetime_rows(marts.warehouse, settings, with_curves=True),
    )
    tables = dict(outcome.tables)
    parts = [tables.pop(name, pd.DataFrame()) for name in ("failure_multipliers", "repair_multipliers")]
    columns = "incident_id, detected_at, segment_id, kind, aside as set_aside, file, row, row_key"
    incidents = read("incidents", columns, "where is_distinct order by detected_at, incident_id")
    tables |= {
        "parameters": pd.DataFrame(outcome.parameters),
        "multipliers": pd.concat([pipes[["segment_id"]], *parts], axis=1),
        "pipes": pipes.drop(columns=INTERNAL_PIPE_COLUMNS),
        "buildings": layout.buildings,
        "sources": layout.sources,
        "route_tree": pd.DataFrame({"parent": layout.routes.tree.parent, "pipe": layout.routes.tree.edge}),
        "climate": climate_table(weather, settings.season, calendar.months),
        "failures_by_month": months,
        "repairs": repairs,
        "incidents": with_further(incidents, marts.inputs.further["incidents"]).drop(columns="row_key"),
    }
    findings = [*outcome.findings, *layout.findings, *_season_length(weather, calendar.hours)]
    if len(weather) and not is_from_weather(tables["climate"]):
        findings.append(Finding("weather_incomplete"))
    return Calibration(tables, findings, layout.graph, rate_basis)
