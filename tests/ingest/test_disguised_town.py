"""Whole towns in other words and units: each need is right, asked about, or assumed with its true column on offer."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from disguised_towns import town_of, try_town
from helpers import Tables, write


@pytest.mark.parametrize("first_seed", [0, 6])
def test_following_the_readings_gives_the_true_town(tmp_path, first_seed):
    steps = [try_town(tmp_path / str(seed), seed) for seed in range(first_seed, first_seed + 6)]
    total = sum(steps, Counter())
    assert total["asked"] and total["assumed"]


def test_after_confirming_the_result_is_that_of_the_clean_files(tmp_path):
    try_town(tmp_path / "disguised", seed=100)
    town = town_of(np.random.default_rng(100))
    segments, incidents = town["segments"], town["incidents"]
    clean = write(
        tmp_path / "clean",
        segments=segments.rename(columns={"length": "length_m", "diameter": "diameter_mm"}).assign(
            segment_id=segments["from_node"] + " – " + segments["to_node"]
        ),
        sources=town["sources"].assign(node=town["sources"]["source_id"]),
        consumers=town["consumers"].rename(columns={"name": "consumer_id", "design_load": "design_load_gcal_h"}),
        incidents=incidents.assign(incident_id=incidents.index, segment_id=incidents["place"].str.join(" – "))
        .drop(columns="place")
        .rename(columns={"duration": "duration_hours"}),
    )
    ours, theirs = Tables(tmp_path / "disguised"), Tables(clean)
    assert set(ours["readings"]["basis"]) <= {"confirmed", "exact", "assumed"}
    pd.testing.assert_frame_equal(ours["consumers"], theirs["consumers"], rtol=1e-4)
