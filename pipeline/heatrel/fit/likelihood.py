"""Newton maximisation and profile-likelihood intervals for any log-likelihood with derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv

from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array

# The normal quantile of a two-sided 95% interval.
Z95 = 1.959963984540054
# Stands in for an information matrix that was not asked for.
NO_INFORMATION = np.empty((0, 0))
# A bound further than this from the estimate, on a log scale, is reported as 0 or infinity.
FARTHEST_BOUND = 40.0


class Evaluation(NamedTuple):
    """A log-likelihood, its gradient, and minus its Hessian (`NO_INFORMATION` if that was not asked for)."""

    value: float
    score: Array
    information: Array


# Tolerance on the squared Newton decrement. One more step follows, unevaluated, which about squares the error.
DECREMENT_TOLERANCE = 1e-7


class Objective(Protocol):
    """A log-likelihood with its derivatives, as a function of the parameter vector `theta`."""

    def __call__(self, theta: Array, with_information: bool) -> Evaluation: ...


@dataclass(frozen=True)
class Optimum:
    """The parameters at a maximum, with the objective's value and its observed information there."""

    theta: Array
    log_likelihood: float
    information: Array

    @property
    def covariance(self) -> Array:
        """The asymptotic covariance of `theta`: the inverse of the information."""
        return np.linalg.inv(self.information)


def _ascent_step(score: Array, information: Array) -> Array:
    """Give Newton's step, with negative curvature flipped so that it always leads uphill."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    values, vectors = np.linalg.eigh(information * scale[:, None] * scale[None, :])
    return np.asarray(scale * (vectors @ (vectors.T @ (score * scale) / np.maximum(np.abs(values), 1e-12))))


def _evaluate(objective: Objective, theta: Array, with_information: bool) -> Evaluation:
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
        value, score, information = objective(theta, with_information)
    usable = np.isfinite(value) and np.isfinite(score).all() and np.isfinite(information).all()
    return Evaluation(value if usable else -np.inf, score, information)


def maximise(objective: Objective, start: Array, fixed: int | None = None) -> Optimum:
    """Maximise `objective` by Newton's method with step halving. Raises NoEstimateError if that does not converge.

    `fixed` is the index of a parameter to hold at its starting value.
    """
    theta = np.array(start, dtype=float)
    free = np.flatnonzero(np.arange(len(theta)) != fixed)
    value, score, information = _evaluate(objective, theta, with_information=True)
    for _ in range(200 if np.isfinite(value) else 0):
        step = np.zeros_like(theta)
        if len(free):
            step[free] = _ascent_step(score[free], information[np.ix_(free, free)])
        # The squared Newton decrement: the squared distance from the maximum, in standard errors.
        decrement = score @ step
        is_close = decrement < DECREMENT_TOLERANCE and np.abs(step).max() < 1e-3
        is_rounding_error = decrement < 1e-13 + 1e-17 * abs(value)
        if is_close or is_rounding_error:
            return Optimum(theta + step, value + decrement / 2, information)

        # Move no parameter by more than 3, then halve the step until the value does not fall.
        step /= max(1.0, np.abs(step).max() / 3)
        for _ in range(40):
            trial = _evaluate(objective, theta + step, with_information=True)
            if trial.value >= value - 1e-13 * (1 + abs(value)):
                break
            step /= 2
        else:
            break
        theta = theta + step
        value, score, information = trial
    raise NoEstimateError("not_converged")


def require_identified(optimum: Optimum) -> Optimum:
    """Give `optimum` back, or raise NoEstimateError at a saddle or on a ridge of constant likelihood."""
    diagonal = np.diag(optimum.information)
    if diagonal.min() < 1e-5:
        raise NoEstimateError("flat")
    if np.linalg.eigvalsh(optimum.information / np.sqrt(np.outer(diagonal, diagonal))).min() < 1e-9:
        raise NoEstimateError("flat")
    return optimum


def _quick_bound(objective: Objective, optimum: Optimum, index: int, signed_z: float) -> float | None:
    """Find a profile bound by Venzon and Moolgavkar's iteration with fixed information; None unless it converges."""
    covariance = optimum.covariance
    along = covariance[:, index]
    variance = covariance[index, index]
    target = optimum.log_likelihood - signed_z**2 / 2
    theta = optimum.theta + signed_z * along / np.sqrt(variance)
    for _ in range(8):
        value, score, _ = _evaluate(objective, theta, with_information=False)
        # Far from the target the log-likelihood is not quadratic, so the slower `_bracketed_bound` is used instead.
        if abs(value - target) > 2 * signed_z**2 or (slope := score @ along / variance) * signed_z >= 0:
            return None
        sideways = covariance @ score - slope * along
        gain = score @ sideways / 2
        shortfall = value + gain - target
        theta = theta + sideways - along / variance * shortfall / slope
        if gain < 2e-4 and abs(shortfall) < 3e-2:
            return float(theta[index])
    return None


