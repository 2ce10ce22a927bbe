"""Match places written in words to the network: failures to segments, consumers and sources to nodes."""

from collections.abc import Mapping
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.columns import TEXT, is_among
from heatrel.core.findings import Finding, finding_on
from heatrel.ingest.names import MOST_CANDIDATES, NameFinder
from heatrel.ingest.node_names import ENDS, Tables
from heatrel.ingest.vocabulary import is_part, loose_key

# Finding the nearest names is slow, so only this many unmatched places get them.
MOST_WITH_CANDIDATES = 200


class Unmatched(NamedTuple):
    """One spelling that matches nothing, with the first row that has it. These are the columns of `places`."""

    place: str
    candidates: list[str]
    found_in: str
    n_rows: int
    file: str
    row: int


class Gazetteer:
    """The network's names, indexed when a place first needs them. `matched` has the user's own matches."""

    def __init__(self, tables: Tables, matched: Mapping[str, str]) -> None:
        self.tables = tables
        self.matched = {" ".join(place.casefold().split()): target for place, target in matched.items()}
        self.unmatched: list[Unmatched] = []
        self.find = cache(lambda place: self.finder.find(place))

    def match_of(self, place: str) -> str | None:
        """Give the segment or the node that the user has matched a place to."""
        return self.matched.get(" ".join(place.casefold().split()))

    @cached_property
    def nodes(self) -> pd.Series:
        """The segments' ends, with repeats."""
        return pd.concat([self.tables["segments"][end] for end in ENDS]).dropna()

    @cached_property
    def node_finder(self) -> NameFinder:
        return NameFinder(self.nodes.unique())

    @cached_property
    def node_of_name(self) -> dict[str, str]:
        """The node that each name stands for: a node's own, or a consumer's name or id if it has only one."""
        consumers = self.tables["consumers"]
        named = pd.concat([consumers.set_index(name)["node"] for name in ("name", "consumer_id")]).dropna()
        named = named[named.index.notna() & is_among(named, self.nodes)].reset_index().drop_duplicates()
        named = named.set_axis(["name", "node"], axis=1).drop_duplicates("name", keep=False)
        worded = {name: node for name, node in named.to_numpy(object) if not name.isdigit()}
        return worded | {node: node for node in self.nodes.unique()}

    @cached_property
    def finder(self) -> NameFinder:
        return NameFinder(self.node_of_name)

    @cached_property
    def pipes_at(self) -> dict[str, list[Any]]:
        """The rows of the segments at each node, without the return pipes of pairs and those not in service."""
        segments = self.tables["segments"]
        columns = ["segment_id", *ENDS, "diameter_m", "installed", "retired", "system", "network"]
        pipes: dict[str, list[Any]] = {}
        is_absent = segments["status"].isin(["planned", "out_of_service"]) & segments["retired"].isna()
        for pipe in segments.loc[segments["twin_of"].isna() & ~is_absent, columns].itertuples(index=False):
            for node in {pipe.from_node, pipe.to_node}:
                pipes.setdefault(node, []).append(pipe)
        return pipes

    def list_unmatched(self, kind: str, places: pd.Series) -> None:
        """Record places that match nothing, the commonest first. `places` is indexed as the table of that kind."""
        first = self.tables[kind].loc[places.drop_duplicates().index, ["file", "row"]].set_axis(places.unique())
        for at, (place, n) in enumerate(places.value_counts().items()):
            candidates = self._candidates(kind, place) if at < MOST_WITH_CANDIDATES else []
            self.unmatched.append(Unmatched(place, candidates, kind, n, first["file"][place], int(first["row"][place])))

    def _candidates(self, kind: str, place: str) -> list[str]:
        if kind != "incidents":
            return self.node_finder.nearest(place)
        names = [name for names in self.find(place).places for name in names] or self.finder.nearest(place)
        around = [self.pipes_at.get(self.node_of_name[name], []) for name in names]
        in_turn = (pipes[at].segment_id for at in range(MOST_CANDIDATES) for pipes in around if at < len(pipes))
        return list(dict.fromkeys(in_turn))[: 2 * MOST_CANDIDATES]


