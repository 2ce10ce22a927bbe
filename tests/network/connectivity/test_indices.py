from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel.network.connectivity import cores
from heatrel.network.connectivity.indices import Connectivity
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import network_routes
from helpers import DATA, Tables, needs_reference_data, write
from reference_data import workspace_of


def random_graph(seed):
    """With parallel pipes, self-loops and islands; even seeds have long runs between junctions."""
    rng = np.random.default_rng(seed)
    n_nodes = rng.integers(2, 9)
    ring = np.c_[np.arange(n_nodes), np.roll(np.arange(n_nodes), 1)][: (seed % 2 == 0) * n_nodes]
    ends = np.r_[ring, rng.integers(n_nodes, size=(rng.integers(1, 11 - len(ring)), 2))]
    return Graph(
        n_nodes, ends, rng.integers(n_nodes, size=rng.integers(1, 4)), rng.integers(n_nodes, size=rng.integers(1, 5))
    ), rng


def reaches(graph, up):
    """For each source (rows) and consumer, by networkx."""
    parts = nx.utils.UnionFind()
    for first, second in graph.ends[np.array(up, dtype=bool)].tolist():
        parts.union(first, second)
    return np.array(
        [
            [parts[source] == parts[consumer] for consumer in graph.consumers.tolist()]
            for source in graph.sources.tolist()
        ]
    )


def enumerated(graph, p):
    states = np.array(list(product([0, 1], repeat=len(p))))
    chance, linked = np.where(states, p, 1 - p).prod(axis=1), np.array([reaches(graph, up) for up in states])
    every = linked.all(axis=(1, 2))
    importance = (chance * every) @ np.where(states, 1 / p, -1 / (1 - p))
    return chance @ linked.any(1), chance @ linked.all(2), chance @ linked.any(1).all(1), chance @ every, importance


def flat(indices):
    parts = (indices.consumer, indices.source, indices.all_consumers, indices.all_sources)
    return (np.concatenate([getattr(part, name) for part in parts]) for name in ("probability", "error"))


@pytest.mark.parametrize("seed", range(300))
def test_indices_and_importance_equal_enumeration(seed):
    graph, rng = random_graph(seed)
    p = rng.uniform(0.3, 0.99, len(graph.ends))
    indices, (*truth, importance) = Connectivity(graph, 0).indices(p), enumerated(graph, p)
    ours, errors = flat(indices)
    assert ours == approx(np.hstack(truth), abs=1e-12)
    assert indices.importance == approx(importance, abs=1e-12)
    assert not errors.any()


@pytest.mark.parametrize("seed", range(60))
def test_a_path_is_the_segments_whose_single_failure_cuts_every_source_off(seed):
    graph, _ = random_graph(seed)
    routes, size = network_routes(graph)[0], len(graph.ends)
    supplied = reaches(graph, np.ones(size)).any(0)
    cut = np.array([~reaches(graph, np.arange(size) != edge).any(0) for edge in range(size)]).T
    assert (routes.node >= 0).tolist() == supplied.tolist()
    assert routes.sums(np.eye(size))[supplied].tolist() == cut[supplied].tolist()


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8])
def test_monte_carlo_is_within_its_stated_error(seed, monkeypatch):
    monkeypatch.setattr(cores.Budget, "ALWAYS_ALLOWED", 0)
    graph, rng = random_graph(seed)
    p = rng.uniform(0.5, 0.95, len(graph.ends))
    indices, (*truth, importance) = Connectivity(graph, 0, most_states=0).indices(p), enumerated(graph, p)
    ours, errors = flat(indices)
    assert errors.any() and (np.abs(ours - np.hstack(truth)) <= 4 * errors + 1e-12).all()
    assert indices.importance == approx(importance, abs=0.03)


def test_a_core_too_dense_is_sampled_and_says_so(tmp_path):
    ends = pd.DataFrame(nx.complete_graph(25).edges, columns=["from_node", "to_node"]).assign(length_km=5)
    run = Tables(write(tmp_path, segments=ends, sources="source_id,node\nS,0\n", consumers="consumer_id,node\nC,24\n"))
    assert not run["connectivity"]["exact"].any() and (run["connectivity"]["standard_error"] > 0).all()
    assert run["connectivity"]["probability"].min() > 0.999


def test_two_parallel_pipes():
    graph = Graph(2, np.array([[0, 1], [0, 1]]), np.array([0]), np.array([1]))
    assert Connectivity(graph, 0).indices(np.array([0.9, 0.9])).all_consumers.probability == approx([0.99])


def test_harbin_published_results(tmp_path):
    """The paper's three outlets, and one pipe with the reliability of its looped core, 0.9593."""
    core_km = -np.log(0.9593) / (0.0953 * 0.49)
    segments = f"segment_id,from_node,to_node,length_km,installed\n1,a,o,4.7,2016\n2,b,o,0.1,2016\n3,c,o,2.6,2016\ncore,o,z,{core_km},2016\n"
    settings = "[season]\nhours = 4292.4\n[norm]\nlambda0 = 0.0953\n"
    files = {"sources": "source_id,node\n1,a\n2,b\n3,c\n", "consumers": "consumer_id,node\nall,z\n"}
    run = Tables(write(tmp_path, settings, segments=segments, **files))
    index = run["connectivity"].query("method == 'order212'").groupby("index")["probability"].apply(list)
    assert index["source"] + index["all_consumers"] + index["all_sources"] == approx(
        [0.593, 0.911, 0.721, 0.920, 0.461], abs=1.5e-3
    )
    assert run["importance"].query("method == 'order212'")["importance"][:3].tolist() == approx(
        [0.845, 0.682, 0.766], abs=1.5e-3
    )


@needs_reference_data
def test_harbin_segment_reliabilities(tmp_path):
    segments = pd.read_csv(DATA / "harbin" / "segments.csv")
    run = Tables(
        write(
            tmp_path,
            "[season]\nhours = 4292.4\n[norm]\nlambda0 = 0.0953\nunknown_age_years = 10\npipes_per_route = 1\n",
            segments=segments,
        )
    )
    ours = run["segments"].astype({"segment_id": int}).sort_values("segment_id")["season_failures"]
    assert np.exp(-ours).tolist() == approx(segments["printed_reliability"].tolist(), abs=6e-4)


@needs_reference_data
def test_verbier_against_graphillion(tmp_path):
    index = Tables(workspace_of("verbier", tmp_path))["connectivity"].set_index(["index", "method"]).sort_index()
    assert index.loc["all_consumers", "order212"]["probability"].item() == approx(0.694283, abs=1e-6)
    assert index["exact"].all() and len(index.loc["consumer", "order212"]) == 150


def test_a_rate_for_a_km_of_route_is_halved_before_the_index_is_squared(tmp_path):
    files = {
        "segments": "segment_id,from_node,to_node,length_km\n1,a,b,1\n2,a,b,1\n",
        "yearly": "year,failures,length_km\n2020,400,1000\n",
    }
    run = Tables(write(tmp_path, sources="source_id,node\nS,a\n", consumers="consumer_id,node\nC,b\n", **files))
    p = np.exp(-0.4 * 6600 / 8760 / 2)
    assert run["connectivity"].query("method == 'calibrated'")["probability"].tolist() == approx(
        [(1 - (1 - p) ** 2) ** 2] * 4
    )
