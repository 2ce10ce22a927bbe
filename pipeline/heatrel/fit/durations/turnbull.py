"""Turnbull's (1976) non-parametric estimate for times known only as intervals, with late entry allowed.

The unknowns are the cumulative hazard's steps h on the innermost intervals. A row adds ln(1 - exp(-Σ h inside its
interval)) - Σ h from its entry to its interval. That is concave in h, and EM and convex-minorant steps in turn (Wellner
and Zhan, 1997) find its maximum. Each is a few running sums, whatever the size.
"""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from heatrel.core.units import Array
from heatrel.fit.durations.censored import Sample

MOST_ROUNDS = 5000
TOLERANCE = 1e-9


def _innermost_ends(sample: Sample, lower: Array) -> Array:
    """The right ends that directly follow a left end. An entry acts as a right end too (Frydman, 1994)."""
    rights = np.unique(np.r_[sample.upper[sample.failed], sample.entry[sample.entry > 0]])
    lefts_below = np.searchsorted(np.unique(lower), rights, side="left")
    return np.asarray(rights[np.diff(lefts_below, prepend=0) > 0])


def turnbull(sample: Sample) -> pd.Series:
    """Survival just after each time at which it may step down."""
    lower = np.where(sample.lower == sample.upper, np.nextafter(sample.lower, -np.inf), sample.lower)
    ends = _innermost_ends(sample, lower)
    entered, first, last = (np.searchsorted(ends, times, side="right") for times in (sample.entry, lower, sample.upper))

    def over_steps(start: Array, stop: Array, weights: Array) -> Array:
        """For each step, the sum of the weights of the rows whose range holds it."""
        size = len(ends) + 1
        return np.asarray((np.bincount(start, weights, size) - np.bincount(stop, weights, size)).cumsum()[:-1])

    at_risk = over_steps(entered, first, sample.count)
    failed = sample.failed
    first = first[failed]
    last = last[failed]
    count = sample.count[failed]
    # A step that someone may have failed in and nobody is known to have outlived takes all that is left.
    is_final = (at_risk < 1e-9) & (over_steps(first, last, count) > 1e-9)
    n_final = np.r_[0, is_final.cumsum()]
    is_open = n_final[last] == n_final[first]
    first = first[is_open]
    last = last[is_open]
    count = count[is_open]
    at_risk = np.maximum(at_risk, 1e-9)

    def inside(steps: Array) -> Array:
        running = np.r_[0, steps.cumsum()]
        return np.asarray(np.maximum(running[last] - running[first], 1e-12))

    def log_likelihood(steps: Array) -> float:
        return float(count @ np.log(-np.expm1(-inside(steps))) - at_risk @ steps)

    def self_consistent(steps: Array) -> Array:
        failing = over_steps(first, last, count / -np.expm1(-inside(steps)))
        return np.asarray(steps * failing / (at_risk + over_steps(first, last, count)))

    def convex_minorant(steps: Array) -> Array:
        """A Newton step in the cumulative hazard with the Hessian's diagonal, kept rising, and halved till it gains."""
        odds = np.exp(-inside(steps)) / -np.expm1(-inside(steps))
        slope = -np.diff(over_steps(first, last, count * odds) - at_risk, append=0)
        bend = sum(np.bincount(at, count * odds * (1 + odds), len(ends) + 1)[1:] for at in (first, last)) + 1e-3
        rising = isotonic_regression(steps.cumsum() + slope / bend, weights=bend).x
        move = np.diff(np.maximum(rising, 0), prepend=0) - steps
        before = log_likelihood(steps)
        trials = (steps + move / 2**halvings for halvings in range(30))
        return next((trial for trial in trials if log_likelihood(trial) > before), steps)

    steps = np.full(len(ends), 1 / max(len(ends), 1))
    for _ in range(MOST_ROUNDS if len(ends) else 0):
        before = steps
        steps = convex_minorant(self_consistent(steps))
        if np.abs(np.exp(-steps.cumsum()) - np.exp(-before.cumsum())).max() < TOLERANCE:
            break
    return pd.Series(np.exp(-np.where(is_final, np.inf, steps).cumsum()), ends)
