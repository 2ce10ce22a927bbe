"""Each consumer's result by the three methods."""

import networkx as nx
import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from heatrel.core import norms
from heatrel.core.settings import Norm
from heatrel.jobs.paths import consumer_path
from heatrel.jobs.workspaces import create_example
from heatrel.network.supply.cooling import bins_of, cooling_hours
from helpers import ONE_PIPE, ROOT, Tables, found, results, write, yearly

ALWAYS_MINUS_30 = pd.DataFrame({"date": pd.date_range("2024-01-01", "2024-12-31"), "temperature_c": -30})


def test_rd7_matches_the_printed_paths(nizhnevartovsk):
    printed = pd.read_csv(ROOT / "data/nizhnevartovsk/inbox/printed_paths.csv", index_col="consumer_id")
    ours, consistent = results(nizhnevartovsk, "rd7"), printed.index[2:]
    assert ours["p_no_failure"][consistent].round(4).tolist() == printed["p_no_failure"][consistent].tolist()
    assert ours["p_no_failure"][["1-1", "1-2"]].tolist() == approx([0.705515, 0.638853], abs=1e-6)
    # The loads are printed to three decimals, which for the smallest is 3%.
    assert ours["undersupply_scheme_gcal"][consistent].tolist() == approx(
        printed["undersupply_gcal"][consistent].tolist(), rel=0.03
    )
    assert not ours["meets_norm"].any()


def test_a_path_shows_the_running_probability(nizhnevartovsk):
    path = consumer_path(nizhnevartovsk, "2-1", "rd7")
    printed = pd.read_csv(ROOT / "data/nizhnevartovsk/inbox/printed_segments.csv").query("consumer_id == '2-1'")
    assert path["p_running"].tolist() == approx(np.exp(-printed["omega_p"].cumsum()).tolist(), abs=2e-5)
    assert path["risk_rank"].idxmin() == printed["omega_p"].to_numpy().argmax()


def test_cooling_times_and_normative_repair_times():
    assert cooling_hours(np.array([-10.0, -30, 12, 15]), 20, np.array(12), np.array(40)) == approx(
        [12.406, 6.974, np.inf, np.inf], abs=1e-3
    )
    assert norms.misi_repair_hours(np.array([0.5, 0.8])) == approx([12.525, 17.004])
    assert norms.sokolov_repair_hours(np.array(1.0), Norm()) == approx(2.91 * (1 + 20.89 - 1.88))


def test_rossanders_curve_has_the_seasons_mean(nizhnevartovsk):
    temperature_c, share = bins_of(nizhnevartovsk["climate"])
    assert (share.sum(), temperature_c @ share) == approx((1, -9.9), abs=0.01)


def test_all_three_methods_by_hand(tmp_path):
    files = {"consumers": "consumer_id,load_gcal_h\nC,3\n", "recoveries": "incident_id,duration_hours\n1,4\n2,16\n"}
    run = Tables(write(tmp_path, paths=ONE_PIPE, weather=ALWAYS_MINUS_30, yearly=yearly(40), **files))
    columns, z = ["p_no_failure", "p_no_undercooling", "availability", "undersupply_gcal"], 40 * np.log(50 / 42)
    omega = 3e-5 * 0.5 * 3 * (10 / 30) ** 2.6 * 0.5**0.208 * 2 * 6600
    by_hand = [
        np.exp(-omega),
        np.exp(-omega * (1 - z / 12.525)),
        (8760 - 60 - 2 * omega * 12.525) / 8760,
        3 * 2 * omega * 12.525,
    ]
    assert results(run, "rd7").loc["C", columns].tolist() == approx(by_hand)
    sokolov = 2.91 * (1 + 19.01 * 0.5**1.2)
    for method, rate, hours, harmful in (
        ("order212", 2 * 0.05, sokolov, z < sokolov),
        ("calibrated", 0.4, 10, np.exp(-z / 10)),
    ):
        n = rate * 2 * 6600 / 8760
        by_hand = [np.exp(-n), np.exp(-n * harmful), 1 / (1 + n * hours / 6600), 3 * n * hours]
        assert results(run, method).loc["C", columns].tolist() == approx(by_hand)
    row = results(run, "calibrated").loc["C"]
    assert [row.p_lower, row.p_upper] == approx(np.exp(-n * np.exp(np.array([1.96, -1.96]) / np.sqrt(40))), abs=2e-3)
    assert row.p_no_undercooling_lower < row.p_no_undercooling < row.p_no_undercooling_upper
    assert row.p_chain == approx(0.97 * row.p_no_undercooling * 0.99)
    # One pipe and one consumer: down n·10 hours in all, too cold for the part of each repair beyond z.
    season = run["season"].iloc[0]
    assert (season.fault_hours, season.accident_hours) == approx((n * 10, n * 10 * np.exp(-z / 10)), rel=2e-3)
    assert season.r_dy_with_repair == approx(1 / (1 + n * 10 / 6600))
    assert season.r_dy_without_repair == approx((1 - np.exp(-n)) / n)


