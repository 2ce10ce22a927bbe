"""Read columns of dates: the order of day and month, dates in several columns, and time zones."""

from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.questions import Choice
from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text, check_unless_plain, each_distinct
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.plain import ISO_MOMENT, cells_not_plain, is_plain

# The answers offered to a question about the order of day and month.
ORDERS = [Choice(order, {"date_order": order}) for order in ("dmy", "mdy")]
DATE_PARTS = ("year", "month", "day")


def _digit_count(cell: Any) -> int:
    return len(text) if (text := as_text(cell)).isdigit() else 0


def _date_order(reader: Reader, name: str) -> str:
    """Decide "dmy" or "mdy" from the settings, the column or the table's other dates; or else raise a Question."""
    groups = dates.count_orders(pd.unique(cells_not_plain(reader.raw(name), ISO_MOMENT)))
    n_dmy = len(groups.get("dmy", ()))
    n_mdy = len(groups.get("mdy", ()))
    ambiguous = groups.get("either", []) + groups.get("dotted", [])
    if reader.rule.date_order:
        return reader.rule.date_order
    if min(n_dmy, n_mdy) * 20 > max(n_dmy, n_mdy):
        shown = {"day_first": groups["dmy"][0], "month_first": groups["mdy"][0]}
        raise reader.ask("mixed_dates", name, groups["mdy"][0], ORDERS, **shown)
    if n_dmy or n_mdy:
        order = "dmy" if n_dmy > n_mdy else "mdy"
    elif ambiguous and len(reader.sheet_orders) == 1:
        order = str(next(iter(reader.sheet_orders)))
    elif "either" in groups:
        raise reader.ask("date_order", name, ambiguous[0], ORDERS, cell=ambiguous[0])
    else:
        order = "dmy"  # 01.02.2024: no locale puts the month first with dots
    if n_dmy or n_mdy or ambiguous:
        # Two columns in different orders cannot be pinned to one.
        reader.decided["date_order"] = order if reader.decided.get("date_order", order) == order else None
        reader.notes[name] = "day first" if order == "dmy" else "month first"
    return order


def joined_date(reader: Reader, name: str) -> Array:
    """Give a column's cells. A date split over three columns is joined into year-month-day text."""
    columns = reader.placement.columns
    if name == "relaid" and columns.get("installed") == columns[name]:
        return each_distinct(reader.raw(name), dates.later_year)
    if name in columns:
        return reader.raw(name)
    if lacking := [f"{name}_{part}" for part in DATE_PARTS if f"{name}.{part}" not in columns]:
        advice = " For a typical year, give the two temperatures under [season] instead." * (name == "date")
        raise InputError(
            f"{reader.block.sheet.place}: `columns` in heatrel.toml gives a part of the date, but not "
            f"{', '.join(lacking)}. Map the year, the month and the day, or one column of whole dates.{advice}"
        )
    parts = (reader.raw(f"{name}.{part}") for part in DATE_PARTS)
    texts = ["-".join(map(as_text, row)).strip("-") or None for row in zip(*parts, strict=True)]
    return np.array(texts, dtype=object)


def _without_vague_years(reader: Reader, name: str, cells: Array) -> Array:
    """Replace inexact years, such as "до 1990" (before 1990), by one year each, with a warning."""
    years = each_distinct(cells, dates.vague_year)
    is_vague = pd.notna(years)
    is_cut = is_vague.copy()
    if reader.placement.columns.get("relaid") == reader.placement.columns.get("installed"):
        is_cut &= pd.isna(each_distinct(cells, dates.later_year))
    if is_cut.any():
        first = int(is_cut.argmax())
        key = "vague_year__two" if dates.later_year(cells[first]) and name == "installed" else "vague_year"
        reader.warn(key, name, first, n=int(is_cut.sum()), cell=cells[first], taken=str(years[first]))
    return np.where(is_vague, years, cells)


def detected_beside(reader: Reader) -> pd.Series:
    """Give the date of detection in each row of a journal that is being read as repairs."""
    journal = replace(reader, placement=reader.block.placements[0], notes={})
    return pd.Series(read_moments(journal, "detected_at", False))


