"""The network as a multigraph, and its decomposition into a tree of blocks joined by bridges.

A bridge is an edge that lies on no loop. A block is a 2-edge-connected component: no single edge's failure splits it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from heatrel.core.arrays import first_of_each, group_numbers, pick
from heatrel.core.trees import Tree, adjacency, components
from heatrel.core.units import Array


@dataclass(frozen=True)
class Blocks:
    """The blocks of the part of a graph that is connected to the root.

    `tree` has a node for each block, and its edges are the bridges. `block` is each graph node's block, or -1 if it is
    not connected to the root. A block's bridge enters it at the node `entry`, and leaves the parent block at the node
    `exit`. `inner` is the block of each edge that lies on a loop, and -1 for bridges, self-loops and unconnected edges.
    """

    ends: Array
    tree: Tree
    block: Array
    entry: Array
    exit: Array
    inner: Array

    @cached_property
    def loop_edges(self) -> dict[int, Array]:
        """The edges inside each block that has a loop, by block."""
        edges = np.flatnonzero(self.inner >= 0)
        edges = edges[np.argsort(self.inner[edges], kind="stable")]
        blocks, starts = np.unique(self.inner[edges], return_index=True)
        return dict(zip(blocks.tolist(), np.split(edges, starts[1:]), strict=False))


def split_into_blocks(n_nodes: int, ends: Array, root: int) -> Blocks:
    """Find the blocks and bridges that are connected to `root`. `ends` has each edge's two nodes.

    Direct the edges of a depth-first tree away from the root, and all other edges toward it. The strongly connected
    components are then the blocks.
    """
    order, before = csgraph.depth_first_order(adjacency(n_nodes, *ends.T), root, directed=False)
    rank = np.full(n_nodes, -1)
    rank[order] = np.arange(len(order))
    # From here on nodes are numbered in depth-first order, which keeps neighbours near each other in memory.
    first = rank[ends[:, 0]]
    second = rank[ends[:, 1]]
    edges = np.flatnonzero((first >= 0) & (first != second))
    upper = np.minimum(first, second)[edges]
    lower = np.maximum(first, second)[edges]
    parent = np.append(0, rank[before[order[1:]]])
    # Of parallel edges to a parent, only one is the tree's.
    tree_edge = np.full(len(order), -1)
    to_parent = parent[lower] == upper
    tree_edge[lower[to_parent]] = edges[to_parent]
    down = tree_edge[lower] == edges
    directed = adjacency(len(order), np.where(down, upper, lower), np.where(down, lower, upper))
    _, component = csgraph.connected_components(directed, connection="strong")
    block = group_numbers(component)
    entry = first_of_each(block)
    inner = np.full(len(ends), -1)
    inner[edges] = np.where(block[upper] == block[lower], block[upper], -1)
    tree = Tree(block[parent[entry]], tree_edge[entry])
    nodes = order.astype(int)
    return Blocks(ends, tree, pick(block, rank, default=-1), nodes[entry], nodes[parent[entry]], inner)


@dataclass(frozen=True)
class Sections:
    """The number of valve sections, and the section of each pipe and each node.

    A node with a valve on every side is a section with no pipe, which never fails.
    """

    size: int
    of_pipe: Array
    of_node: Array


@dataclass(frozen=True)
class Graph:
    """The network's topology. `ends` has each pipe's two nodes; `sources` and `consumers` have the node of each.

    `valves` says for each pipe end whether it has a valve. None means that all have, as the norms assume.
    """

    n_nodes: int
    ends: Array
    sources: Array
    consumers: Array
    valves: Array | None = None

    @cached_property
    def _merged_node(self) -> Array:
        node = np.arange(self.n_nodes)
        node[self.sources] = self.sources[0]
        return node

    @cached_property
    def supply(self) -> Blocks:
        """The blocks with all sources merged into one root, so a failed bridge cuts all below it off every source."""
        return split_into_blocks(self.n_nodes, self._merged_node[self.ends], int(self.sources[0]))

    @property
    def supplied_nodes(self) -> Array:
        """The consumers' nodes in `supply`."""
        return np.asarray(self._merged_node[self.consumers])

    @property
    def node_blocks(self) -> Array:
        """Each node's block in `supply`."""
        return np.asarray(self.supply.block[self._merged_node])

    @cached_property
    def island(self) -> Array:
        """For each node, the number of its island: the connected part of the network that it lies in."""
        return components(adjacency(self.n_nodes, *self.ends.T))

    @cached_property
    def sections(self) -> Sections:
        """The graph divided at its valves. A section is all that can be reached from a pipe without passing one."""
        n_pipes = len(self.ends)
        size = n_pipes + self.n_nodes
        if self.valves is None:
            return Sections(size, np.arange(n_pipes), np.arange(n_pipes, size))
        pipe, end = np.nonzero(~self.valves)
        section = components(adjacency(size, pipe, n_pipes + self.ends[pipe, end]))
        return Sections(int(section.max()) + 1, section[:n_pipes], section[n_pipes:])
