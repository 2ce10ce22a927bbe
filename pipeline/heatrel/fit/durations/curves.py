"""Non-parametric curves from lifelines, to hold the fitted distributions against."""

import numpy as np
import pandas as pd

from heatrel.fit.durations.censored import Sample

MOST_POINTS = 200
# lifelines' Turnbull estimator is pure Python: beyond this many distinct intervals it takes minutes.
MOST_TURNBULL_INTERVALS = 30


def _turnbull(rows: pd.DataFrame) -> pd.Series:
    from lifelines.fitters.npmle import npmle

    # lifelines takes closed intervals; ours are open on the left.
    left = np.where(rows["lower"] < rows["upper"], np.nextafter(rows["lower"], np.inf), rows["lower"])
    mass, intervals = npmle(left, rows["upper"].to_numpy(), weights=rows["count"].to_numpy(), tol=1e-7)
    survival = pd.Series(mass, [interval.right for interval in intervals]).sort_index()
    return (1 - survival.cumsum()).clip(lower=0)[np.isfinite(survival.index)]


def survival_curve(target: str, group: str, sample: Sample) -> pd.DataFrame:
    """Kaplan-Meier and Nelson-Aalen; Turnbull for a few intervals, and midpoints for many."""
    from lifelines import NelsonAalenFitter

    rows = pd.DataFrame({"lower": sample.lower, "upper": sample.upper, "count": sample.count})
    rows = rows.groupby(["lower", "upper"], as_index=False).sum()
    if not (sample.is_plain or sample.entry.any() or sample.blur.any() or len(rows) > MOST_TURNBULL_INTERVALS):
        estimator, curve = "turnbull", _turnbull(rows).to_frame("survival").assign(cumulative_hazard=np.nan)
    else:
        estimator = "kaplan_meier" if sample.is_plain else "kaplan_meier_midpoints"
        time, seen = sample.midpoints, sample.midpoints > sample.entry
        times = np.unique(time[sample.failed])
        timeline = times[np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).astype(int))]
        data = {"durations": time[seen], "event_observed": sample.failed[seen], "timeline": timeline}
        data |= {"weights": sample.count[seen], "entry": sample.entry[seen] if sample.entry.any() else None}
        with np.errstate(all="ignore"):  # lifelines' own confidence bands divide by zero at the last failure
            hazard = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(**data).cumulative_hazard_.iloc[:, 0]
            curve = pd.DataFrame({"survival": _kaplan_meier(data), "cumulative_hazard": hazard})
    return curve.rename_axis("time").reset_index().assign(target=target, group=group, estimator=estimator)


def _kaplan_meier(data: dict[str, object]) -> pd.Series | float:
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatError

    try:
        return KaplanMeierFitter().fit(**data).survival_function_.iloc[:, 0]
    except StatError:  # with late entry the risk set can empty out, and the estimator is undefined
        return np.nan
