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
from heatrel.fit.likelihood import NO_INFORMATION, Evaluation, Objective, Optimum, checked, maximise, with_prior

SIGMA_RANGE = (1e-5, 20.0)
CLOCK_STEPS = 24


@dataclass(frozen=True)
class Sample:
    """Each time lies in (lower, upper]: exact if they are equal, right-censored if upper is infinite.

    With a `blur`, both ends are earlier by an unknown part of it. That is what a start known only to the day
    does; a plain interval would let every short repair be instantaneous.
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
        """No interval: every time is exact or right-censored."""
        return bool(((self.lower == self.upper) | ~self.failed).all() and not self.blur.any())

    @property
    def midpoints(self) -> Array:
        ends = (np.maximum(self.lower - self.blur / 2, 0), self.upper - self.blur / 2)
        return np.where(self.failed, (ends[0] + ends[1]) / 2, ends[0])

    @property
    def exposure(self) -> float:
        return float(self.count @ (self.midpoints - self.entry))


def zeros_as_intervals(lower: Array, upper: Array) -> Array:
    """New upper ends: a failure at time 0 was shorter than the shortest time that the log shows."""
    ends = np.r_[lower, upper]
    positive = ends[(ends > 0) & np.isfinite(ends)]
    if not len(positive):
        raise NoEstimateError("all_zero")
    return np.where(upper == 0, positive.min(), upper)


def _standard(family: str, z: Array) -> tuple[Array, Array, Array, Array]:
    """Z's log survival, log density, and the latter's two derivatives."""
    if family == "lognormal":
        return log_ndtr(-z), -(z**2 + np.log(2 * np.pi)) / 2, -z, -np.ones_like(z)
    power = np.exp(np.minimum(z, 300))
    return -power, z - power, 1 - power, -power


def _exact_terms(family: str, time: Array, mu: Array, sigma: float) -> Array:
    """Rows: log-likelihood; its derivatives by μ and log σ; the second derivatives μμ, μσ, σσ."""
    z = (np.log(time) - mu) / sigma
    _, density, slope, bend = _standard(family, z)
    mixed = bend * z + slope
    return np.array(
        [density - np.log(sigma * time), -slope / sigma, -slope * z - 1, bend / sigma**2, mixed / sigma, mixed * z]
    )


def _interval_terms(family: str, lower: Array, upper: Array, mu: Array, sigma: float) -> Array:
    """As `_exact_terms`, for the mean probability of the intervals along the first axis."""
    ends = []
    for time, beyond in ((lower, 0.0), (upper, -np.inf)):
        inner = (time > 0) & np.isfinite(time)
        z = np.where(inner, (np.log(np.where(inner, time, 1)) - mu) / sigma, 0)
        survival, density, slope, _ = _standard(family, z)
        ends.append((np.where(inner, survival, beyond), np.where(inner, density, -np.inf), slope, z))
    total = logsumexp(ends[0][0] + np.log(-np.expm1(ends[1][0] - ends[0][0])), axis=0)
    ratios = np.zeros((5, len(mu)))
    for sign, (_, density, slope, z) in zip((1, -1), ends, strict=True):
        weight = sign * np.exp(density - total)
        mixed = slope * z + 1
        factors = (1 / sigma, z, -slope / sigma**2, -mixed / sigma, -mixed * z)
        ratios += [(weight * factor).sum(0) for factor in factors]
    by_mu, by_sigma = ratios[:2]
    second = ratios[2:] - [by_mu**2, by_mu * by_sigma, by_sigma**2]
    return np.array([total - np.log(len(lower)), by_mu, by_sigma, *second])


def likelihood_of(family: str, sample: Sample, x: Array) -> Objective:
    """Σ count · ln of f(t) for an exact time, or S(lower) - S(upper) for an interval, each over S(entry)."""
    # Logs repeat the same few values, so equal rows are evaluated once.
    rows = np.c_[sample.lower, sample.upper, sample.entry, sample.blur, x]
    alike = joint_numbers(rows.T)
    table = rows[first_of_each(alike)]
    count = np.bincount(alike, sample.count)
    order = np.lexsort(table.T[::-1])  # so that the order of the rows cannot change a sum
    table = table[order]
    count = count[order]
    (lower, upper, entry, blur) = table[:, :4].T
    x = table[:, 4:]
    exact = (lower == upper) & (blur == 0)
    blurred = blur > 0
    late = entry > 0
    sharp = ~exact & ~blurred
    shift = blur[blurred] * (np.arange(CLOCK_STEPS)[:, None] + 0.5) / CLOCK_STEPS
    n_x = x.shape[1]
    size = x.shape[1] + (family != "exponential")

    def objective(theta: Array, with_information: bool) -> Evaluation:
        mu = x @ theta[:n_x]
        sigma = float(np.exp(theta[n_x:].sum()))
        terms = np.zeros((6, len(mu)))
        terms[:, exact] = _exact_terms(family, lower[exact], mu[exact], sigma)
        for part, low, high, sign in (
            (sharp, lower[None, sharp], upper[None, sharp], 1),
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
    # If one time fits every row, the likelihood grows without end as the spread shrinks to nothing.
    if family != "exponential" and sample.lower.max() <= sample.upper.min():
        raise NoEstimateError("no_spread")


def fit_censored(
    family: str, sample: Sample, x: Array | None = None, precision: Array | None = None
) -> tuple[Objective, Optimum]:
    _require_estimate(family, sample)
    x = np.ones((len(sample.lower), 1)) if x is None else x
    objective = likelihood_of(family, sample, x)
    start = np.zeros(x.shape[1] + (family != "exponential"))
    start[0] = np.log(sample.exposure / sample.n_events)
    if precision is not None:
        objective = with_prior(objective, np.zeros_like(start), precision[: len(start), : len(start)])
    optimum = checked(maximise(objective, start))
    if not SIGMA_RANGE[0] < np.exp(optimum.theta[x.shape[1] :].sum()) < SIGMA_RANGE[1]:
        raise NoEstimateError("boundary")
    return objective, optimum


def log_mean_shift(family: str, log_sigma: float) -> tuple[float, float, float]:
    """log E[e^(σZ)] and its two derivatives by log σ."""
    sigma = np.exp(log_sigma)
    if family == "lognormal":
        return sigma**2 / 2, sigma**2, 2 * sigma**2
    slope = sigma * digamma(1 + sigma)
    return gammaln(1 + sigma), slope, slope + sigma**2 * polygamma(1, 1 + sigma)


def by_log_mean(family: str, objective: Objective, optimum: Optimum) -> tuple[Objective, Optimum]:
    """The same likelihood with the log of the mean as its first parameter, so that the mean can be profiled."""

    def shifted(theta: Array, with_information: bool) -> Evaluation:
        shift, slope, bend = log_mean_shift(family, theta[-1])
        value, score, information = objective(np.r_[theta[0] - shift, theta[1:]], with_information)
        jacobian = np.eye(len(theta))
        jacobian[0, -1] = -slope
        if with_information:
            information = jacobian.T @ information @ jacobian
            information[-1, -1] += score[0] * bend
        return Evaluation(value, score @ jacobian, information)

    shift, _, _ = log_mean_shift(family, optimum.theta[-1])
    theta = np.r_[optimum.theta[0] + shift, optimum.theta[1:]]
    return shifted, Optimum(theta, optimum.log_likelihood, shifted(theta, with_information=True).information)
