"""Lay out the network from the inventory, path tables, consumers and sources: its pipes and each consumer's route."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.columns import TEXT, is_among, position_in, text_column
from heatrel.core.findings import Finding
from heatrel.core.settings import Network, Settings
from heatrel.core.units import Array, decimal_years
from heatrel.network import standby
from heatrel.network.topology.false_loops import distrusted_loops
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.loads import with_both_loads
from heatrel.network.topology.routes import (
    NO_ROUTE,
    ON_NETWORK,
    Routes,
    graph_of,
    table_routes,
    with_network_routes,
)
from heatrel.network.topology.sections import branch_valves, cutting_routes

# At most this many unreachable consumers get a finding each; the rest are counted in one.
MOST_CONSUMERS_NAMED = 200


@dataclass(frozen=True)
class Layout:
    """The network as laid out from the inputs, before any fitting.

    The first `pipes` are the inventory's, and are the graph's edges; the rest appear only in path tables. `graph` holds
    only the consumers that have a node. `typical_diameter_m` is assumed for a pipe with no diameter.
    """

    pipes: pd.DataFrame
    buildings: pd.DataFrame
    sources: pd.DataFrame
    routes: Routes
    graph: Graph | None
    typical_diameter_m: float
    findings: list[Finding]


def _source_table(sources: pd.DataFrame, season_hours: float, settings: Settings) -> pd.DataFrame:
    rated = sources["failure_rate_per_hour"].notna()
    chance = [
        standby.p_no_failure(row.standby, row.failure_rate_per_hour, row.repair_hours, season_hours)
        if known
        else settings.norm.source
        for row, known in zip(sources.itertuples(), rated, strict=True)
    ]
    table = sources.assign(p_no_failure=np.array(chance, dtype=float), basis=np.where(rated, "given", "normative"))
    return table.assign(meets_norm=(table["p_no_failure"] >= settings.norm.source).astype("boolean").where(rated))


def _buildings(consumers: pd.DataFrame, path_owners: pd.Series, settings: Settings) -> pd.DataFrame:
    """Add the consumers that only path tables name, and fill the buildings' blank properties from the settings."""
    if len(unlisted := path_owners[~is_among(path_owners, consumers["consumer_id"])].unique()):
        ids = pd.Index(np.r_[consumers["consumer_id"], unlisted], name="consumer_id", dtype=object)
        consumers = consumers.set_index("consumer_id").reindex(ids.sort_values()).reset_index()
    defaults = settings.buildings.model_dump(include={"min_indoor_c", "accumulation_hours", "category"})
    return consumers.astype({"category": float}).fillna(defaults)


def _own_sources(paths: pd.DataFrame, buildings: pd.DataFrame, sources: pd.DataFrame) -> pd.Series:
    """Give each consumer's named source, or else the one at whose node its path table starts."""
    named = buildings["source_id"]
    if paths.empty:
        return named
    starts = paths.drop_duplicates("consumer_id").set_index("consumer_id")["from_node"]
    at_node = dict(zip([*sources["source_id"], *sources["node"]], [*sources["source_id"]] * 2, strict=True))
    return named.where(named.notna(), buildings["consumer_id"].map(starts.map(at_node)))


def _p_source(
    buildings: pd.DataFrame, sources: pd.DataFrame, graph: Graph | None, settings: Settings
) -> tuple[pd.Series, list[Finding]]:
    """Give the chance that each consumer's source does not fail in a season, and any findings.

    It is that of the consumer's own source. If it has none, or is not connected to it, it is the chance that at least
    one source in its connected part of the network works. Failing that, it is the norm's figure.
    """
    chance = buildings["source_id"].map(sources.set_index("source_id")["p_no_failure"]).astype(float)
    findings = []
    if graph:
        all_fail = (1 - sources["p_no_failure"]).groupby(graph.island[graph.sources]).prod()
        island = pd.Series(graph.island[graph.consumers], buildings.index[buildings["node"].notna()]).reindex(
            buildings.index
        )
        named_island = (
            buildings["source_id"].map(pd.Series(graph.island[graph.sources], sources["source_id"])).astype(float)
        )
        is_disconnected = buildings["route"].isin(ON_NETWORK) & named_island.notna() & (named_island != island)
        if is_disconnected.any():
            findings.append(
                Finding(
                    "source_not_connected",
                    {"n": int(is_disconnected.sum()), "consumer_id": buildings["consumer_id"][is_disconnected].iloc[0]},
                )
            )
        chance = chance.mask(is_disconnected).fillna(1 - island.map(all_fail))
    return chance.fillna(settings.norm.source), findings


def _route_findings(buildings: pd.DataFrame, listed: pd.DataFrame, has_graph: bool) -> list[Finding]:
    findings = []
    lost = buildings[buildings["route"] == "unreachable"]
    for row in lost[:MOST_CONSUMERS_NAMED].itertuples():
        details = {"consumer_id": row.consumer_id, "node": row.node}
        findings.append(Finding("unreachable_consumer", details, row.file, row.sheet, int(row.row)))
    if len(lost) > MOST_CONSUMERS_NAMED:
        findings.append(
            Finding("more_findings", {"n": len(lost) - MOST_CONSUMERS_NAMED, "code": "unreachable_consumer"})
        )
    if len(unknown := buildings[buildings["route"] == "none"]):
        findings.append(Finding("no_route", {"n": len(unknown), "consumer_id": unknown["consumer_id"].iloc[0]}))
    if has_graph and len(loose := listed[listed[["from_node", "to_node"]].isna().any(axis=1)]):
        findings.append(Finding("segment_without_nodes", {"n": len(loose), "segment_id": loose["segment_id"].iloc[0]}))
    return findings


