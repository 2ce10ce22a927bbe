"""From the marts to the parameter tables, and the layout's."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from heatrel.core.columns import with_columns
from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding, StageResult
from heatrel.core.norms import HEATING_THRESHOLD_C
from heatrel.core.parallel import MANY_ROWS, meanwhile
from heatrel.core.settings import Settings
from heatrel.core.units import HOURS_IN, HOURS_PER_YEAR, decimal_year
from heatrel.fit.cold_days import calibrate_cold_days
from heatrel.fit.durations.equipment import calibrate_lifetimes
from heatrel.fit.durations.repair import calibrate_repairs
from heatrel.fit.interruptions import calibrate_interruptions
from heatrel.fit.outcome import Outcome, combine
from heatrel.fit.parameters import Parameter
from heatrel.fit.pipes.failures import calibrate_failures, has_many_unplaced, season_share
from heatrel.fit.pipes.groups import total_group_rows
from heatrel.fit.pipes.multipliers import failure_multipliers
from heatrel.jobs.calling import Progress
from heatrel.jobs.layout import layout_tables
from heatrel.jobs.reuse import backtest_of
from heatrel.network.supply.cooling import climate_table, is_from_weather
from heatrel.network.topology.layout import Layout
from heatrel.records.marts import Marts, with_further
from heatrel.records.warehouse import USED, Warehouse

MULTIPLIER_PARTS = ("interruption_multipliers", "repair_multipliers")
SEASON_LENGTH_TOLERANCE = 0.15


def fit_lifetime_rows(
    warehouse: Warehouse, settings: Settings, with_curves: bool, ages: Sequence[float] = ()
) -> Outcome:
    rows = warehouse.read(
        "stg_lifetimes", rest=f'{USED} order by "group", duration, duration_upper, entry, failed, count'
    )
    written = {hours: name for name, hours in (HOURS_IN | {"minutes": 1 / 60}).items()}
    in_header = next((written.get(hours) for hours in rows["unit_hours"].dropna()), None)
    unit = in_header or settings.records.lifetime_unit
    outcome = calibrate_lifetimes(rows, unit, with_curves, ages)
    if with_curves and len(rows) and unit not in HOURS_IN:
        outcome.findings.append(Finding("lifetime_unit_unknown"))
    return outcome


def _selected_rate(failures: Outcome) -> Parameter:
    return next(row for row in failures.parameters if row.selected)


def _is_citywide_average(marts: Marts, failures: Outcome) -> bool:
    """Whether every pipe gets one fitted rate, because no failure on record names its pipe."""
    rate = _selected_rate(failures)
    return rate.basis != "normative" and rate.model.startswith("exponential") and not len(marts.history.event_pipe)


def _record_gaps(marts: Marts, is_citywide: bool) -> pd.DataFrame:
    """The `record_gaps` table: the doubts that the verdict could not find in the run's other tables."""
    arises = {
        Doubt.CITYWIDE_AVERAGE: is_citywide,
        Doubt.UNIT_SUSPECT: any(piece.has_single_pipe_lengths for piece in marts.inputs.pieces),
        Doubt.UNPLACED_FAILURES: has_many_unplaced(marts.history),
    }
    gapped = marts.warehouse.read("path_gaps", "distinct consumer_id", "order by consumer_id")["consumer_id"]
    rows: list[tuple[Doubt, str | None]] = [(Doubt.PATH_GAP, consumer_id) for consumer_id in gapped]
    rows += [(doubt, None) for doubt in arises if arises[doubt]]
    return pd.DataFrame(rows, columns=["doubt", "consumer_id"])


def _from_totals(marts: Marts, failures: Outcome) -> Outcome:
    """Each system's own rate from the yearly totals, and a warning that the consumers get the city's."""
    chosen = _selected_rate(failures)
    systems = marts.warehouse.read(
        "stg_yearly", "system, failures, length_km", f"{USED} and system is not null order by all"
    )
    groups = total_group_rows(systems, chosen.estimate) if len(systems) else []
    return Outcome(groups, [Finding("citywide_average", {"rate": chosen.estimate})])


