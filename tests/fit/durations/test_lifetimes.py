import json

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullFitter
from pytest import approx
from scipy import optimize, stats

from heatrel import InputError, fit_lifetimes
from heatrel.fit.durations.censored import Sample
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.durations.lifetimes import lifetime_sample
from helpers import DATA, needs_reference_data, parameter

SEVEN = np.array([3, 7, 12, 18, 25, 30, 30])
FIVE_OF_SEVEN = [1, 1, 1, 1, 1, 0, 0]


# Published values: Meeker and Escobar, the weibulltools vignette, ReLife's tests, scipy, the profile score's root.
@needs_reference_data
@pytest.mark.parametrize(
    ("name", "shape", "scale"),
    [
        ("bearingcage", 2.035319, 11792.18),
        ("shockabsorber", 3.16047, 27718.7),
        ("power_transformer", 3.46597, 1 / 0.0122785),
        ("heatexchanger", 1.34552, 23.620),
        ("transceiver_repair_times", 0.89858, 3.39134),
    ],
)
def test_classic_samples(cli, name, shape, scale):
    rows = cli("fit", DATA / "lifetimes" / f"{name}.csv", "--format", "csv").table
    assert parameter(rows, "lifetime", "weibull", "shape").estimate == approx(shape, rel=2e-5)
    assert parameter(rows, "lifetime", "weibull", "scale").estimate == approx(scale, rel=5e-5)


@pytest.mark.parametrize(
    ("duration", "failed", "more", "shape", "scale"),
    [
        ([9, 14, 21, 30], [0, 1, 0, 0], {}, 1.96671, 40.5972),
        ([41, 43, 44, 46, 48, 50, 50], FIVE_OF_SEVEN, {"entry": [40] * 7}, 4.17218, 41.7105),
        ([2, 5, 9, 10], [1, 1, 1, 0], {"count": [1, 1, 1, 2000]}, 1.24634, 1845.05),
        ([0.02, 0.5, 6, 90, 4000], None, {}, 0.256211, 60.8776),
        ([25.8, 25.9, 26.0, 26.1, 26.2], None, {}, 205.552, 26.07),
        ([4, 9, 15], [1, 1, 0], {"count": [2, 3, 10]}, 1.36295, 28.2089),
        (np.repeat([4, 9, 15], [2, 3, 10]), np.repeat([1, 1, 0], [2, 3, 10]), {}, 1.36295, 28.2089),
    ],
)
def test_awkward_samples(duration, failed, more, shape, scale):
    fit = fit_lifetimes(duration, failed, **more)
    assert (fit.shape, fit.scale) == approx((shape, scale), rel=2e-5)
    assert fit.shape_interval[0] < fit.shape < fit.shape_interval[1]
    assert fit.scale_interval[0] < fit.scale < fit.scale_interval[1]
    # Seven units first seen at 40 cannot rule out a shape near 0; every other sample has bounds above zero.
    assert (min(fit.shape_interval[0], fit.scale_interval[0]) > 0) == ("entry" not in more)


@pytest.mark.parametrize("unit", [1, 3.2e7, 1e-9])
def test_shape_does_not_depend_on_the_unit(unit):
    assert fit_lifetimes(SEVEN * unit, FIVE_OF_SEVEN).shape == approx(1.25498, rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "rate"),
    [
        ({"duration": [9, 14, 21, 30], "failed": [0, 0, 0, 1]}, 1 / 74),
        ({"duration": [4, 4, 4, 4], "failed": [1] * 4}, 0.25),
        ({"duration": [40.1, 40.3, 41, 50, 50, 50], "failed": [1, 1, 1, 0, 0, 0], "entry": [40] * 6}, 3 / 31.4),
        ({"duration": [10, 20, 30], "failed": [0] * 3}, 0),
    ],
)
def test_no_finite_weibull_is_said_and_the_exponential_given(cli, tmp_path, columns, rate):
    with pytest.raises(InputError, match="No finite estimate"):
        fit_lifetimes(**columns)
    pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
    result = cli("fit", tmp_path / "t.csv", "--format", "json")
    (row,) = json.loads(result.out)
    assert (row["model"], row["estimate"], result.code) == ("exponential", approx(rate), 0)
    assert "no finite Weibull" in result.err
    assert rate or row["upper"] == approx(0.0499289, rel=1e-6)


def test_exact_rate_interval():
    fit = fit_lifetimes([12, 31, 40], [1, 1, 0], count=[1, 1, 60], model="exponential")
    assert (1 / fit.scale_interval[1], 1 / fit.scale_interval[0]) == approx((9.91442e-5, 2.95730e-3), rel=1e-5)


def test_zero_is_below_the_resolution_and_bad_rows_are_set_aside(cli, tmp_path):
    (tmp_path / "t.csv").write_text("duration,failed\n0,1\n2,1\n-3,1\n5,\n6,1\n9,1\n11,0\n")
    result = cli("fit", tmp_path / "t.csv", "--format", "csv")
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData([2, 6, 9], left=[2], right=[11]), floc=0)
    assert parameter(result.table, "lifetime", "weibull", "shape").estimate == approx(shape, rel=1e-3)
    assert "row 4: set aside" in result.err and "row 5: set aside" in result.err
    with pytest.warns(UserWarning, match="2 row"):
        assert fit_lifetimes([0, 2, -3, 5, 6, 9, 11], [1, 1, 1, np.nan, 1, 1, 0]).scale == approx(scale, rel=1e-3)


