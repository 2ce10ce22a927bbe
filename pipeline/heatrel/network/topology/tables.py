"""Convert the graph to the stored `graph` table and back."""

import numpy as np
import pandas as pd

from heatrel.core.columns import same_text
from heatrel.network.topology.graph import Graph

ELEMENTS = ("pipe", "source", "consumer")


def graph_table(graph: Graph | None, buildings: pd.DataFrame) -> pd.DataFrame:
    """Build the `graph` table, with a row for each pipe, source and consumer in the graph. Empty with no graph."""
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
    """Rebuild the graph from the `graph` table; None if that is empty."""
    if table.empty:
        return None
    is_pipe, is_source, is_consumer = ((table["element"] == name).to_numpy() for name in ELEMENTS)
    node = table["node"].to_numpy(int)
    pipes = table[["other_node", "valve_at_node", "valve_at_other_node"]][is_pipe]
    ends = np.column_stack([node[is_pipe], pipes.pop("other_node").to_numpy(int)])
    valves = pipes.to_numpy(bool) if pipes["valve_at_node"].notna().any() else None
    return Graph(1 + int(max(node.max(), ends.max())), ends, node[is_source], node[is_consumer], valves)
