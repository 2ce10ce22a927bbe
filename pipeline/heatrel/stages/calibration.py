"""The `backtest` and `fit` stages: from the marts to the parameter tables."""

from collections.abc import Sequence

import pandas as pd

from heatrel.core import schema
from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding, StageResult
from heatrel.core.norms import HEATING_THRESHOLD_C
from heatrel.core.progress import Progress
from heatrel.core.settings import Settings
from heatrel.core.units import HOURS_IN, HOURS_PER_YEAR, decimal_year
from heatrel.fit.cold_days import calibrate_cold_days
from heatrel.fit.durations.equipment import calibrate_lifetimes
from heatrel.fit.durations.repair import calibrate_repairs
from heatrel.fit.interruptions import calibrate_interruptions
from heatrel.fit.outcome import FitResult, combine
from heatrel.fit.parameters import Parameter
from heatrel.fit.pipes.backtest import Backtest, fitted_years, score_years
from heatrel.fit.pipes.failures import calibrate_failures, covariate_findings, has_many_unplaced, season_share
from heatrel.fit.pipes.groups import total_group_rows
from heatrel.fit.pipes.multipliers import failure_multipliers
from heatrel.network.supply.cooling import climate_table, is_from_weather
from heatrel.network.topology.layout import Layout
from heatrel.records.marts import Marts, with_further
from heatrel.records.warehouse import USED, Warehouse, quoted
from heatrel.stages.layout import layout_tables
from heatrel.stages.read_ahead import one_ahead

# Tables from the fits that have a row for each pipe, and become columns of `multipliers`.
MULTIPLIER_PARTS = ("interruption_multipliers", "repair_multipliers")
# The weather's heating season may differ from the settings' by this share before the user is warned.
SEASON_LENGTH_TOLERANCE = 0.15


def fit_lifetime_rows(
    warehouse: Warehouse, settings: Settings, with_curves: bool, ages: Sequence[float] = ()
) -> FitResult:
    """Fit the `lifetimes` input, in the unit that its header or the settings name, with the survival at `ages`."""
    rows = warehouse.read(
        "stg_lifetimes", rest=f'{USED} order by "group", duration, duration_upper, entry, failed, count'
    )
    written = {hours: name for name, hours in (HOURS_IN | {"minutes": 1 / 60}).items()}
    in_header = next((written.get(hours) for hours in rows["unit_hours"].dropna()), None)
    unit = in_header or settings.records.lifetime_unit
    result = calibrate_lifetimes(rows, unit, with_curves, ages)
    if with_curves and len(rows) and unit not in HOURS_IN:
        result.findings.append(Finding("lifetime_unit_unknown"))
    return result


def _selected_rate(failures: FitResult) -> Parameter:
    return next(row for row in failures.parameters if row.selected)


def _is_citywide_average(marts: Marts, failures: FitResult) -> bool:
    """Whether every pipe gets one fitted rate, because no failure on record names its pipe."""
    rate = _selected_rate(failures)
    return rate.basis != "normative" and rate.model.startswith("exponential") and not len(marts.history.event_pipe)


def _record_gaps(marts: Marts, is_citywide: bool) -> pd.DataFrame:
    """Build `record_gaps`: the facts about the records that raise a doubt, and that no other table holds."""
    arises = {
        Doubt.CITYWIDE_AVERAGE: is_citywide,
        # Of the `unit_suspect` findings, only lengths given as single pipe raise this doubt.
        Doubt.UNIT_SUSPECT: any(parsed.has_single_pipe_lengths for parsed in marts.inputs.parsed_tables),
        Doubt.UNPLACED_FAILURES: has_many_unplaced(marts.history),
    }
    gapped = marts.warehouse.read("path_gaps", "distinct consumer_id", "order by consumer_id")["consumer_id"]
    rows: list[tuple[Doubt, str | None]] = [(Doubt.PATH_GAP, consumer_id) for consumer_id in gapped]
    rows += [(doubt, None) for doubt in arises if arises[doubt]]
    return pd.DataFrame(rows, columns=["doubt", "consumer_id"])


