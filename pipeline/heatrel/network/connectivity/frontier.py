"""Exact connectivity of a small looped core by the frontier method.

Links are taken one at a time. A state records which of the half-finished junctions (the frontier) are joined so
far, and which of those groups must still reach the root. Equal states merge, so the work grows with the width of
the frontier and not with the number of loops. A diagram holds no probabilities and serves every method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array

# What became of a link. One that carries consumers may be cut so that they depend on either end, or both.
UP, DOWN, NEEDS_FIRST, NEEDS_SECOND, NEEDS_BOTH = range(5)
N_OUTCOMES = 5
WIDEST_FRONTIER = 14
BEAM_STEPS = 15_000
ROOT = 0


class TooDenseError(Exception):
    """The core needs more states than the budget allows."""


@dataclass(frozen=True)
class Step:
    """`goes_to[outcome]` is each state's successor, or -1 for failure. `slot_to` follows each slot's group there."""

    link: int
    slots: tuple[int, int]
    goes_to: dict[int, Array]
    slot_to: dict[int, Array]
    n_next: int


def _members(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest


def _junction_order(neighbours: list[int]) -> list[int]:
    """A beam search for the order that keeps the frontier smallest. Sets of junctions are the bits of an integer."""
    size = len(neighbours)
    beam_width = max(1, min(size**2 // 8, BEAM_STEPS // size))
    # For each set taken: the cost so far, the frontier, the junctions next to it, and the order as a linked list.
    beam: dict[int, tuple[float, int, int, Any]] = {0: (0.0, 0, (1 << size) - 1, None)}
    for _ in range(size):
        grown: dict[int, tuple[float, int, int, Any]] = {}
        for taken, (cost, frontier, candidates, order) in beam.items():
            for junction in _members(candidates):
                now = taken | 1 << junction
                left = (frontier | 1 << junction) & ~(1 << ROOT)
                for other in _members(left & (neighbours[junction] | 1 << junction)):
                    left ^= (not neighbours[other] & ~now) << other
                total = cost + 4.0 ** left.bit_count()
                if left.bit_count() < WIDEST_FRONTIER and total < grown.get(now, (np.inf,))[0]:
                    beside = ((candidates if taken else 0) | neighbours[junction]) & ~now
                    grown[now] = total, left, beside, (junction, order)
        ranked = sorted(grown.items(), key=lambda item: (item[1][1].bit_count(), item[1][0]))
        if not (beam := dict(ranked[:beam_width])):
            raise TooDenseError
    order = next(iter(beam.values()))[3]
    backwards = []
    while order:
        junction, order = order
        backwards.append(junction)
    return backwards[::-1]


def link_order(links: Array) -> Array:
    neighbours = [0] * (links.max() + 1)
    for first, second in links[links[:, 0] != links[:, 1]].tolist():
        neighbours[first] |= 1 << second
        neighbours[second] |= 1 << first
    order = _junction_order(neighbours)
    rank = np.argsort(order)[links]
    last = np.zeros(len(order), dtype=int)
    np.maximum.at(last, rank.min(axis=1), rank.max(axis=1))
    # Of a junction's links back, first those that let an earlier junction leave the frontier.
    return np.lexsort((last[rank.min(axis=1)], rank.max(axis=1)))


def _assign_slots(links: Array, order: Array) -> tuple[list[tuple[tuple[int, int], list[int]]], int]:
    """For each step, the slots of the link's ends and the slots freed after it. The root keeps slot 0."""
    remaining = np.bincount(links.ravel())
    slot = {ROOT: 0}
    steps = []
    width = 1
    for first, second in links[order].tolist():
        for junction in (first, second):
            slot.setdefault(junction, min(set(range(width + 1)) - set(slot.values())))
            width = max(width, slot[junction] + 1)
            remaining[junction] -= 1
        ends = slot[first], slot[second]
        steps.append((ends, [slot.pop(each) for each in sorted({first, second} - {ROOT}) if not remaining[each]]))
    if width > WIDEST_FRONTIER:
        raise TooDenseError
    return steps, width


