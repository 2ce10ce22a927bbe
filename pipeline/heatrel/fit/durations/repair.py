"""Fit the repair time: three distributions, and the best of them again with diameter and laying."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.errors import NoEstimateError
from heatrel.core.findings import Finding
from heatrel.core.sampling import N_DRAWS, normal_draws
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.durations.censored import Sample, by_log_mean, fit_censored, log_mean_shift, zeros_as_intervals
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.likelihood import Objective, Optimum, profile_interval
from heatrel.fit.outcome import FitResult, comparison_table
from heatrel.fit.parameters import ENOUGH_EVENTS, Parameter, covariance_table, exp_of

FAMILIES = ("exponential", "weibull", "lognormal")
COVARIATES = ("diameter_m", "laying")
# With fewer finished repairs, the Weibull and the lognormal are reported but the exponential is used.
LEAST_FOR_SHAPE = 8


@dataclass(frozen=True)
class RepairFit:
    """A fitted distribution of the repair time in hours. See `censored` for its parameters."""

    family: str
    terms: list[design.Term]
    objective: Objective
    optimum: Optimum

    @property
    def name(self) -> str:
        """The model's name in the `parameters` table."""
        return self.family + ("_covariates" if self.terms else "")

    @property
    def names(self) -> list[str]:
        """The parameters' names in the `covariance` table: location, covariates, and spread (log σ)."""
        return ["location", *design.names_of(self.terms), *(["spread"] if self.family != "exponential" else [])]

    @property
    def coefficients(self) -> Array:
        """The covariates' coefficients: log ratios of the repair time."""
        return self.optimum.theta[1 : 1 + len(design.names_of(self.terms))]

    @property
    def log_mean(self) -> float:
        """The log of the reference pipe's mean repair time in hours."""
        shift = 0.0 if self.family == "exponential" else log_mean_shift(self.family, self.optimum.theta[-1])[0]
        return float(self.optimum.theta[0] + shift)

    @property
    def aic(self) -> float:
        return 2 * len(self.optimum.theta) - 2 * self.optimum.log_likelihood


def repair_sample(repairs: pd.DataFrame) -> Sample:
    """Build a `Sample` in hours from the repair log. An open repair is right-censored."""
    lower = repairs["lower_hours"].to_numpy(float)
    upper = repairs["upper_hours"].fillna(np.inf).to_numpy(float)
    ones = np.ones(len(lower))
    return Sample(lower, zeros_as_intervals(lower, upper), ones, 0 * ones, repairs["blur_hours"].to_numpy(float))


def repair_rows(fit: RepairFit, n_events: float, selected: bool) -> list[Parameter]:
    """Give the fit's rows with profile intervals: the distribution's parameters, its mean, and the covariate ratios."""
    conditional_on = design.describe(fit.terms)
    row = partial(Parameter, "repair", fit.name, n_events=n_events, selected=selected, conditional_on=conditional_on)
    logs = [(value, *profile_interval(fit.objective, fit.optimum, i)) for i, value in enumerate(fit.optimum.theta)]
    ratios = [row(name, *exp_of(*logs[i])) for i, name in enumerate(design.names_of(fit.terms), start=1)]
    if fit.family == "exponential":
        return [row("mean_hours", *exp_of(*logs[0]), unit="h"), *ratios]
    objective, optimum = by_log_mean(fit.family, fit.objective, fit.optimum)
    mean = row("mean_hours", *exp_of(optimum.theta[0], *profile_interval(objective, optimum, 0)), unit="h")
    if fit.family == "lognormal":
        return [row("mu", *logs[0], unit="ln h"), row("sigma", *exp_of(*logs[-1])), mean, *ratios]
    log_sigma, lower, upper = logs[-1]
    shape = row("shape", *exp_of(-log_sigma, -upper, -lower))  # the shape is 1/σ
    return [shape, row("scale_hours", *exp_of(*logs[0]), unit="h"), mean, *ratios]


def _fit(family: str, terms: list[design.Term], repairs: pd.DataFrame, sample: Sample) -> RepairFit:
    prior = design.prior_precision(terms, np.zeros((1, 1)))
    return RepairFit(family, terms, *fit_censored(family, sample, design.matrix(terms, repairs), prior))


def fit_repairs(repairs: pd.DataFrame, sample: Sample) -> tuple[list[RepairFit], RepairFit, list[Finding]]:
    """Fit every model. Gives the fits that exist, the one selected by AIC, and findings on those that were refused.

    Raises NoEstimateError if not even the exponential can be fitted.
    """
    fits = [RepairFit("exponential", [], *fit_censored("exponential", sample))]
    findings = []

    def attempt(family: str, terms: list[design.Term]) -> None:
        try:
            fits.append(_fit(family, terms, repairs, sample))
        except NoEstimateError as error:
            findings.append(Finding("model_not_fitted__repair", {"model": family, "reason": error.reason}))

    for family in FAMILIES[1:]:
        attempt(family, [])
    terms = design.covariate_terms(repairs, COVARIATES, sample.count)
    if terms and sample.n_events >= ENOUGH_EVENTS:
        attempt(min(fits, key=lambda fit: fit.aic).family, terms)
    eligible = fits if sample.n_events >= LEAST_FOR_SHAPE else fits[:1]
    return fits, min(eligible, key=lambda fit: fit.aic), findings


