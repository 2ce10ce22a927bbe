"""Test whether a silence, a time with no failures on record, means that records are missing.

There are three tests: at an end of the records, for a whole year, and for a hole of some months. Each goes by the
number of failures expected in the silence. `times` are sorted decimal years.
"""

import numpy as np

from heatrel.core.units import Array

# With this many failures expected, a silence has a Poisson probability of 0.1%, so the records are taken as missing.
EXPECTED_IN_SILENCE = 7.0
# Journals are handed over by the year, so a silence since the new year has a lower threshold: a probability of 5%.
EXPECTED_SINCE_NEW_YEAR = 3.0
# Inside the records every gap is tested, so the threshold is higher. It counts days with failures, not failures.
EXPECTED_IN_HOLE = 12.0
# A year that a hole touches is left out if more than this many of those days fall in it.
EXPECTED_IN_YEAR_OF_HOLE = 4.0
# Shorter gaps are not tested.
SHORTEST_HOLE_YEARS = 0.2


def _usual_gap(times: Array) -> float:
    """Give the longest gap that counts as usual: 1.5 times the median of the years' longest gaps.

    The median ignores one sparse year at the start of a journal. With under three years, the longest gap is taken.
    """
    gaps = np.diff(times)
    years = np.floor(times[1:])
    longest = [gaps[(years == year) & (gaps < 1)].max(initial=0) for year in np.unique(years)]
    return float(np.median(longest) * 1.5) if len(longest) > 2 else float(max(longest, default=0))


def is_gap_at_an_end(silence_years: float, times: Array, threshold: float = EXPECTED_IN_SILENCE) -> bool:
    """Tell whether a silence at the start or the end of the records means that records are missing.

    It does if over `threshold` failures were expected in it, and it is longer than either the usual gap (such as a
    summer) or half a year.
    """
    gaps = np.diff(times)
    gaps = gaps[gaps < 1]  # longer ones are missing years
    is_mostly_covered = gaps.sum() > 0.5 * np.ptp(times)
    rate = len(gaps) / max(gaps.sum(), 0.25) if is_mostly_covered else len(times) / (np.ptp(times) + 1)
    return bool(rate * silence_years > threshold and silence_years > min(_usual_gap(times), 0.5))


def silent_years(times: Array, start: float, end: float, file_years: frozenset[int]) -> set[int]:
    """Find the years with no record that either have no file, or would have many going by the four nearest years."""
    seen, counts = np.unique(np.floor(times), return_counts=True)
    missing = set()
    for year in set(range(int(start), int(np.ceil(end)))) - set(seen.astype(int)):
        nearest = np.argsort(np.abs(seen - year), kind="stable")[:4]
        expected = counts[nearest].mean() * (min(end, year + 1) - max(start, year)) if len(seen) else 0
        if expected > EXPECTED_IN_SILENCE or (file_years and year not in file_years):
            missing.add(year)
    return missing


def years_with_a_hole(times: Array) -> set[int]:
    """Find the years in which a stretch of records is missing, such as one season's file.

    The expected number comes from the same time of year in the other years, so a journal that is empty every summer has
    no hole.
    """
    days = np.unique(np.floor(times * 365)) / 365
    years, counts = np.unique(np.floor(days), return_counts=True)
    holed: set[int] = set()
    for at in np.flatnonzero(np.diff(days) > SHORTEST_HOLE_YEARS) if len(years) > 3 else ():
        expected = {}
        for year in set(np.floor(days[at : at + 2])):
            others = days[np.floor(days) != year] % 1
            days_per_year = np.median(counts[np.argsort(np.abs(years - year), kind="stable")[1:5]])
            in_gap = (others > days[at] - year + 1e-9) & (others < days[at + 1] - year - 1e-9)
            expected[int(year)] = days_per_year * in_gap.mean()
        if sum(expected.values()) > EXPECTED_IN_HOLE:
            holed |= {year for year, n in expected.items() if n > EXPECTED_IN_YEAR_OF_HOLE}
    return holed
