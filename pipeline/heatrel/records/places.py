"""Where each listed pipe lies in the network: below which others, and in which patch of neighbours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from heatrel.core.arrays import first_of_each, group_numbers
from heatrel.core.columns import text_numbers
from heatrel.core.trees import Tree, adjacency, components
from heatrel.core.units import Array

# The least number of pipes in a small patch, called a street, and in a large one, called a district.
PATCH_SIZES = (8, 64)


@dataclass(frozen=True)
class Places:
    """The pipes' positions in a tree that spans the nodes from the sources.

    A pipe's `node` is its end that is further from the sources; for a pipe with no nodes it is the root.
    `patches` has, for each of PATCH_SIZES, the number of each pipe's patch: a connected group of neighbouring pipes.
    A pipe with no nodes has a patch of its own.
    """

    tree: Tree
    node: Array
    patches: list[Array]

    def of(self, pipes: Array) -> "Places":
        """Give the places of the pipes that this mask selects."""
        if pipes.all():
            return self
        return Places(self.tree, self.node[pipes], [group_numbers(patch[pipes]) for patch in self.patches])


def _patches(tree: Tree, node: Array, least_pipes: int) -> Array:
    """Number each pipe's patch. From the leaves toward the root, a branch becomes a patch once it has enough pipes."""
    parents = tree.parent.tolist()
    sizes = np.bincount(node, minlength=len(tree.parent)).tolist()
    for at in range(len(parents) - 1, 0, -1):
        if sizes[at] < least_pipes:
            sizes[parents[at]] += sizes[at]
    # A node of too small a branch joins the patch of the nearest node above it that heads one.
    joins_parent = (np.array(sizes) < least_pipes) & (tree.parent > 0)
    head = np.where(joins_parent, tree.parent, np.arange(len(parents)))
    while (head != head[head]).any():
        head = head[head]
    return group_numbers(np.where(node > 0, head[node], len(parents) + np.arange(len(node))))


def places_of(pipes: pd.DataFrame, source_nodes: pd.Series) -> Places | None:
    """Find each pipe's place, or None if there are no nodes. A part with no source is rooted at its widest pipe."""
    numbers = text_numbers(pipes["from_node"], pipes["to_node"], source_nodes) + 1
    ends = numbers[: 2 * len(pipes)].reshape(2, -1).T
    sources = numbers[2 * len(pipes) :]
    has_ends = (ends > 0).all(axis=1)
    n_nodes = numbers.max(initial=0) + 1
    if not has_ends.any():
        return None
    links = ends[has_ends & pipes["retired_year"].isna().to_numpy()]
    part = components(adjacency(n_nodes, *links.T))
    widest_first = ends[np.argsort(-pipes["diameter_m"].fillna(0).to_numpy(), kind="stable")].ravel()
    candidates = np.r_[sources, widest_first[widest_first > 0]]
    roots = np.union1d(sources, candidates[first_of_each(part[candidates])])
    joined = adjacency(n_nodes, np.r_[links[:, 0], np.zeros_like(roots)], np.r_[links[:, 1], roots])
    order, before = csgraph.breadth_first_order(joined, 0, directed=False)
    rank = np.argsort(order)
    tree = Tree(rank[np.maximum(before[order], 0)], order)
    node = np.where(has_ends, rank[ends].max(axis=1), 0)
    return Places(tree, node, [_patches(tree, node, size) for size in PATCH_SIZES])