def outward_root(excess: Callable[[float], float], centre: float, step: float) -> float:
    """Find where `excess`, positive at `centre`, reaches zero in the direction of `step`; infinite if it never does."""
    inner = centre
    distance = float(np.clip(step, -2, 2))
    while abs(distance) < FARTHEST_BOUND:
        if excess(centre + distance) < 0:
            return float(brentq(excess, inner, centre + distance, xtol=min(abs(step), 1) * 1e-7))
        inner = centre + distance
        distance = distance * 1.6
    return float(np.copysign(np.inf, step))


def _bracketed_bound(objective: Objective, optimum: Optimum, index: int, signed_z: float) -> float:
    """Find a profile bound by root finding, with the other parameters maximised again at each trial value."""
    visited = [optimum.theta]

    def excess(position: float) -> float:
        start = min(visited, key=lambda theta: abs(theta[index] - position)).copy()
        start[index] = position
        held = maximise(objective, start, fixed=index)
        visited.append(held.theta)
        return held.log_likelihood - optimum.log_likelihood + signed_z**2 / 2

    try:
        return outward_root(excess, optimum.theta[index], signed_z * np.sqrt(optimum.covariance[index, index]))
    except NoEstimateError:
        return float(np.copysign(np.inf, signed_z))


def profile_interval(objective: Objective, optimum: Optimum, index: int, z: float = Z95) -> tuple[float, float]:
    """Give the range of parameter `index` in which the profile log-likelihood lies within z²/2 of the maximum."""

    def bound(signed_z: float) -> float:
        quick = _quick_bound(objective, optimum, index, signed_z)
        return _bracketed_bound(objective, optimum, index, signed_z) if quick is None else quick

    return bound(-z), bound(z)


def poisson_interval(events: float, exposure: float) -> tuple[float, float]:
    """Give Garwood's exact 95% interval of events/exposure. With no events it is one-sided: 0 to -ln 0.05/exposure."""
    if events == 0:
        return 0.0, float(-np.log(0.05) / exposure)
    return float(gammaincinv(events, 0.025) / exposure), float(gammaincinv(events + 1, 0.975) / exposure)


def share_interval(inside: float, outside: float) -> tuple[float, float]:
    """Give Clopper and Pearson's exact 95% interval of inside/(inside + outside), from beta quantiles."""
    lower = betaincinv(inside, outside + 1, 0.025) if inside else 0.0
    return float(lower), float(betaincinv(inside + 1, outside, 0.975) if outside else 1.0)


def poisson_deviance(observed: Array, expected: Array) -> float:
    """Give the deviance 2 Σ (n ln(n/μ) - n + μ) of counts n against their forecasts μ."""
    seen = observed > 0
    ratio = observed[seen] / np.maximum(expected[seen], 1e-300)
    return float(2 * (observed[seen] @ np.log(ratio) - observed.sum() + expected.sum()))


def with_prior(objective: Objective, mean: Array, precision: Array) -> Objective:
    """Add the log density of a normal prior to `objective`, up to a constant."""

    def penalised(theta: Array, with_information: bool) -> Evaluation:
        value, score, information = objective(theta, with_information)
        pull = precision @ (theta - mean)
        information = information + precision if with_information else information
        return Evaluation(value - float(pull @ (theta - mean)) / 2, score - pull, information)

    return penalised
