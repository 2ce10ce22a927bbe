"""Match the columns of a header to heatrel's columns, for a given kind of table."""

import re
from collections.abc import Callable

import numpy as np

from heatrel.core import schema
from heatrel.core.settings import Input
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text, each_distinct
from heatrel.ingest.keys import parse_key
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS, UNNAMED_PATH, Header, Placement
from heatrel.ingest.layout.headers import SAMPLE_ROWS
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.inference import ID_CHECK_COLUMNS, id_is_a_category, infer_columns, profile_of
from heatrel.ingest.meaning.lookup import find_column, find_columns, has_part, ignored_columns, row_number_columns
from heatrel.ingest.meaning.time_columns import (
    attach_date_parts,
    clock_candidates,
    has_failure_date,
    holds_durations,
    is_clock,
    is_work_beside_outage,
)
from heatrel.ingest.numbers import parse_number
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    category_numeral,
    choice_of,
    is_own_name,
    is_part,
    matches,
    patterns_for,
    words_of,
)


def _holds_yes_or_no(header: Header, at: int) -> bool:
    """Tell whether a column holds yes or no, or a count of buildings.

    Under "Отключение" (outage) there may just as well be a date or a list of addresses.
    """
    cells = [as_text(cell) for cell in header.samples[at]]
    is_short = (len(cell) <= 4 if re.search(r"\d", cell) else choice_of("interrupted", cell) for cell in cells)
    return bool(cells) and all(is_short) and not any(re.search(r"\d[.,:]\d", cell) for cell in cells)


def _apply_settings(placement: Placement, header: Header, rule: Input) -> None:
    """Map the columns that the rule's `columns` and `values` name."""
    for written_key, written in rule.columns.items():
        if (key := parse_key(placement.kind, written_key)) and (found := find_columns(header, written)):
            placement.columns[key.name] = found[0]
            placement.stated[key.name] = key.unit
            placement.added[key.name] = found[1:]
    # Among lifetimes, `values` under a header says both what the column is and what its words mean.
    for written in (
        set(rule.values) - set(schema.inputs()["lifetimes"].columns) if placement.kind == "lifetimes" else ()
    ):
        if (at := find_column(header, written)) is not None and at not in placement.columns.values():
            placement.columns["failed"] = at
            placement.stated["failed"] = None


def _suits(placement: Placement, header: Header, name: str, at: int) -> bool:
    """Tell whether the cells under a header that matches the column `name` could be that column's."""
    column_type = schema.inputs()[placement.kind].columns[name].type
    text = header.names[at]
    if column_type == "id":  # p_no_failure is not a "failure no."
        return "_" not in text or text not in VOCABULARY["columns"]
    if column_type == "moment":
        if is_clock(header, at) or is_work_beside_outage(header, name, at):
            return False
        # A column that says "date" is taken even if its cells are unreadable, so that each bad row is reported.
        if {"дата", "date"} & set(words_of(text)):
            return True
        return not holds_durations(header, at) and (bool(header.samples[at]) or is_part("when", text))
    if name == "relaid" and not all(re.match(VOCABULARY["cells"]["relaid_words"], word) for word in words_of(text)):
        return False
    tests: dict[str, Callable[[Profile], bool]] = {
        "temperature_c": lambda _: not matches([VOCABULARY["sets"]["extremes"]], text),
        "length_km": lambda _: not (is_part("gis_length", text) and "geometry" in header.names),
        "interrupted": lambda _: _holds_yes_or_no(header, at),
        "age_years": lambda column: column.lies_within(0, 150),
        "duration_hours": lambda _: holds_durations(header, at) or not header.samples[at],
        "category": lambda column: (
            len(column.numbers) > 0
            or not len(column.filled)
            or any(map(category_numeral, map(as_text, column.distinct[:50])))
        ),
        "line": lambda column: {"supply", "return"} & set(column.choices("line")) != set(),
        "status": lambda column: any(column.choices("status")),
        "relaid": lambda _: (
            not header.samples[at]
            or any(dates.vague_year(cell) or dates.parse_moment(cell, "dmy", True) for cell in header.samples[at])
        ),
    }
    return name not in tests or tests[name](profile_of(header, at))