def _from_clocks(reader: Reader, name: str, cells: Array, is_unread: Array) -> Array:
    """Date the cells of a repair's column that hold only a time of day, and give NaT for the other unread ones.

    The start falls on the day of detection, and an end is the first such time after the start.
    """
    if name != "started_at" and "started_at" in reader.placement.found:
        after = pd.Series(read_moments(reader, "started_at", year_allowed=False))
    else:
        after = pd.Series(pd.NaT, range(len(cells)), dtype="datetime64[us]")
    if "detected_at" in reader.block.placements[0].found:
        after = after.fillna(detected_beside(reader))
    # Among full dates, 15.03 is a date without its year and not a time.
    are_clocks = is_unread.sum() > pd.notna(cells).sum() / 2
    clock = each_distinct(cells, lambda cell: dates.time_of_day(cell) if are_clocks or ":" in str(cell) else None)
    moments = after.dt.normalize() + pd.to_timedelta(clock)
    # A crew may shut a valve a little before the call is logged.
    is_next_day = moments < after - pd.Timedelta(hours=12 if name == "started_at" else 0)
    if name != "started_at" and moments[is_unread].notna().any():
        reader.notes[name] = "time of day"
    moments += pd.to_timedelta(is_next_day.astype(int), "D")
    for row in np.flatnonzero(is_unread & moments.isna() & after.notna()):
        if found := dates.clock_and_day(cells[row]):
            time, day, month = found
            year = after[row].year + (month < after[row].month)
            moments[row] = pd.to_datetime(f"{year}-{month}-{day}", format="%Y-%m-%d", errors="coerce") + time
    return np.asarray(moments.dt.as_unit("us"))[is_unread]


def read_moments(reader: Reader, name: str, year_allowed: bool) -> Array:
    """Read a column of dates as local times, with NaT where a cell is not a date.

    A separate time column is added in. With `year_allowed`, a bare year is read as 1 July.
    """
    order = _date_order(reader, name) if name in reader.placement.columns else "dmy"
    zone = ZoneInfo(reader.zone or "UTC")

    def local(cell: Any) -> datetime | None:
        moment = dates.parse_moment(cell, order, year_allowed)
        if moment and moment.tzinfo:
            reader.notes[name] = f"converted to {zone}"
            return moment.astimezone(zone).replace(tzinfo=None)
        return moment

    cells = joined_date(reader, name)
    if year_allowed:  # among years, 19885 is a typo and not Excel's serial for 1954
        typed = each_distinct(cells, _digit_count)
        cells = cells.copy()
        cells[(typed == 5) & ((typed == 4).sum() > (typed == 5).sum())] = None
        if name in ("installed", "relaid"):
            cells = _without_vague_years(reader, name, cells)
    moments = np.full(len(cells), np.datetime64("NaT"), dtype="datetime64[us]")
    is_iso = is_plain(cells, ISO_MOMENT)
    if is_iso.any():
        moments[is_iso] = pd.to_datetime(cells[is_iso], format="ISO8601", errors="coerce", cache=False)
    if not is_iso.all():
        which, distinct = pd.factorize(cells[~is_iso])
        moments[~is_iso] = np.array([*map(local, distinct), None], dtype="datetime64[us]")[which]
    if reader.placement.kind == "recoveries" and (is_unread := np.isnat(moments) & pd.notna(cells)).any():
        moments[is_unread] = _from_clocks(reader, name, cells, is_unread)
    if f"{name}.time" not in reader.placement.columns:
        return moments
    clock = reader.raw(f"{name}.time")
    values = pd.DatetimeIndex(moments)
    joined = values.normalize() + pd.to_timedelta(each_distinct(clock, dates.time_of_day))
    return np.asarray(values.where(pd.isna(clock), joined).as_unit("us"))


def year_only(reader: Reader) -> Array:
    """Give a mask of the journal's rows that have only a year for their date.

    A single such cell among full dates is more likely a typo, and is not marked.
    """
    is_year = check_unless_plain(
        joined_date(reader, "detected_at"), ISO_MOMENT, lambda cell: dates.BARE_YEAR.fullmatch(as_text(cell))
    )
    return np.asarray(is_year & (is_year.sum() > 1 or is_year.all()))
