"""Trends, steps, outlying years and seasonality in the failure statistics, with false alarms held in check.

On a utility with a constant rate, the tests together raise an alarm about once in twenty audits: the trends share
4%, and steps and outlying years 0.5% each.
"""

import gc
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr, xlogy
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS
from statsmodels.stats.multitest import multipletests

from heatrel.core.findings import Finding
from heatrel.core.units import Array

TREND_LEVEL = 0.04
STEP_LEVEL = 0.005
OUTLIER_LEVEL = 0.005
SEASON_LEVEL = 0.01
REPAIR_LEVEL = 0.01
LEAST_PERIODS = 5
LEAST_FAILURES = 15
LEAST_SIDE = 3
SERIES = ["source", "basis", "dimension", "level"]
DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass(frozen=True)
class Regression:
    """A quasi-Poisson trend. `ratio` is that of one year's rate to the year before's, with its 95% limits."""

    ratio: float
    lower: float
    upper: float
    p_value: float
    dispersion: float
    deviance: float
    fitted: Array


def _two_sided(statistic: float, freedom: int) -> float:
    return float(2 * stdtr(freedom, -abs(statistic)))


def regress(failures: Array, exposure: Array, years: Array) -> Regression:
    """Fit ln(failures/exposure) as a straight line in `years`, by quasi-Poisson regression.

    The dispersion never counts as below 1, and Student's t allows for its being estimated.
    """
    model = GLM(failures, np.c_[np.ones(len(years)), years], Poisson(), exposure=exposure)
    # Newton's method from the mean rate. The default method warns when the counts lie exactly on the line.
    flat = [np.log(failures.sum() / exposure.sum()), 0]
    fit = model.fit(flat, method="newton")
    dispersion = fit.pearson_chi2 / fit.df_resid
    slope = fit.t_test([0, 1], cov_p=fit.cov_params() * max(dispersion, 1), use_t=True)
    ratio, lower, upper = np.exp(np.clip([slope.effect[0], *slope.conf_int()[0]], -700, 700))
    return Regression(ratio, lower, upper, float(slope.pvalue), dispersion, fit.deviance, fit.fittedvalues)


def holm(p_values: Array) -> Array:
    """Adjust p-values by Holm's method, which bounds the chance of any false alarm among them."""
    # statsmodels collects garbage here. Searching all of a run's objects would take longer than all the regressions.
    gc.freeze()
    try:
        _, adjusted, _, _ = multipletests(p_values, method="holm")
    finally:
        gc.unfreeze()
    return np.asarray(adjusted)