def _season_length(weather: pd.DataFrame, hours: float) -> list[Finding]:
    heating = (weather["temperature_c"] <= HEATING_THRESHOLD_C).groupby(weather["date"].dt.month).mean()
    observed = heating.mean() * HOURS_PER_YEAR
    differs = len(heating) == 12 and abs(observed / hours - 1) > SEASON_LENGTH_TOLERANCE
    return [Finding("season_length", {"observed": observed, "hours": hours})] if differs else []


def _calibrate_the_rest(marts: Marts, layout: Layout) -> tuple[Outcome, dict[str, pd.DataFrame]]:
    """All but the failure rate, on which none of it depends; and the tables of the layout and of the records."""
    read, settings, calendar = marts.warehouse.read, marts.settings, marts.calendar
    months, weather = read("failures_by_month", rest="order by month"), read("daily_weather", rest="order by date")
    share = season_share(
        int(months["in_season"].sum()), int(months["failures"].sum()), min(1, calendar.hours / HOURS_PER_YEAR)
    )
    order = "started_at, incident_id, lower_hours, upper_hours, diameter_m, laying, row_key"
    repairs = read("repairs", rest=f"{USED} order by {order}")
    columns = "incident_id, detected_at, segment_id, kind, aside as set_aside, file, row, row_key"
    incidents = read("incidents", columns, "where is_distinct order by detected_at, incident_id")
    records = {
        "failures_by_month": months,
        "repairs": repairs,
        "incidents": with_further(incidents, marts.inputs.further["incidents"]).drop(columns="row_key"),
    }
    climate = climate_table(weather, settings.season, calendar.months)
    findings = [*layout.findings, *_season_length(weather, calendar.hours)]
    if len(weather) and not is_from_weather(climate):
        findings.append(Finding("weather_incomplete"))
    outcome = combine(
        Outcome([share]),
        calibrate_interruptions(read("outcomes"), layout.pipes, has_failures=marts.history.n_events > 0),
        calibrate_cold_days(read("failures_by_day"), climate),
        calibrate_repairs(repairs, layout.pipes, layout.typical_diameter_m, settings.model.seed),
        fit_lifetime_rows(marts.warehouse, settings, with_curves=True),
        Outcome([], findings),
    )
    return outcome, layout_tables(layout, marts) | records


def calibrate(marts: Marts, layout: Layout, progress: Progress, cache_in: Path | None) -> StageResult:
    """The failure rate takes longest, so all else goes on beside it, as does the SQL that the audit will need."""
    beside = meanwhile(partial(_calibrate_the_rest, marts, layout), is_worthwhile=len(layout.pipes) > MANY_ROWS)
    with meanwhile(marts.warehouse.prepare_all), beside as (the_rest,):
        backtest = backtest_of(marts, progress, cache_in)
        progress("failure rate")
        failures, in_use = calibrate_failures(marts, backtest)
        pipes, as_of_year = layout.pipes, decimal_year(marts.as_of)
        of_failures = failure_multipliers(in_use, pipes, as_of_year, marts.settings) if in_use else pd.DataFrame()
        progress("repair time")
        others, tables = the_rest()
    is_citywide = _is_citywide_average(marts, failures)
    outcome = combine(failures, _from_totals(marts, failures) if is_citywide else Outcome(), others)
    tables |= outcome.tables
    tables["record_gaps"] = _record_gaps(marts, is_citywide)
    parts = [of_failures, *(tables.pop(name, pd.DataFrame()) for name in MULTIPLIER_PARTS)]
    tables["parameters"] = pd.DataFrame(outcome.parameters)
    multipliers = {name: cells for part in parts for name, cells in part.items()}
    tables["multipliers"] = with_columns(pipes[["segment_id"]], **multipliers)
    return StageResult(tables, outcome.findings)
