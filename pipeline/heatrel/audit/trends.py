"""Test the failure statistics for trends, steps, outlying years and seasonality, at a bounded false-alarm rate.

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
from heatrel.fit.likelihood import poisson_deviance

# The false-alarm rate of each family of tests.
TREND_SIGNIFICANCE = 0.04
STEP_SIGNIFICANCE = 0.005
OUTLIER_SIGNIFICANCE = 0.005
SEASON_SIGNIFICANCE = 0.01
REPAIR_SIGNIFICANCE = 0.01

# A series is tested only with at least this many periods, and this many failures.
LEAST_PERIODS = 5
LEAST_FAILURES = 15
# A step needs this many years before it and after it.
LEAST_YEARS_EACH_SIDE = 3
# The columns that identify a series. The stored column `level` holds its category within the dimension.
SERIES_KEY = ["source", "basis", "dimension", "level"]
DAYS_IN_MONTH = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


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


def _two_sided_p(statistic: float, freedom: int) -> float:
    """Give the two-sided p-value of Student's t."""
    return float(2 * stdtr(freedom, -abs(statistic)))


def _anscombe_residual(observed: Any, expected: Any) -> Any:
    """Give the difference after Anscombe's transform 2 √(n + 3/8), under which a Poisson count has about variance 1."""
    return 2 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))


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
    # statsmodels runs the garbage collector here. Scanning all of a run's objects would take longer than all the
    # regressions, so they are frozen meanwhile.
    gc.freeze()
    try:
        _, adjusted, _, _ = multipletests(p_values, method="holm")
    finally:
        gc.unfreeze()
    return np.asarray(adjusted)


