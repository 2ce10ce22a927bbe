"""Try changes on a stored network (ties, valves, new or wider pipes), and compare each consumer before and after."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError, suggest
from heatrel.core.units import Array
from heatrel.network.hydraulics.tables import standby_tables
from heatrel.network.supply.consumers import consumer_table, source_columns_of
from heatrel.network.supply.methods import method_of, season_failures
from heatrel.network.supply.network_model import NetworkModel, Tables, TablesWithChanges, network_model_of
from heatrel.network.supply.verdict import judge
from heatrel.network.topology.false_loops import node_names
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.layout import route_kinds
from heatrel.network.topology.routes import NO_ROUTE, Routes, with_network_routes
from heatrel.network.topology.sections import cutting_routes
from heatrel.network.topology.tables import graph_table

# The columns of `consumers` that are compared, each with the stem of its `…_before` and `…_after` columns.
COMPARED = {"p_no_failure": "p", "p_verdict": "p_verdict", "verdict": "verdict", "undersupply_gcal": "undersupply_gcal"}


@dataclass(frozen=True)
class Change:
    """One change to try. `action` is tie, valve, replace or widen.

    `place` says where the user asked for it, for error messages.
    """

    action: str
    place: str
    segment_id: str | None = None
    node: str | None = None
    from_node: str | None = None
    to_node: str | None = None
    length_km: float | None = None
    diameter_m: float | None = None


def _find(change: Change, what: str, name: str | None, names: Array) -> int:
    found = np.flatnonzero(names == (name or ""))
    if not len(found):
        known = [each for each in names[:5000] if pd.notna(each)]
        raise InputError(f"{change.place}: there is no {what} '{name or ''}'. {suggest(name or '', known)}")
    return int(found[0])


def _with_every_pipe(graph: Graph, n_pipes: int) -> Graph:
    """Give the graph an unconnected edge for each pipe that only path tables describe.

    A tie that is appended then has the same number as an edge and as a row of the pipes table.
    """
    n_more = n_pipes - len(graph.ends)
    valves = None if graph.valves is None else np.r_[graph.valves, np.ones((n_more, 2), dtype=bool)]
    return replace(
        graph, n_nodes=graph.n_nodes + 1, ends=np.r_[graph.ends, np.full((n_more, 2), graph.n_nodes)], valves=valves
    )


def _with_tie(
    change: Change, graph: Graph, pipes: pd.DataFrame, multiplier_rows: list[int]
) -> tuple[Graph, pd.DataFrame]:
    """Add a tie between two nodes. It has a valve at each end, and fails as a new pipe next to it would.

    `multiplier_rows` has the row of the stored `multipliers` for each pipe; the tie's is appended to it.
    """
    names = node_names(graph, pipes, np.arange(graph.n_nodes))
    ends = [_find(change, "node", name, names) for name in (change.from_node, change.to_node)]
    neighbour = int(np.flatnonzero((graph.ends == ends[0]).any(axis=1))[0])
    multiplier_rows.append(multiplier_rows[neighbour])
    tie = pipes.iloc[[neighbour]].assign(
        segment_id=change.segment_id or f"{change.from_node} – {change.to_node}",
        from_node=change.from_node,
        to_node=change.to_node,
        length_km=change.length_km,
        diameter_m=change.diameter_m,
        assumed_diameter_m=change.diameter_m,
        is_length_assumed=False,
    )
    valves = None if graph.valves is None else np.r_[graph.valves, [[True, True]]]
    return replace(graph, ends=np.r_[graph.ends, [ends]], valves=valves), pd.concat([pipes, tie], ignore_index=True)


def _with_valve(change: Change, graph: Graph, pipes: pd.DataFrame, row: int) -> Graph:
    if graph.valves is None:
        raise InputError(
            f"{change.place}: this run already takes every segment to have a valve at both ends. "
            'Add a valves table, or set valves = "branches" under [network], and run again.'
        )
    end_names = pipes[["from_node", "to_node"]].iloc[row].to_numpy()
    end = _find(change, f"end of {change.segment_id} named", change.node, end_names)
    valves = graph.valves.copy()
    valves[row, end] = True
    return replace(graph, valves=valves)


def _network_tables(
    network: NetworkModel, graph: Graph, pipes: pd.DataFrame, sources: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Find the routes and solve the flows again for a changed graph, and give the tables that hold them."""
    buildings = network.buildings
    found, is_looped = cutting_routes(graph)
    has_node = buildings["node"].notna().to_numpy()
    route = buildings["route"].to_numpy().copy()
    is_kept = np.isin(route, ("table", "broken"))
    routes = with_network_routes(
        Routes(network.routes.tree, np.where(is_kept, network.routes.node, NO_ROUTE)), found, has_node
    )
    route[has_node] = np.where(is_kept[has_node], route[has_node], route_kinds(found, is_looped))
    buildings = buildings.assign(route=route, route_node=np.where(route == "broken", NO_ROUTE, routes.node))
    return standby_tables(graph, pipes, buildings, sources, network.settings).tables | {
        "buildings": buildings,
        "graph": graph_table(graph, buildings).reindex(
            columns=["element", "row", "node", "other_node", "valve_at_node", "valve_at_other_node"]
        ),
        "route_tree": pd.DataFrame({"parent": routes.tree.parent, "pipe": routes.tree.edge}),
    }


