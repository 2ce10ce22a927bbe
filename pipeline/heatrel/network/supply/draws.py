"""Joint draws of everything that the calibrated results are unsure of, and the intervals that follow."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from heatrel.core.arrays import first_of_each, group_numbers
from heatrel.core.parallel import side_by_side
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
LARGEST_LOG_RATIO, NEXT_TO_NOTHING = 12.0, 1e-10
MOST_DRAWN_AFRESH, SHAPE_STEP, POOL_SIZE, CERTAIN_SHAPE = 10_000, 0.05, 16_384, 1e14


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


class _Frailties:
    """Gamma draws of mean 1 for each of many shapes; an infinite shape is a certainty.

    For very many, the shapes are rounded, and each takes a random stretch of its shape's pool of draws.
    """

    def __init__(self, shape: Array, rng: np.random.Generator) -> None:
        self.shape, self.pool = np.minimum(shape, CERTAIN_SHAPE), None
        if len(shape) > MOST_DRAWN_AFRESH:
            self.level, steps = pd.factorize(np.round(np.log(self.shape) / SHAPE_STEP))
            pool = rng.standard_gamma(np.exp(steps * SHAPE_STEP)[:, None], (len(steps), POOL_SIZE))
            self.pool = (pool / pool.mean(axis=1, keepdims=True)).astype(np.float32).ravel()

    def draw(self, rng: np.random.Generator) -> Array:
        if self.pool is None:
            shape = self.shape[:, None]
            return np.asarray(rng.standard_gamma(shape, (len(shape), DRAWS_AT_ONCE)) / shape, dtype=np.float32)
        first = self.level * POOL_SIZE + rng.integers(0, POOL_SIZE - DRAWS_AT_ONCE, len(self.level))
        return np.asarray(sliding_window_view(self.pool, DRAWS_AT_ONCE)[first])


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

    def __init__(self, case: Case, replaced: Array, rng: np.random.Generator) -> None:
        self.case, self.replaced = case, replaced
        self.parameters = _parameter_draws(case.published.covariance, rng)
        share, n = case.published.season_share
        self.level = np.exp(self.parameters["lambda0"].to_numpy())
        self.season = (
            rng.beta(share * n + 0.5, (1 - share) * n + 0.5, N_DRAWS) / share if n and share else np.ones(N_DRAWS)
        )
        covariates, doubts = case.columns_named("failure_x:"), case.columns_named("doubt_x:")
        unknowns = normal_draws(np.eye(doubts.shape[1] + 2), rng)
        self.x = np.c_[covariates, doubts].astype(np.float32)
        self.coefficients = np.c_[self.parameters[covariates.columns], unknowns[:, 2:]].astype(np.float32)
        self.n_covariates, self.of_horizon, self.of_new_pipe = covariates.shape[1], unknowns[:, 0], unknowns[:, 1]
        self.age_class, self.ages = pd.factorize(case.model_age_years)
        self.own = _Frailties(case.column("frailty_shape", default=np.inf), rng)
        self.new = _Frailties(case.column("replaced_shape", default=np.inf)[replaced], rng)
        self.horizon_class, self.horizon_log_sd = pd.factorize(case.column("horizon_log_sd", default=0))
        self.shared = []
        for name in SHARED_FRAILTIES:
            group, shape = group_numbers(case.column(name, default=0)), case.column(f"{name}_shape", default=np.inf)
            self.shared += [(group, _Frailties(shape[first_of_each(group)], rng))] if np.isfinite(shape).any() else []

    def _ageing(self, draws: slice, years_ahead: float) -> Array:
        published, bands, ages = self.case.published, self.case.settings.norm.age_bands_years, self.ages + years_ahead
        departures = self.parameters.iloc[draws].reindex(columns=published.alpha_names or ["alpha"], fill_value=0)
        drawn = np.array(
            [year_integral(ages, published.alphas * np.exp(each), bands) for each in departures.to_numpy()]
        )
        return np.asarray((drawn / year_integral(ages, published.alphas, bands)).T)

    def ratios(self, draws: slice, rng: np.random.Generator) -> tuple[Array, Array]:
        """Now and at the horizon: the drawn rate over the estimate, for each pipe (rows) and draw."""
        replaced, own_part = self.replaced, slice(self.n_covariates, None)
        now = np.exp(np.minimum(self.x @ self.coefficients[draws].T, LARGEST_LOG_RATIO))
        now *= self.own.draw(rng)
        now[replaced] = self.new.draw(rng) * np.exp(
            self.x[replaced, own_part] @ self.coefficients[draws, own_part].T
            + np.outer(self.case.column("replaced_log_sd", default=0)[replaced], self.of_new_pipe[draws])
        )
        for group, frailties in self.shared:
            now *= frailties.draw(rng).take(group, axis=0)

        def by_age(years_ahead: float) -> Array:
            of_age = np.minimum(
                self._ageing(draws, years_ahead) * self.level[draws] * self.season[draws], np.exp(LARGEST_LOG_RATIO)
            )
            factors = of_age.astype(np.float32).take(self.age_class, axis=0)
            factors[replaced] = self.season[draws]
            return np.asarray(factors)

        drift = np.exp(np.outer(self.horizon_log_sd, self.of_horizon[draws])).astype(np.float32)
        return now * by_age(0), now * by_age(HORIZON_YEARS) * drift.take(self.horizon_class, axis=0)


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

        def sums(factors: Array | None, along: Routes) -> Array:
            on_pipes = failures if factors is None else failures * factors.take(self.of_pipe, axis=0)
            return along.sums(on_pipes) if draws is None else routes.quick_sums(on_pipes, along.reduced)

        harmful = np.zeros((len(routes.node), failures.shape[1]))
        for index in range(len(harm) if self.has_climate else 0):
            mine = self.stand_in == index
            harmful[mine] = sums(harm[index], self.harmed)[mine]
        return np.array([sums(None, routes), harmful, sums(hours, routes)])


def _over(drawn: Array, centre: Array) -> Array:
    """Where next to nothing is expected, the running total's rounding would pass for a spread."""
    return np.asarray(
        np.clip(np.divide(drawn, centre, out=np.ones_like(drawn), where=centre > NEXT_TO_NOTHING), 0, 1e30)
    )


