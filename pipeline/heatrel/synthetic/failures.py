"""Simulate the true history of a synthetic town's pipes: weather, failures, repairs and replacements."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array, moments_of
from heatrel.synthetic.truth import INTERRUPTING_SHARE, Truth

# Failures are this much more frequent than average in mid-January, and as much less in mid-July.
WINTER_EXCESS = 0.4
# Mid-January, as a fraction of the year.
MIDWINTER = 0.04
# With the fault "cold_days": the failure rate is multiplied by this for each °C colder.
PER_DEGREE_COLDER = 1.05
WEATHER_YEARS = 5
# The share of the events removed by thinning that become failures in a pressure test.
PRESSURE_TEST_SHARE = 0.25
# With the fault "overwritten": the share of failures on old pipes that end in replacement.
REPLACED_SHARE = 0.5
# The age above which a pipe counts as old for that.
REPLACED_FROM_YEARS = 15


def draw_weather(truth: Truth, rng: np.random.Generator) -> pd.Series:
    """Draw daily mean temperatures in °C for the last five years, or for all years if failures follow the weather."""
    years = truth.years if "cold_days" in truth.faults else WEATHER_YEARS
    days = pd.date_range(f"{truth.last_year + 1 - years}-01-01", f"{truth.last_year}-12-31")
    spells = np.convolve(rng.normal(size=len(days) + 6), np.ones(7) / np.sqrt(7), "valid")
    winter = np.cos(2 * np.pi * (days.dayofyear - 15) / 365.25)
    return pd.Series(np.round(-2 - 18 * winter + (4.5 + 1.5 * winter) * spells, 1), days)


def time_weights(truth: Truth, years: Array, weather: pd.Series | None) -> tuple[Array, float]:
    """Give the failure rate at these decimal years relative to its average, and the maximum of that ratio."""
    if weather is None or "cold_days" not in truth.faults:
        return 1 + WINTER_EXCESS * np.cos(2 * np.pi * (years - MIDWINTER)), 1 + WINTER_EXCESS
    by_day = PER_DEGREE_COLDER**-weather / (PER_DEGREE_COLDER**-weather).mean()
    return by_day.reindex(moments_of(years).astype("datetime64[D]")).fillna(0).to_numpy(), float(by_day.max())


def draw_frailties(size: int, variance: float, rng: np.random.Generator) -> Array:
    """Draw each pipe's rate multiplier from a gamma distribution with mean 1 and this variance."""
    return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)


def draw_failures(
    exposed_km: Array,
    installed: Array,
    window: tuple[float, float],
    lambda0: float,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw failures from a Poisson process, by inverting the cumulative intensity Λ(τ) = (10 λ0/α)(0.1 τ)^α.

    Returns each failure's pipe and decimal year. `exposed_km` is each pipe's length times its rate multipliers.
    `installed` and `window` are in decimal years.
    """
    low, high = ((0.1 * np.maximum(edge - installed, 0)) ** alpha for edge in window)
    pipe = np.repeat(np.arange(len(low)), rng.poisson(exposed_km * 10 * lambda0 / alpha * (high - low)))
    return pipe, installed[pipe] + 10 * rng.uniform(low[pipe], high[pipe]) ** (1 / alpha)


def _events(pipes: pd.DataFrame, truth: Truth, weather: pd.Series | None, rng: np.random.Generator) -> pd.DataFrame:
    """Draw failures and their repair times. Failures are drawn at the peak rate, then thinned by `time_weights`.

    Some of those removed by thinning become failures in that summer's pressure test.
    """
    laid = pipes["laid_year"].to_numpy()
    diameter_m = pipes["diameter_m"].to_numpy()
    exposed_km = pipes["frailty"].to_numpy() * pipes["length_km"].to_numpy() * truth.rate_ratio(diameter_m)
    _, peak = time_weights(truth, np.array([]), weather)
    drawn = [draw_failures(exposed_km, laid, truth.window, rate * peak, alpha, rng) for rate, alpha in truth.hazards]
    pipe, when = (np.concatenate(part) for part in zip(*drawn, strict=True))

    weights, _ = time_weights(truth, when, weather)
    kept = rng.random(len(when)) * peak < weights
    tested = ~kept & (rng.random(len(when)) < PRESSURE_TEST_SHARE) & (np.floor(when) + 0.5 > laid[pipe])
    when = np.where(tested, np.floor(when) + rng.uniform(0.5, 0.6, len(when)), when)

    minutes = np.ceil(60 * truth.repair_scale(diameter_m[pipe]) * rng.weibull(truth.repair_shape, len(when)))
    table = pd.DataFrame({"pipe": pipes.index[pipe], "year": when, "minutes": minutes})
    return table.assign(kind=np.where(tested, "pressure_test", "failure"))[kept | tested]


def simulate_history(
    pipes: pd.DataFrame, truth: Truth, weather: pd.Series | None, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the years of the records. Returns the pipes at the end, and all their events in order of time.

    The pipes gain the columns `laid_year` and `frailty`.
    """
    pipes = pipes.assign(
        laid_year=pipes["installed"] + 0.5, frailty=draw_frailties(len(pipes), truth.frailty_variance, rng)
    )
    events = _events(pipes, truth, weather, rng)
    if "overwritten" in truth.faults:
        is_old = events["year"] - pipes["laid_year"].to_numpy()[events["pipe"]] > REPLACED_FROM_YEARS
        ends_it = is_old & (events["kind"] == "failure") & (rng.random(len(events)) < REPLACED_SHARE)
        replaced = events[ends_it].groupby("pipe")["year"].min()
        events = events[~(events["year"] > events["pipe"].map(replaced))]
        pipes.loc[replaced.index, "laid_year"] = replaced
        pipes.loc[replaced.index, "frailty"] = draw_frailties(len(replaced), truth.frailty_variance, rng)
        events = pd.concat([events, _events(pipes.loc[replaced.index], truth, weather, rng)])
    if "leaks" in truth.faults:
        events = events.assign(minutes=events["minutes"].where(rng.random(len(events)) < INTERRUPTING_SHARE, 0))
    return pipes, events.sort_values("year", kind="stable", ignore_index=True)
