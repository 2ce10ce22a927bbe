"""Which kind of table a header describes, and which of its columns is which."""

import re
from difflib import get_close_matches

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Input
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text
from heatrel.ingest.layout.blocks import DESCRIBING, Header, Placement
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    choice_of,
    is_own_name,
    is_part,
    matches,
    patterns_for,
    unit_factor,
    words_of,
)

# A table with one of these columns is not of that kind, but a broken table of another.
VETOES = {
    "segments": ("incident_id", "consumer_id"),
    "printed": ("length_km", "segment_id", "node", "load_gcal_h"),
    "consumers": ("length_km", "segment_id", "incident_id", "position"),
    "yearly": ("segment_id",),
    "weather": ("segment_id", "incident_id"),
    "lifetimes": ("incident_id", "segment_id", "started_at"),
}


def find_column(header: Header, name: str) -> int | None:
    if name in header.names:
        return header.names.index(name)
    wanted = words_of(name)
    return next(
        (at for at, parts in enumerate(header.parts) if wanted in map(words_of, [header.names[at], *parts])), None
    )


def _is_clock(header: Header, at: int) -> bool:
    sample = header.samples[at]
    return sum(dates.time_of_day(cell) is not None for cell in sample) > len(sample) / 2


def _holds_durations(header: Header, at: int) -> bool:
    """ "Время восстановления" is a moment or a duration; its cells tell which."""
    if unit_factor("hours", header.names[at]) and not _is_clock(header, at):
        return True
    sample = header.samples[at]
    return bool(sample) and not any(
        dates.parse_moment(cell, order, False) for cell in sample for order in ("dmy", "mdy")
    )


def _holds_yes_or_no(header: Header, at: int) -> bool:
    """Or a count of buildings. Under "Отключение" there may as well be a date or a list of addresses."""
    cells = [as_text(cell) for cell in header.samples[at]]
    is_short = (len(cell) <= 4 if re.search(r"\d", cell) else choice_of("interrupted", cell) for cell in cells)
    return bool(cells) and all(is_short) and not any(re.search(r"\d[.,:]\d", cell) for cell in cells)


def _apply_settings(placement: Placement, header: Header, rule: Input, place: str) -> None:
    own = schema.inputs()[placement.kind].columns
    known = {name for table in schema.inputs().values() for name in table.columns}
    for key, written in rule.columns.items():
        name = next((each for each in own if is_own_name(each, key)), None)
        if name is None and any(is_own_name(each, key) for each in known):
            continue  # a column of the journal's other half
        if name is None and get_close_matches(key, own, cutoff=0.8):
            raise InputError(f"heatrel.toml: [[input]] for {place} maps an unknown column '{key}'. {suggest(key, own)}")
        if (at := find_column(header, written)) is not None:
            placement.columns[name or f"extra:{key}"] = at
            placement.units[name or key] = key


def _candidates(placement: Placement, header: Header, name: str, patterns: list[str]) -> list[int]:
    free = [at for at, text in enumerate(header.names) if text and at not in placement.columns.values()]
    column_type = schema.inputs()[placement.kind].columns[name].type
    if column_type == "id":  # p_no_failure is not a "failure no."
        free = [at for at in free if "_" not in header.names[at] or header.names[at] not in VOCABULARY["columns"]]
    for pattern in patterns:
        found = [at for at in free if matches([pattern], header.names[at])]
        if column_type == "moment":
            # A date column full of nonsense must still be taken, so that its rows are rejected by name.
            found = [
                at
                for at in found
                if {"дата", "date"} & set(words_of(header.names[at])) or not _holds_durations(header, at)
            ]
            found = [at for at in found if not _is_clock(header, at)]
        if name == "interrupted":
            found = [at for at in found if _holds_yes_or_no(header, at)]
        if name == "duration_hours":
            found = [at for at in found if _holds_durations(header, at) or not header.samples[at]]
        if found:
            return found
    return []


def _attach_date_parts(placement: Placement, header: Header, name: str) -> None:
    def free_parts(part: str) -> list[int]:
        return [
            at for at, text in enumerate(header.names) if at not in placement.columns.values() and is_part(part, text)
        ]

    split = {part: free_parts(part) for part in ("year", "month", "day")}
    day_only = name in placement.columns and is_part("day", header.names[placement.columns[name]])
    has_parts = name in ("date", "detected_at") and split["year"] and split["month"]
    if has_parts and (day_only or (split["day"] and name not in placement.columns)):
        split["day"] = [placement.columns.pop(name)] if day_only else split["day"]
        placement.columns |= {f"{name}.{part}": found[0] for part, found in split.items()}
    at = placement.columns.get(name, placement.columns.get(f"{name}.day"))
    if at is None:
        return
    subject = set(words_of(header.names[at])) - {"дата", "date", "at"}
    for other in free_parts("time"):
        words = set(words_of(header.names[other])) - {"время", "time", "at", "ч", "мин", "чч", "мм", "hh", "mm"}
        same = bool(words) and {word[:5] for word in words} <= {word[:5] for word in subject}
        same_event = not words or matches(patterns_for(placement.kind, name), header.names[other])
        if (same or (other == at + 1 and same_event)) and _is_clock(header, other):
            placement.columns[f"{name}.time"] = other
            return


