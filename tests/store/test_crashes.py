"""After a kill, a race or a full disk, the published run is still complete."""

import errno
import os
import subprocess

import pytest
from pytest import approx

import heatrel
from crashes import kill_runs
from heatrel.stages import pipeline
from heatrel.store import runs, tables
from helpers import AS_OF, HEATREL, parameter, published_rate, write, yearly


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


def test_one_table_that_cannot_be_written_stops_the_run(cli, workspace, monkeypatch):
    before, real = runs.published_id(workspace), tables.write_table

    def write_but_one(folder, name, *rest):
        if name == "findings":
            raise OSError(errno.ENOSPC, "No space left on device")
        real(folder, name, *rest)

    monkeypatch.setattr(tables, "write_table", write_but_one)
    result = cli("run", workspace, "--as-of", "2026-07-02")
    assert result.code == 1 and "disk is full" in result.err
    assert [run.run_id for run in runs.run_folders(workspace)] == [before] == [runs.published_id(workspace)]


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
    real = pipeline.calibrate

    def finish_copying(*arguments):
        if (workspace / "inbox/yearly.csv").read_text() != whole:
            write(workspace, yearly=whole)
        return real(*arguments)

    monkeypatch.setattr(pipeline, "calibrate", finish_copying)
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
