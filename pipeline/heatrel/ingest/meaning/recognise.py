"""Recognise the kind of a table from its header and its values."""

from collections.abc import Iterator

from heatrel.core import schema
from heatrel.core.settings import Input
from heatrel.ingest.cells import is_line
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS, UNNAMED_PATH, Header, Placement
from heatrel.ingest.meaning.inference import profile_of
from heatrel.ingest.meaning.matching import has_failure_date, has_part, match_columns
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    is_own_name,
    is_part,
    matches,
)

# For each kind, columns that rule it out: a table that has one is an incomplete table of another kind.
VETOES = {
    "segments": ("incident_id", "consumer_id"),
    "printed": ("length_km", "segment_id", "node", "load_gcal_h"),
    "nodes": ("length_km", "segment_id", "consumer_id"),
    "consumers": ("length_km", "segment_id", "incident_id", "position"),
    "yearly": ("segment_id",),
    "weather": ("segment_id", "incident_id"),
    "lifetimes": ("incident_id", "segment_id", "started_at"),
}


def _is_inventory(header: Header) -> bool:
    def has(name: str) -> bool:
        return any(is_own_name(name, text) or matches(VOCABULARY["columns"][name], text) for text in header.names)

    return has("length_km") and has("installed") and not has("incident_id") and not has_failure_date(header)


def _is_kind_uncertain(placement: Placement, header: Header, place: str) -> bool:
    """Tell whether the required columns are too little to show the kind.

    A date alone does not make a table a damage journal, nor does a shape make it an inventory of pipes.
    """
    if placement.kind == "incidents" and "incident_id" not in placement.found:
        has_place = "segment_id" in placement.found or {"from_node", "to_node"} <= placement.found
        has_length = any(matches(VOCABULARY["columns"]["length_km"], name) for name in header.names)
        mentions_failures = is_part("failure", place) or has_part("failure", header)
        counts = any(is_own_name("failures", name) or is_part("count", name) for name in header.names)
        return counts or not (has_failure_date(header) or (has_place and not has_length and mentions_failures))
    if placement.kind == "segments" and "geometry" in placement.columns:
        return not all(map(is_line, header.samples[placement.columns["geometry"]]))
    if placement.kind == "valves":
        is_named = is_part("valves", place) or has_part("valves", header)
        return not is_named and not ({"segment_id", "node"} <= placement.found and sum(map(bool, header.names)) <= 4)
    if placement.kind == "lifetimes":  # "T" beside a column of dates is a temperature or a time
        is_loose = matches(VOCABULARY["loose"]["lifetimes"]["duration"], header.names[placement.columns["duration"]])
        return (
            is_loose
            and any(profile_of(header, at).holds_dates for at in range(len(header.names)))
            and len(placement.found) == 1
        )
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
    second = match_columns("recoveries", header.without(taken), rule.model_copy(update={"values": {}}), place, None)
    second.columns.pop("incident_id", None)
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


def candidate_placements(header: Header, rule: Input, place: str, path_name: str | None) -> Iterator[Placement]:
    """Yield the header's placement as each kind that is not ruled out, or only as the kind that the rule gives."""
    if not path_name and has_part("path_column", header):
        path_name = UNNAMED_PATH
    for kind in [rule.kind] if rule.kind else schema.inputs():
        placement = match_columns(kind, header, rule, place, path_name)
        if not rule.kind and not placement.missing:
            if _vetoed(kind, header):
                continue
            placement.is_kind_uncertain = _is_kind_uncertain(placement, header, place)
        yield placement


def place_header(header: Header, rule: Input, place: str, path_name: str | None) -> list[Placement]:
    """Give the placement of the first kind that fits; two for a journal of both incidents and recoveries.

    If no kind fits, give the best attempt, whose `is_placed` is False.
    """
    attempts = []
    for placement in candidate_placements(header, rule, place, path_name):
        if placement.is_placed:
            return [placement, *_journal_half(placement, header, rule, place)]
        attempts.append(placement)
    return [max(attempts, key=match_score)]
