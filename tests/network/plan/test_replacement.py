from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

from heatrel import InputError
from heatrel.jobs import plan as planning
from heatrel.network.plan import covering
from helpers import Tables, results, write


@pytest.mark.parametrize("seed", range(40))
def test_both_programs_equal_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    gain = (rng.random((4, 10)) < 0.4) * rng.uniform(0.01, 0.1, 10)
    gain[np.arange(10) % 4, np.arange(10)] = 0.05
    need, cost = gain.sum(axis=1) * rng.uniform(0.1, 0.9, 4), rng.uniform(0.1, 1, 10)
    plans = np.array(list(product([0, 1], repeat=10)))
    shortfall = np.maximum(need - plans @ gain.T, 0).sum(axis=1)
    chosen, gap = covering.least_cost(sparse.csr_array(gain), need, cost, 10)
    assert (cost @ chosen, gap) == approx(((plans @ cost)[shortfall == 0].min(), 0), abs=1e-6)
    chosen, _ = covering.best_within(sparse.csr_array(gain), need, cost, 1.2, 10)
    assert cost @ chosen <= 1.2
    assert np.maximum(need - gain @ chosen, 0).sum() == approx(shortfall[plans @ cost <= 1.2].min(), abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_networks_plan_equals_exhaustive_search(tmp_path, seed):
    rng = np.random.default_rng(seed)
    parent = [rng.integers(max(0, node - 3), node + 1) for node in range(9)]
    pipes = pd.DataFrame(
        {
            "segment_id": range(9),
            "from_node": parent,
            "to_node": range(1, 10),
            "length_km": rng.uniform(0.2, 0.9, 9).round(3),
        }
    )
    pipes = pipes.assign(
        installed=rng.integers(1995, 2012, 9), diameter_m=0.3, **({"cost": rng.integers(1, 50, 9)} if seed % 2 else {})
    )
    consumers = pd.DataFrame({"consumer_id": range(1, 10), "node": range(1, 10)})
    plan = planning.plan(
        Tables(write(tmp_path, segments=pipes, consumers=consumers, sources="source_id,node\nS,0\n")), "rd7"
    )
    on_path = np.eye(9)
    for node in range(9):
        on_path[node] += on_path[parent[node] - 1] if parent[node] else 0
    plans = np.array(list(product([0, 1], repeat=9)))
    age = np.where(plans, 1, np.minimum(2026 - pipes["installed"].to_numpy(), 25))
    omega = 3e-5 * 0.5 * 3 * (age / 30) ** 2.6 * 0.3**0.208 * pipes["length_km"].to_numpy() * 6600
    price = "cost" if seed % 2 else "length_km"
    cheapest = (plans @ pipes[price].to_numpy())[(np.exp(-omega @ on_path.T) >= 0.9).all(axis=1)].min()
    assert plan.segments[price].sum() == approx(cheapest) and cheapest > 0


def test_nizhnevartovsk_reaches_the_norm_by_rd7(cli, nizhnevartovsk):
    workspace = nizhnevartovsk.path.parents[1]
    after = cli("plan", workspace, "--method", "rd7", "--consumers", "--format", "csv").table
    assert len(after) == 12 and (after["p_after"] >= 0.9).all() and (after["p_before"] < 0.8).all()
    plan = cli("plan", workspace, "--method", "rd7", "--format", "csv")
    assert plan.table["segment_id"].is_unique and (plan.table["consumers_served"] == 2).any()
    assert "Optimality gap" in plan.err and plan.table["optimality_gap"].max() <= 1e-4
    flat = cli("plan", workspace, "--format", "csv")
    assert flat.table.empty and "no gain from replacement" in flat.err and "12 cannot be helped" in flat.err


def test_identical_leading_rows_from_one_source_are_one_pipe(tmp_path):
    rows = [
        (name, at, km)
        for name, last in (("A", 0.1), ("B", 0.2), ("C", 0.1))
        for at, km in enumerate((1.0, last), start=1)
    ]
    paths = pd.DataFrame(rows, columns=["consumer_id", "position", "length_km"]).assign(installed=1990, diameter_m=0.5)
    plan = planning.plan(
        Tables(write(tmp_path, paths=paths, consumers="consumer_id,source_id\nA,S\nB,S\nC,T\n")), "rd7"
    )
    assert plan.segments[["segment_id", "length_km", "consumers_served"]].to_numpy().tolist() == [
        ["A/1", 1, 2],
        ["C/1", 1, 1],
    ]


def test_a_budget_is_staged_and_the_forecast_follows_it(town):
    plan = planning.plan(town, budget_km=3, years=3)
    spent = plan.segments.groupby("year")["length_km"].sum().cumsum()
    assert (
        spent.index.tolist() == [2026, 2027, 2028] and (spent <= np.array([1, 2, 3]) + 1e-9).all() and spent[2028] > 2.9
    )
    forecast, today = plan.forecast, results(town, "calibrated")["p_no_failure"]
    mean = forecast.groupby("year")[["p_no_failure", "p_with_plan", "extrapolated"]].mean()
    assert mean.index.tolist() == list(range(2026, 2042)) and mean["p_no_failure"][2026] == approx(today.mean())
    assert mean["p_no_failure"].is_monotonic_decreasing and (mean["p_with_plan"] > mean["p_no_failure"]).all()
    assert mean["extrapolated"][2041] > 0.5 > mean["extrapolated"][2026]


def test_undercooling_takes_less_pipe_and_the_hopeless_are_named(town):
    warm, strict = planning.plan(town, measure="p_no_undercooling"), planning.plan(town, target=0.99)
    assert warm.consumers.set_index("consumer_id")["p_before"].to_dict() == approx(
        results(town, "calibrated")["p_no_undercooling"].to_dict()
    )
    assert warm.consumers["meets_target"].all() and 0 < warm.facts["km"] < planning.plan(town).facts["km"]
    hopeless = strict.consumers.query("status == 'cannot_be_helped'")
    assert len(hopeless) and (hopeless["p_if_all_replaced"] < 0.99).all()
    with pytest.raises(InputError, match="between 0 and 1"):
        planning.plan(town, target=90)


def test_a_replacement_is_made_of_recent_material_unless_the_settings_say_otherwise(tmp_path):
    segments = "segment_id,length_km,installed,material\nold,10,1990,steel\nnew,10,1991,ppu\n"
    days = pd.date_range("2010-01-05", "2019-12-25", periods=330).date
    records = pd.DataFrame(
        {"incident_id": range(330), "detected_at": days, "segment_id": np.where(np.arange(330) % 11, "old", "new")}
    )
    multipliers = Tables(write(tmp_path, segments=segments, incidents=records))["multipliers"].set_index("segment_id")
    assert multipliers["replaced_multiplier"]["old"] / multipliers["failure_multiplier"]["old"] == approx(0.1, rel=0.1)
    multipliers = Tables(write(tmp_path, '[plan]\nnew_pipe = { material = "steel" }'))["multipliers"].set_index(
        "segment_id"
    )
    assert multipliers["replaced_multiplier"]["old"] == approx(multipliers["failure_multiplier"]["old"])
    with pytest.raises(InputError, match="Did you mean 'steel'"):
        Tables(write(tmp_path, '[plan]\nnew_pipe = { material = "stel" }'))


def test_the_default_plan_mends_just_those_who_miss_the_norm_and_says_how_surely(town):
    plan, before = planning.plan(town), results(town, "calibrated")
    rows = plan.consumers.set_index("consumer_id")
    assert rows["p_before"].to_dict() == approx(before["p_verdict"].to_dict())
    assert ((rows["status"] == "already_meets") == before["meets_norm"]).all() and rows["meets_target"].all()
    assert plan.facts["km"] < planning.plan(town, measure="p_no_failure", seconds=2).facts["km"] / 3
    assert rows["p_after"].between(rows["p_after_lower"], rows["p_after_upper"]).all()
    assert (rows["p_meets_after"] > before["p_meets"])[~before["meets_norm"]].all()
    years = (
        plan.forecast.assign(width=lambda t: np.log(np.log(t["p_lower"]) / np.log(t["p_upper"])))
        .groupby("year")["width"]
        .mean()
    )
    assert (
        years.is_monotonic_increasing
        and plan.forecast["p_with_plan"]
        .between(plan.forecast["p_with_plan_lower"], plan.forecast["p_with_plan_upper"])
        .all()
    )


def test_the_default_plan_mends_availability_too(tmp_path):
    """By rd7 this path has P = 0.93, but 62 unready hours where 61.3 are allowed."""
    write(
        tmp_path,
        "[norm]\navailability = 0.993",
        paths="consumer_id,position,length_km,diameter_m,installed\nC,1,0.45,0.5,1990\n",
    )
    run = Tables(tmp_path)
    assert results(run, "rd7")["p_no_failure"]["C"] > 0.9 and not results(run, "rd7")["meets_norm"]["C"]
    assert planning.plan(run, "rd7").consumers["status"].tolist() == ["reaches_target"]
