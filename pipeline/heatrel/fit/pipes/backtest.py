"""Backtest the failure models: forecast each past year from the years before it, and select a model by the scores."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.fit.likelihood import poisson_deviance
from heatrel.fit.pipes.estimation import Fit, Start
from heatrel.fit.pipes.level import recent_level
from heatrel.fit.pipes.models import fit_all, pipe_columns
from heatrel.fit.pipes.neighbours import neighbour_ratio, patch_frailties
from heatrel.fit.pipes.uncertainty import year_dispersion
from heatrel.records.failure_records import FailureRecords
from heatrel.records.history import History

# How many of the latest whole years are scored by default.
BACKTEST_YEARS = 10
# The first periods on record are only fitted on, never scored.
LEAST_HISTORY_YEARS = 3
# With fewer scored years than this, AIC selects the model.
LEAST_SELECTION_YEARS = 3
# A more complex model must lower the deviance by more than this (AIC's penalty for one parameter), and by more than the
# standard error of that difference.
PARSIMONY = 2.0
# The shares of the network's length at which a capture curve is evaluated.
LENGTH_SHARES = np.arange(101) / 100


@dataclass(frozen=True)
class Backtest:
    """A backtest's results: each model's scores in each year (`years`), and its last fit's parameters (`estimates`)."""

    years: pd.DataFrame
    estimates: pd.DataFrame

    @property
    def starts(self) -> dict[str, Start]:
        """For each model, its last estimates as starting values for the next fit."""
        starts: dict[str, Start] = {}
        for model, parameter, estimate in self.estimates.itertuples(index=False):
            starts.setdefault(model, {})[parameter] = estimate
        return starts

    @property
    def summary(self) -> pd.DataFrame:
        """The `backtest` table: each model's scores, summed over the years."""
        if self.years.empty:
            return self.years
        groups = self.years.groupby("model", sort=False)
        sums = groups[
            ["observed", "forecast", "deviance", "top5", "top10", "journal_failures", "journal_forecast"]
        ].sum(min_count=1)
        span = groups["year"].agg(first_year="min", last_year="max", n_years="size")
        return _with_shares(span.join(sums).reset_index())

    @property
    def by_year(self) -> pd.DataFrame:
        """The `backtest_years` table: each model's scores in each year."""
        return self.years if self.years.empty else _with_shares(self.years)

    @property
    def capture_curves(self) -> pd.DataFrame:
        """The `capture_curves` table: the share of failures on the length that each model ranked highest."""
        ranked = self.years[self.years["curve"].notna()] if len(self.years) else self.years
        curves = [
            pd.DataFrame({"model": model, "length_share": LENGTH_SHARES, "failure_share": found / found[-1]})
            for model, rows in (ranked.groupby("model", sort=False) if len(ranked) else ())
            if (found := np.sum(list(rows["curve"]), axis=0))[-1] > 0
        ]
        return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()


def _with_shares(sums: pd.DataFrame) -> pd.DataFrame:
    observed = sums["observed"].where(sums["observed"] > 0)
    return sums.assign(
        capture_top5=sums["top5"] / observed,
        capture_top10=sums["top10"] / observed,
        forecast_over_observed=sums["forecast"] / observed,
        forecast_over_journal=sums["journal_forecast"] / sums["journal_failures"].where(sums["journal_failures"] > 0),
    )


def capture_curve(priority: Array, length_km: Array, observed: Array) -> Array:
    """Count the failures on the 0%, 1%, ... of length that ranks highest by `priority`.

    Pipes of equal priority share their failures pro rata, so the order of the rows gains nothing.
    """
    # In single precision, priorities that differ only by rounding are equal.
    tie, distinct = pd.factorize(priority.astype(np.float32), use_na_sentinel=False)
    highest_first = np.argsort(-distinct)
    km = np.append(0, np.bincount(tie, length_km)[highest_first].cumsum())
    found = np.append(0, np.bincount(tie, observed)[highest_first].cumsum())
    return np.asarray(np.interp(LENGTH_SHARES, km / km[-1], found))


def score(observed: Array, forecast: Array | None, priority: Array | None, length_km: Array) -> dict[str, Any]:
    """Score one year: `forecast` by its Poisson deviance, and `priority` by the failures on the top-ranked length.

    Each array has a value for each pipe. A method that only forecasts, or only ranks, passes None for the other.
    """
    curve = None if priority is None else capture_curve(priority, length_km, observed)
    return {
        "observed": observed.sum(),
        "forecast": np.nan if forecast is None else forecast.sum(),
        "deviance": np.nan if forecast is None else poisson_deviance(observed, forecast),
        "top5": np.nan if curve is None else curve[5],
        "top10": np.nan if curve is None else curve[10],
        "curve": curve,
    }


