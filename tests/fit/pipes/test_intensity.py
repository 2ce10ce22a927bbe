"""The recurrent-failure likelihood against hand calculation, other libraries and its own invariances."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import WeibullFitter
from pytest import approx
from scipy.optimize import approx_fprime

from coverage_study import coverage
from heatrel.core import norms
from heatrel.core.errors import NoEstimateError
from heatrel.core.settings import Norm, Settings
from heatrel.fit import design
from heatrel.fit.likelihood import maximise
from heatrel.fit.pipes.covariates import covariates_of
from heatrel.fit.pipes.intensity import Likelihood
from heatrel.fit.pipes.models import CANDIDATES
from heatrel.fit.pipes.uncertainty import parameter_rows, widened_covariance
from histories import WINDOW, failure_records_of, network


def fit_model(history, name):
    return CANDIDATES[name](history, Settings(), {})


seeds = settings(max_examples=15, deadline=None, derandomize=True)


def estimates(failure_records, model="weibull", cut=2100):
    fit = fit_model(failure_records.before(cut), model)
    return dict(zip(fit.names, np.exp(fit.optimum.theta), strict=True))


def sample(seed, **options):
    return network(np.random.default_rng(seed), 150, 200, **options)


def test_hand_case():
    pipes = pd.DataFrame({"length_km": 1.0, "installed_year": [1992.0, 1985.0]})
    fit = estimates(failure_records_of(pipes, [0, 0, 0, 1], [2006, 2015, 2020, 2004], (2000, 2022)))
    assert fit["alpha"] == approx(0.691147, abs=1e-6)
    assert 10 * fit["lambda0"] / fit["alpha"] * 0.1 ** fit["alpha"] == approx(0.335708, abs=1e-6)


def test_the_norm():
    assert norms.intensity_per_km_year(np.array([1, 10, 18, 25, 40]), Norm()) == approx(
        [0.0792447, 0.05, 0.0572311, 0.09897, 0.09897], abs=1e-7
    )
    young, old, oldest = norms.intensity_per_km_year(np.array([1, 35, 37]), Norm(age_cap_years=0))
    assert (oldest / young, oldest / old) == approx((10.9302, 1.64911), rel=1e-5)


@seeds
@given(st.integers(0, 10**6), st.floats(0.05, 0.95), st.floats(2001, 2019))
def test_row_order_and_splitting_a_pipe_or_its_window_change_nothing(seed, share, moment):
    whole, rng = sample(seed), np.random.default_rng(seed)
    pipes, (pipe, year), n = (
        whole.pipes,
        (whole.failures[name].to_numpy() for name in ("pipe", "year")),
        len(whole.pipes),
    )
    order = rng.permutation(n)
    shuffled = failure_records_of(pipes.iloc[order].reset_index(drop=True), np.argsort(order)[pipe][::-1], year[::-1])
    halves = pd.concat(
        [pipes.assign(length_km=pipes["length_km"] * part) for part in (share, 1 - share)], ignore_index=True
    )
    cut_pipes = failure_records_of(halves, pipe + n * rng.integers(2, size=len(pipe)), year)
    assert estimates(shuffled) == approx(estimates(whole), rel=1e-7)
    assert estimates(cut_pipes) == approx(estimates(whole), rel=1e-7)
    history = whole.before(2100)
    at = int(moment - WINDOW[0])
    periods = history.periods.iloc[np.r_[: at + 1, at : len(history.periods)]].reset_index(drop=True)
    periods.loc[at, "end"], periods.loc[at + 1, "start"] = (
        moment,
        moment + 1e-12,
    )  # slightly apart, so they are not merged
    fit = fit_model(replace(history, periods=periods), "weibull")
    assert np.exp(fit.optimum.theta) == approx(list(estimates(whole).values()), rel=1e-7)


@seeds
@given(st.integers(0, 10**6), st.sampled_from([0.1, 12, 365]))
def test_a_change_of_time_unit_keeps_alpha_and_the_expected_failures(seed, factor):
    history = sample(seed).before(2100)
    periods = history.periods.assign(start=history.periods["start"] * factor, end=history.periods["end"] * factor)
    pipes = history.pipes.assign(installed_year=history.pipes["installed_year"] * factor)
    scaled = replace(history, pipes=pipes, event_year=history.event_year * factor, periods=periods)
    first, second = (fit_model(each, "weibull") for each in (history, scaled))
    assert second.optimum.theta[1] == approx(first.optimum.theta[1], abs=1e-3 if factor < 1 else 1e-7)
    assert second.expected == approx(first.expected, rel=1e-2 if factor < 1 else 1e-6)


def terms_of(history, columns, with_length):
    """Give the terms of `columns`. Length is the one per-pipe column, so it tests a separate path in the likelihood."""
    terms = design.covariate_terms(history.pipes, columns, history.length_km)
    return [*terms, design.numeric(history.pipes, "length_km", history.length_km, True)] if with_length else terms


@pytest.mark.parametrize("with_length", [False, True])
def test_without_ageing_it_is_statsmodels_poisson_and_negative_binomial(with_length):
    history = network(np.random.default_rng(1), 800, 900, alpha=1, frailty=0.7, covariates=True).before(2100)
    terms = terms_of(history, ["material", "diameter_m"], with_length)
    x, by_class = design.matrix(terms, history.pipes), covariates_of(history, terms)
    km_years = history.length_km * (WINDOW[1] - np.maximum(history.pipes["installed_year"], WINDOW[0]))
    poisson = sm.GLM(history.counts, x, sm.families.Poisson(), exposure=km_years).fit()
    ours = maximise(Likelihood(history, by_class, None, False), np.zeros(x.shape[1]))
    assert ours.theta == approx(np.asarray(poisson.params), abs=1e-6)
    assert ours.covariance == approx(np.asarray(poisson.cov_params()), rel=1e-4)
    binomial = sm.NegativeBinomial(history.counts, x, exposure=km_years).fit(
        method="newton", start_params=[*poisson.params, 0.7], disp=False
    )
    ours = maximise(Likelihood(history, by_class, None, True), np.zeros(x.shape[1] + 1))
    assert [*ours.theta[:-1], np.exp(ours.theta[-1])] == approx(np.asarray(binomial.params), abs=1e-5)


def test_with_unit_lengths_it_is_lifelines_weibull_on_the_gaps_between_failures():
    failure_records = sample(3)
    failure_records = replace(failure_records, pipes=failure_records.pipes.assign(length_km=1.0))
    rows = []
    for pipe, laid in enumerate(failure_records.pipes["installed_year"]):
        ages = (
            np.r_[
                max(WINDOW[0], laid),
                np.sort(failure_records.failures["year"][failure_records.failures["pipe"] == pipe]),
                WINDOW[1],
            ]
            - laid
        )
        rows += [(start, end, end < ages[-1]) for start, end in pairwise(ages)]
    entry, duration, failed = np.array(rows).T
    theirs, ours = WeibullFitter().fit(duration, failed, entry=entry), estimates(failure_records)
    assert (ours["alpha"], ours["lambda0"]) == approx((theirs.rho_, theirs.hazard_at_times(10.0).iloc[0]), rel=1e-4)


@pytest.mark.parametrize("with_frailty", [False, True])
@pytest.mark.parametrize("with_length", [False, True])
def test_score_and_information_are_the_derivatives_with_every_kind_of_record(with_length, with_frailty):
    base = sample(4, frailty=1.0, covariates=True)
    pipes, failures = base.pipes.copy(), base.failures.copy()
    pipes.loc[:9, "installed_year"] = np.nan
    pipes.loc[pipes.index.difference(failures["pipe"])[-5:], "retired_year"] = 2019.3
    failures.loc[::7, "pipe"] = -1
    totals = pd.DataFrame({"year": [1997, 1998], "failures": [6, 9], "length_km": 0.7 * pipes["length_km"].sum()})
    history = replace(base, pipes=pipes, failures=failures, totals=totals).before(2100)
    assert history.n_events == len(failures) + 15
    x = covariates_of(history, terms_of(history, ["material"], with_length))
    likelihood = Likelihood(history, x, (3, 17), with_frailty)
    theta = np.array([-2, 0.3, -0.2, -0.1, 0.2, 0.4, -0.3, 0.1])[: likelihood.size]
    _, score, information = likelihood(theta, True)
    assert score == approx(approx_fprime(theta, lambda t: likelihood(t, False)[0], 1e-7), abs=1e-3)
    assert -information == approx(approx_fprime(theta, lambda t: likelihood(t, False)[1], 1e-7), abs=1e-3)


def test_frailty_multiplies_a_forecast_by_k_plus_n_over_k_plus_m():
    fit = fit_model(sample(5, frailty=1.0).before(2100), "frailty")
    lambda0, alpha, variance = np.exp(fit.optimum.theta)
    laid, km = fit.history.pipes["installed_year"].to_numpy(), fit.history.length_km

    def due(start, end):
        return (
            km * 10 * lambda0 / alpha * ((0.1 * (end - laid)) ** alpha - (0.1 * np.maximum(start - laid, 0)) ** alpha)
        )

    assert fit.forecast(2020, 2021) == approx(
        due(2020, 2021) * (1 / variance + fit.history.counts) / (1 / variance + due(*WINDOW))
    )


def test_rate_ratios_are_recovered():
    fit = fit_model(network(np.random.default_rng(6), 3000, 6000, frailty=0.5, covariates=True).before(2100), "frailty")
    rows = {row.parameter: row for row in parameter_rows(fit, widened_covariance(fit), True)}
    truth = {
        "ratio:material=steel": 2,
        "ratio:material=pex": 1,
        "ratio:diameter_m*2": 2**-0.4,
        "alpha": 1.6,
        "frailty_variance": 0.5,
    }
    for name, value in truth.items():
        assert abs(rows[name].estimate - value) < 0.77 * (rows[name].upper - rows[name].lower)  # three standard errors
    assert "material=ppu" in rows["alpha"].conditional_on


def test_blank_segments_keep_lambda0():
    whole = sample(7)
    blanked = replace(
        whole, failures=whole.failures.assign(pipe=whole.failures["pipe"].where(whole.failures["year"] > 2008, -1))
    )
    assert estimates(blanked, "exponential") == approx(estimates(whole, "exponential"))
    assert estimates(blanked)["alpha"] == approx(estimates(whole)["alpha"], abs=0.25)


def test_totals_with_an_inventory_of_ages_give_alpha():
    whole = network(np.random.default_rng(8), 500, 40_000, alpha=2.2)
    history = whole.before(2100)
    totals = pd.DataFrame(
        {"year": history.periods["start"], "failures": history.period_counts, "length_km": history.km_years}
    )
    assert estimates(replace(whole, failures=whole.failures[:0], recorded_years=None, totals=totals))[
        "alpha"
    ] == approx(2.2, abs=0.15)


@pytest.mark.parametrize(
    ("years", "reason"), [([2019.9999], "boundary"), ([2000.001, 2000.002], "boundary"), ([], "no_failures")]
)
def test_an_estimate_that_does_not_exist_is_refused_by_name(years, reason):
    with pytest.raises(NoEstimateError) as refusal:
        estimates(
            failure_records_of(pd.DataFrame({"length_km": [1.0], "installed_year": 1990.0}), [0] * len(years), years)
        )
    assert refusal.value.reason == reason


@pytest.mark.parametrize(("n_failures", "frailty"), [(10, 0.0), (100, 0.0), (100, 1.0)])
def test_intervals_cover(n_failures, frailty):
    shares = coverage(100, n_failures, frailty)["mean"]
    assert shares.min() >= 0.88  # three binomial errors below 95%
    assert shares.mean() < 0.99
