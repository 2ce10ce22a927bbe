"""Fit how the failure rate rises on cold days, which are also the days when a building cools fastest."""

import numpy as np
import pandas as pd

from heatrel.core.arrays import group_numbers
from heatrel.core.findings import Finding
from heatrel.core.units import Array
from heatrel.fit.likelihood import Z95, Evaluation, maximise, with_prior
from heatrel.fit.outcome import FitResult
from heatrel.fit.parameters import Parameter, exp_of

# Prior standard deviation of the log rate ratio per °C.
PER_DEGREE_SD = 0.04
# The effect is fitted only with at least this many failures, over at least this many days.
LEAST_FAILURES = 20
LEAST_DAYS = 120


def calibrate_cold_days(days: pd.DataFrame, climate: pd.DataFrame) -> FitResult:
    """Fit the effect of temperature on the failure rate, and add `failure_share` to the `climate` table.

    The failures on a day at t °C are proportional to exp(-b t), times a base rate for each winter. `days` holds the
    heating days that both the weather and the records cover, with `winter`, `temperature_c` and `failures`.
    """
    if climate.empty or days["failures"].sum() < LEAST_FAILURES or len(days) < LEAST_DAYS:
        return FitResult(tables={"climate": climate})
    winter = group_numbers(days["winter"])
    failures = days["failures"].to_numpy(float)
    degrees_colder = days["temperature_c"].mean() - days["temperature_c"].to_numpy()
    winter_failures = np.bincount(winter, failures)

    def conditional_likelihood(theta: Array, with_information: bool) -> Evaluation:
        """Conditioning on each winter's number of failures removes the winters' base rates."""
        total, first, second = (
            np.bincount(winter, np.exp(theta[0] * degrees_colder) * degrees_colder**power) for power in range(3)
        )
        value = theta[0] * failures @ degrees_colder - winter_failures @ np.log(total)
        score = failures @ degrees_colder - winter_failures @ (first / total)
        information = winter_failures @ (second / total - (first / total) ** 2)
        return Evaluation(float(value), np.array([score]), np.array([[information]]))

    optimum = maximise(with_prior(conditional_likelihood, np.zeros(1), np.array([[PER_DEGREE_SD**-2]])), np.zeros(1))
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
