"""Loops that may be artefacts of the inventory: through a repeated node name, twin rows, or hot-water pipes."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding
from heatrel.core.settings import Network
from heatrel.core.trees import twin_of
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import network_routes

# With no number or address after it, such a word names a kind of node, so many different nodes may bear it.
GENERIC_NAME = re.compile(
    r"(задвижк[аи]|арматура|кран|шайба|тк|ут|узел|камера|тепловая камера|разветвление|развилка|врезка|отвод|переход"
    r"|тройник|ввод|дом|жилой дом|ж/?д|цтп|итп|смена [а-я]+|изменение [а-я]+|б/н"
    r"|valve|tee|node|junction|chamber|bend|reducer|branch)\W*"
    r"|(задвижка|зд|кран|valve)[\W\d].*",  # whatever its number, a valve has only two sides
    re.IGNORECASE,
)
# A node is suspect if more pipes than this arrive at it, and more than this also leave it.
MOST_ARRIVALS = 3


def node_names(graph: Graph, listed: pd.DataFrame, nodes: Array) -> Array:
    """Give the names of these nodes in the inventory `listed`; None for a node that ends no pipe."""
    is_wanted = np.zeros(graph.n_nodes, dtype=bool)
    names = np.full(graph.n_nodes, None, dtype=object)
    is_wanted[nodes] = True
    pipes = np.flatnonzero(is_wanted[graph.ends[:, 0]] | is_wanted[graph.ends[:, 1]])
    names[graph.ends[pipes]] = listed[["from_node", "to_node"]].iloc[pipes].to_numpy(object)
    return np.asarray(names[nodes])


def _depending_on(graph: Graph, is_suspect: Array) -> Array:
    """Mark the consumers that would be cut off, or have a different number of bridges, without the suspect pipes."""
    without = replace(graph, ends=np.where(is_suspect[:, None], graph.ends[:, :1], graph.ends))
    with_them, alone = (network_routes(each)[0].sums(np.ones(len(graph.ends))) for each in (graph, without))
    return np.asarray(~np.isnan(with_them) & ~np.isclose(with_them, alone))


def _repeated_labels(graph: Graph, listed: pd.DataFrame, network: Network) -> Array:
    """Find the nodes on a loop that have a generic name and several pipes, or many pipes both arriving and leaving."""
    on_loop = np.unique(graph.ends[graph.supply.inner >= 0])
    leaving, arriving = (np.bincount(end, minlength=graph.n_nodes) for end in graph.ends.T)
    junctions = np.setdiff1d(on_loop[np.maximum(arriving, leaving)[on_loop] > 1], graph.sources)
    names = node_names(graph, listed, junctions)
    is_generic = np.array([bool(GENERIC_NAME.fullmatch(str(name))) for name in names], dtype=bool)
    is_crowded = np.minimum(arriving, leaving)[junctions] > MOST_ARRIVALS
    return np.asarray(junctions[(is_generic | is_crowded) & ~pd.Index(names).isin(network.unique_names)])


def _suspects(graph: Graph, listed: pd.DataFrame, network: Network) -> Iterator[tuple[Doubt, Array, dict[str, Any]]]:
    """For each kind of false loop that the network may have, yield its doubt, its pipes and its finding's details."""
    loop = graph.supply.inner
    ids = listed["segment_id"].array
    if len(nodes := _repeated_labels(graph, listed, network)):
        names = ", ".join(f"«{name}»" for name in node_names(graph, listed, nodes[:5]))
        yield Doubt.REPEATED_LABEL, np.isin(graph.ends, nodes).sum(axis=1) > 0, {"n": len(nodes), "names": names}
    looped = np.flatnonzero(loop >= 0)
    first = twin_of(graph.ends[looped], listed["length_km"].to_numpy()[looped])
    if network.twin_rows is None and len(twins := looped[first >= 0]):
        details = {"n": len(twins), "first": ids[looped[first[first >= 0][0]]], "second": ids[twins[0]]}
        yield Doubt.TWIN_LOOP, np.isin(np.arange(len(loop)), twins), details
    is_hot = (listed["network"] == "hot_water").to_numpy()
    if network.hot_water is None and (is_mixed := is_hot & (loop >= 0) & np.isin(loop, loop[~is_hot])).any():
        yield Doubt.HOT_WATER_LOOP, is_mixed, {"n": int(is_mixed.sum()), "segment_id": ids[is_mixed][0]}


def distrusted_loops(graph: Graph, listed: pd.DataFrame, network: Network) -> tuple[Array, list[Finding]]:
    """Give, for each of the graph's consumers, the gravest doubt about a loop on its way, or None; and the findings."""
    doubts = np.full(len(graph.consumers), None, dtype=object)
    suspects = list(_suspects(graph, listed, network)) if (graph.supply.inner >= 0).any() else []
    for doubt, is_suspect, _ in reversed(suspects):
        doubts[_depending_on(graph, is_suspect)] = doubt.value
    return doubts, [Finding(doubt.value, details) for doubt, _, details in suspects]
