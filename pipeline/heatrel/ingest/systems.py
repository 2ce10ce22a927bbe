"""Tell heat supply systems apart where each has its own sheet or subheading, and numbers its chambers from 1."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from heatrel.core.columns import TEXT, is_among
from heatrel.core.findings import Finding
from heatrel.ingest.names import NameFinder
from heatrel.ingest.node_names import ENDS, Tables
from heatrel.ingest.vocabulary import is_part


def _labels(table: pd.DataFrame, further: pd.DataFrame, own: str) -> Iterator[pd.Series]:
    """Yield the columns that may say which source a row belongs to, the surest first."""
    yield table[own]
    yield from (cells for header, cells in further.items() if is_part("source", header))
    if "heading" in table:
        yield table["heading"]
    yield table["sheet"]
    yield table["file"]


def _source_by_group(segments: pd.DataFrame, sources: pd.DataFrame, groups: pd.Series) -> pd.Series | None:
    """Give each segment its group's source, if no group holds two and the groups share many node names.

    A group with no source continues the one before it.
    """
    if groups.isna().any() or groups.nunique() < 2:
        return None
    uses = (
        pd.concat([pd.DataFrame({"group": groups, "node": segments[end]}) for end in ENDS]).dropna().drop_duplicates()
    )
    held = uses.merge(sources[["node", "source_id"]].dropna().drop_duplicates())
    if len(held) < 2 or held["group"].duplicated().any():
        return None
    systems = groups.map(held.set_index("group")["source_id"]).astype(TEXT).ffill()
    if systems.isna().any():
        return None
    # A tie between two systems shares a node or two, and no segment. Numbering from 1 shares more.
    pipes = segments[ENDS].assign(system=systems).dropna().drop_duplicates()
    is_renumbered = pipes.duplicated(ENDS).any() or len(_shared_names(pipes)) > systems.nunique()
    return systems if is_renumbered else None


def _shared_names(segments: pd.DataFrame) -> pd.Series:
    """Give the node names that more than one system has."""
    uses = pd.concat([segments[[end, "system"]].set_axis(["node", "system"], axis=1) for end in ENDS]).drop_duplicates()
    return uses["node"][uses["node"].duplicated()].dropna().drop_duplicates()


def _named_sources(labels: Iterator[pd.Series], sources: pd.DataFrame) -> pd.Series:
    """Give each row the source that the first of its labels names, by its name, its node or its number."""
    source_of = dict(
        zip([*sources["node"].fillna(""), *sources["source_id"]], [*sources["source_id"]] * 2, strict=True)
    )
    finder = NameFinder(source_of)
    numbers = pd.Series(
        list(sources["source_id"]), ["-".join(re.findall(r"\d+", each)) for each in sources["source_id"]]
    )
    by_number: dict[str | None, str] = numbers[~numbers.index.duplicated(keep=False)].to_dict()

    def named(label: str) -> str | None:
        found = {source_of[name] for names in finder.find(label).places for name in names}
        return found.pop() if len(found) == 1 else by_number.get(label.strip("№ ") or None)

    first, *rest = (
        cells.map({label: named(label) for label in cells.dropna().unique()}).astype(TEXT) for cells in labels
    )
    for other in rest:
        first = first.fillna(other)
    return first


def name_systems(tables: Tables, further: Tables) -> list[Finding]:
    """Set `system` of segments and incidents, and `source_id` of consumers, to the source's id, in place.

    This is done only where node names repeat between systems, so that `scope_by_system` can tell them apart.
    """
    segments = tables["segments"]
    sources = tables["sources"]
    if len(sources) < 2 or is_among(segments["system"].drop_duplicates(), sources["source_id"]).all():
        return []
    groupings = _labels(segments, further["segments"], "system")
    systems = next(
        (found for groups in groupings if (found := _source_by_group(segments, sources, groups)) is not None), None
    )
    if systems is None:
        return []
    own_names = dict(zip(segments["system"].dropna(), systems[segments["system"].notna()], strict=True))
    segments["system"] = systems
    for kind, column in (("consumers", "source_id"), ("incidents", "system")):
        table = tables[kind]
        named = _named_sources(_labels(table, further[kind], column), sources)
        table[column] = table[column].map(own_names).astype(TEXT).fillna(named).fillna(table[column])

    # Left in place, such a consumer would join the systems at its node and be fed by all of them.
    consumers = tables["consumers"]
    lost = consumers[is_among(consumers["node"], _shared_names(segments)) & ~is_among(consumers["source_id"], systems)]
    if lost.empty:
        return []
    first = lost.iloc[0]
    consumers.loc[lost.index, "node"] = np.nan
    return [
        Finding(
            "system_unknown", {"n": len(lost), "node": first["node"]}, first["file"], first["sheet"], int(first["row"])
        )
    ]
