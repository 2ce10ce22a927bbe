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

# The value of `Routes.node` for a consumer with no path.
NO_ROUTE = -1
# The values of `buildings["route"]` for a path that was found in the graph.
ON_NETWORK = ("radial", "looped")
# Rows of path tables can describe the same pipe only if they agree in all these columns.
SAME_PIPE = ("segment_id", "length_km", "diameter_m", "installed", "from_node", "to_node", "material", "laying")


@dataclass(frozen=True)
class PartialSupply:
    """The failures that reduce a consumer's flow without cutting it off.

    Consumers with the same tap (the node where their branch leaves the loops), building class and category form a
    group, and `of_consumer` is each consumer's. The other arrays have an entry for each pair of a `group` and a `pipe`
    whose failure reduces its flow. `member` is one consumer of the group, and `share` the share of the flow left.
    `weight` multiplies the pipe's value in a sum, where a total loss has weight 1. By default it is 1 if the share is
    low enough to count as an interruption, and otherwise 0.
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
        """The weights by group (rows) and pipe. A last, empty row serves the consumers of group -1."""
        has_weight = self.weight != 0
        shape = self.of_consumer.max(initial=0) + 2, self.n_pipes
        return sparse.csr_array((self.weight[has_weight], (self.group[has_weight], self.pipe[has_weight])), shape)


class TreeLayer(NamedTuple):
    """The pipes at one depth of the route tree. `parent` is the position of each one's parent in the layer before.

    `consumers` are those whose paths end at this depth, and `ends` the position of each one's last pipe in `pipes`.
    """

    pipes: Array
    parent: Array
    consumers: Array
    ends: Array


def _by_depth(items: Array, depth: Array) -> list[Array]:
    return np.split(items[np.argsort(depth, kind="stable")], np.bincount(depth).cumsum()[:-1])


@dataclass(frozen=True)
class Routes:
    """For each consumer, the pipes whose failure interrupts it.

    `tree` has the pipes whose failure cuts a consumer off; `tree.edge` is a row of the pipes table. `node` is each
    consumer's node in the tree, or NO_ROUTE. `partial_supply` has the failures that leave a part of the flow.
    """

    tree: Tree
    node: Array
    partial_supply: PartialSupply | None = None

    def with_partial_weights(self, weight_of: Callable[[PartialSupply], Array]) -> "Routes":
        """Give a copy in which the failures that leave a part of the flow are weighted by `weight_of`."""
        return (
            replace(self, partial_supply=replace(self.partial_supply, weight=weight_of(self.partial_supply)))
            if self.partial_supply
            else self
        )

    @property
    def without_partial_supply(self) -> "Routes":
        """A copy with only the failures that cut a consumer off completely."""
        return replace(self, partial_supply=None)

    def sums(self, on_pipes: Array) -> Array:
        """For each consumer, sum `on_pipes` over the pipes whose failure interrupts it; NaN if it has no path."""
        sums = self.tree.path_sums(on_pipes)[self.node]
        if self.partial_supply:
            sums += (self.partial_supply.matrix @ on_pipes)[self.partial_supply.of_consumer]
        sums[self.node == NO_ROUTE] = np.nan
        return np.asarray(sums)

    def least(self, on_pipes: Array) -> Array:
        """For each consumer, give the least of `on_pipes` over the pipes that interrupt it; infinite if none do."""
        least = self.tree.least_from_root(np.append(np.inf, on_pipes[self.tree.edge[1:]]))[self.node]
        if self.partial_supply:
            has_weight = self.partial_supply.weight != 0
            of_groups = np.full(self.partial_supply.matrix.shape[0], np.inf)
            np.minimum.at(
                of_groups, self.partial_supply.group[has_weight], on_pipes[self.partial_supply.pipe[has_weight]]
            )
            least = np.minimum(least, of_groups[self.partial_supply.of_consumer])
        return np.where(self.node == NO_ROUTE, np.inf, least)

    def layers(self) -> Iterator[TreeLayer]:
        """Yield the tree from the root down, one depth at a time, without the branches that lead to no consumer."""
        tree = self.tree
        routed = np.flatnonzero(self.node > 0)
        is_used = tree.sum_below(np.bincount(self.node[routed], minlength=len(tree.parent))) > 0
        depth = np.rint(tree.path_sums(np.ones(tree.edge.max() + 1))).astype(int)
        place = np.zeros(len(depth), dtype=int)
        nodes_at = _by_depth(np.flatnonzero(is_used), depth[is_used])
        for nodes, consumers in zip(nodes_at[1:], _by_depth(routed, depth[self.node[routed]])[1:], strict=True):
            place[nodes] = np.arange(len(nodes))
            yield TreeLayer(tree.edge[nodes], place[tree.parent[nodes]], consumers, place[self.node[consumers]])

    def served(self, of_consumers: Array, n_pipes: int) -> Array:
        """For each pipe, sum `of_consumers` over the consumers that its failure interrupts."""
        routed = self.node != NO_ROUTE
        at_nodes = np.bincount(self.node[routed], of_consumers[routed], len(self.tree.parent)).astype(float)
        served = np.bincount(self.tree.edge[1:], self.tree.sum_below(at_nodes)[1:], n_pipes).astype(float)
        if self.partial_supply:
            n_rows = self.partial_supply.matrix.shape[0]
            served += (
                np.bincount(self.partial_supply.of_consumer % n_rows, of_consumers, n_rows) @ self.partial_supply.matrix
            )
        return served


def graph_of(pipes: pd.DataFrame, source_nodes: pd.Series, consumer_nodes: pd.Series) -> Graph:
    """Build the graph by numbering the node names. Each blank name becomes a separate node."""
    codes = text_numbers(pipes["from_node"], pipes["to_node"], source_nodes, consumer_nodes)
    blank = codes < 0
    n_named = int(codes.max(initial=-1)) + 1
    codes[blank] = n_named + np.arange(blank.sum())
    ends, sources, consumers = np.split(codes, [2 * len(pipes), 2 * len(pipes) + len(source_nodes)])
    return Graph(n_named + int(blank.sum()), ends.reshape(2, -1).T, sources, consumers)


def network_routes(graph: Graph) -> tuple[Routes, Array]:
    """Find each consumer's route as the bridges between it and the sources, taking every pipe end to have a valve.

    Also give, for each consumer, whether a loop or a second source is credited on its way.
    """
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
    """Merge the path tables into one tree. Give it, each consumer's node, and the pipes that are not in the inventory.

    `rows` are in path order, with the consumer's `source_id`. `listed_pipe` is each row's pipe in the inventory, or -1.
    The other pipes are numbered from `n_listed` on. Without an id, identical leading rows from one source are one pipe.
    """
    described = rows.groupby(list(SAME_PIPE), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    has_id = rows["segment_id"].notna().to_numpy()
    consumers = rows["consumer_id"].to_numpy()
    # A path that names no source takes the source of a path with an identical first row.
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

    # A pipe with no id is named by its consumer and position. An id that several pipes share gets these as a suffix.
    pipes = rows.iloc[first_rows]
    place = pipes["consumer_id"] + "/" + pipes["position"].map("{:.10g}".format).astype(TEXT)
    reused = pipes["segment_id"].duplicated(keep=False)
    names = pipes["segment_id"].where(~reused, pipes["segment_id"] + " @" + place).fillna(place)
    return Tree(np.array(parent), np.array(edge)), leaf, pipes.assign(segment_id=names)


def joined(first: Routes, second: Routes) -> Routes:
    """Join two route trees at their roots. A consumer keeps its route in `first` if it has one."""
    shift = len(first.tree.parent) - 1

    def moved(nodes: Array) -> Array:
        return np.where(nodes > 0, nodes + shift, nodes)

    tree = Tree(np.r_[first.tree.parent, moved(second.tree.parent[1:])], np.r_[first.tree.edge, second.tree.edge[1:]])
    return Routes(tree, np.where(first.node != NO_ROUTE, first.node, moved(second.node)))


def with_network_routes(from_tables: Routes, found: Routes, has_node: Array) -> Routes:
    """Add the routes `found` in the graph to those from path tables, which take precedence.

    `found` covers only the consumers that have a node, which `has_node` marks.
    """
    node = np.full(len(has_node), NO_ROUTE)
    node[has_node] = found.node
    return joined(from_tables, Routes(found.tree, node))
