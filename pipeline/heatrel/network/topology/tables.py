"""The graph as the `graph` table, and back, so that a stored run can be asked about its network."""

import numpy as np
import pandas as pd

from heatrel.core.columns import same_text
from heatrel.network.topology.graph import Graph

ELEMENTS = ("pipe", "source", "consumer")


def graph_table(graph: Graph | None, buildings: pd.DataFrame) -> pd.DataFrame:
    if graph is None:
        return pd.DataFrame()
    parts = {
        "pipe": {"row": np.arange(len(graph.ends)), "node": graph.ends[:, 0], "other_node": graph.ends[:, 1]},
        "source": {"row": np.arange(len(graph.sources)), "node": graph.sources},
        "consumer": {"row": np.flatnonzero(buildings["node"].notna()), "node": graph.consumers},
    }
    if graph.valves is not None:
        parts["pipe"] |= {"valve_at_node": graph.valves[:, 0], "valve_at_other_node": graph.valves[:, 1]}
    frames = [pd.DataFrame(each).assign(element=same_text(name, len(each["row"]))) for name, each in parts.items()]
    return pd.concat(frames, ignore_index=True)


def stored_graph(table: pd.DataFrame) -> Graph | None:
    if table.empty:
        return None
    pipes, sources, consumers = (table[table["element"] == name] for name in ELEMENTS)
    ends = pipes[["node", "other_node"]].to_numpy(int)
    n_nodes = 1 + int(max(table["node"].max(), ends.max()))
    valves = (
        pipes[["valve_at_node", "valve_at_other_node"]].to_numpy(bool) if pipes["valve_at_node"].notna().any() else None
    )
    return Graph(n_nodes, ends, sources["node"].to_numpy(int), consumers["node"].to_numpy(int), valves)
