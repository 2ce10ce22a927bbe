import pandas as pd
import pytest

from heatrel.core.progress import silent
from heatrel.stages import calibration
from heatrel.stages.pipeline import Pipeline
from heatrel.stages.read_ahead import one_ahead
from heatrel.store.snapshot import take_snapshot


def test_items_come_in_order_and_a_fault_is_raised_in_its_place():
    def years():
        yield from (0, 2020, 2021)
        raise ValueError("no fit")

    got = []
    with pytest.raises(ValueError, match="no fit"):
        got.extend(one_ahead(years()))
    assert got == [0, 2020, 2021] and not list(one_ahead(iter([])))


def test_the_backtest_gives_the_same_without_its_thread(town_copy, monkeypatch):
    marts = Pipeline(take_snapshot(town_copy, "2026-07-01")).marts()
    threaded = calibration.backtest(marts, silent)
    monkeypatch.setattr(calibration, "one_ahead", iter)
    serial = calibration.backtest(marts, silent)
    assert threaded.years["year"].nunique() == 10
    pd.testing.assert_frame_equal(threaded.years, serial.years, check_exact=True)
    pd.testing.assert_frame_equal(threaded.estimates, serial.estimates, check_exact=True)