def _candidates(placement: Placement, header: Header, name: str, patterns: list[str]) -> list[int]:
    """Give the unmapped columns that match a pattern and whose cells suit `name`, for the first pattern with any."""
    free = [at for at, text in enumerate(header.names) if text and at not in placement.columns.values()]
    for pattern in patterns:
        if found := [at for at in free if matches([pattern], header.names[at]) and _suits(placement, header, name, at)]:
            return found
    return []


def _loose_candidates(placement: Placement, header: Header, name: str, is_stated: bool, place: str) -> list[int]:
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
    # A file's name may say what its "id" or "name" is of.
    named_by = (
        {"source_id": "source", "consumer_id": "consumers", "node": "nodes"}.get(name)
        if kind != "sources" or name != "node"
        else None
    )
    if named_by and (is_stated or is_part(named_by, place)):
        return _candidates(placement, header, name, patterns)
    if kind == "nodes":
        return []
    if not is_stated and len(distinctive) <= (1 if kind == "incidents" and not _is_journal(header) else 0):
        return []
    is_of_sources = has_part("of_source", header) and not any(each.endswith("load_gcal_h") for each in distinctive)
    if not is_stated and is_of_sources != (kind == "sources") and kind in ("sources", "consumers"):
        return []
    found = _candidates(placement, header, name, patterns)
    if name == "retired":  # most pipes of an inventory are still in service
        return [at for at in found if profile_of(header, at).filled_share < 0.9]
    if name == "installed":
        return [at for at in found if header.samples[at]]
    return [at for at in found if name != "failed" or all(profile_of(header, at).choices("failed") or [None])]


def _is_dated_by_its_outages(placement: Placement, header: Header) -> bool:
    """Tell whether a log with no date of detection is a journal all the same: it has places, and no incidents' ids."""
    at = placement.columns.get("incident_id")
    has_place = bool(placement.found & {"place", "segment_id", "from_node"})
    is_own = any(is_own_name("started_at", text) for text in header.names)
    return (
        "detected_at" not in placement.found and has_place and not is_own and at in {None, *row_number_columns(header)}
    )


def _add_split_lengths(placement: Placement, header: Header) -> None:
    """Add rival columns of length together if nearly every row fills just one, as under a type of laying each."""
    if rivals := placement.rivals.get("length_km"):
        n_filled = (
            each_distinct(header.below[:SAMPLE_ROWS, at], lambda cell: parse_number(cell, None) > 0).astype(bool)
            for at in rivals
        )
        counts = np.sum(list(n_filled), axis=0)
        if (counts == 1).sum() > 4 * (counts > 1).sum():
            placement.added["length_km"] = placement.rivals.pop("length_km")[1:]


def _join_street_and_house(placement: Placement, header: Header) -> None:
    """Take an address in two columns for a consumer's name or a failure's place, if there is no other."""
    name = {"consumers": "name", "incidents": "place"}.get(placement.kind)
    street = [at for at, text in enumerate(header.names) if is_part("street", text)]
    house = [at for at, text in enumerate(header.names) if is_part("house", text)]
    if name and name not in placement.found and len(street) == len(house) == 1:
        placement.columns[name] = street[0]
        placement.added[name] = house


def _drop_equal_diameters(placement: Placement, header: Header) -> None:
    """Forget rival columns of diameters if their cells are all equal, as those of supply and return often are."""
    rivals = placement.rivals.get("diameter_m")
    if rivals and all(np.array_equal(header.below[:, rivals[0]], header.below[:, at]) for at in rivals[1:]):
        del placement.rivals["diameter_m"]


