"""The reliability stage: every table that follows from a case."""

import numpy as np
import pandas as pd

from heatrel.core.columns import same_text
from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding, StageResult
from heatrel.core.heating_season import calendar_of
from heatrel.core.settings import Settings
from heatrel.core.units import HOURS_IN
from heatrel.network.connectivity.tables import connectivity_tables
from heatrel.network.plan import replacement
from heatrel.network.plan.forecast import forecast_table
from heatrel.network.plan.remedies import remedies_table
from heatrel.network.supply.consumers import consumer_table, of_sources
from heatrel.network.supply.doubts import has_gap
from heatrel.network.supply.fitted_models import Duration, duration_of
from heatrel.network.supply.methods import (
    METHODS,
    Method,
    all_season_failures,
    method_of,
    order212_states,
    yearly_failures,
)
from heatrel.network.supply.network_model import NetworkModel, Tables, network_model_of
from heatrel.network.supply.renewal import renewal_table
from heatrel.network.supply.season import season_tables
from heatrel.network.supply.verdict import Judgement, judge

MOST_RENEWAL_GROUPS = 20


def _renewal(network: NetworkModel, method: Method, parameters: pd.DataFrame) -> list[pd.DataFrame]:
    """A pipe stays as old as it was, so its time to failure is exponential at its present intensity."""
    repair = network.fitted.repair
    hours = network.season_hours
    tables = []
    if method.failures.sum() > 0:
        per_km = method.failures.sum() / network.column("length_km").sum()
        worst = int(method.failures.argmax())
        subjects = {
            "mean km": (per_km, np.average(method.repair_hours, weights=method.failures)),
            f"segment {network.pipes['segment_id'].iloc[worst]}": (method.failures[worst], method.repair_hours[worst]),
        }
        for subject, (failures, repair_hours) in subjects.items():
            own = Duration(repair.is_lognormal, repair.scale * repair_hours / repair.mean, repair.spread)
            tables.append(renewal_table(subject, Duration(False, hours / failures, 1.0), own, hours))
    lifetimes = parameters[(parameters["target"] == "lifetime") & parameters["selected"] & (parameters["n_events"] > 0)]
    for group, rows in list(lifetimes.groupby("group", sort=False))[:MOST_RENEWAL_GROUPS]:
        for unit in {name.removeprefix("1/") for name in rows["unit"]} & set(HOURS_IN):
            tables.append(renewal_table(f"lifetime {group}", duration_of(rows, HOURS_IN[unit]), repair, hours))
    return tables


def _findings(network: NetworkModel, tables: dict[str, pd.DataFrame]) -> list[Finding]:
    pipes = network.pipes
    norm = network.settings.norm
    findings = []
    if n := int((tables["consumers"]["doubt"] == Doubt.NEAR_NORM).sum()):
        findings.append(Finding("near_norm", {"n": n}))
    if len(network.buildings) and network.climate.empty:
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


def _rate_basis(network: NetworkModel, stored: Tables) -> str:
    if network.fitted.is_normative:
        return "norm"
    return "city-wide average" if has_gap(stored, Doubt.CITYWIDE_AVERAGE) else "segment records"


def _consumer_tables(judgement: Judgement, stored: Tables, sources: pd.DataFrame) -> dict[str, pd.DataFrame]:
    network = judgement.risks.network
    method = judgement.method
    consumers = consumer_table(judgement, sources)
    basis = _rate_basis(network, stored) if method.name == "calibrated" else "norm"
    consumers["rate_basis"] = same_text(basis, len(consumers))
    is_missing = consumers["meets_norm"].eq(False).fillna(False).to_numpy(bool)
    return {"consumers": consumers, "ranking": replacement.ranking(network, method, is_missing)}


def _pipe_tables(network: NetworkModel, calibrated: Method, stored: Tables) -> dict[str, pd.DataFrame]:
    tables = {
        "segments": network.pipes[["segment_id", "length_km", "diameter_m", "age_years"]].assign(
            expected_failures=yearly_failures(network),
            season_failures=all_season_failures(network),
            season_interruptions=calibrated.failures,
            mean_repair_hours=calibrated.repair_hours,
            past_service_life=network.pipes["age_years"] > (network.settings.norm.age_cap_years or np.inf),
            **order212_states(network),
        )
    }
    if renewals := _renewal(network, calibrated, stored["parameters"]):
        tables["renewal"] = pd.concat(renewals, ignore_index=True)
    if len(network.pipes):
        in_season = stored["failures_by_month"]["in_season"].to_numpy(float)
        tables |= season_tables(network, calibrated, calendar_of(network.settings.season), in_season)
    if network.graph:
        tables["remedies"] = remedies_table(network, network.graph, calibrated.failures, stored["shortfalls"])
    return tables


def assess(stored: Tables, first_year: int, settings: Settings) -> StageResult:
    """The `network` stage: judge every consumer by every method, and give the tables that follow.

    All that it knows of the network, the flows and the fits comes from the run's tables.
    """
    network = network_model_of(stored, settings)
    methods = [method_of(network, name) for name in METHODS]
    judgements = [judge(network, method, stored) for method in methods]
    calibrated = judgements[METHODS.index("calibrated")]

    sources = of_sources(network, stored)
    by_method = [_consumer_tables(judgement, stored, sources) for judgement in judgements]
    tables = {
        name: pd.concat([each[name] for each in by_method], ignore_index=True) for name in ("consumers", "ranking")
    }
    tables |= _pipe_tables(network, calibrated.method, stored)
    tables["forecast"] = forecast_table(network, "calibrated", first_year, calibrated.uncertainty)
    if network.graph:
        tables |= connectivity_tables(network, network.graph, stored["sources"], methods)
    return StageResult(tables, _findings(network, tables))
