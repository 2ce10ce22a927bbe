"""Derive what a table implies without a column for it: ids, kinds of event, durations, the year of the file."""

import re
from collections.abc import Iterator
from datetime import date
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.layout.blocks import UNNAMED_PATH
from heatrel.ingest.meaning.made_up_ids import has_own_ids, incident_ids, path_names, segment_ids
from heatrel.ingest.meaning.marks import mark_kinds, warn_of_unused_marks
from heatrel.ingest.meaning.moments import year_only
from heatrel.ingest.meaning.quantities import unit_of
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.vocabulary import is_part, matches, patterns_for, unit_factor


def _start_clocks(reader: Reader, but: int) -> Iterator[tuple[str, Array]]:
    """Yield the header and the hours of day of each column, except `but`, that may say when the outage began."""
    journal = reader.block.placements[0]
    for event in ("started_at", "detected_at"):
        for at, header in enumerate(reader.block.header.names):
            is_start = matches(patterns_for(journal.kind, event), header) or journal.columns.get(f"{event}.time") == at
            if is_start and at != but:
                yield header, each_distinct(reader.cells[:, at], dates.clock_hours).astype(float)


def _durations_from_clocks(reader: Reader, rows: pd.DataFrame) -> None:
    """Convert a duration column that really holds the time of day at which the outage ended.

    "Время восстановления" (restoration time) can mean either: 18:00 beside a start at 10:00 is 8 hours, not 18.
    """
    name = "duration_hours"
    columns = reader.placement.columns
    header = reader.header(name)
    cells = [cell for cell in pd.unique(reader.raw(name)) if cell is not None]
    if not cells or is_part("duration", header) or name in reader.rule.columns or rows[name].max() >= 24:
        return
    are_clocks = all(":" in str(cell) for cell in cells)
    for start_header, start in _start_clocks(reader, columns[name]) if are_clocks else ():
        lead = rows[name] - start
        # An end is mostly later in the day than its start; a duration is mostly less than the hour of day.
        if (lead > 0).sum() > rows[name].notna().sum() / 2:
            rows[name] = lead % 24
            reader.notes[name] = f"time of day, less '{start_header}'"
            reader.warn("clock_assumed__end", name)
            return
    follows_a_date = columns.get("restored_at") == columns[name] - 1 and not unit_factor("hours", header)
    if follows_a_date or (are_clocks and len(reader.block.placements) > 1):
        reader.warn("clock_assumed__duration", name)


def _warn_of_unread_repairs(reader: Reader) -> None:
    """Warn of the first unused column that seems to hold repair times, in a journal that gave no recoveries."""
    patterns = [
        each for name in ("started_at", "restored_at", "duration_hours") for each in patterns_for("recoveries", name)
    ]
    for at, header in enumerate(reader.block.header.names):
        if (
            at not in reader.placement.columns.values()
            and is_part("when", header)
            and matches(patterns, header)
            and pd.notna(reader.cells[:, at]).any()
        ):
            reader.report("column_unused__repair", column=header)
            return


def _complete_lifetimes(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in `failed` and `unit_hours`, and write a left-censored lifetime as an interval from 0."""
    found = reader.placement.found
    has_upper = rows["duration_upper"].notna()
    if "failed" not in found and "censored" in found:
        rows["failed"] = rows["censored"]
    elif "failed" not in found:
        open_ended = ~has_upper & ("duration_upper" in found)
        rows["failed"] = np.where(open_ended, "0", "1")
        if open_ended.any():
            reader.warn("open_ended_lifetimes", "duration_upper", int(open_ended.argmax()), n=int(open_ended.sum()))
    left = rows["failed"] == "left"
    rows.loc[left, "duration_upper"] = rows["duration_upper"].fillna(rows["duration"])[left]
    rows["duration"] = rows["duration"].mask(left | (rows["duration"].isna() & has_upper), 0.0)
    rows["unit_hours"] = unit_factor("hours", reader.header("duration")) or np.nan


def complete(reader: Reader, rows: pd.DataFrame) -> None:
    """Add to `rows`, in place, the columns that the table implies but does not have."""
    placement = reader.placement
    sheet = reader.block.sheet
    if placement.path_name:
        rows["consumer_id"] = placement.path_name
        if "position" not in placement.columns:
            rows["position"] = np.arange(1.0, len(rows) + 1)
        if placement.path_name == UNNAMED_PATH:
            rows["consumer_id"] = path_names(rows, sheet.name or PurePosixPath(sheet.file).stem)
    if placement.kind == "segments" and not has_own_ids(reader):
        rows["segment_id"] = rows["segment_id"].where(rows["segment_id"].notna(), segment_ids(rows))
    if "age_years" in placement.found and (year := reader.rule.ages_counted_in):
        laid = (year - rows["age_years"].round()).map(lambda each: date(int(each), 7, 1) if each > 1800 else None)
        rows["installed"] = rows["installed"].fillna(pd.to_datetime(laid).astype("datetime64[us]"))
    if placement.kind == "weather" and "temperature_c" not in placement.found:
        rows["temperature_c"] = (rows["lowest_c"] + rows["highest_c"]) / 2
    if placement.kind == "segments" and "retired" not in placement.columns:
        warn_of_unused_marks(
            reader, "status_unused", np.ones(len(rows), bool), lambda words: is_part("out_of_service", words)
        )
    if reader.block.placements[0].kind == "incidents" and not has_own_ids(reader):
        incident_ids(reader, rows)
    if placement.kind == "incidents":
        rows["is_year_only"] = year_only(reader)
    if placement.kind == "incidents" and "kind" not in placement.columns:
        mark_kinds(reader, rows)
    if placement.kind == "incidents" and len(reader.block.placements) == 1:
        _warn_of_unread_repairs(reader)
    if placement.kind == "recoveries":
        if "duration_hours" in placement.columns:
            _durations_from_clocks(reader, rows)
        in_days = "duration_hours" in placement.columns and unit_of(reader, "duration_hours", "hours") == 24
        rows["in_whole_days"] = bool(in_days and (rows["duration_hours"].dropna() % 24 == 0).all())
    if placement.kind == "lifetimes":
        _complete_lifetimes(reader, rows)
    if placement.kind in ("incidents", "recoveries"):
        rows["file_year"] = year_in_name(sheet.file, sheet.name) or np.nan


def year_in_name(file: str, sheet: str) -> int | None:
    """Give the year that a sheet, its file or a folder above it is named for, or None.

    A full date in a name is ignored: it is the date of an export, not the period of the records.
    """
    for name in (sheet, *reversed(file.split("/"))):
        years = re.findall(r"(?<![\d.-])(?:19|20)\d\d(?![-._]?\d)|(?<=\D-)(?:19|20)\d\d(?![-._]?\d)", name)
        if len(years) == 1:
            return int(years[0])
    return None
