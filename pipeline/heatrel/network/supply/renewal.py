"""An alternating renewal process: an element that fails and is repaired in turn, in time steps through the season."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.network.supply.fitted_models import Duration

# The distribution of repair time is truncated at this quantile.
REPAIR_CUT = 0.99999


def failure_vector(lifetime: Duration, step_hours: float, n_steps: int) -> Array:
    """Give g, the chance that the element fails in each step after its last repair."""
    return -np.diff(lifetime.survival(np.arange(n_steps + 1) * step_hours), prepend=1.0)


def repair_vector(repair: Duration, step_hours: float, n_steps: int) -> Array:
    """Give w, the chance of each repair time in steps, truncated at `REPAIR_CUT` with the remainder spread evenly.

    Times are rounded to the nearest step; rounding up would add half a step to every repair.
    """
    n_kept = int(repair.exceeded_with(1 - REPAIR_CUT) / step_hours + 0.5) + 1
    edges = (np.arange(min(n_kept, n_steps + 1)) + 0.5) * step_hours
    remainder = repair.survival(np.array((n_kept - 0.5) * step_hours))
    return np.asarray(-np.diff(np.r_[1.0, repair.survival(edges)]) + remainder / n_kept)


def renewal_sequences(g: Array, w: Array) -> tuple[Array, Array, Array]:
    """Give, for each step, the failure frequency, the repair frequency r and the chance of being down.

    With ∗ for convolution, the failure frequency is r ∗ g, and r is the failure frequency ∗ w, with r₀ = 1.
    """
    size = len(g)
    repairs = np.ones(1)
    cycle = np.convolve(g, w)[:size]  # from one repair's end to the next, which takes a step at least
    while (known := len(repairs)) < size:
        # Each pass doubles the steps known. `first` is the chance that the first repair after the known steps ends in
        # each new step. The process restarts there, so convolving with the known sequence gives the new steps.
        first = np.convolve(cycle[1 : 2 * known], repairs, "valid")
        repairs = np.append(repairs, np.convolve(first, repairs[: len(first)])[: len(first)])
    frequency = np.convolve(repairs, g)[:size]
    return frequency, repairs, frequency.cumsum() - (repairs.cumsum() - 1)


def renewal_table(subject: str, lifetime: Duration, repair: Duration, season_hours: float) -> pd.DataFrame:
    """Build one subject's rows of the `renewal` table.

    It is computed hour by hour. Every hour of the first two days is kept, while it nears the steady state, and then one
    a day and the last.
    """
    n_steps = max(1, round(season_hours))
    frequency, repairs, down = renewal_sequences(
        failure_vector(lifetime, 1, n_steps), repair_vector(repair, 1, n_steps)
    )
    hours = np.arange(n_steps + 1)
    table = pd.DataFrame(
        {
            "subject": subject,
            "time_hours": hours,
            "failures_per_hour": frequency,
            "repairs_per_hour": repairs,
            "p_down": down,
        }
    )
    return table[(hours > 0) & ((hours <= 48) | (hours % 24 == 0) | (hours == n_steps))]
