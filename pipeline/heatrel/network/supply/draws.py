"""Joint draws of everything that the calibrated results are unsure of, and the intervals that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.arrays import first_of_each, group_numbers
from heatrel.core.sampling import HORIZON_YEARS, N_DRAWS, normal_draws
from heatrel.core.units import Array
from heatrel.network.supply.case import Case
from heatrel.network.supply.cooling import WHOLE_SEASON, bins_of
from heatrel.network.supply.methods import Method, harmful_shares, reduced_harm
from heatrel.network.supply.published import Duration, year_integral
from heatrel.network.topology.routes import Reduced, Routes

DRAWS_AT_ONCE = 16
# More building classes than this borrow the relative uncertainty of the nearest of these few.
MOST_CLASSES_DRAWN = 4
SHARED_FRAILTIES = ("batch", "street", "district")


class Totals(NamedTuple):
    """For each consumer (rows), and perhaps each draw: what is expected in a season."""

    failures: Array
    harmful: Array
    outage_hours: Array


def can_be_drawn(case: Case, method: str) -> bool:
    """The norm's λ0 has no interval, and one that left it out would mislead."""
    return method == "calibrated" and not case.published.is_normative and len(case.buildings) * len(case.pipes) > 0


def _parameter_draws(covariance: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Departures of the failure parameters from their estimates, on the log scale."""
    rows = covariance[covariance["target"] == "failure"]
    names = list(dict.fromkeys(rows["parameter"]))
    return pd.DataFrame(normal_draws(rows["covariance"].to_numpy().reshape(len(names), -1), rng), columns=names)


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


class _Rates:
    """Draws of each pipe's interruptions in a season."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case, self.rng = case, rng
        self.parameters = _parameter_draws(case.published.covariance, rng)
        share, n = case.published.season_share
        self.level = np.exp(self.parameters["lambda0"].to_numpy())
        self.season = (
            rng.beta(share * n + 0.5, (1 - share) * n + 0.5, N_DRAWS) / share if n and share else np.ones(N_DRAWS)
        )
        covariates, doubts = case.columns_named("failure_x:"), case.columns_named("doubt_x:")
        unknowns = normal_draws(np.eye(doubts.shape[1] + 2), rng)
        self.x = np.c_[covariates, doubts]
        self.coefficients = np.c_[self.parameters[covariates.columns], unknowns[:, 2:]]
        self.n_covariates, self.of_horizon, self.of_new_pipe = covariates.shape[1], unknowns[:, 0], unknowns[:, 1]
        self.age_class, self.ages = pd.factorize(case.model_age_years)
        self.shared = []
        for name in SHARED_FRAILTIES:
            group, shape = group_numbers(case.column(name, default=0)), case.column(f"{name}_shape", default=np.inf)
            self.shared += [(group, shape[first_of_each(group)])] if np.isfinite(shape).any() else []

    def _ageing(self, draws: slice, years_ahead: float) -> Array:
        published, bands, ages = self.case.published, self.case.settings.norm.age_bands_years, self.ages + years_ahead
        departures = self.parameters.iloc[draws].reindex(columns=published.alpha_names or ["alpha"], fill_value=0)
        drawn = np.array(
            [year_integral(ages, published.alphas * np.exp(each), bands) for each in departures.to_numpy()]
        )
        return np.asarray((drawn / year_integral(ages, published.alphas, bands)).T[self.age_class])

    def ratios(self, draws: slice, horizons: Sequence[float], replaced: Array) -> list[Array]:
        """For each horizon in years: the drawn rate over the estimate, for each pipe (rows) and draw."""
        case, size, results = self.case, len(self.level[draws]), []
        of_place = np.ones((len(self.x), 1)) * self.season[draws]
        for group, shape in self.shared:
            of_place *= _gamma(shape, size, self.rng)[group]
        of_pipe = np.exp(self.x @ self.coefficients[draws].T) * self.level[draws]
        of_pipe *= _gamma(case.column("frailty_shape", default=np.inf), size, self.rng)
        of_new = np.exp(
            self.x[replaced, self.n_covariates :] @ self.coefficients[draws, self.n_covariates :].T
            + np.outer(case.column("replaced_log_sd", default=0)[replaced], self.of_new_pipe[draws])
        ) * _gamma(case.column("replaced_shape", default=np.inf)[replaced], size, self.rng)
        for years in horizons:
            ratio = of_pipe * self._ageing(draws, years)
            ratio[replaced] = of_new
            if years:
                ratio *= np.exp(
                    np.outer(case.column("horizon_log_sd", default=0) * years / HORIZON_YEARS, self.of_horizon[draws])
                )
            results.append(ratio * of_place)
        return results


def _relative_harm(case: Case, method: Method, reduced: Reduced) -> Array:
    """A reduced flow's harm over that of a whole loss. In the draws the two move together."""
    repair_class, harm = harmful_shares(case, method)
    whole = harm[case.building_classes.of_consumer[reduced.member], repair_class[reduced.pipe]]
    return np.asarray(np.divide(reduced_harm(case, method), whole, out=np.zeros(len(whole)), where=whole > 0))


class _Repairs:
    """Draws of each repair class's mean hours, and of its harmful share for each drawn building class."""

    def __init__(self, case: Case, method: Method, rng: np.random.Generator) -> None:
        covariates = case.columns_named("repair_x:")
        self.of_pipe = np.zeros(len(case.pipes), dtype=int)
        for values in (method.repair_hours, *covariates.to_numpy().T):
            self.of_pipe = group_numbers(self.of_pipe * len(case.pipes) + group_numbers(values))
        first, fitted, drawn = first_of_each(self.of_pipe), case.published.repair, case.published.repair_draws
        self.limit_hours, self.stand_in = _representatives(case)
        shares = bins_of(case.climate, of_failures=True).shares
        self.has_climate = len(shares) > 0
        self.harmed = (
            case.routes.weighing(lambda reduced: _relative_harm(case, method, reduced))
            if self.has_climate
            else case.routes
        )
        self.estimate = self._of(fitted, method.repair_hours[first] / fitted.mean, shares)
        cold = case.climate["doubt_x"][case.climate["month"] == WHOLE_SEASON].fillna(0).to_numpy(float)
        tilted = shares * np.exp(normal_draws(np.eye(1), rng) * cold)
        tilted /= np.maximum(tilted.sum(axis=1, keepdims=True), 1e-300)
        if drawn.empty:  # normative, and so not drawn
            models = [(fitted, method.repair_hours[first] / fitted.mean)] * N_DRAWS
        else:
            stretches = np.exp(drawn[covariates.columns].to_numpy() @ covariates.to_numpy()[first].T)
            durations = (
                Duration(row.family == "lognormal", np.exp(row.location), np.exp(row.spread))
                for row in drawn.itertuples()
            )
            models = list(zip(durations, stretches, strict=True))
        results = [self._of(*model, each) for model, each in zip(models, tilted, strict=True)]
        self.hours, self.harm = (np.stack(part, axis=-1) for part in zip(*results, strict=True))

    def _of(self, duration: Duration, stretch: Array, shares: Array) -> tuple[Array, Array]:
        return stretch * duration.mean, duration.survival(self.limit_hours[:, None, :] / stretch[:, None]) @ shares

    def totals(self, routes: Routes, failures: Array, draws: slice | None) -> Array:
        """The three of `Totals`, stacked. With no `draws`, at the estimates."""
        hours, harm = (
            (part[..., None] for part in self.estimate)
            if draws is None
            else (self.hours[:, draws], self.harm[:, :, draws])
        )
        harmful = np.zeros((len(routes.node), failures.shape[1]))
        for index in range(len(harm) if self.has_climate else 0):
            mine = self.stand_in == index
            harmful[mine] = self.harmed.sums(failures * harm[index][self.of_pipe])[mine]
        return np.array([routes.sums(failures), harmful, routes.sums(failures * hours[self.of_pipe])])


def _over(drawn: Array, centre: Array) -> Array:
    return np.asarray(np.minimum(np.divide(drawn, centre, out=np.ones_like(drawn), where=centre > 0), 1e30))


def drawn_ratios(case: Case, method: Method, later: Array, replaced: Array | None = None) -> tuple[Totals, Array]:
    """Each consumer's totals over their estimates, in each draw; and the same for its failures at the horizon.

    `later` is each pipe's interruptions then. The pipes `replaced` are new, as `method` and `later` already have them.
    """
    rng = np.random.default_rng(case.settings.model.seed)
    rates, repairs = _Rates(case, rng), _Repairs(case, method, rng)
    centre = np.r_[repairs.totals(case.routes, method.failures[:, None], None), [case.routes.sums(later[:, None])]]
    ratios = np.ones((4, len(case.buildings), N_DRAWS), dtype=np.float32)
    for first in range(0, N_DRAWS, DRAWS_AT_ONCE):
        draws = slice(first, first + DRAWS_AT_ONCE)
        now, then = rates.ratios(draws, (0, HORIZON_YEARS), np.array([], dtype=int) if replaced is None else replaced)
        totals = repairs.totals(case.routes, method.failures[:, None] * now, draws)
        ratios[:, :, draws] = _over(np.r_[totals, [case.routes.sums(later[:, None] * then)]], centre)
    return Totals(*ratios[:3]), ratios[3]


def limits_of(ratios: Array) -> tuple[Array, Array]:
    """The 95% limits of each row, widened if need be to hold the estimate."""
    low, high = np.quantile(ratios, [0.025, 0.975], axis=1, method="hazen")
    return np.minimum(low, 1), np.maximum(high, 1)
