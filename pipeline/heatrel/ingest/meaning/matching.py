"""Match the columns of a header to heatrel's columns, for a given kind of table."""

import re
from difflib import get_close_matches
from typing import Any

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Input
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS, UNNAMED_PATH, Header, Placement
from heatrel.ingest.meaning.inference import ID_CHECK_COLUMNS, id_is_a_category, infer_columns, profile_of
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


def find_column(header: Header, name: str) -> int | None:
    """Give the position of the column that the settings call `name`: an exact match, or else one by its words."""
    if name in header.names:
        return header.names.index(name)
    wanted = words_of(name)
    return next(
        (at for at, parts in enumerate(header.parts) if wanted in map(words_of, [header.names[at], *parts])), None
    )


def _can_be_a_date(cell: Any) -> bool:
    return any(dates.parse_moment(cell, order, False) for order in ("dmy", "mdy"))


def _is_clock(header: Header, at: int) -> bool:
    """Tell whether a column holds times of day. 15.03.25 could be one, but a column of such cells holds dates."""
    sample = header.samples[at]
    times = [cell for cell in sample if dates.time_of_day(cell) is not None]
    return len(times) > len(sample) / 2 and not all(map(_can_be_a_date, times))


def _holds_durations(header: Header, at: int) -> bool:
    """Tell whether a column holds durations and not dates. "Время восстановления" (restoration time) can be either."""
    if unit_factor("hours", header.names[at]) and not _is_clock(header, at):
        return True
    sample = header.samples[at]
    return bool(sample) and not any(map(_can_be_a_date, sample))


def _holds_yes_or_no(header: Header, at: int) -> bool:
    """Tell whether a column holds yes or no, or a count of buildings.

    Under "Отключение" (outage) there may just as well be a date or a list of addresses.
    """
    cells = [as_text(cell) for cell in header.samples[at]]
    is_short = (len(cell) <= 4 if re.search(r"\d", cell) else choice_of("interrupted", cell) for cell in cells)
    return bool(cells) and all(is_short) and not any(re.search(r"\d[.,:]\d", cell) for cell in cells)


def _apply_settings(placement: Placement, header: Header, rule: Input, place: str) -> None:
    """Map the columns that the rule's `columns` and `values` name."""
    own = schema.inputs()[placement.kind].columns
    known = {name for table in schema.inputs().values() for name in table.columns}
    for key, written in rule.columns.items():
        name = next((each for each in own if is_own_name(each, key)), None)
        if name is None and any(is_own_name(each, key) for each in known):
            continue  # a column of another kind, as in a journal of both incidents and recoveries
        if name is None and get_close_matches(key, own, cutoff=0.8):
            raise InputError(f"heatrel.toml: [[input]] for {place} maps an unknown column '{key}'. {suggest(key, own)}")
        if (at := find_column(header, written)) is not None:
            placement.columns[name or f"extra:{key}"] = at
            placement.units[name or key] = key
    marked = {"incidents": "kind", "lifetimes": "failed"}.get(placement.kind)
    # `values` under a header says both what the column is and what its words mean.
    for written in set(rule.values) - known:
        if marked and (at := find_column(header, written)) is not None:
            placement.columns[marked] = at


def _candidates(placement: Placement, header: Header, name: str, patterns: list[str]) -> list[int]:
    """Give the unmapped columns that match a pattern and whose cells suit `name`, for the first pattern with any."""
    free = [at for at, text in enumerate(header.names) if text and at not in placement.columns.values()]
    column_type = schema.inputs()[placement.kind].columns[name].type
    if column_type == "id":  # p_no_failure is not a "failure no."
        free = [at for at in free if "_" not in header.names[at] or header.names[at] not in VOCABULARY["columns"]]
    for pattern in patterns:
        found = [at for at in free if matches([pattern], header.names[at])]
        if column_type == "moment":
            # A date column with unreadable cells must still be taken, so that each bad row is reported.
            found = [
                at
                for at in found
                if {"дата", "date"} & set(words_of(header.names[at])) or not _holds_durations(header, at)
            ]
            found = [at for at in found if not _is_clock(header, at)]
        if name == "interrupted":
            found = [at for at in found if _holds_yes_or_no(header, at)]
        if name == "age_years":
            found = [at for at in found if profile_of(header, at).lies_within(0, 150)]
        if name == "duration_hours":
            found = [at for at in found if _holds_durations(header, at) or not header.samples[at]]
        if found:
            return found
    return []


def _attach_date_parts(placement: Placement, header: Header, name: str) -> None:
    """Map the separate year, month, day and time columns of the date `name`, if there are any."""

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


def ignored_columns(header: Header, rule: Input) -> set[int]:
    """Give the positions of the columns that the rule's `ignore` lists."""
    return {at for written in rule.ignore if (at := find_column(header, written)) is not None}


