"""Failure parameters for each system and network class, shrunk toward the whole network."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import gammaincinv, gammaln

from heatrel.core.arrays import pick
from heatrel.core.units import Array
from heatrel.fit.parameters import Parameter
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.uncertainty import RATE_UNIT, SHRUNK_SHARE

# As a prior for a group, the network's rate weighs as much as one to ten failures.
PRIOR_EVENTS_RANGE = (1.0, 10.0)


def _prior_events(observed: Array, expected: Array) -> float:
    """Estimate the prior's gamma shape by empirical Bayes: the one that maximises the counts' marginal likelihood."""

    def cost(k: float) -> float:
        ratio = gammaln(k + observed) - gammaln(k) + k * np.log(k) - (k + observed) * np.log(k + expected)
        return -float(ratio.sum())

    return float(minimize_scalar(cost, bounds=PRIOR_EVENTS_RANGE, method="bounded").x)


def shrunk_rows(model: str, column: str, lambda0: float, groups: pd.DataFrame, selected: bool) -> list[Parameter]:
    """Give a λ0 row for each group: the network's λ0 times (k + n)/(k + M), the mean of its gamma posterior.

    `groups` is indexed by name, and has the `observed` failures n, the `expected` M, and the `dispersion` that divides
    both.
    """
    groups = groups[groups["expected"] > 0]
    if len(groups) < 2:
        return []
    observed, expected = ((groups[part] / groups["dispersion"]).to_numpy() for part in ("observed", "expected"))
    k = _prior_events(observed, expected)
    return [
        Parameter(
            "failure",
            model,
            "lambda0",
            lambda0 * (k + n) / (k + m),
            lambda0 * gammaincinv(k + n, 0.025) / (k + m),
            lambda0 * gammaincinv(k + n, 0.975) / (k + m),
            unit=RATE_UNIT,
            basis="shrunk" if k / (k + m) > SHRUNK_SHARE else "fitted",
            interval_method="gamma posterior",
            n_events=count,
            selected=selected,
            group=f"{column}={name}",
        )
        for name, count, n, m in zip(groups.index, groups["observed"], observed, expected, strict=True)
    ]


def group_rows(fit: Fit, year_dispersion: float) -> list[Parameter]:
    """Give the λ0 rows of each system and network class under an age-only model. The groups share the network's α."""
    pipes = fit.history.pipes
    counts = fit.history.counts
    rows = []
    for column in ("system", "network"):
        if column not in pipes or not counts.any() or pipes[column].nunique() < 2:
            continue
        group, names = pd.factorize(pipes[column], sort=True)
        observed, expected = (np.bincount(group + 1, each)[1:] for each in (counts, fit.expected))
        groups = pd.DataFrame({"observed": observed.astype(int), "expected": expected}, names)
        # Frailty is measured about each group's own rate, or the groups' differences would count as noise.
        is_counted = pick(expected > 0, group, default=False)
        rescaled = fit.expected[is_counted] * observed[group[is_counted]] / expected[group[is_counted]]
        extra = frailty.frailty_variance(counts[is_counted], rescaled) * rescaled**2
        groups["extra"] = np.bincount(group[is_counted], extra, len(names))
        groups["dispersion"] = year_dispersion + groups["extra"] / groups["observed"].clip(lower=1)
        rows += shrunk_rows(fit.name, column, float(np.exp(fit.optimum.theta[0])), groups, selected=False)
    return rows


def total_group_rows(totals: pd.DataFrame, lambda0: float) -> list[Parameter]:
    """Give the λ0 rows of each system from its yearly totals, shrunk toward the network's `lambda0`."""
    sums = totals.groupby("system")[["failures", "length_km"]].sum()
    expected = totals["length_km"] * totals["system"].map(sums["failures"] / sums["length_km"])
    pearson = ((totals["failures"] - expected) ** 2 / expected).groupby(totals["system"])
    dispersion = (pearson.sum() / (pearson.size() - 1).clip(lower=1)).clip(lower=1)
    groups = pd.DataFrame({"observed": sums["failures"], "expected": sums["length_km"] * lambda0})
    return shrunk_rows("exponential", "system", lambda0, groups.assign(dispersion=dispersion), selected=False)
