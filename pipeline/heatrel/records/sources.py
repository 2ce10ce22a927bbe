"""Which consumers the sources reach, and where sources may stand if some reach none."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.columns import is_among, text_numbers
from heatrel.core.trees import adjacency, components
from heatrel.ingest.vocabulary import is_part
from heatrel.records.warehouse import USED, Warehouse

MOST_PROPOSED = 30


class Reach(NamedTuple):
    """The consumers with `is_placed` (on the network) and `is_reached`, and nodes proposed as sources for the rest."""

    consumers: pd.DataFrame
    proposed: list[str]
    joined: list[str]  # the sources that are connected to another


def _likely_sources(pipes: pd.DataFrame, consumer_nodes: pd.Series) -> list[str]:
    """Give the nodes of a connected part that are named like sources, or else the start of its widest first pipe."""
    nodes = pd.concat([pipes["from_node"], pipes["to_node"]]).drop_duplicates()
    starts = pipes[~is_among(pipes["from_node"], pipes["to_node"])].sort_values(
        "diameter_m", ascending=False, kind="stable"
    )
    named = [node for node in nodes[~is_among(nodes, consumer_nodes)] if is_part("source", node)]
    first_nodes = set(starts["from_node"])
    return [node for node in named if node in first_nodes] or named or list(starts["from_node"][:1])


def reach_of(pipes: pd.DataFrame, warehouse: Warehouse) -> Reach:
    """Find the consumers that are connected to a source, through the segments in service."""
    pipes = pipes.loc[pipes["retired_year"].isna(), ["from_node", "to_node", "diameter_m"]].dropna(
        subset=["from_node", "to_node"]
    )
    columns = "node, category, coalesce(design_load_gcal_h, load_gcal_h, 0) as size"
    consumers = warehouse.read("stg_consumers", columns, f"{USED} order by row_key")
    if pipes.empty:
        return Reach(consumers.assign(is_placed=False, is_reached=False), [], [])
    sources = warehouse.read("stg_sources", "node", f"{USED} order by row_key")["node"].dropna()
    numbers = text_numbers(pipes["from_node"], pipes["to_node"], sources, consumers["node"]) + 1
    starts, ends, of_sources, of_consumers = np.split(numbers, np.cumsum([len(pipes), len(pipes), len(sources)]))
    part = components(adjacency(numbers.max() + 1, starts, ends))
    is_placed = np.isin(part[of_consumers], part[starts])
    is_reached = is_placed & np.isin(part[of_consumers], part[of_sources])
    unfed = pd.Series(part[of_consumers][is_placed & ~is_reached]).value_counts().index[:MOST_PROPOSED]
    proposed = [node for each in unfed for node in _likely_sources(pipes[part[starts] == each], consumers["node"])]
    joined = list(sources[pd.Series(part[of_sources]).duplicated(keep=False).to_numpy()])
    return Reach(consumers.assign(is_placed=is_placed, is_reached=is_reached), proposed, joined)
