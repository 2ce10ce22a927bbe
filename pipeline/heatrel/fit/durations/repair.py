"""Repair time: three distributions, and the best of them again with diameter and laying."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.errors import NoEstimateError
from heatrel.core.findings import Finding
from heatrel.fit import design
from heatrel.fit.durations.censored import Sample, by_log_mean, fit_censored, zeros_as_intervals
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.likelihood import Objective, Optimum, profile_interval
from heatrel.fit.outcome import Outcome, comparison_table
from heatrel.fit.parameters import ENOUGH_EVENTS, Parameter, covariance_table, exp_of

FAMILIES = ("exponential", "weibull", "lognormal")
# With fewer finished repairs a two-parameter shape is published but not relied on.
LEAST_FOR_SHAPE = 8


@dataclass(frozen=True)
class RepairFit:
    family: str
    terms: list[design.Term]
    objective: Objective
    optimum: Optimum

    @property
    def name(self) -> str:
        return self.family + ("_covariates" if self.terms else "")

    @property
    def names(self) -> list[str]:
        """Of the location, the covariates and the spread, as the covariance table calls them."""
        return ["location", *design.names_of(self.terms), *(["spread"] if self.family != "exponential" else [])]

    @property
    def aic(self) -> float:
        return 2 * len(self.optimum.theta) - 2 * self.optimum.log_likelihood


def repair_sample(repairs: pd.DataFrame) -> Sample:
    lower, upper = repairs["lower_hours"].to_numpy(float), repairs["upper_hours"].fillna(np.inf).to_numpy(float)
    ones = np.ones(len(lower))
    return Sample(lower, zeros_as_intervals(lower, upper), ones, 0 * ones, repairs["blur_hours"].to_numpy(float))


def repair_rows(fit: RepairFit, n_events: float, selected: bool) -> list[Parameter]:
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
    shape = row("shape", *exp_of(-logs[-1][0], -logs[-1][2], -logs[-1][1]))
    return [shape, row("scale_hours", *exp_of(*logs[0]), unit="h"), mean, *ratios]


def fit_repairs(repairs: pd.DataFrame, sample: Sample) -> tuple[list[RepairFit], RepairFit, list[Finding]]:
    """Every fit that exists, and the one with the least AIC. Raises if not even the exponential does."""
    fits, findings = [RepairFit("exponential", [], *fit_censored("exponential", sample))], []

    def attempt(family: str, terms: list[design.Term]) -> None:
        prior = design.prior_precision(terms, np.zeros((1, 1)))
        try:
            fits.append(RepairFit(family, terms, *fit_censored(family, sample, design.matrix(terms, repairs), prior)))
        except NoEstimateError as error:
            findings.append(Finding("model_not_fitted__repair", {"model": family, "reason": error.reason}))

    for family in FAMILIES[1:]:
        attempt(family, [])
    terms = design.covariate_terms(repairs, ("diameter_m", "laying"), sample.count)
    if terms and sample.n_events >= ENOUGH_EVENTS:
        attempt(min(fits, key=lambda fit: fit.aic).family, terms)
    return fits, min(fits if sample.n_events >= LEAST_FOR_SHAPE else fits[:1], key=lambda fit: fit.aic), findings


def _normative(pipes: pd.DataFrame, typical_m: float, finding: Finding) -> Outcome:
    """An exponential time whose mean is the MISI formula's for each pipe's diameter."""
    typical_hours = float(norms.misi_repair_hours(np.array(typical_m)))
    row = Parameter("repair", "exponential", "mean_hours", typical_hours, unit="h", basis="normative")
    row = replace(row, interval_method="none", selected=True, conditional_on=f"diameter_m={typical_m:.4g}")
    multiplier = norms.misi_repair_hours(pipes["diameter_m"].fillna(typical_m)) / typical_hours
    return Outcome([row], [finding], {"repair_multipliers": pd.DataFrame({"repair_multiplier": multiplier})})


def calibrate_repairs(repairs: pd.DataFrame, pipes: pd.DataFrame, typical_diameter_m: float) -> Outcome:
    """repairs: lower_hours, upper_hours (NaN while open), blur_hours, diameter_m, laying."""
    if repairs.empty:
        return _normative(pipes, typical_diameter_m, Finding("normative__repair"))
    try:
        sample = repair_sample(repairs)
        fits, best, findings = fit_repairs(repairs, sample)
    except NoEstimateError as error:
        return _normative(pipes, typical_diameter_m, Finding("normative__repair_unusable", {"reason": error.reason}))
    x = design.matrix(best.terms, pipes)[:, 1:]
    multipliers = pd.DataFrame(x, columns=[f"repair_x:{name}" for name in design.names_of(best.terms)])
    multipliers["repair_multiplier"] = np.exp(x @ best.optimum.theta[1 : 1 + x.shape[1]])
    sizes = {fit.name: (fit.optimum.log_likelihood, float(len(fit.names))) for fit in fits}
    tables = {
        "repair_multipliers": multipliers,
        "covariance": covariance_table("repair", best.name, best.names, best.optimum.covariance),
        "model_comparison": comparison_table("repair", "all", sizes, best.name),
        "survival_curves": survival_curve("repair", "all", sample),
    }
    return Outcome([row for fit in fits for row in repair_rows(fit, sample.n_events, fit is best)], findings, tables)
