"""The failure models, and how one is fitted. To add a model, add a `Spec` to `CANDIDATES`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import NoEstimateError
from ..settings import Settings
from ..units import Array
from . import design, frailty
from .history import History
from .intensity import Likelihood
from .likelihood import Objective, Optimum, checked, maximise, with_prior
from .parameters import ENOUGH_EVENTS

STANDARD_COVARIATES = ("diameter_m", "material", "laying", "network", "system")
ALPHA_RANGE = (0.05, 15.0)
# The norm is a weak witness: real networks lie a factor of 16 from it (Nizhnevartovsk).
NORM_LEVEL_SD, NORM_ALPHA_SD = 1.5, 0.5
# Given the decade of laying, age differs little from the calendar, and a free α would extrapolate weather.
VINTAGE_ALPHA_SD = 0.25
BAND_STEP_SD = 0.4


@dataclass(frozen=True)
class Spec:
    name: str
    ageing: bool = True
    covariates: bool = False
    frailty: bool = False
    age_bands: bool = False
    vintage: bool = False
    shrunk: bool = False


EXPONENTIAL, WEIBULL = Spec("exponential", ageing=False), Spec("weibull")
SHRUNK = Spec("weibull_shrunk", shrunk=True)
# From the simplest to the richest: the order breaks ties in selection.
CANDIDATES = (
    EXPONENTIAL,
    WEIBULL,
    Spec("covariates", covariates=True),
    Spec("frailty", covariates=True, frailty=True),
    Spec("age_bands", covariates=True, frailty=True, age_bands=True),
    Spec("full", covariates=True, frailty=True, vintage=True),
)


@dataclass(frozen=True)
class Fit:
    spec: Spec
    terms: list[design.Term]
    names: list[str]
    likelihood: Likelihood
    objective: Objective
    precision: Array
    optimum: Optimum

    @property
    def history(self) -> History:
        return self.likelihood.history

    @cached_property
    def expected(self) -> Array:
        return self.likelihood.expected(self.optimum.theta)

    @cached_property
    def log_likelihood(self) -> float:
        return self.likelihood(self.optimum.theta, False)[0]

    @cached_property
    def effective_parameters(self) -> float:
        return float(len(self.names) - np.trace(self.optimum.covariance @ self.precision))

    @cached_property
    def posterior(self) -> frailty.Posterior:
        theta = self.optimum.theta
        if self.spec.vintage:
            recent = self.likelihood.expected(theta, frailty.recency_weights(self.history))
            return frailty.batch_posterior(self.history, self.expected, recent, self.likelihood.latest_rate(theta))
        variance = float(np.exp(theta[-1])) if self.likelihood.frailty else 0.0
        return frailty.pipe_posterior(self.history.counts, self.expected, variance)

    def forecast(self, start: float, end: float) -> Array:
        return np.asarray(self.likelihood.forecast(self.optimum.theta, start, end) * self.posterior.multiplier)


def covariate_columns(settings: Settings) -> list[str]:
    return list(dict.fromkeys([*STANDARD_COVARIATES, *settings.model.covariates]))


def _terms(history: History, spec: Spec, settings: Settings) -> list[design.Term]:
    pipes, km = history.pipes, history.length_km
    terms = [design.undated(pipes)] if spec.ageing else []
    if spec.covariates:
        terms += design.covariate_terms(pipes, covariate_columns(settings), km)
    if spec.vintage:
        terms += [design.decade(pipes, km), design.numeric(pipes, "length_km", km, doubling=True)]
    return [term for term in terms if term]


def ages_problem(history: History) -> str | None:
    """Why the records say nothing on ageing, if they do not."""
    laid = history.pipes["installed_year"]
    if laid.isna().all() or (len(history.event_pipe) and laid.iloc[history.event_pipe].isna().all()):
        return "no_ages"
    if len(history.event_pipe) or not history.n_events:
        return None
    largest_year = history.pipes.groupby(np.floor(laid))["length_km"].sum().max()
    one_age = largest_year > 0.9 * history.length_km[laid.notna()].sum()
    return "one_age" if one_age or len(history.periods) < 3 else None


def _require_inner_alpha(likelihood: Likelihood, objective: Objective) -> None:
    """The profile score must change sign across the plausible range, or the maximum is on a boundary."""
    for alpha, sign in zip(ALPHA_RANGE, (1, -1), strict=True):
        theta = np.r_[np.zeros(likelihood.size - 1), np.log(alpha)]
        theta[0] = np.log(likelihood.history.n_events / likelihood.by_period(theta)[0].sum())
        held = maximise(objective, theta, fixed=len(theta) - 1)
        if sign * objective(held.theta, False)[1][-1] <= 0:
            raise NoEstimateError("boundary")


def _alpha_prior(spec: Spec) -> Array:
    if spec.age_bands:
        steps = np.diff(np.eye(3), axis=0)
        return steps.T @ steps / BAND_STEP_SD**2
    sd = NORM_ALPHA_SD if spec.shrunk else VINTAGE_ALPHA_SD if spec.vintage else np.inf
    return np.eye(int(spec.ageing)) / sd**2


def _fit(history: History, spec: Spec, settings: Settings, start: dict[str, float]) -> Fit:
    terms = _terms(history, spec, settings)
    edges = settings.norm.age_bands_years if spec.age_bands else () if spec.ageing else None
    likelihood = Likelihood(history, design.matrix(terms, history.pipes), edges, spec.frailty)
    alphas = ["alpha_young", "alpha_middle", "alpha_old"] if spec.age_bands else ["alpha"] * spec.ageing
    names = ["lambda0", *design.names_of(terms), *alphas, *["frailty_variance"] * spec.frailty]
    precision = design.prior_precision(terms, _alpha_prior(spec), 0 * np.eye(int(spec.frailty)))
    mean = np.zeros(len(names))
    if spec.shrunk:
        mean[0], precision[0, 0] = np.log(settings.norm.lambda0), 1 / NORM_LEVEL_SD**2
    objective = with_prior(likelihood, mean, precision)
    if spec == WEIBULL:
        _require_inner_alpha(likelihood, objective)
    level = np.log(max(history.n_events, 0.5) / history.recorded_km_years)
    theta = np.array([start.get(name, level if name == "lambda0" else 0.0) for name in names])
    optimum = checked(maximise(objective, theta))
    alpha = likelihood.alpha(optimum.theta)
    if alpha.min() < ALPHA_RANGE[0] or alpha.max() > ALPHA_RANGE[1]:
        raise NoEstimateError("boundary")
    return Fit(spec, terms, names, likelihood, objective, precision, optimum)


def _estimates(fit: Fit | None) -> dict[str, float]:
    return dict(zip(fit.names, fit.optimum.theta, strict=True)) if fit else {}


def fit_model(history: History, spec: Spec, settings: Settings, earlier: Fit | None = None) -> Fit:
    """Raises NoEstimateError where the data cannot support the model. `earlier` only speeds the search."""
    if not spec.shrunk and not history.n_events:
        raise NoEstimateError("no_failures")
    if spec.covariates and len(history.event_pipe) < ENOUGH_EVENTS:
        raise NoEstimateError("few_failures")
    if spec.ageing and (problem := ages_problem(history)):
        if not spec.shrunk and (spec.age_bands or not spec.covariates):
            raise NoEstimateError(problem)
        spec = replace(spec, ageing=False, name="exponential_shrunk" if spec.shrunk else spec.name)
    start = _estimates(earlier)
    if not spec.frailty:
        fit = _fit(history, spec, settings, start)
        if spec.name == "covariates" and design.describe(fit.terms) is None:
            raise NoEstimateError("no_covariates")
        return fit
    plain = _fit(history, replace(spec, frailty=False), settings, start)
    if frailty.is_overdispersed(history.counts, plain.expected):
        try:
            return _fit(history, spec, settings, _estimates(plain) | start)
        except NoEstimateError:
            pass  # the variance is too near zero to tell from it
    if spec.name == "frailty":
        raise NoEstimateError("no_overdispersion")
    return plain


def fit_all(
    history: History, settings: Settings, earlier: dict[str, Fit] | None = None
) -> tuple[dict[str, Fit], dict[str, str]]:
    """The models that the history supports, and for each of the others the reason why not."""
    shrunk = [SHRUNK] if history.n_events < ENOUGH_EVENTS else []
    fits, refused = {}, {}
    for spec in (*CANDIDATES, *shrunk):
        try:
            fit = fit_model(history, spec, settings, (earlier or {}).get(spec.name))
            fits[fit.spec.name] = fit
        except NoEstimateError as error:
            refused[spec.name] = error.reason
    return fits, refused
