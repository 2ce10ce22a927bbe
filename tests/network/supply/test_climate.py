"""Weather stands for the climate only if it shows the winter."""

import pandas as pd
import pytest

from helpers import Tables, found, results, write


@pytest.mark.parametrize(("months", "is_used"), [(range(3, 13), False), ([10, 11, 12, 1, 2, 3, 4], True)])
def test_weather_must_show_the_winter(tmp_path, months, is_used):
    days = pd.date_range("2025-01-01", "2025-12-31")
    weather = pd.DataFrame({"date": days, "temperature_c": -5})[days.month.isin(months)]
    run = Tables(write(tmp_path, weather=weather, paths="consumer_id,position,length_km\nC,1,1\n"))
    assert (
        results(run, "order212")["p_no_undercooling"].notna().item()
        == is_used
        == found(run, "weather_incomplete").empty
    )
