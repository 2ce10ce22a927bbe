"""The `network` stage: what is expected of each segment and of the whole network, and its connectivity."""

import numpy as np
import pandas as pd

from heatrel.core.findings import Finding, StageResult
from heatrel.core.heating_season import calendar_of
from heatrel.core.units import HOURS_IN
from heatrel.network.connectivity.tables import connectivity_tables
from heatrel.network.plan.remedies import remedies_table
from heatrel.network.supply.fitted_models import Duration, duration_of
from heatrel.network.supply.methods import (
    METHODS,
    Method,
    all_season_failures,
    method_of,
    order212_states,
    yearly_failures,
)
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.renewal import renewal_table
from heatrel.network.supply.season import season_tables

# The `renewal` table covers at most this many groups of equipment lifetimes.
MOST_RENEWAL_GROUPS = 20


def _renewal(network: NetworkModel, method: Method, parameters: pd.DataFrame) -> list[pd.DataFrame]:
    """Build the `renewal` rows for a mean km of pipe, the segment that fails most, and each group of equipment.

    A repair leaves a pipe as old as it was, so its time to failure is exponential at its present intensity.
    """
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
            scaled_repair = Duration(repair.is_lognormal, repair.scale * repair_hours / repair.mean, repair.spread)
            tables.append(renewal_table(subject, Duration(False, hours / failures, 1.0), scaled_repair, hours))
    lifetimes = parameters[(parameters["target"] == "lifetime") & parameters["selected"] & (parameters["n_events"] > 0)]
    for group, rows in list(lifetimes.groupby("group", sort=False))[:MOST_RENEWAL_GROUPS]:
        for unit in {name.removeprefix("1/") for name in rows["unit"]} & set(HOURS_IN):
            tables.append(renewal_table(f"lifetime {group}", duration_of(rows, HOURS_IN[unit]), repair, hours))
    return tables


def _pipe_tables(network: NetworkModel, calibrated: Method, run_tables: Tables) -> dict[str, pd.DataFrame]:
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
    if renewals := _renewal(network, calibrated, run_tables["parameters"]):
        tables["renewal"] = pd.concat(renewals, ignore_index=True)
    if len(network.pipes):
        in_season = run_tables["failures_by_month"]["in_season"].to_numpy(float)
        tables |= season_tables(network, calibrated, calendar_of(network.settings.season), in_season)
    if network.graph:
        tables["remedies"] = remedies_table(network, network.graph, calibrated.failures, run_tables["shortfalls"])
    return tables


def assess_network(network: NetworkModel, run_tables: Tables) -> StageResult:
    """Give the tables of the segments, the season, the remedies and connectivity."""
    methods = {name: method_of(network, name) for name in METHODS}
    tables = _pipe_tables(network, methods["calibrated"], run_tables)
    findings = []
    if network.graph:
        tables |= connectivity_tables(network, network.graph, run_tables["sources"], list(methods.values()))
        if not tables["connectivity"]["exact"].all():
            findings.append(Finding("connectivity_sampled", {"error": tables["connectivity"]["standard_error"].max()}))
    return StageResult(tables, findings)
