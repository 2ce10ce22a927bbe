"""A heat source whose fuel supply may have an equal standby."""

import numpy as np
from scipy.linalg import expm


def p_no_failure(standby: str, failure_rate_per_hour: float, repair_hours: float, season_hours: float) -> float:
    """The chance that the two supplies are never down together in T hours: the first row of exp(Q T), summed.

    Q is the Markov generator of the states "both sound" and "one failed"; with no standby the chance is exp(-λT).
    A hot standby can fail while it waits; a cold one cannot.
    """
    rate = failure_rate_per_hour
    if standby == "none" or rate == 0:
        return float(np.exp(-rate * season_hours))
    first = 2 * rate if standby == "hot_repairable" else rate
    repair = 0.0 if standby == "cold" else 1 / repair_hours
    generator = np.array([[-first, first], [repair, -rate - repair]])
    return float(expm(generator * season_hours)[0].sum())
