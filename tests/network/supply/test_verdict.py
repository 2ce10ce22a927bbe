"""A verdict that can be signed: true on faulty records, and never a pass that a gap could turn into a miss."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel.core.errors import InputError
from helpers import Tables, found, needs_reference_data, parameter, results, write, yearly
from reference_data import DATA
from verdict_study import one_town, scores

CASES = DATA.parent / "cases" / "records"
SEASON = '[season]\nstart = "10-01"\nend = "05-01"\ndesign_temperature_c = -35\nmean_temperature_c = -7\n'


def calibrated(run):
    return results(run, "calibrated")


def star(workspace, journal, settings="", **files):
    """Forty like pipes of 1 km from one source; the consumer C, of category 1, hangs on the first."""
    segments = pd.DataFrame(
        {
            "segment_id": [f"S{n}" for n in range(40)],
            "from_node": "O",
            "to_node": [f"N{n}" for n in range(40)],
            "length_km": 1.0,
        }
    )
    tables = {
        "segments": segments,
        "sources": "source_id,node\nB,O\n",
        "consumers": "consumer_id,node,category\nC,N0,1\n",
    }
    return Tables(write(workspace, SEASON + settings, incidents=journal, **tables | files), "2026-01-01")


def steady_journal(n=400):
    """Evenly over 2016 to 2025 and over the pipes: 1 failure per km-year."""
    days = pd.date_range("2016-01-03", "2025-12-29", periods=n).floor("min")
    return pd.DataFrame(
        {"incident_id": range(n), "detected_at": days, "segment_id": [f"S{at % 40}" for at in range(n)]}
    )


SEASON_SHARE = 212 / 365


def risk(run):
    return -np.log(calibrated(run)["p_no_failure"]["C"])


@pytest.mark.parametrize("name", ["near house 7", "S999", None], ids=["address", "gone", "blank"])
def test_a_failure_that_cannot_be_placed_still_counts(tmp_path, name):
    journal = steady_journal()
    journal.loc[journal.index // 40 % 2 == 0, "segment_id"] = name
    run = star(tmp_path, journal)
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(1.0)
    assert risk(run) == approx(SEASON_SHARE, rel=0.04) and len(found(run, "unplaced_failures")) == 1
    assert run["backtest"].set_index("model")["journal_failures"]["selected"] == 280


def test_an_unplaced_failure_goes_to_the_diameter_that_its_row_gives(tmp_path):
    """All pipes fail alike, but only a fifth of the failures on narrow ones name their pipe."""
    journal, is_narrow = steady_journal(), np.arange(400) % 40 >= 20
    journal["Диаметр, мм"] = np.where(is_narrow, 50, 400)
    journal.loc[is_narrow & (journal.index // 40 % 5 > 0), "segment_id"] = None
    segments = "segment_id,from_node,to_node,length_km,diameter_mm\n" + "".join(
        f"S{n},O,N{n},1,{400 if n < 20 else 50}\n" for n in range(40)
    )
    run = star(tmp_path, journal, segments=segments)
    assert risk(run) == approx(SEASON_SHARE, rel=0.05) and "Диаметр, мм" in run["incidents"]
    blind = calibrated(star(tmp_path, journal.drop(columns="Диаметр, мм"), segments=segments)).loc["C"]
    assert blind.p_lower < np.exp(-SEASON_SHARE) < blind.p_upper


def test_the_level_follows_a_step_in_the_records(tmp_path):
    journal = steady_journal(1200)
    run = star(tmp_path, journal[(journal["detected_at"].dt.year > 2021) | (journal.index % 3 == 0)])
    assert risk(run) == approx(3 * SEASON_SHARE, rel=0.12) and len(found(run, "recent_level")) == 1


@pytest.mark.parametrize("how", ["zero", "column", "blank"])
def test_only_failures_that_cut_supply_off_reach_the_consumer(tmp_path, how):
    journal, cuts, settings = steady_journal(), np.arange(400) % 7 < 2, ""
    log = pd.DataFrame(
        {
            "incident_id": range(400),
            "duration_hours": np.where(cuts, 4 + np.arange(400) % 9, {"zero": 0, "column": 50, "blank": np.nan}[how]),
        }
    )
    if how == "column":
        journal["Отключение потребителей"] = np.where(cuts, "да", "нет")
    if how == "blank":
        with pytest.raises(InputError, match=r"(?s)'duration_hours'.*no_outage.*unknown"):
            star(tmp_path, journal, recoveries=log)
        assert risk(star(tmp_path, journal, '[records]\nblank_end = "unknown"')) == approx(SEASON_SHARE, rel=0.04)
        settings = '[records]\nblank_end = "no_outage"'
    run = star(tmp_path, journal, settings, recoveries=log)
    assert risk(run) == approx(cuts.mean() * SEASON_SHARE, rel=0.05) and run["segments"][
        "expected_failures"
    ].sum() == approx(40, rel=0.02)
    assert parameter(run, "repair", "exponential", "mean_hours").estimate == approx(
        log["duration_hours"][cuts].mean(), rel=0.01
    )


def test_a_few_zeros_on_a_coarse_clock_are_short_outages(tmp_path):
    run = star(
        tmp_path,
        steady_journal(),
        recoveries=pd.DataFrame({"incident_id": range(400), "duration_hours": np.arange(400) % 12}),
    )
    assert risk(run) == approx(SEASON_SHARE, rel=0.04) and len(found(run, "all_interrupt")) == 1


def test_temperatures_are_weighted_by_when_failures_happen(tmp_path):
    """Days of -30 °C and of 0 °C alternate, and three failures in four fall on the cold ones."""
    days = pd.date_range("2016-01-01", "2025-12-31")
    weather = pd.DataFrame({"date": days, "temperature_c": np.where(np.arange(len(days)) % 2, -30, 0)})
    journal = pd.DataFrame({"detected_at": days[np.isin(np.arange(len(days)) % 16, (1, 5, 9, 12))]})
    run = star(
        tmp_path,
        journal.assign(incident_id=journal.index, segment_id=[f"S{n % 40}" for n in journal.index]),
        weather=weather,
    )
    whole = run["climate"].query("month == 0").set_index("temperature_c")
    assert (whole["share"][-30], whole["failure_share"][-30]) == approx((0.5, 0.75), abs=0.015)
    harm = np.exp(-40 * np.log([50 / 42, 20 / 12]) / (5.06 + 14.93 * 0.3)) @ [0.75, 0.25]
    assert -np.log(calibrated(run)["p_no_undercooling"]["C"]) == approx(risk(run) * harm, rel=0.02)


def two_branches(**columns):
    """Two chains of 30 pipes from one source, A and B."""
    rows = [(f"{side}{n}", f"{side}{n - 1}" if n else "O", f"{side}{n}", 0.01) for side in "AB" for n in range(30)]
    return pd.DataFrame(rows, columns=["segment_id", "from_node", "to_node", "length_km"]).assign(**columns)


@pytest.mark.parametrize(
    ("columns", "code", "named"),
    [
        ({}, "silent_part", "B0"),
        ({"system": ["north"] * 30 + ["south"] * 30}, "silent_system", "south"),
        ({"diameter_m": [0.4] * 30 + [0.05] * 30}, "silent_part", "0.05"),
    ],
    ids=["branch", "system", "diameter"],
)
def test_a_part_that_the_journal_leaves_out_is_named_and_forecast_from_the_rest(tmp_path, columns, code, named):
    journal = steady_journal(120).assign(segment_id=[f"A{n % 30}" for n in range(120)])
    consumers = "consumer_id,node,category\nC,A29,1\nD,B29,1\n"
    run = star(tmp_path, journal, segments=two_branches(**columns), consumers=consumers)
    assert named in found(run, code)["message"].item()
    assert parameter(run, "failure", "exponential", "lambda0").estimate == approx(12 / 0.3)
    assert -np.log(calibrated(run)["p_no_failure"]).to_numpy() == approx(12 * SEASON_SHARE, rel=0.08)


def test_neighbours_are_used_where_failures_cluster_and_not_elsewhere(tmp_path, town):
    rng, pipes = np.random.default_rng(0), pd.read_csv(town.path.parents[1] / "inbox/synthetic_segments.csv")
    street = town["multipliers"].set_index("segment_id")["street"][pipes["segment_id"]].to_numpy()
    weight = pipes["length_km"] * np.where(street % 5 == 0, 12, 1)
    journal = steady_journal(500).assign(segment_id=rng.choice(pipes["segment_id"], 500, p=weight / weight.sum()))
    run = Tables(
        write(tmp_path, segments=pipes, incidents=journal, sources=town["sources"][["source_id", "node"]]), "2026-01-01"
    )
    scored = run["backtest"].set_index("model")
    assert len(found(run, "neighbours_used")) == 1 and found(town, "neighbours_used").empty
    assert scored["capture_top10"]["selected"] > scored["capture_top10"]["without_neighbours"]


def test_a_doubt_bears_only_on_those_whom_it_could_fail(tmp_path):
    """At 0.1 per km-year in a season of 6600 h, 1.4 km is the limit. The average may understate a path twofold."""
    paths = (
        "consumer_id,position,length_km\nnear,1,0.3\nedge,1,1.0\nfar,1,2\ngap,1,0.1\ngap,2,0.1\ngap,3,0.1\ngap,5,0.01\n"
    )
    run = Tables(write(tmp_path, paths=paths, yearly=yearly(*[100] * 2, km=1000)))
    rows = calibrated(run).loc[["near", "edge", "far", "gap"]]
    assert rows["verdict"].tolist() == ["meets", "unproven", "misses", "unproven"]
    assert rows["meets_norm"].tolist() == [True, True, False, True]
    assert rows["doubt"].fillna("").tolist() == ["", "citywide_average", "", "path_gap"]
    assert rows["p_meets"].tolist() == [1, 1, 0, 1]
    assert set(rows["doubt"].dropna()) <= set(run["findings"]["code"])
    (tmp_path / "inbox/yearly.csv").unlink()
    blind = Tables(tmp_path)
    assert calibrated(blind)["doubt"]["near"] == "normative" and results(blind, "rd7")["verdict"]["near"] == "meets"


def test_the_verdict_follows_its_definition(town):
    rows = calibrated(town)
    assert ((rows["verdict"] == "misses") == ~rows["meets_norm"]).all() and set(rows["verdict"]) == {
        "meets",
        "misses",
        "unproven",
    }
    assert (rows["p_meets"][rows["verdict"] == "meets"] >= 0.9).all() and (
        rows["doubt"].notna() == (rows["verdict"] == "unproven")
    ).all()


def test_short_study():
    """Four towns can show only a gross fault; benchmarks/verdict_study.py has the figures."""
    scenarios = ("clean, small pipes fail more", "clean, small pipes fail less", "overwritten", "addresses")
    result = scores(pd.concat([one_town(name, seed) for seed, name in enumerate(scenarios)]))
    assert min(result[name] for name in ("p_no_failure", "p_no_undercooling", "availability", "in_15_years")) >= 0.85
    assert result["false_pass"] <= 0.05 and result["safe_pass"] > 0.5 and 0.8 < result["risk_ratio"] < 1.25


@needs_reference_data
@pytest.mark.parametrize(
    "case", ["interval_after_selection", "overwritten_inventory", "silent_district", "blanks_on_small_pipes"]
)
def test_the_intervals_hold_the_truth_of_another_generator(case):
    rows = calibrated(Tables(CASES / case, "2026-01-01"))
    truth = pd.read_csv(CASES / case / "truth.csv", index_col="consumer_id")["p_no_failure"][rows.index]
    assert truth.between(rows["p_lower"], rows["p_upper"]).mean() >= 0.85


@needs_reference_data
@pytest.mark.parametrize(
    ("case", "column", "right", "within"),
    [
        ("unmatched_ids", "p_no_failure", 0.865, 0.003),
        ("leaks_without_outage", "p_no_failure", 0.957, 0.002),
        ("cold_days", "p_no_undercooling", 0.787, 0.016),
    ],
)
def test_reference_cases(case, column, right, within):
    assert calibrated(Tables(CASES / case, "2026-01-01"))[column]["C"] == approx(right, abs=within)
