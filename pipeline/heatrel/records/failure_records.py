"""Hold all failure records, and build from them the `History` that was known at any given time."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.settings import Records
from heatrel.core.units import Array
from heatrel.records.coverage import Coverage, infer
from heatrel.records.history import History, SilentPart
from heatrel.records.places import Places
from heatrel.records.silent_parts import silent_parts


def _period_of(starts: Array, ends: Array, years: Array) -> Array:
    """Give the index of the period that holds each time, or -1."""
    index = np.searchsorted(starts, years, side="right") - 1
    return np.where((index >= 0) & (years < ends[index]), index, -1) if len(starts) else index


# A yearly total is fitted with the inventory only if the ratio of its length to the inventory's is in this range, so
# that both describe about the same network.
TOTALS_LENGTH_RATIO = (0.5, 2.0)


def assemble(
    pipes: pd.DataFrame,
    failures: pd.DataFrame,
    covered: pd.DataFrame,
    totals: pd.DataFrame,
    cut_year: float,
    places: Places | None = None,
    parts: tuple[SilentPart, ...] = (),
) -> History:
    """Build the history of everything known before `cut_year`, with each year's failures counted once.

    failures: `year`; `pipe`, a position in `pipes` or -1; and the other columns of the journal.
    covered: `start` and `end` of the spans, none crossing a new year, that the incident records cover.
    totals: `year`, `failures`, `length_km`; used for the years that no incident record covers.
    parts: the parts of the network that the journal does not cover.
    """
    known = ~(pipes["installed_year"].to_numpy(float) >= cut_year)
    starts = covered["start"].to_numpy(float)
    ends = covered["end"].to_numpy(float)
    pipe = failures["pipe"].to_numpy(int)
    year = failures["year"].to_numpy(float)
    period = _period_of(starts, ends, year)

    # Each failure is one of three: located (on a listed pipe), gone (on a pipe that no longer exists), or blank (it
    # names no pipe that can be identified).
    located = (period >= 0) & (pipe >= 0)
    unplaced = (period >= 0) & (pipe < 0)
    gone = unplaced & np.asarray(failures.get("is_gone", False), dtype=bool) & located.any()
    n_located, n_blank, n_gone = (
        np.bincount(period[rows], minlength=len(starts)) for rows in (located, unplaced & ~gone, gone)
    )
    recorded = n_located + n_blank + n_gone
    # Failures on pipes that are gone become rarer toward today, whatever the ageing of the listed pipes. So they lower
    # the listed share of every period equally, which raises λ0 without biasing α. `recent_level` follows their decline.
    listed_share = 1 - n_gone.sum() / max(recorded.sum(), 1)
    # Each period's own share of blanks is its maximum-likelihood estimate, whatever the other parameters.
    blank_share = listed_share * n_blank / np.maximum(n_located + n_blank, 1)

    total_years, total_failures, total_km = (totals[name].to_numpy(float) for name in ("year", "failures", "length_km"))
    totals_only = (total_years + 1 <= cut_year) & ~np.isin(total_years, np.floor(starts))
    of_records_and_totals = {
        "start": (starts, total_years[totals_only]),
        "end": (ends, total_years[totals_only] + 1),
        "located_share": (listed_share - blank_share, np.zeros(totals_only.sum())),
        "unlocated": (n_blank, total_failures[totals_only]),
        "recorded": (recorded, total_failures[totals_only]),
        "unlocated_share": (blank_share, np.zeros(totals_only.sum())),
        "total_km": (np.full(len(starts), np.nan), total_km[totals_only]),
    }
    order = np.argsort(np.concatenate(of_records_and_totals["start"]))
    periods = pd.DataFrame({name: np.concatenate(parts)[order] for name, parts in of_records_and_totals.items()})

    position = pick(np.cumsum(known) - 1, pipe, default=-1)
    journal = failures.assign(pipe=position)[period >= 0]
    history = History(
        pipes if known.all() else pipes[known],
        position[located],
        year[located],
        periods,
        journal,
        places and places.of(known),
        parts,
    )
    if not known.any():
        return replace(history, periods=periods[:0])
    if not totals_only.any() and history.km_years.all():
        return history

    # Scale each yearly total to the inventory's exposure. Drop the periods with no exposure, or too different a length.
    listed_km = np.where(history.km_years > 0, history.km_years, np.nan)
    scale = periods["total_km"] / listed_km
    periods = periods.assign(unlocated_share=scale.fillna(periods["unlocated_share"]))
    whole_km = replace(history, silent_parts=()).km_years if parts else listed_km
    usable = ~np.isnan(listed_km) & (scale.isna() | (periods["total_km"] / whole_km).between(*TOTALS_LENGTH_RATIO))
    return replace(history, periods=periods[usable].reset_index(drop=True))


def from_totals(totals: pd.DataFrame, cut_year: float) -> History:
    """Build a history from yearly totals alone: one undated pipe of 1 km, scaled to each year's length."""
    totals = totals[totals["year"] + 1 <= cut_year].sort_values("year", ignore_index=True).astype(float)
    periods = pd.DataFrame(
        {
            "start": totals["year"],
            "end": totals["year"] + 1,
            "located_share": 0.0,
            "unlocated": totals["failures"],
            "recorded": totals["failures"],
            "unlocated_share": totals["length_km"],
            "total_km": totals["length_km"],
        }
    )
    pipe = pd.DataFrame({"length_km": [1.0], "installed_year": np.nan, "retired_year": np.nan}, index=[-1])
    return History(pipe, np.array([], dtype=int), np.array([]), periods)


