"""Choose the pipes to replace. A consumer's risk, -ln P, adds along its path, so this is a covering problem."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from heatrel.core.errors import InputError
from heatrel.core.norms import LONGEST_OUTAGE_HOURS
from heatrel.core.units import Array
from heatrel.network.plan.covering import MARGIN, best_within, least_cost
from heatrel.network.supply.methods import Method, harmful_shares, method_of, partial_harm, season_failures
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.risks import allowed_outage_hours, is_strict
from heatrel.network.topology.routes import NO_ROUTE

# The `ranking` table keeps at most this many pipes for each method.
RANKING_ROWS = 10_000


@dataclass(frozen=True)
class Plan:
    """A replacement plan. `chosen` are rows of the pipes table in order of work, and `year` is each one's, from 1.

    The risks are each consumer's -ln P: now, after the plan, and at best, with every pipe replaced that gains by it.
    `is_available` says whether its availability meets the norm in those three cases; it is all True unless the plan
    aims at the verdict. `gap` is the solver's relative optimality gap.
    """

    chosen: Array
    year: Array
    risk_before: Array
    risk_after: Array
    risk_at_best: Array
    gap: float
    is_available: tuple[Array, Array, Array]


def gains(network: NetworkModel, method: str) -> Array:
    """Give the fall in each pipe's season failures if it is replaced. A rise, or rounding noise, counts as 0."""
    now = season_failures(network, method)
    gain = now - season_failures(network, method, replaced=True)
    return np.where(gain > 1e-9 * now, gain, 0.0)


def ranking(network: NetworkModel, method: Method, misses_norm: Array) -> pd.DataFrame:
    """Rank the pipes by gain per km, times the number of consumers that the pipe serves and that miss the norm.

    `misses_norm` marks those consumers. The ranking is deterministic and quick, but it is not a plan.
    """
    gain = gains(network, method.name)
    is_below = network.routes.sums(method.failures) > -np.log(network.settings.norm.network)
    columns = {
        "consumers_served": network.consumers_served,
        "consumers_below_norm": np.rint(network.routes.served(is_below.astype(float), len(gain))),
        "consumers_missing": np.rint(network.routes.served(misses_norm.astype(float), len(gain))),
    }
    gain_per_km = gain / network.column("length_km")
    # Sort keys. The last decides, and the earlier ones break ties.
    merits = np.array([gain_per_km, *(gain_per_km * count for count in columns.values())], dtype=np.float32)
    rows = np.flatnonzero(gain > 0)
    if len(rows) > RANKING_ROWS:  # only those that can reach the list are sorted
        rows = rows[merits[-1, rows] >= np.partition(merits[-1, rows], -RANKING_ROWS)[-RANKING_ROWS]]
    rows = rows[np.lexsort(-merits[:, rows])[:RANKING_ROWS]]
    columns |= {"gain": gain, "gain_per_km": gain_per_km}
    return (
        network.pipes.iloc[rows][["segment_id", "length_km", "diameter_m", "age_years"]]
        .assign(method=method.name, rank=np.arange(1, len(rows) + 1))
        .assign(**{name: values[rows] for name, values in columns.items()})
    )


def _partial_weights(network: NetworkModel, method: Method, longest_hours: Array) -> sparse.csr_array:
    """Give the part of `_path_weights` that is due to the failures that leave a part of the flow.

    `longest_hours` is each consumer's limit on an outage, and 0 where every interruption counts.
    """
    if not (partial_supply := network.routes.partial_supply):
        return sparse.csr_array((len(network.buildings), len(network.pipes)))
    weight = partial_supply.weight
    for hours in np.unique(longest_hours[longest_hours > 0]):
        weight = np.where(longest_hours[partial_supply.member] == hours, partial_harm(network, method, hours), weight)
    return replace(partial_supply, weight=weight).matrix[partial_supply.of_consumer]


def _path_weights(network: NetworkModel, method: Method, measure: str) -> sparse.csr_array:
    """For each consumer (rows) and pipe, give what one failure of the pipe adds to the consumer's risk."""
    if measure == "p_no_undercooling" and network.climate.empty:
        raise InputError(
            "p_no_undercooling needs a climate. Put a weather file in inbox/, or set design_temperature_c and "
            "mean_temperature_c under [season] in heatrel.toml, and run again."
        )
    consumer, pipe = network.routes.tree.paths(network.routes.node)
    weight = np.ones(len(pipe))
    category = network.buildings["category"].to_numpy(int)
    longest_hours = {
        "p_no_failure": np.zeros(len(category)),
        "p_no_undercooling": np.full(len(category), np.inf),
        "verdict": np.select([is_strict(network, method.name), category == 2], [0, LONGEST_OUTAGE_HOURS], np.inf),
    }[measure]
    partial_weights = _partial_weights(network, method, longest_hours)
    longest_hours = longest_hours[consumer]
    for hours in np.unique(longest_hours[longest_hours > 0]):
        repair_class, harm = harmful_shares(network, method, hours)
        has_this_limit = longest_hours == hours
        weight[has_this_limit] = harm[
            network.building_classes.of_consumer[consumer[has_this_limit]], repair_class[pipe[has_this_limit]]
        ]
    return sparse.csr_array((weight, (consumer, pipe)), partial_weights.shape) + partial_weights


