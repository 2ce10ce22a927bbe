"""Each consumer's chance of no interruption in the seasons to come, with a plan or without."""

import numpy as np
import pandas as pd

from heatrel.core.columns import same_text
from heatrel.core.sampling import HORIZON_YEARS
from heatrel.core.units import Array
from heatrel.network.plan.replacement import Plan
from heatrel.network.supply.methods import season_failures
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.uncertainty import Uncertainty
from heatrel.network.topology.routes import NO_ROUTE


def failures_with_plan(network: NetworkModel, method: str, plan: Plan, years_ahead: int) -> Array:
    """Give each pipe's interruptions in the season `years_ahead` from now, with the plan carried out until then.

    The plan's first year is done before the first season.
    """
    failures = season_failures(network, method, years_ahead)
    for year in np.unique(plan.year[plan.year <= years_ahead + 1]):
        replaced = plan.chosen[plan.year == year]
        failures[replaced] = season_failures(network, method, years_ahead + 1 - year, replaced=True)[replaced]
    return failures


def _is_extrapolated(network: NetworkModel, method: str, years_ahead: Array) -> Array:
    """For each consumer (rows) and year, tell whether the calibrated forecast goes beyond the records.

    It does once a pipe on the path is older than the oldest on record; or, with no fitted ageing, after the first year.
    """
    first_year = np.full(len(network.pipes), 1.0 if method == "calibrated" else np.inf)
    if method == "calibrated" and network.fitted.alpha_names and not network.fitted.is_normative:
        oldest_seen_years = network.column("oldest_seen_years", default=0).max(initial=0)
        first_year = np.floor(oldest_seen_years - network.model_age_years) + 1
    return np.asarray(network.routes.least(first_year)[:, None] <= years_ahead)


def _limits(risk: Array, uncertainty: Uncertainty | None) -> tuple[Array, Array]:
    """Give the 95% limits of P for each consumer (rows) and year.

    The ratios to the estimate are drawn now and at the horizon, and interpolated linearly on a log scale.
    """
    if uncertainty is None:
        return np.full(risk.shape, np.nan), np.full(risk.shape, np.nan)
    horizon_share = np.linspace(0, 1, HORIZON_YEARS + 1)
    low, high = uncertainty.failures[:, :, None] ** (1 - horizon_share) * uncertainty.later[:, :, None] ** horizon_share
    return np.exp(-risk * high), np.exp(-risk * low)


def forecast_table(
    network: NetworkModel,
    method: str,
    first_year: int,
    uncertainty: Uncertainty | None,
    plan: Plan | None = None,
    after_plan: Uncertainty | None = None,
) -> pd.DataFrame:
    """Give each consumer's P, with its limits, for this year and each to the horizon; and with a `plan`, beside it."""
    years = range(HORIZON_YEARS + 1)
    routed = network.routes.node != NO_ROUTE
    keys = {
        "consumer_id": network.buildings["consumer_id"].array.take(np.repeat(np.flatnonzero(routed), len(years))),
        "method": same_text(method, routed.sum() * len(years)),
        "year": first_year + np.tile(np.array(years), routed.sum()),
    }
    risk = np.column_stack([network.routes.sums(season_failures(network, method, ahead)) for ahead in years])
    columns = {"p_no_failure": np.exp(-risk), "extrapolated": _is_extrapolated(network, method, np.array(years))}
    columns["p_lower"], columns["p_upper"] = _limits(risk, uncertainty)
    if plan:
        with_plan = np.column_stack(
            [network.routes.sums(failures_with_plan(network, method, plan, ahead)) for ahead in years]
        )
        columns["p_with_plan"] = np.exp(-with_plan)
        columns["p_with_plan_lower"], columns["p_with_plan_upper"] = _limits(with_plan, after_plan)
    return pd.DataFrame(keys | {name: values[routed].ravel() for name, values in columns.items()}, copy=False)
