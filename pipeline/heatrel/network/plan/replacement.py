"""What to replace. -ln P adds up along a path, so reaching a target is a covering problem."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from heatrel.core.errors import InputError
from heatrel.core.units import Array
from heatrel.network.plan.covering import MARGIN, best_within, least_cost
from heatrel.network.supply.case import Case
from heatrel.network.supply.methods import harmful_shares, method_of, season_failures
from heatrel.network.topology.routes import NO_ROUTE

FORECAST_YEARS, RANKING_ROWS = 15, 10_000


@dataclass(frozen=True)
class Plan:
    """`chosen` are rows of the pipes table in order of work. Risks are each consumer's -ln P."""

    chosen: Array
    year: Array
    risk_before: Array
    risk_after: Array
    risk_at_best: Array
    gap: float


def gains(case: Case, method: str) -> Array:
    """The fall in each pipe's season failures if it is replaced; rounding noise and losses count as none."""
    now = season_failures(case, method)
    gain = now - season_failures(case, method, replaced=True)
    return np.where(gain > 1e-9 * now, gain, 0.0)


def ranking(case: Case, method: str) -> pd.DataFrame:
    """Gain per km, times the consumers below the norm that it helps. Deterministic and quick, but not a plan."""
    gain, n_pipes = gains(case, method), len(case.pipes)
    below = case.routes.sums(season_failures(case, method)) > -np.log(case.settings.norm.network)
    table = case.pipes[["segment_id", "length_km", "diameter_m", "age_years"]].assign(
        method=method,
        gain=gain,
        gain_per_km=gain / case.column("length_km"),
        consumers_served=np.rint(case.routes.served(np.ones(len(below)), n_pipes)),
        consumers_below_norm=np.rint(case.routes.served(below.astype(float), n_pipes)),
    )
    merits = [table["gain_per_km"] * table[name] for name in ("consumers_served", "consumers_below_norm")]
    order = np.lexsort([-merit.to_numpy(np.float32) for merit in (table["gain_per_km"], *merits)])
    table = table.iloc[order[gain[order] > 0][:RANKING_ROWS]]
    return table.assign(rank=np.arange(1, len(table) + 1))


def _path_weights(case: Case, method: str, measure: str) -> sparse.csr_array:
    """For each consumer and pipe, what one failure of the pipe adds to the consumer's risk."""
    consumer, pipe = case.routes.tree.paths(case.routes.node)
    weight = np.ones(len(pipe))
    if measure == "p_no_undercooling":
        if case.climate.empty:
            raise InputError(
                "p_no_undercooling needs a climate. Put a weather file in inbox/, or set design_temperature_c and "
                "mean_temperature_c under [season] in heatrel.toml, and run again."
            )
        repair_class, harm = harmful_shares(case, method_of(case, method))
        weight = harm[case.building_classes.of_consumer[consumer], repair_class[pipe]]
    return sparse.csr_array((weight, (consumer, pipe)), (len(case.buildings), len(case.pipes)))


def costs(case: Case) -> Array:
    """Length, or cost where segments have one. A segment without one takes the others' mean cost per km."""
    cost, length_km = case.column("cost"), case.column("length_km")
    priced = ~np.isnan(cost)
    return (
        np.where(priced, cost, length_km * cost[priced].sum() / length_km[priced].sum()) if priced.any() else length_km
    )


def make_plan(
    case: Case, method: str, measure: str, target: float, budget_km: float | None, years: int, seconds: float
) -> Plan:
    """The least cost of pipes with Σ gain ≥ -ln P + ln target for each consumer; or the best use of `budget_km`."""
    weights, gain_of_pipe = _path_weights(case, method, measure), gains(case, method)
    gain = weights @ sparse.diags_array(gain_of_pipe)
    before = np.where(case.routes.node == NO_ROUTE, np.nan, weights @ season_failures(case, method))
    need, most = before + np.log(target), gain.sum(axis=1)
    # Without a budget, nothing is spent on a consumer who would still miss the target.
    rows = np.flatnonzero((need > 0) & (most > 0 if budget_km is not None else most >= need))
    columns = np.flatnonzero(gain[rows].sum(axis=0) > 0)
    chosen, gap, length_km = columns[:0], 0.0, case.column("length_km")
    if len(rows):
        part, padded = gain[rows][:, columns], np.minimum(need[rows] + MARGIN, most[rows])
        if budget_km is None:
            picked, gap = least_cost(part, padded, costs(case)[columns], seconds)
        else:
            picked, gap = best_within(part, padded, length_km[columns], budget_km, seconds)
            if (part @ picked >= padded - MARGIN).all():  # the budget is ample, so spend no more than is needed
                thrifty, thrifty_gap = least_cost(part, padded, length_km[columns], seconds)
                if length_km[columns] @ thrifty <= length_km[columns] @ picked + 1e-12:
                    picked, gap = thrifty, thrifty_gap
        chosen = columns[picked]
        chosen = chosen[np.argsort(-part.sum(axis=0)[picked] / length_km[chosen], kind="stable")]
    # Best value first. A pipe belongs to the year by whose end the equal yearly budgets so far have paid for it.
    done_km = length_km[chosen].cumsum()
    year = np.ceil(done_km / (budget_km or length_km[chosen].sum() or 1) * years - 1e-9).clip(1, years).astype(int)
    return Plan(chosen, year, before, before - gain[:, chosen].sum(axis=1), before - most, gap)


def forecast(case: Case, method: str, first_year: int, plan: Plan | None = None) -> pd.DataFrame:
    """Each consumer's `p_no_failure` in each coming season. The plan's first year is done before the first of them."""
    oldest = np.nanmax(np.r_[case.column("oldest_seen_years"), 0]) if method == "calibrated" else np.inf
    is_fitted_ageing = method == "calibrated" and bool(case.published.alpha_names) and not case.published.is_normative
    tables = []
    for ahead in range(FORECAST_YEARS + 1):
        failures = season_failures(case, method, ahead)
        # Beyond the oldest pipe on record, the fitted ageing is a guess; without fitted ageing, any later year is.
        beyond = (
            case.model_age_years + ahead > oldest
            if is_fitted_ageing
            else np.full(len(failures), ahead > 0 and oldest < np.inf)
        )
        risk, extrapolated = case.routes.sums(np.c_[failures, beyond]).T
        table = pd.DataFrame(
            {"consumer_id": case.buildings["consumer_id"], "method": method, "year": first_year + ahead}
        )
        table["p_no_failure"], table["extrapolated"] = np.exp(-risk), extrapolated > 0.5
        if plan:
            for year in np.unique(plan.year[plan.year <= ahead + 1]):
                replaced = plan.chosen[plan.year == year]
                failures[replaced] = season_failures(case, method, ahead + 1 - year, replaced=True)[replaced]
            table["p_with_plan"] = np.exp(-case.routes.sums(failures))
        tables.append(table[case.routes.node != NO_ROUTE])
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