def _unavailability_weights(network: NetworkModel, method: Method) -> sparse.csr_array:
    """For each consumer (rows) and pipe, give one failure's outage hours as a share of those that the norm allows."""
    allowed_hours = allowed_outage_hours(network, method.name)
    hours = method.with_failures(np.ones(len(network.pipes))).outage_hours
    return _path_weights(network, method, "p_no_failure") @ sparse.diags_array(hours / allowed_hours)


def costs(network: NetworkModel) -> Array:
    """Give each pipe's cost, or its length if no pipe has a cost. A missing cost takes the others' mean per km."""
    cost = network.column("cost")
    length_km = network.column("length_km")
    priced = ~np.isnan(cost)
    return (
        np.where(priced, cost, length_km * cost[priced].sum() / length_km[priced].sum()) if priced.any() else length_km
    )


def make_plan(
    network: NetworkModel, method: str, measure: str, target: float, budget_km: float | None, years: int, seconds: float
) -> Plan:
    """Choose the cheapest pipes with Σ gain ≥ -ln P + ln `target` for each consumer, or the best use of `budget_km`.

    `measure` says which probability P is: `p_no_failure`, `p_no_undercooling` or `verdict`. The work is spread over
    `years`. `seconds` is the solver's time limit.
    """
    figures = method_of(network, method)
    n_consumers = len(network.buildings)
    weights = _path_weights(network, figures, measure)
    allowed = np.full(n_consumers, -np.log(target))
    if measure == "verdict":  # a second row for each consumer, since the verdict tests availability too
        weights = sparse.vstack([weights, _unavailability_weights(network, figures)], format="csr")
        allowed = np.r_[allowed, np.ones(n_consumers)]
    gain = weights @ sparse.diags_array(gains(network, method))
    before = np.where(np.resize(network.routes.node == NO_ROUTE, len(allowed)), np.nan, weights @ figures.failures)
    need = before - allowed
    most_gain = gain.sum(axis=1)

    # Without a budget, nothing is spent on a consumer who would still miss the target.
    can_be_helped = np.resize((most_gain >= need).reshape(-1, n_consumers).all(axis=0), len(allowed))
    rows = np.flatnonzero((need > 0) & (most_gain > 0 if budget_km is not None else can_be_helped))
    columns = np.flatnonzero(gain[rows].sum(axis=0) > 0)

    chosen = columns[:0]
    gap = 0.0
    length_km = network.column("length_km")
    if len(rows):
        part = gain[rows][:, columns]
        padded = np.minimum(need[rows] + MARGIN, most_gain[rows])
        if budget_km is None:
            picked, gap = least_cost(part, padded, costs(network)[columns], seconds)
        else:
            picked, gap = best_within(part, padded, length_km[columns], budget_km, seconds)
            if (part @ picked >= padded - MARGIN).all():  # the budget is ample, so spend no more than is needed
                shortest, shortest_gap = least_cost(part, padded, length_km[columns], seconds)
                if length_km[columns] @ shortest <= length_km[columns] @ picked + 1e-12:
                    picked = shortest
                    gap = shortest_gap
        chosen = columns[picked]
        chosen = chosen[np.argsort(-part.sum(axis=0)[picked] / length_km[chosen], kind="stable")]

    # Best value first. A pipe belongs to the year by whose end the equal yearly budgets so far have paid for it.
    done_km = length_km[chosen].cumsum()
    year = np.ceil(done_km / (budget_km or length_km[chosen].sum() or 1) * years - 1e-9).clip(1, years).astype(int)
    after = before - gain[:, chosen].sum(axis=1)
    at_best = before - most_gain
    was, will_be, could_be = (
        ~(each[n_consumers:] > 1) if len(each) > n_consumers else np.ones(n_consumers, dtype=bool)
        for each in (before, after, at_best)
    )
    return Plan(
        chosen, year, before[:n_consumers], after[:n_consumers], at_best[:n_consumers], gap, (was, will_be, could_be)
    )
