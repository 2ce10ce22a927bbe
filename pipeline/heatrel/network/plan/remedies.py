"""Remedies other than replacement: pipes to widen because they limit a standby supply, and valves to add."""

import numpy as np
import pandas as pd

from heatrel.core.trees import Tree
from heatrel.core.units import Array
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.topology.false_loops import node_names
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import network_routes

# The table lists at most this many pipes to widen, and as many valves.
MOST_OF_EACH = 20


def _limiting_pipes(network: NetworkModel, graph: Graph, failures: Array, shortfalls: pd.DataFrame) -> pd.DataFrame:
    """List the pipes that limit a standby supply, by the expected consumer interruptions that each is blamed for."""
    if not (partial_supply := network.routes.partial_supply):
        return pd.DataFrame()
    section = graph.sections.of_pipe
    short = shortfalls[shortfalls["segment_id"].notna()].drop_duplicates("row")
    limiting = pd.Series(short["limiting_row"].to_numpy(int), section[short["row"].to_numpy(int)])
    n_in_group = np.bincount(partial_supply.of_consumer[partial_supply.of_consumer >= 0])
    interrupts = partial_supply.weight > 0
    group = partial_supply.group[interrupts]
    pipe = partial_supply.pipe[interrupts]
    entries = pd.DataFrame(
        {"row": limiting[section[pipe]].to_numpy(), "group": group, "interruptions": failures[pipe] * n_in_group[group]}
    )
    table = entries[entries["row"] >= 0].groupby(["row", "group"], as_index=False).sum()
    table = table.assign(consumers=n_in_group[table["group"]]).groupby("row", as_index=False).sum()
    return table.nlargest(MOST_OF_EACH, "interruptions").assign(action="widen")


def _missing_valves(network: NetworkModel, graph: Graph, failures: Array) -> pd.DataFrame:
    """List the best new valve of each section, by the expected consumer interruptions that it would prevent.

    A valve at the head of a branch keeps the branch's failures from interrupting the consumers that are not on it.
    """
    if graph.valves is None:
        return pd.DataFrame()
    tree = graph.supply.tree
    section = graph.sections.of_pipe
    n_pipes = len(graph.ends)
    pipe = tree.edge[1:]
    # For each bridge, which of its ends (0 or 1) is nearer the source.
    head = (graph.node_blocks[graph.ends[pipe, 0]] == np.arange(1, len(tree.edge))).astype(int)
    lacks_valve = ~graph.valves[pipe, head]
    is_joined = lacks_valve & (tree.parent[1:] > 0) & (section[pipe] == section[tree.edge[tree.parent[1:]]])
    # The tree of bridges, cut at each valve, so that a sum below a pipe stays within its section.
    within = Tree(np.r_[0, np.where(is_joined, tree.parent[1:], 0)], tree.edge)
    branch_failures = within.sum_below(np.r_[0, failures[pipe]])[1:]
    n_on_branch = network_routes(graph)[0].served(np.ones(len(graph.consumers)), n_pipes)[pipe]
    spared = np.rint(network.consumers_served[pipe] - n_on_branch)
    table = pd.DataFrame(
        {"row": pipe, "node": node_names(graph, network.pipes, graph.ends[pipe, head]), "consumers": spared}
    )
    table = table.assign(interruptions=spared * branch_failures, section=section[pipe], action="valve")[
        lacks_valve & (spared > 0)
    ]
    return table.sort_values("interruptions", ascending=False, kind="stable").drop_duplicates("section")[:MOST_OF_EACH]


def remedies_table(network: NetworkModel, graph: Graph, failures: Array, shortfalls: pd.DataFrame) -> pd.DataFrame:
    """Build the `remedies` table of pipes to widen and valves to add. `failures` are each pipe's in a season."""
    parts = [
        part
        for part in (_limiting_pipes(network, graph, failures, shortfalls), _missing_valves(network, graph, failures))
        if len(part)
    ]
    if not parts:
        return pd.DataFrame()
    return pd.concat(parts, ignore_index=True).join(network.pipes[["segment_id", "diameter_m"]], on="row")
