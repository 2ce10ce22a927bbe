"""Three tests of whether a silence in the records means that they are absent: at an end, for a year, or for months.

Each compares the silence with the failures that were due in it. `times` are sorted decimal years.
"""

import numpy as np

from heatrel.core.units import Array

# A silence in which this many failures were due has a chance of 0.1%: the records are absent.
DUE_IN_SILENCE = 7.0
# Journals are handed over by the year, so a silence since the new year needs less proof: a chance of 5%.
DUE_SINCE_NEW_YEAR = 3.0
# Inside the records every lull is a candidate, so it takes more: days with failures due, in a silence of this length.
DUE_IN_HOLE = 12.0
DUE_IN_PART = 4.0
SHORTEST_HOLE_YEARS = 0.2


def _usual_lull(times: Array) -> float:
    """The longest silence of a typical year: one sparse year of a young journal does not make silence usual."""
    gaps = np.diff(times)
    years = np.floor(times[1:])
    longest = [gaps[(years == year) & (gaps < 1)].max(initial=0) for year in np.unique(years)]
    return float(np.median(longest) * 1.5) if len(longest) > 2 else float(max(longest, default=0))


def is_gap_at_an_end(silence_years: float, times: Array, due: float = DUE_IN_SILENCE) -> bool:
    """True if many failures were due in it, and the records themselves hold no lull as long (summers)."""
    gaps = np.diff(times)
    gaps = gaps[gaps < 1]  # longer ones are missing years
    rate = len(gaps) / max(gaps.sum(), 0.25) if gaps.sum() > 0.5 * np.ptp(times) else len(times) / (np.ptp(times) + 1)
    return bool(rate * silence_years > due and silence_years > min(_usual_lull(times), 0.5))


def silent_years(times: Array, start: float, end: float, file_years: frozenset[int]) -> set[int]:
    """Years without one record, where the four nearest years lead one to expect many, or that have no file."""
    seen, counts = np.unique(np.floor(times), return_counts=True)
    missing = set()
    for year in set(range(int(start), int(np.ceil(end)))) - set(seen.astype(int)):
        nearest = np.argsort(np.abs(seen - year), kind="stable")[:4]
        due = counts[nearest].mean() * (min(end, year + 1) - max(start, year)) if len(seen) else 0
        if due > DUE_IN_SILENCE or (file_years and year not in file_years):
            missing.add(year)
    return missing


def years_with_a_hole(times: Array) -> set[int]:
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
