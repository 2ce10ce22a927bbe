"""Estimators."""

import numpy as np
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from pytest import approx
from statsmodels.stats.multitest import multipletests

from heatrel.audit.trends import holm, regress
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.durations.lifetimes import lifetime_sample


def test_our_small_estimators_agree_with_the_libraries_that_are_slow_to_load():
    rng = np.random.default_rng(0)
    years, km, p_values = np.arange(12.0), rng.uniform(50, 90, 12), rng.random(9) ** 3
    counts = rng.poisson(km * rng.gamma(9, 1 / 9, 12)).astype(float)
    theirs, ours = (
        sm.GLM(counts, sm.add_constant(years), sm.families.Poisson(), exposure=km).fit(),
        regress(counts, km, years),
    )
    assert [ours.ratio, ours.dispersion, ours.deviance] == approx(
        [np.exp(theirs.params[1]), theirs.pearson_chi2 / 10, theirs.deviance]
    )
    assert holm(p_values) == approx(multipletests(p_values, method="holm")[1])
    entry, failed = rng.integers(0, 4, 80).astype(float), rng.random(80) < 0.7
    ages = entry + rng.integers(1, 12, 80)
    curve = survival_curve("lifetime", "all", lifetime_sample(ages, np.full(80, np.nan), failed, entry, np.ones(80)))
    assert curve["survival"].tolist() == approx(
        KaplanMeierFitter().fit(ages, failed, entry=entry).predict(curve["time"]).tolist()
    )
