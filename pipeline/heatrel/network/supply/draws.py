"""Intervals for the calibrated results, from joint draws of the published parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from heatrel.core.arrays import first_of_each, group_numbers
from heatrel.core.units import Array
from heatrel.network.supply.case import Case
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.methods import Method
from heatrel.network.supply.published import year_integral

N_DRAWS, DRAWS_AT_ONCE = 256, 16
# More building classes than this borrow the relative uncertainty of the nearest of these few.
MOST_CLASSES_DRAWN = 4


def _parameter_draws(covariance: pd.DataFrame, target: str, rng: np.random.Generator) -> pd.DataFrame:
    """Departures from the estimates on the log scale; a Latin hypercube, which steadies the tails."""
    rows = covariance[covariance["target"] == target]
    names = list(dict.fromkeys(rows["parameter"]))
    if not names:
        return pd.DataFrame(index=range(N_DRAWS))
    matrix = rows["covariance"].to_numpy().reshape(len(names), -1)
    normal = ndtri((np.array([rng.permutation(N_DRAWS) for _ in names]).T + 0.5) / N_DRAWS)
    return pd.DataFrame(normal @ np.linalg.cholesky(matrix + 1e-14 * np.eye(len(names))).T, columns=names)


def _design(case: Case, prefix: str) -> pd.DataFrame:
    multipliers = case.published.multipliers
    return multipliers[[name for name in multipliers if name.startswith(prefix)]].rename(
        columns=lambda n: n[len(prefix) :]
    )


def _gamma(shape: Array, size: int, rng: np.random.Generator) -> Array:
    """Draws of mean 1; an infinite shape is a certainty."""
    draws, uncertain = np.ones((len(shape), size)), np.isfinite(shape)
    draws[uncertain] = rng.standard_gamma(shape[uncertain, None], (uncertain.sum(), size)) / shape[uncertain, None]
    return draws


def _representatives(case: Case) -> tuple[Array, Array]:
    """Cooling times of the classes that are drawn, and the one that stands for each consumer."""
    outdoor_c, shares = bins_of(case.climate)
    of_consumer, limit_hours = case.building_classes.of_consumer, case.cooling_hours(outdoor_c)
    if len(limit_hours) <= MOST_CLASSES_DRAWN:
        return limit_hours, of_consumer
    order = np.argsort((1 / limit_hours) @ shares, kind="stable")
    groups = np.array_split(order, MOST_CLASSES_DRAWN)
    group_of = np.empty(len(order), dtype=int)
    group_of[order] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return limit_hours[[group[len(group) // 2] for group in groups]], group_of[of_consumer]


class _Sampler:
    def __init__(self, case: Case, method: Method) -> None:
        self.case, self.method, self.rng = case, method, np.random.default_rng(case.settings.model.seed)
        published = case.published
        self.failure = _parameter_draws(published.covariance, "failure", self.rng)
        self.repair = _parameter_draws(published.covariance, "repair", self.rng)
        share, n = published.season_share
        self.share = (
            self.rng.beta(share * n + 0.5, (1 - share) * n + 0.5, N_DRAWS) / share if n and share else np.ones(N_DRAWS)
        )
        self.x, repair_x = _design(case, "failure_x:"), _design(case, "repair_x:")
        self.age_class, self.ages = pd.factorize(case.model_age_years)
        self.repair_class, self.repair_hours = pd.factorize(method.repair_hours)
        self.repair_x = repair_x.iloc[first_of_each(self.repair_class)]
        self.batch = group_numbers(case.column("batch"))
        self.batch_shape = case.column("batch_shape")[first_of_each(self.batch)]
        self.limit_hours, self.stand_in = _representatives(case)
        self.bin_shares = bins_of(case.climate).shares

    def failures(self, draws: slice) -> Array:
        """For each pipe (rows) and draw."""
        published, chosen = self.case.published, self.failure.iloc[draws]
        failures = self.method.failures[:, None] * self.share[draws]
        bands = self.case.settings.norm.age_bands_years
        alphas = published.alphas * np.exp(
            chosen.reindex(columns=published.alpha_names or ["alpha"], fill_value=0).to_numpy()
        )
        ageing = np.array([year_integral(self.ages, each, bands) for each in alphas])
        ageing /= year_integral(self.ages, published.alphas, bands)
        failures *= (ageing.T * np.exp(chosen["lambda0"].to_numpy()))[self.age_class]
        failures *= np.exp(self.x.to_numpy() @ chosen[self.x.columns].to_numpy().T)
        failures *= _gamma(self.case.column("frailty_shape"), len(chosen), self.rng)
        return np.asarray(failures * _gamma(self.batch_shape, len(chosen), self.rng)[self.batch])

    def repairs(self, departure: pd.Series) -> tuple[Array, Array]:
        """Each repair class's mean hours, and its harmful share for each drawn building class."""
        fitted = self.case.published.repair
        drawn = replace(fitted, spread=fitted.spread * np.exp(departure.get("spread", 0.0)))
        shift = (
            departure.get("location", 0.0)
            + self.repair_x.to_numpy() @ departure.reindex(self.repair_x.columns).fillna(0).to_numpy()
        )
        stretch = self.repair_hours / fitted.mean * np.exp(shift)
        return stretch * drawn.mean, drawn.survival(self.limit_hours[:, None, :] / stretch[:, None]) @ self.bin_shares

    def totals(self, failures: Array, departures: pd.DataFrame) -> Array:
        """Each consumer's failures, harmful failures and outage hours, for each draw."""
        routes = self.case.routes
        hours, harm = (
            np.stack(part, axis=-1)
            for part in zip(*(self.repairs(row) for _, row in departures.iterrows()), strict=True)
        )
        harmful = np.zeros((len(routes.node), failures.shape[1]))
        for index in range(len(harm) if len(self.bin_shares) else 0):
            mine = self.stand_in == index
            harmful[mine] = routes.sums(failures * harm[index][self.repair_class])[mine]
        return np.array([routes.sums(failures), harmful, routes.sums(failures * hours[self.repair_class])])


def intervals(case: Case, method: Method, estimates: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The 95% limits of each consumer's expected failures, harmful failures and outage hours."""
    sampler = _Sampler(case, method)
    centre = sampler.totals(method.failures[:, None], 0 * sampler.repair[:1])
    ratios = np.ones((*centre.shape[:2], N_DRAWS), dtype=np.float32)
    for first in range(0, N_DRAWS, DRAWS_AT_ONCE):
        draws = slice(first, first + DRAWS_AT_ONCE)
        totals = sampler.totals(sampler.failures(draws), sampler.repair.iloc[draws])
        ratios[:, :, draws] = np.minimum(np.divide(totals, centre, out=np.ones_like(totals), where=centre > 0), 1e30)
    low, high = np.quantile(ratios, [0.025, 0.975], axis=2, method="hazen", overwrite_input=True)
    low, high = np.minimum(low, 1), np.maximum(high, 1)
    return low * np.array(estimates), high * np.array(estimates)
