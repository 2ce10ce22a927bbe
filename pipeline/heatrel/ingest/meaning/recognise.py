"""Recognise the kind of a table: read it as each kind, and compare what each reading would yield."""

import re
from collections.abc import Iterator
from typing import Any

from heatrel.core import schema
from heatrel.core.settings import Input
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text, is_line
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS, UNNAMED_PATH, Header, Placement
from heatrel.ingest.meaning.inference import profile_of
from heatrel.ingest.meaning.lookup import has_part, row_number_columns
from heatrel.ingest.meaning.matching import match_columns
from heatrel.ingest.meaning.reader import DATE_TYPES, TEXT_TYPES
from heatrel.ingest.meaning.time_columns import has_failure_date
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    is_own_name,
    is_part,
    matches,
    patterns_for,
)

# A reading is tried on this many cells of each column.
ROWS_TRIED = 12
# A bare list of lifetimes has at most this many columns: the time, a count and two labels.
MOST_LIFETIME_COLUMNS = 4
# For each kind, columns that rule it out: a table that has one is an incomplete table of another kind.
VETOES = {
    "segments": ("incident_id", "consumer_id"),
    "printed": ("length_km", "segment_id", "node", "load_gcal_h"),
    "nodes": ("length_km", "segment_id", "consumer_id"),
    "consumers": ("length_km", "segment_id", "incident_id", "position"),
    "sources": ("length_km", "segment_id", "incident_id"),
    "yearly": ("segment_id",),
    "weather": ("segment_id", "incident_id"),
    "lifetimes": ("incident_id", "segment_id", "started_at"),
}


def _is_inventory(header: Header) -> bool:
    def has(name: str) -> bool:
        return any(is_own_name(name, text) or matches(VOCABULARY["columns"][name], text) for text in header.names)

    return has("length_km") and has("installed") and not has("incident_id") and not has_failure_date(header)


def _is_no_sure_journal(placement: Placement, header: Header, place: str) -> bool:
    def has(name: str) -> bool:
        return any(matches(VOCABULARY["columns"][name], text) for text in header.names)

    mentions_failures = is_part("failure", place) or has_part("failure", header)
    has_end = has("restored_at") or has("duration_hours")
    has_start_or_place = has("started_at") or bool(placement.found & {"segment_id", "place", "from_node"})
    is_outage_log = has_end and has_start_or_place and not placement.inferred
    counts = any(is_own_name("failures", name) or is_part("count", name) for name in header.names)
    return counts or not (has_failure_date(header) or ((mentions_failures or is_outage_log) and not has("length_km")))


def _is_no_sure_list_of_consumers(placement: Placement, header: Header, place: str) -> bool:
    at = placement.columns.get("source_id")
    if at is not None and profile_of(header, at).is_unique and has_part("of_source", header):
        return "node" not in placement.found  # a row for each source, with its address and its connected load
    return not (placement.found & {"design_load_gcal_h", "load_gcal_h", "category"} or is_part("consumers", place))


def _is_kind_uncertain(placement: Placement, header: Header, place: str) -> bool:
    """Tell whether the required columns are too little to show the kind.

    A date alone does not make a table a damage journal, nor does a shape make it an inventory of pipes.
    """
    kind = placement.kind
    found = placement.found
    if kind == "incidents" and "incident_id" not in found:
        return _is_no_sure_journal(placement, header, place)
    if kind == "segments" and "geometry" in found:
        return not all(map(is_line, header.samples[placement.columns["geometry"]]))
    if kind == "segments" and "length_km" not in found:
        return not (found & {"diameter_m", "installed"} or is_part("pipes", place))
    if kind == "segments" and "segment_id" not in found and not found >= {"from_node", "to_node"}:
        # A summary of lengths by diameter or by year has one such column, and an inventory more.
        return len(found & {"diameter_m", "installed", "age_years", "material", "laying"}) < 2
    if kind == "consumers" and "consumer_id" not in found - placement.inferred:
        return _is_no_sure_list_of_consumers(placement, header, place)
    if kind == "sources":
        ids = profile_of(header, placement.columns["source_id"])
        n_named = sum(is_part("source", as_text(cell)) for cell in ids.distinct[:ROWS_TRIED])
        is_named = has_part("of_source", header) or (
            is_part("source", place) and n_named > min(len(ids.distinct), ROWS_TRIED) / 2
        )
        return len(ids.distinct) < len(ids.filled) / 2 or not (
            is_named or found & {"node", "geometry", "x", "capacity_gcal_h"}
        )
    if kind == "valves":
        is_named = is_part("valves", place) or has_part("valves", header)
        return not is_named and not ({"segment_id", "node"} <= found and sum(map(bool, header.names)) <= 4)
    if kind == "lifetimes":  # "T" beside dates, or among many other columns, is a temperature or a time
        is_loose = matches(VOCABULARY["loose"]["lifetimes"]["duration"], header.names[placement.columns["duration"]])
        has_dates = any(profile_of(header, at).holds_dates for at in range(len(header.names)))
        return is_loose and (has_dates or len(header.layout) > MOST_LIFETIME_COLUMNS) and found <= {"duration", "count"}
    return False


def _vetoed(kind: str, header: Header) -> bool:
    if kind in ("segments", "lifetimes", "nodes") and has_failure_date(header):
        return True
    if kind == "recoveries" and _is_inventory(header):
        return True
    return any(
        is_own_name(name, text) or (name.endswith("_id") and matches(VOCABULARY["columns"][name][1:3], text))
        for name in VETOES.get(kind, ())
        for text in header.names
    )


