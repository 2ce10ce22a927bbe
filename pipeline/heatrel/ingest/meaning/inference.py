"""Infer or rule out a column's meaning from its values, where the evidence is strong enough to need no question."""

from itertools import combinations, islice

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.ingest import dates
from heatrel.ingest.cells import two_ends
from heatrel.ingest.layout.blocks import Header, Placement
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.vocabulary import VOCABULARY, is_explained, is_known, is_own_name, is_part, matches

# `id_is_a_category` looks at this many rows.
ROWS_COMPARED = 300
# With fewer distinct rows than this, `id_is_a_category` gives False.
FEWEST_ROWS = 8
# For each kind: its id, and a column to check it against. Rows that differ in that column should differ in their id.
ID_CHECK_COLUMNS = {
    "incidents": ("incident_id", "detected_at"),
    "segments": ("segment_id", "length_km"),
    "sources": ("source_id", "node"),
}
# For each kind: its id, and sets of columns. The id may be inferred if the table has all the columns of one set.
ID_INFERRED_WITH = {
    "segments": (
        "segment_id",
        [{"length_km", "installed"}, {"length_km", "diameter_m"}, {"length_km", "age_years"}, {"geometry"}],
    ),
    "consumers": ("consumer_id", [{"load_gcal_h"}, {"design_load_gcal_h"}, {"category", "node"}]),
}


def profile_of(header: Header, at: int) -> Profile:
    """Give the profile of the cells under the header in column `at`."""
    return Profile(header.below[:, at])


def id_is_a_category(placement: Placement, header: Header) -> bool:
    """Tell whether the column matched as the id gives one value to many different things, as a category would."""
    name, compared = ID_CHECK_COLUMNS.get(placement.kind, ("", ""))
    if not {name, compared} <= set(placement.columns):
        return False
    if placement.kind != "sources" and is_own_name(name, header.names[placement.columns[name]]):
        return False
    pairs = pd.DataFrame(header.below[:ROWS_COMPARED, [placement.columns[name], placement.columns[compared]]])
    pairs = pairs.dropna().drop_duplicates()
    if len(pairs) < FEWEST_ROWS:
        return False
    ids = set(pairs[0])
    if compared == "detected_at" and len(ids) < len(pairs) / 2:  # numbers may start again each year
        moments = (dates.parse_moment(cell, "dmy", True) or dates.parse_moment(cell, "mdy", True) for cell in pairs[1])
        ids = {(each, moment and moment.year) for each, moment in zip(pairs[0], moments, strict=True)}
    return len(ids) < len(pairs) / 2


def _are_two_ends(first: Profile, second: Profile) -> bool:
    """Tell whether two columns could be the segments' end nodes.

    In a network most ends are shared, no pipe ends where it starts, and there are about as many nodes as pipes.
    """
    size = len(first.cells)
    if size < 4 or not (first.holds_labels and second.holds_labels) or np.mean(first.cells == second.cells) > 0.05:
        return False
    starts = set(first.distinct)
    ends = set(second.distinct)
    # Small numbers match by chance. A node has under three outlets on average, so a column with fewer values is none.
    if len(first.numbers) and min(len(starts), len(ends)) < size / 3:
        return False
    return len(starts & ends) > 0.7 * min(len(starts), len(ends)) and 0.5 * size < len(starts | ends) < 1.3 * size + 2


def _take(placement: Placement, name: str, found: list[int]) -> None:
    """Map `name` as an inferred column, if there is exactly one candidate and the table still lacks it."""
    if len(found) == 1 and name not in placement.found and name in schema.inputs()[placement.kind].columns:
        placement.columns[name] = found[0]
        placement.inferred.add(name)


def _infer_ends(placement: Placement, header: Header, unknown: list[int]) -> None:
    lacking = [name for name in ("from_node", "to_node") if name not in placement.columns]
    known = [placement.columns[name] for name in ("from_node", "to_node") if name in placement.columns]
    if not lacking:
        return
    profiles = {at: profile_of(header, at) for at in [*known, *unknown]}
    pairs = [(known[0], at) for at in unknown] if known else list(combinations(unknown, 2))
    ends = [pair for pair in pairs if _are_two_ends(profiles[pair[0]], profiles[pair[1]])]
    if len(ends) == 1:
        for name, at in zip(lacking, ends[0][len(known) :], strict=True):
            _take(placement, name, [at])


def _infer_joint_ends(placement: Placement, header: Header) -> None:
    """Take both ends from one column, if its cells name two places each and those make a network."""
    taken = {at for name, at in placement.columns.items() if name != "segment_id"}
    for at, name in enumerate(header.names):
        cells = [cell for cell in header.below[:ROWS_COMPARED, at] if isinstance(cell, str)]
        if not name or at in taken or not any(map(two_ends, cells[:5])):
            continue
        ends = list(filter(None, map(two_ends, cells)))
        if (
            len(ends) > 0.7 * len(cells)
            and len({end for pair in ends for end in pair}) < 1.5 * len(ends) + 1
            and len(ends) > 1
        ):
            placement.columns |= {"from_node": at, "to_node": at}
            placement.inferred |= {"from_node", "to_node"}
            return


def _dates_another_event(header: str) -> bool:
    others = ("started_at", "restored_at", "installed", "retired", "relaid")
    return is_part("harmless", header) or any(matches(VOCABULARY["columns"][name], header) for name in others)