def _advance(
    labels: Array, needs: Array, slots: tuple[int, int], needy: list[int], join: bool, freed: list[int], follow: bool
) -> tuple[Array, Array, Array, Array]:
    """One outcome. `labels[slot, state]` is the lowest slot of its group; `needs` has a bit for each label."""
    labels = labels.copy()
    needs = needs.copy()
    one = np.int16(1)
    for slot in needy:
        needs |= one << labels[slot]
    if join:
        low = np.minimum(*labels[list(slots)])
        high = np.maximum(*labels[list(slots)])
        labels -= (labels == high) * (high - low)
        needs = needs & ~(one << high) | ((needs >> high) & 1) << low
    needs &= ~one
    alive = np.ones(len(needs), dtype=bool)
    slot_to = labels.copy() if follow else labels[:0]
    for slot in freed:
        heir = np.full(len(needs), -1, dtype=np.int8)  # the next slot of a group that `slot` leads
        for other in range(len(labels) - 1, slot, -1):
            heir[labels[other] == slot] = other
        was_needy = (needs >> slot) & 1
        alive &= (heir >= 0) | (was_needy == 0)
        needs = needs & ~(one << slot) | was_needy << np.maximum(heir, 0)
        labels += (labels == slot) * (heir - np.int8(slot))
        slot_to += (slot_to == slot) * (heir - np.int8(slot))
        labels[slot] = slot
    return labels, needs, alive, slot_to


def build(links: Array, order: Array, carries: Array, is_terminal: Array, most_states: int) -> list[Step]:
    """`carries` marks the links with terminals along them. With no terminal at all, the diagram serves `reach`."""
    plan, width = _assign_slots(links, order)
    labels = np.arange(width, dtype=np.int8)[:, None]
    needs = np.zeros(1, dtype=np.int16)
    steps = []
    follow = not (carries.any() or is_terminal.any())
    for link, (slots, freed) in zip(order.tolist(), plan, strict=True):
        terminals = [slot for slot, junction in zip(slots, links[link], strict=True) if is_terminal[junction]]
        outcomes = {UP: [slots[0]], NEEDS_FIRST: [slots[0]], NEEDS_SECOND: [slots[1]], NEEDS_BOTH: list(slots)}
        outcomes = outcomes if carries[link] else {UP: [], DOWN: []}
        after = [
            _advance(labels, needs, slots, terminals + needy, o == UP, freed, follow) for o, needy in outcomes.items()
        ]
        labels, needs, alive = (np.concatenate([each[part] for each in after], axis=-1) for part in range(3))
        key = needs.astype(np.int64) * factorial(width)
        for slot in range(1, width):
            key += labels[slot].astype(np.int64) * factorial(slot)
        codes, distinct = pd.factorize(key[alive])
        goes_to = np.full(len(key), -1, dtype=np.int32)
        kept = np.empty(len(distinct), dtype=int)
        goes_to[alive] = codes
        kept[codes] = np.flatnonzero(alive)
        labels = labels[:, kept]
        needs = needs[kept]
        if (most_states := most_states - len(kept)) < 0:
            raise TooDenseError
        slot_to = {outcome: each[3] for outcome, each in zip(outcomes, after, strict=True)}
        steps.append(
            Step(link, slots, dict(zip(outcomes, np.split(goes_to, len(outcomes)), strict=True)), slot_to, len(kept))
        )
    return steps


def _forward(steps: list[Step], weights: Array) -> list[Array]:
    """The chance of each state before each step, and after the last."""
    chances = [np.ones(1)]
    for step in steps:
        parts = (
            weights[step.link, o] * np.bincount(to + 1, chances[-1], step.n_next + 1)[1:]
            for o, to in step.goes_to.items()
        )
        chances.append(np.asarray(sum(parts)))
    return chances


def connected(steps: list[Step], weights: Array) -> tuple[float, Array]:
    """The chance that all terminals reach the root, and that chance given each outcome of each link."""
    chances = _forward(steps, weights)
    given = np.zeros_like(weights)
    success = np.ones(len(chances[-1]))
    for step, before in zip(steps[::-1], chances[-2::-1], strict=True):
        padded = np.r_[success, 0.0]
        success = np.zeros(len(before))
        for outcome, to in step.goes_to.items():
            onward = padded[to]
            given[step.link, outcome] = np.einsum("i,i", before, onward)
            success += weights[step.link, outcome] * onward
    return float(success[0]), given


def reach(steps: list[Step], weights: Array) -> Array:
    """For each link: the chance that it reaches the root when up, and that each of its ends does when it is down."""
    chances = _forward(steps, weights)
    result = np.zeros((len(weights), 3))
    joins = np.zeros((len(steps[0].slot_to[UP]), len(chances[-1])))  # will this slot's group reach the root?
    joins[ROOT] = 1
    for step, before in zip(steps[::-1], chances[-2::-1], strict=True):
        padded = np.vstack([joins, np.zeros(joins.shape[1])])
        up, down = (padded[step.slot_to[outcome], step.goes_to[outcome]] for outcome in (UP, DOWN))
        result[step.link] = np.array([up[step.slots[0]], down[step.slots[0]], down[step.slots[1]]]) @ before
        joins = weights[step.link, UP] * up + weights[step.link, DOWN] * down
    return result
