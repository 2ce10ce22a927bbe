"""Non-parametric curves, to hold the fitted distributions against."""

import warnings
from typing import Any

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


def survival_curve(target: str, group: str, sample: Sample) -> pd.DataFrame:
    """Kaplan-Meier and Nelson-Aalen; Turnbull for intervals. Midpoints stand in only where the start is blurred too."""
    if not sample.is_plain and not sample.blur.any():
        survival = turnbull(sample)
        steps_down = survival[survival.diff().fillna(survival - 1) < -1e-9]
        shown = survival if len(survival) <= MOST_POINTS else survival.loc[_thinned(steps_down.index.to_numpy())]
        estimator, curve = "turnbull", shown.to_frame("survival").assign(cumulative_hazard=np.nan)
    else:
        from lifelines import NelsonAalenFitter

        estimator = "kaplan_meier" if sample.is_plain else "kaplan_meier_midpoints"
        time, seen = sample.midpoints, sample.midpoints > sample.entry
        timeline = _thinned(np.unique(time[sample.failed]))
        data: dict[str, Any] = {"durations": time[seen], "event_observed": sample.failed[seen], "timeline": timeline}
        data |= {"weights": sample.count[seen], "entry": sample.entry[seen] if sample.entry.any() else None}
        with np.errstate(all="ignore"), warnings.catch_warnings():  # all about its own bands, which are not used
            warnings.simplefilter("ignore")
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
