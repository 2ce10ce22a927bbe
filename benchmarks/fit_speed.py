"""The fits beside the libraries that can do the same, on synthetic data. Every time includes the intervals."""

import lifelines
import numpy as np
import pandas as pd
import statsmodels.api as sm
import surpyval
from relife.lifetime_models import Weibull

import heatrel
from heatrel.core.settings import Settings
from heatrel.fit import design
from heatrel.fit.pipes import models
from heatrel.fit.pipes.uncertainty import parameter_rows, widened_covariance
from histories import WINDOW, network
from sizes import sized
from timing import best_of


def lifetimes(n_rows):
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 30, n_rows)
    life = 40 * ((entry / 40) ** 2.5 + rng.exponential(size=n_rows)) ** (1 / 2.5)
    duration = np.minimum(life, entry + 20)
    failed = life < entry + 20
    shapes = {
        "heatrel": lambda: heatrel.fit_lifetimes(duration, failed, entry=entry).shape,
        "lifelines": lambda: lifelines.WeibullFitter().fit(duration, failed, entry=entry).rho_,
        "SurPyval": lambda: surpyval.Weibull.fit(duration, 1 - failed, tl=entry).params[1],
        "ReLife": lambda: Weibull().fit(duration, failed, entry).get_params()[0],
    }
    timed = {name: best_of(3, job) for name, job in shapes.items()}
    print(f"Weibull on {n_rows:,} left-truncated rows")
    for name, (seconds, shape) in timed.items():
        print(
            f"  {name:10} {seconds:7.3f} s  x{seconds / timed['heatrel'][0]:5.1f}  shape {float(shape):.5f}", flush=True
        )


def covariate_model(n_pipes):
    """The GLM's time leaves out the making of its table. It takes each year's middle age, so α differs a bit."""
    failure_records = network(np.random.default_rng(0), n_pipes, n_pipes // 4, covariates=True)

    def ours():
        fit = models.with_covariates(failure_records.before(WINDOW[1]), Settings(), {})
        return fit, pd.DataFrame(parameter_rows(fit, widened_covariance(fit), True)).set_index("parameter")["estimate"]

    seconds, (fit, estimates) = best_of(3, ours)
    laid = failure_records.pipes["installed_year"].to_numpy()
    years = np.arange(*WINDOW)
    pipe, year = np.nonzero(laid[:, None] < years + 1)
    entered = np.maximum(years[year], laid[pipe])
    left = years[year] + 1
    counts = np.zeros((n_pipes, len(years)))
    np.add.at(counts, (failure_records.failures["pipe"], (failure_records.failures["year"] - WINDOW[0]).astype(int)), 1)
    x = np.c_[design.matrix(fit.terms, failure_records.pipes)[pipe], np.log(0.1 * ((entered + left) / 2 - laid[pipe]))]
    exposure = failure_records.pipes["length_km"].to_numpy()[pipe] * (left - entered)

    def theirs():
        result = sm.GLM(counts[pipe, year], x, sm.families.Poisson(), exposure=exposure).fit()
        return result.params, result.conf_int()

    glm_seconds, (coefficients, _) = best_of(2, theirs)
    print(f"Covariate model on {n_pipes:,} segments, {len(x):,} segment-years")
    print(f"  heatrel     {seconds:6.2f} s         {estimates.to_numpy().round(4)}")
    glm = np.r_[np.exp(coefficients[:-1]), coefficients[-1] + 1].round(4)
    print(f"  statsmodels {glm_seconds:6.2f} s  x{glm_seconds / seconds:4.1f}  {glm}")


if __name__ == "__main__":
    lifetimes(sized(1_000_000, 500))
    covariate_model(sized(200_000, 500))