def drawn_ratios(case: Case, method: Method, later: Array, replaced: Array | None = None) -> tuple[Totals, Array]:
    """Each consumer's totals over their estimates, in each draw; and the same for its failures at the horizon.

    `later` is each pipe's interruptions then. The pipes `replaced` are new, as `method` and `later` already have them.
    """
    rng, routes = np.random.default_rng(case.settings.model.seed), case.routes
    rates = _Rates(case, np.array([], dtype=int) if replaced is None else replaced, rng)
    repairs, streams = _Repairs(case, method, rng), rng.spawn(N_DRAWS // DRAWS_AT_ONCE)
    centre = np.r_[repairs.totals(routes, method.failures[:, None], None), [routes.sums(later[:, None])]]
    ratios = np.ones((4, len(case.buildings), N_DRAWS), dtype=np.float32)

    def draw(batch: int) -> None:
        draws = slice(batch * DRAWS_AT_ONCE, (batch + 1) * DRAWS_AT_ONCE)
        now, then = rates.ratios(draws, streams[batch])
        ratios[:3, :, draws] = _over(repairs.totals(routes, method.failures[:, None] * now, draws), centre[:3])
        ratios[3, :, draws] = _over(routes.quick_sums(later[:, None] * then, routes.reduced), centre[3])

    side_by_side(draw, range(len(streams)), len(case.pipes) > MOST_DRAWN_AFRESH)
    return Totals(*ratios[:3]), ratios[3]


def limits_of(ratios: Array) -> tuple[Array, Array]:
    """The 95% limits of each row by Hazen's rule, widened if need be to hold the estimate."""
    ranked, (below, part) = np.sort(ratios, axis=1), divmod(0.025 * ratios.shape[1] - 0.5, 1)
    low, high = (
        (1 - part) * each[:, int(below)].astype(float) + part * each[:, int(below) + 1]
        for each in (ranked, ranked[:, ::-1])
    )
    return np.minimum(low, 1), np.maximum(high, 1)
