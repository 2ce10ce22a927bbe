"""The heating season in the calendar: from the settings, or from the weather by the five-day rule."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from heatrel.core.norms import HEATING_THRESHOLD_C
from heatrel.core.settings import Season
from heatrel.core.units import HOURS_PER_YEAR, Array, decimal_year

# An arbitrary non-leap year, in which the season's days are counted.
NON_LEAP_YEAR = 2001
# A season without stated dates is centred on this moment.
MIDWINTER = np.datetime64(f"{NON_LEAP_YEAR + 1}-01-15T12", "s")
# The five-day rule: heating starts or stops after this many days in a row below or above +8 °C.
RULE_DAYS = 5


@dataclass(frozen=True)
class Calendar:
    """Where the heating season lies in the year.

    `start` and `length` are fractions of a decimal year. `month_hours` has the season's hours in each month from
    January, and sums to `hours`.
    """

    hours: float
    start: float
    length: float
    month_hours: Array

    @property
    def months(self) -> list[int]:
        """The season's months (1 to 12), starting with its first."""
        first = int(self.start * 12 + 1e-9)
        return [month % 12 + 1 for month in range(first, first + 12) if self.month_hours[month % 12] > 0]


def stated_dates(season: Season, first_year: int) -> tuple[date, date] | None:
    """Give the start and exclusive end of the season that begins in `first_year`; None if the settings state none."""
    if not (season.start and season.end):
        return None
    last_year = first_year + (season.end < season.start)
    return date.fromisoformat(f"{first_year}-{season.start}"), date.fromisoformat(f"{last_year}-{season.end}")


def calendar_of(season: Season) -> Calendar:
    """Build the season's calendar from its stated dates, or else by centring its hours on 15 January."""
    hours = season.hours
    if stated := stated_dates(season, NON_LEAP_YEAR):
        start, end = (np.datetime64(day, "s") for day in stated)
        hours = hours if "hours" in season.model_fields_set else (stated[1] - stated[0]).days * 24
    else:
        half = np.timedelta64(round(min(hours, HOURS_PER_YEAR) * 1800), "s")
        start = MIDWINTER - half
        end = MIDWINTER + half

    # The season's seconds in each month of two years, then summed by calendar month.
    edges = np.arange(f"{NON_LEAP_YEAR}-01", f"{NON_LEAP_YEAR + 2}-02", dtype="datetime64[M]").astype("datetime64[s]")
    overlap = np.maximum((np.minimum(edges[1:], end) - np.maximum(edges[:-1], start)).astype(float), 0)
    by_month = overlap.reshape(2, 12).sum(axis=0)

    first = decimal_year(start.item())
    last = decimal_year(end.item())
    return Calendar(hours, first % 1, last - first, by_month / by_month.sum() * hours)


def observed_dates(weather: pd.Series, first_year: int) -> tuple[date, date] | None:
    """Find the start and end of the season that began in `first_year` from the weather, by the five-day rule.

    It runs from the day after five days below +8 °C to the day after five days above. `weather` is the daily mean in
    °C, indexed by date. None if the weather does not show both ends.
    """
    days = weather.reindex(pd.date_range(f"{first_year}-07-15", f"{first_year + 1}-07-14"))
    cold = (days < HEATING_THRESHOLD_C).rolling(RULE_DAYS).sum() == RULE_DAYS
    warm = (days > HEATING_THRESHOLD_C).rolling(RULE_DAYS).sum() == RULE_DAYS
    warm &= days.index >= f"{first_year + 1}-02-01"  # a mild week in autumn does not end the season
    if not cold.any() or not warm.any():
        return None
    start = cold.idxmax()
    end = warm.idxmax()
    # If the weather starts in midwinter or has a gap, the dates found may be the edges of the data, not of the season.
    if start >= end or days[start - timedelta(RULE_DAYS + 1) : end].isna().mean() > 0.1:
        return None
    if pd.isna(days.get(start - timedelta(RULE_DAYS))) or pd.isna(days.get(end - timedelta(RULE_DAYS))):
        return None
    return start.date() + timedelta(1), end.date() + timedelta(1)