def test_both_forms_mean_and_variance(cli, tmp_path):
    pd.DataFrame({"duration": SEVEN, "failed": FIVE_OF_SEVEN}).to_csv(tmp_path / "t.csv", index=False)
    value = cli("fit", tmp_path / "t.csv", "--format", "csv").table.set_index("parameter")["estimate"]
    same = stats.weibull_min(value["shape"], scale=value["scale"])
    assert (value["mean"], value["variance"]) == approx((same.mean(), same.var()))
    assert np.exp(-value["lambda"] * 10 ** value["shape"]) == approx(same.sf(10))


def test_intervals_are_where_scipys_likelihood_drops_by_1_92():
    fit, failed = fit_lifetimes(SEVEN, FIVE_OF_SEVEN), np.array(FIVE_OF_SEVEN) == 1

    def cost(shape, scale):
        weibull = stats.weibull_min(shape, scale=scale)
        return -weibull.logpdf(SEVEN[failed]).sum() - weibull.logsf(SEVEN[~failed]).sum()

    assert -cost(fit.shape, fit.scale) == approx(fit.log_likelihood)
    held = [optimize.minimize_scalar(lambda x, b=b: cost(b, x), bounds=(1, 500)).fun for b in fit.shape_interval]
    held += [optimize.minimize_scalar(lambda x, s=s: cost(x, s), bounds=(0.1, 9)).fun for s in fit.scale_interval]
    assert np.array(held) + fit.log_likelihood == approx(stats.chi2.ppf(0.95, 1) / 2, abs=2e-3)


@pytest.mark.parametrize("size", [300, 100_000])  # the larger takes the pilot sample and the Taylor series
def test_late_entry_agrees_with_lifelines(size):
    rng = np.random.default_rng(size)
    entry = rng.uniform(0, 30, size) * (rng.random(size) < 0.8)
    life = 40 * ((entry / 40) ** 2.5 + rng.exponential(size=size)) ** 0.4
    duration, failed = np.minimum(life, entry + 20), life < entry + 20
    ours, theirs = fit_lifetimes(duration, failed, entry=entry), WeibullFitter().fit(duration, failed, entry=entry)
    assert (ours.shape, ours.scale, ours.log_likelihood) == approx(
        (theirs.rho_, theirs.lambda_, theirs.log_likelihood_), rel=1e-4
    )


def test_intervals_with_late_entry_agree_with_lifelines():
    rng = np.random.default_rng(2)
    entry = rng.uniform(0, 5, 200)
    lower = np.floor(10 * ((entry / 10) ** 2 + rng.exponential(size=200)) ** 0.5 - entry) + entry + 1e-9
    theirs = WeibullFitter().fit_interval_censoring(lower, lower + 1, entry=entry)
    ours = fit_lifetimes(lower, entry=entry, duration_upper=lower + 1)
    assert (ours.shape, ours.scale) == approx((theirs.rho_, theirs.lambda_), rel=1e-3)


def test_groups_are_fitted_apart_and_pooled(cli, tmp_path):
    (tmp_path / "t.csv").write_text("duration,group\n2,a\n4,a\n10,b\n30,b\n")
    rates = cli("fit", tmp_path / "t.csv", "--format", "csv").table.query("parameter == 'rate'")
    assert dict(zip(rates["group"], rates["estimate"], strict=True)) == approx({"all": 4 / 46, "a": 1 / 3, "b": 1 / 20})


@pytest.mark.parametrize(
    ("lower", "upper", "estimator", "survival"),
    [
        ([1, 2, 3, 4], [1, np.inf, 3, 4], "kaplan_meier", [0.75, 0.375, 0]),
        ([0, 1, 1, 2], [1, 2, 2, np.inf], "turnbull", [0.75, 0.25]),
    ],
)
def test_nonparametric_curves_by_hand(lower, upper, estimator, survival):
    curve = survival_curve(
        "lifetime", "all", Sample(np.array(lower, float), np.array(upper), np.ones(4), np.zeros(4), np.zeros(4))
    )
    assert set(curve["estimator"]) == {estimator}
    assert curve["survival"].tolist() == approx(survival, abs=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"duration": []},
        {"duration": [1, 2], "failed": [1]},
        {"duration": ["x"]},
        {"duration": [1, 2], "model": "gamma"},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        fit_lifetimes(**arguments)


