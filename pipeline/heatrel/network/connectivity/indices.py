"""The four connectivity indices of a looped network, and each segment's importance.

Segments survive the season independently and are not repaired. Bridges multiply; each looped block is solved alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.network.connectivity.cores import Budget, Core
from heatrel.network.topology.graph import Blocks, Graph, split_into_blocks

# The budget of decision-diagram states for the cores of one graph. Beyond it, Monte Carlo is used.
MOST_STATES = 12_000_000
# Floor on a pipe's chance of survival, so that its log is finite.
LEAST_P = 1e-12


@dataclass(frozen=True)
class Estimate:
    """Probabilities for one plane (supply or return alone), with standard errors that are 0 where they are exact."""

    probability: Array
    error: Array


@dataclass(frozen=True)
class Indices:
    """The connectivity indices for one plane. Each is the chance of the event in its comment."""

    consumer: Estimate  # for each consumer: it reaches some source
    source: Estimate  # for each source: it reaches all consumers
    all_consumers: Estimate  # every consumer reaches some source
    all_sources: Estimate  # every source reaches all consumers
    importance: Array  # for each segment: the derivative of all_sources by its p
    importance_is_exact: bool


class _Needs(NamedTuple):
    """What must hold to join some terminals to the root: the bridges on their paths, and `wanted` nodes in blocks."""

    is_bridge: Array
    wanted: Array


class _Solver:
    """Combines the bridges and the looped cores of one tree of blocks."""

    def __init__(self, blocks: Blocks, budget: Budget) -> None:
        self.blocks = blocks
        self.cores = {
            block: Core(blocks.ends, edges, int(blocks.entry[block]), budget)
            for block, edges in blocks.loop_edges.items()
        }

    def reach(self, log_p: Array, nodes: Array) -> Estimate:
        """Give the chance that each of `nodes` is joined to the root."""
        blocks = self.blocks
        # For each node: the log of its chance to reach its block's entry, and the variance of that log.
        log_inside, variance_inside = np.zeros((2, len(blocks.block)))
        for core in self.cores.values():
            chance, error = core.reach(log_p)
            chance = np.maximum(chance, 1e-100)
            log_inside[core.reached] = np.log(chance)
            variance_inside[core.reached] = (error / chance) ** 2
        log_inside[blocks.entry] = variance_inside[blocks.entry] = 0

        def along_way(inside: Array, on_bridges: Array | float) -> Array:
            to_entries = blocks.tree.sum_from_root(inside[blocks.exit] + on_bridges)
            return np.asarray(to_entries[blocks.block[nodes]] + inside[nodes])

        log_chance = along_way(log_inside, np.append(0, log_p[blocks.tree.edge[1:]]))
        variance = along_way(variance_inside, 0.0) if variance_inside.any() else 0.0
        chance = np.where(blocks.block[nodes] >= 0, np.exp(log_chance), 0.0)
        return Estimate(chance, chance * np.sqrt(variance))

    def needs(self, terminals: Array) -> _Needs | None:
        """Find what must hold to join these nodes to the root; None if one of them has no path to it."""
        blocks = self.blocks
        if (blocks.block[terminals] < 0).any():
            return None
        needed = blocks.tree.sum_below(np.bincount(blocks.block[terminals], minlength=len(blocks.entry))) > 0
        needed[0] = False
        wanted = np.zeros(len(blocks.block), dtype=bool)
        wanted[terminals] = wanted[blocks.exit[needed]] = True
        wanted[blocks.entry] = False
        is_bridge = np.zeros(len(blocks.ends), dtype=bool)
        is_bridge[blocks.tree.edge[needed]] = True
        return _Needs(is_bridge, wanted)

    def connected(self, log_p: Array, needs: _Needs | None) -> tuple[float, float, Array]:
        """Give the chance that all terminals reach the root, its standard error, and its derivative by each p."""
        if needs is None:
            return 0.0, 0.0, np.zeros(len(log_p))
        elasticity = needs.is_bridge.astype(float)
        wanted = needs.wanted
        log_chance = float(elasticity @ log_p)
        variance = 0.0
        for core in self.cores.values():
            if wanted[core.reached].any():
                chance, slope, error = core.connected(log_p, wanted)
                chance = max(chance, 1e-100)
                log_chance = log_chance + np.log(chance)
                variance = variance + (error / chance) ** 2
                elasticity[core.edges] = slope / chance
        error = max(np.exp(log_chance) * np.sqrt(variance), 1e-300 * (variance > 0))
        return float(np.exp(log_chance)), float(error), elasticity * np.exp(log_chance - log_p)


class Connectivity:
    """The solver for one graph. It is prepared once, and then gives the indices for any set of probabilities."""

    def __init__(self, graph: Graph, seed: int, most_states: int = MOST_STATES) -> None:
        self.graph = graph
        # `merged` takes all the sources as one node; `apart` keeps them separate.
        self.merged = self.apart = _Solver(graph.supply, Budget(most_states, seed))
        if len(set(graph.sources)) > 1:
            # Rooted at a consumer, which every one of the source indices has among its terminals.
            blocks = split_into_blocks(graph.n_nodes, graph.ends, int(graph.consumers[0]))
            self.apart = _Solver(blocks, Budget(most_states, seed))
        self.of_all_consumers = self.merged.needs(graph.supplied_nodes)
        self.of_all_sources = self.apart.needs(np.r_[graph.consumers, graph.sources])
        self.of_each_source = [self.apart.needs(np.r_[graph.consumers, source]) for source in graph.sources]

    def indices(self, p: Array) -> Indices:
        """Compute the indices from `p`, each pipe's chance of surviving the season."""
        log_p = np.log(np.maximum(p, LEAST_P))
        consumer = self.merged.reach(log_p, self.graph.supplied_nodes)
        all_consumers = self.merged.connected(log_p, self.of_all_consumers)
        *all_sources, importance = self.apart.connected(log_p, self.of_all_sources)
        sources = [self.apart.connected(log_p, needs)[:2] for needs in self.of_each_source]
        pairs = (np.array(sources).T, np.array([all_consumers[:2]]).T, np.array([all_sources]).T)
        source, whole, every = (Estimate(*pair) for pair in pairs)
        return Indices(consumer, source, whole, every, importance, not every.error[0])
