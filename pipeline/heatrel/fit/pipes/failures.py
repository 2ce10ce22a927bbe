"""Calibrate the failure intensity: fit every model, select one, and report its parameters and findings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from heatrel.core.findings import Finding
from heatrel.core.units import decimal_year
from heatrel.fit.design import Term
from heatrel.fit.likelihood import Z95, poisson_interval, share_interval
from heatrel.fit.outcome import FitResult, comparison_table
from heatrel.fit.parameters import ENOUGH_EVENTS, Parameter, covariance_table
from heatrel.fit.pipes import diagnostics
from heatrel.fit.pipes.backtest import Backtest, aic_table, neighbours_help, select
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.extra_uncertainty import alternative_weights
from heatrel.fit.pipes.groups import group_rows
from heatrel.fit.pipes.level import Level, recent_level
from heatrel.fit.pipes.models import fit_all
from heatrel.fit.pipes.multipliers import SelectedModel
from heatrel.fit.pipes.uncertainty import RATE_UNIT, parameter_rows, widened_covariance
from heatrel.fit.pipes.worst_cases import NOTABLE_SHARE
from heatrel.records.failure_records import FailureRecords
from heatrel.records.history import History
from heatrel.records.marts import Marts

# From yearly totals alone, an α whose interval spans more than this factor counts as not identified.
WIDEST_TOTALS_ALPHA = 10.0
# The weight, in failures, of the prior on the season's share of failures.
SEASON_PRIOR_EVENTS = 10
# A covariate's value is an outlier if it is this many times as far from the median as 95% of the values are.
OUTLIER_FACTOR = 10


def _norm_row(parameter: str, value: float, selected: bool) -> Parameter:
    unit = RATE_UNIT if parameter == "lambda0" else "1"
    return Parameter("failure", "norm", parameter, value, np.nan, np.nan, unit, "normative", "none", 0, selected)


def season_share(n_in_season: int, n_dated: int, time_share: float) -> Parameter:
    """Estimate the share of failures that fall in the heating season.

    With few dated failures it is shrunk toward `time_share`, the season's share of the year.
    """
    row = Parameter("failure", "season", "season_share", time_share, basis="normative", interval_method="none")
    if not n_dated:
        return row
    prior = SEASON_PRIOR_EVENTS if n_dated < ENOUGH_EVENTS else 0
    inside = n_in_season + prior * time_share
    outside = n_dated - n_in_season + prior * (1 - time_share)
    lower, upper = share_interval(inside, outside)
    basis = "shrunk" if prior else "fitted"
    share = inside / (inside + outside)
    return replace(
        row, estimate=share, lower=lower, upper=upper, basis=basis, interval_method="exact", n_events=n_dated
    )


def _no_failures_row(history: History) -> Parameter:
    bounds = poisson_interval(0, history.recorded_km_years)
    return Parameter("failure", "exponential", "lambda0", 0.0, *bounds, RATE_UNIT, "fitted", "exact, one-sided")


def _drop_unidentified_alpha(fits: dict[str, Fit], refused: dict[str, str]) -> None:
    """Move `weibull` from `fits` to `refused` if it rests on yearly totals alone and its α is too uncertain."""
    fit = fits.get("weibull")
    if fit and not len(fit.history.event_pipe):
        alpha = parameter_rows(fit, widened_covariance(fit), False)[-1]
        if alpha.upper > WIDEST_TOTALS_ALPHA * alpha.lower:
            del fits["weibull"]
            refused["weibull"] = "flat"


def _selection_findings(
    best: Fit, how: str, refused: dict[str, str], failure_records: FailureRecords, cut_year: float
) -> list[Finding]:
    """Report how the model was selected, which models were refused, and which yearly totals went unused."""
    history = best.history
    findings = [Finding(f"model_selected__{how}", {"model": best.name, "n": history.n_events})]
    if "weibull" in refused:
        findings.append(Finding("shape_not_identified", {"reason": refused["weibull"]}))
    for reason in dict.fromkeys(refused.values()):
        if models := [name for name, why in refused.items() if why == reason and name != "weibull"]:
            findings.append(Finding("model_not_fitted", {"models": ", ".join(models), "reason": reason}))
    if not history.has_inventory:
        return findings
    if best.has_ageing and not len(history.event_pipe) and history.periods["total_km"].notna().any():
        findings.append(Finding("shape_from_totals"))
    totals = failure_records.totals[failure_records.totals["year"] + 1 <= cut_year]
    unused = totals[~totals["year"].isin(np.floor(history.periods["start"]))]
    findings += [Finding("totals_unused", {"km": row.length_km}, year=int(row.year)) for row in unused.itertuples()]
    return findings


def _outlier_findings(term: Term, pipes: pd.DataFrame) -> list[Finding]:
    """Report the pipes whose value of a numeric covariate is so far out that they alone would decide its effect."""
    distance = np.abs(term.columns(pipes)[:, 0])
    usual = np.quantile(distance, 0.95)
    n_far = int((distance > OUTLIER_FACTOR * usual).sum())
    if not usual or not n_far:
        return []
    farthest = pipes.iloc[int(distance.argmax())]
    details = {"name": term.source, "n": n_far, "value": farthest[term.source], "segment_id": farthest["segment_id"]}
    return [Finding("covariate_outlier", details)]


def covariate_findings(selected_model: SelectedModel | None, pipes: pd.DataFrame, named: list[str]) -> list[Finding]:
    """Report the `named` covariates that no forecast uses, and the missing and outlying numbers of these `pipes`."""
    terms = {term.source: term for term in selected_model.fit.terms} if selected_model else {}
    findings = [Finding("covariate_unused", {"name": name}) for name in named if name not in terms]
    for name, term in terms.items():
        # Diameters are checked as they are read, and unknown ones have a finding of their own.
        if name == "diameter_m" or name not in pipes or pipes[name].dtype != float or pipes.empty:
            continue
        if n_empty := int(pipes[name].isna().sum()):
            findings.append(Finding("covariate_assumed", {"name": name, "n": n_empty}))
        findings += _outlier_findings(term, pipes)
    return findings


def _level_rows(level: Level, n_events: int) -> list[Parameter]:
    if level == Level():
        return []
    lower, upper = (level.ratio * float(np.exp(side * Z95 * level.log_sd)) for side in (-1, 1))
    return [
        Parameter("failure", "level", "recent_level", level.ratio, lower, upper, "1", "shrunk", "posterior", n_events)
    ]


def has_many_unplaced(history: History) -> bool:
    """Tell whether over a tenth of the journal's failures name no listed pipe."""
    return bool(len(history.journal) and (history.journal["pipe"] < 0).mean() > NOTABLE_SHARE)


