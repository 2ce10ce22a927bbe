"""Draws of each pipe's failure rate. Any pipes' draws can be asked for at any time, and are always the same."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from heatrel.core.arrays import first_of_each, group_numbers, joint_numbers
from heatrel.core.sampling import HORIZON_YEARS, N_DRAWS, normal_draws
from heatrel.core.units import Array
from heatrel.network.supply.fitted_models import year_integral
from heatrel.network.supply.network_model import NetworkModel

SHARED_FRAILTIES = ("batch", "street", "district")
LARGEST_LOG_RATIO = 12.0
MOST_DRAWN_AFRESH = 4000
SHAPE_STEP = 0.05
POOL_SIZE = 16_384
CERTAIN_SHAPE = 1e14


def _parameter_draws(covariance: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Departures of the failure parameters from their estimates, on the log scale."""
    rows = covariance[covariance["target"] == "failure"]
    names = list(dict.fromkeys(rows["parameter"]))
    return pd.DataFrame(normal_draws(rows["covariance"].to_numpy().reshape(len(names), -1), rng), columns=names)


class Frailties:
    """Gamma draws of mean 1 for each of many shapes; an infinite shape is a certainty.

    For very many, the shapes are rounded, and each takes a random stretch of its shape's pool of draws.
    """

    def __init__(self, shape: Array, rng: np.random.Generator) -> None:
        shape = np.minimum(shape, CERTAIN_SHAPE)
        if len(shape) <= MOST_DRAWN_AFRESH:
            self.rows = (rng.standard_gamma(shape[:, None], (len(shape), N_DRAWS)) / shape[:, None]).astype(np.float32)
            self.row = np.arange(len(shape))
            return
        level, steps = pd.factorize(np.round(np.log(shape) / SHAPE_STEP))
        pools = np.array([rng.standard_gamma(each, POOL_SIZE) for each in np.exp(steps * SHAPE_STEP)], np.float32)
        self.rows = sliding_window_view((pools / pools.mean(axis=1, keepdims=True)).ravel(), N_DRAWS)
        self.row = level * POOL_SIZE + rng.integers(0, POOL_SIZE - N_DRAWS, len(shape))

    def of(self, at: Array) -> Array:
        return np.asarray(self.rows[self.row[at]])


class Rates:
    """The pipes `replaced` are new: nothing of their own record, age or covariates is in doubt, but how a new pipe
    does.
    """

    def __init__(self, network: NetworkModel, replaced: Array, rng: np.random.Generator) -> None:
        parameters = _parameter_draws(network.fitted.covariance, rng)
        (share, n) = network.fitted.season_share
        season = rng.beta(share * n + 0.5, (1 - share) * n + 0.5, N_DRAWS) / share if n and share else np.ones(N_DRAWS)
        covariates = network.columns_named("failure_x:")
        doubts = network.columns_named("doubt_x:")
        unknowns = normal_draws(np.eye(doubts.shape[1] + 2), rng)
        is_new = np.zeros(len(network.pipes), dtype=bool)
        is_new[replaced] = True
        of_new_pipe = network.column("replaced_log_sd", default=0) * is_new
        self.x = np.array([*covariates.to_numpy().T, *doubts.to_numpy().T, of_new_pipe], np.float32).T.copy()
        self.x[replaced, : covariates.shape[1]] = 0
        self.coefficients = np.c_[parameters[covariates.columns], unknowns[:, 2:], unknowns[:, 1]].astype(np.float32).T
        ages = network.age_classes.age_years
        age_class = np.where(is_new, len(ages), network.age_classes.of_pipe)
        now, later = (_by_age(network, ages + ahead, parameters, season) for ahead in (0, HORIZON_YEARS))
        horizon_log_sd = network.column("horizon_log_sd", default=0).astype(np.float32)
        self.age_class = joint_numbers([age_class, horizon_log_sd])
        first = first_of_each(self.age_class)
        drift = np.exp(horizon_log_sd[first, None] * unknowns[:, 0].astype(np.float32))
        self.by_age_now = now[age_class[first]]
        self.by_age_later = later[age_class[first]] * drift
        own, fresh = (network.column(name, default=np.inf) for name in ("frailty_shape", "replaced_shape"))
        self.own = Frailties(np.where(is_new, fresh, own), rng)
        self.shared = []
        for name in SHARED_FRAILTIES:
            if np.isfinite(shape := network.column(f"{name}_shape", default=np.inf)).any():
                group = group_numbers(network.column(name, default=0))
                self.shared.append((group, Frailties(shape[first_of_each(group)], rng)))

    def ratios(self, pipes: Array) -> tuple[Array, Array]:
        """Now and at the horizon: the drawn rate over the estimate, for these pipes (rows) and each draw."""
        lasting = self.x[pipes] @ self.coefficients
        np.exp(np.minimum(lasting, LARGEST_LOG_RATIO, out=lasting), out=lasting)
        lasting *= self.own.of(pipes)
        for group, frailties in self.shared:
            lasting *= frailties.of(group[pipes])
        age_class = self.age_class[pipes]
        return lasting * self.by_age_now[age_class], lasting * self.by_age_later[age_class]


def _by_age(network: NetworkModel, ages: Array, parameters: pd.DataFrame, season: Array) -> Array:
    """What the drawn λ0, α and season's share do to a pipe of each age (rows); and in a last row, to a new one."""
    fitted = network.fitted
    bands = network.settings.norm.age_bands_years
    departures = parameters.reindex(columns=fitted.alpha_names or ["alpha"], fill_value=0).to_numpy()
    drawn = year_integral(ages[:, None], (fitted.alphas * np.exp(departures)).T, bands)
    ratios = drawn / year_integral(ages, fitted.alphas, bands)[:, None] * np.exp(parameters["lambda0"].to_numpy())
    return np.vstack([np.minimum(ratios * season, np.exp(LARGEST_LOG_RATIO)), season]).astype(np.float32)
