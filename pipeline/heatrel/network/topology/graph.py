"""A multigraph as a tree of bridges between blocks. A block is a part that no single failure can split."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from heatrel.core.arrays import first_of_each, group_numbers, pick
from heatrel.core.trees import Tree, adjacency, components
from heatrel.core.units import Array


@dataclass(frozen=True)
class Blocks:
    """The part of a graph that is connected to `root`; a node's block is -1 outside it.

    A block's bridge enters it at `entry` and leaves its parent at `exit`. `inner` is the block of each edge
    that lies on a loop, and -1 for bridges, self-loops and islands.
    """

    ends: Array
    tree: Tree
    block: Array
    entry: Array
    exit: Array
    inner: Array

    @cached_property
    def loop_edges(self) -> dict[int, Array]:
        edges = np.flatnonzero(self.inner >= 0)
        edges = edges[np.argsort(self.inner[edges], kind="stable")]
        blocks, starts = np.unique(self.inner[edges], return_index=True)
        return dict(zip(blocks.tolist(), np.split(edges, starts[1:]), strict=False))


def split_into_blocks(n_nodes: int, ends: Array, root: int) -> Blocks:
    """With a depth-first tree's edges turned down and all others up, the strong components are the blocks."""
    order, before = csgraph.depth_first_order(adjacency(n_nodes, *ends.T), root, directed=False)
    rank = np.full(n_nodes, -1)
    rank[order] = np.arange(len(order))
    # From here on nodes go by their ranks, which keeps neighbours near each other in memory.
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
    turned = adjacency(len(order), np.where(down, upper, lower), np.where(down, lower, upper))
    _, component = csgraph.connected_components(turned, connection="strong")
    block = group_numbers(component)
    entry = first_of_each(block)
    inner = np.full(len(ends), -1)
    inner[edges] = np.where(block[upper] == block[lower], block[upper], -1)
    tree = Tree(block[parent[entry]], tree_edge[entry])
    nodes = order.astype(int)
    return Blocks(ends, tree, pick(block, rank, default=-1), nodes[entry], nodes[parent[entry]], inner)


@dataclass(frozen=True)
class Graph:
    """`ends` has a row for each pipe; `sources` and `consumers` are nodes.

    `valves` says for each end whether it has one. None means that all have, as the norms assume.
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
        """With all sources as one root: a bridge's failure cuts what lies below it off from every source."""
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
        return components(adjacency(self.n_nodes, *self.ends.T))
