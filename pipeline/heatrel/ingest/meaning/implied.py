"""Derive what a table implies without a column for it: ids, kinds of event, durations, the year of the file."""

import re
from datetime import date
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from heatrel.ingest.cells import as_text, each_distinct
from heatrel.ingest.layout.blocks import UNNAMED_PATH
from heatrel.ingest.meaning.asking import unused_columns
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.labels import sort_by_subheadings
from heatrel.ingest.meaning.made_up_ids import consumer_ids, has_own_ids, incident_ids, path_names, segment_ids
from heatrel.ingest.meaning.marks import mark_kinds, warn_of_unused_marks
from heatrel.ingest.meaning.moments import detected_beside, year_only
from heatrel.ingest.meaning.quantities import upper_hours
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.units import size_of, unit_in
from heatrel.ingest.vocabulary import VOCABULARY, choice_of, is_part, matches, patterns_for

# The year in "Срок эксплуатации на 01.01.2024", but not that in a standard's number.
COUNTED_IN = re.compile(r"\b(?:на|в|in|as of)\s+(?:\d\d\.\d\d\.)?(20\d\d)(?!\d)", re.IGNORECASE)
# With two readings a day, half of the rows repeat the date above them; with a few missing, somewhat fewer.
LEAST_REPEATED_SHARE = 0.4


def _warn_of_clocks(reader: Reader) -> None:
    """Say how clock times were read where they could be either the end of a repair or its length."""
    for name in {"restored_at", "duration_hours"} & set(reader.placement.columns) - set(reader.placement.stated):
        header = reader.header(name)
        if name == "restored_at" and reader.notes.get(name) == "time of day":
            reader.warn("clock_assumed__end", name)
        elif (
            name == "duration_hours"
            and not (is_part("duration", header) or unit_in("hours", header))
            and Profile(reader.raw(name)).holds_clocks
        ):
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
    unit = unit_in("hours", reader.header("duration"))
    rows["unit_hours"] = size_of(unit) if unit else np.nan


def _add_up_boilers(reader: Reader, rows: pd.DataFrame) -> None:
    """Give a source the sum of the capacities in the rows over which its name is merged, one for each boiler."""
    sheet = reader.block.sheet
    has_own_name = pd.notna(sheet.cells[reader.row_numbers - sheet.first_row, reader.position("source_id")])
    is_merged = ~has_own_name & pd.notna(reader.raw("source_id"))
    if is_merged.any():
        boilers = rows["capacity_gcal_h"].groupby(np.cumsum(~is_merged))
        rows["capacity_gcal_h"] = boilers.transform(lambda each: each.sum(min_count=1))


