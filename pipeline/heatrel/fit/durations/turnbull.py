"""Turnbull's (1976) non-parametric estimate for times known only as intervals, with late entry allowed.

The unknowns are the cumulative hazard's steps h on the innermost intervals. A row adds ln(1 - exp(-Σ h inside its
interval)) - Σ h from its entry to its interval. That is concave in h, and alternating EM and convex-minorant steps
(Wellner and Zhan, 1997) find its maximum. Each step takes only a few cumulative sums, so its cost is linear in the
rows.
"""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from heatrel.core.units import Array
from heatrel.fit.durations.censored import Sample

MOST_ROUNDS = 5000
# The iteration stops when no survival changes by more than this in a round.
TOLERANCE = 1e-9


def _innermost_ends(sample: Sample, lower: Array) -> Array:
    """Give the right ends that directly follow a left end. An entry acts as a right end too (Frydman, 1994)."""
    rights = np.unique(np.r_[sample.upper[sample.failed], sample.entry[sample.entry > 0]])
    lefts_below = np.searchsorted(np.unique(lower), rights, side="left")
    return np.asarray(rights[np.diff(lefts_below, prepend=0) > 0])


def turnbull(sample: Sample) -> pd.Series:
    """Estimate the survival just after each time at which it may step down. The result is indexed by those times."""
    lower = np.where(sample.lower == sample.upper, np.nextafter(sample.lower, -np.inf), sample.lower)
    ends = _innermost_ends(sample, lower)
    entered, first, last = (np.searchsorted(ends, times, side="right") for times in (sample.entry, lower, sample.upper))

    def over_steps(start: Array, stop: Array, weights: Array) -> Array:
        """Sum, for each step, the weights of the rows whose range holds it."""
        size = len(ends) + 1
        return np.asarray((np.bincount(start, weights, size) - np.bincount(stop, weights, size)).cumsum()[:-1])

    at_risk = over_steps(entered, first, sample.count)
    failed = sample.failed
    first = first[failed]
    last = last[failed]
    count = sample.count[failed]

    # A step in which a unit may have failed, and which none is known to have survived, has infinite hazard: the
    # survival falls to 0. Rows whose interval holds such a step do not constrain the other steps.
    is_final = (at_risk < 1e-9) & (over_steps(first, last, count) > 1e-9)
    n_final = np.r_[0, is_final.cumsum()]
    is_informative = n_final[last] == n_final[first]
    first = first[is_informative]
    last = last[is_informative]
    count = count[is_informative]
    at_risk = np.maximum(at_risk, 1e-9)

    def inside(steps: Array) -> Array:
        """Give the hazard inside each row's interval."""
        running = np.r_[0, steps.cumsum()]
        return np.asarray(np.maximum(running[last] - running[first], 1e-12))

    def log_likelihood(steps: Array) -> float:
        return float(count @ np.log(-np.expm1(-inside(steps))) - at_risk @ steps)

    def em_step(steps: Array) -> Array:
        failing = over_steps(first, last, count / -np.expm1(-inside(steps)))
        return np.asarray(steps * failing / (at_risk + over_steps(first, last, count)))

    def convex_minorant_step(steps: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, made monotone and halved until it improves the fit."""
        odds = np.exp(-inside(steps)) / -np.expm1(-inside(steps))
        slope = -np.diff(over_steps(first, last, count * odds) - at_risk, append=0)
        curvature = sum(np.bincount(at, count * odds * (1 + odds), len(ends) + 1)[1:] for at in (first, last)) + 1e-3
        rising = isotonic_regression(steps.cumsum() + slope / curvature, weights=curvature).x
        move = np.diff(np.maximum(rising, 0), prepend=0) - steps
        before = log_likelihood(steps)
        trials = (steps + move / 2**halvings for halvings in range(30))
        return next((trial for trial in trials if log_likelihood(trial) > before), steps)

    steps = np.full(len(ends), 1 / max(len(ends), 1))
    for _ in range(MOST_ROUNDS if len(ends) else 0):
        before = steps
        steps = convex_minorant_step(em_step(steps))
        if np.abs(np.exp(-steps.cumsum()) - np.exp(-before.cumsum())).max() < TOLERANCE:
            break
    return pd.Series(np.exp(-np.where(is_final, np.inf, steps).cumsum()), ends)
