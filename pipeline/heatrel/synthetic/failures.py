"""What really happens to a synthetic town's pipes: weather, failures, repairs and replacements."""

import numpy as np
import pandas as pd

from heatrel.core.units import Array, moments_of
from heatrel.synthetic.truth import INTERRUPTING_SHARE, Truth

# Failures are this much more frequent than average in mid-January, and as much less in mid-July.
WINTER_EXCESS = 0.4
MIDWINTER = 0.04
PER_DEGREE_COLDER = 1.05
WEATHER_YEARS = 5
PRESSURE_TEST_SHARE = 0.25
REPLACED_SHARE = 0.5
REPLACED_FROM_YEARS = 15


def draw_weather(truth: Truth, rng: np.random.Generator) -> pd.Series:
    """Daily means in °C, for the last five years; for all of them if failures follow the weather."""
    years = truth.years if "cold_days" in truth.faults else WEATHER_YEARS
    days = pd.date_range(f"{truth.last_year + 1 - years}-01-01", f"{truth.last_year}-12-31")
    spells = np.convolve(rng.normal(size=len(days) + 6), np.ones(7) / np.sqrt(7), "valid")
    winter = np.cos(2 * np.pi * (days.dayofyear - 15) / 365.25)
    return pd.Series(np.round(-2 - 18 * winter + (4.5 + 1.5 * winter) * spells, 1), days)


def time_weights(truth: Truth, years: Array, weather: pd.Series | None) -> tuple[Array, float]:
    """How much likelier a failure is at these decimal years than on average, and the most that this can be."""
    if weather is None or "cold_days" not in truth.faults:
        return 1 + WINTER_EXCESS * np.cos(2 * np.pi * (years - MIDWINTER)), 1 + WINTER_EXCESS
    by_day = PER_DEGREE_COLDER**-weather / (PER_DEGREE_COLDER**-weather).mean()
    return by_day.reindex(moments_of(years).astype("datetime64[D]")).fillna(0).to_numpy(), float(by_day.max())


def draw_frailties(size: int, variance: float, rng: np.random.Generator) -> Array:
    return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)


def draw_failures(
    exposed_km: Array,
    installed: Array,
    window: tuple[float, float],
    lambda0: float,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Each failure's pipe and decimal year, by inverting Λ(τ) = (10 λ0/α)(0.1 τ)^α."""
    low, high = ((0.1 * np.maximum(edge - installed, 0)) ** alpha for edge in window)
    pipe = np.repeat(np.arange(len(low)), rng.poisson(exposed_km * 10 * lambda0 / alpha * (high - low)))
    return pipe, installed[pipe] + 10 * rng.uniform(low[pipe], high[pipe]) ** (1 / alpha)


def _events(pipes: pd.DataFrame, truth: Truth, weather: pd.Series | None, rng: np.random.Generator) -> pd.DataFrame:
    """Drawn at the peak rate and thinned. Some of those thinned out turn up in the summer's pressure tests."""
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


def live_through(
    pipes: pd.DataFrame, truth: Truth, weather: pd.Series | None, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pipes as they are in the end, with `laid_year` and `frailty`; and all that happened to them, in order."""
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