def _from_totals(marts: Marts, failures: FitResult) -> FitResult:
    """Each system's own rate from the yearly totals, and a warning that the consumers get the city's."""
    chosen = _selected_rate(failures)
    systems = marts.warehouse.read(
        "stg_yearly", "system, failures, length_km", f"{USED} and system is not null order by all"
    )
    groups = total_group_rows(systems, chosen.estimate) if len(systems) else []
    return FitResult(groups, [Finding("citywide_average", {"rate": chosen.estimate})])


def _season_length(weather: pd.DataFrame, hours: float) -> list[Finding]:
    heating = (weather["temperature_c"] <= HEATING_THRESHOLD_C).groupby(weather["date"].dt.month).mean()
    observed = heating.mean() * HOURS_PER_YEAR
    differs = len(heating) == 12 and abs(observed / hours - 1) > SEASON_LENGTH_TOLERANCE
    return [Finding("season_length", {"observed": observed, "hours": hours})] if differs else []


def _record_tables(marts: Marts) -> dict[str, pd.DataFrame]:
    """The records that a run stores, and that the fits use."""
    read = marts.warehouse.read
    order = "started_at, incident_id, lower_hours, upper_hours, diameter_m, laying, row_key"
    columns = quoted(schema.outputs()["incidents"].carried) + ", aside as set_aside, file, row, row_key"
    incidents = read("incidents", columns, "where is_distinct order by detected_at, incident_id")
    return {
        "failures_by_month": read("failures_by_month", rest="order by month"),
        "repairs": read("repairs", rest=f"{USED} order by {order}"),
        "incidents": with_further(incidents, marts.inputs.further["incidents"]).drop(columns="row_key"),
    }


def _season_share(months: pd.DataFrame, season_hours: float) -> FitResult:
    time_share = min(1, season_hours / HOURS_PER_YEAR)
    return FitResult([season_share(int(months["in_season"].sum()), int(months["failures"].sum()), time_share)])


def _weather_findings(weather: pd.DataFrame, climate: pd.DataFrame, season_hours: float) -> list[Finding]:
    findings = _season_length(weather, season_hours)
    if len(weather) and not is_from_weather(climate):
        findings.append(Finding("weather_incomplete"))
    return findings


def backtest(marts: Marts, progress: Progress, years: range | None = None) -> Backtest:
    """Score every failure model on past `years`; by default the last ten whole ones."""
    fitted = fitted_years(marts.failure_records, marts.history, marts.settings, years)
    return score_years(one_ahead(fitted), marts.history, marts.settings, lambda year: progress(str(year)))


def calibrate(marts: Marts, layout: Layout, scores: Backtest) -> StageResult:
    """Fit the failure rate, the repair time and the lifetimes. Gives every table that the later stages need."""
    read = marts.warehouse.read
    settings = marts.settings
    pipes = layout.pipes
    records = _record_tables(marts)
    weather = read("daily_weather", rest="order by date")
    climate = climate_table(weather, settings.season, marts.calendar.months)

    failures, selected_model = calibrate_failures(marts, scores)
    is_citywide = _is_citywide_average(marts, failures)
    result = combine(
        failures,
        FitResult([], covariate_findings(selected_model, pipes, settings.model.covariates)),
        _from_totals(marts, failures) if is_citywide else FitResult(),
        _season_share(records["failures_by_month"], marts.calendar.hours),
        calibrate_interruptions(read("outcomes"), pipes, has_failures=marts.history.n_events > 0),
        calibrate_cold_days(read("failures_by_day"), climate),
        calibrate_repairs(records["repairs"], pipes, layout.typical_diameter_m, settings.model.seed),
        fit_lifetime_rows(marts.warehouse, settings, with_curves=True),
        FitResult([], layout.findings + _weather_findings(weather, climate, marts.calendar.hours)),
    )

    tables = layout_tables(layout, marts) | records | result.tables
    multipliers = [pipes[["segment_id"]]]
    if selected_model:
        multipliers.append(failure_multipliers(selected_model, pipes, decimal_year(marts.as_of), settings))
    multipliers += [tables.pop(name) for name in MULTIPLIER_PARTS if name in tables]
    tables["multipliers"] = pd.concat(multipliers, axis="columns", copy=False)
    tables["parameters"] = pd.DataFrame(result.parameters)
    tables["record_gaps"] = _record_gaps(marts, is_citywide)
    return StageResult(tables, result.findings)
