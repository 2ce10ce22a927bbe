"""The snapshot of the inputs that determine a run."""

import os
import time
from datetime import UTC, datetime

import pytest

from heatrel.store.snapshot import take_snapshot


@pytest.mark.skipif(os.name == "nt", reason="sets the machine's zone through TZ")
def test_today_is_in_utc_unless_a_zone_is_set(workspace, monkeypatch):
    """At any hour, one of the two zones has another date than UTC."""
    try:
        for zone in ("AAA-14", "BBB+12"):
            monkeypatch.setenv("TZ", zone)
            time.tzset()
            assert datetime.now(UTC).date() <= take_snapshot(workspace).as_of <= datetime.now(UTC).date()
    finally:
        monkeypatch.undo()
        time.tzset()
