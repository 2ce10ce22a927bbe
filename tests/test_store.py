"""Publication, the gate, provenance and faults."""

import errno
import json
import os
import shutil
import subprocess
import zipfile

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pytest import approx

import heatrel
from crashes import kill_runs
from heatrel import schema, stages
from heatrel.report import html
from heatrel.store import cache, runs
from helpers import AS_OF, GOOD, HEATREL, ROOT, fingerprint, parameter, published_rate, write, yearly


def test_an_unchanged_run_writes_nothing_and_a_later_one_parses_nothing(workspace, monkeypatch):
    before = fingerprint(workspace)
    assert heatrel.run(workspace, AS_OF).status == "unchanged" and fingerprint(workspace) == before
    first = runs.open_run(workspace)
    monkeypatch.setattr(cache, "read_file", lambda *_: pytest.fail("parsed again"))
    pd.testing.assert_frame_equal(heatrel.run(workspace, "2026-07-02").table("parameters"), first["parameters"])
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


def test_files_carry_their_format_and_units_and_a_newer_one_is_refused(cli, workspace):
    marks = json.loads(pq.read_schema(runs.open_run(workspace).path / "segments.parquet").metadata[b"heatrel"])
    assert (marks["format_version"], marks["units"]["length_km"]) == (1, "km")
    newer = {"heatrel": json.dumps(marks | {"format_version": 99})}
    pq.write_table(pq.read_table(workspace / runs.PUBLISHED).replace_schema_metadata(newer), workspace / runs.PUBLISHED)
    for command in (("run", workspace), ("show", workspace, "parameters")):
        result = cli(*command)
        assert result.code == 2 and "Upgrade heatrel" in result.err


def test_a_workspace_stored_in_format_1_opens_whole(cli, tmp_path):
    """The archive is never regenerated. A new format adds an archive beside it."""
    with zipfile.ZipFile(ROOT / "tests/stored/format-1.zip") as archive:
        archive.extractall(tmp_path)
    run = runs.open_run(tmp_path)
    for path in run.path.glob("*.parquet"):
        stored = pq.read_table(path)
        assert len(run[path.stem]) == stored.num_rows
        assert set(stored.column_names) <= set(schema.outputs()[path.stem].columns) or schema.outputs()[path.stem].open
    assert parameter(run, "failure", "exponential", "lambda0").estimate == published_rate(tmp_path)
    assert cli("history", tmp_path, "--format", "csv").table["status"].tolist() == ["published", "season"]
    for command in (
        ["plan"],
        ["path", "C1"],
        ["export", "--format", "html"],
        ["export", "--format", "xlsx"],
        ["show", "findings", "--lang", "ru"],
    ):
        assert cli(command[0], tmp_path, *command[1:]).code == 0
    assert heatrel.run(tmp_path, "2026-07-02").status == "published"


def test_pruning_spares_published_approved_and_season_runs(cli, workspace):
    write(workspace, '[store]\nkeep_runs = 1\n[season]\nstart = "09-01"\nend = "06-01"')
    cli("publish", workspace, approved := runs.open_run(workspace).run_id)
    season = cli("close-season", workspace, "--as-of", AS_OF, "--format", "csv").table["run_id"][0]
    for day, last in (("2026-07-02", 60), ("2026-07-03", 62)):
        latest = heatrel.run(write(workspace, yearly=yearly(*GOOD["failures"], last)), day).run_id
    assert {path.name for path in (workspace / "runs").iterdir()} == {approved, season, latest}
    assert len(list((workspace / "archive").iterdir())) == 3


def test_closing_a_season_and_revising_it(cli, town, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    shutil.copytree(town.path.parents[1], tmp_path, dirs_exist_ok=True)
    close, before = (
        ("close-season", tmp_path, "--as-of", AS_OF, "--format", "csv"),
        (tmp_path / runs.PUBLISHED).read_bytes(),
    )
    first = cli(*close).table.set_index("quantity").loc["season_failures"]
    (record,) = [json.loads(path.read_text()) for path in (tmp_path / "seasons/2024-2025").glob("*.json")]
    dates = town["incidents"].query("kind == 'failure'")["detected_at"]
    assert first.value == ((dates >= record["start"]) & (dates < record["end"])).sum()
    assert 10 < first.forecast < 30 and first.season_before > 0
    assert "unchanged, revision 1" in cli(*close).err and (tmp_path / runs.PUBLISHED).read_bytes() == before
    write(tmp_path, late="incident_id,detected_at,segment_id\nlate,2025-01-20,S5\n")
    assert "2024-2025 has late or changed records" in cli("run", tmp_path, "--as-of", AS_OF).err
    second = cli(*close).table.set_index("quantity").loc["season_failures"]
    assert (second.revision, second.value, second.last_revision, second.forecast) == (
        2,
        first.value + 1,
        first.value,
        first.forecast,
    )
    assert cli("close-season", tmp_path, "--season", "2026-2027", "--as-of", AS_OF).code == 2


@pytest.mark.parametrize("step", range(5), ids=["cache", "archive", "run", "published", "journal"])
def test_a_disk_that_fills_at_any_step_leaves_a_whole_run_published(cli, workspace, monkeypatch, step):
    write(workspace, yearly=yearly(50, 61, 48, 55, 52, 58, 96))
    real, done = os.replace, []

    def replace_until_full(source, target):
        done.append(target)
        if len(done) > step:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(source, target)

    with monkeypatch.context() as full:
        full.setattr(os, "replace", replace_until_full)
        result = cli("run", workspace, "--as-of", AS_OF)
    assert result.code == 1 and "disk is full" in result.err
    assert (
        published_rate(workspace) == parameter(runs.open_run(workspace), "failure", "exponential", "lambda0").estimate
    )
    assert heatrel.run(workspace, AS_OF).status in ("published", "unchanged") and published_rate(workspace) == approx(
        0.6
    )


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX limit on file size")
def test_writes_that_really_fail_leave_the_published_run(workspace):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    before = (workspace / runs.PUBLISHED).read_bytes()
    result = subprocess.run([*HEATREL, "run", workspace], preexec_fn=limit, capture_output=True, text=True)
    assert (
        result.returncode == 1
        and "Traceback" not in result.stderr
        and (workspace / runs.PUBLISHED).read_bytes() == before
    )
    assert heatrel.run(workspace).status == "published"


def test_a_file_still_being_copied_is_never_published_half(workspace, monkeypatch):
    whole = yearly(50, 61, 48, 55, 52, 58, 96, km=[100] * 6 + [1000]).to_csv(index=False)
    write(workspace, yearly=whole[:-3])  # the last length reads 10 instead of 1000
    real = stages.calibrate

    def finish_copying(*arguments):
        if (workspace / "inbox/yearly.csv").read_text() != whole:
            write(workspace, yearly=whole)
        return real(*arguments)

    monkeypatch.setattr(stages, "calibrate", finish_copying)
    write(workspace, "[gate]\nparameter_factor = 100")
    assert heatrel.run(workspace, AS_OF).status == "published" and published_rate(workspace) == approx(420 / 1600)
    assert len(runs.all_runs(workspace)) == 2


def test_two_runs_at_once_publish_once(workspace):
    both = [
        subprocess.Popen([*HEATREL, "run", workspace, "--as-of", "2026-07-02"], stdout=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    outputs = [process.communicate()[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert sorted(output.startswith("Unchanged") for output in outputs) == [False, True]


def test_kills_lose_nothing(tmp_path):
    assert kill_runs(tmp_path, 3) == 3
