"""Where the failures that name no listed pipe fell.

The fit spreads them as it does the placed ones. But ids go missing on small pipes more than on trunk mains, and that
would pass for an effect of diameter. So they are moved by what their rows do say, and what stays unknown widens the
result.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.units import Array
from heatrel.fit.pipes.estimation import Fit
from heatrel.records.history import History

# A class's own count outweighs the fit's spreading from this many failures on.
PRIOR_FAILURES = 2.0
# Rows that say nothing fall, for each doubling of diameter, exp(tilt) times as often as the placed ones. As likely as
# not they fall alike. Otherwise they probably lean toward small pipes.
TILTS = np.linspace(-2.5, 1.5, 41)
ALIKE_CHANCE = 0.4
TILT_MEAN = -0.6
TILT_SD = 0.6
# Of the true log rate ratio for a doubling of diameter, before any record is seen.
DIAMETER_SLOPE_SD = 0.35
LEAST_TIMED = 15


class Placing(NamedTuple):
    """For each pipe: a ratio to its fitted rate, and a signed standard deviation of that ratio's log."""

    ratio: Array
    doubt: Array


def doublings(diameter_m: Any) -> Array:
    """log2 of the diameter, 0 at 100 mm."""
    return np.asarray(np.log2(np.asarray(diameter_m, dtype=float) / 0.1))


def _by_stated_classes(history: History, share: Array, rows: pd.DataFrame) -> tuple[Array, Array]:
    """Ratios for the pipes, raked to the classes that `rows` name; and which rows name one that the inventory has."""
    pipes = history.pipes
    ratio = np.ones(len(share))
    is_told = np.zeros(len(rows), dtype=bool)
    for name in (name for name in ("system", "network", "diameter_m") if name in pipes and name in rows):
        own, said = (np.round(doublings(each[name])) if name == "diameter_m" else each[name] for each in (pipes, rows))
        level, names = pd.factorize(own)
        told = pd.Index(np.asarray(names)).get_indexer(np.asarray(said))
        if len(names) > 1 and (told >= 0).any():
            weight = np.bincount(level + 1, share * ratio)[1:]
            counts = np.bincount(told[told >= 0], minlength=len(names))
            due = counts.sum() * weight / weight.sum()
            ratio *= pick((counts + PRIOR_FAILURES) / (due + PRIOR_FAILURES), level, default=1.0)
            is_told |= (told >= 0) & (name != "system")  # a system says nothing of size
    return ratio / (share @ ratio), is_told


def _duration_evidence(journal: pd.DataFrame, silent_rows: pd.DataFrame, shifts: Array) -> Array:
    """Log-likelihood of each shift in mean log2 diameter.

    Wide pipes take longer to repair, so durations tell of size.
    """
    if "hours" not in journal:
        return np.zeros(len(shifts))
    placed = journal[journal["pipe"] >= 0].dropna(subset=["hours", "diameter_m"])
    others = silent_rows["hours"].dropna()
    size = doublings(placed["diameter_m"])
    log_hours = np.log(placed["hours"].to_numpy())
    if min(len(placed), len(others)) < LEAST_TIMED or not np.ptp(size) or not np.ptp(log_hours):
        return np.zeros(len(shifts))
    slope = np.cov(size, log_hours)[0, 1] / size.var(ddof=1)
    scatter = np.var(log_hours - slope * size, ddof=2)
    variance = scatter * (1 / len(placed) + 1 / len(others) + shifts**2 / (len(size) * size.var()))
    return np.asarray(
        -((np.log(others).mean() - log_hours.mean() - slope * shifts) ** 2 / variance + np.log(variance)) / 2
    )


def _tilt_chances(fit: Fit, rows: pd.DataFrame, shifts: Array, slope_changes: Array) -> Array:
    leaning = np.exp(-(((TILTS - TILT_MEAN) / TILT_SD) ** 2) / 2)
    prior = (1 - ALIKE_CHANCE) * leaning / leaning.sum() + ALIKE_CHANCE * np.isclose(TILTS, 0)
    log_chance = np.log(prior) + _duration_evidence(fit.history.journal, rows, shifts)
    if (name := "ratio:diameter_m*2") in fit.names:
        at = fit.names.index(name)
        variance = DIAMETER_SLOPE_SD**2 + fit.optimum.covariance[at, at]
        log_chance -= (fit.optimum.theta[at] + slope_changes) ** 2 / variance / 2
    chance = np.exp(log_chance - log_chance.max())
    return np.asarray(chance / chance.sum())


def placing_of(fit: Fit) -> Placing:
    """For the history's pipes. The ratios leave the network's total as it is."""
    history = fit.history
    journal = fit.history.journal
    ratio = np.ones(len(history.pipes))
    doubt = np.zeros(len(history.pipes))
    if not len(history.event_pipe) or not len(rows := journal[journal["pipe"] < 0]):
        return Placing(ratio, doubt)
    share = fit.expected / fit.expected.sum()
    stated, is_told = _by_stated_classes(history, share, rows)
    ratio += len(rows) / len(journal) * (stated - 1)
    size = doublings(history.pipes.get("diameter_m", np.full(len(ratio), np.nan)))
    if is_told.all() or np.isnan(size).all():
        return Placing(ratio, doubt)
    level, sizes = pd.factorize(np.where(np.isnan(size), np.nanmedian(size), size))
    weight = np.bincount(level, share * ratio)
    sizes = sizes - weight @ sizes
    tilted = np.exp(TILTS[:, None] * sizes)
    tilted /= (tilted @ weight)[:, None]
    log_ratios = np.log1p((~is_told).sum() / len(journal) * (tilted - 1))
    slope_changes = log_ratios @ (weight * sizes) / max(weight @ sizes**2, 1e-9)
    chance = _tilt_chances(fit, rows[~is_told], tilted @ (weight * sizes), slope_changes)
    spread = np.sqrt(chance @ (log_ratios - chance @ log_ratios) ** 2)
    return Placing(ratio * (chance @ np.exp(log_ratios))[level], (np.sign(sizes) * spread)[level])
