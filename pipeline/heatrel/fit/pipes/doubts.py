"""What the selected model's covariance leaves out, as further columns of `multipliers`.

A `doubt_x:NAME` column is, for each pipe, the change in its log rate when that one unknown is a standard deviation off.
A `worst_case:CODE` column is how much oftener each pipe may fail in the worst case of the `Doubt` CODE.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.doubts import Doubt
from heatrel.core.sampling import HORIZON_YEARS
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.level import Level
from heatrel.fit.pipes.unplaced import DIAMETER_SLOPE_SD, doublings
from heatrel.records.history import History

# A rival model that forecast or fitted worse still keeps this weight: all of them are wrong in some way.
LEAST_RIVAL_WEIGHT = 0.15
# A part that the journal does not cover may differ from the rest: the sd of its log ratio, and the worst to allow for.
SILENT_LOG_SD = 0.35
SILENT_WORST = 2.0
# Of the change in the log of the network's level over the whole horizon.
DRIFT_LOG_SD = 0.2
# A smaller share of the failures, or change in the log of the level, is not worth a finding or a doubt.
NOTABLE_SHARE = 0.1


def _log_rates(fit: Fit, pipes: pd.DataFrame, years: Sequence[float], as_of_year: float) -> Array:
    """For each of `years` (rows) and pipe, before any frailty."""
    theta = fit.optimum.theta
    age = np.maximum(as_of_year - pipes["installed_year"].to_numpy(float), 0.5)
    of_pipe, ages = pd.factorize(np.where(np.isnan(age), fit.history.typical_age_years, age))
    of_age = np.array([fit.likelihood.log_ageing(theta, ages + year - as_of_year) for year in years])
    return np.asarray(design.matrix(fit.terms, pipes) @ theta[: fit.likelihood.x.size] + of_age.take(of_pipe, axis=1))


def rival_weights(best: Fit, fits: dict[str, Fit], aic: dict[str, float]) -> dict[str, float]:
    """Akaike weights, tempered, of the rich models other than `best`."""
    rich = {name: aic[name] for name, fit in fits.items() if fit.has_frailty}
    weights = {name: np.exp((min(rich.values()) - value) / 4) for name, value in rich.items()}
    return {
        name: max(weight / sum(weights.values()), LEAST_RIVAL_WEIGHT)
        for name, weight in weights.items()
        if name != best.name
    }


def model_doubts(
    best: Fit,
    rivals: list[tuple[Fit, float]],
    pipes: pd.DataFrame,
    replaced: pd.DataFrame,
    covariance: Array,
    as_of_year: float,
) -> dict[str, Array]:
    """A rival of weight w adds w times its squared difference from the selected model (Buckland and others, 1997)."""
    years = (as_of_year + 0.5, as_of_year + 0.5 + HORIZON_YEARS)
    columns = {}
    now, later = _log_rates(best, pipes, years, as_of_year)
    (new,) = _log_rates(best, replaced, years[:1], as_of_year)
    # A new pipe's log rate is linear in the covariates' coefficients, and nearly so in the first log α.
    slopes = design.matrix(best.terms, replaced)
    if best.has_ageing:
        slopes = np.c_[slopes, np.full(len(pipes), best.likelihood.alpha(best.optimum.theta)[0] * np.log(0.15))]
    new_variance = ((slopes @ covariance[: slopes.shape[1], : slopes.shape[1]]) * slopes).sum(axis=1)
    later_variance = np.full(len(pipes), DRIFT_LOG_SD**2)
    for rival, weight in rivals:
        rival_now, rival_later = _log_rates(rival, pipes, years, as_of_year)
        columns[f"doubt_x:model={rival.name}"] = np.sqrt(weight) * (rival_now - now)
        later_variance += weight * ((rival_later - rival_now) - (later - now)) ** 2
        new_variance += weight * (_log_rates(rival, replaced, years[:1], as_of_year)[0] - new) ** 2
    return columns | {"horizon_log_sd": np.sqrt(later_variance), "replaced_log_sd": np.sqrt(new_variance)}


def unfitted_diameter(fit: Fit, pipes: pd.DataFrame) -> dict[str, Array]:
    """With too few failures to fit an effect of diameter, it is as unknown as before any record."""
    size = doublings(fit.history.pipes.get("diameter_m", np.full(len(fit.expected), np.nan)))
    known = ~np.isnan(size)
    if not fit.expected[known].sum():
        return {}
    centre = np.average(size[known], weights=fit.expected[known])
    return {"doubt_x:diameter": DIAMETER_SLOPE_SD * np.nan_to_num(doublings(pipes["diameter_m"]) - centre)}


def silent_part_doubts(history: History, at: Array) -> dict[str, Array]:
    """`at` is each pipe's position in the history, or -1.

    A journal that only began late leaves no doubt about today.
    """
    columns = {}
    kinds_of = {Doubt.SILENT_SYSTEM: ("system",), Doubt.SILENT_PART: ("network", "narrow", "wide", "branch")}
    for doubt, kinds in kinds_of.items():
        if parts := [part.pipes for part in history.silent_parts if part.kind in kinds and part.watched_to < np.inf]:
            is_silent = pick(np.any(parts, axis=0), at, default=False)
            columns[f"doubt_x:{doubt}"] = SILENT_LOG_SD * is_silent
            columns[doubt.worst_case_column] = np.where(is_silent, SILENT_WORST, 1.0)
    return columns


def unsteady_record_doubts(history: History, level: Level) -> dict[str, float]:
    """Worst cases for the whole network, where its records are not of one steady population of pipes.

    Replacement erases the worst pipes' records, so ageing is understated. A level that has risen may be rising still.
    """
    replaced_share = history.journal["is_replaced"].mean() if "is_replaced" in history.journal else 0.0
    factors = {Doubt.SURVIVOR_BIAS: 1 + replaced_share, Doubt.RECENT_LEVEL: level.ratio**2}
    return {doubt.worst_case_column: factor for doubt, factor in factors.items() if factor > np.exp(NOTABLE_SHARE)}
