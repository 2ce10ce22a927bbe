"""The Weibull likelihood of exact, right-censored and late-entry times, at the cost of one pass over the data.

The data enter only through S(β) = Σ w (t^β - entry^β). One pass gives S's Taylor series, and the search
and both profile intervals then read the series instead of the rows.
"""

from math import factorial

import numpy as np
from scipy.optimize import brentq

from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array
from heatrel.fit.likelihood import NO_INFORMATION, Evaluation, Optimum

# The highest derivative of S that one pass computes.
ORDER = 10
FACTORIALS = np.array([factorial(k) for k in range(ORDER + 1)], dtype=float)
CHUNK = 32_768  # rows that stay in the processor's cache through all the powers
# A large sample is first solved on about this many of its rows, for a starting value.
PILOT_ROWS = 20_000
# A shape outside this range is taken as a maximum on the boundary, and the fit is refused.
SHAPE_RANGE = (1e-3, 1e5)
# The two thresholds of `needs_conditional_interval`.
VERY_FEW_FAILURES = 5
FEW_FAILURES = 30


class WeibullLikelihood:
    """The Weibull log-likelihood, as an `Objective` in (log scale, -log shape).

    Times are taken relative to the longest, so that nothing overflows.
    """

    def __init__(self, duration: Array, failed: Array, entry: Array | None, count: Array | None) -> None:
        self.data = duration, failed, entry, count
        log_duration = np.log(duration)
        self.origin = float(log_duration.max())
        log_duration -= self.origin
        events = failed.astype(float) if count is None else failed * count
        self.n_events = float(events.sum())
        self.sum_log_events = float(np.einsum("i,i", events, log_duration))
        # The terms of S, each as (log times, counts, sign): the durations, and any late entries.
        self.parts = [(log_duration, count, 1.0)]
        self.all_late = entry is not None and bool(entry.all())
        if entry is not None and entry.any():
            late = slice(None) if self.all_late else np.flatnonzero(entry)
            self.parts.append((np.log(entry[late]) - self.origin, None if count is None else count[late], -1.0))
        # The shape about which the Taylor series was last expanded, and the derivatives of S there.
        self.anchor = np.nan
        self.moments = np.zeros(ORDER + 1)

    def _moments_at(self, shape: float) -> Array:
        """Give S and its derivatives up to ORDER, in one pass over the data."""
        moments = np.zeros(ORDER + 1)
        for logs, count, sign in self.parts:
            for at in range(0, len(logs), CHUNK):
                chunk = logs[at : at + CHUNK]
                term = np.exp(shape * chunk)
                if count is not None:
                    term *= count[at : at + CHUNK]
                for power in range(ORDER + 1):
                    moments[power] += sign * term.sum()
                    term *= chunk
        return moments

    def sums(self, shape: float) -> Array:
        """Give S and its first two derivatives from the Taylor series, which is expanded again if it is too inexact."""
        steps = (shape - self.anchor) ** np.arange(ORDER - 1) / FACTORIALS[: ORDER - 1]
        tail = np.abs(self.moments[-2:] * steps[-2:]).sum()
        # `tail` is the truncation error of S'', which only guides the search. S and S' are thousands of times more
        # exact.
        if not (abs(shape / self.anchor - 1) < 0.2 and tail <= 1e-8 * abs(self.moments[2])):
            self.anchor, self.moments = shape, self._moments_at(shape)
            return self.moments[:3]
        return np.array([self.moments[k : k + ORDER - 1] @ steps for k in range(3)])

    def __call__(self, theta: Array, with_information: bool) -> Evaluation:
        shape = np.exp(-theta[1])
        location = theta[0] - self.origin
        n = self.n_events
        s0, s1, s2 = self.sums(shape) * np.exp(-shape * location)
        # Sums over z = shape · log(t/scale): of z at the failures, and of e^z, z e^z and z² e^z over the exposure.
        z_events = shape * (self.sum_log_events - n * location)
        z1 = shape * (s1 - location * s0)
        z2 = shape**2 * (s2 - 2 * location * s1 + location**2 * s0)
        value = z_events - n * theta[1] - self.sum_log_events - n * self.origin - s0
        score = np.array([shape * (s0 - n), z1 - z_events - n])
        cross = shape * (z1 + s0 - n)
        information = np.array([[shape**2 * s0, cross], [cross, z2 + z1 - z_events]])
        return Evaluation(float(value), score, information if with_information else NO_INFORMATION)

    def _profile_score(self, log_shape: float) -> float:
        shape = np.exp(log_shape)
        s0, s1, _ = self.sums(shape)
        return float(1 / shape + self.sum_log_events / self.n_events - s1 / s0)

    def _require_estimate(self) -> None:
        """Raise NoEstimateError unless the concave profile likelihood rises at shape 0 and falls at infinity."""
        if not self.n_events:
            raise NoEstimateError("no_failures")
        mean_log_event = self.sum_log_events / self.n_events
        if mean_log_event > -1e-12:
            raise NoEstimateError("no_spread")
        if self.all_late:
            (ends, count, _), (starts, _, _) = self.parts
            at_risk = (ends - starts) if count is None else (ends - starts) * count
            weighted_bounds = np.einsum("i,i", at_risk, ends) + np.einsum("i,i", at_risk, starts)
            if 2 * mean_log_event * at_risk.sum() <= weighted_bounds:
                raise NoEstimateError("boundary")

    def _first_guess(self) -> tuple[float, float]:
        """Give a starting log shape, from every k-th row of a large sample, and a step that should bracket the root."""
        stride = len(self.data[0]) // PILOT_ROWS
        if stride > 1:
            duration, failed, entry, count = self.data
            thin = (None if part is None else part[::stride] for part in (entry, count))
            try:
                return -float(WeibullLikelihood(duration[::stride], failed[::stride], *thin).solve().theta[1]), 0.004
            except NoEstimateError:
                pass
        return 0.0, 0.5

    @property
    def needs_conditional_interval(self) -> bool:
        """Whether the profile interval of the shape lies too high.

        It does with two to four failures, or with under 30 where observation stopped at the last of them.
        """
        duration, failed, _, _ = self.data
        if not 2 <= self.n_events < FEW_FAILURES or self.all_late:
            return False
        return self.n_events < VERY_FEW_FAILURES or bool(duration[failed].max() == duration.max())

    def conditional_shape_interval(self, shape: float) -> tuple[float, float]:
        """Give Lawless's (1978) interval of the shape, which is exact for a test stopped at its r-th failure.

        It holds the middle 95% of the density β^(r-1) Π t^β/(Σ t^β)^r of ln β, the product being over the failures.
        """
        n = self.n_events
        log_shapes = np.log(shape) + np.linspace(-9, 3, 481)
        shapes = np.exp(log_shapes)
        sums = [
            sum(
                sign * np.exp(each * logs) @ (np.ones(len(logs)) if count is None else count)
                for logs, count, sign in self.parts
            )
            for each in shapes
        ]
        log_density = (n - 1) * log_shapes + shapes * self.sum_log_events - n * np.log(sums)
        density = np.exp(log_density - log_density.max())
        low, high = np.exp(np.interp([0.025, 0.975], (density.cumsum() - density / 2) / density.sum(), log_shapes))
        return float(low), float(high)

    def solve(self) -> Optimum:
        """Find the maximum as the root of the shape's profile score. Raises NoEstimateError if there is none."""
        self._require_estimate()
        near, step = self._first_guess()
        step = float(np.copysign(step, self._profile_score(near)))
        while self._profile_score(near + step) * step > 0:
            near = near + step
            step = step * 1.5
            if not np.log(SHAPE_RANGE[0]) < near < np.log(SHAPE_RANGE[1]):
                raise NoEstimateError("boundary")
        log_shape = brentq(self._profile_score, near, near + step, xtol=1e-13)
        shape = np.exp(log_shape)
        theta = np.array([self.origin + np.log(self.sums(shape)[0] / self.n_events) / shape, -log_shape])
        value, _, information = self(theta, with_information=True)
        return Optimum(theta, value, information)
