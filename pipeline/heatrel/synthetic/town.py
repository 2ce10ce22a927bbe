"""A synthetic town of any size, with known true parameters: a looped network, two sources and years of records."""

import json
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Hydraulics
from heatrel.core.trees import Tree
from heatrel.core.units import Array
from heatrel.network.hydraulics import friction
from heatrel.network.topology.loads import USUAL_MEAN_OVER_DESIGN
from heatrel.synthetic.answers import true_values
from heatrel.synthetic.failures import draw_weather, simulate_history
from heatrel.synthetic.journal import inventory_of, journal_of
from heatrel.synthetic.truth import FAULTS, Truth

DIAMETERS_M = np.array([0.05, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0, 1.2, 1.4])
MEAN_LENGTH_KM = 0.09
OLDEST_YEARS = 45
# Pipes are sized to lose at most this much head on the longest route.
DESIGN_LOSS_M = 60.0
# The largest total mean load of the two sources. In a larger town, all loads are scaled down to it.
MOST_LOAD_GCAL_H = 600.0


class Town(NamedTuple):
    """A synthetic network.

    `places_m` has each node's x and y. `has_valve` says for both ends of each pipe whether there is a valve.
    """

    pipes: pd.DataFrame
    consumer_nodes: Array
    places_m: Array
    has_valve: Array


def _diameters_m(mean_load_gcal_h: Array, longest_route_m: float) -> Array:
    """Choose the smallest diameter that carries each load within `DESIGN_LOSS_M` over the longest route."""
    flow = friction.flow_kg_s(mean_load_gcal_h / USUAL_MEAN_OVER_DESIGN, Hydraulics().temperature_drop_c)
    resistance = friction.resistance(np.array(longest_route_m), DIAMETERS_M, np.array(Hydraulics().roughness_mm))
    return np.asarray(
        DIAMETERS_M[np.searchsorted(np.sqrt(DESIGN_LOSS_M / resistance), flow).clip(max=len(DIAMETERS_M) - 1)]
    )


def _has_valve(ends: Array, n_ties: int) -> Array:
    """Mark the pipe ends that have a valve: at the sources, where the network branches, and at both ends of ties."""
    has_valve = (np.bincount(ends.ravel())[ends] > 2) | (ends < 2)
    has_valve[-n_ties:] = True
    return np.asarray(has_valve)


def _valves(pipes: pd.DataFrame, has_valve: Array) -> pd.DataFrame:
    row, end = np.nonzero(has_valve)
    return pd.DataFrame(
        {
            "segment_id": pipes["segment_id"].to_numpy()[row],
            "node": pipes[["from_node", "to_node"]].to_numpy()[row, end],
        }
    )


def draw_network(truth: Truth, load_gcal_h: Array, rng: np.random.Generator) -> Town:
    """Draw a network: a shortest-path tree from each of two sources, plus tie lines. The sources are nodes 0 and 1.

    The streets are the Delaunay triangulation of random points. `load_gcal_h` is each consumer's mean load.
    """
    # Nodes at random places, and the streets between neighbouring nodes.
    n_nodes = truth.segments - truth.loops + 1
    places = rng.random((n_nodes, 2))
    places[:2] = [[0.25, 0.4], [0.75, 0.6]]
    starts, neighbours = Delaunay(places).vertex_neighbor_vertices
    streets = np.c_[np.repeat(np.arange(n_nodes), np.diff(starts)), neighbours]
    streets = streets[streets[:, 0] < streets[:, 1]]

    # Each node is fed along its shortest route from the nearer source, with street lengths randomly stretched.
    detour = np.hypot(*(places[streets[:, 0]] - places[streets[:, 1]]).T) * rng.lognormal(0, 0.8, len(streets))
    graph = sparse.csr_matrix((detour, streets.T), (n_nodes, n_nodes))
    distance, before, source = csgraph.dijkstra(graph, False, [0, 1], return_predecessors=True, min_only=True)
    order = np.argsort(distance, kind="stable")
    rank = np.argsort(order)

    # Consumers take the leaves first, in random order. `served` counts the consumers at or below each node.
    is_leaf = ~np.isin(np.arange(n_nodes), before)
    candidates = 2 + np.lexsort((rng.random(n_nodes - 2), ~is_leaf[2:]))
    consumers = np.sort(np.resize(candidates, truth.consumers))
    tree = Tree(rank[np.maximum(before[order], 0)] * (before[order] >= 0), order)
    served = tree.sum_below(np.bincount(rank[consumers], minlength=n_nodes).astype(float))[rank]

    # Tie lines are unused streets, preferably with many consumers behind both ends.
    spare = streets[(before[streets[:, 0]] != streets[:, 1]) & (before[streets[:, 1]] != streets[:, 0])]
    if len(spare) <= truth.loops:
        raise InputError(f"{truth.segments} segments are too few for {truth.loops} loops. Ask for fewer loops.")
    merit = served[spare].min(axis=1) * rng.lognormal(0, 0.5, len(spare))
    merit[np.argmax(np.where(source[spare[:, 0]] != source[spare[:, 1]], merit, -1))] = np.inf  # joins the two sources
    ends = np.r_[np.c_[before[2:], np.arange(2, n_nodes)], spare[np.argsort(-merit, kind="stable")[: truth.loops + 1]]]

    # Lengths, diameters and laying years.
    length = np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T)
    length_km = np.round(np.clip(length / length.mean(), 0.05, 6) * MEAN_LENGTH_KM, 4)
    longest_km = tree.sum_from_root(np.r_[0, 0, length_km[: n_nodes - 2]][order]).max()
    carried = tree.sum_below(np.bincount(rank[consumers], load_gcal_h, n_nodes))[rank]
    diameter_m = _diameters_m(carried[ends].min(axis=1), longest_km * 1000)
    year = truth.last_year - 1 - rng.integers(0, OLDEST_YEARS, len(ends))

    pipes = {
        "segment_id": [f"S{number}" for number in range(1, len(ends) + 1)],
        "from_node": [f"N{node}" for node in ends[:, 0]],
        "to_node": [f"N{node}" for node in ends[:, 1]],
        "length_km": length_km,
        "diameter_m": diameter_m,
        "installed": year,
        "laying": rng.choice(["duct", "ductless", "overground"], len(ends), p=[0.6, 0.25, 0.15]),
        "network": np.where(diameter_m >= 0.25, "trunk", "distribution"),
    }
    table = pd.DataFrame(pipes)
    return Town(table, consumers, places * MEAN_LENGTH_KM * 1000 / length.mean(), _has_valve(ends, truth.loops + 1))


