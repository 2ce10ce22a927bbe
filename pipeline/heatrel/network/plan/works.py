"""A plan as works for a contractor: adjacent segments are grouped, and scheduled from the next building season on."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from heatrel.core.arrays import group_numbers
from heatrel.core.trees import adjacency, components
from heatrel.core.units import Array
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.network_model import NetworkModel

# Pipes are replaced in summer, and a contract must be let before it. After this month, work starts next year.
LAST_MONTH_FOR_THIS_SUMMER = 3
# By default the works are spread over at most this many years.
USUAL_YEARS = 5
# A short plan takes fewer years: by default, one for each this many km or part of it.
LEAST_KM_A_YEAR = 2.0


def _stretches(network: NetworkModel, chosen: Array, year: Array) -> Array:
    """Number each chosen pipe's stretch: the pipes of one year that adjoin, in the graph or along a path table."""
    tree = network.routes.tree
    size = len(network.pipes)
    year_of = np.zeros(size, dtype=int)
    year_of[chosen] = year
    n_listed = len(network.graph.ends) if network.graph else 0
    below = np.flatnonzero(tree.parent > 0)
    pairs = np.c_[tree.edge[below], tree.edge[tree.parent[below]]]
    pairs = pairs[(pairs.max(axis=1) >= n_listed) & (year_of[pairs[:, 0]] == year_of[pairs[:, 1]])]
    if network.graph:  # pipes of the graph are joined through an extra vertex for each pair of node and year
        listed = np.repeat(chosen[chosen < n_listed], 2)
        joints = group_numbers(network.graph.ends[listed[::2]].ravel() * 100 + year_of[listed])
        pairs = np.r_[pairs, np.c_[listed, size + joints]]
    return group_numbers(components(adjacency(size + 2 * len(chosen), *pairs.T))[chosen])


def as_works(report: PlanReport, as_of: date, years: int | None) -> PlanReport:
    """Reschedule the plan's pipes a stretch at a time, best value first, in equal yearly lengths.

    `years` is how many years to spread them over; by default up to `USUAL_YEARS`.
    """
    network = report.network
    chosen = report.plan.chosen
    report = replace(report, years_to_start=int(as_of.month > LAST_MONTH_FOR_THIS_SUMMER))
    if not len(chosen):
        return report
    along = pd.Series(np.arange(len(network.routes.tree.edge))).groupby(network.routes.tree.edge).min().reindex(chosen)
    chosen = chosen[np.lexsort((along.to_numpy(), _stretches(network, chosen, np.ones(len(chosen), dtype=int))))]
    length_km = network.column("length_km")[chosen]
    years = years or int(min(USUAL_YEARS, np.ceil(length_km.sum() / LEAST_KM_A_YEAR)))
    year = 1 + ((length_km.cumsum() - length_km / 2) / length_km.sum() * years).astype(int)
    return replace(report, plan=replace(report.plan, chosen=chosen, year=group_numbers(year) + 1))


def works_table(report: PlanReport) -> pd.DataFrame:
    """Give a row for each work, which is a stretch of adjoining pipes in one year. `row` is its first pipe."""
    plan = report.plan
    segments = report.segments
    segments = segments.assign(row=plan.chosen, installed=report.network.pipes["installed"].to_numpy()[plan.chosen])
    works = segments.groupby(_stretches(report.network, plan.chosen, plan.year)).agg(
        year=("year", "first"),
        row=("row", "first"),
        segment_ids=("segment_id", list),
        from_node=("from_node", "first"),
        to_node=("to_node", "last"),
        length_km=("length_km", "sum"),
        smallest_m=("diameter_m", "min"),
        largest_m=("diameter_m", "max"),
        installed=("installed", "min"),
        cost=("cost", lambda costs: costs.sum(skipna=False)),
        consumers_served=("consumers_served", "max"),
    )
    return works.sort_values("year", kind="stable").reset_index(drop=True)
