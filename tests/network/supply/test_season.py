"""Renewal, and the season month by month."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

from heatrel.core.heating_season import calendar_of, observed_dates
from heatrel.core.settings import Season
from heatrel.network.supply import renewal
from heatrel.network.supply.fitted_models import Duration
from helpers import Tables, parameter, write


def test_renewal_converges_to_the_exponential_formula():
    errors = []
    for step in (1, 0.1):
        hours = np.arange(round(300 / step) + 1) * step
        g = renewal.failure_vector(Duration(False, 200, 1), step, len(hours) - 1)
        down = renewal.renewal_sequences(g, renewal.repair_vector(Duration(False, 20, 1), step, len(hours) - 1))[2]
        errors.append(np.abs(down - 0.005 / 0.055 * (1 - np.exp(-0.055 * hours))).max())
    assert errors[1] < 3e-5 and errors[1] < errors[0] / 5
    assert renewal.repair_vector(Duration(True, 5, 0.5), 1, 1000).sum() == approx(1, abs=1e-12)


def test_renewal_of_fitted_lifetimes_settles_at_the_steady_state(tmp_path):
    lifetimes = pd.DataFrame({"duration_hours": 300 * np.random.default_rng(0).weibull(2, 200)})
    run = Tables(write(tmp_path, lifetimes=lifetimes, recoveries="incident_id,duration_hours\n1,4\n2,16\n"))
    mean_hours = parameter(run, "lifetime", "weibull", "mean").estimate
    assert run["renewal"].query("subject == 'lifetime all'")["p_down"].iloc[-1] == approx(
        10 / (10 + mean_hours), rel=5e-3
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(Duration(True, 9, 0.8), stats.lognorm(0.8, scale=9)), (Duration(False, 9, 0.5), stats.weibull_min(2, scale=9))],
)
def test_repair_distributions_against_scipy(ours, theirs):
    assert (ours.mean, ours.survival(np.array(7.0)), ours.exceeded_with(0.01)) == approx(
        (theirs.mean(), theirs.sf(7), theirs.isf(0.01))
    )
    assert ours.mean_excess(np.array([7.0, np.inf])) == approx([integrate.quad(theirs.sf, 7, np.inf)[0], 0])


def test_the_monthly_spectrum_is_the_records_own(town):
    failures, months = (
        town["incidents"].query("kind == 'failure'")["detected_at"].dt.month,
        town["season_months"].set_index("month"),
    )
    assert months["failure_share"][1] / months["failure_share"][4] == approx(
        (failures == 1).sum() / (failures == 4).sum()
    )
    assert (months["failure_share"].sum(), months["hours"].sum()) == approx((1, 6600))


def test_season_dates():
    assert calendar_of(Season(start="10-01", end="05-01")).hours == 212 * 24
    weather = pd.Series(15.0, pd.date_range("2024-07-01", "2025-07-31"))
    weather["2024-09-01":"2024-09-04"] = weather["2024-10-01":"2025-04-30"] = 0
    weather["2024-10-20":"2024-10-28"] = 12  # a mild spell does not end the season
    assert [str(day) for day in observed_dates(weather, 2024)] == ["2024-10-06", "2025-05-06"]
    assert observed_dates(weather[:"2025-03-01"], 2024) is observed_dates(weather["2024-12-01":], 2024) is None
