"""The season's outdoor temperatures, and how long a building takes to cool to its limit at each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.norms import HEATING_THRESHOLD_C
from heatrel.core.settings import Season
from heatrel.core.units import Array

# The width of a temperature bin.
BIN_C = 0.5
# The value of `month` in the `climate` rows that are for the whole season.
WHOLE_SEASON = 0
# A month counts as covered by the weather records if they have this many of its days.
LEAST_DAYS_A_MONTH = 10


def cooling_hours(
    outdoor_c: Array, indoor_c: float, min_indoor_c: Array, accumulation_hours: Array, supply_share: Array | float = 0.0
) -> Array:
    """Give the hours until a building cools to its limit: z = β ln((t_in - t_eq)/(t_min - t_eq)).

    β is `accumulation_hours`. With the share q of its heat, at t °C outdoors, the building tends to
    t_eq = t + q (t_in - t). z is infinite where that is not below the limit. From Order 212; unverified.
    """
    settled_c = outdoor_c + supply_share * (indoor_c - outdoor_c)
    margin_c = min_indoor_c - settled_c
    ratio = np.divide(indoor_c - settled_c, margin_c, out=np.full(np.shape(margin_c), np.inf), where=margin_c > 0)
    return np.asarray(accumulation_hours * np.log(ratio))


def rossander_share_below(outdoor_c: Array, design_c: float, mean_c: float) -> Array:
    """Give the share of the season that is colder than t °C: ((t - t_d)/(8 - t_d))^((t_m - t_d)/(8 - t_m)).

    t_d is the design temperature and t_m the season's mean. Rossander's curve; unverified.
    """
    scaled = np.clip((outdoor_c - design_c) / (HEATING_THRESHOLD_C - design_c), 0, 1)
    return np.asarray(scaled ** ((mean_c - design_c) / (HEATING_THRESHOLD_C - mean_c)))


def _bins(month: int, temperature_c: Array, weight: Array) -> pd.DataFrame:
    _, first, of_day = np.unique(temperature_c // BIN_C, return_index=True, return_inverse=True)
    total = np.bincount(of_day, weight)
    usual_c = temperature_c[first]
    mean_c = usual_c + np.bincount(of_day, (temperature_c - usual_c[of_day]) * weight) / total  # exact if all are equal
    return pd.DataFrame({"month": month, "temperature_c": mean_c, "share": total / weight.sum()})


def is_enough_weather(weather: pd.DataFrame, months: list[int]) -> bool:
    """Tell whether the weather covers the middle half of the season's months, over 60% of all, and some heating days.

    Otherwise one January could be taken for the climate. The first and last months are not required, because a log may
    cover only the days when the heating was really on.
    """
    days = np.bincount(weather["date"].dt.month.to_numpy(int), minlength=13)[1:]
    seen = days[np.array(months) - 1] >= LEAST_DAYS_A_MONTH
    edge = round(len(months) / 4)
    return bool(
        seen[edge : len(seen) - edge].all()
        and seen.mean() > 0.6
        and (weather["temperature_c"] <= HEATING_THRESHOLD_C).any()
    )


def climate_table(weather: pd.DataFrame, season: Season, months: list[int]) -> pd.DataFrame:
    """Build the `climate` table: temperature bins of the whole season (month 0) and, from weather, of each month.

    Without enough weather the bins follow Rossander's curve. Without the season's design and mean temperatures either,
    the table is empty.
    """
    if len(weather) and is_enough_weather(weather, months):
        month = weather["date"].dt.month.to_numpy()
        temperature_c = weather["temperature_c"].to_numpy()
        # Each month counts by its length, however many times it was recorded.
        weight = np.bincount(month, weather["date"].dt.days_in_month)[month] / np.bincount(month)[month] ** 2
        heating = temperature_c <= HEATING_THRESHOLD_C
        by_month = [_bins(each, temperature_c[month == each], weight[month == each]) for each in sorted(set(month))]
        return pd.concat([_bins(WHOLE_SEASON, temperature_c[heating], weight[heating]), *by_month], ignore_index=True)
    if season.design_temperature_c is None or season.mean_temperature_c is None:
        return pd.DataFrame({"month": [], "temperature_c": [], "share": []})
    edges = np.r_[np.arange(season.design_temperature_c, HEATING_THRESHOLD_C, BIN_C), HEATING_THRESHOLD_C]
    share = np.diff(rossander_share_below(edges, season.design_temperature_c, season.mean_temperature_c))
    return pd.DataFrame({"month": WHOLE_SEASON, "temperature_c": (edges[1:] + edges[:-1]) / 2, "share": share})


def is_from_weather(climate: pd.DataFrame) -> bool:
    """Tell whether the climate came from weather records, which alone give bins for single months."""
    return bool((climate["month"] != WHOLE_SEASON).any())


class Bins(NamedTuple):
    """Each temperature bin's outdoor temperature and its weight. The weights sum to 1."""

    outdoor_c: Array
    shares: Array


def bins_of(climate: pd.DataFrame, month: int = WHOLE_SEASON, of_failures: bool = False) -> Bins:
    """Give a month's temperature bins, weighted by time or, with `of_failures`, by failures where that is known.

    A month that the table lacks takes the whole season's.
    """
    months = climate["month"].to_numpy()
    rows = months == (month if month in months else WHOLE_SEASON)
    shares = climate["share"].to_numpy(float)[rows]
    if of_failures and "failure_share" in climate:
        failure_shares = climate["failure_share"].to_numpy(float)[rows]
        shares = shares if np.isnan(failure_shares).any() else failure_shares
    return Bins(climate["temperature_c"].to_numpy(float)[rows], shares)