def _arrays(rows: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Without an inventory the counts themselves are tested."""
    return (
        rows["period"].to_numpy(float),
        rows["failures"].to_numpy(float),
        rows["km_years"].fillna(1.0).to_numpy(float),
    )


def _is_testable(failures: Array) -> bool:
    return bool(len(failures) >= LEAST_PERIODS and failures.sum() >= LEAST_FAILURES and (failures > 0).sum() >= 3)


def trend_table(series: pd.DataFrame) -> pd.DataFrame:
    """One row for each series with enough failures. Holm's method holds the false alarms over all of them."""
    rows: list[dict[str, Any]] = []
    wholes = series[series["dimension"] == "all"].groupby(["source", "basis"])["failures"]
    of_whole = {key: failures.to_numpy() for key, failures in wholes}
    for key, part in series.groupby(SERIES, sort=False):
        years, failures, exposure = _arrays(part)
        if not _is_testable(failures) or (key[2] != "all" and np.array_equal(failures, of_whole.get(key[:2], ()))):
            continue
        fit = regress(failures, exposure, years - years.mean())
        span = {"first_year": int(years[0]), "last_year": int(years[-1]), "failures": failures.sum()}
        estimate = {"ratio": fit.ratio, "lower": fit.lower, "upper": fit.upper, "dispersion": fit.dispersion}
        rows.append(dict(zip(SERIES, key, strict=True)) | span | estimate | {"p_value": fit.p_value})
    table = pd.DataFrame(rows)
    if rows:
        # The whole network gets half of the allowance, so that many small groups cannot hide its trend.
        for _, family in table.groupby(table["dimension"] == "all"):
            share = 2 if len(family) < len(table) else 1
            table.loc[family.index, "p_adjusted"] = np.minimum(1, share * holm(family["p_value"].to_numpy()))
        table["is_trend"] = table["p_adjusted"] < TREND_LEVEL
    return table


def trend_findings(trends: pd.DataFrame) -> list[Finding]:
    findings = []
    for row in trends.to_dict("records"):
        subject = row["basis"] if row["dimension"] == "all" else "group"
        details = row | {"change": abs(row["ratio"] - 1), "direction": "up" if row["ratio"] > 1 else "down"}
        if row["is_trend"]:
            findings.append(Finding(f"trend__{subject}", details))
        elif subject == "year" or row["dimension"] == "class":
            findings.append(Finding(f"rate_steady__{subject}", details))
    return findings


def _step(years: Array, failures: Array, exposure: Array) -> Finding | None:
    """The best split into two levels, reported if it adds to a smooth trend."""
    cuts = np.arange(LEAST_SIDE, len(years) - LEAST_SIDE + 1)
    if not len(cuts):
        return None
    before = np.array([failures.cumsum()[cuts - 1], exposure.cumsum()[cuts - 1]])
    after = np.array([[failures.sum()], [exposure.sum()]]) - before
    best = int(np.argmax(sum(xlogy(n, n / km) for n, km in (before, after))))
    rates = before[0, best] / before[1, best], after[0, best] / after[1, best]
    fitted = np.where(np.arange(len(years)) < cuts[best], *rates) * exposure
    deviance = 2 * xlogy(failures, failures / np.maximum(fitted, 1e-300)).sum()
    flat = 2 * xlogy(failures, failures / (exposure * failures.sum() / exposure.sum())).sum()
    dispersion = max(1.0, deviance / (len(years) - 3))
    smooth = regress(failures, exposure, years - years.mean()).deviance
    is_real = _two_sided(np.sqrt(max(flat - deviance, 0) / dispersion), len(years) - 3) * len(cuts) < STEP_LEVEL
    if not is_real or smooth - deviance < 4 * dispersion:
        return None
    return Finding("step_change", {"before": rates[0], "after": rates[1]}, year=int(years[cuts[best]]))


def _outlier(years: Array, failures: Array, exposure: Array) -> Finding | None:
    """The year furthest from the trend, tested against the trend and scatter of the other years."""
    centred = years - years.mean()
    worst = int(
        np.argmax(np.abs(np.sqrt(failures + 0.375) - np.sqrt(regress(failures, exposure, centred).fitted + 0.375)))
    )
    others = np.arange(len(years)) != worst
    if not _is_testable(failures[others]):
        return None
    rest = regress(failures[others], exposure[others], centred[others])
    expected = (
        rest.fitted[0] / exposure[others][0] * rest.ratio ** (centred[worst] - centred[others][0]) * exposure[worst]
    )
    x = np.c_[np.ones(len(years)), centred]
    leverage = expected * x[worst] @ np.linalg.solve((x[others].T * rest.fitted) @ x[others], x[worst])
    residual = 2 * (np.sqrt(failures[worst] + 0.375) - np.sqrt(expected + 0.375))
    if (
        _two_sided(residual / np.sqrt(max(rest.dispersion, 1) * (1 + leverage)), len(years) - 3) * len(years)
        >= OUTLIER_LEVEL
    ):
        return None
    return Finding("outlying_year", {"observed": int(failures[worst]), "expected": expected}, year=int(years[worst]))


def break_findings(series: pd.DataFrame) -> list[Finding]:
    findings = []
    for _, part in series[(series["dimension"] == "all") & (series["basis"] == "year")].groupby("source"):
        arrays = _arrays(part)
        if _is_testable(arrays[1]) and (finding := _step(*arrays) or _outlier(*arrays)):
            findings.append(finding)
    return findings


def seasonality(by_month: Array) -> list[Finding]:
    """Two tests share the level: one for a smooth yearly wave, which is the usual shape, and one for any other."""
    expected = by_month.sum() * DAYS / DAYS.sum()
    if expected.min() < 5:
        return []
    excess = by_month - expected
    wave = 2 * abs(excess @ np.exp(2j * np.pi * np.arange(12) / 12)) ** 2 / expected.sum()
    if min(chdtrc(2, wave), chdtrc(11, (excess**2 / expected).sum())) >= SEASON_LEVEL / 2:
        return []
    peak = int(np.argmax(by_month / expected))
    details = {"month": str(peak + 1), "ratio": by_month[peak] / expected[peak], "n": int(by_month.sum())}
    return [Finding("seasonality", details)]


def repair_trend(statistics: pd.DataFrame) -> list[Finding]:
    """Yearly means of log hours, so that the scatter between years, not between repairs, sets the interval."""
    weighted = statistics.assign(total=statistics["mean_log_hours"] * statistics["n_repairs"])
    years = weighted.groupby("year")[["total", "n_repairs"]].sum()
    if len(years) < LEAST_PERIODS - 1 or years["n_repairs"].sum() < 2 * LEAST_FAILURES:
        return []
    means = years["total"] / years["n_repairs"]
    centred = years.index.to_numpy(float) - np.mean(years.index)
    if np.ptp(means) < 1e-9:
        return []
    fit = WLS(means.to_numpy(), np.c_[np.ones(len(years)), centred], weights=years["n_repairs"].to_numpy()).fit()
    ratio, lower, upper = np.exp([fit.params[1], *fit.conf_int()[1]])
    details = {"ratio": ratio, "lower": lower, "upper": upper, "n": int(years["n_repairs"].sum())}
    return [Finding("repair_time_drift" if fit.pvalues[1] < REPAIR_LEVEL else "repair_time_steady", details)]


def forecast_check(backtest_years: pd.DataFrame) -> list[Finding]:
    """The last whole year against its forecast, allowing for how far the earlier forecasts were off."""
    rows = backtest_years[backtest_years["model"] == "selected"] if len(backtest_years) else backtest_years
    if rows.empty:
        return []
    observed = rows["observed"].to_numpy(float)
    forecast = rows["forecast"].to_numpy(float)
    residuals = 2 * (np.sqrt(observed + 0.375) - np.sqrt(forecast + 0.375))
    spread = np.sqrt(max(1.0, np.mean(residuals[:-1] ** 2))) if len(rows) > 1 else 1.5
    details = {"observed": int(observed[-1]), "forecast": forecast[-1]}
    key = "forecast_missed" if abs(residuals[-1]) > 3 * spread else "forecast_held"
    return [Finding(key, details, year=int(rows["year"].iloc[-1]))]
