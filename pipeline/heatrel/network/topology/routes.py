"""Every consumer's path as one tree of pipes, from path tables or from the network."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from heatrel.core.arrays import group_numbers
from heatrel.core.columns import TEXT, text_numbers
from heatrel.core.trees import Tree
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph

NO_ROUTE = -1
SAME_PIPE = ("segment_id", "length_km", "diameter_m", "installed", "from_node", "to_node", "material", "laying")


@dataclass(frozen=True)
class PartialSupply:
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


class Level(NamedTuple):
    """The pipes at one depth, each with the place of the one `above` it in the level before.

    The paths of `consumers` end here, each with the pipe at its place in `ends`.
    """

    pipes: Array
    above: Array
    consumers: Array
    ends: Array


def _by_depth(items: Array, depth: Array) -> list[Array]:
    return np.split(items[np.argsort(depth, kind="stable")], np.bincount(depth).cumsum()[:-1])


@dataclass(frozen=True)
class Routes:
    """`tree` has the pipes whose failure cuts a consumer off; `tree.edge` is a row of the pipes table.

    `node` is each consumer's place in the tree, or NO_ROUTE.
    """

    tree: Tree
    node: Array
    reduced: PartialSupply | None = None

    def weighing(self, weight_of: Callable[[PartialSupply], Array]) -> "Routes":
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

    def least(self, on_pipes: Array) -> Array:
        """For each consumer, the least value on the pipes whose failure interrupts it; infinite if there is none."""
        least = self.tree.least_from_root(np.append(np.inf, on_pipes[self.tree.edge[1:]]))[self.node]
        if self.reduced:
            counts = self.reduced.weight != 0
            of_groups = np.full(self.reduced.matrix.shape[0], np.inf)
            np.minimum.at(of_groups, self.reduced.group[counts], on_pipes[self.reduced.pipe[counts]])
            least = np.minimum(least, of_groups[self.reduced.of_consumer])
        return np.where(self.node == NO_ROUTE, np.inf, least)

    def levels(self) -> Iterator[Level]:
        """The tree from the root down, one depth at a time, without the branches that lead to no consumer."""
        tree = self.tree
        routed = np.flatnonzero(self.node > 0)
        is_used = tree.sum_below(np.bincount(self.node[routed], minlength=len(tree.parent))) > 0
        depth = np.rint(tree.path_sums(np.ones(tree.edge.max() + 1))).astype(int)
        place = np.zeros(len(depth), dtype=int)
        nodes_at = _by_depth(np.flatnonzero(is_used), depth[is_used])
        for nodes, consumers in zip(nodes_at[1:], _by_depth(routed, depth[self.node[routed]])[1:], strict=True):
            place[nodes] = np.arange(len(nodes))
            yield Level(tree.edge[nodes], place[tree.parent[nodes]], consumers, place[self.node[consumers]])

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
    codes = text_numbers(pipes["from_node"], pipes["to_node"], source_nodes, consumer_nodes)
    blank = codes < 0
    n_named = int(codes.max(initial=-1)) + 1
    codes[blank] = n_named + np.arange(blank.sum())
    ends, sources, consumers = np.split(codes, [2 * len(pipes), 2 * len(pipes) + len(source_nodes)])
    return Graph(n_named + int(blank.sum()), ends.reshape(2, -1).T, sources, consumers)


def network_routes(graph: Graph) -> tuple[Routes, Array]:
    """The routes, and for each consumer whether a loop or a second source is credited on its way."""
    blocks = graph.supply
    nodes = graph.supplied_nodes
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
    has_id = rows["segment_id"].notna().to_numpy()
    consumers = rows["consumer_id"].to_numpy()
    # A path that names no source shares that of a path which starts alike.
    start = pd.Series(described).groupby(consumers).transform("first")
    sources = pd.Series(group_numbers(rows["source_id"]))
    sources = sources.where(sources >= 0, sources.groupby(start).transform("max")).to_numpy()
    parent = [0]
    edge = [-1]
    first_rows = list[int]()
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
    place = pipes["consumer_id"] + "/" + pipes["position"].map("{:.10g}".format).astype(TEXT)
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
