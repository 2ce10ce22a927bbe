"""Each consumer's true values for the year after the records, under the default settings.

Only the routes come from the code that a run uses. The rest is worked from the generator's own rates and weather.
"""

import math

import numpy as np
import pandas as pd

from heatrel.core.units import Array, decimal_years
from heatrel.network.topology.routes import graph_of, network_routes
from heatrel.synthetic.failures import time_weights
from heatrel.synthetic.truth import INTERRUPTING_SHARE, Truth

SEASON_HOURS, INDOOR_C, ACCUMULATION_HOURS, LONGEST_HOURS = 6600, 20, 40, 54


def _year_of_failures(pipes: pd.DataFrame, truth: Truth, years_ahead: float) -> Array:
    age = truth.last_year + 1 + years_ahead - pipes["laid_year"].to_numpy()
    per_km = sum(
        10 * rate / alpha * ((0.1 * (age + 1)) ** alpha - (0.1 * age) ** alpha) for rate, alpha in truth.hazards
    )
    return np.asarray(per_km * pipes["frailty"] * pipes["length_km"] * truth.rate_ratio(pipes["diameter_m"].to_numpy()))


def true_values(
    pipes: pd.DataFrame, consumers: pd.DataFrame, sources: pd.DataFrame, weather: pd.Series, truth: Truth
) -> pd.DataFrame:
    routes, _ = network_routes(graph_of(pipes, sources["node"], consumers["node"]))
    weights, _ = time_weights(truth, decimal_years(weather.index) + 0.5 / 365, weather)
    from_midwinter = np.abs((weather.index.dayofyear.to_numpy() - 15 + 182) % 365 - 182)
    in_season = from_midwinter <= SEASON_HOURS / 48
    share = weights[in_season].sum() / weights.sum() * (INTERRUPTING_SHARE if "leaks" in truth.faults else 1)
    failures, outdoor_c = share * _year_of_failures(pipes, truth, 0), weather.to_numpy()[in_season]
    size, scales = pd.factorize(truth.repair_scale(pipes["diameter_m"].to_numpy()))

    def harmful(longest_hours: float) -> Array:
        expected = np.zeros(len(consumers))
        for limit_c, rows in consumers.groupby("min_indoor_c").indices.items():
            with np.errstate(divide="ignore"):
                hours = ACCUMULATION_HOURS * np.log(
                    (INDOOR_C - np.minimum(outdoor_c, limit_c)) / np.maximum(limit_c - outdoor_c, 0)
                )
            outlasts = np.exp(-((np.minimum(hours, longest_hours) / scales[:, None]) ** truth.repair_shape))
            expected[rows] = routes.sums(failures * np.average(outlasts, axis=1, weights=weights[in_season])[size])[
                rows
            ]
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
