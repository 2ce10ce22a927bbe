"""Summaries of the random draws for each consumer: 95% limits, and the chance of meeting the norm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatrel.core.sampling import HORIZON_YEARS, N_DRAWS
from heatrel.core.units import Array
from heatrel.network.supply.draws import can_be_drawn, drawn_ratios
from heatrel.network.supply.methods import Method, season_failures
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.risks import Risks


class Uncertainty(NamedTuple):
    """The draws summarised, with a column for each consumer.

    Each total has two rows, its lower and upper 95% limits as ratios to the estimate. `later` is for the interruptions
    at the forecast horizon. `p_meets` has a row for each of the `scenarios` given to `uncertainty_of`.
    """

    failures: Array
    harmful: Array
    outage_hours: Array
    later: Array
    p_meets: Array


def _limits_of(ratios: Array) -> tuple[Array, Array]:
    """Give each row's 95% limits by Hazen's plotting position, widened if need be to hold the estimate (ratio 1).

    `np.quantile(method="hazen")` gives the same limits, but takes ten times as long as one sort.
    """
    below, part = divmod(0.025 * N_DRAWS - 0.5, 1)
    ranks = [int(below), int(below) + 1, -1 - int(below), -2 - int(below)]
    tails = np.sort(ratios, axis=1)[:, ranks].astype(float)
    low, high = ((1 - part) * outer + part * inner for outer, inner in tails.T.reshape(2, 2, -1))
    return np.minimum(low, 1), np.maximum(high, 1)


def uncertainty_of(
    network: NetworkModel,
    method: Method,
    scenarios: Sequence[Risks] = (),
    replaced: Array | None = None,
    later: Array | None = None,
) -> Uncertainty | None:
    """Draw and summarise in one pass, holding only a block of draws at a time. Give None if `method` has no draws.

    `scenarios` are the risks for which to give `p_meets`, such as the estimates and each worst case. `replaced` lists
    the pipes that `method` already takes as new. `later` is each pipe's interruptions at the horizon, by default with
    nothing replaced.
    """
    if not can_be_drawn(network, method.name):
        return None
    later = season_failures(network, method.name, HORIZON_YEARS) if later is None else later
    n_consumers = len(network.buildings)
    limits = np.full((4, 2, n_consumers), np.nan)
    p_meets = np.full((len(scenarios), n_consumers), np.nan)
    for block in drawn_ratios(network, method, later, replaced):
        limits[:, :, block.consumers] = [_limits_of(ratios) for ratios in (*block.now, block.later)]
        for row, risks in enumerate(scenarios):
            p_meets[row, block.consumers] = risks.p_meets(block)
    failures, harmful, outage_hours, later = limits
    return Uncertainty(failures, harmful, outage_hours, later, p_meets)
