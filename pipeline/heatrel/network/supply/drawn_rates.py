"""Random draws of each pipe's failure rate.

All random numbers are drawn once, so a pipe's draws are the same in whatever order or blocks the pipes are read.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from heatrel.core.arrays import first_of_each, group_numbers, joint_numbers
from heatrel.core.sampling import HORIZON_YEARS, N_DRAWS, normal_draws
from heatrel.core.units import Array
from heatrel.network.supply.fitted_models import year_integral
from heatrel.network.supply.network_model import NetworkModel

# The groups of pipes that share a frailty. Each is a column of `multipliers`, with its `…_shape` beside it.
SHARED_FRAILTIES = ("batch", "street", "district")
# Cap on the log of a drawn ratio, against overflow in single precision.
LARGEST_LOG_RATIO = 12.0
# Up to this many frailties get draws of their own. More than this share pools of draws.
MOST_DRAWN_AFRESH = 4000
# For the pools, the log of a shape is rounded to a multiple of this.
SHAPE_STEP = 0.05
# Draws in the pool of each rounded shape.
POOL_SIZE = 16_384
# Stands in for an infinite shape, whose draws are all 1.
CERTAIN_SHAPE = 1e14


def _parameter_draws(covariance: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the departures of the failure parameters (columns) from their estimates, on the log scale."""
    rows = covariance[covariance["target"] == "failure"]
    names = list(dict.fromkeys(rows["parameter"]))
    return pd.DataFrame(normal_draws(rows["covariance"].to_numpy().reshape(len(names), -1), rng), columns=names)


class Frailties:
    """Gamma draws of mean 1, `N_DRAWS` for each of many shapes. An infinite shape means no uncertainty.

    Above `MOST_DRAWN_AFRESH` shapes, they are rounded, and each takes a random slice of its rounded shape's pool.
    """

    def __init__(self, shape: Array, rng: np.random.Generator) -> None:
        shape = np.minimum(shape, CERTAIN_SHAPE)
        if len(shape) <= MOST_DRAWN_AFRESH:
            self.rows = (rng.standard_gamma(shape[:, None], (len(shape), N_DRAWS)) / shape[:, None]).astype(np.float32)
            self.row = np.arange(len(shape))
            return
        pool, steps = pd.factorize(np.round(np.log(shape) / SHAPE_STEP))
        pools = np.array([rng.standard_gamma(each, POOL_SIZE) for each in np.exp(steps * SHAPE_STEP)], np.float32)
        self.rows = sliding_window_view((pools / pools.mean(axis=1, keepdims=True)).ravel(), N_DRAWS)
        self.row = pool * POOL_SIZE + rng.integers(0, POOL_SIZE - N_DRAWS, len(shape))

    def of(self, at: Array) -> Array:
        """Give the draws (columns) of the frailties numbered `at` (rows)."""
        return np.asarray(self.rows[self.row[at]])


class Rates:
    """Draws of each pipe's failure rate, as ratios to its estimate.

    The pipes `replaced` are new. The uncertainty of their past record, age and covariates is dropped, and that of a new
    pipe's rate takes its place.
    """

    def __init__(self, network: NetworkModel, replaced: Array, rng: np.random.Generator) -> None:
        parameters = _parameter_draws(network.fitted.covariance, rng)
        share, n_events = network.fitted.season_share
        season = np.ones(N_DRAWS)
        if n_events and share:  # the beta posterior of the season's share under Jeffreys' prior, over the estimate
            season = rng.beta(share * n_events + 0.5, (1 - share) * n_events + 0.5, N_DRAWS) / share

        # The log ratio is `x @ coefficients`. `x` has a row for each pipe: its covariates, the effect of one standard
        # deviation of each further unknown (the `doubt_x:` columns), and the standard deviation of a new pipe.
        covariates = network.columns_named("failure_x:")
        log_sds = network.columns_named("doubt_x:")
        # Column 0 is for the drift to the horizon, column 1 for a new pipe, and the rest for the further unknowns.
        normals = normal_draws(np.eye(log_sds.shape[1] + 2), rng)
        is_new = np.zeros(len(network.pipes), dtype=bool)
        is_new[replaced] = True
        of_new_pipe = network.column("replaced_log_sd", default=0) * is_new
        self.x = np.array([*covariates.to_numpy().T, *log_sds.to_numpy().T, of_new_pipe], np.float32).T.copy()
        self.x[replaced, : covariates.shape[1]] = 0
        self.coefficients = np.c_[parameters[covariates.columns], normals[:, 2:], normals[:, 1]].astype(np.float32).T

        # The effects of λ0, α and the season's share are computed once for each age. New pipes form a last class.
        ages = network.age_classes.age_years
        age_class = np.where(is_new, len(ages), network.age_classes.of_pipe)
        now, later = (_by_age(network, ages + ahead, parameters, season) for ahead in (0, HORIZON_YEARS))
        horizon_log_sd = network.column("horizon_log_sd", default=0).astype(np.float32)
        self.age_class = joint_numbers([age_class, horizon_log_sd])
        first = first_of_each(self.age_class)
        drift = np.exp(horizon_log_sd[first, None] * normals[:, 0].astype(np.float32))
        self.by_age_now = now[age_class[first]]
        self.by_age_later = later[age_class[first]] * drift

        pipe_shape = network.column("frailty_shape", default=np.inf)
        new_pipe_shape = network.column("replaced_shape", default=np.inf)
        self.pipe_frailties = Frailties(np.where(is_new, new_pipe_shape, pipe_shape), rng)
        self.group_frailties = []
        for name in SHARED_FRAILTIES:
            if np.isfinite(shape := network.column(f"{name}_shape", default=np.inf)).any():
                group = group_numbers(network.column(name, default=0))
                self.group_frailties.append((group, Frailties(shape[first_of_each(group)], rng)))

    def ratios(self, pipes: Array) -> tuple[Array, Array]:
        """Give the drawn rate over the estimate for these pipes (rows) and each draw: now, and at the horizon."""
        apart_from_age = self.x[pipes] @ self.coefficients
        np.exp(np.minimum(apart_from_age, LARGEST_LOG_RATIO, out=apart_from_age), out=apart_from_age)
        apart_from_age *= self.pipe_frailties.of(pipes)
        for group, frailties in self.group_frailties:
            apart_from_age *= frailties.of(group[pipes])
        age_class = self.age_class[pipes]
        return apart_from_age * self.by_age_now[age_class], apart_from_age * self.by_age_later[age_class]


def _by_age(network: NetworkModel, ages: Array, parameters: pd.DataFrame, season: Array) -> Array:
    """Give the ratio due to the drawn λ0, α and season's share, for each age (rows) and draw.

    A last row is for a new pipe, and holds the season's share alone.
    """
    fitted = network.fitted
    bands = network.settings.norm.age_bands_years
    departures = parameters.reindex(columns=fitted.alpha_names or ["alpha"], fill_value=0).to_numpy()
    drawn = year_integral(ages[:, None], (fitted.alphas * np.exp(departures)).T, bands)
    ratios = drawn / year_integral(ages, fitted.alphas, bands)[:, None] * np.exp(parameters["lambda0"].to_numpy())
    return np.vstack([np.minimum(ratios * season, np.exp(LARGEST_LOG_RATIO)), season]).astype(np.float32)
