"""A looped block with each run of pipes between two junctions reduced to one link."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from heatrel.core.units import Array
from heatrel.network.connectivity import frontier, sampling
from heatrel.network.connectivity.frontier import DOWN, N_OUTCOMES, NEEDS_BOTH, NEEDS_FIRST, NEEDS_SECOND, UP


@dataclass
class Budget:
    """States that exact diagrams may still use. Counted, not timed, so that a result never depends on the machine."""

    states: int
    seed: int

    # Small cores stay exact even after a dense one has spent the budget.
    ALWAYS_ALLOWED = 20_000


class Core:
    """`edges` runs link by link from each link's first junction; `reached` is the node at each edge's far end."""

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
        """A running total over all edges, restarted at each link."""
        return np.asarray(running - np.r_[0, running[self.is_last]][self.link])

    def reach(self, log_p: Array) -> tuple[Array, Array]:
        """For each of `reached`: the chance that it is joined to the entry, and its standard error."""
        left = np.exp(self._within_link(log_p[self.edges].cumsum()))
        whole = left[self.is_last]
        weights = np.zeros((len(whole), N_OUTCOMES))
        weights[:, UP] = whole
        weights[:, DOWN] = 1 - whole
        steps = self._diagram(np.zeros(len(whole), dtype=bool), np.zeros(len(self.junctions), dtype=bool))
        given = frontier.reach(steps, weights) if steps else sampling.reach(self.links, weights, self.budget.seed)
        log_right = np.bincount(self.link, log_p[self.edges])[self.link] - self._within_link(log_p[self.edges].cumsum())
        up, first, second = given[self.link].T
        through = whole[self.link]
        chance = through * up + (left - through) * first + (np.exp(log_right) - through) * second
        return chance, 0 * chance if steps else sampling.standard_error(chance, sampling.sample_count(len(whole)))

    def connected(self, log_p: Array, wanted: Array) -> tuple[float, Array, float]:
        """The chance that every `wanted` node is joined to the entry; its derivative by each edge's log p; its error.

        Terminals cut a link into gaps. All of them stay supplied only if at most one gap is broken.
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
            (chance, given) = frontier.connected(steps, weights)
            error = 0.0
        else:
            chance, given, error = sampling.connected(self.links, carries, is_terminal, weights, self.budget.seed)
        # The chance is linear in each gap's p, so its derivative by log p is the chance less its value at p = 0.
        slope = (weights * given).sum(axis=1)[link] - others_hold * given[link, outcome]
        return chance, slope[gap], error