def test_the_verdict_follows_the_category_and_a_missing_climate_is_said(tmp_path):
    paths = "consumer_id,position,length_km,diameter_m,installed\n" + "".join(
        f"{name},1,5,0.1,2016\n" for name in "ABC"
    )
    consumers = "consumer_id,category,accumulation_hours\nA,1,40\nB,2,900\nC,3,900\n"
    recoveries = "incident_id,duration_hours\n1,30\n2,50\n"
    blind = Tables(write(tmp_path, paths=paths, consumers=consumers, recoveries=recoveries))
    assert blind["consumers"]["p_no_undercooling"].isna().all() and len(found(blind, "no_climate")) == 1
    assert results(blind, "order212")["meets_norm"].tolist() == [False] * 3
    run = Tables(write(tmp_path, weather=ALWAYS_MINUS_30))
    assert results(run, "order212")["meets_norm"].tolist() == [False, True, True]
    n = 2 * 0.05 * 5 * 6600 / 8760
    assert results(run, "calibrated")["p_verdict"].tolist() == approx(
        np.exp(-n * np.exp(-np.array([0, 54, 900 * np.log(50 / 42)]) / 40))
    )


def test_loops_islands_and_lost_rows(tmp_path):
    segments = "segment_id,from_node,to_node,length_km,installed\n1,s,a,1,2016\n2,a,b,1,2016\n3,a,b,1,2016\n4,b,b,9,2016\n5,x,y,1,2016\n"
    consumers = "consumer_id,node\nnear,a\nbeyond,b\nisland,y\nlost,\nat source,s\n"
    paths = "consumer_id,position,length_km\nbroken,1,1\nbroken,2,oops\n"
    run = Tables(write(tmp_path, segments=segments, consumers=consumers, sources="source_id,node\nS,s\n", paths=paths))
    ours, p = results(run, "order212"), np.exp(-2 * 0.05 * 6600 / 8760)
    assert ours["p_no_failure"].to_dict() == approx(
        {"near": p, "beyond": p, "island": 0, "lost": np.nan, "broken": np.nan, "at source": 1}, nan_ok=True
    )
    assert ours["route"][["near", "beyond", "island", "broken"]].tolist() == [
        "radial",
        "looped",
        "unreachable",
        "broken",
    ]
    assert not ours["meets_norm"]["island"] and ours["meets_norm"][["lost", "broken"]].isna().all()
    assert found(run, "unreachable_consumer")["row"].tolist() == [4]
    assert "not checked" in found(run, "loop_credited")["message"].item()


def test_an_event_simulation_of_town_agrees(tmp_path):
    """From the inbox and the published rates alone: networkx finds who is cut off, and each outage meets a real day."""
    create_example(tmp_path, "town")
    inbox, rng, n_seasons = tmp_path / "inbox", np.random.default_rng(0), 6000
    (inbox / "synthetic_valves.csv").unlink()  # with no valves and no loads, only a bridge interrupts
    town = Tables(
        write(tmp_path, synthetic_consumers=pd.read_csv(inbox / "synthetic_consumers.csv").drop(columns="load_gcal_h"))
    )
    segments, consumers, sources, weather = (
        pd.read_csv(inbox / f"synthetic_{name}.csv") for name in ("segments", "consumers", "sources", "weather")
    )
    graph = nx.from_pandas_edgelist(segments, "from_node", "to_node", "segment_id")
    graph = nx.contracted_nodes(nx.MultiGraph(graph), *sources["node"])
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    rates, cold_days = (
        town["segments"].set_index("segment_id"),
        weather["temperature_c"][weather["temperature_c"] <= 8].to_numpy(),
    )
    shape = town["parameters"].query("selected and parameter == 'shape'")["estimate"].item()
    ours = results(town, "calibrated")
    for consumer in consumers[::15].itertuples():
        nodes = nx.shortest_path(graph, sources["node"][0], consumer.node)
        path = [
            next(iter(graph[a][b].values()))["segment_id"]
            for a, b in nx.utils.pairwise(nodes)
            if frozenset((a, b)) in bridges
        ]
        season, pipe = np.divmod(
            np.repeat(
                np.arange(n_seasons * len(path)), rng.poisson(np.tile(rates["season_failures"][path], n_seasons))
            ),
            len(path),
        )
        hours = (
            rates["mean_repair_hours"][path].to_numpy()[pipe]
            * rng.weibull(shape, len(pipe))
            / stats.weibull_min(shape).mean()
        )
        outdoor_c = rng.choice(cold_days, len(pipe))
        too_cold = outdoor_c + (20 - outdoor_c) * np.exp(-hours / 40) < consumer.min_indoor_c
        row, p_warm = ours.loc[consumer.consumer_id], 1 - len(set(season[too_cold])) / n_seasons
        assert row.p_no_undercooling == approx(p_warm, abs=4 * np.sqrt((1 - row.p_no_undercooling) / n_seasons) + 1e-4)
        assert row.availability == approx(
            1 - hours.sum() / n_seasons / 6600, abs=4 * np.sqrt(hours @ hours) / n_seasons / 6600 + 1e-6
        )
