"""Whom a section cuts off, against networkx."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pytest import approx

from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import network_routes
from heatrel.network.topology.sections import cutting_routes, shortest_routes
from helpers import write


def random_graph(rng, n_ties):
    ends = [(rng.integers(node), node) for node in range(1, 30)] + [
        rng.choice(30, 2, replace=False) for _ in range(n_ties)
    ]
    return Graph(30, np.array(ends), np.arange(2 if n_ties else 1), np.arange(30))


def cut_off_by(graph, pipe):
    whole, open_ways = nx.Graph(), nx.Graph()
    open_ways.add_node(("pipe", pipe))
    for number, (ends, valves) in enumerate(zip(graph.ends.tolist(), graph.valves, strict=True)):
        whole.add_edges_from((("pipe", number), node) for node in ends)
        open_ways.add_edges_from(
            (("pipe", number), node) for node, valve in zip(ends, valves, strict=True) if not valve
        )
    whole.add_edges_from(("root", source) for source in graph.sources.tolist())
    whole.remove_nodes_from(nx.node_connected_component(open_ways, ("pipe", pipe)))
    fed = nx.node_connected_component(whole, "root")
    return [node not in fed for node in graph.consumers.tolist()]


@pytest.mark.parametrize("share_of_ends", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("seed", range(25))
def test_a_failure_cuts_off_those_whom_its_section_parts_from_every_source(seed, share_of_ends):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, n_ties=seed % 9)
    graph = replace(graph, valves=rng.random(graph.ends.shape) < share_of_ends)
    ours = cutting_routes(graph)[0].sums(np.eye(len(graph.ends)))
    assert ours.T.round().tolist() == [cut_off_by(graph, pipe) for pipe in range(len(graph.ends))]


@pytest.mark.parametrize("seed", range(4))
def test_with_a_valve_at_every_end_the_results_are_the_path_sums(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, n_ties=2 * seed)
    km = rng.random(len(graph.ends))
    valved = replace(graph, valves=np.ones(graph.ends.shape, dtype=bool))
    assert cutting_routes(valved)[0].sums(km) == approx(network_routes(graph)[0].sums(km))
    streets = nx.MultiGraph([(a, b, {"weight": each}) for (a, b), each in zip(graph.ends.tolist(), km, strict=True)])
    nearest = nx.multi_source_dijkstra_path_length(streets, set(graph.sources.tolist()))
    assert shortest_routes(graph, km).sums(km) == approx([nearest[node] for node in range(30)])


def test_a_loop_that_hangs_at_a_second_source_owes_nothing_to_the_first():
    ends = np.array([(0, 2), (2, 1), (1, 5), (1, 3), (3, 4), (4, 1), (2, 6)])
    graph = Graph(7, ends, np.arange(2), np.array([3, 4]), np.ones(ends.shape, dtype=bool))
    assert cutting_routes(graph)[0].sums(np.ones(len(ends))).tolist() == [0, 0]


def test_a_path_runs_from_the_source_whatever_the_order_of_the_pipes_in_a_valve_section(tmp_path, cli):
    """The only valves are at O and B, so `first`, `second` and the dead end `spur` are one section."""
    workspace = write(
        tmp_path,
        segments="segment_id,from_node,to_node,length_km\nlast,C,D,1\nspur,B,X,1\nsecond,A,B,1\nthird,B,C,1\nfirst,O,A,1\n",
        valves="segment_id,node\nfirst,O\nthird,B\n",
        sources="source_id,node\nS,O\n",
        consumers="consumer_id,node\nH,D\n",
    )
    assert cli("run", workspace).code == 0
    path = cli("path", workspace, "H", "--format", "csv").table
    assert path["segment_id"].tolist() == ["first", "second", "spur", "third", "last"]


def test_a_path_keeps_each_valve_section_together(tmp_path, cli):
    """The dead end is a section that owns the junction A, and the section of `branch` starts at a valve there."""
    segments = ["first,O,A", "dead1,A,X", "dead2,X,Y", "dead3,Y,Z", "branch,A,B", "last,B,D"]
    workspace = write(
        tmp_path,
        segments="segment_id,from_node,to_node,length_km\n" + "".join(f"{row},1\n" for row in segments),
        valves="segment_id,node\nfirst,A\nbranch,A\n",
        sources="source_id,node\nS,O\n",
        consumers="consumer_id,node\nH,D\n",
    )
    assert cli("run", workspace).code == 0
    path = cli("path", workspace, "H", "--format", "csv").table
    assert path["segment_id"].tolist() == ["first", "dead1", "dead2", "dead3", "branch", "last"]
