"""The gate compares content: it holds a run whose results changed, and passes one whose files were only rearranged."""

import json
import shutil

import pandas as pd
import pytest
from pytest import approx

import heatrel
from heatrel.report import html
from heatrel.store import runs
from helpers import AS_OF, GOOD, published_rate, write, yearly

NEXT_DAY = "2026-07-02"


def edit(workspace, name, change):
    path = workspace / "inbox" / name
    change(pd.read_csv(path)).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("synthetic_sources.csv", lambda rows: rows.assign(node=["N0", "N1l"]), "were below the norm, now"),
        (
            "synthetic_segments.csv",
            lambda rows: rows.assign(length_km=rows["length_km"] * 1.9),
            "total length has moved from",
        ),
        (
            "synthetic_consumers.csv",
            lambda rows: rows.assign(node=rows["node"].where(rows.index > 99)),
            "reaches has moved from 300 to 200",
        ),
    ],
    ids=["source", "lengths", "consumers"],
)
def test_a_large_move_is_held_and_named(town_copy, name, change, reason):
    edit(town_copy, name, change)
    result = heatrel.run(town_copy, NEXT_DAY)
    assert result.status == "held" and reason in " ".join(result.reasons)


def test_the_same_records_in_other_files_pass(town_copy):
    inbox = town_copy / "inbox"
    tables = {path: pd.read_csv(path) for path in inbox.rglob("*.csv")}
    shutil.rmtree(inbox)
    inbox.mkdir()
    for kind in ("segments", "weather", "consumers", "sources", "incidents", "recoveries", "valves", "nodes"):
        table = pd.concat(rows for path, rows in tables.items() if kind in path.name)
        if kind == "segments":
            table = pd.concat([table, table[-1:].assign(segment_id="new", to_node="new")])
        table[::-1].to_excel(inbox / f"выгрузка {kind}.xlsx", index=False)
    write(town_copy, late="incident_id,detected_at,segment_id\nlate,2025-01-20,S5\n")
    assert heatrel.run(town_copy, NEXT_DAY).reasons == ()


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"yearly": yearly(*GOOD["failures"], 55, first=2018)}, "no longer holds 3 of its 6 rows"),
        ({"yearly": GOOD.assign(length_km=190)}, "from 100 km to 190 km"),
        ({"paths": "consumer_id,position,length_km\nC,1,0.11\n"}, "from 0.2 km to 0.11 km"),
    ],
    ids=["overwritten", "yearly length", "one segment"],
)
def test_a_file_that_keeps_its_name_and_size_is_still_judged(workspace, files, reason):
    assert reason in " ".join(heatrel.run(write(workspace, **files), AS_OF).reasons)


def test_without_the_archive_rows_are_still_counted(workspace):
    shutil.rmtree(workspace / "archive")
    assert "shrunk from 6 to 4" in " ".join(heatrel.run(write(workspace, yearly=GOOD[:4]), AS_OF).reasons)


@pytest.mark.parametrize("is_older_journal", [False, True])
def test_withdrawn_files_stay_held_whatever_else_changes(cli, workspace, is_older_journal):
    first = runs.open_run(workspace).run_id
    heatrel.run(write(workspace, yearly=yearly(*GOOD["failures"], 96)), AS_OF)
    cli("publish", workspace, first)
    if is_older_journal:
        journal = json.loads((workspace / "journal.json").read_bytes())
        journal["events"] = [
            {key: value for key, value in event.items() if not key.startswith("withdrawn_")}
            for event in journal["events"]
        ]
        (workspace / "journal.json").write_text(json.dumps(journal))
    assert cli("run", workspace, "--as-of", AS_OF, "--lang", "ru").code == 3
    (workspace / "inbox/yearly.csv").rename(workspace / "inbox/годы.csv")
    held = heatrel.run(write(workspace, lifetimes="duration\n3\n5\n"), NEXT_DAY)
    assert held.reasons == ("годы.csv is the same as in the run that was withdrawn by hand.",) and published_rate(
        workspace
    ) == approx(0.54)
    cli("publish", workspace, held.run_id)
    assert heatrel.run(workspace, "2026-07-03").status == "published"


def test_a_withdrawn_setting_stays_held(cli, workspace):
    first = runs.open_run(workspace).run_id
    heatrel.run(write(workspace, "[season]\nhours = 6000"), AS_OF)
    cli("publish", workspace, first)
    assert "season.hours" in cli("run", workspace, "--as-of", AS_OF, "--lang", "ru").err


def test_a_back_dated_run_publishes_but_names_the_way_back(cli, workspace):
    today = runs.open_run(workspace).run_id
    result = cli("run", write(workspace, "[store]\nkeep_runs = 1"), "--as-of", "2017-01-01")
    assert result.code == 0 and published_rate(workspace) == approx(111 / 200)
    assert f"heatrel publish {workspace} {today}" in result.err and "--no-publish" in result.err
    assert cli("publish", workspace, today).code == 0 and heatrel.run(workspace, NEXT_DAY).status == "published"


def test_a_back_dated_run_neither_holds_the_next_night_nor_lets_a_fault_through(town_copy):
    assert heatrel.run(town_copy, "2012-01-01").status == "published"
    write(town_copy, late="incident_id,detected_at,segment_id\nlate,2025-01-20,S5\n")
    assert heatrel.run(town_copy, NEXT_DAY).status == "published"
    assert heatrel.run(town_copy, "2012-01-01").status == "published"
    edit(town_copy, "synthetic_segments.csv", lambda rows: rows.assign(length_km=rows["length_km"] * 0.85))
    assert "total length" in " ".join(heatrel.run(town_copy, NEXT_DAY).reasons)


def test_a_trial_is_stored_and_publishes_nothing(cli, workspace):
    before = (workspace / runs.PUBLISHED).read_bytes()
    result = cli("run", write(workspace, yearly=GOOD[:4]), "--as-of", "2017-01-01", "--no-publish")
    assert result.code == 0 and "would hold" in result.err and (workspace / runs.PUBLISHED).read_bytes() == before
    trial = cli("history", workspace, "--format", "csv").table.iloc[-1]
    assert (trial["status"], trial["rate"]) == ("unpublished", approx(111 / 200)) and trial["run_id"] in result.out


def test_a_back_dated_run_does_not_open_the_gate(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    write(tmp_path, yearly=yearly(50, 61, 48, 55))
    assert [heatrel.run(tmp_path, day).status for day in ("2026-01-01", "2011-01-01")] == ["published"] * 2
    assert heatrel.run(write(tmp_path, yearly=yearly(50, 61, 48, 55, km=1000)), "2026-01-01").status == "held"
