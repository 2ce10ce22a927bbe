"""Nothing of the user's is deleted, and nothing that was stored earlier stops or alters a new run."""

import errno
import hashlib
import json
import os
import shutil
import struct

import pytest
from pytest import approx

import heatrel
from heatrel.store import runs
from helpers import AS_OF, GOOD, published_rate, write, yearly

NEXT_DAY = "2026-07-02"
SEASON = '[season]\nstart = "09-01"\nend = "06-01"\n'


def with_a_new_year(workspace, failures=96):
    return write(workspace, yearly=yearly(*GOOD["failures"], failures))


def test_the_users_files_survive_in_every_folder(cli, workspace):
    first = runs.open_run(workspace).path
    shutil.copytree(first, workspace / "runs/signed copy")
    names = [
        "tmp/draft.xlsx",
        "tmp/old/a.csv",
        f"tmp/{'a' * 32}",
        "cache/notes.txt",
        f"cache/{'b' * 24}/mine.csv",
        "archive/2009.xls",
        "archive/old/2008.xls",
    ]
    names += [
        f"archive/{hashlib.sha256(b'mine').hexdigest()}",
        "runs/notes/manifest.json",
        "runs/a.txt",
        f"runs/{first.name}/signed.pdf",
        "seasons/notes/revision-x.json",
    ]
    for name in names:
        (workspace / name).parent.mkdir(parents=True, exist_ok=True)
        (workspace / name).write_bytes(b"mine")
    write(workspace, "[store]\nkeep_runs = 1")
    second, third = (heatrel.run(with_a_new_year(workspace, n), NEXT_DAY) for n in (60, 61))
    assert [(workspace / name).read_bytes() for name in names] == [b"mine"] * len(names)
    assert (workspace / "runs/signed copy/parameters.parquet").exists() and not second.path.exists()
    assert cli("history", workspace, "--format", "csv").table["run_id"].tolist() == [first.name, third.run_id]
    assert cli("replay", workspace, first.name).code == 0


def test_an_edited_export_is_never_overwritten(cli, workspace):
    for _ in range(2):
        assert cli("export", workspace).code == 0
    (exported,) = (workspace / "exports").iterdir()
    exported.write_bytes(b"a week of edits")
    assert "kept as" in cli("export", workspace).err and exported.read_bytes().startswith(b"PK")
    assert b"a week of edits" in [path.read_bytes() for path in (workspace / "exports").iterdir()]
    assert cli("export", workspace, "--output", workspace / runs.PUBLISHED).code == 2


@pytest.mark.parametrize(
    "damage",
    [lambda raw: raw[:-30], lambda raw: bytes(len(raw)), lambda raw: raw.replace(b'"run_id"', b'"run_ix"')],
    ids=["cut", "zeros", "byte"],
)
def test_a_damaged_journal_is_kept_and_rebuilt_and_a_rollback_outlives_it(cli, workspace, damage):
    first = runs.open_run(workspace).run_id
    heatrel.run(with_a_new_year(workspace), AS_OF)
    cli("publish", workspace, first)
    journal = workspace / "journal.json"
    journal.write_bytes(damaged := damage(journal.read_bytes()))
    assert "published" in cli("history", workspace, "--format", "csv").table["status"].tolist()
    result = cli("run", write(workspace, "[store]\nkeep_runs = 1"), "--as-of", NEXT_DAY)
    assert result.code == 3 and "withdrawn" in result.err and "rebuilt" in result.err and "delete" not in result.err
    assert [path.read_bytes() for path in workspace.glob("damaged/*journal.json")] == [damaged]
    assert heatrel.run(with_a_new_year(workspace, 54), NEXT_DAY).status == "published"
    assert (workspace / "runs" / first).is_dir() and json.loads(journal.read_bytes())["events"]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("manifest.json", lambda raw: raw[:100]),
        ("manifest.json", lambda raw: raw.replace(b'"created_at"', b'"crexted_at"')),
        ("parameters.parquet", lambda raw: raw[:-9]),
        ("inputs.parquet", lambda raw: raw[:4] + bytes(200) + raw[204:]),
    ],
    ids=["cut manifest", "changed manifest", "cut table", "changed table"],
)
def test_a_damaged_old_run_stops_nothing(cli, workspace, monkeypatch, name, damage):
    monkeypatch.undo()  # the report reads old runs too
    old = runs.open_run(workspace).path
    (old / name).write_bytes(damage((old / name).read_bytes()))
    refusal = cli("publish", workspace, old.name)
    assert refusal.code == 2 and "damaged" in refusal.err and "delete" not in refusal.err
    result = cli("run", write(with_a_new_year(workspace), "[store]\nkeep_runs = 1"), "--as-of", NEXT_DAY)
    assert (
        result.code == 0
        and f"{old.name}, is missing or damaged" in result.err
        and published_rate(workspace) == approx(0.6)
    )
    assert cli("history", workspace, "--format", "csv").table["run_id"].tolist()[0] == old.name and old.is_dir()


