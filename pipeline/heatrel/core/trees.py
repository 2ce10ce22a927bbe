"""Rooted trees and sparse graphs, with sums along them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from heatrel.core.units import Array


@dataclass(frozen=True)
class Tree:
    """Node 0 is the root, and every other node comes after its parent. `edge` leads to the parent."""

    parent: Array
    edge: Array

    @cached_property
    def _jumps(self) -> list[Array]:
        """Each node's ancestor 1, 2, 4, 8... steps up. One more node, the last, stands for all above the root."""
        beyond = len(self.parent)
        jumps = []
        jump = np.concatenate([[beyond], self.parent[1:], [beyond]]).astype(np.intp)
        while jump.min() < beyond:
            jumps.append(jump)
            jump = jump[jump]
        return jumps

    def sum_from_root(self, at_nodes: Array) -> Array:
        """For each node, the sum over it and its ancestors. Each pass doubles the length of path that is summed.

        Further axes are summed side by side.
        """
        sums = np.concatenate([at_nodes, np.zeros((1, *at_nodes.shape[1:]))])
        above = np.empty_like(sums)
        for jump in self._jumps:
            sums += sums.take(jump, axis=0, out=above, mode="clip")  # checking the bounds would double the time
        return sums[:-1]

    def sum_below(self, at_nodes: Array) -> Array:
        """For each node, the sum over it and its descendants."""
        sums = np.append(at_nodes, 0.0)
        for jump in self._jumps:
            sums += np.bincount(jump, sums)
        return sums[:-1]

    def least_from_root(self, at_nodes: Array) -> Array:
        """For each node, the least value at it and its ancestors."""
        least = np.append(at_nodes, np.inf)
        for jump in self._jumps:
            least = np.minimum(least, least.take(jump))
        return least[:-1]

    def least_below(self, at_nodes: Array) -> Array:
        """For each node, the least value at it and its descendants."""
        least = np.append(at_nodes, 0)
        for jump in self._jumps:
            np.minimum.at(least, jump, least.copy())
        return least[:-1]

    def path_sums(self, on_edges: Array) -> Array:
        return self.sum_from_root(np.concatenate([np.zeros((1, *on_edges.shape[1:])), on_edges[self.edge[1:]]]))

    def paths(self, nodes: Array) -> tuple[Array, Array]:
        """Every (position in `nodes`, edge) pair on the nodes' paths, from the node up to the root."""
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
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), (n_nodes, n_nodes))


def components(links: sparse.sparray) -> Array:
    """For each node, the number of the connected part that it lies in."""
    _, part = csgraph.connected_components(links, directed=False)
    return np.asarray(part)


def twin_of(ends: Array, length_km: Array) -> Array:
    """For each edge, the first one with the same two ends and, within a tenth, the same length; or -1."""
    pair = ends.min(axis=1).astype(np.int64) * (ends.max(initial=0) + 1) + ends.max(axis=1)
    _, firsts, group = np.unique(pair, return_index=True, return_inverse=True)
    first = firsts[group]
    is_twin = (first != np.arange(len(ends))) & (np.abs(length_km / length_km[first] - 1) <= 0.1)
    return np.where(is_twin & (ends[:, 0] != ends[:, 1]), first, -1)
