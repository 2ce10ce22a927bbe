"""The pipes' places in the network, kept from night to night."""

from pathlib import Path

import pandas as pd

from heatrel.core.trees import Tree
from heatrel.records.places import Places, places_of
from heatrel.store import memos
from heatrel.store.snapshot import digest_of, versions


def kept_places(workspace: Path | None, pipes: pd.DataFrame, source_nodes: pd.Series) -> Places | None:
    """With no `workspace`, nothing is recalled or kept. Keeping needs the workspace's lock."""
    pipes = pipes[["from_node", "to_node", "diameter_m", "retired_year"]]
    if not workspace:
        return places_of(pipes, source_nodes)
    key = digest_of(memos.table_digest(pipes), source_nodes.tolist(), versions())
    if kept := memos.recall(workspace, "places", key):
        tree, (node, *patches) = (list(kept[name].to_numpy().T.copy()) for name in ("tree", "pipes"))
        return Places(Tree(*tree), node, patches)
    if places := places_of(pipes, source_nodes):
        tree_table = pd.DataFrame({"parent": places.tree.parent, "edge": places.tree.edge})
        of_pipes = pd.DataFrame(dict(enumerate([places.node, *places.patches])))
        memos.keep(workspace, "places", key, {"tree": tree_table, "pipes": of_pipes})
    return places
