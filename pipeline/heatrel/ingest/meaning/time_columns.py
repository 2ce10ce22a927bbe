"""Tell a header's dates, times of day and durations apart, and find the columns that make up one date."""

from typing import Any

import numpy as np

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.layout.blocks import Header, Placement
from heatrel.ingest.layout.headers import SAMPLE_ROWS
from heatrel.ingest.units import unit_in
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    is_part,
    matches,
    patterns_for,
    words_of,
)


def _can_be_a_date(cell: Any) -> bool:
    return any(dates.parse_moment(cell, order, False) for order in ("dmy", "mdy"))


def is_clock(header: Header, at: int) -> bool:
    """Tell whether a column holds times of day. 15.03.25 could be one, but a column of such cells holds dates."""
    sample = header.samples[at]
    times = [cell for cell in sample if dates.time_of_day(cell) is not None or dates.clock_and_day(cell)]
    return len(times) > len(sample) / 2 and not all(map(_can_be_a_date, times))


def holds_durations(header: Header, at: int) -> bool:
    """Tell whether a column holds durations and not dates. "Время восстановления" (restoration time) can be either."""
    if unit_in("hours", header.names[at]) and not is_clock(header, at):
        return True
    sample = header.samples[at]
    return bool(sample) and not any(map(_can_be_a_date, sample))


def _is_an_end_time(header: Header, at: int) -> bool:
    """Tell whether a column of clock times gives the ends of repairs. "Время восстановления" may be their lengths.

    An end is mostly later in the day than its start, and a duration mostly less than the start's hour.
    """
    name = header.names[at]
    if is_part("duration", name) or not matches(patterns_for("recoveries", "duration_hours"), name):
        return not is_part("duration", name)

    def hours(column: int) -> Array:
        return each_distinct(header.below[:SAMPLE_ROWS, column], dates.clock_hours).astype(float)

    ends = hours(at)
    patterns = [*patterns_for("recoveries", "started_at"), *patterns_for("incidents", "detected_at"), "=время|time"]
    starts = (hours(other) for other, text in enumerate(header.all_names) if other != at and matches(patterns, text))
    is_timed = all(":" in str(cell) or "-" in str(cell) for cell in header.samples[at])
    return is_timed and any(
        (ends > start).sum() > np.isfinite(ends).sum() / 2 for start in starts if np.nansum(start) > 1
    )


def _is_timed(header: Header, at: int) -> bool:
    return is_clock(header, at) or any(map(_can_be_a_date, header.samples[at]))


def is_work_beside_outage(header: Header, name: str, at: int) -> bool:
    """Tell whether a column times the work, while another times the outage itself."""
    if name not in ("started_at", "restored_at") or not is_part("work", header.names[at]):
        return False
    surest = patterns_for("recoveries", name)[: 2 if name == "started_at" else 1]
    others = (
        other for other, text in enumerate(header.all_names) if matches(surest, text) and not is_part("work", text)
    )
    return any(_is_timed(header, other) for other in others)


def clock_candidates(placement: Placement, header: Header, name: str) -> list[int]:
    """Give the unmapped columns that hold the time of day of a repair's start or end, with no date of their own."""
    found = [
        at
        for at, text in enumerate(header.names)
        if at not in placement.columns.values()
        and matches(patterns_for("recoveries", name), text)
        and is_clock(header, at)
    ]
    found = [at for at in found if not is_work_beside_outage(header, name, at)]
    return [at for at in found if name == "started_at" or _is_an_end_time(header, at)][:1]


def attach_date_parts(placement: Placement, header: Header, name: str) -> None:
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
        if (same or (other == at + 1 and same_event) or placement.kind == "weather") and is_clock(header, other):
            placement.columns[f"{name}.time"] = other
            return


def has_failure_date(header: Header) -> bool:
    """Tell whether a header names the date of a failure. A bare "Дата" (date), the last pattern, does not count."""
    patterns = VOCABULARY["columns"]["detected_at"][:-1]
    return any(matches(patterns, name) and not holds_durations(header, at) for at, name in enumerate(header.names))
