"""Find the parts of a network that the journal does not cover: systems, classes, ranges of diameter, and branches.

Left in the exposure, such a part would lower the fitted rate, and its own consumers would appear the safest of all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import betainc

from heatrel.core.arrays import group_numbers
from heatrel.core.units import Array
from heatrel.records.history import History, SilentPart

# A part is tested only if the rest of the network has this many located failures.
LEAST_FAILURES = 10
# The false-alarm rate for a whole network.
FALSE_ALARM = 0.01
# The same for further branches, once one is known to be silent.
FURTHER_ALARM = 0.3
# Parts that are covered differ in their rates too. The gamma shape of that variation between branches:
BRANCH_SHAPE = 12.0
# The same between systems or network classes:
CLASS_SHAPE = 4.0
# A part with up to this share of its expected failures is still silent, since any journal has a few stray rows.
STRAY_SHARE = 0.03
# Decade, material and laying may change a pipe's expected failures by up to this factor.
MOST_EXPLAINED = 4.0
# A system's journal began late, or stopped, if at its own rate over this many failures were expected before or after.
EXPECTED_OUTSIDE = 12.0


def _located_years(history: History) -> Array:
    """Give the years in service of each cohort (rows) in each period, times the period's share of located failures."""
    periods = history.periods
    entered, left = history.service(periods["start"].to_numpy(), periods["end"].to_numpy())
    return np.asarray((left - entered) * periods["located_share"].to_numpy())


def _weights(history: History) -> Array:
    """Give each pipe's rough expected failures: its exposure, times ratios for its decade, material and laying."""
    pipes = history.pipes
    weights = history.length_km * _located_years(history).sum(axis=1)[history.cohorts.of_pipe]
    weights *= history.counts.sum() / weights.sum()
    traits = [
        np.floor(pipes["installed_year"] / 10),
        *(pipes[name] for name in ("material", "laying") if name in pipes),
    ]
    ratio = np.ones(len(pipes))
    for category in (group_numbers(trait) + 1 for trait in traits):
        ratio *= ((np.bincount(category, history.counts) + 2) / (np.bincount(category, weights * ratio) + 2))[category]
    return np.asarray(weights * np.clip(ratio, 1 / MOST_EXPLAINED, MOST_EXPLAINED))


@dataclass
class _Search:
    """The state of the search. `weights` and `counts` are for each pipe, and are zeroed once it is found silent."""

    weights: Array
    counts: Array
    found: list[SilentPart] = field(default_factory=list)

    def expected(self, weight: Array, count: Array) -> Array:
        """Give the failures expected on parts of this weight and count, at the rate of the rest of the network."""
        others = self.counts.sum() - count
        rest = self.weights.sum() - weight
        return np.where((others >= LEAST_FAILURES) & (rest > 1e-9), weight * others / np.maximum(rest, 1e-9), 0.0)

    def chance(self, weight: Array, count: Array, shape: float) -> Array:
        """Give each part's negative binomial p-value for so few failures; infinite if it has too many to be silent.

        It is multiplied by the number of parts of that weight that fit in the network (Bonferroni's correction).
        """
        expected = self.expected(weight, count)
        n_tests = np.maximum(self.weights.sum() / np.maximum(weight, 1e-9), 3)
        # A part with at most one expected failure is not tested.
        chance = np.full(len(expected), np.inf)
        is_quiet = (count <= STRAY_SHARE * expected) & (expected > 1)
        chance[is_quiet] = betainc(shape, count[is_quiet] + 1, shape / (shape + expected[is_quiet])) * n_tests[is_quiet]
        return chance

    def add(self, kind: str, name: str | float, pipes: Array) -> None:
        """Record these pipes as a silent part, and leave them out of the further search."""
        expected = self.expected(self.weights[pipes].sum(), self.counts[pipes].sum())
        self.found.append(SilentPart(kind, name, pipes, float(expected)))
        self.weights = self.weights * ~pipes
        self.counts = self.counts * ~pipes


def _find_classes(search: _Search, values: pd.Series, kind: str) -> None:
    """Add the silent categories of one column, the most significant first."""
    category, names = pd.factorize(values)
    while len(names):
        weight, count = (
            np.bincount(category + 1, each, len(names) + 1)[1:] for each in (search.weights, search.counts)
        )
        chance = search.chance(weight, count, CLASS_SHAPE)
        if chance.min() >= FALSE_ALARM:
            return
        search.add(kind, str(names[chance.argmin()]), category == chance.argmin())


def _find_diameters(search: _Search, diameter_m: Array, kind: str) -> None:
    """Add all pipes up to some diameter ("narrow"), or from some diameter on ("wide"), if they are silent.

    Rates vary more by diameter than between other classes, so the gamma shape is smaller.
    """
    size_class, sizes = pd.factorize(diameter_m if kind == "narrow" else -diameter_m, sort=True)
    weight, count = (np.bincount(size_class + 1, each)[1:].cumsum() for each in (search.weights, search.counts))
    chance = search.chance(weight, count, shape=CLASS_SHAPE / 1.5)
    if kind == "wide":
        chance[count > 0] = np.inf  # wide mains may really have a fiftieth of the others' rate
    if len(sizes) and chance.min() < FALSE_ALARM:
        search.add(kind, abs(float(sizes[chance.argmin()])), (size_class >= 0) & (size_class <= chance.argmin()))


def _find_branches(search: _Search, history: History) -> None:
    """Add the silent subtrees of the network, the most significant first."""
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
    """Find the systems whose journal covers only some of the years."""
    system, names = pd.factorize(history.pipes["system"])
    years = _located_years(history)
    starts = history.periods["start"].to_numpy()
    for index, name in enumerate(names if len(names) > 1 else ()):
        pipes = system == index
        if len(seen := history.event_year[pipes[history.event_pipe]]):
            first = np.floor(seen.min())
            last = np.floor(seen.max()) + 1
            km_years = np.bincount(history.cohorts.of_pipe, history.length_km * pipes) @ years
            rate = len(seen) / km_years[(starts >= first) & (starts < last)].sum()
            before = rate * km_years[starts < first].sum()
            after = rate * km_years[starts >= last].sum()
            if max(before, after) > EXPECTED_OUTSIDE:
                window = (first if before > EXPECTED_OUTSIDE else -np.inf, last if after > EXPECTED_OUTSIDE else np.inf)
                yield SilentPart("system", str(name), pipes, before + after, *window)


def silent_parts(history: History) -> tuple[SilentPart, ...]:
    """Find all parts of the network that the journal does not cover, or covers for only some of the time."""
    if len(history.event_pipe) < LEAST_FAILURES:
        return ()
    pipes = history.pipes
    search = _Search(_weights(history), history.counts.astype(float))
    for kind in ("system", "network"):
        if kind in pipes:
            _find_classes(search, pipes[kind], kind)
    for kind in ("narrow", "wide") if "diameter_m" in pipes else ():
        _find_diameters(search, pipes["diameter_m"].to_numpy(float), kind)
    _find_branches(search, history)
    return (*search.found, *(_late_or_stopped_systems(history) if "system" in pipes else ()))
