"""The share of failures that cut supply off. Many leaks are mended, or left till summer, with the heat on."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from heatrel.core.findings import Finding
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.likelihood import Evaluation, Objective, maximise, share_interval, with_prior
from heatrel.fit.outcome import FitResult
from heatrel.fit.parameters import Parameter

# Of the log odds, before any record: about as wide as a flat prior on the share itself.
LOG_ODDS_SD = 1.8


def _logistic(x: Array, interrupts: Array) -> Objective:
    def objective(theta: Array, with_information: bool) -> Evaluation:
        log_odds = x @ theta
        share = expit(log_odds)
        value = log_expit(np.where(interrupts, log_odds, -log_odds)).sum()
        return Evaluation(float(value), (interrupts - share) @ x, (x.T * (share * (1 - share))) @ x)

    return objective


def calibrate_interruptions(outcomes: pd.DataFrame, pipes: pd.DataFrame, has_failures: bool) -> FitResult:
    """share = 1/(1 + exp(-a - b log2 d)), d being the diameter. outcomes: `interrupts` and `diameter_m`."""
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
    # d log share = (1 - share) d log odds
    doubt = (1 - share)[:, None] * (x @ np.linalg.cholesky(optimum.covariance))
    columns = {"interrupting_share": share} | {f"doubt_x:interruption_{at}": each for at, each in enumerate(doubt.T, 1)}
    n = len(interrupts)
    k = int(interrupts.sum())
    row = Parameter(
        "failure",
        "interruption",
        "interrupting_share",
        k / n,
        *share_interval(k, n - k),
        interval_method="exact",
        n_events=n,
    )
    finding = Finding("leaks", {"n": n - k, "n_all": n, "share": k / n})
    return FitResult([row], [finding], {"interruption_multipliers": pd.DataFrame(columns)})
