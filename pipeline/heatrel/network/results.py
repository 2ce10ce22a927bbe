"""The reliability stage: every table that follows from a case."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..findings import Finding
from ..heating_season import Calendar, calendar_of
from ..settings import Settings
from ..units import HOURS_PER_YEAR
from . import replacement
from .connectivity import Connectivity
from .consumers import consumer_table
from .graph import Graph, Tree
from .methods import METHODS, Case, Method, method_of, yearly_failures
from .published import Duration, duration_of, read_published
from .renewal import renewal_table
from .routes import Routes
from .season import season_tables

CASE_TABLES = ("parameters", "covariance", "multipliers", "pipes", "buildings", "route_tree", "climate")
HOURS_IN = {"hours": 1.0, "days": 24.0, "years": HOURS_PER_YEAR}
MOST_RENEWAL_GROUPS = 20


def case_of(tables: Mapping[str, pd.DataFrame], settings: Settings) -> Case:
    """From the `CASE_TABLES` of a run."""
    tree = Tree(*(tables["route_tree"][name].to_numpy(int) for name in ("parent", "pipe")))
    routes = Routes(tree, tables["buildings"]["route_node"].to_numpy(int))
    published = read_published(tables["parameters"], tables["covariance"], tables["multipliers"])
    hours = calendar_of(settings.season).hours
    return Case(tables["pipes"], tables["buildings"], routes, tables["climate"], published, hours, settings)


def _connectivity_tables(
    case: Case, graph: Graph, sources: pd.DataFrame, methods: list[Method]
) -> dict[str, pd.DataFrame]:
    solver, network, n_edges = Connectivity(graph, case.settings.model.seed), case.settings.network, len(graph.ends)
    subjects = {
        "consumer": case.buildings["consumer_id"][case.buildings["node"].notna()].to_numpy(),
        "source": sources["source_id"].to_numpy(),
        "all_consumers": "all",
        "all_sources": "all",
    }
    rows, importances = [], []
    for method in methods:
        # A rate fitted for a km of route holds the failures of both pipes; the norm's is for one.
        both = method.name == "calibrated" and not case.published.is_normative and network.rate_counts_both_pipes
        indices = solver.indices(np.exp(-method.failures[:n_edges] / (2 if both else 1)))
        for index, subject in subjects.items():
            plane = getattr(indices, index)
            error = network.planes * plane.probability ** (network.planes - 1) * plane.error
            columns = {
                "probability": plane.probability**network.planes,
                "exact": plane.error == 0,
                "standard_error": error,
            }
            rows.append(pd.DataFrame({"index": index, "subject": subject, "method": method.name, **columns}))
        columns = {"method": method.name, "importance": indices.importance, "exact": indices.importance_is_exact}
        importances.append(case.pipes[["segment_id"]][:n_edges].assign(**columns))
    return {"connectivity": pd.concat(rows, ignore_index=True), "importance": pd.concat(importances, ignore_index=True)}


def _renewal(case: Case, method: Method, parameters: pd.DataFrame) -> list[pd.DataFrame]:
    """A pipe stays as old as it was, so its time to failure is exponential at its present intensity."""
    repair, hours, tables = case.published.repair, case.season_hours, []
    if method.failures.sum() > 0:
        per_km, worst = method.failures.sum() / case.column("length_km").sum(), int(method.failures.argmax())
        subjects = {
            "mean km": (per_km, np.average(method.repair_hours, weights=method.failures)),
            f"segment {case.pipes['segment_id'].iloc[worst]}": (method.failures[worst], method.repair_hours[worst]),
        }
        for subject, (failures, repair_hours) in subjects.items():
            own = Duration(repair.is_lognormal, repair.scale * repair_hours / repair.mean, repair.spread)
            tables.append(renewal_table(subject, Duration(False, hours / failures, 1.0), own, hours))
    lifetimes = parameters[(parameters["target"] == "lifetime") & parameters["selected"] & (parameters["n_events"] > 0)]
    for group, rows in list(lifetimes.groupby("group", sort=False))[:MOST_RENEWAL_GROUPS]:
        for unit in {name.removeprefix("1/") for name in rows["unit"]} & set(HOURS_IN):
            tables.append(renewal_table(f"lifetime {group}", duration_of(rows, HOURS_IN[unit]), repair, hours))
    return tables


def _findings(case: Case, tables: dict[str, pd.DataFrame]) -> list[Finding]:
    pipes, norm, findings = case.pipes, case.settings.norm, []
    if len(case.buildings) and case.climate.empty:
        findings.append(Finding("no_climate"))
    if n := int(pipes["age_years"].isna().sum()):
        findings.append(Finding("unknown_age", {"n": n, "age": int(norm.unknown_age_years)}))
    if len(guessed := pipes[pipes["diameter_m"].isna()]):
        findings.append(
            Finding("unknown_diameter", {"n": len(guessed), "diameter": guessed["assumed_diameter_m"].iloc[0]})
        )
    if norm.age_cap_years and len(old := pipes[pipes["age_years"] > norm.age_cap_years]):
        findings.append(
            Finding("past_service_life", {"n": len(old), "km": old["length_km"].sum(), "age": int(norm.age_cap_years)})
        )
    if len(pipes) and not (tables["ranking"]["method"] == "calibrated").any():
        findings.append(Finding("no_gain_from_replacement"))
    if "connectivity" in tables and not tables["connectivity"]["exact"].all():
        findings.append(Finding("connectivity_sampled", {"error": tables["connectivity"]["standard_error"].max()}))
    return findings


def assess(
    stored: Mapping[str, pd.DataFrame],
    graph: Graph | None,
    calendar: Calendar,
    first_year: int,
    settings: Settings,
    progress: Callable[[str], None],
) -> tuple[dict[str, pd.DataFrame], list[Finding]]:
    """stored: the `CASE_TABLES`, `sources` and `failures_by_month`, as read back from parquet."""
    case = case_of(stored, settings)
    methods = [method_of(case, name) for name in METHODS]
    calibrated, cap = methods[0], settings.norm.age_cap_years or np.inf
    progress("consumers")
    tables = {
        "segments": case.pipes[["segment_id", "length_km", "diameter_m", "age_years"]].assign(
            expected_failures=yearly_failures(case),
            season_failures=calibrated.failures,
            mean_repair_hours=calibrated.repair_hours,
            past_service_life=case.pipes["age_years"] > cap,
        ),
        "consumers": pd.concat([consumer_table(case, method) for method in methods], ignore_index=True),
        "ranking": pd.concat([replacement.ranking(case, name) for name in METHODS], ignore_index=True),
        "forecast": replacement.forecast(case, "calibrated", first_year),
    }
    progress("season")
    if renewals := _renewal(case, calibrated, stored["parameters"]):
        tables["renewal"] = pd.concat(renewals, ignore_index=True)
    if len(case.pipes):
        tables |= season_tables(case, calibrated, calendar, stored["failures_by_month"]["in_season"].to_numpy(float))
    if graph:
        progress("connectivity")
        tables |= _connectivity_tables(case, graph, stored["sources"], methods)
    return tables, _findings(case, tables)
