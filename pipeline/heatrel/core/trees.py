"""Rooted trees and sparse graphs, with sums along them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from heatrel.core.units import Array


@dataclass(frozen=True)
class Tree:
    """Node 0 is the root, and every other node comes after its parent. `edge` leads to the parent."""

    parent: Array
    edge: Array

    @cached_property
    def _steps(self) -> SuperLU:
        """Each node's sum less its parent's is its own value. The matrix is triangular, so its factors cost nothing."""
        size = len(self.parent)
        places = np.arange(1, size, dtype=np.int32), self.parent[1:].astype(np.int32)
        down = sparse.csc_array((np.ones(size - 1), places), (size, size))
        return splu(sparse.eye_array(size, format="csc") - down, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)

    def sum_from_root(self, at_nodes: Array) -> Array:
        """For each node, the sum over it and its ancestors. Further axes are summed side by side."""
        return np.asarray(self._steps.solve(np.asarray(at_nodes, dtype=float)))

    def sum_below(self, at_nodes: Array) -> Array:
        """For each node, the sum over it and its descendants."""
        return np.asarray(self._steps.solve(np.asarray(at_nodes, dtype=float), trans="T"))

    def path_sums(self, on_edges: Array) -> Array:
        at_nodes = np.zeros((len(self.parent), *on_edges.shape[1:]))
        at_nodes[1:] = on_edges[self.edge[1:]]
        return self.sum_from_root(at_nodes)

    def paths(self, nodes: Array) -> tuple[Array, Array]:
        """Every (position in `nodes`, edge) pair on the nodes' paths, from the node up to the root."""
        owners, edges, owner = [np.array([], dtype=int)], [np.array([], dtype=int)], np.arange(len(nodes))
        while (climbing := nodes > 0).any():
            owner, nodes = owner[climbing], nodes[climbing]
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
