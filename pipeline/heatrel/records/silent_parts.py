"""Parts of a network that the journal does not cover: systems, classes, ranges of diameter, and branches.

Left in the exposure, such a part dilutes the rate, and its own consumers look the safest of all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import betainc

from heatrel.core.arrays import group_numbers
from heatrel.core.units import Array
from heatrel.records.history import History, SilentPart

LEAST_FAILURES = 10
# The chance of a false alarm in a whole network; and for further branches, once one is known to be silent.
FALSE_ALARM = 0.01
FURTHER_ALARM = 0.3
# Honest parts differ too: gamma shapes of the spread between branches, and between systems or classes.
BRANCH_SHAPE = 12.0
CLASS_SHAPE = 4.0
# A part with up to this share of the failures that were due is still silent: a few rows stray into any journal.
STRAY_SHARE = 0.03
# Age and make may explain a quiet part, up to this factor.
MOST_EXPLAINED = 4.0
# A system's journal has begun late, or stopped, if this many of its own failures were due meanwhile.
DUE_OUTSIDE = 12.0


def _km_years(history: History) -> Array:
    """For each cohort (rows) and period: the years that a pipe's failures would have been placed in."""
    periods = history.periods
    entered, left = history.service(periods["start"].to_numpy(), periods["end"].to_numpy())
    return np.asarray((left - entered) * periods["located_share"].to_numpy())


def _weights(history: History) -> Array:
    """Each pipe's exposure, times rough ratios for its decade, material and laying."""
    pipes = history.pipes
    weights = history.length_km * _km_years(history).sum(axis=1)[history.cohorts.of_pipe]
    weights *= history.counts.sum() / weights.sum()
    makes = [np.floor(pipes["installed_year"] / 10), *(pipes[name] for name in ("material", "laying") if name in pipes)]
    ratio = np.ones(len(pipes))
    for level in (group_numbers(make) + 1 for make in makes):
        ratio *= ((np.bincount(level, history.counts) + 2) / (np.bincount(level, weights * ratio) + 2))[level]
    return np.asarray(weights * np.clip(ratio, 1 / MOST_EXPLAINED, MOST_EXPLAINED))


@dataclass
class _Search:
    """`weights` and `counts` are those of the pipes not yet found silent."""

    weights: Array
    counts: Array
    found: list[SilentPart] = field(default_factory=list)

    def due(self, weight: Array, count: Array) -> Array:
        """The failures due on parts of this weight, at the rate of everything else."""
        others = self.counts.sum() - count
        rest = self.weights.sum() - weight
        return np.where((others >= LEAST_FAILURES) & (rest > 1e-9), weight * others / np.maximum(rest, 1e-9), 0.0)

    def chance(self, weight: Array, count: Array, shape: float) -> Array:
        """P(so few failures), negative binomial, times the number of such parts that the network has room for."""
        due = self.due(weight, count)
        tries = np.maximum(self.weights.sum() / np.maximum(weight, 1e-9), 3)
        # No failure where less than one was due is no surprise.
        chance = np.full(len(due), np.inf)
        is_quiet = (count <= STRAY_SHARE * due) & (due > 1)
        chance[is_quiet] = betainc(shape, count[is_quiet] + 1, shape / (shape + due[is_quiet])) * tries[is_quiet]
        return chance

    def add(self, kind: str, name: str | float, pipes: Array) -> None:
        due = self.due(self.weights[pipes].sum(), self.counts[pipes].sum())
        self.found.append(SilentPart(kind, name, pipes, float(due)))
        self.weights = self.weights * ~pipes
        self.counts = self.counts * ~pipes


def _classes(search: _Search, values: pd.Series, kind: str) -> None:
    level, names = pd.factorize(values)
    while len(names):
        weight, count = (np.bincount(level + 1, each, len(names) + 1)[1:] for each in (search.weights, search.counts))
        chance = search.chance(weight, count, CLASS_SHAPE)
        if chance.min() >= FALSE_ALARM:
            return
        search.add(kind, str(names[chance.argmin()]), level == chance.argmin())


def _diameters(search: _Search, diameter_m: Array, kind: str) -> None:
    """All pipes up to some diameter, or from some diameter on. These differ more than other classes do."""
    level, sizes = pd.factorize(diameter_m if kind == "narrow" else -diameter_m, sort=True)
    weight, count = (np.bincount(level + 1, each)[1:].cumsum() for each in (search.weights, search.counts))
    chance = search.chance(weight, count, shape=CLASS_SHAPE / 1.5)
    if kind == "wide":
        chance[count > 0] = np.inf  # wide mains may truly fail fifty times less than the rest
    if len(sizes) and chance.min() < FALSE_ALARM:
        search.add(kind, abs(float(sizes[chance.argmin()])), (level >= 0) & (level <= chance.argmin()))


def _branches(search: _Search, history: History) -> None:
    if (places := history.places) is None:
        return
    tree = places.tree
    alarm = FALSE_ALARM
    while True:
        at_nodes = [np.bincount(places.node, each, len(tree.parent)) for each in (search.weights, search.counts)]
        weight, count = map(tree.sum_below, at_nodes)
        chance = search.chance(weight, np.rint(count), BRANCH_SHAPE)
        if chance.min() >= alarm:
            return
        is_head = np.arange(len(chance)) == chance.argmin()
        pipes = (tree.sum_from_root(is_head.astype(float)) > 0.5)[places.node] & (search.weights > 0)
        first = np.flatnonzero(pipes)[places.node[pipes].argmin()]
        search.add("branch", str(history.pipes["segment_id"].iloc[first]), pipes)
        alarm = FURTHER_ALARM


def _late_or_stopped_systems(history: History) -> Iterator[SilentPart]:
    level, names = pd.factorize(history.pipes["system"])
    years = _km_years(history)
    starts = history.periods["start"].to_numpy()
    for index, name in enumerate(names if len(names) > 1 else ()):
        pipes = level == index
        if len(seen := history.event_year[pipes[history.event_pipe]]):
            first = np.floor(seen.min())
            last = np.floor(seen.max()) + 1
            km_years = np.bincount(history.cohorts.of_pipe, history.length_km * pipes) @ years
            rate = len(seen) / km_years[(starts >= first) & (starts < last)].sum()
            before = rate * km_years[starts < first].sum()
            after = rate * km_years[starts >= last].sum()
            if max(before, after) > DUE_OUTSIDE:
                window = (first if before > DUE_OUTSIDE else -np.inf, last if after > DUE_OUTSIDE else np.inf)
                yield SilentPart("system", str(name), pipes, before + after, *window)


def silent_parts(history: History) -> tuple[SilentPart, ...]:
    if len(history.event_pipe) < LEAST_FAILURES:
        return ()
    pipes = history.pipes
    search = _Search(_weights(history), history.counts.astype(float))
    for kind in ("system", "network"):
        if kind in pipes:
            _classes(search, pipes[kind], kind)
    for kind in ("narrow", "wide") if "diameter_m" in pipes else ():
        _diameters(search, pipes["diameter_m"].to_numpy(float), kind)
    _branches(search, history)
    return (*search.found, *(_late_or_stopped_systems(history) if "system" in pipes else ()))
