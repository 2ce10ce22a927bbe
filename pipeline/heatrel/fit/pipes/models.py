"""The failure models, one function each. To add a model, write one and mark it with `@candidate`.

Each gives failures per km-year at age τ in years, or raises NoEstimateError where the records cannot support it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from heatrel.core.errors import NoEstimateError
from heatrel.core.norms import comparable_lambda0
from heatrel.core.settings import Settings
from heatrel.fit import design
from heatrel.fit.parameters import ENOUGH_EVENTS
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.estimation import NO_AGEING, Ageing, Fit, Lambda0Prior, Start, alpha_by_band, estimate, one_alpha
from heatrel.records.history import History, pipe_properties

STANDARD_COVARIATES = ("diameter_m", "material", "laying", "network", "system")
# Weak prior on log λ0 around the normative value: real networks lie a factor of 16 from it (Nizhnevartovsk).
NORM_LAMBDA0_SD = 1.5
# Prior standard deviation of log α about 0, in the shrunk model.
NORM_ALPHA_SD = 0.5
# The same in `full`. Given the decade of laying, age is confounded with calendar time, and an unconstrained α would
# extrapolate the weather of the recorded years.
VINTAGE_ALPHA_SD = 0.25
# Prior standard deviation of the change in log α from one age band to the next.
BAND_STEP_SD = 0.4
# With fewer pipes, a pipe's frailty cannot be told from the effect of its material or diameter.
LEAST_PIPES_FOR_FRAILTY = 20
# If the laying years have a smaller standard deviation, α is confounded with calendar time: a run of mild winters would
# be taken for an effect of age.
LEAST_AGE_SD_YEARS = 3.0
# The standard deviation of the narrow prior that log α then gets.
ONE_AGE_ALPHA_SD = 0.1
FailureModel = Callable[[History, Settings, Start], Fit]
# In the order of this file, from the simplest to the most complex. Of models that score alike, the first is selected.
CANDIDATES: dict[str, FailureModel] = {}
# The names that `parameters` and `backtest` use in their `model` column, besides the candidates'.
OTHER_PARAMETER_ROWS = ("norm", "weibull_shrunk", "exponential_shrunk", "season", "level", "weather")
OTHER_BACKTEST_ROWS = ("selected", "neighbours", "without_neighbours", "age", "past_breaks")


def candidate(name: str) -> Callable[[FailureModel], FailureModel]:
    """Register a model: it is then fitted, backtested and published in `parameters` under this name."""
    if name in (*CANDIDATES, *OTHER_PARAMETER_ROWS, *OTHER_BACKTEST_ROWS):
        raise ValueError(f"@candidate('{name}'): `parameters` or `backtest` has rows of that name. Choose another.")

    def register(model: FailureModel) -> FailureModel:
        @wraps(model)
        def named(history: History, settings: Settings, start: Start) -> Fit:
            return replace(model(history, settings, start), name=name)

        CANDIDATES[name] = named
        return named

    return register


def covariate_columns(settings: Settings) -> list[str]:
    """List the columns that serve as covariates: the standard ones, then those named in the settings."""
    return list(dict.fromkeys([*STANDARD_COVARIATES, *settings.model.covariates]))


def pipe_columns(settings: Settings) -> list[str]:
    """List every column of a pipe that a model may read."""
    properties = dict.fromkeys([*pipe_properties(), *settings.model.covariates])
    return ["length_km", "installed_year", "retired_year", *properties]


def ages_problem(history: History) -> str | None:
    """Give the reason why ageing cannot be estimated ("no_ages" or "one_age"), or None if it can."""
    laid = history.pipes["installed_year"]
    informative = history.event_pipe if len(history.event_pipe) else slice(None)
    if np.isnan(laid.to_numpy(float)[informative]).all():
        return "no_ages"
    if len(history.event_pipe) or not history.n_events:
        return None
    # With totals alone, α needs pipes of different ages, and at least three periods.
    largest_year_km = history.pipes.groupby(np.floor(laid))["length_km"].sum().max()
    one_age = largest_year_km > 0.9 * history.length_km[laid.notna()].sum()
    return "one_age" if one_age or len(history.periods) < 3 else None


def _require_failures(history: History) -> None:
    if not history.n_events:
        raise NoEstimateError("no_failures")


def _require_ages(history: History) -> None:
    if problem := ages_problem(history):
        raise NoEstimateError(problem)


def _if_ages_known(history: History, ageing: Ageing) -> Ageing:
    return NO_AGEING if ages_problem(history) else ageing


def _require_many_pipes(history: History) -> None:
    if len(history.pipes) < LEAST_PIPES_FOR_FRAILTY:
        raise NoEstimateError("few_pipes")


def _with_ageing_prior(history: History, ageing: Ageing) -> Ageing:
    """Give `ageing` with a narrow prior added if the pipes are of about one age; none if it cannot be estimated."""
    if ages_problem(history):
        return NO_AGEING
    is_dated = np.isfinite(history.cohorts.installed)
    laid = history.cohorts.installed[is_dated]
    km = history.cohort_km[is_dated]
    age_variance = np.average((laid - np.average(laid, weights=km)) ** 2, weights=km)
    if age_variance >= LEAST_AGE_SD_YEARS**2:
        return ageing
    return replace(ageing, precision=ageing.precision + np.eye(len(ageing.names)) / ONE_AGE_ALPHA_SD**2)


def _covariate_terms(history: History, settings: Settings) -> list[design.Term]:
    """Give the terms of `covariate_columns`. Raises NoEstimateError if too few failures name their pipe."""
    _require_failures(history)
    if len(history.event_pipe) < ENOUGH_EVENTS:
        raise NoEstimateError("few_failures")
    columns = covariate_columns(settings)
    strata = history.strata(columns)
    # A numeric covariate's prior depends on its variance over the pipes, which one row for each stratum does not give.
    rows, length_km = (
        (history.pipes, history.length_km) if settings.model.covariates else (strata.rows, strata.length_km)
    )
    terms: list[design.Term] = history.cached(
        ("terms", *columns), lambda: design.covariate_terms(rows, columns, length_km)
    )
    return terms


@candidate("exponential")
def exponential(history: History, settings: Settings, start: Start) -> Fit:
    """Fit a constant rate: λ = λ0."""
    _require_failures(history)
    return estimate(history, start, NO_AGEING)


@candidate("weibull")
def weibull(history: History, settings: Settings, start: Start) -> Fit:
    """Fit λ = λ0 (0.1 τ)^(α-1): the norm's form, as the Nizhnevartovsk scheme gives it."""
    _require_failures(history)
    _require_ages(history)
    return estimate(history, start, one_alpha())


