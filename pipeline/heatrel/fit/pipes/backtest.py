"""Forecast each past year from the years before it, and select a model by that skill."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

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

BACKTEST_YEARS = 10
LEAST_HISTORY_YEARS = 3
LEAST_SELECTION_YEARS = 3
# A richer model must win by more than one parameter's worth of deviance, and by more than its lead's standard error.
PARSIMONY = 2.0
LENGTH_SHARES = np.arange(101) / 100


@dataclass(frozen=True)
class Backtest:
    """`years` has the scores of each model in each year. `estimates` has each model's parameters in the last."""

    years: pd.DataFrame
    estimates: pd.DataFrame

    @property
    def starts(self) -> dict[str, Start]:
        """For each model, its last estimates as a place from which to start the next search."""
        starts: dict[str, Start] = {}
        for model, parameter, estimate in self.estimates.itertuples(index=False):
            starts.setdefault(model, {})[parameter] = estimate
        return starts

    @property
    def summary(self) -> pd.DataFrame:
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
        return self.years if self.years.empty else _with_shares(self.years)

    @property
    def capture_curves(self) -> pd.DataFrame:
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
    priority = priority.astype(np.float32)
    order = np.argsort(-priority)
    is_last_of_tie = np.append(np.diff(priority[order]) != 0, True)
    km = np.append(0, length_km[order].cumsum()[is_last_of_tie])
    found = np.append(0, observed[order].cumsum()[is_last_of_tie])
    return np.asarray(np.interp(LENGTH_SHARES, km / km[-1], found))


def score(observed: Array, forecast: Array | None, priority: Array | None, length_km: Array) -> dict[str, Any]:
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
    """AIC = 2p - 2 ln L. With yearly totals alone, ln L is first divided by their dispersion."""
    richest = list(fits.values())[-1]
    dispersion = 1.0 if len(richest.history.event_pipe) else year_dispersion(richest)
    return {name: 2 * fit.effective_parameters - 2 * fit.log_likelihood / dispersion for name, fit in fits.items()}


def _deviances(past: pd.DataFrame, models: Collection[str]) -> Array:
    """For each year (rows) and model; NaN where it was not scored."""
    scores = dict(zip(zip(past["year"], past["model"], strict=True), past["deviance"], strict=True))
    return np.array([[scores.get((year, model), np.nan) for model in models] for year in np.unique(past["year"])])


def select(fits: dict[str, Fit], past: pd.DataFrame) -> tuple[str, str]:
    """Choose the model to use, given the scores of earlier years, and say how it was chosen.

    Where a model with a frailty can be fitted, only such models compete: the others take pipes to be more alike than
    is known, and would give consumers intervals that are too narrow.
    """
    for name, fit in fits.items():
        if fit.is_shrunk:
            return name, "shrunk"
    fits = {name: fit for name, fit in fits.items() if fit.has_frailty} or fits
    aic = aic_table(fits)
    by_aic = min(aic, key=lambda name: aic[name])
    if len(past):
        deviance = _deviances(past, fits)
        is_judged = (~np.isnan(deviance)).sum(axis=0) >= LEAST_SELECTION_YEARS
        judged = list(compress(fits, is_judged))
        scored = deviance[:, is_judged]
        scored = scored[~np.isnan(scored).any(axis=1)]
        # A model that only now became possible has no record to be judged by, so AIC decides.
        if len(scored) >= LEAST_SELECTION_YEARS and by_aic in judged and len(fits[by_aic].history.event_pipe):
            excess = scored - scored[:, [scored.sum(axis=0).argmin()]]
            allowed = np.maximum(PARSIMONY, excess.std(axis=0, ddof=1) * np.sqrt(len(excess)))
            return judged[int((excess.sum(axis=0) <= allowed).argmax())], "backtest"
    return by_aic, "aic"