def _described(truth: Truth) -> dict[str, str]:
    """Give the text of the files that lie beside inbox/ and describe the town."""
    return {
        "heatrel.toml": f"# A synthetic town, made by `heatrel simulate`.\n"
        f"[records]\nstart = {truth.last_year + 1 - truth.years}-01-01\n"
        f'end = {truth.last_year + 1}-01-01\n\n[report]\ntitle = "Synthetic town"\nsynthetic = true\n',
        "truth.toml": "# The true parameters of this synthetic town. lambda0 and alpha are those of the failure model\n"
        "# `weibull`; repair_shape and repair_scale_hours are those of the repair model `weibull`.\n"
        + "".join(f"{name} = {json.dumps(value)}\n" for name, value in asdict(truth).items()),
        "README.md": (
            "# Synthetic town\n\nEvery record here is synthetic, made by `heatrel simulate`. "
            "`truth.toml` holds the true parameters,\n"
            "and `truth.csv` each consumer's true values for the year after the records.\n"
        ),
    }


def town_files(truth: Truth) -> dict[str, str]:
    """Generate a synthetic town. Returns the text of each file, by its path in the workspace."""
    if truth.segments - truth.loops < 8:
        raise InputError("A town needs at least 8 more segments than loops.")
    for fault in set(truth.faults) - set(FAULTS):
        raise InputError(f"There is no fault '{fault}'. {suggest(fault, FAULTS)}")
    rng = np.random.default_rng(truth.seed)
    # Each part has its own random stream, so that a fault in the records does not change the town or its failures.
    of_weather, of_journal, of_consumers = rng.spawn(3)
    use = of_consumers.choice(["home", "hospital", "works"], truth.consumers, p=[0.88, 0.02, 0.1])
    load_gcal_h = np.round(of_consumers.lognormal(-1.2, 0.7, truth.consumers), 3)
    load_gcal_h = np.round(load_gcal_h * min(1, MOST_LOAD_GCAL_H / load_gcal_h.sum()), 6)
    pipes, consumer_nodes, places_m, has_valve = draw_network(truth, load_gcal_h, rng)
    weather = draw_weather(truth, of_weather)
    pipes, events = simulate_history(pipes, truth, weather, rng)
    incidents = journal_of(events, pipes, truth, of_journal)

    numbers = np.arange(1, truth.consumers + 1)
    consumers = {
        "consumer_id": [f"C{number}" for number in numbers],
        "node": [f"N{node}" for node in consumer_nodes],
        "name": [f"Synthetic {kind} {number}" for kind, number in zip(use, numbers, strict=True)],
        "load_gcal_h": load_gcal_h,
        "category": np.where(use == "hospital", 1, 2),
        "min_indoor_c": np.where(use == "works", 8, 12),
    }
    sources = {
        "source_id": ["West", "East"],
        "node": ["N0", "N1"],
        "standby": ["cold_repairable", "none"],
    }
    inventory = inventory_of(pipes, of_journal)
    tables = {
        "synthetic_segments.csv": inventory,
        "synthetic_consumers.csv": pd.DataFrame(consumers),
        "synthetic_sources.csv": pd.DataFrame(sources).assign(failure_rate_per_hour=[1e-5, 4e-6], repair_hours=72),
        "synthetic_nodes.csv": pd.DataFrame(places_m.round(1), columns=["x", "y"]).assign(
            node=[f"N{node}" for node in range(len(places_m))]
        ),
        "synthetic_valves.csv": _valves(inventory, has_valve),
        "synthetic_weather.csv": pd.DataFrame({"date": weather.index.strftime("%Y-%m-%d"), "temperature_c": weather}),
    }
    for year in range(truth.last_year + 1 - truth.years, truth.last_year + 1):
        rows = incidents[incidents["detected_at"].dt.year == year]
        repaired = rows[rows["kind"] == "failure"].rename(columns={"detected_at": "started_at"})
        tables[f"incidents/synthetic_incidents_{year}.csv"] = rows[["incident_id", "detected_at", "segment_id", "kind"]]
        tables[f"recoveries/synthetic_recoveries_{year}.csv"] = repaired[["incident_id", "started_at", "restored_at"]]

    written = {"index": False, "date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"}
    answers = true_values(pipes, pd.DataFrame(consumers), pd.DataFrame(sources), has_valve, weather, truth)
    files = {f"inbox/{name}": table for name, table in tables.items()} | {"truth.csv": answers}
    return {name: table.to_csv(**written) for name, table in files.items()} | _described(truth)
