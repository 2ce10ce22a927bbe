"""Publication, approval, replay and pruning."""

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pytest import approx

import heatrel
from heatrel.store import cache, runs
from helpers import AS_OF, GOOD, fingerprint, published_rate, write, yearly


def test_an_unchanged_run_writes_nothing_and_a_later_one_parses_nothing(workspace, monkeypatch):
    before = fingerprint(workspace)
    assert heatrel.run(workspace, AS_OF).status == "unchanged" and fingerprint(workspace) == before
    first = runs.open_run(workspace)
    monkeypatch.setattr(cache, "read_file", lambda *_: pytest.fail("parsed again"))
    later = heatrel.run(workspace, "2026-07-02").table("parameters")
    pd.testing.assert_frame_equal(later, pd.read_parquet(first.path / "parameters.parquet"))
    assert len(list((workspace / "archive").iterdir())) == 2


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda w: (w / "inbox/paths.csv").unlink(), "paths.csv has vanished"),
        (lambda w: write(w, yearly=GOOD[:4]), "shrunk from 6 to 4"),
        (lambda w: write(w, yearly=GOOD.assign(failures=[50, 61, 48, 55, "x", "y"])), "rejected share"),
        (lambda w: write(w, yearly=GOOD.assign(failures=GOOD["failures"] * 5)), "moved from 0.54 to 2.7"),
    ],
)
def test_the_gate_holds_and_a_person_can_approve(cli, workspace, change, reason):
    before = (workspace / runs.PUBLISHED).read_bytes()
    change(workspace)
    for _ in range(2):
        result = cli("run", workspace, "--as-of", AS_OF)
        assert result.code == 3 and reason in result.err and (workspace / runs.PUBLISHED).read_bytes() == before
    history = cli("history", workspace, "--format", "csv").table
    assert history["status"].tolist() == ["published", "held"] and ".csv" in history["files_changed"][1]
    assert cli("publish", workspace, history["run_id"][1]).code == 0
    assert heatrel.run(workspace, AS_OF).status == "unchanged"


def test_a_rename_or_a_new_year_passes_and_a_rollback_sticks(cli, workspace):
    first = runs.open_run(workspace).run_id
    (workspace / "inbox/paths.csv").rename(workspace / "inbox/пути.csv")
    write(workspace, yearly=yearly(50, 61, 48, 55, 52, 58, 96))
    assert heatrel.run(workspace, AS_OF).status == "published" and published_rate(workspace) == approx(0.6)
    changes = cli("diff", workspace, "--format", "csv").table.set_index("subject")
    assert changes["change"]["yearly.csv"] == "file changed" and changes["ratio"][
        "failure/exponential/all/lambda0"
    ] == approx(0.6 / 0.54)
    cli("publish", workspace, first)
    assert heatrel.run(workspace, "2026-07-02").status == "held" and published_rate(workspace) == approx(0.54)


def test_replay_needs_no_inbox_and_sees_a_changed_table(cli, workspace):
    write(workspace, "[season]\nhours = 1000", yearly="nonsense")
    assert cli("replay", workspace, "--format", "csv").table["same"].all()
    path = runs.open_run(workspace).path / "segments.parquet"
    table = pq.read_table(path)
    pq.write_table(table.set_column(2, table.field(2), [[9.9]]), path)
    result = cli("replay", workspace, "--format", "csv")
    assert result.code == 1 and result.table.dropna()["difference"].tolist() == ["columns expected_failures"]


def test_pruning_spares_published_approved_and_season_runs(cli, workspace):
    write(workspace, '[store]\nkeep_runs = 1\n[season]\nstart = "09-01"\nend = "06-01"')
    cli("publish", workspace, approved := runs.open_run(workspace).run_id)
    season = cli("close-season", workspace, "--as-of", AS_OF, "--format", "csv").table["run_id"][0]
    for day, last in (("2026-07-02", 60), ("2026-07-03", 62)):
        latest = heatrel.run(write(workspace, yearly=yearly(*GOOD["failures"], last)), day).run_id
    assert {path.name for path in (workspace / "runs").iterdir()} == {approved, season, latest}
    assert len(list((workspace / "archive").iterdir())) == 3
