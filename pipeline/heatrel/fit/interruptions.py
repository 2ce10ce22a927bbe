"""Fit the share of failures that cut supply off. Many leaks are repaired, or left till summer, with the heat on."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from heatrel.core.findings import Finding
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.likelihood import Evaluation, Objective, maximise, share_interval, with_prior
from heatrel.fit.outcome import FitResult
from heatrel.fit.parameters import Parameter

# Prior standard deviation of the log odds: about as wide as a flat prior on the share itself.
LOG_ODDS_SD = 1.8


def _logistic(x: Array, interrupts: Array) -> Objective:
    """Give the log-likelihood of a logistic regression."""

    def objective(theta: Array, with_information: bool) -> Evaluation:
        log_odds = x @ theta
        share = expit(log_odds)
        value = log_expit(np.where(interrupts, log_odds, -log_odds)).sum()
        return Evaluation(float(value), (interrupts - share) @ x, (x.T * (share * (1 - share))) @ x)

    return objective


def calibrate_interruptions(outcomes: pd.DataFrame, pipes: pd.DataFrame, has_failures: bool) -> FitResult:
    """Fit share = 1/(1 + exp(-a - b log2 d)), d being the diameter, and give each of `pipes` its share.

    `outcomes` has a row for each failure, with `interrupts` and `diameter_m`.
    """
    interrupts = outcomes["interrupts"].to_numpy(bool)
    if interrupts.all():
        return FitResult(findings=[Finding("all_interrupt")] if has_failures else [])
    terms = design.covariate_terms(outcomes, ["diameter_m"], np.ones(len(outcomes)))
    precision = design.prior_precision(terms)
    precision[0, 0] = 1 / LOG_ODDS_SD**2
    start = np.zeros(len(precision))
    optimum = maximise(with_prior(_logistic(design.matrix(terms, outcomes), interrupts), start, precision), start)

    x = design.matrix(terms, pipes)
    share = expit(x @ optimum.theta)
    # One column for each independent unit-normal error of the coefficients; d log share = (1 - share) d log odds.
    log_share_shifts = (1 - share)[:, None] * (x @ np.linalg.cholesky(optimum.covariance))
    columns = {"interrupting_share": share} | {
        f"doubt_x:interruption_{at}": each for at, each in enumerate(log_share_shifts.T, 1)
    }

    n_failures = len(interrupts)
    n_interrupting = int(interrupts.sum())
    row = Parameter(
        "failure",
        "interruption",
        "interrupting_share",
        n_interrupting / n_failures,
        *share_interval(n_interrupting, n_failures - n_interrupting),
        interval_method="exact",
        n_events=n_failures,
    )
    finding = Finding(
        "leaks", {"n": n_failures - n_interrupting, "n_all": n_failures, "share": n_interrupting / n_failures}
    )
    return FitResult([row], [finding], {"interruption_multipliers": pd.DataFrame(columns)})
