"""Paths and connectivity beside networkx and Graphillion."""

import networkx as nx
import numpy as np
import pandas as pd
from graphillion import GraphSet

from heatrel.network.connectivity.indices import Connectivity
from heatrel.network.topology.graph import Graph
from heatrel.synthetic.town import draw_network
from heatrel.synthetic.truth import Truth
from reference_data import DATA
from sizes import sized
from timing import best_of

SAMPLE_STEP = 50


def town(n_segments, n_loops):
    """A synthetic town's pipe ends, sources, consumers and each pipe's expected failures."""
    load_gcal_h = np.full(n_segments // 4, 0.3)
    truth = Truth(segments=n_segments, consumers=len(load_gcal_h), loops=n_loops)
    pipes, consumers, *_ = draw_network(truth, load_gcal_h, np.random.default_rng(1))
    ends = np.c_[tuple(pipes[end].str[1:].astype(int) for end in ("from_node", "to_node"))]
    return ends, np.arange(2), consumers, 0.05 * pipes["length_km"].to_numpy()


def paths(n_segments):
    """networkx is given the finished graph and its bridges for free; heatrel starts from the list of pipes.

    A search for every consumer would take networkx many minutes, so it does a sample and its time is scaled up.
    """
    ends, sources, consumers, failures = town(n_segments, 30)

    def ours():
        graph = Graph(ends.max() + 1, ends, sources, consumers)
        return graph.supply.tree.path_sums(failures)[graph.supply.block[graph.supplied_nodes]]

    seconds, sums = best_of(3, ours)
    merged = nx.MultiGraph()
    merged.add_weighted_edges_from(zip(*np.where(np.isin(ends, sources), -1, ends).T.tolist(), failures, strict=True))
    cutting = {frozenset(pair): merged[pair[0]][pair[1]][0]["weight"] for pair in nx.bridges(merged)}
    simple = nx.Graph(merged)

    def theirs():
        routes = (nx.shortest_path(simple, -1, consumer) for consumer in consumers[::SAMPLE_STEP].tolist())
        return [sum(cutting.get(frozenset(pair), 0) for pair in nx.utils.pairwise(route)) for route in routes]

    other_seconds, expected = best_of(1, theirs)
    other_seconds *= SAMPLE_STEP
    np.testing.assert_allclose(sums[::SAMPLE_STEP], expected, atol=1e-12)
    print(f"{len(consumers):,} consumers of {n_segments:,} segments: heatrel {seconds:.3f} s, networkx", end=" ")
    print(f"{other_seconds:.0f} s (x{other_seconds / seconds:.0f}); the results agree", flush=True)


def indices(n_segments, n_loops):
    """Tie lines between neighbours, as in a town; then between any two nodes, which makes the densest core."""
    ends, sources, consumers, failures = town(n_segments, n_loops)
    crossed = np.r_[ends[:-n_loops], np.random.default_rng(0).integers(ends.max() + 1, size=(n_loops, 2))]
    for name, pipes in (("street", ends), ("random", crossed)):
        graph = Graph(ends.max() + 1, pipes, sources, consumers)
        seconds, found = best_of(1, lambda graph=graph: Connectivity(graph, 0).indices(np.exp(-failures)))
        error = max(each.error.max() for each in (found.consumer, found.source, found.all_consumers, found.all_sources))
        outcome = f"sampled, standard error {error:.1g}" if error else "exact"
        print(
            f"All indices and importances, {n_segments:,} segments, {n_loops} {name} ties: {seconds:.2f} s, {outcome}"
        )


def verbier():
    pipes, plants, users = (
        pd.read_csv(DATA / "verbier" / f"{name}.csv") for name in ("pipes_supply", "heating_stations", "substations")
    )
    codes, nodes = pd.factorize(pipes[["inlet_node", "outlet_node"]].to_numpy().ravel())
    ends = codes.reshape(-1, 2)
    number = pd.Index(nodes).get_indexer
    sources = number(plants["outlet_node"])
    consumers = number(users["inlet_node"])
    p = np.exp(-0.0953 * 0.49 * pipes["length"].to_numpy() / 1000)
    seconds, found = best_of(3, lambda: Connectivity(Graph(len(nodes), ends, sources, consumers), 0).indices(p))
    chances = dict(zip(map(tuple, ends.tolist()), p, strict=True)) | {(-1, int(source)): 1.0 for source in sources}

    def theirs():
        # On the whole graph Graphillion takes over 8 GB, so the branches are first folded into the looped core.
        graph = nx.Graph(list(chances))
        terminals = {-1, *consumers.tolist()}
        branches = 1.0
        chance = {frozenset(pair): value for pair, value in chances.items()}
        while leaves := [node for node, degree in graph.degree if degree == 1]:
            for leaf in leaves:
                (inner,) = graph[leaf]
                if leaf in terminals:
                    branches = branches * chance[frozenset((leaf, inner))]
                    terminals = terminals - {leaf} | {inner}
                graph.remove_node(leaf)
        GraphSet.set_universe(list(graph.edges))
        return branches * GraphSet.reliability({pair: chance[frozenset(pair)] for pair in graph.edges}, list(terminals))

    other_seconds, expected = best_of(1, theirs)
    print(
        f"Verbier: heatrel {found.all_consumers.probability[0]:.6f} in {seconds:.3f} s with every other index;", end=" "
    )
    print(f"Graphillion {expected:.6f} in {other_seconds:.3f} s for this one", flush=True)


if __name__ == "__main__":
    indices(sized(20_000, 400), sized(30, 3))
    if DATA.is_dir():
        verbier()
    paths(sized(200_000, 2000))
