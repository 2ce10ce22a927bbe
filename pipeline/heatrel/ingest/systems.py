"""Tell heat supply systems apart where each has its own sheet or subheading, and numbers its chambers from 1."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from heatrel.core.columns import TEXT, is_among
from heatrel.core.findings import Finding, finding_on
from heatrel.ingest.names import NameFinder
from heatrel.ingest.node_names import ENDS, Tables, node_uses, shared_names
from heatrel.ingest.vocabulary import is_part

# Two groups of rows are different networks if this many segments have the same ends in both, mostly with other lengths.
FEWEST_NAMESAKES = 2
# Two measurements of one pipe differ by less than this share.
SAME_LENGTH_TOLERANCE = 0.1


def _labels(table: pd.DataFrame, further: pd.DataFrame, own: str) -> Iterator[pd.Series]:
    """Yield the columns that may say which source a row belongs to, the surest first."""
    yield table[own]
    yield from (cells for header, cells in further.items() if is_part("source", header))
    if "heading" in table:
        yield table["heading"]
    yield table["sheet"]
    yield table["file"]


def _namesakes(segments: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Give the segments whose ends an earlier group has too, if their lengths show that they are other pipes.

    Another year's version of a sheet, or its hot-water pipes in the same trenches, has about the same lengths.
    """
    pipes = segments.assign(group=groups).dropna(subset=[*ENDS, "group"]).drop_duplicates([*ENDS, "group"])
    first_km = pipes.groupby(ENDS)["length_km"].transform("first")
    other = pipes[(pipes["length_km"] / first_km - 1).abs() > SAME_LENGTH_TOLERANCE]
    return other if len(other) >= max(FEWEST_NAMESAKES, pipes.duplicated(ENDS).sum() / 2) else other[:0]


def _groups_at(segments: pd.DataFrame, groups: pd.Series, node: str) -> pd.Series:
    return groups[(segments[ENDS] == node).any(axis=1)].dropna().drop_duplicates()


def seat_listed_sources(tables: Tables, further: Tables, nodes: pd.Series) -> None:
    """Where each source's sheet starts at a node of one name, such as «Котельная», put the sources there, in place."""
    segments = tables["segments"]
    sources = tables["sources"]
    if len(sources) < 2 or not (is_free := ~is_among(sources["node"], nodes)).any():
        return
    for groups in _labels(segments, further["segments"], "system"):
        for node in filter(lambda name: is_part("source", name), shared_names(segments, groups)):
            named = _named_source(_groups_at(segments, groups, node), sources)
            if named.notna().all() and named.nunique() > 1:
                sources.loc[is_free & is_among(sources["source_id"], named), "node"] = node
                return


def sources_at(node: str, tables: Tables, further: Tables) -> list[str]:
    """Name the sources at a node that the settings list: one, unless several networks each have a node of that name.

    Sheets or subheadings are such networks if consumers give them as their sources, or if they are named like sources
    and number their chambers alike.
    """
    segments = tables["segments"]
    rivals = []
    for groups in _labels(segments, further["segments"], "system"):
        if groups.nunique() < 2 or len(labels := _groups_at(segments, groups, node)) < 2:
            continue
        supposed = pd.DataFrame({"source_id": labels, "node": node})
        are_given = _named_source(tables["consumers"]["source_id"], supposed).nunique() == len(labels)
        if are_given or (all(is_part("source", label) for label in labels) and len(_namesakes(segments, groups))):
            rivals.append(list(labels))
    return min(rivals, key=lambda labels: len("".join(labels)), default=[node])


def merged_networks(tables: Tables, further: Tables) -> list[Finding]:
    """Warn of sheets, files or subheadings that seem to be networks of their own, but could not be told apart."""
    segments = tables["segments"]
    repeated = segments[segments.duplicated(ENDS, keep=False) & segments["twin_of"].isna() & segments["retired"].isna()]
    for groups in _labels(repeated, further["segments"].loc[repeated.index], "system"):
        if len(namesakes := _namesakes(repeated, groups)):
            first = namesakes.iloc[0]
            return finding_on("networks_merged", namesakes, group=first["group"], ends=" – ".join(first[ENDS]))
    return []