def rename_matched_nodes(gazetteer: Gazetteer) -> None:
    """Merge the segments' ends that the user has matched to another spelling of their name, in place."""
    segments = gazetteer.tables["segments"]
    if not gazetteer.matched:
        return
    nodes = set(pd.concat([segments[end] for end in ENDS]).dropna())
    matched = {node: target for node in nodes if (target := gazetteer.match_of(node)) in nodes}
    # A journal's "ТК-4" may be matched to ТК-1, which must not make the two one node.
    renamed = {node: target for node, target in matched.items() if loose_key(node) == loose_key(target or "")}
    for end in ENDS if renamed else ():
        segments[end] = segments[end].map(lambda node: renamed.get(node, node)).astype(TEXT)


def _node_of(gazetteer: Gazetteer, kind: str, place: str) -> str | None:
    if node := gazetteer.match_of(place) or gazetteer.node_finder.only(place):
        return node
    if kind != "sources":
        return None
    finder = NameFinder([place])  # the node may be spelt more fully than the source
    fuller = [node for node in gazetteer.nodes.unique() if is_part("source", node) and finder.only(node)]
    return fuller[0] if len(fuller) == 1 else None


def attach_by_name(gazetteer: Gazetteer, kind: str) -> list[Finding]:
    """Give consumers or sources whose node is not in the network the one node that their text names, in place.

    A source with no node is sought by its own name. Rows with coordinates are left to the map, unless the user
    has matched their text.
    """
    table = gazetteer.tables[kind]
    places = table["node"].fillna(table["source_id"]) if kind == "sources" else table["node"]
    if table.empty or gazetteer.nodes.empty:
        return []
    places = places[places.notna() & ~is_among(table["node"], gazetteer.nodes)]
    is_on_map = (table["geometry"].notna() | table["x"].notna())[places.index]
    places = places[~is_on_map | places.map(gazetteer.match_of).notna()]
    nodes = places.map({place: _node_of(gazetteer, kind, place) for place in places.unique()}).astype(TEXT)
    is_found = is_among(nodes, gazetteer.nodes)
    if kind == "sources":  # "Новая котельная" is not the "Котельная" at which another source stands
        is_found &= (
            ~(is_among(nodes, table["node"]) | nodes.duplicated(keep=False)) | places.map(gazetteer.match_of).notna()
        )
    table.loc[nodes.index[is_found], "node"] = nodes[is_found]
    gazetteer.list_unmatched(kind, places[~is_found])
    respelt = nodes[is_found & (nodes != places) & places.map(gazetteer.match_of).isna()]
    if respelt.empty:
        return []
    return finding_on("id_joined", table.loc[respelt.index], given=places[respelt.index[0]], known=respelt.iloc[0])


def follow_service_pipes(tables: Tables, files: list[str]) -> list[Finding]:
    """Move each consumer of these files from its chamber to the dead end beside it that bears its name, in place.

    A list of consumers often gives the tapping point, and the path must not lose the building's own pipe.
    """
    consumers = tables["consumers"]
    names = consumers["name"].fillna(consumers["consumer_id"])[is_among(consumers["file"], files)].dropna()
    if names.empty:
        return []
    ends = tables["segments"][ENDS].dropna()
    links = pd.concat([ends, ends.set_axis(ENDS[::-1], axis=1)]).drop_duplicates()
    services = links.drop_duplicates("to_node", keep=False)
    services = services[is_among(services["from_node"], consumers["node"])]
    finders = {node: NameFinder(each) for node, each in services.groupby("from_node")["to_node"]}
    at_chambers = zip(names.index, consumers["node"][names.index], names, strict=True)
    found = {at: finders[node].only(name) for at, node, name in at_chambers if node in finders and not name.isdigit()}
    moved = pd.Series(found, dtype=TEXT).dropna()
    consumers.loc[moved.index, "node"] = moved
    return finding_on("service_pipes_followed", consumers.loc[moved.index], node=next(iter(moved), None))


def _likeliest(pipes: list[Any], failure: Any, node: str | None = None) -> str | None:
    """Choose among segments by system, date, diameter and network, and then the one that leads to `node`.

    None if they are of several systems and the failure does not say which.
    """
    pipes = [pipe for pipe in pipes if pipe.system == failure.system] or pipes
    is_of_one_place = len({pipe.system for pipe in pipes if pd.notna(pipe.system)}) <= 1

    def rank(pipe: Any) -> tuple[bool, bool, bool, bool, str]:
        is_absent = failure.detected_at < pipe.installed or failure.detected_at >= pipe.retired
        # A journal gives the nominal size, and an inventory often the outer one.
        is_other_size = not 0.8 < pipe.diameter_m / failure.diameter_m < 1.25
        is_other_network = (pipe.network == "hot_water") != (failure.network == "hot_water")
        return is_absent, is_other_size, is_other_network, pipe.to_node != node, pipe.segment_id

    return str(min(pipes, key=rank).segment_id) if pipes and is_of_one_place else None


