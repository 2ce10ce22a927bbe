"""The season month by month: failures, time in fault and in accident, and the dynamic index R_dy.

A fault is time with some pipe down, and an accident is time with some building too cold. R_dy is the share of the
season's heat that is delivered.
"""

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.heating_season import Calendar
from heatrel.core.units import Array
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.methods import Method, all_season_failures
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.partial_supply import lost_share
from heatrel.network.topology.routes import NO_ROUTE

# With fewer dated failures than this, the failures are spread over the months by their hours.
LEAST_FAILURES_FOR_SPECTRUM = 30


def failure_spectrum(in_season_by_month: Array, calendar: Calendar) -> Array:
    """Give each calendar month's share of the season's failures; with few dated failures, its share of the hours."""
    counts = in_season_by_month * (calendar.month_hours > 0)
    weights = counts if counts.sum() >= LEAST_FAILURES_FOR_SPECTRUM else calendar.month_hours
    return np.asarray(weights / weights.sum())


def _quickest_class_below(network: NetworkModel) -> Array:
    """For each pipe, give the class of the quickest-cooling building that its failure cuts off; -1 if none."""
    outdoor_c, shares = bins_of(network.climate)
    order = np.argsort(-(1 / network.cooling_hours(outdoor_c)) @ shares, kind="stable")
    tree = network.routes.tree
    routed = network.routes.node != NO_ROUTE
    none = len(order)
    rank = np.full(len(tree.parent), none)
    np.minimum.at(rank, network.routes.node[routed], np.argsort(order)[network.building_classes.of_consumer[routed]])
    of_pipe = np.full(len(network.pipes), none)
    np.minimum.at(of_pipe, tree.edge[1:], tree.least_below(rank)[1:])
    return pick(order, np.where(of_pipe == none, -1, of_pipe), default=-1)


def _cold_hours(network: NetworkModel, method: Method, months: list[int]) -> Array:
    """Give Σ ω E[max(0, repair - z)]: the hours with some building too cold, in a season of each month's weather."""
    if network.climate.empty or not len(network.buildings):
        return np.full(len(months), np.nan)
    pipes = pd.DataFrame(
        {"building": _quickest_class_below(network), "hours": method.repair_hours, "n": method.failures, "share": 0.0}
    )
    if partial_supply := network.routes.partial_supply:
        # For a pipe that cuts nobody off, take the consumer left with the least share, rounded down to 0.02.
        least = pd.Series(partial_supply.share).groupby(partial_supply.pipe).idxmin()
        least = least[pipes["building"].to_numpy()[least.index] < 0]
        pipes.loc[least.index, "building"] = network.building_classes.of_consumer[partial_supply.member[least]]
        pipes.loc[least.index, "share"] = np.floor(partial_supply.share[least] * 50) / 50
    groups = pipes[pipes["building"] >= 0].groupby(["building", "hours", "share"], as_index=False).sum()
    repair = network.fitted.repair
    totals = []
    stretch = groups["hours"].to_numpy()[:, None] / repair.mean
    for month in months:
        outdoor_c, shares = bins_of(network.climate, month, of_failures=True)
        limit_hours = network.partial_cooling_hours(
            outdoor_c, groups["building"].to_numpy(), groups["share"].to_numpy()
        )
        excess = stretch * repair.mean_excess(limit_hours / stretch)
        totals.append(groups["n"].to_numpy() @ excess @ shares)
    return np.array(totals)


def season_tables(
    network: NetworkModel, method: Method, calendar: Calendar, in_season_by_month: Array
) -> dict[str, pd.DataFrame]:
    """Build the `season_months` and `season` tables. `in_season_by_month` counts the dated failures of each month.

    R_dy = 1 - Σ (month's share of heat) · (share of it lost), after the dynamic index of Chinese practice.
    A month is much longer than a repair, so a pipe is up with its steady-state chance 1/(1 + outage hours/hours).
    Lost heat is summed by consumer, not by pipe, so that two failures on one path do not count the same heat twice.
    """
    months = calendar.months
    at = np.array(months) - 1
    hours = calendar.month_hours[at]
    share = failure_spectrum(in_season_by_month, calendar)[at]
    mean_c = np.array(
        [np.dot(*bins_of(network.climate, month)) if len(network.climate) else np.nan for month in months]
    )
    heat = hours * np.nan_to_num(np.maximum(network.settings.buildings.indoor_c - mean_c, 0), nan=1.0)

    routed = network.routes.node != NO_ROUTE
    load = network.buildings["load_gcal_h"][routed]
    load = load.fillna(load.mean() if load.sum() > 0 else 1.0).to_numpy(float)
    load = load if load.sum() > 0 else np.ones(len(load))

    loss_routes = network.routes.with_partial_weights(lost_share)
    failures = loss_routes.sums(method.failures)[routed]
    lost_with_repair = []
    lost_without_repair = []
    fault_hours = []
    for month_hours, month_share, share_before in zip(hours, share, share.cumsum() - share, strict=True):
        log_up = -np.log1p(method.outage_hours * month_share / month_hours)
        fault_hours.append(-np.expm1(log_up.sum()) * month_hours)
        lost_with_repair.append(-np.expm1(loss_routes.sums(log_up)[routed]) @ load)
        # Without repair: the chance of a failure since the season began, averaged over the month.
        month_failures = np.maximum(failures * month_share, 1e-300)
        lost_without_repair.append(
            (1 - np.exp(-failures * share_before) * -np.expm1(-month_failures) / month_failures) @ load
        )

    table = pd.DataFrame(
        {
            "month": months,
            "hours": hours,
            "mean_temperature_c": mean_c,
            "failure_share": share,
            "expected_failures": share * all_season_failures(network).sum(),
            "fault_hours": fault_hours,
            "accident_hours": -np.expm1(-_cold_hours(network, method, months) * share / hours) * hours,
            "heat_share": heat / heat.sum(),
            "lost_share_with_repair": np.array(lost_with_repair) / (load.sum() or np.nan),
            "lost_share_without_repair": np.array(lost_without_repair) / (load.sum() or np.nan),
        }
    )
    summary = table[["hours", "expected_failures", "fault_hours", "accident_hours"]].sum(skipna=False).to_dict()
    for repair in ("with_repair", "without_repair"):
        summary[f"r_dy_{repair}"] = 1 - table["heat_share"] @ table[f"lost_share_{repair}"]
    return {"season_months": table, "season": pd.DataFrame([summary])}
