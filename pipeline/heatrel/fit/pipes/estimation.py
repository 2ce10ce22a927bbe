"""Fit the intensity L · exp(xᵀb) · (0.1 τ)^(α-1) by penalised maximum likelihood. `models` chooses terms and priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.likelihood import Objective, Optimum, maximise, require_identified, with_prior
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.covariates import covariates_of
from heatrel.fit.pipes.intensity import Likelihood
from heatrel.records.history import History

# An α outside this range is taken as a maximum on the boundary, and the fit is refused.
ALPHA_RANGE = (0.05, 15.0)
# A few hundred failures often cannot tell a frailty from none, and must not be taken to rule it out. So its variance
# has a wide lognormal prior, with this median.
USUAL_FRAILTY_VARIANCE = 0.6
# The standard deviation of that prior, on the log scale.
FRAILTY_LOG_SD = 1.0
# Prior odds that pipes have a frailty at all.
ODDS_OF_FRAILTY = 3.0
# With this many located failures, a converged α needs no check against the ends of ALPHA_RANGE.
MANY_EVENTS = 100
# Starting values of a fit: estimates on the log scale, by parameter name.
Start = dict[str, float]


@dataclass(frozen=True)
class Ageing:
    """How the rate depends on age: one α for each name, changing at the ages `edges` (years).

    `precision` is that of a normal prior on log α about 0. `edges` is None for no ageing.
    """

    names: tuple[str, ...]
    edges: tuple[float, ...] | None
    precision: Array


NO_AGEING = Ageing((), None, np.zeros((0, 0)))


def one_alpha(prior_sd: float = np.inf) -> Ageing:
    """Give ageing with one α for all ages. `prior_sd` is that of log α about 0; by default the prior is flat."""
    return Ageing(("alpha",), (), np.array([[1 / prior_sd**2]]))


def alpha_by_band(edges: tuple[float, float], step_sd: float) -> Ageing:
    """Give ageing with an α for each of three age bands. Log α has a random-walk prior with steps of `step_sd`."""
    steps = np.diff(np.eye(3), axis=0)
    return Ageing(("alpha_young", "alpha_middle", "alpha_old"), edges, steps.T @ steps / step_sd**2)


@dataclass(frozen=True)
class Lambda0Prior:
    """A normal prior on log λ0, λ0 being per km-year."""

    lambda0: float
    sd: float


def own_posterior(fit: "Fit") -> frailty.Posterior:
    """Give the posterior of each pipe's frailty, given its own failures alone."""
    return frailty.pipe_posterior(fit.history.counts, fit.expected, fit.likely_frailty_variance)


