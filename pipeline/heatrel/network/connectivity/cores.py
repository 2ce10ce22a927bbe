"""A core: a looped block in which each run of pipes between two junctions is reduced to one link."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from heatrel.core.units import Array
from heatrel.network.connectivity import frontier, sampling
from heatrel.network.connectivity.frontier import DOWN, N_OUTCOMES, NEEDS_BOTH, NEEDS_FIRST, NEEDS_SECOND, UP


@dataclass
class Budget:
    """How many states the exact decision diagrams may still use, and the seed for Monte Carlo after that.

    Work is counted in states, not in time, so that a result never depends on the machine.
    """

    states: int
    seed: int

    # Small cores stay exact even after a dense one has spent the budget.
    ALWAYS_ALLOWED = 20_000


class Core:
    """One looped block, reduced to `links` between `junctions`. Junction 0 is the block's entry.

    `edges` lists the pipes link by link, from each link's first junction. For each of them, `reached` is the node at
    its far end, `link` is its link, and `is_last` says whether it ends that link.
    """

    def __init__(self, ends: Array, edges: Array, entry: int, budget: Budget) -> None:
        touching = defaultdict(list)
        for edge, (first, second) in zip(edges.tolist(), ends[edges].tolist(), strict=True):
            touching[first].append((edge, second))
            touching[second].append((edge, first))
        # Junctions join the list as links arrive at them, so every node of the block is among `reached`.
        junctions = [entry]
        number = {entry: 0}
        walked = []
        links = list[tuple[int, int]]()
        done = set[int]()
        for start in junctions:
            for edge, node in touching[start]:
                while edge not in done:
                    done.add(edge)
                    walked.append((edge, node, len(links)))
                    if node not in number and len(touching[node]) != 2:
                        number[node] = len(junctions)
                        junctions.append(node)
                    if node in number:
                        links.append((number[start], number[node]))
                    else:
                        edge, node = next(pair for pair in touching[node] if pair[0] != edge)

        self.junctions = np.array(junctions)
        self.links = np.array(links)
        self.budget = budget
        self.edges, self.reached, self.link = np.array(walked).T
        self.is_last = np.r_[self.link[1:] != self.link[:-1], True]
        self.diagrams: dict[bytes, list[frontier.Step] | None] = {}
        self.order = None
        with suppress(frontier.TooDenseError):
            self.order = frontier.link_order(self.links)

    def _diagram(self, carries: Array, is_terminal: Array) -> list[frontier.Step] | None:
        """Give the decision diagram for these terminals, built once; None if it needs too many states."""
        key = carries.tobytes() + is_terminal.tobytes()
        if key not in self.diagrams and self.order is not None:
            allowed = max(self.budget.states, Budget.ALWAYS_ALLOWED)
            try:
                steps = self.diagrams[key] = frontier.build(self.links, self.order, carries, is_terminal, allowed)
                self.budget.states -= sum(step.n_next for step in steps)
            except frontier.TooDenseError:
                self.diagrams[key] = None
                self.budget.states = 0
        return self.diagrams.get(key)

    def _within_link(self, running: Array) -> Array:
        """Restart a running total over all edges at the start of each link."""
        return np.asarray(running - np.r_[0, running[self.is_last]][self.link])

    def reach(self, log_p: Array) -> tuple[Array, Array]:
        """For each node of `reached`, give the chance that it is joined to the entry, and its standard error.

        `log_p` is the log of each pipe's chance of surviving the season.
        """
        log_p_to_first = self._within_link(log_p[self.edges].cumsum())
        p_to_first = np.exp(log_p_to_first)
        whole = p_to_first[self.is_last]
        weights = np.zeros((len(whole), N_OUTCOMES))
        weights[:, UP] = whole
        weights[:, DOWN] = 1 - whole
        steps = self._diagram(np.zeros(len(whole), dtype=bool), np.zeros(len(self.junctions), dtype=bool))
        given = frontier.reach(steps, weights) if steps else sampling.reach(self.links, weights, self.budget.seed)
        log_p_to_second = np.bincount(self.link, log_p[self.edges])[self.link] - log_p_to_first
        up, first, second = given[self.link].T
        through = whole[self.link]
        # The whole link is up; or it is down, and the node is still joined to its first end, or to its second.
        chance = through * up + (p_to_first - through) * first + (np.exp(log_p_to_second) - through) * second
        return chance, 0 * chance if steps else sampling.standard_error(chance, sampling.sample_count(len(whole)))

    def connected(self, log_p: Array, wanted: Array) -> tuple[float, Array, float]:
        """Give the chance that every `wanted` node is joined to the entry, its gradient, and its standard error.

        The gradient is by the log p of each of `edges`. The wanted nodes (terminals) along a link divide it into gaps.
        All of them can stay supplied only if at most one gap is broken.
        """
        cuts = wanted[self.reached] & ~self.is_last
        gap = np.r_[0, (cuts | self.is_last).cumsum()[:-1]]
        link = self.link[cuts | self.is_last]
        carries = np.bincount(link) > 1
        is_first = np.r_[True, link[1:] != link[:-1]]
        is_last = np.r_[link[1:] != link[:-1], True]
        outcome = np.select([~carries[link], is_first, is_last], [DOWN, NEEDS_SECOND, NEEDS_FIRST], NEEDS_BOTH)

        log_gap = np.bincount(gap, log_p[self.edges])
        log_whole = np.bincount(link, log_gap)
        others_hold = np.exp(log_whole[link] - log_gap)
        only_this_breaks = others_hold * -np.expm1(log_gap)
        weights = np.zeros((len(carries), N_OUTCOMES))
        weights[:, UP] = np.exp(log_whole)
        np.add.at(weights, (link, outcome), only_this_breaks)
        is_terminal = wanted[self.junctions] & (np.arange(len(self.junctions)) > 0)
        if not weights.sum(axis=1).all():
            return 0.0, np.zeros(len(self.edges)), 0.0

        if steps := self._diagram(carries, is_terminal):
            chance, given = frontier.connected(steps, weights)
            error = 0.0
        else:
            chance, given, error = sampling.connected(self.links, carries, is_terminal, weights, self.budget.seed)
        # The chance is linear in each gap's p, so its derivative by log p is the chance less its value at p = 0.
        slope = (weights * given).sum(axis=1)[link] - others_hold * given[link, outcome]
        return chance, slope[gap], error
