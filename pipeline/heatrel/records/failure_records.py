"""All failure records, and the history that can be cut from them as of any time."""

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
    """The period that holds each time, or -1."""
    index = np.searchsorted(starts, years, side="right") - 1
    return np.where((index >= 0) & (years < ends[index]), index, -1) if len(starts) else index


# Yearly totals are read against the inventory's ages only if both describe about the same network.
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
    """Everything known before `cut_year`, with each year's failures counted once.

    failures: `year`, and `pipe`, a position in `pipes` or -1; and what else the row says.
    covered: `start` and `end` of the spans, none crossing a new year, that the incident records cover.
    totals: `year`, `failures`, `length_km`; used for the years that no incident record covers.
    """
    known = ~(pipes["installed_year"].to_numpy(float) >= cut_year)
    starts = covered["start"].to_numpy(float)
    ends = covered["end"].to_numpy(float)
    pipe = failures["pipe"].to_numpy(int)
    year = failures["year"].to_numpy(float)
    period = _period_of(starts, ends, year)
    located = (period >= 0) & (pipe >= 0)
    unplaced = (period >= 0) & (pipe < 0)
    gone = unplaced & np.asarray(failures.get("is_gone", False), dtype=bool) & located.any()
    n_located, n_blank, n_gone = (
        np.bincount(period[rows], minlength=len(starts)) for rows in (located, unplaced & ~gone, gone)
    )
    recorded = n_located + n_blank + n_gone
    # Failures on pipes that are gone thin out toward today, which says nothing of how the listed ones age. So they only
    # lower the share that every period shows, which raises the level alike; `recent_level` follows their decline.
    shown_share = 1 - n_gone.sum() / max(recorded.sum(), 1)
    # Each period's own share of blanks is its maximum-likelihood estimate, whatever the other parameters.
    blank_share = shown_share * n_blank / np.maximum(n_located + n_blank, 1)
    total_years, total_failures, total_km = (totals[name].to_numpy(float) for name in ("year", "failures", "length_km"))
    alone = (total_years + 1 <= cut_year) & ~np.isin(total_years, np.floor(starts))
    of_records_and_totals = {
        "start": (starts, total_years[alone]),
        "end": (ends, total_years[alone] + 1),
        "located_share": (shown_share - blank_share, np.zeros(alone.sum())),
        "unlocated": (n_blank, total_failures[alone]),
        "recorded": (recorded, total_failures[alone]),
        "unlocated_share": (blank_share, np.zeros(alone.sum())),
        "total_km": (np.full(len(starts), np.nan), total_km[alone]),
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
    if not alone.any() and history.km_years.all():
        return history
    listed_km = np.where(history.km_years > 0, history.km_years, np.nan)
    scale = periods["total_km"] / listed_km
    periods = periods.assign(unlocated_share=scale.fillna(periods["unlocated_share"]))
    whole_km = replace(history, silent_parts=()).km_years if parts else listed_km
    usable = ~np.isnan(listed_km) & (scale.isna() | (periods["total_km"] / whole_km).between(*TOTALS_LENGTH_RATIO))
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
            "recorded": totals["failures"],
            "unlocated_share": totals["length_km"],
            "total_km": totals["length_km"],
        }
    )
    pipe = pd.DataFrame({"length_km": [1.0], "installed_year": np.nan, "retired_year": np.nan}, index=[-1])
    return History(pipe, np.array([], dtype=int), np.array([]), periods)


def _beside(parts: tuple[SilentPart, ...], history: History) -> pd.DataFrame:
    """The failures as `assemble` takes them, once these parts are no longer watched.

    A stray failure on such a part counts toward the level. Where a whole class of pipe is silent and many rows name no
    pipe, those rows are its failures: it gets its forecast from the rest, so they must not raise the rest as well.
    """
    journal = history.journal
    is_silent = np.any([part.pipes & (part.watched_from > part.watched_to) for part in parts], axis=0)
    at = journal["pipe"].to_numpy()
    is_unplaced = journal["pipe"].to_numpy() < 0
    is_stray = pick(is_silent, at, default=False)
    due = sum(part.due for part in parts if part.kind in ("narrow", "network"))
    kept_share = max(0.0, 1 - due / max(is_unplaced.sum(), 1))
    count = is_unplaced.cumsum() * kept_share
    is_kept = ~is_unplaced | (np.diff(np.floor(count), prepend=0) > 0)  # evenly over time
    listed = pick(history.pipes.index.to_numpy(), np.where(is_stray, -1, at), default=-1)
    return journal.assign(pipe=listed)[is_kept]


@dataclass(frozen=True)
class FailureRecords:
    """All failure records, from which the history as of any earlier time can be cut.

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
        if self.recorded_years is None:
            return Coverage(cut_year, cut_year)
        return infer(self.recorded_years, self.records, cut_year, self.file_years)

    def before(self, cut_year: float) -> History:
        rest = self.coverage(cut_year).spans, self.totals, cut_year, self.places
        history = assemble(self.pipes, self.failures, *rest)
        if not len(history.periods):
            return from_totals(self.totals, cut_year)
        if parts := silent_parts(history):
            return assemble(self.pipes, _beside(parts, history), *rest, parts)
        return history
