"""Rooted trees and sparse graphs, with sums along them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from heatrel.core.units import Array


@dataclass(frozen=True)
class Tree:
    """A rooted tree as arrays. Node 0 is the root, and every other node comes after its parent.

    For each node, `parent` is its parent and `edge` is the edge that leads there.
    """

    parent: Array
    edge: Array

    @cached_property
    def _jumps(self) -> list[Array]:
        """Each node's ancestor 1, 2, 4, 8... steps up (pointer jumping). An extra last node means "above the root"."""
        beyond = len(self.parent)
        jumps = []
        jump = np.concatenate([[beyond], self.parent[1:], [beyond]]).astype(np.intp)
        while jump.min() < beyond:
            jumps.append(jump)
            jump = jump[jump]
        return jumps

    def sum_from_root(self, at_nodes: Array) -> Array:
        """Give, for each node, the sum over it and its ancestors. Each pass doubles the length of path that is summed.

        The first axis of `at_nodes` is the node; any further axes are summed independently.
        """
        sums = np.concatenate([at_nodes, np.zeros((1, *at_nodes.shape[1:]))])
        above = np.empty_like(sums)
        for jump in self._jumps:
            sums += sums.take(jump, axis=0, out=above, mode="clip")  # checking the bounds would double the time
        return sums[:-1]

    def sum_below(self, at_nodes: Array) -> Array:
        """Give, for each node, the sum over it and its descendants."""
        sums = np.append(at_nodes, 0.0)
        for jump in self._jumps:
            sums += np.bincount(jump, sums)
        return sums[:-1]

    def least_from_root(self, at_nodes: Array) -> Array:
        """Give, for each node, the minimum over it and its ancestors."""
        least = np.append(at_nodes, np.inf)
        for jump in self._jumps:
            least = np.minimum(least, least.take(jump))
        return least[:-1]

    def least_below(self, at_nodes: Array) -> Array:
        """Give, for each node, the minimum over it and its descendants."""
        least = np.append(at_nodes, 0)
        for jump in self._jumps:
            np.minimum.at(least, jump, least.copy())
        return least[:-1]

    def path_sums(self, on_edges: Array) -> Array:
        """Give, for each node, the sum of a value per edge along its path from the root."""
        return self.sum_from_root(np.concatenate([np.zeros((1, *on_edges.shape[1:])), on_edges[self.edge[1:]]]))

    def paths(self, nodes: Array) -> tuple[Array, Array]:
        """List the edges from each of `nodes` up to the root, as two arrays: the position in `nodes`, and the edge."""
        owners = [np.array([], dtype=int)]
        edges = [np.array([], dtype=int)]
        owner = np.arange(len(nodes))
        while (climbing := nodes > 0).any():
            owner = owner[climbing]
            nodes = nodes[climbing]
            owners.append(owner)
            edges.append(self.edge[nodes])
            nodes = self.parent[nodes]
        return np.concatenate(owners), np.concatenate(edges)


def adjacency(n_nodes: int, tails: Array, heads: Array) -> sparse.csr_array:
    """Build the sparse adjacency matrix of the directed edges from `tails` to `heads`."""
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), (n_nodes, n_nodes))


def components(links: sparse.sparray) -> Array:
    """Give each node the number of its connected component, ignoring the direction of edges."""
    _, part = csgraph.connected_components(links, directed=False)
    return np.asarray(part)


def twin_of(ends: Array, length_km: Array) -> Array:
    """Give, for each edge, the first edge between the same two nodes, if their lengths agree within 10%.

    It is -1 otherwise, and also for that first edge itself and for a self-loop. `ends` has two nodes for each edge.
    """
    pair = ends.min(axis=1).astype(np.int64) * (ends.max(initial=0) + 1) + ends.max(axis=1)
    _, firsts, group = np.unique(pair, return_index=True, return_inverse=True)
    first = firsts[group]
    is_twin = (first != np.arange(len(ends))) & (np.abs(length_km / length_km[first] - 1) <= 0.1)
    return np.where(is_twin & (ends[:, 0] != ends[:, 1]), first, -1)
