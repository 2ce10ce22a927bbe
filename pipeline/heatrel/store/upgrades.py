"""Tables that a run of an earlier release lacks, made from those that it has. The stored run is never changed."""

from collections.abc import Callable

import pandas as pd

from heatrel.network.supply.case import Tables
from heatrel.network.topology.routes import graph_of
from heatrel.network.topology.tables import graph_table
from heatrel.store.tables import conform


def _graph(run: Tables) -> pd.DataFrame:
    """The listed pipes come first in `pipes`, and `importance` has a row for each of them."""
    n_listed, nodes = int((run["importance"]["method"] == "calibrated").sum()), run["buildings"]["node"]
    graph = graph_of(run["pipes"][:n_listed], run["sources"]["node"], nodes.dropna()) if n_listed else None
    return graph_table(graph, run["buildings"])


LATER_TABLES: dict[str, Callable[[Tables], pd.DataFrame]] = {"graph": _graph}


def later_table(run: Tables, name: str) -> pd.DataFrame:
    return conform(name, LATER_TABLES[name](run))
