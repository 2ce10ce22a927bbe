"""From files to parameters."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from lifelines import LogNormalAFTFitter
from pytest import approx
from scipy import stats

from heatrel import InputError
from heatrel.fit.coverage import Coverage, infer
from heatrel.settings import Records
from helpers import Tables, found, needs_reference_data, parameter, results, write, yearly
from reference_data import workspace_of

DECADE = "[records]\nstart = 2010-01-01\nend = 2020-01-01\n"
NO_INCIDENTS = "incident_id,detected_at,segment_id\n"


def incidents(years, segment, each=10, prefix="I"):
    rows = [
        (f"{prefix}{year}-{n}", f"{year}-{1 + n * 12 // each:02}-{1 + (year * 5 + n) % 28:02}", segment)
        for year in years
        for n in range(each)
    ]
    return pd.DataFrame(rows, columns=["incident_id", "detected_at", "segment_id"])


def log_of(hours, **more):
    start = pd.Timestamp("2024-01-01 09:17") + pd.to_timedelta(np.arange(len(hours)) * 11, "h")
    return pd.DataFrame({"started_at": start, "restored_at": (start + pd.to_timedelta(hours, "h")).round("s"), **more})


def test_nizhnevartovsk_rate_without_copied_years_or_a_false_alpha(nizhnevartovsk):
    rate, rows = parameter(nizhnevartovsk, "failure", "exponential", "lambda0"), nizhnevartovsk["parameters"]
    assert (rate.estimate, rate.n_events, rate.selected) == (approx(0.818139, abs=1e-6), 3262, True)
    assert rate.lower < 0.78 and rate.upper > 0.86  # the Poisson interval, 0.7903 to 0.8467, is too narrow
    assert set(rows["basis"][rows["parameter"] == "alpha"]) == {"normative"}
    assert len(found(nizhnevartovsk, "shape_not_identified")) == len(found(nizhnevartovsk, "citywide_average")) == 1
    assert set(results(nizhnevartovsk, "calibrated")["rate_basis"]) == {"city-wide average"}


def test_town_gives_back_its_truth_within_three_standard_errors(town):
    truth = tomllib.loads((town.path.parents[1] / "truth.toml").read_text())
    for key, where in {
        "lambda0": ("failure", "weibull", "lambda0"),
        "alpha": ("failure", "weibull", "alpha"),
        "frailty_variance": ("failure", "frailty", "frailty_variance"),
        "repair_shape": ("repair", "weibull", "shape"),
        "repair_scale_hours": ("repair", "weibull", "scale_hours"),
    }.items():
        row = parameter(town, *where)
        assert abs(row.estimate - truth[key]) < 3 * (row.upper - row.lower) / 3.92, key
    for table in ("fit_by_year", "fit_by_age"):
        assert town[table]["fitted"].sum() == approx(town[table]["observed"].sum(), rel=0.03)


@needs_reference_data
def test_kitchener(tmp_path):
    run = Tables(workspace_of("kitchener", tmp_path))
    assert parameter(run, "failure", "weibull", "alpha").estimate == approx(2.53, abs=0.05)
    assert "1997-01-01 to 2017-12-31" in found(run, "record_period")["message"].item()
    assert run["rejected"]["key"].value_counts().to_dict() == {"unknown_segment": 381, "before_laid": 306}
    assert run["filtered"]["key"].value_counts().to_dict() == {"not_kept": 18, "outside_records": 4}
    assert run["inputs"].set_index("kind").loc["incidents", ["rows_read", "rows_used"]].tolist() == [2306, 1597]
    assert len(run["segments"]) == 13_851 and (run["segments"]["expected_failures"] > 0).all()
    score = run["backtest"].set_index("model").loc["selected"]
    assert (score.first_year, score.last_year) == (2008, 2017)
    assert score.capture_top5 >= 0.30 and score.capture_top10 >= 0.51 and score.deviance < 5620
    assert 0.92 <= score.forecast_over_observed <= 1.08


@needs_reference_data
def test_bucharest_against_scipy(tmp_path):
    run = Tables(workspace_of("bucharest", tmp_path))
    value = run["parameters"].query("target == 'repair'").set_index(["model", "parameter"])["estimate"]
    ours = [value["exponential", "mean_hours"], value["weibull", "shape"], value["weibull", "scale_hours"]]
    assert [*ours, np.exp(value["lognormal", "mu"]), value["lognormal", "sigma"]] == approx(
        [31.249, 0.78769, 26.961, 13.862, 1.39240], rel=5e-5
    )
    assert run["model_comparison"]["log_likelihood"].tolist() == approx([-27506.6, -27150.8, -27146.0], abs=0.06)


def test_exposure_follows_missing_years_retirement_and_early_totals(tmp_path):
    segments = "segment_id,length_km,installed,retired\nA,10,1990-01-01,2015-01-01\nA,10,2015-01-01,\nB,5,2012-01-01,\n"
    records = incidents([year for year in range(2010, 2020) if year != 2013], "A")
    records.loc[len(records)] = ["gone", "2016-03-03", "Z"]
    records.loc[len(records)] = ["blank", "2016-03-04", None]
    run = Tables(
        write(tmp_path, DECADE, segments=segments, incidents=records, yearly=yearly(7, 8, 999, first=2008, km=10))
    )
    # 90 located, 1 blank and 15 from the totals of 2008 and 2009; A for 9 years, B for 7, and 20 km-years of totals.
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(106 / (90 + 35 + 20))
    assert found(run, "missing_year")["year"].tolist() == [2013]
    assert found(run, "total_mismatch")["year"].tolist() == [2010]
    assert len(run["segments"]) == 2


def test_only_what_was_known_before_the_date_counts(tmp_path):
    segments = "segment_id,length_km,installed,retired\nA,10,1990,2018\nB,5,2017,\n"
    recoveries = "started_at,restored_at\n2014-12-30 09:00,2015-01-02 10:00\n2016-12-30 09:00,2016-12-30 10:00\n"
    run = Tables(
        write(tmp_path, segments=segments, incidents=incidents(range(2010, 2018), "A"), recoveries=recoveries),
        "2015-01-01",
    )
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(1.0)
    assert run["segments"]["segment_id"].tolist() == ["A"]
    assert run["repairs"]["upper_hours"].isna().tolist() == [True]


def test_zero_failures_give_a_bound_and_a_shrunk_rate(tmp_path):
    run = Tables(
        write(tmp_path, DECADE, segments="segment_id,length_km,installed\nA,10,1990\n", incidents=NO_INCIDENTS)
    )
    bound, used = (
        parameter(run, "failure", "exponential", "lambda0"),
        run["parameters"].query("selected and parameter == 'lambda0'"),
    )
    assert (bound.estimate, bound.upper) == (0, approx(-np.log(0.05) / 100))
    assert used["basis"].item() == "shrunk" and 0 < used["estimate"].item() < 0.05
    assert 0 < run["segments"]["expected_failures"].item() < 0.5


def test_a_thin_group_is_shrunk_toward_its_network_and_an_undated_pipe_is_forecast(tmp_path):
    segments = "segment_id,length_km,installed,system\nA,15,1990,big\nB,0.05,1995,tiny\nC,2,,big\n"
    records = pd.concat([incidents(range(2010, 2020), "A"), incidents([2015], "B", 2, "J")])
    run = Tables(write(tmp_path, DECADE, segments=segments, incidents=records))
    tiny = parameter(run, "failure", "exponential", "lambda0", "system=tiny")
    assert tiny.basis == "shrunk" and 102 / 170.5 < tiny.estimate < 0.6 * 2 / 0.5
    assert (run["segments"]["expected_failures"] > 0).all() and len(found(run, "unknown_age")) == 1


def test_with_no_records_everything_is_normative(tmp_path):
    run = Tables(write(tmp_path, segments="segment_id,length_km,installed,diameter_m\nA,2,2016,0.5\n"))
    assert set(run["parameters"]["basis"]) == {"normative"}
    assert run["segments"].iloc[0][["expected_failures", "season_failures", "mean_repair_hours"]].tolist() == approx(
        [0.1, 0.1 * 6600 / 8760, 12.525]
    )


def test_a_named_column_is_a_covariate_and_pressure_tests_never_count(tmp_path):
    segments = "segment_id,length_km,soil\nA,10,wet\nB,20,dry\n"
    tests = incidents(range(2010, 2020), "B", 5, "T").assign(kind="pressure_test")
    records = pd.concat([incidents(range(2010, 2020), "A", 24), incidents(range(2010, 2020), "B", 12, "J"), tests])
    run = Tables(write(tmp_path, DECADE + '[model]\ncovariates = ["soil"]\n', segments=segments, incidents=records))
    assert parameter(run, "failure", "covariates", "ratio:soil=wet").estimate == approx(4, rel=0.02)
    assert parameter(run, "failure", "exponential", "lambda0").n_events == 360


def test_ids_that_match_nothing_stop_the_run(tmp_path):
    with pytest.raises(InputError, match="inventory lacks, such as 'X'"):
        Tables(write(tmp_path, segments="segment_id,length_km\nA,1\n", incidents=incidents([2020, 2021], "X")))


def evenly(start, end, a_year):
    return np.arange(start + 0.5 / a_year, end, 1 / a_year)


@pytest.mark.parametrize(
    ("times", "cut", "expected"),
    [
        (np.r_[1985.2, 1987.4, 1991.1, 1995.5, evenly(1997, 2018, 100)], 2026, Coverage(1997, 2018)),
        (evenly(2010.75, 2020.25, 120), 2026, Coverage(2010.75, 2020.25)),
        (evenly(2010, 2020.5, 50), 2020.52, Coverage(2010, 2020.52)),
        (np.r_[evenly(2010, 2013, 30), evenly(2015, 2020, 30)], 2020, Coverage(2010, 2020, (2013, 2014))),
        (np.array([2010.3, 2011.2, 2014.9, 2015.1, 2018.6]), 2020.5, Coverage(2010, 2020.5)),  # honest quiet years
    ],
)
def test_the_record_period_is_inferred(times, cut, expected):
    assert infer(times, Records(), cut) == expected


def test_a_small_utility_with_a_file_a_year_misses_the_year_without_a_file():
    years = frozenset({2010, 2011, 2013, 2014})
    assert infer(np.array([2011.2, 2013.5]), Records(), 2016, years) == Coverage(2010, 2015, (2012,))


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