def aic_table(fits: dict[str, Fit]) -> dict[str, float]:
    """Give each model's AIC = 2p - 2 ln L. With yearly totals alone, ln L is first divided by their dispersion."""
    most_complex = list(fits.values())[-1]
    dispersion = 1.0 if len(most_complex.history.event_pipe) else year_dispersion(most_complex)
    return {name: 2 * fit.effective_parameters - 2 * fit.log_likelihood / dispersion for name, fit in fits.items()}


def _deviances(past: pd.DataFrame, models: Collection[str]) -> Array:
    """Give the deviance of each year (rows) and model (columns); NaN where it was not scored."""
    scores = dict(zip(zip(past["year"], past["model"], strict=True), past["deviance"], strict=True))
    return np.array([[scores.get((year, model), np.nan) for model in models] for year in np.unique(past["year"])])


def select(fits: dict[str, Fit], past: pd.DataFrame) -> tuple[str, str]:
    """Choose the model to use, given the scores of earlier years. Gives its name, and "shrunk", "backtest" or "aic".

    Where a model with a frailty can be fitted, only such models compete: the others assume that pipes are more alike
    than the records can show, and would give consumers intervals that are too narrow.
    """
    for name, fit in fits.items():
        if fit.is_shrunk:
            return name, "shrunk"
    fits = {name: fit for name, fit in fits.items() if fit.has_frailty} or fits
    aic = aic_table(fits)
    by_aic = min(aic, key=lambda name: aic[name])
    if len(past):
        deviance = _deviances(past, fits)
        has_scores = (~np.isnan(deviance)).sum(axis=0) >= LEAST_SELECTION_YEARS
        scored_models = list(compress(fits, has_scores))
        scored = deviance[:, has_scores]
        scored = scored[~np.isnan(scored).any(axis=1)]
        # If the best model by AIC could not be fitted in earlier years, it has no scores to compare, so AIC decides.
        if len(scored) >= LEAST_SELECTION_YEARS and by_aic in scored_models and len(fits[by_aic].history.event_pipe):
            # The first, and so the simplest, model whose deviance is within the noise of the lowest.
            excess = scored - scored[:, [scored.sum(axis=0).argmin()]]
            allowed = np.maximum(PARSIMONY, excess.std(axis=0, ddof=1) * np.sqrt(len(excess)))
            return scored_models[int((excess.sum(axis=0) <= allowed).argmax())], "backtest"
    return by_aic, "aic"


def neighbours_help(past: pd.DataFrame) -> bool:
    """Tell whether the patch frailties lowered the deviance of earlier years by more than PARSIMONY."""
    if not len(past):
        return False
    lead = np.subtract(*_deviances(past, ("without_neighbours", "neighbours")).T)
    return bool((~np.isnan(lead)).sum() >= LEAST_SELECTION_YEARS and np.nansum(lead) > PARSIMONY)


def _with_selected(
    forecasts: dict[str, Array], fits: dict[str, Fit], past: pd.DataFrame, start: float
) -> dict[str, Array]:
    """Add the forecast that a run would have published, as `selected`.

    It is the chosen model's at the recent level, with the patch frailties if they helped in earlier years.
    """
    chosen, _ = select(fits, past)
    selected = forecasts[chosen] * recent_level(fits[chosen], start).ratio
    if fits[chosen].has_frailty and (patches := patch_frailties(fits[chosen])):
        forecasts = forecasts | {
            "without_neighbours": selected,
            "neighbours": selected * neighbour_ratio(fits[chosen], patches),
        }
        selected = forecasts["neighbours"] if neighbours_help(past) else selected
    return {"selected": selected, **forecasts}


