"""Every consumer's path as one tree of pipes, from path tables or from the network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from heatrel.core.arrays import group_numbers
from heatrel.core.trees import Tree
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph

NO_ROUTE = -1
SAME_PIPE = ("segment_id", "length_km", "diameter_m", "installed", "from_node", "to_node", "material", "laying")


@dataclass(frozen=True)
class Reduced:
    """Failures that leave a part of the flow: an entry for each pipe and each group of like consumers on one tap.

    `member` is one consumer of the entry's group. `weight` is what the entry adds to a sum, where a whole loss adds 1.
    """

    of_consumer: Array  # -1 for a consumer in no group
    group: Array
    member: Array
    pipe: Array
    share: Array
    weight: Array
    n_pipes: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A row for each group, and a last, empty one."""
        counts = self.weight != 0
        shape = self.of_consumer.max(initial=0) + 2, self.n_pipes
        return sparse.csr_array((self.weight[counts], (self.group[counts], self.pipe[counts])), shape)


@dataclass(frozen=True)
class Routes:
    """`tree` has the pipes whose failure cuts a consumer off; `tree.edge` is a row of the pipes table.

    `node` is each consumer's place in the tree, or NO_ROUTE.
    """

    tree: Tree
    node: Array
    reduced: Reduced | None = None

    def weighing(self, weight_of: Callable[[Reduced], Array]) -> "Routes":
        """The same, with other weights for the failures that leave a part of the flow."""
        return replace(self, reduced=replace(self.reduced, weight=weight_of(self.reduced))) if self.reduced else self

    @property
    def whole_losses(self) -> "Routes":
        return replace(self, reduced=None)

    def sums(self, on_pipes: Array) -> Array:
        """For each consumer, the sum over the pipes whose failure interrupts it; NaN if it has no path."""
        sums = self.tree.path_sums(on_pipes)[self.node]
        if self.reduced:
            sums += (self.reduced.matrix @ on_pipes)[self.reduced.of_consumer]
        sums[self.node == NO_ROUTE] = np.nan
        return np.asarray(sums)

    @cached_property
    def _spans(self) -> tuple[sparse.csr_array, Array]:
        """In depth-first order the consumers below an edge are one run. +1 where it starts, -1 where it has ended."""
        tree, node = self.tree, np.maximum(self.node, 0)
        own = np.bincount(node, minlength=len(tree.parent))
        below = np.rint(tree.sum_below(own.astype(float))).astype(int)
        before = pd.Series(below[1:]).groupby(tree.parent[1:]).cumsum().to_numpy() - below[1:] + own[tree.parent[1:]]
        start = np.rint(tree.sum_from_root(np.r_[0.0, before])).astype(int)
        used = 1 + np.flatnonzero(below[1:])
        places = np.r_[start[used], start[used] + below[used]], np.tile(tree.edge[used], 2)
        return sparse.csr_array(
            (np.repeat([1.0, -1.0], len(used)), places), (len(node) + 1, tree.edge.max() + 1)
        ), start[node]

    def quick_sums(self, on_pipes: Array, reduced: Reduced | None) -> Array:
        """`sums` for many columns, with these reduced flows, by one running total. A zero may come out as ±1e-15."""
        steps, place = self._spans
        sums = (steps @ on_pipes[: steps.shape[1]]).cumsum(axis=0)[place]
        return np.asarray(sums + (reduced.matrix @ on_pipes)[reduced.of_consumer] if reduced else sums)

    def served(self, of_consumers: Array, n_pipes: int) -> Array:
        """For each pipe, the sum over the consumers that its failure interrupts."""
        routed = self.node != NO_ROUTE
        at_nodes = np.bincount(self.node[routed], of_consumers[routed], len(self.tree.parent)).astype(float)
        served = np.bincount(self.tree.edge[1:], self.tree.sum_below(at_nodes)[1:], n_pipes).astype(float)
        if self.reduced:
            n_rows = self.reduced.matrix.shape[0]
            served += np.bincount(self.reduced.of_consumer % n_rows, of_consumers, n_rows) @ self.reduced.matrix
        return served


