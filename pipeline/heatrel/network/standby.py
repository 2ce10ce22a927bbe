"""The reliability of a heat source whose fuel supply may have an identical standby."""

import numpy as np
from scipy.linalg import expm


def p_no_failure(standby: str, failure_rate_per_hour: float, repair_hours: float, season_hours: float) -> float:
    """Give the chance that the main and standby supplies are never down together in a season of T hours.

    It is the sum of the first row of exp(Q T), where Q is the Markov generator of the states "both sound" and "one
    failed". With no standby it is exp(-λT). A hot standby can fail while it waits; a cold one cannot. With `standby` =
    "cold", a failed supply is not repaired.
    """
    rate = failure_rate_per_hour
    if standby == "none" or rate == 0:
        return float(np.exp(-rate * season_hours))
    first_failure_rate = 2 * rate if standby == "hot_repairable" else rate
    repair_rate = 0.0 if standby == "cold" else 1 / repair_hours
    generator = np.array([[-first_failure_rate, first_failure_rate], [repair_rate, -rate - repair_rate]])
    return float(expm(generator * season_hours)[0].sum())