def test_a_damaged_run_of_today_is_kept_aside_and_made_again(workspace):
    old = runs.open_run(workspace).path
    (old / "consumers.parquet").write_bytes(b"")
    next((workspace / "archive").iterdir()).write_bytes(b"")
    again = heatrel.run(workspace, AS_OF)
    assert (again.status, again.path) == ("published", old) and len(again.table("consumers")) == 3
    assert len(list(workspace.glob(f"damaged/*{old.name}/manifest.json"))) == 1
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() == path.name for path in (workspace / "archive").iterdir())


def test_a_damaged_season_stops_no_run_and_is_not_overwritten(cli, workspace):
    close = ("close-season", write(workspace, SEASON), "--as-of", AS_OF, "--format", "csv")
    cli(*close)
    (revision := workspace / "seasons/2025-2026/revision-1.json").write_bytes(b"{")
    assert heatrel.run(workspace, NEXT_DAY).status == "published"
    assert cli(*close).table["revision"][0] == 2 and revision.read_bytes() == b"{"


def test_a_changed_byte_in_the_cache_changes_nothing(workspace):
    changed = 0
    for path in workspace.glob("cache/*/*.arrow"):
        raw = path.read_bytes()
        changed += (
            path.write_bytes(raw.replace(struct.pack("<d", 0.2), struct.pack("<d", 13107.2)))
            and struct.pack("<d", 0.2) in raw
        )
    assert changed and heatrel.run(workspace, NEXT_DAY).table("segments")["length_km"].tolist() == [0.2]


def refusing(monkeypatch, function, is_refused):
    real = getattr(os, function)

    def refuse(source, target):
        if is_refused(str(source), str(target)):
            raise PermissionError(errno.EACCES, "Permission denied", str(source), None, str(target))
        real(source, target)

    monkeypatch.setattr(os, function, refuse)


def test_a_failure_to_prune_is_only_a_warning(cli, workspace, monkeypatch):
    old = runs.open_run(workspace).run_id
    refusing(monkeypatch, "rename", lambda source, _: source.endswith(old))
    result = cli("run", write(workspace, "[store]\nkeep_runs = 1"), "--as-of", NEXT_DAY)
    assert result.code == 0 and "could not be pruned" in result.err and runs.open_run(workspace).run_id != old


def test_a_locked_file_is_reported_under_its_own_name(cli, workspace, monkeypatch):
    monkeypatch.setattr("heatrel.store.files.REPLACE_PAUSE_SECONDS", 0)
    refusing(monkeypatch, "replace", lambda _, target: target.endswith(str(runs.PUBLISHED)))
    result = cli("run", workspace, "--as-of", NEXT_DAY)
    assert result.code == 1 and f"{workspace / runs.PUBLISHED}: Permission denied. Close it" in result.err
