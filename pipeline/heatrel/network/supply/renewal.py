"""An element that fails and is repaired in turn, followed through the season step by step."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.network.supply.fitted_models import Duration

REPAIR_CUT = 0.99999


def failure_vector(lifetime: Duration, step_hours: float, n_steps: int) -> Array:
    """g: the chance that the element fails in each step after it was last made good."""
    return -np.diff(lifetime.survival(np.arange(n_steps + 1) * step_hours), prepend=1.0)


def repair_vector(repair: Duration, step_hours: float, n_steps: int) -> Array:
    """w: the chance of each repair time, cut at 0.99999 with the remainder spread evenly.

    Times are rounded to the nearest step; rounding up would add half a step to every repair.
    """
    n_kept = int(repair.exceeded_with(1 - REPAIR_CUT) / step_hours + 0.5) + 1
    edges = (np.arange(min(n_kept, n_steps + 1)) + 0.5) * step_hours
    remainder = repair.survival(np.array((n_kept - 0.5) * step_hours))
    return np.asarray(-np.diff(np.r_[1.0, repair.survival(edges)]) + remainder / n_kept)


def renewal_sequences(g: Array, w: Array) -> tuple[Array, Array, Array]:
    """The failure frequency r ∗ g, the repair sequence r = frequency ∗ w with r₀ = 1, and the chance of being down."""
    size = len(g)
    repairs = np.ones(1)
    cycle = np.convolve(g, w)[:size]  # from one repair's end to the next, which takes a step at least
    while (known := len(repairs)) < size:
        # The first repair in as many steps again follows one of those known, and starts the sequence anew.
        first = np.convolve(cycle[1 : 2 * known], repairs, "valid")
        repairs = np.append(repairs, np.convolve(first, repairs[: len(first)])[: len(first)])
    frequency = np.convolve(repairs, g)[:size]
    return frequency, repairs, frequency.cumsum() - (repairs.cumsum() - 1)


def renewal_table(subject: str, lifetime: Duration, repair: Duration, season_hours: float) -> pd.DataFrame:
    """Computed hour by hour; kept hourly for two days, while it settles, and then daily."""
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