def _may_name_rows(header: str) -> bool:
    return not is_known(header) or matches(VOCABULARY["columns"]["name"][:1], header) or is_own_name("name", header)


def _infer_category(placement: Placement, header: Header, free: dict[int, Profile]) -> None:
    """Propose categories from a column of purposes, or else from the names, if it mentions a hospital or the like."""
    unrelated = ("remark", "source")  # "Котельная ЦРБ" feeds more than the hospital
    purposes = sorted(
        (at for at in free if not any(is_part(part, header.names[at]) for part in unrelated)),
        key=lambda at: not is_part("purpose", header.names[at]),
    )
    names = [
        at
        for name, at in placement.columns.items()
        if name in ("consumer_id", "name") and not is_own_name(name, header.names[at])
    ]
    telling = (at for at in (*purposes, *names) if profile_of(header, at).mentions_first_category)
    _take(placement, "category", list(islice(telling, 1)))


def _infer_relaying(placement: Placement, header: Header) -> None:
    """Take the second of two years, as in "1970 (1995)", for that of relaying, if the header speaks of both."""
    at = placement.columns.get("installed")
    if at is not None and matches(VOCABULARY["columns"]["relaid"], header.names[at]):
        _take(placement, "relaid", [at] * any(map(dates.later_year, profile_of(header, at).distinct)))


def _is_of_lines(column: Profile) -> bool:
    """Tell whether a column's words are all for supply and return, with both among them."""
    return column.holds_choices_of("line") and {"supply", "return"} <= set(column.choices("line"))


def infer_columns(placement: Placement, header: Header, mentions_failures: bool) -> None:
    """Add to the placement the columns that their values identify.

    Some of its headers must have matched already, or its name or header `mentions_failures`.
    """

    def free() -> dict[int, Profile]:
        unused = (at for at, name in enumerate(header.names) if name and at not in placement.columns.values())
        return {at: profile_of(header, at) for at in unused}

    def unknown() -> dict[int, Profile]:
        return {at: column for at, column in free().items() if not is_explained(header.names[at])}

    kind = placement.kind
    found = placement.found
    is_weather = kind == "weather" and ("temperature_c" in found or {"lowest_c", "highest_c"} <= found)
    if is_weather and "date" not in found:
        _take(placement, "date", [at for at, column in free().items() if column.holds_dates])
    if (
        kind == "incidents"
        and "detected_at" not in found
        and (mentions_failures or {"incident_id", "segment_id"} <= found)
    ):
        first_rows = {at: Profile(column.cells[:ROWS_COMPARED]) for at, column in free().items()}
        dated = [at for at, column in first_rows.items() if column.filled_share > 0.5 and column.holds_dates]
        _take(placement, "detected_at", [] if any(_dates_another_event(header.names[at]) for at in dated) else dated)

    if kind == "segments" and found & {"length_km", "geometry"}:
        _infer_ends(placement, header, list(unknown()))
        if not placement.found & {"from_node", "to_node"}:
            _infer_joint_ends(placement, header)
        if (
            "network" in found
            and "line" not in found
            and _is_of_lines(profile_of(header, placement.columns["network"]))
        ):
            del placement.columns["network"]  # "Назначение трубопровода" (purpose of the pipe) may be either
        _take(placement, "line", [at for at, column in free().items() if _is_of_lines(column)])

    name, sets = ID_INFERRED_WITH.get(kind, ("", []))
    has_ends = {"from_node", "to_node"} <= placement.found
    if any(each <= found for each in sets) and name not in found and not has_ends:
        unique = {at: column for at, column in free().items() if _may_name_rows(header.names[at]) and column.is_unique}
        if "name" in found:  # a better id than a number that may be anything
            unique = {at: column for at, column in unique.items() if not len(column.numbers)}
        unique = {
            at: column
            for at, column in unique.items()
            if not any(is_part(part, header.names[at]) for part in ("purpose", "harmless"))
        }
        _take(placement, name, sorted(unique, key=lambda at: unique[at].holds_row_numbers)[:1])
    if placement.missing:
        return

    words = {
        "segments": ("network", "material", "laying"),
        "paths": ("network", "material", "laying"),
        "sources": ("standby",),
    }
    for name in words.get(kind, ()):
        if name not in found:
            matching = {at: column for at, column in unknown().items() if column.holds_choices_of(name)}
            _take(placement, name, [at for at, column in matching.items() if set(column.choices(name)) != {"none"}])
    if kind == "consumers" and "category" not in found:
        _infer_category(placement, header, free())
    if kind == "segments":
        _infer_relaying(placement, header)
        classes = {at: column for at, column in unknown().items() if column.holds_classes}
        _take(placement, "network", [at for at, column in classes.items() if "hot_water" in column.choices("network")])
    if kind == "lifetimes" and not found & {"failed", "censored"}:
        matching = {at: column for at, column in free().items() if column.holds_choices_of("failed")}
        _take(placement, "failed", [at for at, column in matching.items() if not any(column.choices("yes_or_no"))])
    if kind in ("segments", "incidents", "consumers", "sources") and "geometry" not in found:
        _take(placement, "geometry", [at for at, column in unknown().items() if column.holds_shapes])
