"""Valve sections, and the consumers that shutting each one cuts off.

A section is all that can be reached from a segment without passing a valve. It is shut as a whole when the segment
fails.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from heatrel.core.trees import Tree, adjacency
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph, Sections
from heatrel.network.topology.routes import NO_ROUTE, Routes, network_routes


def branch_valves(graph: Graph) -> Array:
    """Mark the pipe ends assumed to have a valve: those at a source, or at a node where three pipes or more meet."""
    has_valves = np.bincount(graph.ends.ravel(), minlength=graph.n_nodes) > 2
    has_valves[graph.sources] = True
    return np.asarray(has_valves[graph.ends])


def steps_from_sources(graph: Graph) -> Array:
    """Give, for each pipe, the fewest pipes that lie between it and a source."""
    links = adjacency(graph.n_nodes, graph.ends[:, 0], graph.ends[:, 1])
    steps_to_node = csgraph.dijkstra(links, directed=False, indices=graph.sources, unweighted=True, min_only=True)
    return np.asarray(steps_to_node[graph.ends].min(axis=1))


def _links(graph: Graph, sections: Sections) -> sparse.csr_array:
    """Give the symmetric adjacency matrix of the sections. An extra, last vertex is a root joined to all sources."""
    tails = np.r_[np.repeat(sections.of_pipe, 2), sections.of_node[graph.sources]]
    heads = np.r_[sections.of_node[graph.ends.ravel()], np.full(len(graph.sources), sections.size)]
    return adjacency(sections.size + 1, np.r_[tails, heads], np.r_[heads, tails])


def _routes_through(graph: Graph, sections: Sections, order: Array, above: Array) -> Routes:
    """Turn a tree of sections into a tree of pipes, in which each section's pipes form a chain.

    `above` is each section's parent, and `order` lists each section after its parent.
    """
    n_pipes = np.bincount(sections.of_pipe, minlength=sections.size + 1)
    rank = np.full(sections.size + 1, -1)
    rank[order] = np.arange(len(order))
    last = np.full(sections.size + 1, NO_ROUTE)
    last[order] = n_pipes[order].cumsum()
    # A section with no pipe takes the place of the nearest one above it that has any.
    stand_in = np.where((n_pipes == 0) & (rank > 0), above, np.arange(len(rank)))
    while (stand_in != stand_in[stand_in]).any():
        stand_in = stand_in[stand_in]
    last = last[stand_in]
    pipes = np.flatnonzero(rank[sections.of_pipe] >= 0)
    pipes = pipes[np.argsort(rank[sections.of_pipe[pipes]], kind="stable")]
    section = sections.of_pipe[pipes]
    parent = np.where(np.diff(section, prepend=-1) != 0, last[above[section]], np.arange(len(pipes)))
    return Routes(Tree(np.r_[0, parent], np.r_[-1, pipes]), last[sections.of_node[graph.consumers]])


def _articulation_tree(links: sparse.csr_array, root: int) -> tuple[Array, Array]:
    """Give the vertices in depth-first order, and each one's nearest articulation point toward the root, or the root.

    By Hopcroft and Tarjan's low points.
    """
    order, parent = csgraph.depth_first_order(links, root)
    rank = np.full(links.shape[0], links.shape[0])
    rank[order] = np.arange(len(order))
    low = rank.copy()
    np.minimum.at(low, links.tocoo().row, rank[links.tocoo().col])
    lows = low.tolist()
    parents = parent.tolist()
    ranks = rank.tolist()
    for vertex in order[:0:-1].tolist():
        lows[parents[vertex]] = min(lows[parents[vertex]], lows[vertex])
    above = list(parents)
    for vertex in order[1:].tolist():
        if lows[vertex] < ranks[parents[vertex]]:  # a back edge bypasses the parent
            above[vertex] = above[parents[vertex]]
    return order, np.array(above)


def cutting_routes(graph: Graph) -> tuple[Routes, Array]:
    """Find, for each consumer, the pipes whose failure cuts it off completely, given the valves.

    Also give whether a loop or a second source lies on its way.
    """
    routes, is_looped = network_routes(graph)
    if graph.valves is not None:
        sections = graph.sections
        routes = _routes_through(graph, sections, *_articulation_tree(_links(graph, sections), sections.size))
    return routes, is_looped


def _on_or_above_loops(links: sparse.csr_array, above: Array) -> Array:
    """Mark the ends of the links that are not in the spanning tree `above`, and all their ancestors in it."""
    tails, heads = links.tocoo().coords
    is_marked = np.zeros(len(above), dtype=bool)
    reached = tails[(above[tails] != heads) & (above[heads] != tails)]
    while len(reached := reached[reached >= 0]):
        reached = np.unique(reached[~is_marked[reached]])
        is_marked[reached] = True
        reached = above[reached]
    return is_marked


def shortest_routes(graph: Graph, length_km: Array) -> Routes:
    """Find each consumer's route to a source through the least total length of sections.

    Only loops offer a choice, so Dijkstra's algorithm is run on them and their ancestors alone.
    """
    sections = graph.sections
    links = _links(graph, sections)
    section_km = np.bincount(sections.of_pipe, length_km, sections.size + 1)
    order, above = csgraph.breadth_first_order(links, sections.size)
    is_core = _on_or_above_loops(links, above)
    is_core[sections.size] = True
    core = np.flatnonzero(is_core)
    within = links[core][:, core]
    within.data = section_km[core[within.indices]] + 1e-9
    distance, before = csgraph.dijkstra(within, indices=len(core) - 1, return_predecessors=True)
    nearest_first = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
    above[core[nearest_first[1:]]] = core[before[nearest_first[1:]]]
    return _routes_through(graph, sections, np.concatenate([core[nearest_first], order[~is_core[order]]]), above)
