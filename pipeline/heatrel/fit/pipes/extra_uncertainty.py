"""The uncertainty that the selected model's covariance leaves out, as further columns of `multipliers`.

A `doubt_x:NAME` column is the change in each pipe's log rate when the unknown NAME is off by one standard deviation.
Despite its stored name, it is not a `Doubt`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from heatrel.core.sampling import HORIZON_YEARS
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.unplaced import DIAMETER_SLOPE_SD, doublings

# An alternative model keeps this weight however poor its AIC, since no model is exactly right.
LEAST_ALTERNATIVE_WEIGHT = 0.15
# The standard deviation of the change in the log of the network's level over the forecast horizon.
DRIFT_LOG_SD = 0.2


def _log_rates(fit: Fit, pipes: pd.DataFrame, years: Sequence[float], as_of_year: float) -> Array:
    """Give the log failures per km-year in each of `years` (rows) for each pipe (columns), before any frailty."""
    theta = fit.optimum.theta
    age = np.maximum(as_of_year - pipes["installed_year"].to_numpy(float), 0.5)
    of_pipe, ages = pd.factorize(np.where(np.isnan(age), fit.history.typical_age_years, age))
    of_age = np.array([fit.likelihood.log_ageing(theta, ages + year - as_of_year) for year in years])
    return np.asarray(design.matrix(fit.terms, pipes) @ theta[: fit.likelihood.x.size] + of_age.take(of_pipe, axis=1))


def alternative_weights(best: Fit, fits: dict[str, Fit], aic: dict[str, float]) -> dict[str, float]:
    """Give the Akaike weights of the frailty models other than `best`, tempered by halving the differences in AIC."""
    frailty_aic = {name: aic[name] for name, fit in fits.items() if fit.has_frailty}
    weights = {name: np.exp((min(frailty_aic.values()) - value) / 4) for name, value in frailty_aic.items()}
    return {
        name: max(weight / sum(weights.values()), LEAST_ALTERNATIVE_WEIGHT)
        for name, weight in weights.items()
        if name != best.name
    }


def model_uncertainty(
    best: Fit,
    alternatives: list[tuple[Fit, float]],
    pipes: pd.DataFrame,
    replaced: pd.DataFrame,
    covariance: Array,
    as_of_year: float,
) -> dict[str, Array]:
    """Give the columns for the uncertainty of the model: now, at the forecast horizon, and for replaced pipes.

    An alternative of weight w adds w times its squared difference from the selected model to the variance of a log rate
    (Buckland and others, 1997). `replaced` has each pipe's replacement.
    """
    years = (as_of_year + 0.5, as_of_year + 0.5 + HORIZON_YEARS)
    columns = {}
    now, later = _log_rates(best, pipes, years, as_of_year)
    (new,) = _log_rates(best, replaced, years[:1], as_of_year)

    # A new pipe's log rate is linear in the covariates' coefficients, and nearly so in the first log α. In the middle
    # of the coming year it is 1.5 years old, so 0.1 τ = 0.15.
    slopes = design.matrix(best.terms, replaced)
    if best.has_ageing:
        slopes = np.c_[slopes, np.full(len(pipes), best.likelihood.alpha(best.optimum.theta)[0] * np.log(0.15))]
    new_variance = ((slopes @ covariance[: slopes.shape[1], : slopes.shape[1]]) * slopes).sum(axis=1)

    later_variance = np.full(len(pipes), DRIFT_LOG_SD**2)
    for other, weight in alternatives:
        other_now, other_later = _log_rates(other, pipes, years, as_of_year)
        columns[f"doubt_x:model={other.name}"] = np.sqrt(weight) * (other_now - now)
        later_variance += weight * ((other_later - other_now) - (later - now)) ** 2
        new_variance += weight * (_log_rates(other, replaced, years[:1], as_of_year)[0] - new) ** 2
    return columns | {"horizon_log_sd": np.sqrt(later_variance), "replaced_log_sd": np.sqrt(new_variance)}


def diameter_uncertainty(fit: Fit, pipes: pd.DataFrame) -> dict[str, Array]:
    """Give the column for an effect of diameter that could not be fitted: it keeps its prior standard deviation."""
    size = doublings(fit.history.pipes.get("diameter_m", np.full(len(fit.expected), np.nan)))
    known = ~np.isnan(size)
    if not fit.expected[known].sum():
        return {}
    centre = np.average(size[known], weights=fit.expected[known])
    return {"doubt_x:diameter": DIAMETER_SLOPE_SD * np.nan_to_num(doublings(pipes["diameter_m"]) - centre)}
