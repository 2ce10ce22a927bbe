"""Estimate the network's present level: its overall failure rate, as a ratio to the fitted model's.

Each year's log ratio of recorded to fitted failures is modelled as a constant, plus a linear trend, a random walk and
independent noise for that winter. The sizes of the last three are unknown, so the forecasts of all combinations are
averaged by prior times marginal likelihood. Steady records thus leave the level at 1, and a drift or a step is
followed.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.pipes.estimation import Fit

# Discrete priors, as {standard deviation of the log ratio: prior weight}. Of the trend per year:
TREND_SD_PRIOR = {0.0: 0.5, 0.03: 0.25, 0.08: 0.25}
# Of the random walk's yearly step:
STEP_SD_PRIOR = {0.0: 0.55, 0.06: 0.25, 0.15: 0.15, 0.3: 0.05}
# Of one winter's independent noise:
WINTER_SD_PRIOR = {0.0: 0.4, 0.1: 0.3, 0.2: 0.2, 0.4: 0.1}
# A vague prior on the constant.
CONSTANT_SD = 2.0
# With fewer periods on record, the level stays at 1.
LEAST_YEARS = 4


class Level(NamedTuple):
    """The ratio of the network's present failure rate to the fitted model's.

    `log_sd` is the standard deviation of its log beyond that of a constant level, which the model's covariance holds.
    """

    ratio: float = 1.0
    log_sd: float = 0.0


def _laplace(observed: Array, expected: Array, covariances: Array) -> tuple[Array, Array, Array]:
    """Apply Laplace's approximation to Poisson counts with normal log ratios, under each of `covariances`.

    Gives the log marginal likelihood, and the mean and variance of the next year's log ratio. The last row and column
    of each covariance are those of the next year.
    """
    prior = covariances[:, :-1, :-1]
    with_next = covariances[:, -1, :-1]
    next_variance = covariances[:, -1, -1]

    def solved(matrices: Array, vectors: Array) -> Array:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])

    log_ratio = np.tile(np.log((observed + 0.5) / (expected + 0.5)), (len(prior), 1))
    # Newton's method for the posterior mode.
    for _ in range(8):
        mean = expected * np.exp(log_ratio)
        working_covariance = prior + np.eye(len(observed)) / mean[:, None]
        weights = solved(working_covariance, log_ratio + (observed - mean) / mean)
        log_ratio = np.matvec(prior, weights)
    log_posterior = log_ratio @ observed - np.exp(log_ratio) @ expected - np.vecdot(weights, log_ratio) / 2
    log_marginal = log_posterior - (np.linalg.slogdet(working_covariance).logabsdet + np.log(mean).sum(axis=1)) / 2
    return (
        log_marginal,
        np.vecdot(with_next, weights),
        next_variance - np.vecdot(with_next, solved(working_covariance, with_next)),
    )


def recent_level(fit: Fit, year: float) -> Level:
    """Forecast the level for the twelve months from `year`.

    A trend is extrapolated no further than the year after the records. The level is 1 with yearly totals alone, with
    few years, or for a fit that is shrunk toward the norm.
    """
    history = fit.history
    if not len(history.event_pipe) or len(history.periods) < LEAST_YEARS or fit.is_shrunk:
        return Level()
    observed = history.periods["recorded"].to_numpy(float)
    expected = fit.likelihood.expected_by_period(fit.optimum.theta)
    expected = expected * observed.sum() / expected.sum()

    # The prior covariance of the log ratios, for each combination of standard deviations.
    middles = ((history.periods["start"] + history.periods["end"]) / 2).to_numpy()
    times = np.append(middles, min(year, history.periods["end"].max()) + 0.5) - middles[0]
    centred = times - np.average(times[:-1], weights=expected)
    is_past = np.arange(len(times)) < len(middles)
    trend_kernel = np.outer(centred, centred)
    walk_kernel = np.minimum.outer(times, times)
    winter_kernel = np.diag(is_past)
    sds = list(product(TREND_SD_PRIOR, STEP_SD_PRIOR, WINTER_SD_PRIOR))
    covariances = CONSTANT_SD**2 + np.tensordot(np.square(sds), [trend_kernel, walk_kernel, winter_kernel], axes=1)

    # Average the combinations' forecasts by their posterior probability.
    log_marginal, mean, variance = _laplace(observed, expected, covariances)
    log_weight = log_marginal + np.log(
        [TREND_SD_PRIOR[trend] * STEP_SD_PRIOR[step] * WINTER_SD_PRIOR[winter] for trend, step, winter in sds]
    )
    winter_variance = np.square(sds)[:, 2]
    mean = mean + winter_variance / 2  # the log of the mean of a lognormal winter
    winter_mean_variance = winter_variance / len(middles)
    weight = np.exp(log_weight - log_weight.max())
    weight = weight / weight.sum()
    centre = weight @ mean
    beyond_constant = weight @ (variance - winter_mean_variance + (mean - centre) ** 2) - 1 / observed.sum()
    return Level(float(np.exp(centre)), float(np.sqrt(max(beyond_constant, 0))))