def has_part(part: str, header: Header) -> bool:
    """Tell whether any column's header matches the entry `part` under [parts] in vocabulary.toml."""
    return any(is_part(part, name) for name in header.names)


def _loose_candidates(placement: Placement, header: Header, name: str, is_stated: bool) -> list[int]:
    """Give the columns with a generic header, such as "id" or "status", that the context shows to be `name`."""
    kind = placement.kind
    patterns = VOCABULARY["loose"][placement.kind][name]
    distinctive = placement.found - set(DESCRIPTIVE_COLUMNS) if kind in ("incidents", "recoveries") else placement.found
    if name in placement.found:
        return []
    if name == "detected_at":
        free = [
            at
            for at, text in enumerate(header.names)
            if at not in placement.columns.values() and matches(patterns, text)
        ]
        counts = any(
            is_own_name("failures", text) or matches(VOCABULARY["columns"]["length_km"], text) for text in header.names
        )
        names_a_failure = "incident_id" in distinctive or any(is_part("failure", header.names[at]) for at in free)
        return free if is_stated or (names_a_failure and not counts and not has_part("when", header)) else []
    if not is_stated and len(distinctive) <= (1 if kind == "incidents" and not _is_journal(header) else 0):
        return []
    is_of_sources = has_part("of_source", header) and not any(each.endswith("load_gcal_h") for each in distinctive)
    if not is_stated and is_of_sources != (kind == "sources") and kind in ("sources", "consumers"):
        return []
    found = _candidates(placement, header, name, patterns)
    if name == "retired":  # most pipes of an inventory are still in service
        return [at for at in found if profile_of(header, at).filled_share < 0.9]
    return [at for at in found if name != "failed" or all(profile_of(header, at).choices("failed") or [None])]


def match_columns(kind: str, header: Header, rule: Input, place: str, path_name: str | None) -> Placement:
    """Map the header's columns for a table of this kind. The result may still lack required columns.

    The order of precedence is: the settings, heatrel's own names, the vocabulary's patterns, generic headers, and
    inference from values. `place` names the sheet in errors, and `path_name` comes from a title near the table.
    """
    placement = Placement(kind)
    own = schema.inputs()[kind].columns
    _apply_settings(placement, header, rule, place)
    header = header.without(ignored_columns(header, rule))

    def take(name: str, found: list[int]) -> None:
        if found and name not in placement.found:
            placement.columns[name] = found[0]
            if len(found) > 1:
                placement.rivals[name] = found

    spellings = [
        {words_of(each) for each in (text, *parts[-1:])} for text, parts in zip(header.names, header.parts, strict=True)
    ]
    for name in own:
        free = [at for at in range(len(header.names)) if at not in placement.columns.values()]
        exact = [at for at in free if words_of(name) in spellings[at]]
        take(name, exact or [at for at in free if is_own_name(name, header.names[at])])

    names_its_consumer = (
        kind == "paths"
        and path_name == UNNAMED_PATH
        and _candidates(placement, header, "consumer_id", patterns_for(kind, "consumer_id"))
    )
    if kind == "paths" and path_name and "consumer_id" not in placement.columns and not names_its_consumer:
        take("position", _candidates(placement, header, "position", patterns_for(kind, "position")))
        placement.path_name = path_name

    for name, column in own.items():
        if name == "load_gcal_h" and "design_load_gcal_h" in placement.found:
            # Beside a design load, only a header that says "mean" (the first pattern) is the mean load.
            take(name, _candidates(placement, header, name, patterns_for(kind, name)[:1]))
            continue
        take(name, _candidates(placement, header, name, patterns_for(kind, name)))
        if column.type == "moment":
            _attach_date_parts(placement, header, name)
    for name in VOCABULARY["loose"].get(kind, {}):
        take(name, _loose_candidates(placement, header, name, is_stated=bool(rule.kind)))

    if id_is_a_category(placement, header) and (name := ID_CHECK_COLUMNS[kind][0]) not in placement.units:
        at = placement.columns[name]
        placement = match_columns(kind, header.without({at}), rule, place, path_name)
        placement.contradicted[name] = at
    elif placement.columns:
        infer_columns(placement, header)
    return placement


def has_failure_date(header: Header) -> bool:
    """Tell whether a header names the date of a failure. A bare "Дата" (date), the last pattern, does not count."""
    patterns = VOCABULARY["columns"]["detected_at"][:-1]
    return any(matches(patterns, name) and not _holds_durations(header, at) for at, name in enumerate(header.names))


def _is_journal(header: Header) -> bool:
    patterns = [*VOCABULARY["columns"]["restored_at"], *VOCABULARY["parts"]["failure"]]
    has_date = any(matches(VOCABULARY["columns"]["detected_at"], name) for name in header.names)
    return (has_date and any(matches(patterns, name) for name in header.names)) or has_failure_date(header)
