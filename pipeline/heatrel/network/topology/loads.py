"""A consumer's mean load and its design load, each from the other."""

import pandas as pd

from heatrel.core.findings import Finding
from heatrel.core.settings import Settings

# Usual in Russia: 0.48 in Moscow, 0.47 in Surgut.
USUAL_MEAN_OVER_DESIGN = 0.5


def mean_over_design(settings: Settings) -> float | None:
    """(t_in - t_m)/(t_in - t_d): heat loss goes as the difference between indoors and outdoors."""
    indoor_c = settings.buildings.indoor_c
    design_c = settings.season.design_temperature_c
    mean_c = settings.season.mean_temperature_c
    return None if design_c is None or mean_c is None else (indoor_c - mean_c) / (indoor_c - design_c)


def with_both_loads(consumers: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, list[Finding]]:
    """Hot water is the same in both."""
    ratio = mean_over_design(settings) or USUAL_MEAN_OVER_DESIGN
    by_weather = consumers["design_load_gcal_h"] + consumers["ventilation_load_gcal_h"].fillna(0)
    hot_water = consumers["hot_water_load_gcal_h"].fillna(0)
    mean = consumers["load_gcal_h"]
    table = consumers.assign(
        load_gcal_h=mean.fillna(by_weather * ratio + hot_water),
        design_load_gcal_h=(by_weather + hot_water).fillna(mean / ratio),
    )
    n = int((mean.isna() & by_weather.notna()).sum())
    key = "load_converted" if mean_over_design(settings) else "load_converted__assumed"
    return table, [Finding(key, {"n": n, "ratio": ratio})] if n else []
