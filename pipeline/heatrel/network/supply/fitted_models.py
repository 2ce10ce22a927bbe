"""The selected failure and repair models, rebuilt from the stored tables: this package's only view of the fits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gamma, gammaincc, ndtr, ndtri

from heatrel.core.units import Array

# The parameters of a model that has an α for each of the norm's three age bands.
BAND_ALPHAS = ("alpha_young", "alpha_middle", "alpha_old")


@dataclass(frozen=True)
class Duration:
    """A distribution of repair time or lifetime, with its scale in hours.

    It is a lognormal with σ = `spread`, or a Weibull with shape 1/`spread`. The exponential is the Weibull of spread 1.
    """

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
        """Give P(T > hours): Φ(-z) or exp(-e^z), with z = ln(hours/scale)/spread."""
        z = self._z(hours)
        return np.asarray(ndtr(-z) if self.is_lognormal else np.exp(-np.exp(z)))

    def exceeded_with(self, chance: float) -> float:
        """Give the hours that are exceeded with this chance: the inverse of `survival`."""
        z = -ndtri(chance) if self.is_lognormal else np.log(-np.log(chance))
        return float(self.scale * np.exp(self.spread * z))

    def mean_excess(self, hours: Array) -> Array:
        """Give the expected time beyond `hours`, E[max(0, T - hours)]."""
        z = self._z(hours)
        if self.is_lognormal:
            return np.asarray(self.mean * ndtr(self.spread - z) - np.where(np.isinf(hours), 0, hours) * ndtr(-z))
        return np.asarray(self.mean * gammaincc(self.spread, np.exp(z)))


class Share(NamedTuple):
    """The share of failures that fall in the heating season, and the number of failures that it was estimated from."""

    estimate: float
    n_events: float


@dataclass(frozen=True)
class FittedModels:
    """The selected models for the whole network.

    `failure` has the failure model's estimates by parameter name. `multipliers` has a row for each pipe, and
    `repair_draws` a row for each draw of the repair model.
    """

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
        """Whether the norm's failure rate stands in for a fitted one."""
        return self.failure_model == "norm"

    @property
    def alpha_names(self) -> list[str]:
        """The names of the failure model's ageing exponents: none, one, or one for each age band."""
        return [name for name in ("alpha", *BAND_ALPHAS) if name in self.failure]

    @property
    def alphas(self) -> Array:
        """The estimates of `alpha_names`, or a single 1 for a model with no ageing."""
        return np.array([self.failure[name] for name in self.alpha_names] or [1.0])


def duration_of(rows: pd.DataFrame, hours_per_unit: float = 1.0) -> Duration:
    """Build a `Duration` from the `parameters` rows of one repair or lifetime model.

    `hours_per_unit` converts a `scale` or `rate` that is not in hours.
    """
    value = dict(zip(rows["parameter"], rows["estimate"], strict=True))
    if "mu" in value:
        return Duration(True, float(np.exp(value["mu"])), value["sigma"])
    if "shape" in value:
        return Duration(False, value.get("scale_hours") or value["scale"] * hours_per_unit, 1 / value["shape"])
    return Duration(False, value.get("mean_hours") or hours_per_unit / value["rate"], 1.0)


def fitted_models_of(
    parameters: pd.DataFrame, covariance: pd.DataFrame, multipliers: pd.DataFrame, repair_draws: pd.DataFrame
) -> FittedModels:
    """Build `FittedModels` from the run's tables of these names."""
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
    """Integrate (0.1 τ)^(α-1) over the year that starts at `age_years`. Of three α, each applies in its age band.

    `bands` are the two ages that divide the bands. Each α may be a row of draws, against a column of ages.
    """
    limits = (0.0, *bands, np.inf) if len(alphas) > 1 else (0.0, np.inf)
    total = np.zeros(np.broadcast_shapes(age_years.shape, alphas.shape[1:]))
    for alpha, low, high in zip(alphas, limits, limits[1:], strict=False):
        start = np.clip(age_years, low, high)
        end = np.clip(age_years + 1, low, high)
        total += 10 / alpha * ((0.1 * end) ** alpha - (0.1 * start) ** alpha)
    return total
