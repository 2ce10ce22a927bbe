"""Repair times from logs as they are kept."""

import numpy as np
import pandas as pd
from lifelines import LogNormalAFTFitter
from pytest import approx
from scipy import stats

from helpers import Tables, found, needs_reference_data, parameter, write
from reference_data import workspace_of


def log_of(hours, **more):
    start = pd.Timestamp("2024-01-01 09:17") + pd.to_timedelta(np.arange(len(hours)) * 11, "h")
    return pd.DataFrame({"started_at": start, "restored_at": (start + pd.to_timedelta(hours, "h")).round("s"), **more})


@needs_reference_data
def test_bucharest_against_scipy(tmp_path):
    run = Tables(workspace_of("bucharest", tmp_path))
    value = run["parameters"].query("target == 'repair'").set_index(["model", "parameter"])["estimate"]
    ours = [value["exponential", "mean_hours"], value["weibull", "shape"], value["weibull", "scale_hours"]]
    assert [*ours, np.exp(value["lognormal", "mu"]), value["lognormal", "sigma"]] == approx(
        [31.249, 0.78769, 26.961, 13.862, 1.39240], rel=5e-5
    )
    assert run["model_comparison"]["log_likelihood"].tolist() == approx([-27506.6, -27150.8, -27146.0], abs=0.06)


def test_open_repairs_are_censored_and_forgotten_ones_set_aside(tmp_path):
    log = (
        "started_at,restored_at\n2026-01-01 10:00,2026-01-01 14:00\n2026-02-01 10:00,2026-02-01 "
        "16:00\n2026-06-30 04:00,\n2019-03-01 08:00,\n"
    )
    run = Tables(write(tmp_path, recoveries=log))
    assert parameter(run, "repair", "exponential", "mean_hours").estimate == approx((4 + 6 + 20) / 2)
    assert run["rejected"][["row", "key"]].to_numpy().tolist() == [[5, "never_closed"]]


def test_a_log_of_dates_alone_still_gives_the_mean(tmp_path):
    hours = np.random.default_rng(0).exponential(14, 1500)
    run = Tables(write(tmp_path, recoveries=log_of(hours).apply(lambda column: column.dt.date)))
    assert parameter(run, "repair", "exponential", "mean_hours").estimate == approx(hours.mean(), rel=0.06)
    assert len(found(run, "coarse_clock")) == 1


def test_a_default_value_is_noticed_and_left_out(tmp_path):
    real = np.random.default_rng(1).exponential(9, 60).round(2) + 0.01
    run = Tables(write(tmp_path, recoveries=log_of(np.r_[real, [24.0] * 50])))
    assert "50 of 110" in found(run, "default_value")["message"].item()
    assert parameter(run, "repair", "exponential", "mean_hours").estimate == approx(real.mean(), rel=1e-4)


def test_repair_by_diameter_and_laying_agrees_with_lifelines(tmp_path):
    rng = np.random.default_rng(2)
    log = pd.DataFrame(
        {"diameter_m": rng.choice([0.1, 0.2, 0.4], 900), "laying": rng.choice(["duct", "soil"], 900, p=[0.7, 0.3])}
    )
    x = pd.DataFrame({"doublings": np.log2(log["diameter_m"] / 0.2), "soil": (log["laying"] == "soil") * 1.0})
    hours = np.exp(2 + 0.3 * x["doublings"] + 0.5 * x["soil"] + 0.6 * rng.normal(size=900)).to_numpy()
    run = Tables(
        write(
            tmp_path, recoveries=log_of(hours, **log), segments="segment_id,length_km,diameter_m,laying\nA,1,0.4,soil\n"
        )
    )
    theirs = LogNormalAFTFitter().fit(x.assign(hours=hours), "hours")
    assert parameter(run, "repair", "lognormal_covariates", "ratio:laying=soil").estimate == approx(
        np.exp(theirs.params_["mu_", "soil"]), rel=2e-3
    )
    expected = theirs.predict_expectation(pd.DataFrame({"doublings": [1.0], "soil": 1.0})).item()
    assert run["segments"]["mean_repair_hours"].item() == approx(expected, rel=3e-3)
    test = run["model_comparison"].set_index("model").loc["weibull"]
    shape, _, scale = stats.weibull_min.fit(hours, floc=0)
    gain = (
        stats.weibull_min(shape, scale=scale).logpdf(hours).sum() - stats.expon(scale=hours.mean()).logpdf(hours).sum()
    )
    assert test.lr_statistic == approx(2 * gain, rel=1e-3)
