"""The selected models, rebuilt from the parameter tables. This is all that the network stage knows of the fits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gamma, gammaincc, ndtr, ndtri

from heatrel.core.units import Array

BAND_ALPHAS = ("alpha_young", "alpha_middle", "alpha_old")


@dataclass(frozen=True)
class Duration:
    """A Weibull (shape 1/spread; the exponential has spread 1) or a lognormal (σ = spread), by its scale in hours."""

    is_lognormal: bool
    scale: float
    spread: float

    @property
    def mean(self) -> float:
        """In hours: scale · exp(σ²/2) for the lognormal, scale · Γ(1 + 1/shape) for the Weibull."""
        return float(self.scale * (np.exp(self.spread**2 / 2) if self.is_lognormal else gamma(1 + self.spread)))

    def _z(self, hours: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.clip(np.log(hours / self.scale) / self.spread, -700, 700))

    def survival(self, hours: Array) -> Array:
        """P(T > hours): Φ(-z) or exp(-e^z), with z = ln(hours/scale)/spread."""
        z = self._z(hours)
        return np.asarray(ndtr(-z) if self.is_lognormal else np.exp(-np.exp(z)))

    def exceeded_with(self, chance: float) -> float:
        """The hours that are outlasted with this chance: the inverse of `survival`."""
        z = -ndtri(chance) if self.is_lognormal else np.log(-np.log(chance))
        return float(self.scale * np.exp(self.spread * z))

    def mean_excess(self, hours: Array) -> Array:
        """E[max(0, T - hours)]."""
        z = self._z(hours)
        if self.is_lognormal:
            return np.asarray(self.mean * ndtr(self.spread - z) - np.where(np.isinf(hours), 0, hours) * ndtr(-z))
        return np.asarray(self.mean * gammaincc(self.spread, np.exp(z)))


class Share(NamedTuple):
    estimate: float
    n_events: float


@dataclass(frozen=True)
class FittedModels:
    """The selected models' pooled estimates, by parameter name. `multipliers` has a row for each pipe."""

    failure_model: str
    failure: dict[str, float]
    repair: Duration
    is_repair_normative: bool
    season_share: Share
    covariance: pd.DataFrame
    multipliers: pd.DataFrame
    repair_draws: pd.DataFrame

    @property
    def is_normative(self) -> bool:
        return self.failure_model == "norm"

    @property
    def alpha_names(self) -> list[str]:
        return [name for name in ("alpha", *BAND_ALPHAS) if name in self.failure]

    @property
    def alphas(self) -> Array:
        return np.array([self.failure[name] for name in self.alpha_names] or [1.0])


def duration_of(rows: pd.DataFrame, hours_per_unit: float = 1.0) -> Duration:
    """From the `parameters` rows of one repair or lifetime model."""
    value = dict(zip(rows["parameter"], rows["estimate"], strict=True))
    if "mu" in value:
        return Duration(True, float(np.exp(value["mu"])), value["sigma"])
    if "shape" in value:
        return Duration(False, value.get("scale_hours") or value["scale"] * hours_per_unit, 1 / value["shape"])
    return Duration(False, value.get("mean_hours") or hours_per_unit / value["rate"], 1.0)


def fitted_models_of(
    parameters: pd.DataFrame, covariance: pd.DataFrame, multipliers: pd.DataFrame, repair_draws: pd.DataFrame
) -> FittedModels:
    chosen = parameters[parameters["selected"] & (parameters["group"] == "all")]
    failure = chosen[chosen["target"] == "failure"]
    repair = chosen[chosen["target"] == "repair"]
    share = parameters[parameters["parameter"] == "season_share"].iloc[0]
    return FittedModels(
        failure["model"].iloc[0],
        dict(zip(failure["parameter"], failure["estimate"], strict=True)),
        duration_of(repair),
        bool((repair["basis"] == "normative").any()),
        Share(float(share["estimate"]), float(share["n_events"])),
        covariance,
        multipliers,
        repair_draws,
    )


def year_integral(age_years: Array, alphas: Array, bands: tuple[float, float]) -> Array:
    """∫ (0.1 τ)^(α-1) dτ over the year that starts at this age; with three α, each in its band.

    Each α may be a row of draws, against a column of ages.
    """
    limits = (0.0, *bands, np.inf) if len(alphas) > 1 else (0.0, np.inf)
    total = np.zeros(np.broadcast_shapes(age_years.shape, alphas.shape[1:]))
    for alpha, low, high in zip(alphas, limits, limits[1:], strict=False):
        start = np.clip(age_years, low, high)
        end = np.clip(age_years + 1, low, high)
        total += 10 / alpha * ((0.1 * end) ** alpha - (0.1 * start) ** alpha)
    return total
