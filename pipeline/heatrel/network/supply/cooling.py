"""The season's outdoor temperatures, and how long a building lasts in each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.norms import HEATING_THRESHOLD_C
from heatrel.core.settings import Season
from heatrel.core.units import Array

BIN_C = 0.5
WHOLE_SEASON = 0
# Each month must be seen, or a record of one January would pass for the climate.
LEAST_DAYS_A_MONTH = 10


def cooling_hours(
    outdoor_c: Array, indoor_c: float, min_indoor_c: Array, accumulation_hours: Array, supply_share: Array | float = 0.0
) -> Array:
    """Hours until a building is at its limit: z = β ln((t_in - t_eq)/(t_min - t_eq)), in °C with β in hours.

    With the share q of its heat it settles toward t_eq = t + q (t_in - t). Infinite where that is not below the limit.
    From Order 212; unverified.
    """
    settled_c = outdoor_c + supply_share * (indoor_c - outdoor_c)
    margin_c = min_indoor_c - settled_c
    ratio = np.divide(indoor_c - settled_c, margin_c, out=np.full(np.shape(margin_c), np.inf), where=margin_c > 0)
    return np.asarray(accumulation_hours * np.log(ratio))


def rossander_share_below(outdoor_c: Array, design_c: float, mean_c: float) -> Array:
    """The share of the season below t °C: ((t - t_d)/(8 - t_d))^((t_m - t_d)/(8 - t_m)). Rossander; unverified."""
    reduced = np.clip((outdoor_c - design_c) / (HEATING_THRESHOLD_C - design_c), 0, 1)
    return np.asarray(reduced ** ((mean_c - design_c) / (HEATING_THRESHOLD_C - mean_c)))


def _bins(month: int, temperature_c: Array, weight: Array) -> pd.DataFrame:
    _, first, of_day = np.unique(temperature_c // BIN_C, return_index=True, return_inverse=True)
    total = np.bincount(of_day, weight)
    usual_c = temperature_c[first]
    mean_c = usual_c + np.bincount(of_day, (temperature_c - usual_c[of_day]) * weight) / total  # exact if all are equal
    return pd.DataFrame({"month": month, "temperature_c": mean_c, "share": total / weight.sum()})


def _is_enough(weather: pd.DataFrame, months: list[int]) -> bool:
    """True if it shows the middle half of the season, most of the rest, and some heating days.

    The edges are spared because a log may cover only the days when the heating was really on.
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
    """Temperature bins of the whole season (month 0) and, from weather, of each month. Empty with no climate."""
    if len(weather) and _is_enough(weather, months):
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
    """Only weather gives bins for single months."""
    return bool((climate["month"] != WHOLE_SEASON).any())


class Bins(NamedTuple):
    outdoor_c: Array
    shares: Array


def bins_of(climate: pd.DataFrame, month: int = WHOLE_SEASON, of_failures: bool = False) -> Bins:
    """Temperatures, and their shares of the time or, where that is known, of the failures.

    A month that the table lacks takes the whole season's.
    """
    months = climate["month"].to_numpy()
    rows = months == (month if month in months else WHOLE_SEASON)
    shares = climate["share"].to_numpy(float)[rows]
    if of_failures and "failure_share" in climate:
        failure_shares = climate["failure_share"].to_numpy(float)[rows]
        shares = shares if np.isnan(failure_shares).any() else failure_shares
    return Bins(climate["temperature_c"].to_numpy(float)[rows], shares)
