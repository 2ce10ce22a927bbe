"""A network's failure record, as the failure models see it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.settings import Records
from heatrel.core.units import Array
from heatrel.records.coverage import Coverage, infer

# A failure on the day of laying has age zero, where the Weibull hazard is 0 or infinite.
YOUNGEST_AGE_YEARS = 0.5 / 365


class Cohorts(NamedTuple):
    """Pipes laid and retired together, so that the powers of their age are taken once."""

    of_pipe: Array
    installed: Array
    retired: Array


@dataclass(frozen=True)
class History:
    """Times are decimal years.

    pipes: length_km, installed_year and retired_year (NaN if unknown or in service), and covariates.
    event_pipe, event_year: the failures on listed pipes; `event_pipe` is a position in `pipes`.
    periods: start, end, and what was recorded in between. `located_share` of the failures name their pipe;
        `unlocated` failures do not, and the listed pipes' expected failures times `unlocated_share` explain them.
        A year known from its total alone has a located share of 0.
    """

    pipes: pd.DataFrame
    event_pipe: Array
    event_year: Array
    periods: pd.DataFrame

    @property
    def n_events(self) -> int:
        return len(self.event_pipe) + int(self.periods["unlocated"].sum())

    @property
    def has_inventory(self) -> bool:
        """False for a history made `from_totals`."""
        return bool(self.pipes.index[0] >= 0)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.event_pipe, minlength=len(self.pipes))

    @cached_property
    def length_km(self) -> Array:
        return np.asarray(self.pipes["length_km"], dtype=float)

    @cached_property
    def event_period(self) -> Array:
        return np.asarray(np.searchsorted(self.periods["start"].to_numpy(), self.event_year, side="right") - 1)

    @cached_property
    def cohorts(self) -> Cohorts:
        installed = self.pipes["installed_year"].fillna(-np.inf).to_numpy(float)
        retired = self.pipes["retired_year"].fillna(np.inf).to_numpy(float)
        laid_code, laid = pd.factorize(installed)
        gone_code, gone = pd.factorize(retired)
        cohort, pairs = pd.factorize(laid_code * len(gone) + gone_code)
        return Cohorts(cohort, laid[pairs // len(gone)], gone[pairs % len(gone)])

    def service(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """When each cohort (rows) entered and left each span (columns); equal if it was not in service."""
        _, installed, retired = self.cohorts
        entered = np.maximum(starts[None, :], installed[:, None])
        return entered, np.maximum(entered, np.minimum(ends[None, :], retired[:, None]))

    @cached_property
    def cohort_km(self) -> Array:
        return np.bincount(self.cohorts.of_pipe, self.length_km)

    @cached_property
    def km_years(self) -> Array:
        """Listed km-years in each period."""
        entered, left = self.service(self.periods["start"].to_numpy(), self.periods["end"].to_numpy())
        return np.asarray(self.cohort_km @ (left - entered))

    @property
    def recorded_share(self) -> Array:
        return np.asarray(self.periods["located_share"] + self.periods["unlocated_share"])

    @property
    def recorded_km_years(self) -> float:
        return float(self.km_years @ self.recorded_share)

    @cached_property
    def period_counts(self) -> Array:
        located = np.bincount(self.event_period, minlength=len(self.periods))
        return np.asarray(located + self.periods["unlocated"].to_numpy())

    @cached_property
    def typical_age_years(self) -> float:
        """The mean age of the dated km-years on record. Undated pipes are held at this age."""
        entered, left = self.service(self.periods["start"].to_numpy(), self.periods["end"].to_numpy())
        installed = self.cohorts.installed
        dated = np.isfinite(installed)
        weights = ((left - entered) * self.cohort_km[:, None])[dated]
        ages = (entered + left)[dated] / 2 - installed[dated, None]
        return max(1.0, float((weights * ages).sum() / weights.sum())) if weights.sum() > 0 else 10.0

    @cached_property
    def event_age_years(self) -> Array:
        age = self.event_year - self.pipes["installed_year"].to_numpy(float)[self.event_pipe]
        return np.where(np.isnan(age), self.typical_age_years, np.maximum(age, YOUNGEST_AGE_YEARS))


def _period_of(starts: Array, ends: Array, years: Array) -> Array:
    """The period that holds each time, or -1."""
    index = np.searchsorted(starts, years, side="right") - 1
    return np.where((index >= 0) & (years < ends[index]), index, -1) if len(starts) else index


# Yearly totals are read against the inventory's ages only if both describe about the same network.
TOTALS_LENGTH_RATIO = (0.5, 2.0)


def assemble(
    pipes: pd.DataFrame, failures: pd.DataFrame, covered: pd.DataFrame, totals: pd.DataFrame, cut_year: float
) -> History:
    """Everything known before `cut_year`, with each year's failures counted once.

    failures: `year`, and `pipe`, a position in `pipes` or -1 for a blank segment.
    covered: `start` and `end` of the spans, none crossing a new year, that the incident records cover.
    totals: `year`, `failures`, `length_km`; used for the years that no incident record covers.
    """
    known = ~(pipes["installed_year"].to_numpy(float) >= cut_year)
    starts, ends = covered["start"].to_numpy(float), covered["end"].to_numpy(float)
    pipe, year = failures["pipe"].to_numpy(int), failures["year"].to_numpy(float)
    period = _period_of(starts, ends, year)
    located, blank = (period >= 0) & (pipe >= 0), (period >= 0) & (pipe < 0)
    n_located, n_blank = (np.bincount(period[rows], minlength=len(starts)) for rows in (located, blank))
    # Each period's own share of blanks is its maximum-likelihood estimate, whatever the other parameters.
    blank_share = n_blank / np.maximum(n_located + n_blank, 1)
    totals = totals[(totals["year"] + 1 <= cut_year) & ~totals["year"].isin(np.floor(starts))]
    total_years = totals["year"].to_numpy(float)
    periods = pd.DataFrame(
        {
            "start": np.r_[starts, total_years],
            "end": np.r_[ends, total_years + 1],
            "located_share": np.r_[1 - blank_share, np.zeros(len(totals))],
            "unlocated": np.r_[n_blank, totals["failures"].to_numpy(float)],
            "unlocated_share": np.r_[blank_share, np.zeros(len(totals))],
            "total_km": np.r_[np.full(len(starts), np.nan), totals["length_km"].to_numpy(float)],
        }
    ).sort_values("start", ignore_index=True)
    history = History(pipes[known], (np.cumsum(known) - 1)[pipe[located]], year[located], periods)
    if not known.any():
        return replace(history, periods=periods[:0])
    listed_km = np.where(history.km_years > 0, history.km_years, np.nan)
    scale = periods["total_km"] / listed_km
    periods = periods.assign(unlocated_share=scale.fillna(periods["unlocated_share"]))
    usable = ~np.isnan(listed_km) & (scale.isna() | scale.between(*TOTALS_LENGTH_RATIO))
    return replace(history, periods=periods[usable].reset_index(drop=True))


def from_totals(totals: pd.DataFrame, cut_year: float) -> History:
    """Yearly totals alone: one undated kilometre, scaled to each year's length."""
    totals = totals[totals["year"] + 1 <= cut_year].sort_values("year", ignore_index=True).astype(float)
    periods = pd.DataFrame(
        {
            "start": totals["year"],
            "end": totals["year"] + 1,
            "located_share": 0.0,
            "unlocated": totals["failures"],
            "unlocated_share": totals["length_km"],
            "total_km": totals["length_km"],
        }
    )
    pipe = pd.DataFrame({"length_km": [1.0], "installed_year": np.nan, "retired_year": np.nan}, index=[-1])
    return History(pipe, np.array([], dtype=int), np.array([]), periods)


@dataclass(frozen=True)
class Evidence:
    """All failure records, from which the history as of any earlier time can be cut.

    `recorded_years` holds the time of every failure, on a listed pipe or not, and is None without incident files.
    """

    pipes: pd.DataFrame
    failures: pd.DataFrame
    totals: pd.DataFrame
    recorded_years: Array | None
    file_years: frozenset[int] = frozenset()
    records: Records = field(default_factory=Records)

    def coverage(self, cut_year: float) -> Coverage:
        if self.recorded_years is None:
            return Coverage(cut_year, cut_year)
        return infer(self.recorded_years, self.records, cut_year, self.file_years)

    def before(self, cut_year: float) -> History:
        history = assemble(self.pipes, self.failures, self.coverage(cut_year).spans, self.totals, cut_year)
        return history if len(history.periods) else from_totals(self.totals, cut_year)
