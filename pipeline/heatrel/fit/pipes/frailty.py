"""What a pipe's own record, and its batch's, adds to the forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from heatrel.core.arrays import group_numbers, joint_numbers
from heatrel.core.units import Array
from heatrel.records.history import History

HALF_LIFE_YEARS = 10.0
BATCH_COLUMNS = ("material", "diameter_m", "system")


@dataclass(frozen=True)
class Posterior:
    """Each pipe's multiplier, and the gamma shapes of its uncertainty: its own, and that shared by its batch."""

    multiplier: Array
    shape: Array
    batch: Array
    batch_shape: Array


def pipe_posterior(counts: Array, expected: Array, variance: Array | float) -> Posterior:
    """A pipe with n failures against M expected has the mean frailty (k + n)/(k + M), k being 1/variance."""
    with np.errstate(divide="ignore"):
        shape = np.divide(1.0, variance) + counts
    multiplier = (1 + variance * counts) / (1 + variance * expected)
    return Posterior(multiplier, shape, np.broadcast_to(0, len(counts)), np.broadcast_to(np.inf, len(counts)))


def log_likelihood_gain(counts: Array, expected: Array, variance: float) -> float:
    """Of negative binomial counts over Poisson ones: Σ ln(1 + jφ) for j < n, - (n + 1/φ) ln(1 + φM) + M."""
    steps = np.r_[0, np.log1p(variance * np.arange(counts.max())).cumsum()]
    return float(steps[counts].sum() - (counts + 1 / variance) @ np.log1p(variance * expected) + expected.sum())


def is_overdispersed(counts: Array, expected: Array) -> bool:
    """The sign of the score at zero frailty variance: if not positive, the maximum is on that boundary."""
    return bool(((counts - expected) ** 2 - counts).sum() > 0)


def frailty_variance(counts: Array, expected: Array, log_size: Array | None = None) -> Array:
    """Each pipe's maximum-likelihood frailty variance: constant, or φ · size^-p with p between 0 and 1."""
    if not is_overdispersed(counts, expected):
        return np.zeros(len(counts))
    owner = np.repeat(np.arange(len(counts)), counts)
    earlier = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]

    def variance_of(theta: Array, pipes: Array | slice) -> Array:
        return np.asarray(np.exp(theta[0] if log_size is None else theta[0] - theta[1] * log_size[pipes]))

    def cost(theta: Array) -> tuple[float, Array]:
        variance = variance_of(theta, slice(None))
        steps = variance_of(theta, owner) * earlier
        spread = variance * expected
        shape = counts + 1 / variance
        log_spread = np.log1p(spread)
        value = np.log1p(steps).sum() - shape @ log_spread
        of_pipes = log_spread / variance - shape * spread / (1 + spread)
        of_failures = steps / (1 + steps)
        by_power = 0.0 if log_size is None else of_pipes @ log_size + of_failures @ log_size[owner]
        return -value / len(owner), np.array([-of_pipes.sum() - of_failures.sum(), by_power]) / len(owner)

    start = np.array([-0.5, 0.0])
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(-9, 4), (0, 1)], options={"ftol": 1e-12}).x
    return np.full(len(counts), variance_of(best, slice(None)))


def _batches(history: History) -> Array:
    """Pipes of one year, material, diameter and system were most likely laid by one crew from one delivery."""
    strata = history.strata(BATCH_COLUMNS)
    keys = [
        np.floor(strata.rows["installed_year"]),
        *(strata.rows[name] for name in BATCH_COLUMNS if name in strata.rows),
    ]
    batch = joint_numbers(keys)[strata.of_pipe]
    if not (is_undated := history.pipes["installed_year"].isna()).any():
        return np.asarray(batch)
    return group_numbers(np.where(is_undated, batch.max() + 1 + np.arange(len(batch)), batch))


def shared_variance(batch: Array, counts: Array, expected: Array, variance: Array) -> float:
    """The variance of a group's frailty: a moment estimate from pairs, which a pipe's own cannot inflate."""
    residual, information = ((part / (1 + variance * expected)) for part in (counts - expected, expected))
    total = np.bincount(batch, information)
    products = np.bincount(batch, residual) ** 2 - np.bincount(batch, residual**2)
    pairs = total**2 - np.bincount(batch, information**2)
    estimate = 0.0
    for _ in range(10 if pairs.sum() > 1e-9 else 0):
        weight = (1 + estimate * total) ** -2
        estimate = float(np.clip(weight @ products / (weight @ pairs), 0, 1))
    return estimate


def recency_weights(history: History) -> Array:
    """0.5^(years before the last period/half-life), for each period."""
    ends = history.periods["end"].to_numpy()
    return np.asarray(0.5 ** ((ends[-1] - ends) / HALF_LIFE_YEARS))


def batch_posterior(
    history: History, expected: Array, recent_expected: Array, rate: Array, fitted_variance: float
) -> Posterior:
    """Two nested frailties, of the batch and of the pipe, with recent failures weighing more.

    On a kind of pipe that rarely fails, a failure points to a local defect and says more than on a kind that often
    does. So the frailty's variance may fall with `rate`, the pipe's modelled failures per km-year.
    """
    log_rate = np.log(rate)
    variance = frailty_variance(history.counts, expected, log_rate - np.average(log_rate, weights=expected))
    variance = variance if variance.any() else np.full(len(rate), fitted_variance)
    batch = _batches(history)
    shared = shared_variance(batch, history.counts, expected, variance)
    recent = np.bincount(history.event_pipe, recency_weights(history)[history.event_period], len(batch))
    batch_counts = np.bincount(batch, recent)
    # A batch is expected to have Σ M (1 + φn)/(1 + φMg) failures: its pipes', each at its own mean frailty.
    raised = recent_expected * (1 + variance * recent)
    spread = variance * recent_expected
    ratios = np.ones(len(batch_counts))
    for _ in range(20):
        last_ratios = ratios[batch]
        batches = pipe_posterior(batch_counts, np.bincount(batch, raised / (1 + spread * last_ratios)), shared)
        ratios = batches.multiplier
    own = pipe_posterior(recent, recent_expected * last_ratios, variance)
    return Posterior(own.multiplier * ratios[batch], own.shape, batch, batches.shape[batch])