def _graph(
    listed: pd.DataFrame, sources: pd.Series, consumers: pd.Series, valves: pd.DataFrame, network: Network
) -> Graph:
    ends = listed[["from_node", "to_node"]]
    if network.hot_water == "separate":
        ends = ends.mask(listed["network"] == "hot_water")
    graph = graph_of(ends, sources, consumers)
    if valves.empty:
        return replace(graph, valves=branch_valves(graph)) if network.valves == "branches" else graph
    has_valve = np.zeros(graph.ends.shape, dtype=bool)
    has_valve[
        pd.Index(listed["inventory_index"]).get_indexer(valves["inventory_index"]), valves["end"].to_numpy(int)
    ] = True
    return replace(graph, valves=has_valve)


def route_kinds(found: Routes, is_looped: Array) -> Array:
    """Give each consumer's `route` value for a path sought in the graph: unreachable, looped or radial."""
    return np.where(found.node == NO_ROUTE, "unreachable", np.where(is_looped, "looped", "radial"))


def _listed_and_unlisted(listed: pd.DataFrame, unlisted: pd.DataFrame) -> pd.DataFrame:
    """Join the inventory's pipes and those that only path tables describe, with the inventory's columns."""
    pipes = listed.reset_index(drop=True)
    if unlisted.empty:
        return pipes
    if listed.empty:
        return unlisted.reindex(columns=listed.columns).reset_index(drop=True)
    both = {
        name: text_column(cells, unlisted[name]) if cells.dtype == TEXT else np.r_[cells, unlisted[name]]
        for name, cells in listed.items()
        if name in unlisted
    }
    return pipes.reindex(range(len(listed) + len(unlisted))).assign(**both)


def lay_out(
    listed: pd.DataFrame,
    paths: pd.DataFrame,
    broken: pd.Series,
    consumers: pd.DataFrame,
    sources: pd.DataFrame,
    valves: pd.DataFrame,
    as_of_year: float,
    season_hours: float,
    settings: Settings,
) -> Layout:
    """Build the pipes, buildings and sources tables, the graph, and each consumer's route.

    `listed` is the inventory in service. `paths` has the usable rows of the path tables, in order. `broken` has the ids
    of the consumers whose path table lost a row. `consumers` must be in the order of their ids.
    """
    consumers, load_findings = with_both_loads(consumers, settings)
    buildings = _buildings(consumers, pd.Series(np.r_[paths["consumer_id"], broken], dtype=object), settings)
    sources = _source_table(sources, season_hours, settings)
    buildings["source_id"] = _own_sources(paths, buildings, sources)

    # Routes from path tables.
    owner = position_in(paths["consumer_id"], buildings["consumer_id"])
    paths = paths.assign(source_id=buildings["source_id"].to_numpy()[owner])
    listed_pipe = pd.Index(listed["inventory_index"]).get_indexer(paths["inventory_index"].fillna(-1).astype(int))
    tree, leaf, unlisted = table_routes(paths, listed_pipe, len(listed))
    is_broken = is_among(buildings["consumer_id"], broken)
    routes = Routes(
        tree, pick(np.array([*leaf.values()], dtype=int), position_in(buildings["consumer_id"], [*leaf]), NO_ROUTE)
    )
    route = np.where(routes.node == NO_ROUTE, "none", "table").astype(object)

    # Routes from the graph, for the consumers with no path table.
    has_node = buildings["node"].notna().to_numpy()
    graph = None
    loop_doubt = np.full(len(buildings), None, dtype=object)
    loop_findings = list[Finding]()
    if len(sources) and has_node.any() and listed["from_node"].notna().any():
        graph = _graph(listed, sources["node"], buildings["node"][has_node], valves, settings.network)
        found, looped = cutting_routes(graph)
        kind = route.copy()
        kind[has_node] = route_kinds(found, looped)
        routes = with_network_routes(routes, found, has_node)
        route = np.where(route == "table", route, kind)
        loop_doubt[has_node], loop_findings = distrusted_loops(graph, listed, settings.network)
    routes.node[is_broken] = NO_ROUTE
    route[is_broken] = "broken"

    unlisted = unlisted.assign(
        inventory_index=-1, is_length_assumed=False, installed_year=decimal_years(unlisted["installed"])
    )
    pipes = _listed_and_unlisted(listed, unlisted)
    diameters = pipes["diameter_m"].dropna()
    typical_m = float(diameters.median()) if len(diameters) else settings.norm.unknown_diameter_m
    pipes = pipes.assign(
        age_years=(as_of_year - pipes["installed_year"]).clip(lower=0),
        assumed_diameter_m=pipes["diameter_m"].fillna(typical_m),
    )
    buildings = buildings.assign(
        route=route, route_node=routes.node, loop_doubt=pd.Series(loop_doubt).mask(route == "table")
    )
    buildings["p_source"], findings = _p_source(buildings, sources, graph, settings)
    findings += load_findings + _route_findings(buildings, listed, graph is not None) + loop_findings
    return Layout(pipes, buildings, sources, routes, graph, typical_m, findings)
