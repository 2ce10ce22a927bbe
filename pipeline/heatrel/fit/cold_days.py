"""Whether pipes fail more on cold days, when a building also cools fastest."""

import numpy as np
import pandas as pd

from heatrel.core.arrays import group_numbers
from heatrel.core.findings import Finding
from heatrel.core.units import Array
from heatrel.fit.likelihood import Z95, Evaluation, maximise, with_prior
from heatrel.fit.outcome import FitResult
from heatrel.fit.parameters import Parameter, exp_of

# Of the log rate ratio for one degree, before any record.
PER_DEGREE_SD = 0.04
LEAST_FAILURES = 20
LEAST_DAYS = 120


def calibrate_cold_days(days: pd.DataFrame, climate: pd.DataFrame) -> FitResult:
    """A day's failures go as exp(-b t) at t °C, times a level for each winter. Gives `climate` its `failure_share`.

    days: the heating days that both the weather and the records cover, with `winter`, `temperature_c` and `failures`.
    """
    if climate.empty or days["failures"].sum() < LEAST_FAILURES or len(days) < LEAST_DAYS:
        return FitResult(tables={"climate": climate})
    winter = group_numbers(days["winter"])
    failures = days["failures"].to_numpy(float)
    cold = days["temperature_c"].mean() - days["temperature_c"].to_numpy()
    in_winter = np.bincount(winter, failures)

    def given_each_winters_count(theta: Array, with_information: bool) -> Evaluation:
        total, first, second = (np.bincount(winter, np.exp(theta[0] * cold) * cold**power) for power in range(3))
        value = theta[0] * failures @ cold - in_winter @ np.log(total)
        score = failures @ cold - in_winter @ (first / total)
        information = in_winter @ (second / total - (first / total) ** 2)
        return Evaluation(float(value), np.array([score]), np.array([[information]]))

    optimum = maximise(with_prior(given_each_winters_count, np.zeros(1), np.array([[PER_DEGREE_SD**-2]])), np.zeros(1))
    slope = float(optimum.theta[0])
    sd = float(np.sqrt(optimum.covariance[0, 0]))
    weight = climate["share"] * np.exp(-slope * climate["temperature_c"])
    table = climate.assign(
        failure_share=weight / weight.groupby(climate["month"]).transform("sum"), doubt_x=-sd * climate["temperature_c"]
    )
    limits = exp_of(slope, slope - Z95 * sd, slope + Z95 * sd)
    row = Parameter(
        "failure", "weather", "ratio_per_degree_colder", *limits, interval_method="posterior", n_events=failures.sum()
    )
    findings = [Finding("cold_days", {"change": row.estimate - 1})] if row.lower > 1 else []
    return FitResult([row], findings, {"climate": table})
