import pytest

from heatrel.stages.read_ahead import one_ahead


def test_items_come_in_order_and_a_fault_is_raised_in_its_place():
    def years():
        yield from (0, 2020, 2021)
        raise ValueError("no fit")

    got = []
    with pytest.raises(ValueError, match="no fit"):
        got.extend(one_ahead(years()))
    assert got == [0, 2020, 2021] and not list(one_ahead(iter([])))
