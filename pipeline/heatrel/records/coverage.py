"""Infer which years the incident records cover. A year without records must not count as one without failures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.settings import Records
from heatrel.core.units import Array, decimal_year
from heatrel.records.silence import (
    EXPECTED_IN_SILENCE,
    EXPECTED_SINCE_NEW_YEAR,
    is_gap_at_an_end,
    silent_years,
    years_with_a_hole,
)

# Early years are left out as stray records while they have under this share of a typical year's failures, and are also
# over three Poisson standard deviations below it.
SPARSE_SHARE = 0.25


@dataclass(frozen=True)
class Coverage:
    """The time that the incident records cover: from `start` to `end` in decimal years, less the missing years."""

    start: float
    end: float
    missing_years: tuple[int, ...] = ()
    holed_years: tuple[int, ...] = ()  # those of the missing years that have some records

    @property
    def spans(self) -> pd.DataFrame:
        """The covered time, cut at each new year."""
        years = np.arange(np.floor(self.start), np.ceil(self.end)) if self.start < self.end else np.array([])
        years = years[~np.isin(years, self.missing_years)]
        return pd.DataFrame({"start": np.maximum(years, self.start), "end": np.minimum(years + 1, self.end)})


def _inferred_start(times: Array) -> float:
    """Give the start of the first year that is not sparse, or of its first record's month if a gap comes before."""
    years, counts = np.unique(np.floor(times), return_counts=True)
    # The median is over failures, not years, so that many years with a few stray records cannot lower it.
    typical = float(np.median(np.repeat(counts, counts)))
    first = years[counts >= min(SPARSE_SHARE * typical, typical - 3 * np.sqrt(typical))][0]
    kept = times[times >= first]
    return float(np.floor(kept[0] * 12) / 12 if is_gap_at_an_end(kept[0] - first, kept) else first)


def _inferred_end(times: Array, cut_year: float, last_file_year: int | None) -> float:
    """Give the latest plausible end: `cut_year`, else the end of the last year, else that of the last month seen."""
    year_end = max(np.floor(times[-1]), last_file_year or 0) + 1
    # With a file for each year, a year that has no file yet is not covered, however rare failures are.
    candidates = (min(year_end, cut_year),) if last_file_year else (cut_year, min(year_end, cut_year))
    for end in candidates:
        if not is_gap_at_an_end(end - times[-1], times) and not (
            end > year_end and is_gap_at_an_end(end - year_end, times, EXPECTED_SINCE_NEW_YEAR)
        ):
            # On a small network no gap is significant. Even so, a gap past the last record's year is accepted only up
            # to two years, or the longest gap between records.
            longest_gap = max(2.0, np.diff(times).max(initial=0))
            if end <= year_end or end - times[-1] <= longest_gap:
                return float(end)
    return float(min(cut_year, (np.floor(times[-1] * 12) + 1) / 12))


def infer(times: Array, records: Records, cut_year: float, file_years: frozenset[int] = frozenset()) -> Coverage:
    """Infer the coverage from the records before `cut_year`. Dates and missing years in the settings take precedence.

    times: all recorded failures, on listed pipes or not.
    file_years: the years that the files are named for, if the records come as one file or sheet a year.
    """
    end = min(decimal_year(records.end), cut_year) if records.end else cut_year
    start = decimal_year(records.start) if records.start else -np.inf
    times = np.sort(times[(times >= start) & (times < end)])
    file_years = frozenset(year for year in file_years if year < end)
    if not records.start:
        start = _inferred_start(times) if len(times) else min(file_years, default=end)
        times = times[times >= start]
        if file_years and len(times) < EXPECTED_IN_SILENCE * np.ptp(np.r_[times, start]):
            start = min(start, *file_years)  # where failures are rare, the first files may be validly empty
    if not records.end and len(times):
        end = _inferred_end(times, cut_year, max(file_years, default=None))
    if start >= end:
        return Coverage(end, end)
    stated = {year for year in records.missing_years if int(start) <= year < end}
    holed = years_with_a_hole(times) - stated
    missing = silent_years(times, start, end, file_years) | stated | holed
    return Coverage(start, end, tuple(sorted(missing)), tuple(sorted(holed)))