def graph_of(pipes: pd.DataFrame, source_nodes: pd.Series, consumer_nodes: pd.Series) -> Graph:
    """A pipe with a blank end dangles there: that end becomes a node of its own."""
    codes, names = pd.factorize(np.r_[pipes["from_node"], pipes["to_node"], source_nodes, consumer_nodes])
    blank = codes < 0
    codes[blank] = len(names) + np.arange(blank.sum())
    ends, sources, consumers = np.split(codes, [2 * len(pipes), 2 * len(pipes) + len(source_nodes)])
    return Graph(len(names) + int(blank.sum()), ends.reshape(2, -1).T, sources, consumers)


def network_routes(graph: Graph) -> tuple[Routes, Array]:
    """The routes, and for each consumer whether a loop or a second source is credited on its way."""
    blocks, nodes = graph.supply, graph.supplied_nodes
    has_loop = np.zeros(len(blocks.entry) + 1, dtype=bool)
    has_loop[list(blocks.loop_edges)] = True
    # A path crosses a block unless it leaves where it entered.
    crossed = has_loop[blocks.tree.parent] & (blocks.exit != blocks.entry[blocks.tree.parent])
    block = blocks.block[nodes]
    on_way = blocks.tree.sum_from_root(crossed.astype(float))[block] > 0
    return Routes(blocks.tree, block), (block >= 0) & (on_way | (has_loop[block] & (nodes != blocks.entry[block])))


def table_routes(rows: pd.DataFrame, listed_pipe: Array, n_listed: int) -> tuple[Tree, dict[str, int], pd.DataFrame]:
    """The tree of path tables, each consumer's node in it, and the pipes that only the tables describe.

    rows: in path order, with the consumer's `source_id`. listed_pipe: each row's pipe in the inventory, or -1.
    Without an id, identical leading rows from one source are one pipe.
    """
    described = rows.groupby(list(SAME_PIPE), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    has_id, consumers = rows["segment_id"].notna().to_numpy(), rows["consumer_id"].to_numpy()
    # A path that names no source shares that of a path which starts alike.
    start = pd.Series(described).groupby(consumers).transform("first")
    sources = pd.Series(group_numbers(rows["source_id"]))
    sources = sources.where(sources >= 0, sources.groupby(start).transform("max")).to_numpy()
    parent, edge, first_rows = [0], [-1], list[int]()
    children: dict[tuple[int, int], int] = {}
    unlisted: dict[tuple[int, ...], int] = {}
    leaf: dict[str, int] = {}
    for at, (consumer, pipe) in enumerate(zip(consumers, listed_pipe.tolist(), strict=True)):
        node = leaf.get(consumer, 0)
        if pipe < 0:
            key = (described[at],) if has_id[at] else (described[at], node, sources[at])
            if key not in unlisted:
                unlisted[key] = n_listed + len(first_rows)
                first_rows.append(at)
            pipe = unlisted[key]
        if (node, pipe) not in children:
            children[node, pipe] = len(parent)
            parent.append(node)
            edge.append(pipe)
        leaf[consumer] = children[node, pipe]
    pipes = rows.iloc[first_rows]
    place = pipes["consumer_id"] + "/" + pipes["position"].map("{:.10g}".format).astype(object)
    reused = pipes["segment_id"].duplicated(keep=False)
    names = pipes["segment_id"].where(~reused, pipes["segment_id"] + " @" + place).fillna(place)
    return Tree(np.array(parent), np.array(edge)), leaf, pipes.assign(segment_id=names)


def joined(first: Routes, second: Routes) -> Routes:
    """One tree for both. A consumer keeps its route in `first` if it has one."""
    shift = len(first.tree.parent) - 1

    def moved(nodes: Array) -> Array:
        return np.where(nodes > 0, nodes + shift, nodes)

    tree = Tree(np.r_[first.tree.parent, moved(second.tree.parent[1:])], np.r_[first.tree.edge, second.tree.edge[1:]])
    return Routes(tree, np.where(first.node != NO_ROUTE, first.node, moved(second.node)))


def with_network_routes(tabled: Routes, found: Routes, has_node: Array) -> Routes:
    """`found` has only the consumers that have a node."""
    node = np.full(len(has_node), NO_ROUTE)
    node[has_node] = found.node
    return joined(tabled, Routes(found.tree, node))
