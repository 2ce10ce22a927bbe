"""The network's level now, against the fitted model's: the whole journal, with recent years weighing more.

Each year's log ratio of recorded to fitted failures is a constant, plus a trend, a random walk and that winter's own
luck. How large each of the three is, the records say: the forecasts of all combinations are averaged by their evidence.
Steady records thus leave the level alone, and a drift or a step is followed.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.pipes.estimation import Fit

# Standard deviations of the log ratio, each with its prior weight: a year's trend, a year's step, one winter's luck.
TRENDS = {0.0: 0.5, 0.03: 0.25, 0.08: 0.25}
STEPS = {0.0: 0.55, 0.06: 0.25, 0.15: 0.15, 0.3: 0.05}
WINTERS = {0.0: 0.4, 0.1: 0.3, 0.2: 0.2, 0.4: 0.1}
CONSTANT_SD = 2.0
LEAST_YEARS = 4


class Level(NamedTuple):
    """`log_sd` is the doubt about it beyond that of a constant level, which the model's own covariance holds."""

    ratio: float = 1.0
    log_sd: float = 0.0


def _laplace(observed: Array, expected: Array, covariances: Array) -> tuple[Array, Array, Array]:
    """For Poisson counts with normal log ratios: the log evidence, and the mean and variance of the one to come.

    One of each for each of `covariances`, whose last row and column are of the year to come.
    """
    prior = covariances[:, :-1, :-1]
    ahead = covariances[:, -1, :-1]
    own = covariances[:, -1, -1]

    def solved(matrices: Array, vectors: Array) -> Array:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])

    log_ratio = np.tile(np.log((observed + 0.5) / (expected + 0.5)), (len(prior), 1))
    for _ in range(8):
        mean = expected * np.exp(log_ratio)
        noisy = prior + np.eye(len(observed)) / mean[:, None]
        weights = solved(noisy, log_ratio + (observed - mean) / mean)
        log_ratio = np.matvec(prior, weights)
    fit = log_ratio @ observed - np.exp(log_ratio) @ expected - np.vecdot(weights, log_ratio) / 2
    evidence = fit - (np.linalg.slogdet(noisy).logabsdet + np.log(mean).sum(axis=1)) / 2
    return evidence, np.vecdot(ahead, weights), own - np.vecdot(ahead, solved(noisy, ahead))


def recent_level(fit: Fit, year: float) -> Level:
    """For the twelve months from `year`. A trend is followed no further than the year after the records."""
    history = fit.history
    if not len(history.event_pipe) or len(history.periods) < LEAST_YEARS or fit.is_shrunk:
        return Level()
    observed = history.periods["recorded"].to_numpy(float)
    expected = fit.likelihood.expected_by_period(fit.optimum.theta)
    expected = expected * observed.sum() / expected.sum()
    middles = ((history.periods["start"] + history.periods["end"]) / 2).to_numpy()
    times = np.append(middles, min(year, history.periods["end"].max()) + 0.5) - middles[0]
    centred = times - np.average(times[:-1], weights=expected)
    is_past = np.arange(len(times)) < len(middles)
    of_trend = np.outer(centred, centred)
    of_steps = np.minimum.outer(times, times)
    of_winter = np.diag(is_past)
    sds = list(product(TRENDS, STEPS, WINTERS))
    covariances = CONSTANT_SD**2 + np.tensordot(np.square(sds), [of_trend, of_steps, of_winter], axes=1)
    evidence, mean, variance = _laplace(observed, expected, covariances)
    weight = evidence + np.log([TRENDS[trend] * STEPS[step] * WINTERS[winter] for trend, step, winter in sds])
    winter_variance = np.square(sds)[:, 2]
    mean = mean + winter_variance / 2
    of_winters = winter_variance / len(middles)
    weight = np.exp(weight - weight.max()) / np.exp(weight - weight.max()).sum()
    centre = weight @ mean
    beyond_constant = weight @ (variance - of_winters + (mean - centre) ** 2) - 1 / observed.sum()
    return Level(float(np.exp(centre)), float(np.sqrt(max(beyond_constant, 0))))