def test_quantiles_and_survival_have_the_intervals_of_scipys_likelihood():
    fit, failed = fit_lifetimes(SEVEN, FIVE_OF_SEVEN), np.array(FIVE_OF_SEVEN) == 1
    fitted = stats.weibull_min(fit.shape, scale=fit.scale)
    assert (fit.b10, fit.median, fit.survival(10)) == approx((fitted.ppf(0.1), fitted.median(), fitted.sf(10)))

    def drop(age, survival):
        def cost(shape):
            weibull = stats.weibull_min(shape, scale=age / (-np.log(survival)) ** (1 / shape))
            return -weibull.logpdf(SEVEN[failed]).sum() - weibull.logsf(SEVEN[~failed]).sum()

        return optimize.minimize_scalar(cost, bounds=(0.1, 9)).fun + fit.log_likelihood

    held = (
        [(age, 0.9) for age in fit.b10_interval]
        + [(age, 0.5) for age in fit.median_interval]
        + [(10, share) for share in fit.survival_interval(10)]
    )
    assert [drop(*each) for each in held] == approx([1.9207] * 6, abs=4e-3)


def test_fit_prints_survival_at_an_age_and_draws_a_plot(cli, tmp_path):
    (tmp_path / "t.csv").write_text("duration\n3\n7\n12\n18\n")
    rows = cli("fit", tmp_path / "t.csv", "--at", "5", "--plot", tmp_path / "t.png", "--format", "csv").table.set_index(
        ["model", "parameter"]
    )
    assert rows["estimate"]["exponential", "survival_at_5"] == approx(np.exp(-0.5)) and {"b10", "median"} < set(
        rows.loc["weibull"].index
    )
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG") and cli(
        "fit", tmp_path / "t.csv", "--plot", tmp_path / "t.csv"
    ).code == 2


def test_shape_intervals_cover_with_three_failures_among_fifty():
    lives = np.sort(np.random.default_rng(0).weibull(2, (200, 50)))
    intervals = np.array([fit_lifetimes(np.minimum(each, each[2]), each <= each[2]).shape_interval for each in lives])
    assert 0.93 <= ((intervals[:, 0] < 2) & (intervals[:, 1] > 2)).mean() < 0.995


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [40, 20_000])
def test_turnbull_equals_isotonic_regression_for_units_inspected_once(size):
    rng = np.random.default_rng(size)
    seen = np.round(rng.uniform(0.1, 20, size), 1 if size < 100 else 4)
    failed = 8 * rng.weibull(2, size) < seen
    curve = survival_curve(
        "lifetime",
        "all",
        Sample(
            np.where(failed, 0, seen), np.where(failed, seen, np.inf), np.ones(size), np.zeros(size), np.zeros(size)
        ),
    )
    ages = pd.Series(failed).groupby(seen).agg(["mean", "size"])
    exact = pd.Series(1 - optimize.isotonic_regression(ages["mean"], weights=ages["size"]).x, ages.index)
    assert set(curve["estimator"]) == {"turnbull"} and curve["survival"].tolist() == approx(
        exact[curve["time"]].tolist(), abs=1e-6
    )


def test_turnbull_with_late_entry_is_kaplan_meier_by_hand():
    """One of two fails by 2; a third enters at 2.5; one of those two fails by 4."""
    sample = Sample(np.array([1.0, 3, 5]), np.array([2.0, 4, np.inf]), np.ones(3), np.array([0, 0, 2.5]), np.zeros(3))
    assert survival_curve("lifetime", "all", sample).set_index("time")["survival"][[2, 4]].tolist() == approx(
        [0.5, 0.25]
    )


def curve_of(ages, failed, entry, count):
    ages, entry, count = (np.array(each, dtype=float) for each in (ages, entry, count))
    sample = lifetime_sample(ages, np.full(len(ages), np.nan), np.array(failed, dtype=bool), entry, count)
    return survival_curve("lifetime", "all", sample)


@pytest.mark.parametrize("count", [1, 0.1])
def test_curves_with_late_entry_and_ties_by_hand(count):
    """At 2, two of four fail; the unit that enters at 2 is not yet at risk. At 4, one of three; at 6, the last."""
    error_state = np.geterr()
    curve = curve_of([2, 2, 4, 5, 6], [1, 1, 1, 0, 1], [0, 0, 1, 0, 2], [count] * 5)
    assert curve["time"].tolist() == [2, 4, 6] and curve["survival"].tolist() == approx([1 / 2, 1 / 3, 0], abs=1e-12)
    assert curve["cumulative_hazard"].tolist() == approx([1 / 2, 5 / 6, 11 / 6]) and np.geterr() == error_state


def test_a_unit_that_leaves_before_the_rest_enter_changes_no_curve():
    curve = curve_of([2, 4, 5, 6, 7, 8], [0, 1, 1, 1, 0, 0], [1, 3, 3, 3, 3, 3], [1] * 6)
    assert curve["survival"].tolist() == approx([4 / 5, 3 / 5, 2 / 5])


@pytest.mark.parametrize(
    ("ages", "entry"), [([1, 6, 7, 8, 9], [0, 5, 5, 5, 5]), ([1, 2, 3, 4, 9], [0, 0, 0, 0, 5])], ids=["early", "late"]
)
def test_survival_is_undefined_where_all_at_risk_fail_before_others_enter(ages, entry):
    curve = curve_of(ages, [1] * 5, entry, [1] * 5)
    assert curve["survival"].isna().all() and curve["cumulative_hazard"].iloc[-1] == approx(
        1 + 1 / 2 + 1 / 3 + 1 / 4 + 1
    )
