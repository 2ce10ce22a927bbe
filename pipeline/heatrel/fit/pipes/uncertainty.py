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

# A parameter is called shrunk when the prior holds more than this share of its information.
SHRUNK_SHARE = 0.1
RATE_UNIT = "1/(km·year)"


@dataclass(frozen=True)
class Spread:
    covariance: Array
    year_dispersion: float


def year_dispersion(fit: Fit) -> float:
    """Pearson's dispersion of the yearly counts about the fit; 1 unless it is significant at 5%.

    It includes the step from the normal to Student's quantile, as few years stand behind it.
    """
    expected = fit.likelihood.expected_by_period(fit.optimum.theta)
    freedom = len(expected) - 1 - (fit.likelihood.n_alpha > 0)
    pearson = float(((fit.history.period_counts - expected) ** 2 / expected).sum())
    if freedom < 1 or chdtrc(freedom, pearson) > 0.05:
        return 1.0
    return float(pearson / freedom * (stdtrit(max(freedom, 2), 0.975) / Z95) ** 2)


def spread_of(fit: Fit) -> Spread:
    """The sandwich covariance: the model's, plus what hard winters and unmodelled frailty add to the score."""
    likelihood = fit.likelihood
    theta = fit.optimum.theta
    plain = fit.optimum.covariance
    dispersion = year_dispersion(fit)
    expected, gradient = likelihood.by_period(theta)
    extra = (dispersion - 1) * (gradient.T / expected) @ gradient
    if likelihood.frailty:
        # The frailty fit damps each pipe's score, so a year's shock is carried by the Poisson variance instead.
        information = likelihood.gradient_squares(theta, 1 / np.maximum(fit.expected, 1e-100)) + fit.precision[:-1, :-1]
        bread = np.linalg.pinv(information)
        return Spread(plain + np.pad(bread @ extra @ bread, (0, 1)), dispersion)
    if len(fit.history.event_pipe):
        extra += likelihood.gradient_squares(theta, frailty.frailty_variance(fit.history.counts, fit.expected))
    return Spread(plain + plain @ extra @ plain, dispersion)


def parameter_rows(fit: Fit, spread: Spread, selected: bool) -> list[Parameter]:
    history = fit.history
    plain = fit.optimum.covariance
    widening = np.diag(spread.covariance) / np.diag(plain)
    prior_share = np.diag(plain @ fit.precision @ plain) / np.diag(plain)
    frailty_note = "frailty" if fit.likelihood.frailty else None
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