def neighbours_help(past: pd.DataFrame) -> bool:
    """Whether they lowered the deviance of earlier years by more than a parameter's worth."""
    if not len(past):
        return False
    lead = np.subtract(*_deviances(past, ("without_neighbours", "neighbours")).T)
    return bool((~np.isnan(lead)).sum() >= LEAST_SELECTION_YEARS and np.nansum(lead) > PARSIMONY)


def _with_selected(
    forecasts: dict[str, Array], fits: dict[str, Fit], past: pd.DataFrame, start: float
) -> dict[str, Array]:
    """`selected` is what a run would have published: the chosen model at the recent level, with neighbours if they
    help.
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
    live = km_years > 0
    total = float(period["recorded"])
    scale = whole.km_years[index] * period["unlocated_share"] / km_years.sum() if share == 0 else 1.0
    in_all = {
        name: {"journal_failures": total, "journal_forecast": f[live].sum() * scale} for name, f in forecasts.items()
    }
    if share == 0:
        return {
            name: each | score(np.array([total]), np.array([each["journal_forecast"]]), None, km_years)
            for name, each in in_all.items()
        }
    counts = np.bincount(whole.event_pipe[whole.event_period == index], minlength=len(whole.pipes))
    observed = counts[whole.pipes.index.get_indexer(known.pipes.index)][live]
    km_years = km_years[live]
    length_km = known.length_km[live]
    share = counts.sum() / total if total else share
    scores = {
        name: score(observed, forecast[live] * share, forecast[live] / km_years, length_km)
        for name, forecast in forecasts.items()
    }
    scores["age"] = score(observed, None, 1 + np.nan_to_num(age[live], nan=known.typical_age_years), length_km)
    scores["past_breaks"] = score(observed, None, known.counts[live] / length_km, length_km)
    return {name: in_all.get(name, {"journal_failures": total}) | each for name, each in scores.items()}


def _can_be_scored(known: History, whole: History, start: float) -> bool:
    """Whether the records before `start` are of the same kind as the whole, with pipes in service in that year."""
    if not len(known.periods) or known.has_inventory != whole.has_inventory:
        return False
    entered, left = known.service(np.array([start]), np.array([start + 1]))
    return bool(known.cohort_km @ (left - entered).ravel())


def scored_periods(whole: History, years: range | None = None) -> pd.DataFrame:
    """`years`, or by default the last ten whole ones."""
    periods = whole.periods[LEAST_HISTORY_YEARS:]
    periods = periods[periods["end"] - periods["start"] == 1]
    return periods.tail(BACKTEST_YEARS) if years is None else periods[periods["start"].isin(years)]


def run_backtest(
    failure_records: FailureRecords,
    whole: History,
    settings: Settings,
    years: range | None = None,
    progress: Callable[[int], None] = lambda year: None,
) -> Backtest:
    """Forecast each year from `failure_records.before(year)` alone, by every model, and score the forecasts.

    The model named `selected` is the one that `select` picked each year from the years scored before it.
    """
    failure_records = replace(
        failure_records, pipes=failure_records.pipes.filter(["segment_id", *pipe_columns(settings)])
    )
    rows: list[dict[str, Any]] = []
    starts: dict[str, Start] = {}
    for period, start in scored_periods(whole, years)["start"].items():
        progress(int(start))
        known = failure_records.before(start)
        if not _can_be_scored(known, whole, start):
            continue
        fits, _ = fit_all(known, settings, starts)
        starts = {name: fit.estimates for name, fit in fits.items()}
        forecasts = {name: fit.forecast(start, start + 1) for name, fit in fits.items()}
        forecasts = _with_selected(forecasts, fits, pd.DataFrame(rows), start)
        scores = _score_year(whole, period, known, forecasts, settings)
        rows += [{"model": name, "year": int(start), **each} for name, each in scores.items()]
    estimates = [(model, parameter, value) for model, own in starts.items() for parameter, value in own.items()]
    return Backtest(pd.DataFrame(rows), pd.DataFrame(estimates, columns=["model", "parameter", "estimate"]))
