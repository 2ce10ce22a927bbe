"""The backtest's scores, and that no later record reaches a forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel.core.settings import Settings
from heatrel.fit.pipes.backtest import capture_curve, fitted_years, score_years
from histories import network


def test_capture_by_hand_with_ties_shared():
    curve = capture_curve(np.array([9.0, 1, 1]), np.array([4.0, 6, 90]), np.array([5, 96, 0]))
    assert (curve[2], curve[5], curve[10], curve[100]) == approx((2.5, 6, 11, 101))


@pytest.mark.parametrize("spread", [1e-4, 0.02, 3.0])
def test_capture_is_that_of_the_pipes_sorted_one_by_one(spread):
    rng = np.random.default_rng(3)
    priority = rng.choice(np.append(0, rng.lognormal(0, spread, 3000)), 9000).astype(np.float32)
    pipes = pd.DataFrame({"km": rng.uniform(0.01, 1, 9000), "failures": rng.poisson(0.3, 9000)})
    km, found = np.vstack([[0, 0], pipes.groupby(priority).sum()[::-1].cumsum()]).T
    curve = capture_curve(priority, pipes["km"].to_numpy(), pipes["failures"].to_numpy())
    assert curve == approx(np.interp(np.linspace(0, km[-1], 101), km, found))


def test_nothing_after_the_cut_reaches_a_forecast():
    past = network(np.random.default_rng(9), 400, 700, frailty=1.0, covariates=True)
    late = pd.DataFrame({"pipe": 0, "year": np.linspace(2015.01, 2019.9, 900)})
    newcomer = past.pipes[:1].assign(installed_year=2016.5, length_km=500.0, diameter_m=1.4)
    changed = replace(
        past, pipes=pd.concat([past.pipes, newcomer], ignore_index=True), failures=pd.concat([past.failures, late])
    )
    first, second = (
        score_years(fitted_years(each, whole, Settings(), range(2011, 2016)), whole, Settings()).years
        for each in (past, changed)
        for whole in [each.before(2100)]
    )
    assert first["forecast"].tolist() == approx(second["forecast"].tolist(), rel=1e-9, nan_ok=True)
    assert second["observed"].iloc[-1] > first["observed"].iloc[-1] + 100