def _source_by_group(segments: pd.DataFrame, sources: pd.DataFrame, groups: pd.Series) -> pd.Series | None:
    """Give each segment its group's source, if no group holds two and the groups share many node names.

    A group that neither holds nor names a source continues the one before it.
    """
    if groups.isna().any() or groups.nunique() < 2:
        return None
    held = node_uses(segments, groups).merge(sources[["node", "source_id"]].dropna().drop_duplicates())
    # Where several sources stand at one name, only the group's own name says whose it is.
    is_shared = held.groupby("node")["source_id"].transform("nunique") > 1
    held = held[~is_shared | (_named_source(held["group"], sources) == held["source_id"])]
    if len(held) < 2 or held["group"].duplicated().any():
        return None
    systems = groups.map(held.set_index("group")["source_id"]).astype(TEXT)
    systems = systems.fillna(_named_source(groups, sources)).ffill()
    if systems.isna().any():
        return None
    # A tie between two systems shares a node or two, and no segment. Numbering from 1 shares more.
    pipes = segments[ENDS].assign(system=systems).dropna().drop_duplicates()
    n_shared = len(shared_names(pipes, pipes["system"]))
    is_renumbered = is_shared.any() or pipes.duplicated(ENDS).any() or n_shared > systems.nunique()
    return systems if is_renumbered else None


def _named_source(labels: pd.Series, sources: pd.DataFrame) -> pd.Series:
    """Give the source that each label names, by its name, its node or its number."""
    own_nodes = sources["node"].mask(sources["node"].duplicated(keep=False)).fillna("")
    source_of = dict(zip([*own_nodes, *sources["source_id"]], [*sources["source_id"]] * 2, strict=True))
    finder = NameFinder(source_of)
    numbers = pd.Series(
        list(sources["source_id"]), ["-".join(re.findall(r"\d+", each)) for each in sources["source_id"]]
    )
    by_number: dict[str | None, str] = numbers[~numbers.index.duplicated(keep=False)].to_dict()

    def named(label: str) -> str | None:
        found = {source_of[name] for names in finder.find(label).places for name in names}
        if not found and not label.strip("№ ").isdigit():  # «Северная» is «Котельная Северная»
            part = NameFinder([label])
            found = {name for name in sources["source_id"] if part.only(name)}
        return found.pop() if len(found) == 1 else by_number.get(label.strip("№ ") or None)

    return labels.map({label: named(label) for label in labels.dropna().unique()}).astype(TEXT)


def respell_consumers_sources(tables: Tables) -> None:
    """Replace a consumer's unknown `source_id`, such as «№1», by the one source that it names, in place."""
    sources = tables["sources"]
    given = tables["consumers"]["source_id"]
    unknown = given[given.notna() & ~is_among(given, sources["source_id"])]
    if len(unknown) and len(sources):
        tables["consumers"].loc[unknown.index, "source_id"] = _named_source(unknown, sources).fillna(unknown)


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
        named = table[column].map(own_names).astype(TEXT)
        for labels in _labels(table, further[kind], column):
            named = named.fillna(_named_source(labels, sources))
        table[column] = named.fillna(table[column])

    # Left in place, such a consumer would join the systems at its node and be fed by all of them.
    consumers = tables["consumers"]
    is_at_shared_name = is_among(consumers["node"], shared_names(segments, systems))
    lost = consumers[is_at_shared_name & ~is_among(consumers["source_id"], systems)]
    if lost.empty:
        return []
    consumers.loc[lost.index, "node"] = np.nan
    return finding_on("system_unknown", lost, node=lost["node"].iloc[0])
