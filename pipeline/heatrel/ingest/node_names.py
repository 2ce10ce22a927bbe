"""Resolve node names that repeat between heat supply systems or within one."""

from itertools import islice

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from heatrel.core.arrays import joint_numbers
from heatrel.core.columns import TEXT, arrow_text, is_among, text_numbers
from heatrel.core.findings import Finding
from heatrel.core.settings import Network
from heatrel.core.trees import adjacency, components
from heatrel.ingest.vocabulary import loose_key

Tables = dict[str, pd.DataFrame]
ENDS = ["from_node", "to_node"]
# The (kind, column) pairs that hold node names.
NODE_COLUMNS = (("segments", "from_node"), ("segments", "to_node"), ("consumers", "node"), ("sources", "node"))
MOST_NODE_FINDINGS = 100


def find_valve_ends(tables: Tables) -> None:
    """Set each valve's `end`: 0 at its segment's `from_node`, 1 at its `to_node`, NaN if it is at neither.

    Unlike a node's name, `end` stays valid when the nodes are renamed later.
    """
    valves = tables["valves"]
    segments = tables["segments"]
    valves["end"] = np.nan
    for end, column in enumerate(ENDS) if len(valves) else ():
        pipe = text_numbers(segments["segment_id"], valves["segment_id"])
        node = text_numbers(segments[column], valves["node"])
        listed, named = np.split(joint_numbers([pipe, node]), [len(segments)])
        valves.loc[np.isin(named, listed[(node[: len(segments)] >= 0) & (pipe[: len(segments)] >= 0)]), "end"] = end


def split_repeated_names(segments: pd.DataFrame, network: Network) -> None:
    """Number each of `network.repeated_names` as "name #1", "name #2" and so on, in place.

    Each row that ends at the name makes a new node. A row that starts at it continues the last such row above.
    """
    for name in network.repeated_names:
        n_arrivals = (segments["to_node"] == name).cumsum()
        starts = segments["from_node"] == name
        ends = segments["to_node"] == name
        segments.loc[starts, "from_node"] = name + " #" + (n_arrivals - ends)[starts].astype(TEXT)
        segments.loc[ends, "to_node"] = name + " #" + n_arrivals[ends].astype(TEXT)


def node_uses(segments: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Give each `node` with each `group` of segments that has it. The group may be null."""
    uses = pd.concat([pd.DataFrame({"node": segments[end], "group": groups}) for end in ENDS])
    return uses.dropna(subset="node").drop_duplicates()


def shared_names(segments: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """Give the node names that more than one group of segments has."""
    nodes = node_uses(segments, groups)["node"]
    return nodes[nodes.duplicated()].drop_duplicates()


def _scoped(nodes: pd.Series, systems: pd.Series, names: pd.Index) -> pd.Series:
    """Append the system in brackets to the nodes that are in `names`."""
    return nodes.where(~(is_among(nodes, names) & systems.notna()), nodes + " (" + systems + ")")


def scope_by_system(tables: Tables, network: Network) -> list[Finding]:
    """Split a node name that several systems use into one node for each, "name (system)", in place.

    A name is split only if every segment at it is still connected to a source afterwards. Otherwise it is taken for a
    real junction between the systems.
    """
    if tables["sources"].empty or tables["segments"]["system"].nunique() < 2:
        return []
    segments = tables["segments"]
    sources = tables["sources"]
    uses = node_uses(segments, segments["system"])
    shared = uses[uses["node"].duplicated(keep=False)]
    # A name stays one node if a source or a consumer at it does not say which of its systems it belongs to.
    attached = pd.concat([tables[kind][["node", "source_id"]] for kind in ("sources", "consumers")]).astype(object)
    is_placed = pd.MultiIndex.from_frame(attached).isin(pd.MultiIndex.from_frame(shared))
    kept_whole = {*network.unique_names, *attached["node"][~is_placed], *shared["node"][shared["group"].isna()]}
    names = pd.Index(shared["node"].unique()).difference(list(kept_whole), sort=False)

    # Try the split, and undo it for the names on segments that it cuts off from every source.
    ends = [_scoped(segments[end], segments["system"], names) for end in ENDS]
    codes, _ = pd.factorize(np.r_[ends[0], ends[1], _scoped(sources["node"], sources["source_id"], names)])
    first, second, roots = np.split(codes, [len(segments), 2 * len(segments)])
    is_linked = (first >= 0) & (second >= 0)
    part = components(adjacency(codes.max() + 1, first[is_linked], second[is_linked]))
    is_unfed = is_linked & ~np.isin(part[first], part[roots[roots >= 0]])
    names = names.difference(segments.loc[is_unfed, ENDS].to_numpy().ravel(), sort=False)

    for end in ENDS:
        segments[end] = _scoped(segments[end], segments["system"], names)
    for table in (sources, tables["consumers"]):
        table["node"] = _scoped(table["node"], table["source_id"], names)
    shown = ", ".join(f"«{name}»" for name in names[:5])
    return [Finding("names_scoped", {"n": len(names), "names": shown})] if len(names) else []


def _with_same_digits(*names: pd.Series) -> list[str]:
    """Give the names that share their numbers with another name.

    This is a prefilter for look-alikes: Arrow compares the numbers far faster than Python computes `loose_key`.
    """
    named = arrow_text(*names).unique().drop_null()
    digits = text_numbers(pc.replace_substring_regex(named, r"(^|\D)[^1-9]*", ""))
    return list(named.filter(np.bincount(digits)[digits] > 1).to_pylist())


def look_alike_nodes(tables: Tables) -> list[pd.DataFrame]:
    """Give each set of node names that differ only in spelling, with the `file`, `sheet` and `row` of each `node`.

    They are not merged: ТК-1/2 and ТК-1-2 may be two chambers.
    """
    suspects = _with_same_digits(*(tables[kind][column] for kind, column in NODE_COLUMNS))
    if not suspects:
        return []
    uses = [
        tables[kind]
        .loc[is_among(tables[kind][column], suspects), [column, "file", "sheet", "row"]]
        .rename(columns={column: "node"})
        for kind, column in NODE_COLUMNS
    ]
    nodes = pd.concat([use.astype(object) for use in uses]).drop_duplicates("node")
    nodes["key"] = [loose_key(node) for node in nodes["node"]]
    groups = nodes[nodes.duplicated("key", keep=False)].groupby("key", sort=False)
    return [alike for _, alike in islice(groups, MOST_NODE_FINDINGS)]