def _prefer_unique_id(placement: Placement, header: Header) -> None:
    """Give up a guessed id that repeats, as an asset's number or "Жилой дом" does, for an "id" or a name."""
    if placement.kind == "consumers" and {"consumer_id", "name"} <= set(placement.columns) - set(placement.stated):
        ids, names = (profile_of(header, placement.columns[name]) for name in ("consumer_id", "name"))
        is_own = is_own_name("consumer_id", header.names[placement.columns["consumer_id"]])
        if not is_own and len(ids.distinct) < 0.7 * len(names.distinct):
            del placement.columns["consumer_id"]
    at = placement.columns.get("segment_id")
    if placement.kind != "segments" or at is None or "segment_id" in placement.stated:
        return
    if not is_own_name("segment_id", header.names[at]) and not profile_of(header, at).is_unique:
        others = _candidates(placement, header, "segment_id", VOCABULARY["loose"]["segments"]["segment_id"][:1])
        others = [other for other in others if other not in row_number_columns(header)]
        placement.columns["segment_id"] = next((other for other in others if profile_of(header, other).is_unique), at)


def match_columns(kind: str, header: Header, rule: Input, place: str, path_name: str | None) -> Placement:
    """Map the header's columns for a table of this kind. The result may still lack required columns.

    The order of precedence is: the settings, heatrel's own names, the vocabulary's patterns, generic headers, and
    inference from values. A confirmed rule stops after the first two. `place` names the file and the sheet, and
    `path_name` comes from a title near the table.
    """
    placement = Placement(kind)
    own = schema.inputs()[kind].columns
    _apply_settings(placement, header, rule)
    sorting = {find_column(header, written) for written in rule.values if written not in own}
    unmatched = ignored_columns(header, rule) | {at for at in sorting if at is not None and kind == "incidents"}
    header = header.without(unmatched)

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
        found = exact or [at for at in free if is_own_name(name, header.names[at])]
        take(
            name,
            [
                at
                for at in found
                if name not in ("line", "status", "temperature_c") or _suits(placement, header, name, at)
            ],
        )
    if rule.confirmed:
        placement.path_name = path_name if kind == "paths" and "consumer_id" not in placement.columns else None
        return placement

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
            attach_date_parts(placement, header, name)
        if name in ("started_at", "restored_at"):
            take(name, clock_candidates(placement, header, name))
    for name in VOCABULARY["loose"].get(kind, {}):
        take(name, _loose_candidates(placement, header, name, bool(rule.kind), place))
    if kind == "incidents" and _is_dated_by_its_outages(placement, header):
        take("detected_at", _candidates(placement, header, "detected_at", patterns_for("recoveries", "started_at"))[:1])
        attach_date_parts(placement, header, "detected_at")
    if (at := placement.columns.get("relaid")) is not None and any(map(dates.later_year, header.samples[at])):
        take("installed", [at])  # "1970 (1995)" holds both years
    _join_street_and_house(placement, header)
    _prefer_unique_id(placement, header)
    _drop_equal_diameters(placement, header)
    _add_split_lengths(placement, header)

    mentions_failures = kind == "incidents" and (is_part("failure", place) or has_part("failure", header))
    if id_is_a_category(placement, header) and (name := ID_CHECK_COLUMNS[kind][0]) not in placement.stated:
        at = placement.columns[name]
        placement = match_columns(kind, header.without({at}), rule, place, path_name)
        placement.contradicted[name] = at
    elif placement.columns or mentions_failures:
        infer_columns(placement, header, mentions_failures)
    return placement


def _is_journal(header: Header) -> bool:
    patterns = [*VOCABULARY["columns"]["restored_at"], *VOCABULARY["parts"]["failure"]]
    has_date = any(matches(VOCABULARY["columns"]["detected_at"], name) for name in header.names)
    return (has_date and any(matches(patterns, name) for name in header.names)) or has_failure_date(header)
