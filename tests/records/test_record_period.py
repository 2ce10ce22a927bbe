"""Which years the records cover."""

import numpy as np
import pytest

from heatrel.core.settings import Records
from heatrel.records.coverage import Coverage, infer


def evenly(start, end, a_year):
    return np.arange(start + 0.5 / a_year, end, 1 / a_year)


@pytest.mark.parametrize(
    ("times", "cut", "expected"),
    [
        (np.r_[1985.2, 1987.4, 1991.1, 1995.5, evenly(1997, 2018, 100)], 2026, Coverage(1997, 2018)),
        (evenly(2010.75, 2020.25, 120), 2026, Coverage(2010.75, 2020.25)),
        (evenly(2010, 2020.5, 50), 2020.52, Coverage(2010, 2020.52)),
        (np.r_[evenly(2010, 2013, 30), evenly(2015, 2020, 30)], 2020, Coverage(2010, 2020, (2013, 2014))),
        (np.array([2010.3, 2011.2, 2014.9, 2015.1, 2018.6]), 2020.5, Coverage(2010, 2020.5)),  # honest quiet years
    ],
)
def test_the_record_period_is_inferred(times, cut, expected):
    assert infer(times, Records(), cut) == expected


def test_a_small_utility_with_a_file_a_year_misses_the_year_without_a_file():
    years = frozenset({2010, 2011, 2013, 2014})
    assert infer(np.array([2011.2, 2013.5]), Records(), 2016, years) == Coverage(2010, 2015, (2012,))
