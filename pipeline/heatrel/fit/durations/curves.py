"""Non-parametric curves, to hold the fitted distributions against."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.fit.durations.censored import Sample
from heatrel.fit.durations.turnbull import turnbull

MOST_POINTS = 200


def _thinned(times: Array) -> Array:
    return np.asarray(
        times[np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).astype(int))] if len(times) else times
    )


def _product_limit(sample: Sample) -> pd.DataFrame:
    """Kaplan and Meier's Π (1 - d/n), and Nelson and Aalen's Σ d/n, with d failures among n at risk."""
    seen = sample.midpoints > sample.entry
    time, entry, count = sample.midpoints[seen], sample.entry[seen], pd.Series(sample.count[seen])
    failures = count[sample.failed[seen]].groupby(time[sample.failed[seen]]).sum()

    def total_before(ages: Array) -> Array:
        sums = count.groupby(ages).sum()
        return np.asarray(np.r_[0, sums.cumsum()][np.searchsorted(sums.index, failures.index)])

    hazard = failures / (total_before(entry) - total_before(time))
    # With late entry the risk set can empty out early, and the estimator is then undefined.
    is_defined = not (hazard[hazard.index <= entry.max(initial=0)] >= 1 - 1e-12).any()
    return pd.DataFrame(
        {
            "survival": (1 - hazard).clip(lower=0).cumprod() if is_defined else np.nan,
            "cumulative_hazard": hazard.cumsum(),
        }
    )


def survival_curve(target: str, group: str, sample: Sample) -> pd.DataFrame:
    """Kaplan-Meier and Nelson-Aalen; Turnbull for intervals. Midpoints stand in only where the start is blurred too."""
    if not sample.is_plain and not sample.blur.any():
        survival = turnbull(sample)
        steps_down = survival[survival.diff().fillna(survival - 1) < -1e-9]
        shown = survival if len(survival) <= MOST_POINTS else survival.loc[_thinned(steps_down.index.to_numpy())]
        estimator, curve = "turnbull", shown.to_frame("survival").assign(cumulative_hazard=np.nan)
    else:
        estimator, curve = "kaplan_meier" if sample.is_plain else "kaplan_meier_midpoints", _product_limit(sample)
        curve = curve.loc[_thinned(curve.index.to_numpy())]
    return curve.rename_axis("time").reset_index().assign(target=target, group=group, estimator=estimator)