def _covariate_fits(repairs: pd.DataFrame, sample: Sample, fits: list[RepairFit], best: RepairFit) -> list[RepairFit]:
    """Give the Weibull and the lognormal with every covariate, or `best` alone if neither can be fitted.

    The uncertainty is drawn from these, even where a simpler model is selected.
    """
    terms = design.covariate_terms(repairs, COVARIATES, sample.count)
    full_fits = []
    for family in FAMILIES[1:] if sample.n_events >= LEAST_FOR_SHAPE else ():
        with suppress(NoEstimateError):
            done = (fit for fit in fits if fit.family == family and bool(fit.terms) == bool(terms))
            full_fits.append(next(done, None) or _fit(family, terms, repairs, sample))
    return full_fits or [best]


def _draws(full_fits: list[RepairFit], rng: np.random.Generator) -> pd.DataFrame:
    """Draw parameters from each family in proportion to its Akaike weight, tempered since neither is exactly right."""
    weight = np.exp((min(fit.aic for fit in full_fits) - np.array([fit.aic for fit in full_fits])) / 4)
    edges = np.rint(np.r_[0, weight.cumsum()] / weight.sum() * N_DRAWS).astype(int)
    parts = []
    for fit, size in zip(full_fits, np.diff(edges), strict=True):
        drawn = pd.DataFrame(fit.optimum.theta + normal_draws(fit.optimum.covariance, rng, size), columns=fit.names)
        parts += [drawn.assign(family=fit.family, spread=drawn.get("spread", 0.0))] if size else []
    return pd.concat(parts, ignore_index=True).iloc[rng.permutation(N_DRAWS)]


def _normative(pipes: pd.DataFrame, typical_m: float, finding: Finding) -> FitResult:
    """Give an exponential repair time whose mean is the MISI formula's for each pipe's diameter."""
    typical_hours = float(norms.misi_repair_hours(np.array(typical_m)))
    row = Parameter("repair", "exponential", "mean_hours", typical_hours, unit="h", basis="normative")
    row = replace(row, interval_method="none", selected=True, conditional_on=f"diameter_m={typical_m:.4g}")
    multiplier = norms.misi_repair_hours(pipes["diameter_m"].fillna(typical_m)) / typical_hours
    return FitResult([row], [finding], {"repair_multipliers": pd.DataFrame({"repair_multiplier": multiplier})})


def calibrate_repairs(repairs: pd.DataFrame, pipes: pd.DataFrame, typical_diameter_m: float, seed: int) -> FitResult:
    """Fit the repair time, and give each of `pipes` its multiplier. Without a usable log, the norm's time is taken.

    `repairs` has `lower_hours`, `upper_hours` (NaN while open), `blur_hours`, `diameter_m` and `laying`.
    """
    if repairs.empty:
        return _normative(pipes, typical_diameter_m, Finding("normative__repair"))
    try:
        sample = repair_sample(repairs)
        fits, best, findings = fit_repairs(repairs, sample)
    except NoEstimateError as error:
        return _normative(pipes, typical_diameter_m, Finding("normative__repair_unusable", {"reason": error.reason}))

    full_fits = _covariate_fits(repairs, sample, fits, best)
    x = design.matrix(full_fits[0].terms, pipes)
    multipliers = pd.DataFrame(x[:, 1:], columns=[f"repair_x:{name}" for name in design.names_of(full_fits[0].terms)])
    # Effects that are too weak for AIC to select still scale each pipe's time, shrunk by their prior.
    scaled = (
        best
        if best.terms or not full_fits[0].terms
        else min(full_fits, key=lambda fit: (fit.family != best.family, fit.aic))
    )
    log_means = design.matrix(scaled.terms, pipes)[:, 1:] @ scaled.coefficients + scaled.log_mean
    multipliers["repair_multiplier"] = np.exp(log_means - best.log_mean)

    likelihood_and_size = {fit.name: (fit.optimum.log_likelihood, float(len(fit.names))) for fit in fits}
    tables = {
        "repair_multipliers": multipliers,
        "repair_draws": _draws(full_fits, np.random.default_rng([seed, 1])),
        "covariance": covariance_table("repair", best.name, best.names, best.optimum.covariance),
        "model_comparison": comparison_table("repair", "all", likelihood_and_size, best.name),
        "survival_curves": survival_curve("repair", "all", sample),
    }
    return FitResult([row for fit in fits for row in repair_rows(fit, sample.n_events, fit is best)], findings, tables)
