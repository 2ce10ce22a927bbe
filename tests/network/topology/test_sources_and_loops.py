"""Which source, and which pipes, a consumer depends on."""

import numpy as np
from pytest import approx

from helpers import Tables, found, results, write


def test_the_chain_takes_the_source_that_really_feeds_a_consumer(tmp_path):
    files = {
        "sources": "source_id,node,failure_rate_per_hour\nS,s,1e-4\nX,x,1e-7\n",
        "segments": "segment_id,from_node,to_node,length_km\n1,s,a,1\n2,x,y,1\n",
        "consumers": "consumer_id,node,source_id\nastray,a,X\n",
        "paths": "consumer_id,position,from_node,to_node,length_km\nby_path,1,s,a,1\n",
    }
    run = Tables(write(tmp_path, **files))
    assert results(run, "rd7")["p_source"].tolist() == approx([np.exp(-0.66)] * 2)
    assert len(found(run, "source_not_connected")) == 1 and run["segments"]["length_km"].sum() == 2


def test_a_trunk_counts_once_though_one_consumer_names_no_source(tmp_path):
    paths = "consumer_id,position,length_km\nA,1,2\nA,2,0.1\nB,1,2\nB,2,0.3\n"
    run = Tables(write(tmp_path, paths=paths, consumers="consumer_id,source_id\nA,S\nB,\n"))
    assert run["segments"]["length_km"].sum() == approx(2.4)


def test_hot_water_as_standby_for_heating_is_pointed_out(tmp_path):
    segments = "segment_id,from_node,to_node,length_km,network\na,S,A,2,trunk\nh,S,A,2,hot_water\n"
    run = Tables(
        write(tmp_path, segments=segments, sources="source_id,node\nS,S\n", consumers="consumer_id,node\nC,A\n")
    )
    assert "such as h," in found(run, "hot_water_loop")["message"].item()
