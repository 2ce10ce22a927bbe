"""A source with standby fuel."""

import pytest
from pytest import approx

from heatrel.network import standby
from helpers import ONE_PIPE, Tables, results, write


@pytest.mark.parametrize(
    ("mode", "chance"),
    [("none", 0.9510772), ("cold", 0.9987833), ("hot_repairable", 0.9999290), ("cold_repairable", 0.9999645)],
)
def test_standby_fuel(mode, chance):
    assert standby.p_no_failure(mode, 1e-5, 72, 5016) == approx(chance, abs=1e-7)


def test_the_source_feeds_the_chain(tmp_path):
    sources = "source_id,node,standby,failure_rate_per_hour,repair_hours\nS,n,cold,1e-5,72\n"
    row = results(
        Tables(
            write(
                tmp_path,
                "[season]\nhours = 5016\n",
                paths=ONE_PIPE,
                sources=sources,
                consumers="consumer_id,source_id\nC,S\n",
            )
        ),
        "rd7",
    ).loc["C"]
    assert (row.p_chain, row.meets_chain_norm) == (approx(0.9987833 * row.p_no_failure * 0.99), True)