def shrunk(history: History, settings: Settings, start: Start) -> Fit:
    """Fit `weibull` with priors that shrink it toward the norm's λ0 and α = 1. For few failures, or none."""
    ageing = _if_ages_known(history, one_alpha(NORM_ALPHA_SD))
    name = "weibull_shrunk" if ageing.names else "exponential_shrunk"
    fit = estimate(history, start, ageing, lambda0_prior=Lambda0Prior(comparable_lambda0(settings), NORM_LAMBDA0_SD))
    return replace(fit, name=name)


@candidate("covariates")
def with_covariates(history: History, settings: Settings, start: Start) -> Fit:
    """Fit λ = λ0 (0.1 τ)^(α-1) exp(xᵀb): proportional intensities."""
    if not (terms := _covariate_terms(history, settings)):
        raise NoEstimateError("no_covariates")
    return estimate(history, start, _if_ages_known(history, one_alpha()), terms)


@candidate("frailty")
def with_frailty(history: History, settings: Settings, start: Start) -> Fit:
    """Fit `with_covariates` times a gamma factor of mean 1 for each pipe, which makes its count negative binomial."""
    terms = _covariate_terms(history, settings)
    _require_many_pipes(history)
    return estimate(history, start, _with_ageing_prior(history, one_alpha()), terms, with_frailty=True)


@candidate("age_bands")
def age_bands(history: History, settings: Settings, start: Start) -> Fit:
    """Fit `with_frailty` with an α for each of the norm's three age bands."""
    terms = _covariate_terms(history, settings)
    _require_many_pipes(history)
    _require_ages(history)
    ageing = _with_ageing_prior(history, alpha_by_band(settings.norm.age_bands_years, BAND_STEP_SD))
    return estimate(history, start, ageing, terms, with_frailty=True)


def _own_and_batch_posterior(fit: Fit) -> frailty.Posterior:
    theta = fit.optimum.theta
    history = fit.history
    recent = fit.likelihood.expected(theta, frailty.recency_weights(history))
    return frailty.batch_posterior(
        history, fit.expected, recent, fit.likelihood.latest_rate(theta), fit.likely_frailty_variance
    )


@candidate("full")
def full(history: History, settings: Settings, start: Start) -> Fit:
    """Fit `with_frailty` with the decade of laying, the segment's length, and a frailty shared by each batch."""
    pipes = history.pipes
    length_km = history.length_km
    cohorts = history.strata(())
    covariates = _covariate_terms(history, settings)
    _require_many_pipes(history)
    vintage = [
        design.decade(cohorts.rows, cohorts.length_km),
        design.numeric(pipes, "length_km", length_km, doubling=True),
    ]
    terms = [*covariates, *filter(None, vintage)]
    ageing = _with_ageing_prior(history, one_alpha(VINTAGE_ALPHA_SD))
    return replace(estimate(history, start, ageing, terms, with_frailty=True), update_frailty=_own_and_batch_posterior)


def fit_all(
    history: History, settings: Settings, earlier: dict[str, Start] | None = None
) -> tuple[dict[str, Fit], dict[str, str]]:
    """Fit every model. Gives the fits that exist, and for each other model the reason why it was refused.

    `earlier` estimates are starting values, and only make the search faster.
    """
    models = CANDIDATES | ({"weibull_shrunk": shrunk} if history.n_events < ENOUGH_EVENTS else {})
    fits = {}
    refused = {}
    for name, model in models.items():
        try:
            fit = model(history, settings, (earlier or {}).get(name, {}))
            fits[fit.name] = fit
        except NoEstimateError as error:
            refused[name] = error.reason
    return fits, refused
