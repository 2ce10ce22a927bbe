"""Fitting the intensity L · exp(xᵀb) · (0.1 τ)^(α-1) by penalised maximum likelihood. `models` says with what."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.likelihood import Objective, Optimum, checked, maximise, with_prior
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.covariates import covariates_of
from heatrel.fit.pipes.intensity import Likelihood
from heatrel.records.history import History

ALPHA_RANGE = (0.05, 15.0)
# A few hundred failures often cannot tell a frailty from none, and must not be taken to rule it out. So its variance
# has a wide lognormal prior about a usual value.
USUAL_FRAILTY_VARIANCE = 0.6
FRAILTY_LOG_SD = 1.0
ODDS_OF_FRAILTY = 3.0
MANY_EVENTS = 100
# Estimates on the log scale by name, from which a search sets out.
Start = dict[str, float]


@dataclass(frozen=True)
class Ageing:
    """One α for each name, changing at the ages `edges` (years), with a normal prior on log α about 0."""

    names: tuple[str, ...]
    edges: tuple[float, ...] | None
    precision: Array


NO_AGEING = Ageing((), None, np.zeros((0, 0)))


def one_alpha(prior_sd: float = np.inf) -> Ageing:
    return Ageing(("alpha",), (), np.array([[1 / prior_sd**2]]))


def alpha_by_band(edges: tuple[float, float], step_sd: float) -> Ageing:
    """A random walk: log α differs by about `step_sd` from one band to the next."""
    steps = np.diff(np.eye(3), axis=0)
    return Ageing(("alpha_young", "alpha_middle", "alpha_old"), edges, steps.T @ steps / step_sd**2)


@dataclass(frozen=True)
class LevelPrior:
    """A normal prior on log λ0, λ0 being per km-year."""

    lambda0: float
    sd: float


def own_record(fit: "Fit") -> frailty.Posterior:
    """Each pipe's frailty, given its own failures alone."""
    return frailty.pipe_posterior(fit.history.counts, fit.expected, fit.likely_frailty_variance)


@dataclass(frozen=True)
class Fit:
    """`names` are those of `optimum.theta`. `learn` turns the pipes' records into their multipliers."""

    terms: list[design.Term]
    names: list[str]
    likelihood: Likelihood
    objective: Objective
    prior_mean: Array
    precision: Array
    optimum: Optimum
    learn: Callable[["Fit"], frailty.Posterior] = own_record
    name: str = ""

    @property
    def history(self) -> History:
        return self.likelihood.history

    @property
    def has_ageing(self) -> bool:
        return self.likelihood.n_alpha > 0

    @property
    def has_frailty(self) -> bool:
        """Whether each pipe has a random factor of its own. Such a model is preferred to any that has none."""
        return self.likelihood.frailty

    @property
    def is_age_only(self) -> bool:
        """Whether pipes of one age all have the same rate."""
        return not self.has_frailty and not any(term.source for term in self.terms)

    @property
    def is_shrunk(self) -> bool:
        """Whether its level leans on the norm."""
        return bool(self.precision[0, 0] > 0)

    @property
    def frailty_variance(self) -> float:
        return float(np.exp(self.optimum.theta[-1])) if self.likelihood.frailty else 0.0

    @cached_property
    def likely_frailty_variance(self) -> float:
        """Times the chance that pipes differ at all. Where they plainly do not, one pipe's luck moves no forecast."""
        if not self.likelihood.frailty:
            return 0.0
        gain = frailty.log_likelihood_gain(self.history.counts, self.expected, self.frailty_variance)
        # Laplace's approximation to the evidence for a frailty, against none.
        log_prior = -(np.log(self.frailty_variance / USUAL_FRAILTY_VARIANCE) ** 2) / (2 * FRAILTY_LOG_SD**2)
        evidence = gain + log_prior + np.log(self.optimum.covariance[-1, -1] / FRAILTY_LOG_SD**2) / 2
        return float(self.frailty_variance * expit(evidence + np.log(ODDS_OF_FRAILTY)))

    @property
    def estimates(self) -> Start:
        return dict(zip(self.names, self.optimum.theta, strict=True))

    @cached_property
    def expected(self) -> Array:
        """Each pipe's expected failures over the records, before any frailty."""
        return self.likelihood.expected(self.optimum.theta)

    @cached_property
    def log_likelihood(self) -> float:
        """Without the prior."""
        departure = self.optimum.theta - self.prior_mean
        return float(self.optimum.log_likelihood + departure @ self.precision @ departure / 2)

    @cached_property
    def effective_parameters(self) -> float:
        """p - tr(covariance · prior precision): a parameter that its prior holds counts only in part."""
        return float(len(self.names) - np.trace(self.optimum.covariance @ self.precision))

    @cached_property
    def posterior(self) -> frailty.Posterior:
        return self.learn(self)

    def forecast(self, start: float, end: float) -> Array:
        """Each pipe's expected failures between two decimal years."""
        expected = self.likelihood.forecast(self.optimum.theta, start, end)
        return np.asarray(expected * self.posterior.multiplier) if self.likelihood.frailty else expected


def _require_inner_alpha(likelihood: Likelihood, objective: Objective) -> None:
    """The profile score must change sign across the plausible range, or the maximum is on a boundary."""
    for alpha, sign in zip(ALPHA_RANGE, (1, -1), strict=True):
        theta = np.r_[np.zeros(likelihood.size - 1), np.log(alpha)]
        theta[0] = np.log(likelihood.history.n_events / likelihood.expected_by_period(theta).sum())
        held = maximise(objective, theta, fixed=len(theta) - 1)
        if sign * objective(held.theta, with_information=False).score[-1] <= 0:
            raise NoEstimateError("boundary")


def estimate(
    history: History,
    start: Start,
    ageing: Ageing,
    covariates: Sequence[design.Term | None] = (),
    *,
    with_frailty: bool = False,
    level: LevelPrior | None = None,
) -> Fit:
    """Raises NoEstimateError where there is no finite maximum."""
    terms = [term for term in (design.undated(history.strata(()).rows) if ageing.names else None, *covariates) if term]
    likelihood = Likelihood(history, covariates_of(history, terms), ageing.edges, with_frailty)
    names = ["lambda0", *design.names_of(terms), *ageing.names]
    precisions = [ageing.precision]
    mean = np.zeros(len(names))
    if with_frailty:
        names = [*names, "frailty_variance"]
        mean = np.append(mean, np.log(USUAL_FRAILTY_VARIANCE))
        precisions.append(np.array([[1 / FRAILTY_LOG_SD**2]]))
    precision = design.prior_precision(terms, *precisions)
    if level:
        mean[0] = np.log(level.lambda0)
        precision[0, 0] = 1 / level.sd**2
    objective = with_prior(likelihood, mean, precision)
    start = {"lambda0": np.log(max(history.n_events, 0.5) / history.recorded_km_years)} | start
    has_free_alpha = ageing.names and not covariates and not ageing.precision.any() and not with_frailty
    optimum = None
    try:
        optimum = checked(maximise(objective, np.array([start.get(each, 0.0) for each in names])))
    finally:  # a maximum found from many located failures is the only one; otherwise the boundary may be to blame
        if has_free_alpha and (optimum is None or len(history.event_pipe) < MANY_EVENTS):
            _require_inner_alpha(likelihood, objective)
    alpha = likelihood.alpha(optimum.theta)
    if alpha.min() < ALPHA_RANGE[0] or alpha.max() > ALPHA_RANGE[1]:
        raise NoEstimateError("boundary")
    return Fit(terms, names, likelihood, objective, mean, precision, optimum)
