"""The flows in a single failure: by closed forms, against EPANET, and by what must hold in any network."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import fsolve

from heatrel.core.settings import Hydraulics, Settings
from heatrel.network.hydraulics import newton
from heatrel.network.hydraulics.design import design_state
from heatrel.network.hydraulics.failures import section_shares
from heatrel.network.hydraulics.tables import standby_tables
from heatrel.network.topology.routes import graph_of
from helpers import needs_reference_data
from reference_data import DATA

COLUMNS = ["from_node", "to_node", "length_km", "diameter_m"]
THIN_TIE = pd.DataFrame([("O", "A", 0.5, 0.3), ("A", "B", 0.5, 0.3), ("O", "B", 1, 0.1)], columns=COLUMNS)


def by_hand(length_m, diameter_m):
    return 2 * 0.11 * (0.0005 / diameter_m) ** 0.25 * length_m * 8 / (np.pi**2 * 9.81 * 975**2 * diameter_m**5)


def designed(pipes, loads, sources=("O",), capacity=np.nan, head=np.nan):
    graph = graph_of(pipes, pd.Series(sources), pd.Series(list(loads)))
    plants = pd.DataFrame({"capacity_gcal_h": capacity, "head_m": head}, index=range(len(sources)))
    pipes = pipes if "roughness_mm" in pipes else pipes.assign(roughness_mm=np.nan)
    return graph, design_state(graph, pipes, np.array(list(loads.values()), dtype=float), plants, Hydraulics())


def shares(pipes, loads, failed, **sources):
    """For each consumer (rows) and failed pipe."""
    graph, design = designed(pipes, loads, **sources)
    return section_shares(design, graph.sections, np.array(failed)).share[design.tap]


def random_mesh(seed):
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(node), node) for node in range(1, 25)] + [rng.choice(25, 2, replace=False) for _ in range(8)]
    pipes = pd.DataFrame(
        [(f"n{a}", f"n{b}", rng.uniform(0.005, 0.8), rng.choice([0.04, 0.1, 0.3, 1.2])) for a, b in ends],
        columns=COLUMNS,
    )
    return pipes, {f"n{node}": rng.uniform(0.01, 0.3) for node in rng.choice(np.arange(2, 25), 14, replace=False)}


def test_a_thin_tie_by_its_closed_form():
    wide, thin, consumer = by_hand(1000, 0.3), by_hand(1000, 0.1), 15 / 60**2
    both = 1 / (wide**-0.5 + thin**-0.5) ** 2
    right = [np.sqrt((both + consumer) / (left + consumer)) for left in (thin, thin, wide)]
    assert right == approx([0.104448, 0.104448, 0.985658], abs=1e-6)
    assert shares(THIN_TIE, {"B": 17.28}, [0, 1, 2])[0] == approx(right, abs=1e-7)


def test_a_source_gives_its_capacity_and_no_more():
    pipes = pd.DataFrame([("O", "A", 1, 0.3), ("X", "A", 0.05, 0.3)], columns=COLUMNS)
    assert shares(pipes, {"A": 17.28}, [0], sources=("O", "X"), capacity=[30, 1.728]).item() == approx(0.1)


def test_a_weaker_source_takes_no_water_back():
    pipes = pd.DataFrame([("O", "A", 1, 0.3), ("X", "A", 1, 0.3)], columns=COLUMNS)
    s = by_hand(1000, 0.3)
    consumer = (60 - s * 60**2) / 60**2
    left = np.sqrt(20 / (s + consumer)) / 60
    assert shares(pipes, {"A": 17.28}, [0, 1], sources=("O", "X"), head=[60, 20])[0] == approx([left, 1], abs=1e-6)


def test_a_branch_is_one_resistance_as_the_full_equations_say():
    pipes = pd.concat([THIN_TIE, pd.DataFrame([("A", "C", 0.2, 0.1)], columns=COLUMNS)], ignore_index=True)
    s, flows = [by_hand(km * 1000, d) for km, d in pipes[COLUMNS[2:]].to_numpy()], np.array([30.0, 10.0])
    (tie,) = fsolve(lambda g: s[0] * (40 - g) ** 2 + s[1] * (30 - g) ** 2 - s[2] * g**2, 2.0)
    losses = np.array([s[2] * tie**2, s[0] * (40 - tie) ** 2 + s[3] * 10**2])
    head = losses.max() + 15
    at_b, at_c = (head - losses) / flows**2
    paths = np.array([at_b, s[1] + s[3] + at_c])  # without OA, all comes through the tie and divides at B
    head_at_b = head / (1 + s[2] * (paths**-0.5).sum() ** 2)
    assert shares(pipes, {"B": 8.64, "C": 2.88}, [0])[:, 0] == approx(np.sqrt(head_at_b / paths) / flows, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_flow_balances_and_every_pipe_obeys_its_law(seed):
    _, design = designed(*random_mesh(seed), sources=("n0", "n1"), capacity=[np.nan, 0.4])
    circuit, is_open = design.circuit, ~np.eye(len(design.pipes), dtype=bool)
    consumers = np.where(design.taken_kg_s > 0, design.head_m / np.maximum(design.taken_kg_s, 1e-9) ** 2, 1)[:, None]
    heads = design.source_head_m[:, None] * np.ones(len(is_open))
    state = newton.solve(
        circuit,
        design.flow_kg_s[:, None] * is_open,
        design.taken_kg_s[:, None] * np.ones(len(is_open)),
        is_open,
        consumers,
        heads,
    )
    balance = state.taken_kg_s.copy()
    np.add.at(balance, circuit.ends[:, 0], state.flow_kg_s)
    np.add.at(balance, circuit.ends[:, 1], -state.flow_kg_s)
    loss = (state.head_m[circuit.ends[:, 0]] - state.head_m[circuit.ends[:, 1]]) * is_open
    assert state.is_converged.all() and np.abs(np.delete(balance, circuit.sources, axis=0)).max() < 1e-3
    assert loss == approx(circuit.resistance[:, None] * state.flow_kg_s * np.abs(state.flow_kg_s), abs=1e-5)
    assert (balance[circuit.sources] <= circuit.capacity_kg_s[:, None] + 1e-3).all()


@pytest.mark.parametrize("seed", range(10))
def test_cutting_a_pipe_in_two_or_reordering_rows_changes_no_share(seed):
    pipes, loads = random_mesh(seed)
    failed, order = np.arange(len(pipes)), np.random.default_rng(seed).permutation(len(pipes))
    whole = shares(pipes, loads, failed, sources=("n0", "n1"))
    assert shares(pipes.iloc[order], loads, np.argsort(order), sources=("n0", "n1")) == approx(whole, abs=1e-4)
    halves = pipes.assign(length_km=pipes["length_km"] / 2)
    cut = pd.concat([halves.assign(to_node=failed.astype(str)), halves.assign(from_node=failed.astype(str))])
    assert shares(cut, loads, failed, sources=("n0", "n1")) == approx(whole, abs=1e-4)


def test_a_share_that_did_not_converge_is_never_given(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    graph = graph_of(THIN_TIE, pd.Series(["O"]), pd.Series(["B"]))
    buildings = pd.DataFrame({"consumer_id": ["B"], "node": "B", "design_load_gcal_h": 17.28, "route": "looped"})
    sources = pd.DataFrame({"source_id": ["O"], "capacity_gcal_h": np.nan, "head_m": np.nan})
    tables, _ = standby_tables(
        graph, THIN_TIE.assign(roughness_mm=np.nan, segment_id=list("abc")), buildings, sources, Settings()
    )
    assert tables["shortfalls"].empty and tables["standby"]["doubt"].item() == "standby_unchecked"


@needs_reference_data
def test_verbier_matches_epanet():
    names = ("pipes_supply", "substations", "heating_stations", "mass_flow", "failures_epanet")
    pipes, consumers, plants, flows, epanet = (pd.read_csv(DATA / "verbier" / f"{name}.csv") for name in names)
    pipes = pipes.assign(
        from_node=pipes["inlet_node"],
        to_node=pipes["outlet_node"],
        length_km=pipes["length"] / 1000,
        diameter_m=pipes["d_int"],
        roughness_mm=pipes["roughness"],
    )
    flow = 2 * flows.set_index("id")["mass_flow_kg_s"][consumers["sub_id"]].to_numpy()
    loads, sources = dict(zip(consumers["inlet_node"], flow * 3600 * 80 / 1e6, strict=True)), plants["outlet_node"]
    ours = shares(pipes, loads, pd.Index(pipes["pipe_id"]).get_indexer(epanet["failed_segment"]), sources=sources)
    assert len(epanet) == 40 and designed(pipes, loads, sources)[1].source_head_m == approx(19.02, abs=0.005)
    assert ours[pd.Index(consumers["sub_id"]).get_indexer(epanet["consumer_id"]), np.arange(40)] == approx(
        epanet["q"].to_numpy(), abs=5e-4
    )