def _journal_half(first: Placement, header: Header, rule: Input, place: str) -> list[Placement]:
    """Give a second placement, as recoveries, for a table of incidents that also has the repairs' ends or durations."""
    if first.kind != "incidents":
        return []
    taken = {at for name, at in first.columns.items() if name not in ("incident_id", *DESCRIPTIVE_COLUMNS)}
    second = match_columns("recoveries", header.without(taken), rule, place, None)
    second.columns.pop("incident_id", None)
    at = first.columns.get("detected_at")
    if (
        at is not None
        and "started_at" not in second.found
        and matches(patterns_for("recoveries", "started_at")[:2], header.names[at])
    ):
        dated = {name: at for name, at in first.columns.items() if name.startswith("detected_at")}
        second.columns |= {name.replace("detected", "started"): at for name, at in dated.items()}
    if "incident_id" in first.columns:
        second.columns["incident_id"] = first.columns["incident_id"]
    return [second] if second.found & {"restored_at", "finished_at", "duration_hours"} else []


def match_score(placement: Placement) -> tuple[int, int]:
    """Score a placement for comparison: more columns matched by header win, then fewer required columns missing."""
    columns = (
        set(placement.columns) - placement.inferred - set(DESCRIPTIVE_COLUMNS if placement.kind == "incidents" else ())
    )
    is_journal = "detected_at" in placement.found and not placement.is_kind_uncertain
    return len(columns) + (2 if is_journal else 0), -len(placement.missing)


def _can_be_read(column_type: str, cell: Any) -> bool:
    if column_type in DATE_TYPES:
        is_date = any(dates.parse_moment(cell, order, True) for order in ("dmy", "mdy"))
        return is_date or dates.vague_year(cell) is not None or dates.time_of_day(cell) is not None
    return column_type in TEXT_TYPES or not isinstance(cell, str) or re.search(r"^\D{0,10}\d", cell) is not None


def _readable_columns(placement: Placement, header: Header) -> set[str]:
    """Give the mapped columns in which most of the first cells are of the column's type."""
    own = schema.inputs()[placement.kind].columns
    has_rows = any(header.samples)
    readable = set()
    for name, at in placement.columns.items():
        cells = header.samples[at][:ROWS_TRIED]
        is_read = [name not in own or _can_be_read(own[name].type, cell) for cell in cells]
        # A short table may have another right under it.
        if sum(is_read) > len(cells) / 2 or is_read[:1] == [True] or not has_rows:
            readable.add(name.split(".")[0])
    return readable | (placement.found - {name.split(".")[0] for name in placement.columns})


def candidate_placements(header: Header, rule: Input, place: str, path_name: str | None) -> Iterator[Placement]:
    """Yield the header's placement as each kind that is not ruled out, or only as the kind that the rule gives."""
    if not path_name and has_part("path_column", header):
        path_name = UNNAMED_PATH
    is_stated = rule.kind not in (None, "ignore")
    for kind in [str(rule.kind)] if is_stated else schema.inputs():
        placement = match_columns(kind, header, rule, place, path_name)
        placement.is_layout_stated = bool(rule.headers and rule.kind)
        if not placement.missing:
            if not is_stated and _vetoed(kind, header):
                continue
            placement.is_kind_uncertain = not is_stated and _is_kind_uncertain(placement, header, place)
            readable = _readable_columns(placement, header)
            placement.is_fruitful = any(readable >= set(names) for names in schema.inputs()[kind].required)
        yield placement


def _yield_of(reading: list[Placement], header: Header) -> tuple[int, set[int]]:
    """Give how much of a table a reading explains, and the positions of the columns that it can read."""
    first = reading[0]
    positions = {
        at
        for placement in reading
        for readable in [_readable_columns(placement, header) - placement.inferred]
        for name, at in placement.columns.items()
        if name.split(".")[0] in readable
    }
    # These two kinds were told apart by more than their columns, which other kinds share.
    return len(positions) + 2 * (first.kind in ("incidents", "paths")), positions


def place_header(header: Header, rule: Input, place: str, path_name: str | None) -> list[Placement]:
    """Give the placement of the kind that explains most; two for a journal of both incidents and recoveries.

    If no kind fits, or two fit equally by different columns, the placement's `is_placed` is False.
    """
    attempts = []
    for each in candidate_placements(header, rule, place, path_name):
        attempts.append(each)
        if each.is_placed and each.is_fruitful and len(set(each.columns.values())) >= len(header.layout):
            break  # no later kind could explain more
    placed = [each for each in attempts if each.is_placed]
    if not placed:
        return [max(attempts, key=match_score)]
    for each in placed:
        at = each.columns.get("incident_id")
        if each.kind == "incidents" and "incident_id" not in each.stated and at in row_number_columns(header):
            del each.columns["incident_id"]  # it showed the kind, but means nothing outside its sheet
    fruitful = [each for each in placed if each.is_fruitful] or placed[:1]
    readings = [[each, *_journal_half(each, header, rule, place)] for each in fruitful]
    if len(readings) == 1:
        return readings[0]
    yields = [_yield_of(reading, header) for reading in readings]
    best = max(range(len(readings)), key=lambda at: yields[at][0])
    score, positions = yields[best]
    first = readings[best][0]
    first.rival_kinds = [
        reading[0].kind
        for reading, (other, used) in zip(readings, yields, strict=True)
        if other == score and used - positions
    ]
    first.is_kind_uncertain = bool(first.rival_kinds)
    return readings[best]
