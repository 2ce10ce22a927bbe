"""Exponential, Weibull and lognormal times under any censoring: log T = xᵀb + σ Z.

The parameter vector is (b, log σ); the exponential has σ = 1 and no last entry. Weibull's shape is 1/σ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, log_ndtr, logsumexp, polygamma

from heatrel.core.arrays import first_of_each, joint_numbers
from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array
from heatrel.fit.likelihood import (
    NO_INFORMATION,
    Evaluation,
    Objective,
    Optimum,
    maximise,
    require_identified,
    with_prior,
)

# A σ outside this range is taken as a maximum on the boundary, and the fit is refused.
SIGMA_RANGE = (1e-5, 20.0)
# The number of equally spaced shifts over which a blurred time's probability is averaged.
BLUR_STEPS = 24


@dataclass(frozen=True)
class Sample:
    """Censored times. Each lies in (lower, upper]: exact if these are equal, right-censored if upper is infinite.

    count: the number of units that a row stands for.
    entry: the time at which observation began (left truncation), or 0.
    blur: both ends are earlier by an unknown, uniformly distributed part of this. It models a start that is known only
        to the day; a plain interval would let every short repair be instantaneous.
    """

    lower: Array
    upper: Array
    count: Array
    entry: Array
    blur: Array

    @property
    def failed(self) -> Array:
        return np.isfinite(self.upper)

    @property
    def n_events(self) -> float:
        return float(self.count[self.failed].sum())

    @cached_property
    def is_plain(self) -> bool:
        """Whether every time is exact or right-censored, with no interval and no blur."""
        return bool(((self.lower == self.upper) | ~self.failed).all() and not self.blur.any())

    @property
    def midpoints(self) -> Array:
        """One time for each row: the middle of its interval, or the time of censoring."""
        ends = (np.maximum(self.lower - self.blur / 2, 0), self.upper - self.blur / 2)
        return np.where(self.failed, (ends[0] + ends[1]) / 2, ends[0])

    @property
    def exposure(self) -> float:
        """The total time at risk, with intervals taken at their midpoints."""
        return float(self.count @ (self.midpoints - self.entry))


def zeros_as_intervals(lower: Array, upper: Array) -> Array:
    """Give new upper ends, in which a failure at time 0 is taken as shorter than the shortest positive time."""
    ends = np.r_[lower, upper]
    positive = ends[(ends > 0) & np.isfinite(ends)]
    if not len(positive):
        raise NoEstimateError("all_zero")
    return np.where(upper == 0, positive.min(), upper)


def _standard_terms(family: str, z: Array) -> tuple[Array, Array, Array, Array]:
    """Give Z's log survival, its log density, and the first two derivatives of the log density."""
    if family == "lognormal":
        return log_ndtr(-z), -(z**2 + np.log(2 * np.pi)) / 2, -z, -np.ones_like(z)
    power = np.exp(np.minimum(z, 300))
    return -power, z - power, 1 - power, -power


def _exact_terms(family: str, time: Array, mu: Array, sigma: float) -> Array:
    """Give six rows for exact times: the log-likelihood; its derivatives by μ and log σ; the second ones μμ, μσ, σσ."""
    z = (np.log(time) - mu) / sigma
    _, log_density, slope, curvature = _standard_terms(family, z)
    mixed = curvature * z + slope
    return np.array(
        [
            log_density - np.log(sigma * time),
            -slope / sigma,
            -slope * z - 1,
            curvature / sigma**2,
            mixed / sigma,
            mixed * z,
        ]
    )


def _interval_terms(family: str, lower: Array, upper: Array, mu: Array, sigma: float) -> Array:
    """Give the rows of `_exact_terms` for intervals. The probability is averaged over the first axis."""
    ends = []
    for time, beyond in ((lower, 0.0), (upper, -np.inf)):
        inner = (time > 0) & np.isfinite(time)
        z = np.where(inner, (np.log(np.where(inner, time, 1)) - mu) / sigma, 0)
        log_survival, log_density, slope, _ = _standard_terms(family, z)
        ends.append((np.where(inner, log_survival, beyond), np.where(inner, log_density, -np.inf), slope, z))
    log_survival_lower = ends[0][0]
    log_survival_upper = ends[1][0]
    total = logsumexp(log_survival_lower + np.log(-np.expm1(log_survival_upper - log_survival_lower)), axis=0)
    ratios = np.zeros((5, len(mu)))
    for sign, (_, log_density, slope, z) in zip((1, -1), ends, strict=True):
        weight = sign * np.exp(log_density - total)
        mixed = slope * z + 1
        factors = (1 / sigma, z, -slope / sigma**2, -mixed / sigma, -mixed * z)
        ratios += [(weight * factor).sum(0) for factor in factors]
    by_mu, by_sigma = ratios[:2]
    second = ratios[2:] - [by_mu**2, by_mu * by_sigma, by_sigma**2]
    return np.array([total - np.log(len(lower)), by_mu, by_sigma, *second])


