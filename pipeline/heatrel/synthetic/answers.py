"""Each consumer's true reliability in the year after the records, under the default settings.

Only the routes and the flows come from the code that a run uses. The rest is computed from the generator's own rates
and weather.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from heatrel.core.settings import Settings
from heatrel.core.units import Array, decimal_years
from heatrel.network.hydraulics.tables import standby_tables
from heatrel.network.supply.partial_supply import partial_supply_of
from heatrel.network.topology.loads import USUAL_MEAN_OVER_DESIGN
from heatrel.network.topology.routes import Routes, graph_of
from heatrel.network.topology.sections import cutting_routes
from heatrel.synthetic.failures import time_weights
from heatrel.synthetic.truth import INTERRUPTING_SHARE, Truth

# The default of `season.hours`.
SEASON_HOURS = 6600
# The default of `buildings.indoor_c`.
INDOOR_C = 20
# The default of `buildings.accumulation_hours`.
ACCUMULATION_HOURS = 40
# An outage longer than this counts against the verdict, even if the building stays warm enough.
LONGEST_HOURS = 54


def _year_of_failures(pipes: pd.DataFrame, truth: Truth, years_ahead: float) -> Array:
    """Give each pipe's expected failures in the year that starts `years_ahead` years after the records end."""
    age = truth.last_year + 1 + years_ahead - pipes["laid_year"].to_numpy()
    per_km = sum(
        10 * rate / alpha * ((0.1 * (age + 1)) ** alpha - (0.1 * age) ** alpha) for rate, alpha in truth.hazards
    )
    return np.asarray(per_km * pipes["frailty"] * pipes["length_km"] * truth.rate_ratio(pipes["diameter_m"].to_numpy()))


def _routes(pipes: pd.DataFrame, consumers: pd.DataFrame, sources: pd.DataFrame, valves: Array) -> Routes:
    graph = replace(graph_of(pipes, sources["node"], consumers["node"]), valves=valves)
    settings = Settings()
    buildings = consumers.assign(
        design_load_gcal_h=consumers["load_gcal_h"] / USUAL_MEAN_OVER_DESIGN,
        accumulation_hours=ACCUMULATION_HOURS,
        route="looped",
    )
    flows = standby_tables(
        graph,
        pipes.assign(roughness_mm=np.nan),
        buildings,
        sources.assign(capacity_gcal_h=np.nan, head_m=np.nan),
        settings,
    ).tables
    return replace(
        cutting_routes(graph)[0],
        partial_supply=partial_supply_of(graph, buildings, flows["standby"], flows["shortfalls"], len(pipes), settings),
    )


def true_values(
    pipes: pd.DataFrame, consumers: pd.DataFrame, sources: pd.DataFrame, valves: Array, weather: pd.Series, truth: Truth
) -> pd.DataFrame:
    """Compute the table of truth.csv: each consumer's true probabilities and availability.

    `pipes` has `laid_year` and `frailty`. `valves` says for both ends of each pipe whether there is a valve.
    """
    routes = _routes(pipes, consumers, sources, valves)
    weights, _ = time_weights(truth, decimal_years(weather.index) + 0.5 / 365, weather)
    from_midwinter = np.abs((weather.index.dayofyear.to_numpy() - 15 + 182) % 365 - 182)
    in_season = from_midwinter <= SEASON_HOURS / 48
    share = weights[in_season].sum() / weights.sum() * (INTERRUPTING_SHARE if "leaks" in truth.faults else 1)
    failures = share * _year_of_failures(pipes, truth, 0)
    outdoor_c = weather.to_numpy()[in_season]
    size, scales = pd.factorize(truth.repair_scale(pipes["diameter_m"].to_numpy()))

    # Days are grouped by outdoor temperature, and each group is weighted by its share of the season's failures.
    degrees, day_class = np.unique(np.round(outdoor_c, 1), return_inverse=True)
    day_weights = np.bincount(day_class, weights[in_season]) / weights[in_season].sum()

    def outlasts(limit_c: float, share: float, longest_hours: float) -> Array:
        """Give, for each pipe size, the probability that a repair outlasts the building's cooling to `limit_c`.

        `share` is the part of its heat supply that the building keeps. The cooling time is capped at `longest_hours`.
        """
        settled_c = np.minimum(degrees + share * (INDOOR_C - degrees), limit_c)
        with np.errstate(divide="ignore"):
            hours = ACCUMULATION_HOURS * np.log((INDOOR_C - settled_c) / (limit_c - settled_c))
        return np.asarray(
            np.exp(-((np.minimum(hours, longest_hours) / scales[:, None]) ** truth.repair_shape)) @ day_weights
        )

    def harmful(longest_hours: float) -> Array:
        """Give each consumer's expected failures that cool it below its limit or last beyond `longest_hours`."""
        expected = np.zeros(len(consumers))
        for limit_c, rows in consumers.groupby("min_indoor_c").indices.items():
            too_long = failures * outlasts(limit_c, 0, longest_hours)[size]
            expected[rows] = routes.without_partial_supply.sums(too_long)[rows]
        if partial_supply := routes.partial_supply:
            entries = pd.DataFrame(
                {
                    "limit": consumers["min_indoor_c"].to_numpy()[partial_supply.member],
                    "share": partial_supply.share.round(2),
                    "counts": partial_supply.weight,
                }
            )
            harm = np.zeros(len(entries))
            for (limit_c, share, counts), at in entries.groupby(list(entries)).indices.items():
                harm[at] = outlasts(limit_c, share, longest_hours if counts else np.inf)[size[partial_supply.pipe[at]]]
            expected += (replace(partial_supply, weight=harm).matrix @ failures)[partial_supply.of_consumer]
        return expected

    outage_hours = routes.sums(failures * scales[size] * math.gamma(1 + 1 / truth.repair_shape))
    judged = np.where(consumers["category"] == 1, routes.sums(failures), harmful(LONGEST_HOURS))
    columns = {
        "p_no_failure": np.exp(-routes.sums(failures)),
        "p_no_undercooling": np.exp(-harmful(np.inf)),
        "availability": 1 / (1 + outage_hours / SEASON_HOURS),
        "p_verdict": np.exp(-judged),
        "p_no_failure_in_15_years": np.exp(-routes.sums(share * _year_of_failures(pipes, truth, 15))),
    }
    return consumers[["consumer_id"]].assign(**columns).round(8)
