"""Fit the `lifetimes` table of equipment, pooled and for each group, and give the results as parameter rows."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from heatrel.core.errors import NoEstimateError
from heatrel.core.findings import Finding
from heatrel.fit.durations import lifetimes
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.outcome import FitResult, combine, comparison_table
from heatrel.fit.parameters import Parameter


def _life_rows(
    fit: lifetimes.LifetimeFit, row: partial[Parameter], unit: str, ages: Sequence[float]
) -> list[Parameter]:
    """Give the rows of B10, the median, and the survival at each of `ages`."""
    return [
        row("b10", fit.b10, *fit.b10_interval, unit=unit),
        row("median", fit.median, *fit.median_interval, unit=unit),
        *(row(f"survival_at_{age:g}", fit.survival(age), *fit.survival_interval(age)) for age in ages),
    ]


def _fit_group(group: str, rows: pd.DataFrame, unit: str, with_curves: bool, ages: Sequence[float]) -> FitResult:
    duration, upper, entry, count = rows[["duration", "duration_upper", "entry", "count"]].to_numpy(float).T
    findings = []
    fits = {}
    try:
        sample = lifetimes.lifetime_sample(duration, upper, rows["failed"].to_numpy(bool), entry, count)
        fits["exponential"] = lifetimes.fit_exponential(sample)
        fits["weibull"] = lifetimes.fit_weibull(sample)
    except NoEstimateError as error:
        key = "shape_not_identified__lifetime" if fits else "model_not_fitted__lifetime"
        findings.append(Finding(key, {"group": group, "reason": error.reason}))
    if not fits:
        return FitResult(findings=findings)
    likelihood_and_size = {name: (fit.log_likelihood, 2.0 if name == "weibull" else 1.0) for name, fit in fits.items()}
    half_aic = {name: size - log_likelihood for name, (log_likelihood, size) in likelihood_and_size.items()}
    best = min(half_aic, key=lambda name: half_aic[name])

    def row_of(model: str) -> partial[Parameter]:
        return partial(Parameter, "lifetime", model, n_events=sample.n_events, selected=model == best, group=group)

    exponential = fits["exponential"]
    method = "profile" if not sample.is_plain else "exact" if exponential.n_events else "exact, one-sided"
    rates = (1 / time if time else float("inf") for time in (exponential.scale, *exponential.scale_interval[::-1]))
    parameters = [row_of("exponential")("rate", *rates, unit=f"1/{unit}", interval_method=method)]
    if ages:  # the exponential's quantiles are fixed multiples of its mean, so they are given only on request
        parameters += _life_rows(exponential, partial(row_of("exponential"), interval_method=method), unit, ages)
    if fit := fits.get("weibull"):
        row = row_of("weibull")
        delta = partial(lifetimes.delta_interval, fit)
        parameters += [
            row("shape", fit.shape, *fit.shape_interval),
            row("scale", fit.scale, *fit.scale_interval, unit=unit),
            row("lambda", *delta(lifetimes.log_lambda), unit=f"1/{unit}^shape", interval_method="delta"),
            row("mean", *delta(lifetimes.log_mean), unit=unit, interval_method="delta"),
            row("variance", *delta(lifetimes.log_variance), unit=f"{unit}²", interval_method="delta"),
            *_life_rows(fit, row, unit, ages),
        ]
    tables = {"model_comparison": comparison_table("lifetime", group, likelihood_and_size, best)}
    if with_curves and exponential.n_events:
        tables["survival_curves"] = survival_curve("lifetime", group, sample)
    return FitResult(parameters, findings, tables)


def calibrate_lifetimes(
    rows: pd.DataFrame, unit: str | None, with_curves: bool = True, ages: Sequence[float] = ()
) -> FitResult:
    """Fit exponential and Weibull lifetimes to all rows and to each group, and select between them by AIC.

    `unit` names the unit of the times. `ages` are those at which to report the survival.
    """
    rows = rows[rows["count"] > 0]
    if rows.empty:
        return FitResult()
    groups = [("all", rows), *((name, part) for name, part in rows.groupby("group") if name != "all")]
    return combine(*(_fit_group(name, part, unit or "time", with_curves, ages) for name, part in groups))