@dataclass(frozen=True)
class Fit:
    """A fitted failure model.

    names: those of the parameters in `optimum.theta`, which are on the log scale.
    objective: `likelihood` plus the normal log-prior of mean `prior_mean` and precision `precision`.
    update_frailty: gives the posterior of the pipes' frailties from their failure records.
    """

    terms: list[design.Term]
    names: list[str]
    likelihood: Likelihood
    objective: Objective
    prior_mean: Array
    precision: Array
    optimum: Optimum
    update_frailty: Callable[["Fit"], frailty.Posterior] = own_posterior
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
        """Whether λ0 is shrunk toward the norm's by a prior."""
        return bool(self.precision[0, 0] > 0)

    @property
    def frailty_variance(self) -> float:
        """The fitted variance φ of the frailty, or 0 if the model has none."""
        return float(np.exp(self.optimum.theta[-1])) if self.has_frailty else 0.0

    @cached_property
    def likely_frailty_variance(self) -> float:
        """The frailty variance times the posterior probability that there is a frailty at all.

        Where pipes clearly do not differ, it is near 0, so that chance failures do not change a pipe's forecast.
        """
        if not self.has_frailty:
            return 0.0
        gain = frailty.log_likelihood_gain(self.history.counts, self.expected, self.frailty_variance)
        # Laplace's approximation to the log Bayes factor of a frailty against none.
        log_prior = -(np.log(self.frailty_variance / USUAL_FRAILTY_VARIANCE) ** 2) / (2 * FRAILTY_LOG_SD**2)
        log_bayes_factor = gain + log_prior + np.log(self.optimum.covariance[-1, -1] / FRAILTY_LOG_SD**2) / 2
        return float(self.frailty_variance * expit(log_bayes_factor + np.log(ODDS_OF_FRAILTY)))

    @property
    def estimates(self) -> Start:
        """The estimates on the log scale, by name."""
        return dict(zip(self.names, self.optimum.theta, strict=True))

    @cached_property
    def expected(self) -> Array:
        """Each pipe's expected failures over the records, before any frailty."""
        return self.likelihood.expected(self.optimum.theta)

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimates, without the prior."""
        departure = self.optimum.theta - self.prior_mean
        return float(self.optimum.log_likelihood + departure @ self.precision @ departure / 2)

    @cached_property
    def effective_parameters(self) -> float:
        """p - tr(covariance · prior precision): a parameter that is constrained by its prior counts only in part."""
        return float(len(self.names) - np.trace(self.optimum.covariance @ self.precision))

    @cached_property
    def posterior(self) -> frailty.Posterior:
        """The posterior of each pipe's frailty."""
        return self.update_frailty(self)

    def forecast(self, start: float, end: float) -> Array:
        """Give each pipe's expected failures between two decimal years, its frailty included."""
        expected = self.likelihood.forecast(self.optimum.theta, start, end)
        return np.asarray(expected * self.posterior.multiplier) if self.has_frailty else expected


def _require_inner_alpha(likelihood: Likelihood, objective: Objective) -> None:
    """Raise NoEstimateError unless the profile score of α changes sign over ALPHA_RANGE: the maximum must be inside."""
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
    lambda0_prior: Lambda0Prior | None = None,
) -> Fit:
    """Fit a model with this ageing and these covariate terms. Raises NoEstimateError if there is no finite maximum.

    It is also raised for two terms of one column, or for a term that is None, as for a column that is absent or
    constant. A model with ageing also gets a term for undated pipes, if there are any. Without `lambda0_prior`, the
    prior on log λ0 is flat.
    """
    if not all(covariates):
        raise NoEstimateError("column_constant")
    undated = design.undated(history.strata(()).rows) if ageing.names else None
    terms = [term for term in (undated, *covariates) if term]
    if len({term.source for term in terms}) < len(terms):
        raise NoEstimateError("column_repeated")
    likelihood = Likelihood(history, covariates_of(history, terms), ageing.edges, with_frailty)

    names = ["lambda0", *design.names_of(terms), *ageing.names]
    precisions = [ageing.precision]
    mean = np.zeros(len(names))
    if with_frailty:
        names = [*names, "frailty_variance"]
        mean = np.append(mean, np.log(USUAL_FRAILTY_VARIANCE))
        precisions.append(np.array([[1 / FRAILTY_LOG_SD**2]]))
    precision = design.prior_precision(terms, *precisions)
    if lambda0_prior:
        mean[0] = np.log(lambda0_prior.lambda0)
        precision[0, 0] = 1 / lambda0_prior.sd**2
    objective = with_prior(likelihood, mean, precision)

    start = {"lambda0": np.log(max(history.n_events, 0.5) / history.recorded_km_years)} | start
    has_free_alpha = ageing.names and not covariates and not ageing.precision.any() and not with_frailty
    optimum = None
    try:
        optimum = require_identified(maximise(objective, np.array([start.get(each, 0.0) for each in names])))
    finally:
        # A maximum found from many located failures is unique. With few, or if the search failed, α may be on a
        # boundary, which is then the error to report.
        if has_free_alpha and (optimum is None or len(history.event_pipe) < MANY_EVENTS):
            _require_inner_alpha(likelihood, objective)
    alpha = likelihood.alpha(optimum.theta)
    if alpha.min() < ALPHA_RANGE[0] or alpha.max() > ALPHA_RANGE[1]:
        raise NoEstimateError("boundary")
    return Fit(terms, names, likelihood, objective, mean, precision, optimum)