def _segment_of(gazetteer: Gazetteer, place: str, failure: Any) -> tuple[str | None, str]:
    """Give the segment that a place names, and how: "between" its two ends, or "near" one node."""
    if (matched := gazetteer.match_of(place)) and matched not in gazetteer.pipes_at:
        return matched, "matched"
    names, has_unknown = ([[matched]], False) if matched else gazetteer.find(place)
    if failure.has_ends and not matched:
        ends = [gazetteer.node_finder.spellings(end) for end in (failure.from_node, failure.to_node)]
        names, has_unknown = (ends, False) if all(ends) else (names, len(names) < 2)
    nodes = list(dict.fromkeys(frozenset(gazetteer.node_of_name[name] for name in each) for each in names))
    for first, second in pairwise(nodes):
        between = [
            pipe
            for node in first
            for pipe in gazetteer.pipes_at.get(node, ())
            if {pipe.from_node, pipe.to_node} & second
        ]
        if between:
            return _likeliest(between, failure), "between"
    if len(nodes) == 1 and len(nodes[0]) == 1 and not has_unknown and not failure.has_coordinates:
        (node,) = nodes[0]
        return _likeliest(gazetteer.pipes_at.get(node, []), failure, node), "matched" if matched else "near"
    return None, ""


def _shapes(ids: pd.Series) -> pd.Series:
    """Give the pattern of each id, as the SQL macro `id_shape` does."""
    return ids.str.replace(r"[0-9]+", "9", regex=True)


def place_failures(gazetteer: Gazetteer, has_own_ids: bool) -> list[Finding]:
    """Fill in the `segment_id` of incidents that give their place in words, and `placed` with how, in place.

    An unknown id is tried as such a place too, unless it is spelt like the inventory's own ids: that pipe is gone.
    """
    incidents = gazetteer.tables["incidents"]
    ids = gazetteer.tables["segments"]["segment_id"]
    given = incidents["segment_id"]
    incidents["placed"] = pd.Series(np.nan, incidents.index, TEXT)
    if ids.empty or incidents.empty:
        return []
    is_worded = given.notna() & ~is_among(given, ids)
    if has_own_ids and is_worded.any():
        unknown = given[is_worded]
        is_gone = is_among(_shapes(unknown), _shapes(ids)) & unknown.map(gazetteer.match_of).isna()
        is_worded &= ~incidents.index.isin(unknown.index[is_gone])
    if given.notna().all() and not is_worded.any():
        return []
    has_ends = incidents["from_node"].notna() & incidents["to_node"].notna()
    by_ends = (incidents["from_node"] + " – " + incidents["to_node"]).where(has_ends)
    other = by_ends.fillna(incidents["place"]).fillna(incidents["from_node"]).fillna(incidents["to_node"])
    places = given.where(is_worded).fillna(other.where(given.isna())).dropna()
    if places.empty or (gazetteer.nodes.empty and not gazetteer.matched):
        return []

    failures = incidents.loc[places.index, ["detected_at", "diameter_m", "system", "network", *ENDS]]
    failures["has_coordinates"] = incidents["geometry"].notna() | incidents["x"].notna()
    failures["has_ends"] = has_ends & ~is_worded
    found = [_segment_of(gazetteer, *each) for each in zip(places, failures.itertuples(), strict=True)]
    segments, how = (pd.Series(each, places.index, TEXT) for each in zip(*found, strict=True))
    is_placed = pd.Series(is_among(segments, ids), places.index)  # the user's own match may be mistyped
    incidents.loc[places.index[is_placed], "segment_id"] = segments[is_placed]
    incidents.loc[places.index[is_placed], "placed"] = how[is_placed]
    if not has_own_ids:  # the text is no id, so it names no pipe that is gone
        incidents.loc[places.index[~is_placed], "segment_id"] = np.nan
    is_listed = (
        ~is_placed & ~failures["has_coordinates"] & incidents["kind"][places.index].fillna("failure").eq("failure")
    )
    gazetteer.list_unmatched("incidents", places[is_listed])
    first = incidents.loc[places.index[0]]
    details = {"n": int(is_placed.sum()), "n_all": len(places)}
    return [Finding("joined_by_ends", details, first["file"], first["sheet"])]
