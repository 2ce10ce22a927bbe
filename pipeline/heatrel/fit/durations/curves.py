"""Non-parametric survival curves, to compare the fitted distributions with."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.fit.durations.censored import Sample
from heatrel.fit.durations.turnbull import turnbull

# A stored curve is thinned to this many points.
MOST_POINTS = 200
# Counts are multiplied by this and rounded to whole numbers before lifelines sums them.
COUNT_SCALE = 1e6


def _thinned(times: Array) -> Array:
    return np.asarray(
        times[np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).astype(int))] if len(times) else times
    )


def _product_limit(sample: Sample) -> pd.DataFrame:
    """Give the Kaplan-Meier survival and Nelson-Aalen cumulative hazard, at up to MOST_POINTS times of failure."""
    # Loaded here, so that a command that makes no curve does not wait for lifelines.
    from lifelines import KaplanMeierFitter, NelsonAalenFitter
    from lifelines.exceptions import StatError

    seen = sample.midpoints > sample.entry
    times = sample.midpoints[seen]
    failed = sample.failed[seen]
    failure_times = np.unique(times[failed])
    curve = pd.DataFrame({"survival": np.nan, "cumulative_hazard": np.nan}, index=failure_times)
    if curve.empty:
        return curve
    entry = sample.entry[seen]
    options = {
        "entry": entry if entry.any() else None,
        # Whole numbers add up exactly, so the number at risk never falls below zero. The scale cancels out.
        "weights": np.round(sample.count[seen] * COUNT_SCALE),
        "timeline": failure_times,
    }
    with np.errstate():  # lifelines would change NumPy's error state permanently
        hazard = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(times, failed, **options)
        curve["cumulative_hazard"] = hazard.cumulative_hazard_.iloc[:, 0]
        failing_share = np.diff(curve["cumulative_hazard"], prepend=0)
        try:
            curve["survival"] = KaplanMeierFitter().fit(times, failed, **options).survival_function_.iloc[:, 0]
        except StatError:  # lifelines refuses a sample with nobody at risk at some early time, even if none failed then
            curve["survival"] = np.cumprod(1 - failing_share).clip(min=0)
    # The survival is undefined if all the units at risk fail while more are yet to enter.
    if np.isclose(failing_share[failure_times <= entry.max()], 1, rtol=0, atol=1e-9).any():
        curve["survival"] = np.nan
    return curve.loc[_thinned(failure_times)]


def survival_curve(target: str, group: str, sample: Sample) -> pd.DataFrame:
    """Build the `survival_curves` rows: Kaplan-Meier and Nelson-Aalen, or Turnbull's estimate for intervals.

    If any start is blurred, Kaplan-Meier is applied to the midpoints instead.
    """
    if not sample.is_plain and not sample.blur.any():
        survival = turnbull(sample)
        steps_down = survival[survival.diff().fillna(survival - 1) < -1e-9]
        shown = survival if len(survival) <= MOST_POINTS else survival.loc[_thinned(steps_down.index.to_numpy())]
        estimator = "turnbull"
        curve = shown.to_frame("survival").assign(cumulative_hazard=np.nan)
    else:
        estimator = "kaplan_meier" if sample.is_plain else "kaplan_meier_midpoints"
        curve = _product_limit(sample)
    return curve.rename_axis("time").reset_index().assign(target=target, group=group, estimator=estimator)