def _changed(network: NetworkModel, run_tables: Tables, changes: Sequence[Change]) -> tuple[Tables, Array]:
    """Give the run's tables after the changes, and the rows of the pipes that are new."""
    pipes = network.pipes.copy()
    multiplier_rows = list(range(len(network.pipes)))
    new = []
    graph = network.graph and _with_every_pipe(network.graph, len(pipes))
    for change in changes:
        if change.action in ("tie", "valve") and not graph:
            raise InputError(f"{change.place}: a {change.action} needs segments with nodes, sources and consumers.")
        if graph and change.action == "tie":
            graph, pipes = _with_tie(change, graph, pipes, multiplier_rows)
            new.append(len(pipes) - 1)
            continue
        row = _find(change, "segment", change.segment_id, pipes["segment_id"].to_numpy())
        if graph and change.action == "valve":
            graph = _with_valve(change, graph, pipes, row)
            continue
        new.append(row)
        if change.diameter_m:
            pipes.loc[row, ["diameter_m", "assumed_diameter_m"]] = change.diameter_m
    tables = {"pipes": pipes, "multipliers": run_tables["multipliers"].iloc[multiplier_rows].reset_index(drop=True)}
    if graph and any(change.action != "replace" or change.diameter_m for change in changes):
        tables |= _network_tables(network, graph, pipes, run_tables["sources"])
    return TablesWithChanges(run_tables, tables), np.unique(np.array(new, dtype=int))


def tried(network: NetworkModel, run_tables: Tables, changes: Sequence[Change], method: str) -> pd.DataFrame:
    """Give each consumer's results by `method` before and after the changes. Those that gain most come first."""
    tables, new = _changed(network, run_tables, changes)
    network = network_model_of(tables, network.settings)
    figures = method_of(network, method)
    is_new = np.isin(np.arange(len(network.pipes)), new)
    failures_if_new = season_failures(network, method, replaced=True)
    figures = figures.with_failures(np.where(is_new, failures_if_new, figures.failures))
    after = consumer_table(judge(network, figures, tables, new), source_columns_of(network, tables))
    before = run_tables["consumers"][run_tables["consumers"]["method"] == method].reset_index(drop=True)
    states = {"before": before, "after": after}
    table = before[["consumer_id"]]
    table = table.assign(
        **{f"{short}_{when}": state[name] for name, short in COMPARED.items() for when, state in states.items()}
    )
    gain = (table["p_after"] - table["p_before"]).round(12)
    return table.iloc[np.argsort(-gain.fillna(0).to_numpy(), kind="stable")].reset_index(drop=True)
