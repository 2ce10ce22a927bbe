"""One consumer's path in a stored run."""

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError, suggest
from heatrel.network.supply.consumers import path_table
from heatrel.network.supply.methods import method_of
from heatrel.network.supply.network_model import network_model_of
from heatrel.store.runs import Run


def consumer_path(run: Run, consumer_id: str, method: str) -> pd.DataFrame:
    """List the segments on a consumer's path from its source, with their reliability figures under this method."""
    network = network_model_of(run, run.settings)
    found = np.flatnonzero(network.buildings["consumer_id"] == consumer_id)
    if not len(found):
        raise InputError(
            f"There is no consumer '{consumer_id}'. {suggest(consumer_id, network.buildings['consumer_id'][:5000])}"
        )
    if network.routes.node[found[0]] < 0:
        raise InputError(f"Consumer '{consumer_id}' has no path; the `findings` table says why.")
    return (
        path_table(network, method_of(network, method), int(found[0])).drop(columns="pipe").astype({"risk_rank": int})
    )
