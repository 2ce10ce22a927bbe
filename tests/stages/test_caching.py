"""A result kept from an earlier night is used only while it is still right."""

import pandas as pd

import heatrel
from heatrel.core.findings import StageResult
from heatrel.fit.pipes import backtest
from heatrel.jobs.recalibrate import recalibrate
from heatrel.stages import calibration, pipeline
from heatrel.store import memos
from helpers import write


def test_the_backtest_is_recalled_only_while_the_past_is_the_same(cli, town_copy, monkeypatch):
    calls, journal = [], max(town_copy.glob("inbox/incidents/*.csv"))
    monkeypatch.setattr(
        calibration, "score_years", lambda *given, **named: calls.append(1) or backtest.score_years(*given, **named)
    )
    journal.write_text(journal.read_text() + "NEW,2026-03-01 10:00,S1,failure\n")
    heatrel.run(town_copy, "2026-07-02")
    assert not calls and cli("replay", town_copy, "--format", "csv").table["same"].all() and len(calls) == 1
    journal.write_text(journal.read_text() + "LATE,2025-03-01 10:00,S1,failure\n")
    heatrel.run(town_copy, "2026-07-02")
    assert len(calls) == 2 and len(list(town_copy.glob("cache/backtest-*.memo"))) == 1


def test_the_flows_are_recalled_only_while_the_network_is_the_same(cli, town_copy, monkeypatch):
    calls, solve = [], pipeline.standby_tables
    monkeypatch.setattr(pipeline, "standby_tables", lambda *given: calls.append(1) or solve(*given))

    def is_solved_again(as_of):
        calls.clear()
        result = recalibrate(town_copy, as_of, publish=False)
        return bool(calls), result.table("shortfalls")

    again, before = is_solved_again("2026-07-02")
    assert not again and len(before)
    assert cli("replay", town_copy, "2026-07-02", "--format", "csv").table["same"].all()
    memo = next(town_copy.glob("cache/flows-*.memo"))
    memo.write_bytes(memo.read_bytes().replace(b"section", b"sectiom", 1))
    again, after = is_solved_again("2026-07-03")
    assert again and after.equals(before)
    segments = pd.read_csv(path := town_copy / "inbox/synthetic_segments.csv")
    segments.loc[segments["segment_id"] == before["segment_id"][0], "diameter_m"] = 0.1
    segments.to_csv(path, index=False)
    again, after = is_solved_again("2026-07-03")
    assert again and not after.equals(before)


def test_the_flows_are_recalled_where_the_inventory_gives_ages(tmp_path, no_report):
    write(
        tmp_path,
        segments="segment_id,from_node,to_node,length_km,diameter_m,age_years\nA,O,N,1,0.2,30\n",
        sources="source_id,node\nS,O\n",
        consumers="consumer_id,node\nH,N\n",
    )
    heatrel.run(tmp_path, "2026-07-01")
    (memo,) = tmp_path.glob("cache/flows-*.memo")
    heatrel.run(tmp_path, "2026-07-02")
    assert list(tmp_path.glob("cache/flows-*.memo")) == [memo]


def test_the_memos_of_an_earlier_release_are_cleared_and_the_users_files_are_not(tmp_path):
    (tmp_path / "cache").mkdir()
    outdated, users = (tmp_path / "cache" / f"{name}-{'0' * 64}.memo" for name in ("schematic", "mine"))
    outdated.touch()
    users.touch()
    memos.kept_or_made(tmp_path, "flows", "1" * 64, lambda: StageResult({}, []))
    assert users.exists() and not outdated.exists()
