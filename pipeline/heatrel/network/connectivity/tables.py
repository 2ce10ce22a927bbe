"""The `connectivity` and `importance` tables."""

import numpy as np
import pandas as pd

from heatrel.core.columns import same_text
from heatrel.network.connectivity.indices import Connectivity
from heatrel.network.supply.methods import Method
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.topology.graph import Graph


def connectivity_tables(
    network: NetworkModel, graph: Graph, sources: pd.DataFrame, methods: list[Method]
) -> dict[str, pd.DataFrame]:
    """Build the `connectivity` and `importance` tables, with rows for each of `methods`.

    The indices are computed for one plane (supply or return), and raised to the power `network.planes` of the settings.
    """
    solver = Connectivity(graph, network.settings.model.seed)
    planes = network.settings.network.planes
    n_edges = len(graph.ends)
    subjects = {
        "consumer": network.buildings["consumer_id"][network.buildings["node"].notna()].array,
        "source": sources["source_id"].array,
        "all_consumers": same_text("all", 1),
        "all_sources": same_text("all", 1),
    }
    rows = []
    importances = []
    for method in methods:
        # One plane needs the failures of a single pipe. A rate fitted for a km of route holds those of both pipes,
        # and the norm's rate was multiplied by `pipes_per_route`.
        n_pipes = 1 if method.name == "rd7" else network.settings.norm.pipes_per_route
        if method.name == "calibrated" and not network.fitted.is_normative:
            n_pipes = 2 if network.settings.network.rate_counts_both_pipes else 1
        indices = solver.indices(np.exp(-method.failures[:n_edges] / n_pipes))
        for index, subject in subjects.items():
            plane = getattr(indices, index)
            error = planes * plane.probability ** (planes - 1) * plane.error
            columns = {
                "probability": plane.probability**planes,
                "exact": plane.error == 0,
                "standard_error": error,
            }
            names = {"index": same_text(index, len(subject)), "method": same_text(method.name, len(subject))}
            rows.append(pd.DataFrame({"subject": subject, **names, **columns}))
        columns = {
            "method": same_text(method.name, n_edges),
            "importance": indices.importance,
            "exact": indices.importance_is_exact,
        }
        importances.append(network.pipes[["segment_id"]][:n_edges].assign(**columns))
    return {"connectivity": pd.concat(rows, ignore_index=True), "importance": pd.concat(importances, ignore_index=True)}
