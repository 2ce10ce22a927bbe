"""Observed against fitted failures, by age and by year."""

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.intensity import age_spans

# The width of an age class in `fit_by_age`.
AGE_STEP_YEARS = 5


def by_year(fit: Fit) -> pd.DataFrame:
    """Build the `fit_by_year` table: exposure, and observed and fitted failures, in each period."""
    history = fit.history
    return pd.DataFrame(
        {
            "year": np.floor(history.periods["start"]),
            "km_years": history.km_years * history.recorded_share,
            "observed": history.period_counts,
            "fitted": fit.likelihood.expected_by_period(fit.optimum.theta),
        }
    )


def by_age(fit: Fit, settings: Settings) -> pd.DataFrame:
    """Build the `fit_by_age` table: exposure, and observed, fitted and normative failures, in each age class.

    It covers only the pipes with a laying year, and the failures that name them.
    """
    history = fit.history
    model = fit.likelihood
    theta = fit.optimum.theta
    dated = history.pipes["installed_year"].notna().to_numpy()
    if not dated.any() or not len(history.event_pipe):
        return pd.DataFrame()
    oldest = history.periods["end"].max() - history.pipes["installed_year"].min()
    # Whole years of age, so that each cell lies within one of the model's bands and one of the norm's.
    edges = np.union1d(np.arange(1.0, oldest + 1), model.edges)
    starts = np.r_[0, edges]
    widths = np.diff(np.r_[0, edges, edges[-1] + 1])
    spans = age_spans(history, *model.located_periods, edges, pooled=True)

    def summed(per_pipe: Array, alpha: Array) -> Array:
        return np.asarray(np.bincount(model.cohort, per_pipe * dated) @ spans.integral(alpha))

    km_years = summed(history.length_km, np.ones(len(starts)))
    ages = history.event_age_years[dated[history.event_pipe]]
    band = np.searchsorted(model.edges, starts, "right")
    cells = pd.DataFrame(
        {
            "km_years": km_years,
            "observed": np.bincount(np.searchsorted(edges, ages, side="right"), minlength=len(starts)),
            "fitted": summed(model.base_rate(theta), model.alpha(theta)[band]),
            "normative": km_years
            * norms.pipes_in_a_km(settings)
            * norms.intensity_per_km_year(starts + widths / 2, settings.norm),
        }
    )
    table = cells.groupby(starts // AGE_STEP_YEARS * AGE_STEP_YEARS).sum().rename_axis("age_from_years").reset_index()
    return table[table["km_years"] > 0].assign(age_to_years=lambda rows: rows["age_from_years"] + AGE_STEP_YEARS)
