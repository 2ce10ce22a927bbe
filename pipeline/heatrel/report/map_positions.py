"""Where each pipe, consumer, source and valve is drawn: from the geometry, or else as a schematic tree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from heatrel.core.trees import Tree, adjacency
from heatrel.core.units import Array
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.topology.graph import Graph

SCHEMATIC_ASPECT = 1.6  # width over height


@dataclass(frozen=True)
class MapPositions:
    """The coordinates of everything on the map.

    Each row of `strokes` is a straight line (x1, y1, x2, y2), and `stroke_pipe` gives its pipe. The other arrays have
    rows of (x, y); a consumer with no position has NaN.
    """

    strokes: Array
    stroke_pipe: Array
    consumers: Array
    sources: Array
    valves: Array
    is_schematic: bool


def _tree_layout(tree: Tree, length_km: Array) -> Array:
    """Lay out a tree: x is the distance from the root, and a branch's height is proportional to its leaf count."""
    is_leaf = np.bincount(tree.parent[1:], minlength=len(tree.parent)) == 0
    n_leaves = tree.sum_below(is_leaf.astype(float))
    # For each node, the number of leaves under its earlier siblings.
    leaves_above = pd.Series(n_leaves[1:]).groupby(tree.parent[1:]).cumsum().to_numpy() - n_leaves[1:]
    x = tree.sum_from_root(np.r_[0, length_km[1:]])
    y = tree.sum_from_root(np.r_[0, leaves_above]) + n_leaves / 2
    return np.column_stack([SCHEMATIC_ASPECT * x / max(x.max(), 1e-9), 1 - y / n_leaves[0]])


def _schematic_nodes(graph: Graph, length_km: Array) -> Array:
    """Position the nodes by a breadth-first tree from the sources. A node that is not reached gets NaN."""
    # One extra node, joined to every source, is the root of the search.
    tails = np.r_[graph.ends[:, 0], np.full(len(graph.sources), graph.n_nodes)]
    heads = np.r_[graph.ends[:, 1], graph.sources]
    order, predecessor = csgraph.breadth_first_order(
        adjacency(graph.n_nodes + 1, tails, heads), graph.n_nodes, directed=False
    )

    rank = np.zeros(graph.n_nodes + 1, dtype=int)
    step_km = np.zeros(graph.n_nodes + 1)
    xy = np.full((graph.n_nodes + 1, 2), np.nan)
    rank[order] = np.arange(len(order))
    for upper, lower in (graph.ends.T, graph.ends.T[::-1]):
        step_km[lower[predecessor[lower] == upper]] = length_km[predecessor[lower] == upper]
    xy[order] = _tree_layout(Tree(np.r_[0, rank[predecessor[order[1:]]]], order), step_km[order])
    return xy[:-1]


def _nodes_from_geometry(graph: Graph, vertices: pd.DataFrame) -> Array:
    """Position each node at the line end that most of its pipes share, as a line may be drawn in either direction."""
    by_pipe = vertices.groupby("row")[["x_m", "y_m"]]
    first = by_pipe.first()
    last = by_pipe.last()
    ends = graph.ends[first.index]
    tips = np.stack([first.to_numpy(), last.to_numpy()], axis=1)

    # Each pipe offers both of its tips, rounded to a metre, as candidates for each of its two nodes.
    candidate_node = np.repeat(ends.ravel(), 2)
    candidate_xy = np.tile(tips, (1, 2, 1)).reshape(-1, 2).round()
    votes = pd.DataFrame(np.c_[candidate_node, candidate_xy]).value_counts()
    best = votes.reset_index().drop_duplicates(0)
    xy = np.full((graph.n_nodes, 2), np.nan)
    xy[best[0].to_numpy(int)] = best[[1, 2]].to_numpy()

    # For a node with one pipe the votes are equal, so it takes the tip that is farther from the pipe's other node.
    n_pipes = np.bincount(ends.ravel(), minlength=graph.n_nodes)
    for own, other in ((0, 1), (1, 0)):
        is_leaf = n_pipes[ends[:, own]] == 1
        farther = np.linalg.norm(tips[is_leaf] - xy[ends[is_leaf, other], None], axis=2).argmax(axis=1)
        xy[ends[is_leaf, own]] = tips[is_leaf][np.arange(is_leaf.sum()), farther]
    return xy


def _on_graph(
    network: NetworkModel, graph: Graph, nodes: Array, strokes: Array, stroke_pipe: Array, is_schematic: bool
) -> MapPositions:
    """Position the consumers, sources and valves from the coordinates of the graph's `nodes`."""
    consumers = np.full((len(network.buildings), 2), np.nan)
    consumers[network.buildings["node"].notna()] = nodes[graph.consumers]
    pipe, end = np.nonzero(np.zeros((0, 2)) if graph.valves is None else graph.valves)
    # A valve is drawn on its pipe, 15% of the way from its node to the other node.
    valves = 0.85 * nodes[graph.ends[pipe, end]] + 0.15 * nodes[graph.ends[pipe, 1 - end]]
    is_known = np.isfinite(strokes).all(axis=1)
    sources, valves = (xy[np.isfinite(xy).all(axis=1)] for xy in (nodes[graph.sources], valves))
    return MapPositions(strokes[is_known], stroke_pipe[is_known], consumers, sources, valves, is_schematic)


def map_positions_of(network: NetworkModel, vertices: pd.DataFrame) -> MapPositions | None:
    """Position the network for drawing. None if there is no geometry, graph or route tree to draw from.

    The geometry in `vertices` is used if it covers more than half of the pipes. Otherwise the result is a schematic.
    """
    graph = network.graph
    tree = network.routes.tree
    nowhere = np.zeros((0, 2))
    if vertices["row"].nunique() > len(network.pipes) / 2:
        xy = vertices[["x_m", "y_m"]].to_numpy()
        row = vertices["row"].to_numpy(int)
        strokes = np.c_[xy[:-1], xy[1:]][np.diff(row) == 0]
        stroke_pipe = row[1:][np.diff(row) == 0]
        if graph:
            return _on_graph(network, graph, _nodes_from_geometry(graph, vertices), strokes, stroke_pipe, False)
        return MapPositions(strokes, stroke_pipe, np.full((len(network.buildings), 2), np.nan), nowhere, nowhere, False)
    if graph:
        nodes = _schematic_nodes(graph, network.column("length_km")[: len(graph.ends)])
        positions = _on_graph(network, graph, nodes, nodes[graph.ends].reshape(-1, 4), np.arange(len(graph.ends)), True)
        if len(positions.strokes):
            return positions
    if len(tree.parent) < 2:
        return None
    xy = _tree_layout(tree, network.column("length_km")[tree.edge])
    starts = np.where((tree.parent[1:] == 0)[:, None], xy[1:] * (0, 1), xy[tree.parent[1:]])
    consumers = np.where((network.routes.node >= 0)[:, None], xy[network.routes.node], np.nan)
    return MapPositions(np.c_[starts, xy[1:]], tree.edge[1:], consumers, starts[tree.parent[1:] == 0], nowhere, True)
