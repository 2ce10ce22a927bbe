"""How often the 95% intervals hold the truth, on seeded synthetic networks."""

import numpy as np
import pandas as pd
from scipy.special import gamma

from heatrel.core.errors import NoEstimateError
from heatrel.core.settings import Settings
from heatrel.fit.durations import repair
from heatrel.fit.pipes import models
from heatrel.fit.pipes.uncertainty import parameter_rows, widened_covariance
from histories import WINDOW, network
from sizes import sized

LAMBDA0 = 0.15
ALPHA = 1.6
REPAIR_SHAPE = 1.3
REPAIR_SCALE_HOURS = 10.0
TRUTH = {"lambda0": LAMBDA0, "alpha": ALPHA, "mean_hours": REPAIR_SCALE_HOURS * gamma(1 + 1 / REPAIR_SHAPE)}


def _failure_rows(history, model):
    try:
        fit = model(history, Settings(), {})
    except NoEstimateError:
        return []
    return parameter_rows(fit, widened_covariance(fit), False)


def _repair_rows(rng, n):
    """Of whichever distribution the run would select; one repair in twenty is cut short while still open."""
    hours = REPAIR_SCALE_HOURS * rng.weibull(REPAIR_SHAPE, n)
    seen = np.where(rng.random(n) < 0.05, rng.uniform(0, 20, n), np.inf)
    log = pd.DataFrame(
        {
            "lower_hours": np.minimum(hours, seen),
            "upper_hours": np.where(hours < seen, hours, np.nan),
            "blur_hours": 0.0,
        }
    )
    sample = repair.repair_sample(log)
    return repair.repair_rows(repair.fit_repairs(log, sample)[1], sample.n_events, True)


def coverage(n_networks, n_failures, frailty):
    """For each model and parameter: the share of intervals that hold the truth, and how many there were."""
    rng = np.random.default_rng([n_failures, int(10 * frailty)])
    hits = []
    fitted = [models.weibull, models.shrunk] if n_failures < 30 else [models.weibull]
    fitted += [models.with_frailty] if frailty and n_failures > 30 else []
    for _ in range(n_networks):
        history = network(rng, max(100, n_failures), n_failures, LAMBDA0, ALPHA, frailty).before(WINDOW[1])
        rows = [row for model in fitted for row in _failure_rows(history, model)] + _repair_rows(
            rng, max(3, history.n_events)
        )
        for row in (row for row in rows if row.parameter in TRUTH):
            model = row.model if row.target == "failure" else "selected repair"
            hits.append((model, row.parameter, row.lower <= TRUTH[row.parameter] <= row.upper))
    return (
        pd.DataFrame(hits, columns=["model", "parameter", "hit"])
        .groupby(["model", "parameter"])["hit"]
        .agg(["mean", "size"])
    )


if __name__ == "__main__":
    for size in (10, 100, 2000):
        for variance in (0.0, 1.0):
            shares = coverage(sized(1000, 1), size, variance).round(3)
            print(f"\nAbout {size} failures, frailty variance {variance}\n{shares}", flush=True)