def _arrays(rows: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Give the years, failures and exposure. Without an inventory the exposure is 1, so the counts are tested."""
    return (
        rows["period"].to_numpy(float),
        rows["failures"].to_numpy(float),
        rows["km_years"].fillna(1.0).to_numpy(float),
    )


def _is_testable(failures: Array) -> bool:
    return bool(len(failures) >= LEAST_PERIODS and failures.sum() >= LEAST_FAILURES and (failures > 0).sum() >= 3)


def trend_table(series: pd.DataFrame) -> pd.DataFrame:
    """Build the `trends` table: a row for each series with enough failures, with p-values adjusted by Holm's method."""
    rows: list[dict[str, Any]] = []
    wholes = series[series["dimension"] == "all"].groupby(["source", "basis"])["failures"]
    of_whole = {key: failures.to_numpy() for key, failures in wholes}
    for key, part in series.groupby(SERIES_KEY, sort=False):
        years, failures, exposure = _arrays(part)
        repeats_whole = key[2] != "all" and np.array_equal(failures, of_whole.get(key[:2], ()))
        if not _is_testable(failures) or repeats_whole:
            continue
        fit = regress(failures, exposure, years - years.mean())
        span = {"first_year": int(years[0]), "last_year": int(years[-1]), "failures": failures.sum()}
        estimate = {"ratio": fit.ratio, "lower": fit.lower, "upper": fit.upper, "dispersion": fit.dispersion}
        rows.append(dict(zip(SERIES_KEY, key, strict=True)) | span | estimate | {"p_value": fit.p_value})
    table = pd.DataFrame(rows)
    if rows:
        # The whole network gets half of the false-alarm rate, so that many small groups cannot hide its trend.
        for _, family in table.groupby(table["dimension"] == "all"):
            share = 2 if len(family) < len(table) else 1
            table.loc[family.index, "p_adjusted"] = np.minimum(1, share * holm(family["p_value"].to_numpy()))
        table["is_trend"] = table["p_adjusted"] < TREND_SIGNIFICANCE
    return table


def trend_findings(trends: pd.DataFrame) -> list[Finding]:
    """Report each significant trend, and the absence of one for the network by year and for each class."""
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
    """Find the best split into two constant rates. Report it if it is significant and fits better than a trend."""
    cuts = np.arange(LEAST_YEARS_EACH_SIDE, len(years) - LEAST_YEARS_EACH_SIDE + 1)
    if not len(cuts):
        return None
    before = np.array([failures.cumsum()[cuts - 1], exposure.cumsum()[cuts - 1]])
    after = np.array([[failures.sum()], [exposure.sum()]]) - before
    best = int(np.argmax(sum(xlogy(n, n / km) for n, km in (before, after))))
    rates = before[0, best] / before[1, best], after[0, best] / after[1, best]
    fitted = np.where(np.arange(len(years)) < cuts[best], *rates) * exposure

    deviance = poisson_deviance(failures, fitted)
    constant_deviance = poisson_deviance(failures, exposure * failures.sum() / exposure.sum())
    dispersion = max(1.0, deviance / (len(years) - 3))
    trend_deviance = regress(failures, exposure, years - years.mean()).deviance
    statistic = np.sqrt(max(constant_deviance - deviance, 0) / dispersion)
    # Bonferroni's correction for the number of splits tried.
    is_significant = _two_sided_p(statistic, len(years) - 3) * len(cuts) < STEP_SIGNIFICANCE
    if not is_significant or trend_deviance - deviance < 4 * dispersion:
        return None
    return Finding("step_change", {"before": rates[0], "after": rates[1]}, year=int(years[cuts[best]]))


def _outlier(years: Array, failures: Array, exposure: Array) -> Finding | None:
    """Find the year furthest from the trend, and test it against the trend and scatter of the other years."""
    centred = years - years.mean()
    fitted = regress(failures, exposure, centred).fitted
    worst = int(np.argmax(np.abs(_anscombe_residual(failures, fitted))))
    others = np.arange(len(years)) != worst
    if not _is_testable(failures[others]):
        return None

    rest = regress(failures[others], exposure[others], centred[others])
    first_rate = rest.fitted[0] / exposure[others][0]
    expected = first_rate * rest.ratio ** (centred[worst] - centred[others][0]) * exposure[worst]
    x = np.c_[np.ones(len(years)), centred]
    leverage = expected * x[worst] @ np.linalg.solve((x[others].T * rest.fitted) @ x[others], x[worst])
    residual = _anscombe_residual(failures[worst], expected)
    statistic = residual / np.sqrt(max(rest.dispersion, 1) * (1 + leverage))
    # Bonferroni's correction for the number of years.
    if _two_sided_p(statistic, len(years) - 3) * len(years) >= OUTLIER_SIGNIFICANCE:
        return None
    return Finding("outlying_year", {"observed": int(failures[worst]), "expected": expected}, year=int(years[worst]))


def break_findings(series: pd.DataFrame) -> list[Finding]:
    """Report a step, or failing that an outlying year, in each yearly series of the whole network."""
    findings = []
    for _, part in series[(series["dimension"] == "all") & (series["basis"] == "year")].groupby("source"):
        arrays = _arrays(part)
        if _is_testable(arrays[1]) and (finding := _step(*arrays) or _outlier(*arrays)):
            findings.append(finding)
    return findings


def seasonality(by_month: Array) -> list[Finding]:
    """Test whether failures are spread unevenly over the twelve months, and report the peak month if so.

    Two chi-squared tests share the false-alarm rate: one for a smooth yearly wave, the usual shape, and one for any
    other.
    """
    expected = by_month.sum() * DAYS_IN_MONTH / DAYS_IN_MONTH.sum()
    if expected.min() < 5:
        return []
    excess = by_month - expected
    wave = 2 * abs(excess @ np.exp(2j * np.pi * np.arange(12) / 12)) ** 2 / expected.sum()
    if min(chdtrc(2, wave), chdtrc(11, (excess**2 / expected).sum())) >= SEASON_SIGNIFICANCE / 2:
        return []
    peak = int(np.argmax(by_month / expected))
    details = {"month": str(peak + 1), "ratio": by_month[peak] / expected[peak], "n": int(by_month.sum())}
    return [Finding("seasonality", details)]


def repair_trend(statistics: pd.DataFrame) -> list[Finding]:
    """Test for a trend in the repair time, by regressing the yearly means of log hours on the year.

    The interval thus comes from the scatter between years, not between repairs.
    """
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
    return [Finding("repair_time_drift" if fit.pvalues[1] < REPAIR_SIGNIFICANCE else "repair_time_steady", details)]


def forecast_check(backtest_years: pd.DataFrame) -> list[Finding]:
    """Compare the last whole year's failures with their forecast, allowing for the errors of the earlier forecasts."""
    rows = backtest_years[backtest_years["model"] == "selected"] if len(backtest_years) else backtest_years
    if rows.empty:
        return []
    observed = rows["observed"].to_numpy(float)
    forecast = rows["forecast"].to_numpy(float)
    residuals = _anscombe_residual(observed, forecast)
    residual_sd = np.sqrt(max(1.0, np.mean(residuals[:-1] ** 2))) if len(rows) > 1 else 1.5
    details = {"observed": int(observed[-1]), "forecast": forecast[-1]}
    key = "forecast_missed" if abs(residuals[-1]) > 3 * residual_sd else "forecast_held"
    return [Finding(key, details, year=int(rows["year"].iloc[-1]))]