def _date_by_ages(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in laying dates from ages, if the settings or the ages' header say in which year they were counted."""
    in_header = COUNTED_IN.search(reader.header("age_years"))
    if year := reader.rule.ages_counted_in or (int(in_header[1]) if in_header else None):
        reader.decided["ages_counted_in"] = year
        laid = (year - rows["age_years"].round()).map(lambda each: date(int(each), 7, 1) if each > 1800 else None)
        rows["installed"] = rows["installed"].fillna(pd.to_datetime(laid).astype("datetime64[us]"))


def _time_readings_of_a_day(reader: Reader, rows: pd.DataFrame) -> None:
    """Set a day's readings a minute apart if they have no times, so that they are averaged and are no conflict.

    Not if a column has a few values that change within a day, as stations' names do.
    """
    days = rows["date"]
    is_untimed = (days == days.dt.normalize())[days.notna()].all()
    if not is_untimed or (days == days.shift()).mean() < LEAST_REPEATED_SHARE:
        return
    nth = days.groupby(days, dropna=False).cumcount()
    for at, _ in unused_columns(reader.block, reader.rule):
        labels = pd.Series(reader.cells[:, at])
        if labels.nunique() <= 2 * nth.max() and labels.groupby(days).nunique().median() > 1:
            return
    rows["date"] = days + pd.to_timedelta(nth, "min")
    reader.notes["date"] = "several readings a day"


def _category_in(title: str) -> str | None:
    return choice_of("category", title) if matches(VOCABULARY["columns"]["category"], title) else None


def _add_headings(reader: Reader, rows: pd.DataFrame) -> None:
    """Give each row the nearest title or subheading above it, which may name its heat source."""
    sheet = reader.block.sheet
    if titles := reader.block.titles:
        above = np.searchsorted(list(titles), reader.row_numbers - sheet.first_row)
        rows["heading"] = np.array([None, *titles.values()], dtype=object)[above]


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
    if placement.kind == "segments" and not (has_own_ids(reader) and rows["segment_id"].notna().all()):
        rows["segment_id"] = rows["segment_id"].where(rows["segment_id"].notna(), segment_ids(rows))
    if placement.kind == "consumers" and rows["consumer_id"].isna().any():
        rows["consumer_id"] = rows["consumer_id"].where(rows["consumer_id"].notna(), consumer_ids(rows))
    if placement.kind == "segments" and "line" in placement.columns:
        is_hot_water = each_distinct(reader.raw("line"), lambda cell: is_part("hot_water_line", as_text(cell)))
        rows["network"] = rows["network"].mask(is_hot_water.astype(bool), "hot_water")
    if placement.kind == "consumers" and "category" not in placement.columns:
        categories = sort_by_subheadings(reader, "category", _category_in)
        rows["category"] = rows["category"] if categories is None else categories
    if placement.kind in ("segments", "consumers"):
        _add_headings(reader, rows)
    if "age_years" in placement.found:
        _date_by_ages(reader, rows)
    if placement.kind == "weather":
        rows["temperature_c"] = rows["temperature_c"].fillna((rows["lowest_c"] + rows["highest_c"]) / 2)
        _time_readings_of_a_day(reader, rows)
    if placement.kind == "sources" and (is_unnamed := rows["source_id"].isna() & rows["geometry"].notna()).any():
        layer = sheet.name or PurePosixPath(sheet.file).stem
        rows.loc[is_unnamed, "source_id"] = [f"{layer} {row}" for row in rows["row"][is_unnamed]]
    if placement.kind == "sources" and {"source_id", "capacity_gcal_h"} <= set(placement.columns):
        _add_up_boilers(reader, rows)
    if placement.kind == "segments" and not placement.found & {"retired", "status"}:
        warn_of_unused_marks(
            reader,
            "status_unused",
            np.ones(len(rows), bool),
            lambda words: choice_of("status", words) in ("out_of_service", "planned"),
        )
    if reader.block.placements[0].kind == "incidents" and not (
        has_own_ids(reader) and rows["incident_id"].notna().all()
    ):
        incident_ids(reader, rows)
    if placement.kind == "incidents":
        rows["is_year_only"] = year_only(reader)
        mark_kinds(reader, rows)
    if placement.kind == "incidents" and len(reader.block.placements) == 1:
        _warn_of_unread_repairs(reader)
    if placement.kind == "recoveries":
        has_durations = "duration_hours" in placement.columns
        rows["longest_hours"] = upper_hours(reader, "duration_hours") if has_durations else np.nan
        if not reader.rule.confirmed:
            _warn_of_clocks(reader)
        in_days = reader.units.get("duration_hours") == "days" and rows["longest_hours"].isna().all()
        rows["in_whole_days"] = bool(in_days and (rows["duration_hours"].dropna() % 24 == 0).all())
    if placement.kind == "lifetimes":
        _complete_lifetimes(reader, rows)
    if placement.kind in ("incidents", "recoveries"):
        rows["file_year"] = year_in_name(sheet.file, sheet.name) or np.nan
    if placement is not reader.block.placements[0] and "started_at" not in placement.found:
        # Where numbers start again each year, only its row's date tells a bare duration from a copy.
        rows["file_year"] = detected_beside(reader).dt.year.astype(float).fillna(rows["file_year"])


def year_in_name(file: str, sheet: str) -> int | None:
    """Give the year that a sheet, its file or a folder above it is named for, or None.

    A full date in a name is ignored: it is the date of an export, not the period of the records.
    """
    for name in (sheet, *reversed(file.split("/"))):
        years = re.findall(r"(?<![\d.-])(?:19|20)\d\d(?![-._]?\d)|(?<=\D-)(?:19|20)\d\d(?![-._]?\d)", name)
        if len(years) == 1:
            return int(years[0])
    return None