def _score_year(
    whole: History, index: int, known: History, forecasts: dict[str, Array], settings: Settings
) -> dict[str, dict[str, Any]]:
    """Score each forecast, and the baselines, on period `index` of `whole`. `known` is the history before it."""
    period = whole.periods.iloc[index]
    start = period["start"]
    end = period["end"]
    share = period["located_share"]
    entered, left = known.service(np.array([start]), np.array([end]))
    km_years = known.length_km * (left - entered)[known.cohorts.of_pipe, 0]
    age = (start + end) / 2 - known.pipes["installed_year"].to_numpy(float)
    forecasts = forecasts | {
        "norm": km_years * norms.pipes_in_a_km(settings) * norms.intensity_per_km_year(age, settings.norm)
    }

    in_service = km_years > 0
    n_recorded = float(period["recorded"])
    scale = whole.km_years[index] * period["unlocated_share"] / km_years.sum() if share == 0 else 1.0
    network_totals = {
        name: {"journal_failures": n_recorded, "journal_forecast": forecast_of_pipes[in_service].sum() * scale}
        for name, forecast_of_pipes in forecasts.items()
    }
    # No failure of this year names its pipe, so only the network's total can be scored.
    if share == 0:
        return {
            name: each | score(np.array([n_recorded]), np.array([each["journal_forecast"]]), None, km_years)
            for name, each in network_totals.items()
        }

    counts = np.bincount(whole.event_pipe[whole.event_period == index], minlength=len(whole.pipes))
    observed = counts[whole.pipes.index.get_indexer(known.pipes.index)][in_service]
    km_years = km_years[in_service]
    length_km = known.length_km[in_service]
    share = counts.sum() / n_recorded if n_recorded else share
    scores = {
        name: score(observed, forecast[in_service] * share, forecast[in_service] / km_years, length_km)
        for name, forecast in forecasts.items()
    }
    scores["age"] = score(observed, None, 1 + np.nan_to_num(age[in_service], nan=known.typical_age_years), length_km)
    scores["past_breaks"] = score(observed, None, known.counts[in_service] / length_km, length_km)
    return {name: network_totals.get(name, {"journal_failures": n_recorded}) | each for name, each in scores.items()}


def _can_be_scored(known: History, whole: History, start: float) -> bool:
    """Tell whether the records before `start` are of the same kind as the whole, with pipes in service in that year."""
    if not len(known.periods) or known.has_inventory != whole.has_inventory:
        return False
    entered, left = known.service(np.array([start]), np.array([start + 1]))
    return bool(known.cohort_km @ (left - entered).ravel())


def scored_periods(whole: History, years: range | None = None) -> pd.DataFrame:
    """Give the periods to score: those of `years`, or by default the last ten whole years."""
    periods = whole.periods[LEAST_HISTORY_YEARS:]
    periods = periods[periods["end"] - periods["start"] == 1]
    return periods.tail(BACKTEST_YEARS) if years is None else periods[periods["start"].isin(years)]


class FittedYear(NamedTuple):
    """Every model, fitted on the history that was `known` before this period, and its forecast for the period."""

    period: int
    known: History
    fits: dict[str, Fit]
    forecasts: dict[str, Array]


def fitted_years(
    failure_records: FailureRecords, whole: History, settings: Settings, years: range | None = None
) -> Iterator[FittedYear]:
    """Forecast each year to be scored by every model, from `failure_records.before(year)` alone.

    Each year's search starts from the estimates of the year before.
    """
    pipes = failure_records.pipes.filter(["segment_id", *pipe_columns(settings)])
    failure_records = replace(failure_records, pipes=pipes)
    starts: dict[str, Start] = {}
    for period, start in scored_periods(whole, years)["start"].items():
        known = failure_records.before(start)
        if _can_be_scored(known, whole, start):
            fits, _ = fit_all(known, settings, starts)
            starts = {name: fit.estimates for name, fit in fits.items()}
            forecasts = {name: fit.forecast(start, start + 1) for name, fit in fits.items()}
            yield FittedYear(period, known, fits, forecasts)


def score_years(
    fitted: Iterable[FittedYear],
    whole: History,
    settings: Settings,
    progress: Callable[[int], None] = lambda year: None,
) -> Backtest:
    """Score each year's forecasts against the failures that `whole` has for it.

    The model named `selected` is the one that `select` picked each year from the years scored before it.
    """
    rows: list[dict[str, Any]] = []
    fits: dict[str, Fit] = {}
    for period, known, fits, forecasts in fitted:
        start = whole.periods["start"][period]
        progress(int(start))
        with_selected = _with_selected(forecasts, fits, pd.DataFrame(rows), start)
        scores = _score_year(whole, period, known, with_selected, settings)
        rows += [{"model": name, "year": int(start), **each} for name, each in scores.items()]
    estimates = [(model, *estimate) for model, fit in fits.items() for estimate in fit.estimates.items()]
    return Backtest(pd.DataFrame(rows), pd.DataFrame(estimates, columns=["model", "parameter", "estimate"]))
