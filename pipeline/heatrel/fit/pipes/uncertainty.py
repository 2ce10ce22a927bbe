"""Intervals of the failure parameters, widened where pipes or years differ more than Poisson counts would."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.likelihood import Z95, poisson_interval, profile_interval
from heatrel.fit.parameters import Parameter, exp_of
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.estimation import Fit

# A parameter is marked "shrunk" when the prior gives more than this share of its information.
SHRUNK_SHARE = 0.1
RATE_UNIT = "1/(km·year)"


@dataclass(frozen=True)
class WidenedCovariance:
    """A fit's covariance after widening for overdispersion, and the dispersion of its yearly counts."""

    covariance: Array
    year_dispersion: float


def year_dispersion(fit: Fit) -> float:
    """Give Pearson's dispersion of the yearly counts about the fit; 1 unless it is significant at 5%.

    It is estimated from few years, so it is multiplied by the squared ratio of Student's quantile to the normal one.
    """
    expected = fit.likelihood.expected_by_period(fit.optimum.theta)
    degrees_of_freedom = len(expected) - 1 - (fit.likelihood.n_alpha > 0)
    pearson = float(((fit.history.period_counts - expected) ** 2 / expected).sum())
    if degrees_of_freedom < 1 or chdtrc(degrees_of_freedom, pearson) > 0.05:
        return 1.0
    return float(pearson / degrees_of_freedom * (stdtrit(max(degrees_of_freedom, 2), 0.975) / Z95) ** 2)


def widened_covariance(fit: Fit) -> WidenedCovariance:
    """Give the sandwich covariance: the model's, plus what differences between years and unmodelled frailty add."""
    likelihood = fit.likelihood
    theta = fit.optimum.theta
    model_covariance = fit.optimum.covariance
    dispersion = year_dispersion(fit)
    expected, gradient = likelihood.by_period(theta)
    extra = (dispersion - 1) * (gradient.T / expected) @ gradient
    if likelihood.frailty:
        # A frailty damps each pipe's score, so the years' extra variance is propagated with the Poisson information
        # instead.
        information = likelihood.gradient_squares(theta, 1 / np.maximum(fit.expected, 1e-100)) + fit.precision[:-1, :-1]
        bread = np.linalg.pinv(information)
        return WidenedCovariance(model_covariance + np.pad(bread @ extra @ bread, (0, 1)), dispersion)
    if len(fit.history.event_pipe):
        extra += likelihood.gradient_squares(theta, frailty.frailty_variance(fit.history.counts, fit.expected))
    return WidenedCovariance(model_covariance + model_covariance @ extra @ model_covariance, dispersion)


def parameter_rows(fit: Fit, widened: WidenedCovariance, selected: bool) -> list[Parameter]:
    """Give a row for each parameter of the fit, with its interval widened as much as its variance was."""
    history = fit.history
    model_covariance = fit.optimum.covariance
    widening = np.diag(widened.covariance) / np.diag(model_covariance)
    prior_share = np.diag(model_covariance @ fit.precision @ model_covariance) / np.diag(model_covariance)
    frailty_note = "frailty" if fit.has_frailty else None
    conditional_on = "; ".join(filter(None, [design.describe(fit.terms), frailty_note])) or None
    rows = []
    for index, name in enumerate(fit.names):
        if fit.name == "exponential":
            method = "exact"
            exposure = history.recorded_km_years
            estimate = history.n_events / exposure
            lower, upper = poisson_interval(history.n_events / widening[0], exposure / widening[0])
        else:
            method = "profile"
            bounds = profile_interval(fit.objective, fit.optimum, index, Z95 * np.sqrt(widening[index]))
            estimate, lower, upper = exp_of(fit.optimum.theta[index], *bounds)
        rows.append(
            Parameter(
                "failure",
                fit.name,
                name,
                estimate,
                lower,
                upper,
                unit=RATE_UNIT if name == "lambda0" else "1",
                basis="shrunk" if fit.is_shrunk or prior_share[index] > SHRUNK_SHARE else "fitted",
                interval_method=method + (", widened" if widening[index] > 1.001 else ""),
                n_events=history.n_events,
                selected=selected,
                conditional_on=conditional_on or ("age alone" if fit.has_ageing else None),
            )
        )
    return rows
