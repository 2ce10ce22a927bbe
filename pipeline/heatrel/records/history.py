"""A network's pipes, exposure and failures, in the form that the failure models take."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.core.arrays import first_of_each, joint_numbers
from heatrel.core.units import Array
from heatrel.records.places import Places

# A floor on the age at failure. On the day of laying the age is zero, where the Weibull hazard is 0 or infinite.
YOUNGEST_AGE_YEARS = 0.5 / 365


def pipe_properties() -> list[str]:
    """Name the inventory's declared columns that can serve as covariates: all but its ids, its length and its dates."""
    columns = schema.inputs()["segments"].columns
    carried = schema.outputs()["pipes"].carried
    return [name for name in carried if name != "length_km" and columns[name].type not in ("id", "moment", "laid")]


@dataclass(frozen=True)
class SilentPart:
    """A part of the network that the journal does not cover, or covers for only some of the time.

    kind: "system", "network", "narrow", "wide" or "branch".
    name: that of the system or class, the limiting diameter in m, or the id of the branch's first segment.
    pipes: a mask of its pipes.
    expected: the number of failures that were expected on it while it was not covered.
    covered_from, covered_to: the decimal years between which it is covered; by default never.
    """

    kind: str
    name: str | float
    pipes: Array
    expected: float
    covered_from: float = np.inf
    covered_to: float = -np.inf


class Cohorts(NamedTuple):
    """Groups of pipes with the same times of laying, retirement and coverage, so that age integrals are taken once.

    `of_pipe` is each pipe's cohort. The other arrays have a decimal year for each cohort, infinite where there is none.
    """

    of_pipe: Array
    installed: Array
    retired: Array
    covered_from: Array
    covered_to: Array


class Strata(NamedTuple):
    """Groups of pipes that are of one cohort and agree in some columns.

    `of_pipe` is each pipe's stratum. For each stratum, `first` is the position of its first pipe, `rows` that pipe's
    row, and `length_km` the total length.
    """

    of_pipe: Array
    first: Array
    rows: pd.DataFrame
    length_km: Array


@dataclass(frozen=True)
class History:
    """A network's pipes and failures over the periods on record. Times are decimal years.

    pipes: length_km, installed_year and retired_year (NaN if unknown or in service), and covariates.
    event_pipe, event_year: the failures on listed pipes; `event_pipe` is a position in `pipes`.
    periods: start, end, and the failures `recorded` in between. `located_share` of them name their pipe;
        `unlocated` failures do not, and the listed pipes' expected failures times `unlocated_share` explain them.
        What the two shares leave of 1 fell on pipes that are gone.
        A year known from its total alone has a located share of 0.
    journal: every failure of those periods, with its row's columns; `pipe` is a position in `pipes`, or -1.
    silent_parts: what the journal does not cover. Those pipes are left out of the exposure, but still get a forecast.
    """

    pipes: pd.DataFrame
    event_pipe: Array
    event_year: Array
    periods: pd.DataFrame
    journal: pd.DataFrame = field(default_factory=pd.DataFrame)
    places: Places | None = None
    silent_parts: tuple[SilentPart, ...] = ()

    @cached_property
    def n_events(self) -> int:
        """The number of failures that the likelihood counts: located and unlocated, but not on pipes that are gone."""
        return len(self.event_pipe) + int(self.periods["unlocated"].sum())

    @cached_property
    def has_inventory(self) -> bool:
        """Whether the pipes are real ones: false for a history made by `from_totals`."""
        return bool(self.pipes.index[0] >= 0)

    @cached_property
    def counts(self) -> Array:
        """Each pipe's number of failures."""
        return np.bincount(self.event_pipe, minlength=len(self.pipes))

    @cached_property
    def length_km(self) -> Array:
        return np.asarray(self.pipes["length_km"], dtype=float)

    @cached_property
    def event_period(self) -> Array:
        """Each located failure's position in `periods`."""
        return np.asarray(np.searchsorted(self.periods["start"].to_numpy(), self.event_year, side="right") - 1)

    @cached_property
    def cohorts(self) -> Cohorts:
        covered_from = np.full(len(self.pipes), -np.inf)
        covered_to = np.full(len(self.pipes), np.inf)
        for part in self.silent_parts:
            covered_from[part.pipes] = np.maximum(covered_from[part.pipes], part.covered_from)
            covered_to[part.pipes] = np.minimum(covered_to[part.pipes], part.covered_to)
        installed = self.pipes["installed_year"].fillna(-np.inf).to_numpy(float)
        times = (installed, self.pipes["retired_year"].fillna(np.inf).to_numpy(float), covered_from, covered_to)
        cohort = joint_numbers(times if self.silent_parts else times[:2])
        first = first_of_each(cohort)
        return Cohorts(cohort, *(each[first] for each in times))

    @cached_property
    def _cache(self) -> dict[Hashable, Any]:
        return {}

    def cached(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """Give the result of `compute`, which is called only once for each key, so that several models can share it."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    @cached_property
    def _strata(self) -> dict[frozenset[str], Strata]:
        return {}

    def strata(self, columns: Iterable[str]) -> Strata:
        """Group the pipes by cohort and by those of `columns` that they have. A finer cached grouping may be given."""
        names = frozenset(columns).intersection(self.pipes) - {"installed_year"}
        names = next((known for known in self._strata if names and names <= known), names)
        if names not in self._strata:
            of_pipe = self.cohorts.of_pipe
            if names:
                of_pipe = joint_numbers([of_pipe, *(self.pipes[name] for name in names)])
            first = first_of_each(of_pipe)
            rows = self.pipes[["installed_year", *sorted(names)]].take(first)
            self._strata[names] = Strata(of_pipe, first, rows, np.bincount(of_pipe, self.length_km))
        return self._strata[names]

    def service(self, starts: Array, ends: Array, only_covered: bool = True) -> tuple[Array, Array]:
        """Give the times when each cohort (rows) entered and left each span (columns); equal if it was not in service.

        `only_covered` counts only the time that the journal covers.
        """
        first = self.cohorts.installed
        last = self.cohorts.retired
        if only_covered:
            first = np.maximum(first, self.cohorts.covered_from)
            last = np.minimum(last, self.cohorts.covered_to)
        entered = np.clip(first[:, None], starts, ends)
        return entered, np.clip(last[:, None], entered, ends)

    @cached_property
    def cohort_km(self) -> Array:
        return np.bincount(self.cohorts.of_pipe, self.length_km)

    @cached_property
    def km_years(self) -> Array:
        """The exposure of the listed pipes in each period."""
        entered, left = self.service(self.periods["start"].to_numpy(), self.periods["end"].to_numpy())
        return np.asarray(self.cohort_km @ (left - entered))

    @cached_property
    def recorded_share(self) -> Array:
        """For each period, the factor from the listed pipes' expected failures to those that the likelihood counts."""
        return np.asarray(self.periods["located_share"] + self.periods["unlocated_share"])

    @cached_property
    def recorded_km_years(self) -> float:
        """The total exposure that matches `n_events`."""
        return float(self.km_years @ self.recorded_share)

    @cached_property
    def period_counts(self) -> Array:
        """Each period's located and unlocated failures."""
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
        """The pipe's age at each located failure."""
        age = self.event_year - self.pipes["installed_year"].to_numpy(float)[self.event_pipe]
        return np.where(np.isnan(age), self.typical_age_years, np.maximum(age, YOUNGEST_AGE_YEARS))
