"""Derive a consumer's mean load from its design load, or the reverse."""

import pandas as pd

from heatrel.core.findings import Finding
from heatrel.core.settings import Settings

# The ratio assumed without the season's temperatures. It is usual in Russia: 0.48 in Moscow, 0.47 in Surgut.
USUAL_MEAN_OVER_DESIGN = 0.5


def mean_over_design(settings: Settings) -> float | None:
    """Give the mean heating load over the design load, (t_in - t_m)/(t_in - t_d); None without t_m and t_d.

    Heat loss is proportional to the difference between indoors and outdoors. t_m is the season's mean outdoor
    temperature and t_d the design one.
    """
    indoor_c = settings.buildings.indoor_c
    design_c = settings.season.design_temperature_c
    mean_c = settings.season.mean_temperature_c
    return None if design_c is None or mean_c is None else (indoor_c - mean_c) / (indoor_c - design_c)


def with_both_loads(consumers: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, list[Finding]]:
    """Fill in each consumer's mean and design loads in Gcal/h, with a finding if a mean load was derived.

    Heating and ventilation scale with the weather. The hot-water load is the same in both, and the design load that is
    returned includes all three.
    """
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