def _failures_without(parts: tuple[SilentPart, ...], history: History) -> pd.DataFrame:
    """Give the failures as `assemble` takes them, once these silent parts are left out of the exposure.

    A stray failure on such a part becomes unplaced, and so still counts toward the network's rate. Where narrow pipes
    or a network class are silent, up to their expected number of unplaced failures is taken to be theirs, and dropped:
    they are forecast from the rest of the network, so those failures must not raise its rate as well.
    """
    journal = history.journal
    is_silent = np.any([part.pipes & (part.covered_from > part.covered_to) for part in parts], axis=0)
    at = journal["pipe"].to_numpy()
    is_unplaced = journal["pipe"].to_numpy() < 0
    is_stray = pick(is_silent, at, default=False)
    n_expected = sum(part.expected for part in parts if part.kind in ("narrow", "network"))
    kept_share = max(0.0, 1 - n_expected / max(is_unplaced.sum(), 1))
    count = is_unplaced.cumsum() * kept_share
    is_kept = ~is_unplaced | (np.diff(np.floor(count), prepend=0) > 0)  # thinned evenly over time
    listed = pick(history.pipes.index.to_numpy(), np.where(is_stray, -1, at), default=-1)
    return journal.assign(pipe=listed)[is_kept]


@dataclass(frozen=True)
class FailureRecords:
    """All failure records, from which the history as of any earlier time can be built.

    `recorded_years` holds the time of every failure, on a listed pipe or not, and is None without incident files.
    """

    pipes: pd.DataFrame
    failures: pd.DataFrame
    totals: pd.DataFrame
    recorded_years: Array | None
    file_years: frozenset[int] = frozenset()
    records: Records = field(default_factory=Records)
    places: Places | None = None

    def coverage(self, cut_year: float) -> Coverage:
        """Infer the time that the incident records cover, as it could be known before `cut_year`."""
        if self.recorded_years is None:
            return Coverage(cut_year, cut_year)
        return infer(self.recorded_years, self.records, cut_year, self.file_years)

    def before(self, cut_year: float) -> History:
        """Build the history that was known before `cut_year`, with any silent parts left out of the exposure."""
        rest = self.coverage(cut_year).spans, self.totals, cut_year, self.places
        history = assemble(self.pipes, self.failures, *rest)
        if not len(history.periods):
            return from_totals(self.totals, cut_year)
        if parts := silent_parts(history):
            return assemble(self.pipes, _failures_without(parts, history), *rest, parts)
        return history
