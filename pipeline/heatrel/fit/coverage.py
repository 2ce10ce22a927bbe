"""Which years the incident records cover. A year without records is not a year without failures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..settings import Records
from ..units import Array, decimal_year

# A silence in which this many failures were due has a chance of 0.1%: the records are absent.
DUE_IN_SILENCE = 7.0
SPARSE_SHARE = 0.25
# Inside the records every lull is a candidate, so it takes more: days with failures due, in a silence of this length.
DUE_IN_HOLE, DUE_IN_PART, SHORTEST_HOLE_YEARS = 12.0, 4.0, 0.2


@dataclass(frozen=True)
class Coverage:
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


def _silence_is_a_gap(silence_years: float, times: Array) -> bool:
    """True if many failures were due in it, and the records themselves hold no lull as long (summers)."""
    gaps = np.diff(times)
    gaps = gaps[gaps < 1]  # longer ones are missing years
    rate = len(gaps) / max(gaps.sum(), 0.25) if gaps.sum() > 0.5 * np.ptp(times) else len(times) / (np.ptp(times) + 1)
    return bool(rate * silence_years > DUE_IN_SILENCE and silence_years > min(gaps.max(initial=0), 0.5))


def _inferred_start(times: Array) -> float:
    years, counts = np.unique(np.floor(times), return_counts=True)
    # The median over failures, not years, so that many stray years cannot outvote the real ones.
    typical = float(np.median(np.repeat(counts, counts)))
    first = years[counts >= min(SPARSE_SHARE * typical, typical - 3 * np.sqrt(typical))][0]
    kept = times[times >= first]
    return float(np.floor(kept[0] * 12) / 12 if _silence_is_a_gap(kept[0] - first, kept) else first)


def _inferred_end(times: Array, cut_year: float, last_file_year: int | None) -> float:
    year_end = max(np.floor(times[-1]), last_file_year or 0) + 1
    # With a file for each year, a year that has no file yet is not covered, however quiet the network.
    for end in (min(year_end, cut_year),) if last_file_year else (cut_year, min(year_end, cut_year)):
        if not _silence_is_a_gap(end - times[-1], times):
            # A small network's silence proves little, but years of it are not taken on trust.
            longest_lull = max(2.0, np.diff(times).max(initial=0))
            if end <= year_end or end - times[-1] <= longest_lull:
                return float(end)
    return float(min(cut_year, (np.floor(times[-1] * 12) + 1) / 12))


def _missing_years(times: Array, start: float, end: float, file_years: frozenset[int]) -> set[int]:
    seen, counts = np.unique(np.floor(times), return_counts=True)
    missing = set()
    for year in set(range(int(start), int(np.ceil(end)))) - set(seen.astype(int)):
        nearest = np.argsort(np.abs(seen - year), kind="stable")[:4]
        due = counts[nearest].mean() * (min(end, year + 1) - max(start, year)) if len(seen) else 0
        if due > DUE_IN_SILENCE or (file_years and year not in file_years):
            missing.add(year)
    return missing


def _holed_years(times: Array) -> set[int]:
    """Years with a stretch of records absent, such as one season's file.

    What was due comes from the same time of year in the other years, so a journal that rests every summer has no hole.
    """
    days = np.unique(np.floor(times * 365)) / 365
    years, counts = np.unique(np.floor(days), return_counts=True)
    holed: set[int] = set()
    for at in np.flatnonzero(np.diff(days) > SHORTEST_HOLE_YEARS) if len(years) > 3 else ():
        due = {}
        for year in set(np.floor(days[at : at + 2])):
            others = days[np.floor(days) != year] % 1
            level = np.median(counts[np.argsort(np.abs(years - year), kind="stable")[1:5]])
            due[int(year)] = level * ((others > days[at] - year + 1e-9) & (others < days[at + 1] - year - 1e-9)).mean()
        if sum(due.values()) > DUE_IN_HOLE:
            holed |= {year for year, n in due.items() if n > DUE_IN_PART}
    return holed


def infer(times: Array, records: Records, cut_year: float, file_years: frozenset[int] = frozenset()) -> Coverage:
    """The coverage as it could be known before `cut_year`.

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
        if file_years and len(times) < DUE_IN_SILENCE * np.ptp(np.r_[times, start]):
            start = min(start, *file_years)  # a quiet network's first files may rightly be empty
    if not records.end and len(times):
        end = _inferred_end(times, cut_year, max(file_years, default=None))
    if start >= end:
        return Coverage(end, end)
    stated = {year for year in records.missing_years if int(start) <= year < end}
    holed = _holed_years(times) - stated
    missing = _missing_years(times, start, end, file_years) | stated | holed
    return Coverage(start, end, tuple(sorted(missing)), tuple(sorted(holed)))
