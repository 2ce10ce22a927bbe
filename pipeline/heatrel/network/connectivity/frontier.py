"""Exact connectivity of a small looped core by the frontier method, which builds a decision diagram.

Links are taken one at a time. The frontier is the junctions with some links taken and some still to come, and each
holds a numbered slot. A state records which of them are joined so far, and which of those groups must still reach the
root. Equal states merge, so the work grows with the width of the frontier and not with the number of loops. A diagram
holds no probabilities, so one serves every method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array

# The outcomes of a link. One with terminals (nodes that must be supplied) along it may break so that they depend on its
# first end, its second, or both.
UP, DOWN, NEEDS_FIRST, NEEDS_SECOND, NEEDS_BOTH = range(5)
N_OUTCOMES = 5
# The most slots. A state must fit in one 64-bit key.
WIDEST_FRONTIER = 14
# Bound on the beam search's work: the beam's width times the number of junctions.
BEAM_STEPS = 15_000
# The junction that the others must reach, and its slot.
ROOT = 0


class TooDenseError(Exception):
    """The core needs more states than the budget allows."""


@dataclass(frozen=True)
class Step:
    """One link's layer of the diagram. `slots` are those of the link's ends, and `n_next` counts the states after it.

    `goes_to[outcome]` is each state's successor, or -1 for failure. `slot_to[outcome]` gives, for each slot and state,
    the slot that stands for its group after the step.
    """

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
    """Order the junctions to keep the frontier small, by beam search. Sets of junctions are bits of an integer."""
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
    """Order the links so that the frontier stays narrow. Raise `TooDenseError` if no such order is found."""
    neighbours = [0] * (links.max() + 1)
    for first, second in links[links[:, 0] != links[:, 1]].tolist():
        neighbours[first] |= 1 << second
        neighbours[second] |= 1 << first
    order = _junction_order(neighbours)
    rank = np.argsort(order)[links]
    last = np.zeros(len(order), dtype=int)
    np.maximum.at(last, rank.min(axis=1), rank.max(axis=1))
    # Among a junction's links to earlier ones, take first those that let the earlier one leave the frontier.
    return np.lexsort((last[rank.min(axis=1)], rank.max(axis=1)))


def _assign_slots(links: Array, order: Array) -> tuple[list[tuple[tuple[int, int], list[int]]], int]:
    """Give, for each step, the slots of the link's ends and the slots freed after it; and the number of slots.

    The root keeps slot 0.
    """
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
    labels: Array, needs: Array, slots: tuple[int, int], required: list[int], join: bool, freed: list[int], follow: bool
) -> tuple[Array, Array, Array, Array]:
    """Apply one outcome of a link to all states. Give their labels, needs, whether each can succeed, and `slot_to`.

    `labels[slot, state]` is the lowest slot of that slot's group. `needs` has a bit for each label whose group must
    still reach the root. The `required` slots must now reach it too. With `join`, the link joins its two `slots`.
    `slot_to` is filled only with `follow`.
    """
    labels = labels.copy()
    needs = needs.copy()
    one = np.int16(1)
    for slot in required:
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
        new_label = np.full(len(needs), -1, dtype=np.int8)  # the new label of a group labelled `slot`, or -1
        for other in range(len(labels) - 1, slot, -1):
            new_label[labels[other] == slot] = other
        was_required = (needs >> slot) & 1
        alive &= (new_label >= 0) | (was_required == 0)
        needs = needs & ~(one << slot) | was_required << np.maximum(new_label, 0)
        labels += (labels == slot) * (new_label - np.int8(slot))
        slot_to += (slot_to == slot) * (new_label - np.int8(slot))
        labels[slot] = slot
    return labels, needs, alive, slot_to


def build(links: Array, order: Array, carries: Array, is_terminal: Array, most_states: int) -> list[Step]:
    """Build the decision diagram, a `Step` for each link in `order`. Raise `TooDenseError` beyond `most_states`.

    `carries` marks the links with terminals along them, and `is_terminal` the junctions that are terminals. With no
    terminal at all, the diagram is the one that `reach` takes.
    """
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
            _advance(labels, needs, slots, terminals + required, outcome == UP, freed, follow)
            for outcome, required in outcomes.items()
        ]
        labels, needs, alive = (np.concatenate([each[part] for each in after], axis=-1) for part in range(3))

        # Pack each state into one integer, and merge equal ones. A label is at most its slot, so factorials serve as
        # place values.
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
    """Give the chance of each state before each step, and after the last."""
    chances = [np.ones(1)]
    for step in steps:
        parts = (
            weights[step.link, outcome] * np.bincount(to + 1, chances[-1], step.n_next + 1)[1:]
            for outcome, to in step.goes_to.items()
        )
        chances.append(np.asarray(sum(parts)))
    return chances


def connected(steps: list[Step], weights: Array) -> tuple[float, Array]:
    """Give the chance that all terminals reach the root, and that chance given each outcome of each link.

    `weights` has the chance of each outcome (columns) of each link.
    """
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
    """For each link, give three chances of reaching the root: its own when it is up, and each end's when it is down."""
    chances = _forward(steps, weights)
    result = np.zeros((len(weights), 3))
    # For each slot and state, the chance that the slot's group will reach the root.
    joins = np.zeros((len(steps[0].slot_to[UP]), len(chances[-1])))
    joins[ROOT] = 1
    for step, before in zip(steps[::-1], chances[-2::-1], strict=True):
        padded = np.vstack([joins, np.zeros(joins.shape[1])])
        up, down = (padded[step.slot_to[outcome], step.goes_to[outcome]] for outcome in (UP, DOWN))
        result[step.link] = np.array([up[step.slots[0]], down[step.slots[0]], down[step.slots[1]]]) @ before
        joins = weights[step.link, UP] * up + weights[step.link, DOWN] * down
    return result
