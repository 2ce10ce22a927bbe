"""A plan as works that a contractor could be given: adjacent segments together, from the next building season on."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from heatrel.core.arrays import group_numbers
from heatrel.core.trees import adjacency, components
from heatrel.core.units import Array
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.network_model import NetworkModel

# Pipes are replaced in summer, and a contract must be let before it.
LAST_MONTH_FOR_THIS_SUMMER = 3
USUAL_YEARS = 5
LEAST_KM_A_YEAR = 2.0


def _stretches(network: NetworkModel, chosen: Array, year: Array) -> Array:
    """For each chosen pipe, the number of its stretch: pipes of one year that join, in the network or along a path."""
    tree = network.routes.tree
    size = len(network.pipes)
    year_of = np.zeros(size, dtype=int)
    year_of[chosen] = year
    n_listed = len(network.graph.ends) if network.graph else 0
    below = np.flatnonzero(tree.parent > 0)
    pairs = np.c_[tree.edge[below], tree.edge[tree.parent[below]]]
    pairs = pairs[(pairs.max(axis=1) >= n_listed) & (year_of[pairs[:, 0]] == year_of[pairs[:, 1]])]
    if network.graph:  # through a vertex for each node and year
        listed = np.repeat(chosen[chosen < n_listed], 2)
        joints = group_numbers(network.graph.ends[listed[::2]].ravel() * 100 + year_of[listed])
        pairs = np.r_[pairs, np.c_[listed, size + joints]]
    return group_numbers(components(adjacency(size + 2 * len(chosen), *pairs.T))[chosen])


def as_works(report: PlanReport, as_of: date, years: int | None) -> PlanReport:
    """The same pipes, a stretch at a time and best value first, in equal yearly lengths.

    By default up to five years.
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
    """One row for each work. `row` is its first pipe."""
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
