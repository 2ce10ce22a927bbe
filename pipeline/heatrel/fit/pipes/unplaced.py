"""Allocate the failures that name no listed pipe.

The fit spreads them in proportion to the placed ones. But ids are missing more often for small pipes than for trunk
mains, which biases the effect of diameter. So they are reallocated by the system, class or diameter that their rows
give, and the remaining uncertainty widens the intervals.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.units import Array
from heatrel.fit.pipes.estimation import Fit
from heatrel.records.history import History

# The weight, in failures, of the fit's proportional allocation against a class's own count.
PRIOR_FAILURES = 2.0
# Failures whose rows give no size may favour small or large pipes. Each doubling of diameter multiplies a pipe's share
# of them by exp(tilt), relative to the placed failures. The tilt is unknown, and is averaged over this grid.
TILTS = np.linspace(-2.5, 1.5, 41)
# The prior probability that the tilt is 0.
NO_TILT_CHANCE = 0.4
# Otherwise its prior is normal, with this mean and standard deviation. A negative tilt favours small pipes.
TILT_MEAN = -0.6
TILT_SD = 0.6
# Prior standard deviation of the true log rate ratio for a doubling of diameter.
DIAMETER_SLOPE_SD = 0.35
# Repair times are used only if this many placed failures have one, and this many unplaced.
LEAST_TIMED = 15


class UnplacedAdjustment(NamedTuple):
    """For each pipe: a ratio to its fitted rate, and the standard deviation of that ratio's log.

    The standard deviation is negative for pipes narrower than average, as their errors oppose those of wide pipes.
    """

    ratio: Array
    signed_log_sd: Array


def doublings(diameter_m: Any) -> Array:
    """Give log2 of the diameter relative to 100 mm."""
    return np.asarray(np.log2(np.asarray(diameter_m, dtype=float) / 0.1))


def _by_stated_classes(history: History, share: Array, rows: pd.DataFrame) -> tuple[Array, Array]:
    """Rake the pipes' `share` of failures to the systems, network classes and diameters that `rows` give.

    Gives a ratio for each pipe, and marks the rows that give a network class or diameter found in the inventory.
    """
    pipes = history.pipes
    ratio = np.ones(len(share))
    states_size = np.zeros(len(rows), dtype=bool)
    for name in (name for name in ("system", "network", "diameter_m") if name in pipes and name in rows):
        of_pipes, of_rows = (
            np.round(doublings(each[name])) if name == "diameter_m" else each[name] for each in (pipes, rows)
        )
        pipe_class, names = pd.factorize(of_pipes)
        row_class = pd.Index(np.asarray(names)).get_indexer(np.asarray(of_rows))
        if len(names) > 1 and (row_class >= 0).any():
            weight = np.bincount(pipe_class + 1, share * ratio)[1:]
            counts = np.bincount(row_class[row_class >= 0], minlength=len(names))
            expected = counts.sum() * weight / weight.sum()
            ratio *= pick((counts + PRIOR_FAILURES) / (expected + PRIOR_FAILURES), pipe_class, default=1.0)
            states_size |= (row_class >= 0) & (name != "system")  # a system does not imply a size
    return ratio / (share @ ratio), states_size


def _duration_log_likelihood(journal: pd.DataFrame, unsized_rows: pd.DataFrame, shifts: Array) -> Array:
    """Give the log-likelihood of each shift in the unplaced failures' mean log2 diameter, from their repair times.

    Wide pipes take longer to repair, so a regression of log time on size among the placed failures calibrates the
    shift.
    """
    if "hours" not in journal:
        return np.zeros(len(shifts))
    placed = journal[journal["pipe"] >= 0].dropna(subset=["hours", "diameter_m"])
    unplaced_hours = unsized_rows["hours"].dropna()
    size = doublings(placed["diameter_m"])
    log_hours = np.log(placed["hours"].to_numpy())
    if min(len(placed), len(unplaced_hours)) < LEAST_TIMED or not np.ptp(size) or not np.ptp(log_hours):
        return np.zeros(len(shifts))
    slope = np.cov(size, log_hours)[0, 1] / size.var(ddof=1)
    scatter = np.var(log_hours - slope * size, ddof=2)
    variance = scatter * (1 / len(placed) + 1 / len(unplaced_hours) + shifts**2 / (len(size) * size.var()))
    residual = np.log(unplaced_hours).mean() - log_hours.mean() - slope * shifts
    return np.asarray(-(residual**2 / variance + np.log(variance)) / 2)


def _tilt_posterior(fit: Fit, rows: pd.DataFrame, shifts: Array, slope_changes: Array) -> Array:
    """Give the posterior probability of each of TILTS, from repair times and the prior on the effect of diameter.

    For each tilt, `shifts` is the change in mean log2 diameter, and `slope_changes` that in the effect of diameter.
    """
    normal_density = np.exp(-(((TILTS - TILT_MEAN) / TILT_SD) ** 2) / 2)
    prior = (1 - NO_TILT_CHANCE) * normal_density / normal_density.sum() + NO_TILT_CHANCE * np.isclose(TILTS, 0)
    log_chance = np.log(prior) + _duration_log_likelihood(fit.history.journal, rows, shifts)
    if (name := "ratio:diameter_m*2") in fit.names:
        at = fit.names.index(name)
        variance = DIAMETER_SLOPE_SD**2 + fit.optimum.covariance[at, at]
        log_chance -= (fit.optimum.theta[at] + slope_changes) ** 2 / variance / 2
    chance = np.exp(log_chance - log_chance.max())
    return np.asarray(chance / chance.sum())


def unplaced_adjustment(fit: Fit) -> UnplacedAdjustment:
    """Give the adjustment for each pipe of the history. The ratios leave the network's total as it is."""
    history = fit.history
    journal = fit.history.journal
    ratio = np.ones(len(history.pipes))
    signed_log_sd = np.zeros(len(history.pipes))
    if not len(history.event_pipe) or not len(rows := journal[journal["pipe"] < 0]):
        return UnplacedAdjustment(ratio, signed_log_sd)

    share = fit.expected / fit.expected.sum()
    stated, states_size = _by_stated_classes(history, share, rows)
    ratio += len(rows) / len(journal) * (stated - 1)
    size = doublings(history.pipes.get("diameter_m", np.full(len(ratio), np.nan)))
    if states_size.all() or np.isnan(size).all():
        return UnplacedAdjustment(ratio, signed_log_sd)

    # Average over the tilts for the rows that give no size.
    size_class, sizes = pd.factorize(np.where(np.isnan(size), np.nanmedian(size), size))
    weight = np.bincount(size_class, share * ratio)
    sizes = sizes - weight @ sizes
    tilted = np.exp(TILTS[:, None] * sizes)
    tilted /= (tilted @ weight)[:, None]
    log_ratios = np.log1p((~states_size).sum() / len(journal) * (tilted - 1))
    slope_changes = log_ratios @ (weight * sizes) / max(weight @ sizes**2, 1e-9)
    chance = _tilt_posterior(fit, rows[~states_size], tilted @ (weight * sizes), slope_changes)
    log_sd = np.sqrt(chance @ (log_ratios - chance @ log_ratios) ** 2)
    return UnplacedAdjustment(ratio * (chance @ np.exp(log_ratios))[size_class], (np.sign(sizes) * log_sd)[size_class])