def _match(kind: str, header: Header, rule: Input, place: str, path_name: str | None) -> Placement:
    placement, own = Placement(kind), schema.inputs()[kind].columns
    _apply_settings(placement, header, rule, place)

    def take(name: str, found: list[int]) -> None:
        if found and name not in placement.found:
            placement.columns[name] = found[0]
            if len(found) > 1:
                placement.rivals[name] = found

    for name in own:
        free = [at for at in range(len(header.names)) if at not in placement.columns.values()]
        exact = [at for at in free if words_of(name) in map(words_of, [header.names[at], *header.parts[at][-1:]])]
        take(name, exact or [at for at in free if is_own_name(name, header.names[at])])
    if kind == "paths" and path_name and "consumer_id" not in placement.columns:
        take("position", _candidates(placement, header, "position", patterns_for(kind, "position")))
        placement.path_name = path_name
    for name, column in own.items():
        take(name, _candidates(placement, header, name, patterns_for(kind, name)))
        if column.type == "moment":
            _attach_date_parts(placement, header, name)
    for name, patterns in VOCABULARY["loose"].get(kind, {}).items():
        telling = placement.found - set(DESCRIBING) if kind in ("incidents", "recoveries") else placement.found
        if rule.kind or len(telling) > (1 if kind == "incidents" and not _is_journal(header) else 0):
            take(name, _candidates(placement, header, name, patterns))
    return placement


def _dates_an_event(header: Header) -> bool:
    """True if a header speaks of a failure's date. A bare "Дата", the last pattern, could be anything."""
    patterns = VOCABULARY["columns"]["detected_at"][:-1]
    return any(matches(patterns, name) and not _holds_durations(header, at) for at, name in enumerate(header.names))


def _is_journal(header: Header) -> bool:
    patterns = [*VOCABULARY["columns"]["restored_at"], *VOCABULARY["parts"]["failure"]]
    has_date = any(matches(VOCABULARY["columns"]["detected_at"], name) for name in header.names)
    return (has_date and any(matches(patterns, name) for name in header.names)) or _dates_an_event(header)


def _vetoed(kind: str, header: Header) -> bool:
    if kind in ("segments", "lifetimes") and _dates_an_event(header):
        return True
    return any(
        is_own_name(name, text) or (name.endswith("_id") and matches(VOCABULARY["columns"][name][1:3], text))
        for name in VETOES.get(kind, ())
        for text in header.names
    )


def _journal_half(first: Placement, header: Header, rule: Input, place: str) -> list[Placement]:
    """In a damage journal one row is both an incident and its recovery."""
    if first.kind != "incidents":
        return []
    taken = {at for name, at in first.columns.items() if name not in ("incident_id", *DESCRIBING)}
    masked = Header(
        ["" if at in taken else name for at, name in enumerate(header.names)],
        [[] if at in taken else parts for at, parts in enumerate(header.parts)],
        header.samples,
    )
    second = _match("recoveries", masked, rule, place, None)
    second.columns["incident_id"] = first.columns["incident_id"]
    return [second] if second.found & {"restored_at", "finished_at", "duration_hours"} else []


def _nearness(placement: Placement) -> tuple[int, int]:
    columns = set(placement.columns) - set(DESCRIBING if placement.kind == "incidents" else ())
    return len(columns) + (2 if "detected_at" in placement.found else 0), -len(placement.missing)


def place_header(header: Header, rule: Input, place: str, path_name: str | None) -> list[Placement]:
    """The table's kind (two for a journal), or else the nearest miss, whose `missing` is not empty."""
    attempts = []
    for kind in [rule.kind] if rule.kind else schema.inputs():
        placement = _match(kind, header, rule, place, path_name)
        if not rule.kind and not placement.missing and _vetoed(kind, header):
            continue
        if not placement.missing:
            return [placement, *_journal_half(placement, header, rule, place)]
        attempts.append(placement)
    return [max(attempts, key=_nearness)]