def _adjustment_findings(selected_model: SelectedModel) -> list[Finding]:
    """Report what changes the forecast beyond the fitted model: unplaced failures, the level and the neighbours."""
    journal = selected_model.fit.history.journal
    findings = []
    if has_many_unplaced(selected_model.fit.history):
        is_unplaced = journal["pipe"] < 0
        findings.append(Finding("unplaced_failures", {"n": int(is_unplaced.sum()), "share": is_unplaced.mean()}))
    if abs(np.log(selected_model.level.ratio**2)) > NOTABLE_SHARE:
        findings.append(Finding("recent_level", {"ratio": selected_model.level.ratio}))
    if selected_model.with_neighbours:
        findings.append(Finding("neighbours_used"))
    return findings


def calibrate_failures(marts: Marts, backtest: Backtest) -> tuple[FitResult, SelectedModel | None]:
    """Fit every failure model and select one. Gives the results, and the model from which pipes get their multipliers.

    With no failure records the norm's rate is used, and the model is None.
    """
    failure_records = marts.failure_records
    history = marts.history
    settings = marts.settings
    as_of_year = decimal_year(marts.as_of)
    if not len(history.periods):
        lambda0 = settings.norm.lambda0 * settings.norm.pipes_per_route
        rows = [_norm_row("lambda0", lambda0, True), _norm_row("alpha", 1.0, True)]
        return FitResult(rows, [Finding("normative__failure", {"lambda0": lambda0})]), None

    fits, refused = fit_all(history, settings, backtest.starts)
    _drop_unidentified_alpha(fits, refused)
    name, how = select(fits, backtest.years)
    best = fits[name]
    widened = {model: widened_covariance(fit) for model, fit in fits.items()}

    rows = [] if history.n_events else [_no_failures_row(history)]
    for model, fit in fits.items():
        rows += parameter_rows(fit, widened[model], selected=fit is best)
        if fit.is_age_only:
            rows += group_rows(fit, widened[model].year_dispersion)
    if not any(fit.has_ageing for fit in fits.values()):
        rows.append(_norm_row("alpha", 1.0, False))

    alternatives = [(fits[model], weight) for model, weight in alternative_weights(best, fits, aic_table(fits)).items()]
    selected_model = SelectedModel(
        best, widened[name].covariance, alternatives, recent_level(best, as_of_year), neighbours_help(backtest.years)
    )
    rows += _level_rows(selected_model.level, history.n_events)

    # The likelihood-ratio test of α is scaled by the same factor as the variance of log α.
    widening = 1.0
    if "weibull" in fits:
        widening = widened["weibull"].covariance[-1, -1] / fits["weibull"].optimum.covariance[-1, -1]
    likelihood_and_size = {model: (fit.log_likelihood, fit.effective_parameters) for model, fit in fits.items()}
    tables = {
        "covariance": covariance_table("failure", name, best.names, widened[name].covariance),
        "model_comparison": comparison_table("failure", "all", likelihood_and_size, name, widening),
        "fit_by_year": diagnostics.by_year(best),
        "fit_by_age": diagnostics.by_age(best, settings),
        "backtest": backtest.summary,
        "backtest_years": backtest.by_year,
        "capture_curves": backtest.capture_curves,
    }
    findings = _selection_findings(best, how, refused, failure_records, as_of_year)
    findings += _adjustment_findings(selected_model)
    return FitResult(rows, findings, tables), selected_model