def likelihood_of(family: str, sample: Sample, x: Array) -> Objective:
    """Build the log-likelihood of a sample with the design matrix `x`.

    A row adds count · ln of f(t) for an exact time, or of S(lower) - S(upper) for an interval, each over S(entry).
    """
    # Repair logs repeat the same few values, so equal rows are evaluated once.
    rows = np.c_[sample.lower, sample.upper, sample.entry, sample.blur, x]
    distinct_row = joint_numbers(rows.T)
    table = rows[first_of_each(distinct_row)]
    count = np.bincount(distinct_row, sample.count)
    order = np.lexsort(table.T[::-1])  # so that the order of the rows cannot change a sum
    table = table[order]
    count = count[order]
    (lower, upper, entry, blur) = table[:, :4].T
    x = table[:, 4:]

    exact = (lower == upper) & (blur == 0)
    blurred = blur > 0
    late = entry > 0
    censored = ~exact & ~blurred
    shift = blur[blurred] * (np.arange(BLUR_STEPS)[:, None] + 0.5) / BLUR_STEPS
    n_x = x.shape[1]
    size = x.shape[1] + (family != "exponential")

    def objective(theta: Array, with_information: bool) -> Evaluation:
        mu = x @ theta[:n_x]
        sigma = float(np.exp(theta[n_x:].sum()))
        terms = np.zeros((6, len(mu)))
        terms[:, exact] = _exact_terms(family, lower[exact], mu[exact], sigma)
        for part, low, high, sign in (
            (censored, lower[None, censored], upper[None, censored], 1),
            (blurred, lower[blurred] - shift, upper[blurred] - shift, 1),
            (late, entry[None, late], np.full((1, late.sum()), np.inf), -1),
        ):
            if part.any():
                terms[:, part] += sign * _interval_terms(family, low, high, mu[part], sigma)
        value, by_mu, by_sigma, mu_mu, mu_sigma, sigma_sigma = terms * count
        score = np.r_[by_mu @ x, by_sigma.sum()][:size]
        if not with_information:
            return Evaluation(float(value.sum()), score, NO_INFORMATION)
        cross = mu_sigma @ x
        hessian = np.block([[(x.T * mu_mu) @ x, cross[:, None]], [cross, sigma_sigma.sum()]])
        return Evaluation(float(value.sum()), score, -hessian[:size, :size])

    return objective


def _require_estimate(family: str, sample: Sample) -> None:
    if not sample.n_events:
        raise NoEstimateError("no_failures")
    if (sample.lower <= sample.entry).all():
        raise NoEstimateError("all_left_censored")
    # If one time fits every row, the likelihood is unbounded as σ goes to zero.
    if family != "exponential" and sample.lower.max() <= sample.upper.min():
        raise NoEstimateError("no_spread")


def fit_censored(
    family: str, sample: Sample, x: Array | None = None, precision: Array | None = None
) -> tuple[Objective, Optimum]:
    """Fit a family to the sample. Gives the objective and its maximum, or raises NoEstimateError.

    `x` is the design matrix, by default an intercept alone. `precision` is that of an optional normal prior about 0.
    """
    _require_estimate(family, sample)
    x = np.ones((len(sample.lower), 1)) if x is None else x
    objective = likelihood_of(family, sample, x)
    start = np.zeros(x.shape[1] + (family != "exponential"))
    start[0] = np.log(sample.exposure / sample.n_events)
    if precision is not None:
        objective = with_prior(objective, np.zeros_like(start), precision[: len(start), : len(start)])
    optimum = require_identified(maximise(objective, start))
    if not SIGMA_RANGE[0] < np.exp(optimum.theta[x.shape[1] :].sum()) < SIGMA_RANGE[1]:
        raise NoEstimateError("boundary")
    return objective, optimum


def log_mean_shift(family: str, log_sigma: float) -> tuple[float, float, float]:
    """Give log E[e^(σZ)], which is the log of the mean time less xᵀb, and its two derivatives by log σ."""
    sigma = np.exp(log_sigma)
    if family == "lognormal":
        return sigma**2 / 2, sigma**2, 2 * sigma**2
    slope = sigma * digamma(1 + sigma)
    return gammaln(1 + sigma), slope, slope + sigma**2 * polygamma(1, 1 + sigma)


def by_log_mean(family: str, objective: Objective, optimum: Optimum) -> tuple[Objective, Optimum]:
    """Reparametrise the likelihood with the log of the mean first, so that the mean can be profiled."""

    def shifted(theta: Array, with_information: bool) -> Evaluation:
        shift, slope, curvature = log_mean_shift(family, theta[-1])
        value, score, information = objective(np.r_[theta[0] - shift, theta[1:]], with_information)
        jacobian = np.eye(len(theta))
        jacobian[0, -1] = -slope
        if with_information:
            information = jacobian.T @ information @ jacobian
            information[-1, -1] += score[0] * curvature
        return Evaluation(value, score @ jacobian, information)

    shift, _, _ = log_mean_shift(family, optimum.theta[-1])
    theta = np.r_[optimum.theta[0] + shift, optimum.theta[1:]]
    return shifted, Optimum(theta, optimum.log_likelihood, shifted(theta, with_information=True).information)
