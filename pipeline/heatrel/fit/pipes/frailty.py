"""Gamma frailties: how a pipe's own failures, and its batch's, change its forecast.

A frailty is a random factor on the failure rate, of mean 1 and variance φ. A pipe has n failures against M expected.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from heatrel.core.arrays import group_numbers, joint_numbers
from heatrel.core.units import Array
from heatrel.records.history import History

# In `batch_posterior`, a failure's weight halves over this time.
HALF_LIFE_YEARS = 10.0
# Pipes of one laying year that agree in these columns form a batch.
BATCH_COLUMNS = ("material", "diameter_m", "system")


@dataclass(frozen=True)
class Posterior:
    """The posterior of the frailties, with a value for each pipe.

    multiplier: the posterior mean, which multiplies the pipe's forecast.
    shape: the gamma shape of the pipe's own frailty.
    batch, batch_shape: the number of the pipe's batch, and the gamma shape of the frailty that the batch shares.
    """

    multiplier: Array
    shape: Array
    batch: Array
    batch_shape: Array


def pipe_posterior(counts: Array, expected: Array, variance: Array | float) -> Posterior:
    """Give each frailty's gamma posterior: its mean is (k + n)/(k + M) and its shape k + n, with k = 1/variance."""
    with np.errstate(divide="ignore"):
        shape = np.divide(1.0, variance) + counts
    multiplier = (1 + variance * counts) / (1 + variance * expected)
    return Posterior(multiplier, shape, np.broadcast_to(0, len(counts)), np.broadcast_to(np.inf, len(counts)))


def log_likelihood_gain(counts: Array, expected: Array, variance: float) -> float:
    """Give the log-likelihood of negative binomial counts less that of Poisson counts.

    Each pipe adds Σ ln(1 + jφ) over j < n, less (n + 1/φ) ln(1 + φM), plus M.
    """
    steps = np.r_[0, np.log1p(variance * np.arange(counts.max())).cumsum()]
    return float(steps[counts].sum() - (counts + 1 / variance) @ np.log1p(variance * expected) + expected.sum())


def is_overdispersed(counts: Array, expected: Array) -> bool:
    """Tell whether the score at zero frailty variance is positive. If not, the maximum is on that boundary."""
    return bool(((counts - expected) ** 2 - counts).sum() > 0)


def frailty_variance(counts: Array, expected: Array, log_size: Array | None = None) -> Array:
    """Estimate each pipe's frailty variance by maximum likelihood.

    It is one constant, or with `log_size` it is φ · size^-p, with p between 0 and 1.
    """
    if not is_overdispersed(counts, expected):
        return np.zeros(len(counts))
    # For each failure: its pipe, and the number of that pipe's failures before it.
    pipe_of_failure = np.repeat(np.arange(len(counts)), counts)
    n_earlier = np.arange(len(pipe_of_failure)) - (counts.cumsum() - counts)[pipe_of_failure]

    def variance_of(theta: Array, pipes: Array | slice) -> Array:
        return np.asarray(np.exp(theta[0] if log_size is None else theta[0] - theta[1] * log_size[pipes]))

    def cost(theta: Array) -> tuple[float, Array]:
        """Give minus the log-likelihood per failure, and its gradient by (log φ, p)."""
        variance = variance_of(theta, slice(None))
        steps = variance_of(theta, pipe_of_failure) * n_earlier
        overdispersion = variance * expected
        shape = counts + 1 / variance
        log_overdispersion = np.log1p(overdispersion)
        value = np.log1p(steps).sum() - shape @ log_overdispersion
        of_pipes = log_overdispersion / variance - shape * overdispersion / (1 + overdispersion)
        of_failures = steps / (1 + steps)
        by_power = 0.0 if log_size is None else of_pipes @ log_size + of_failures @ log_size[pipe_of_failure]
        gradient = np.array([-of_pipes.sum() - of_failures.sum(), by_power])
        return -value / len(pipe_of_failure), gradient / len(pipe_of_failure)

    start = np.array([-0.5, 0.0])
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(-9, 4), (0, 1)], options={"ftol": 1e-12}).x
    return np.full(len(counts), variance_of(best, slice(None)))


def _batches(history: History) -> Array:
    """Number each pipe's batch. A pipe with no laying year is a batch of its own.

    Pipes of one year, material, diameter and system were most likely laid by one crew from one delivery.
    """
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
    """Estimate the variance of the frailty that the pipes of a group share. `batch` numbers each pipe's group.

    This is a moment estimate from pairs of different pipes, so their own frailties (of `variance`) cannot inflate it.
    """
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
    """Give each period the weight 0.5^(years before the last period/half-life)."""
    ends = history.periods["end"].to_numpy()
    return np.asarray(0.5 ** ((ends[-1] - ends) / HALF_LIFE_YEARS))


def batch_posterior(
    history: History, expected: Array, recent_expected: Array, rate: Array, fitted_variance: float
) -> Posterior:
    """Give the posterior of two nested frailties, the batch's and the pipe's, with recent failures weighing more.

    On a kind of pipe that rarely fails, a failure points to a local defect, and is more informative than on a kind that
    often does. So the frailty variance may fall with `rate`, the pipe's modelled failures per km-year.

    `recent_expected` is `expected` under `recency_weights`. `fitted_variance` is used if the counts are not
    overdispersed.
    """
    log_rate = np.log(rate)
    variance = frailty_variance(history.counts, expected, log_rate - np.average(log_rate, weights=expected))
    variance = variance if variance.any() else np.full(len(rate), fitted_variance)
    batch = _batches(history)
    batch_variance = shared_variance(batch, history.counts, expected, variance)
    recent_counts = np.bincount(history.event_pipe, recency_weights(history)[history.event_period], len(batch))
    batch_counts = np.bincount(batch, recent_counts)

    # Solve for the batch frailties g by fixed-point iteration. With each of its pipes at its own mean frailty, a batch
    # is expected to have Σ M (1 + φn)/(1 + φMg) failures.
    numerator = recent_expected * (1 + variance * recent_counts)
    overdispersion = variance * recent_expected
    ratios = np.ones(len(batch_counts))
    for _ in range(20):
        last_ratios = ratios[batch]
        batches = pipe_posterior(
            batch_counts, np.bincount(batch, numerator / (1 + overdispersion * last_ratios)), batch_variance
        )
        ratios = batches.multiplier
    own = pipe_posterior(recent_counts, recent_expected * last_ratios, variance)
    return Posterior(own.multiplier * ratios[batch], own.shape, batch, batches.shape[batch])
