"""The `hydraulics` stage: the `standby` and `shortfalls` tables."""

import numpy as np
import pandas as pd

from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding, StageResult
from heatrel.core.settings import Settings
from heatrel.network.hydraulics.design import DesignState, design_state
from heatrel.network.hydraulics.failures import every_failure
from heatrel.network.topology.graph import Graph

# The columns and types of an empty `shortfalls` table.
NO_SHORTFALLS = {"element": object, "row": int, "tap": int, "supply_share": float, "limiting_row": int}


def design_of(
    graph: Graph, pipes: pd.DataFrame, buildings: pd.DataFrame, sources: pd.DataFrame, settings: Settings
) -> DesignState:
    """Solve the design state from the run's tables."""
    load_gcal_h = buildings["design_load_gcal_h"][buildings["node"].notna()].to_numpy(float)
    return design_state(graph, pipes, load_gcal_h, sources, settings.hydraulics)


def _findings(graph: Graph, standby: pd.DataFrame, is_looped: pd.Series, settings: Settings) -> list[Finding]:
    key = "every_end" if graph.valves is None else "branches" if settings.network.valves == "branches" else None
    findings = [Finding(f"valves_assumed__{key}")] if key else []
    for (doubt, cause), rows in standby.groupby(["doubt", "cause"]):
        n_looped = int(is_looped[rows.index].sum())
        if n_looped or doubt != Doubt.STANDBY_UNCHECKED:
            head_m = round(rows["head_m"].max(), 3)
            details = {"n": n_looped, "head": head_m, "consumer_id": rows["consumer_id"].iloc[0]}
            findings.append(Finding(f"{doubt}__{cause}" if cause else str(doubt), details))
    if n := int((is_looped & (standby["tap"] < 0)).sum()):
        findings.append(Finding("loop_credited", {"n": n}))
    if standby["head_m"].notna().any():
        findings.append(Finding("head_needed", {"head": round(standby["head_m"].max(), 3)}))
    return findings


def standby_tables(
    graph: Graph | None, pipes: pd.DataFrame, buildings: pd.DataFrame, sources: pd.DataFrame, settings: Settings
) -> StageResult:
    """Solve every single failure, and build the `standby` and `shortfalls` tables with their findings.

    `standby` has each consumer's tap and any doubt about its standby supply. `shortfalls` has the supply share at each
    tap that a failure leaves short. A failure whose flows did not converge gets no share, and its island gets the doubt
    `standby_unchecked`.
    """
    parts = [pd.DataFrame(columns=list(NO_SHORTFALLS)).astype(NO_SHORTFALLS)]
    if graph is None:
        return StageResult({"standby": pd.DataFrame(), "shortfalls": parts[0]}, [])
    design = design_of(graph, pipes, buildings, sources, settings)
    capacity = sources["capacity_gcal_h"].to_numpy(float)
    parts += [
        part
        for part in every_failure(design, graph, graph.sections, np.where(capacity > 0, capacity, np.inf))
        if len(part)
    ]
    short = pd.concat(parts[1:] or parts, ignore_index=True)

    islands = design.islands.copy()
    unconverged = np.unique(graph.island[short["tap"][short["supply_share"].isna()]])
    islands.loc[unconverged, ["doubt", "cause"]] = [Doubt.STANDBY_UNCHECKED, "unconverged"]
    short = short.dropna(subset="supply_share")

    of_consumers = islands.reindex(graph.island[graph.consumers])
    columns = {
        "tap": np.r_[design.nodes, -1][design.tap],
        "doubt": of_consumers["doubt"].to_numpy(),
        "cause": of_consumers["cause"].to_numpy(),
        "head_m": of_consumers["head_m"].to_numpy(),
    }
    standby = buildings[["consumer_id"]].join(pd.DataFrame(columns, buildings.index[buildings["node"].notna()]))
    standby["tap"] = standby["tap"].fillna(-1).astype(int)
    is_source = short["element"] == "source"
    short = short.assign(
        segment_id=short["row"][~is_source].map(pipes["segment_id"]),
        source_id=short["row"][is_source].map(sources["source_id"]),
    )
    return StageResult(
        {"standby": standby, "shortfalls": short}, _findings(graph, standby, buildings["route"] == "looped", settings)
    )
