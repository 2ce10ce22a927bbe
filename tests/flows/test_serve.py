"""`heatrel serve` through a bad night: missed runs, a held run, a crash, and a server that dies."""

import json
import sqlite3
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import psutil
import pytest
from filelock import FileLock

from helpers import GOOD, HEATREL, write
from servers import api_at, eventually, free_port


def test_a_bad_night(workspace):
    """One server's life, as starting it is slow."""
    (manifest,) = workspace.glob("runs/*/manifest.json")
    manifest.write_text(
        json.dumps(json.loads(manifest.read_bytes()) | {"created_at": (datetime.now(UTC) - timedelta(100)).isoformat()})
    )
    missed, never = (
        f"0 3 {day.day} {day.month} *" for day in (datetime.now(UTC) - timedelta(days) for days in (3, 200))
    )
    settings = f'[season]\nstart = "09-01"\nend = "06-01"\n[schedule]\nnightly = "{missed}"\nseason_close = "{missed}"\naudit = "{never}"'
    write(workspace, settings, yearly=GOOD[:4])
    port, log = free_port(), workspace / "serve.log"
    api = api_at(port)

    def failures():
        return api("events/filter", filter={"event": {"name": ["heatrel.run.failed"]}})["events"]

    def states():
        return sorted(run["state_name"] for run in api("flow_runs/filter") if run["state_type"] != "SCHEDULED")

    with log.open("w") as output:
        process = subprocess.Popen([*HEATREL, "serve", workspace, "--port", str(port)], stdout=output, stderr=output)
    try:
        eventually(lambda: states() == ["Completed", "Held"], 120)
        assert len(list(workspace.glob("seasons/*/revision-1.json"))) == 1
        nightly = next(each["id"] for each in api("deployments/filter") if each["name"].startswith("nightly"))
        write(workspace, odd="x,y\n1,2\n")
        api(f"deployments/{nightly}/create_flow_run")
        eventually(failures)
        with FileLock(workspace / ".lock"):  # keeps the next run waiting until it is killed
            api(f"deployments/{nightly}/create_flow_run")
            eventually(lambda: states() == ["BadInput", "Completed", "Held", "Running"])
            children = {child: " ".join(child.cmdline()) for child in psutil.Process(process.pid).children()}
            (server,) = [child for child, command in children.items() if "flows.embedded" in command]
            (flow_run,) = [
                child for child, command in children.items() if child != server and "resource_tracker" not in command
            ]
            flow_run.kill()
            eventually(lambda: any(event["payload"].get("crashed") for event in failures()), 60)
        assert "Traceback" not in log.read_text() and "shrunk from 6 to 4" in log.read_text()
        server.kill()
        assert process.wait(20) == 1 and "server has died" in log.read_text()
    finally:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()
    with closing(sqlite3.connect(workspace / ".prefect/prefect.db")) as database:
        assert database.execute("select count(*) from flow_run where not auto_scheduled").fetchone() == (4,)


def test_one_run_makes_up_for_many_nights_but_every_season_is_closed():
    from heatrel.flows.catching_up import BETWEEN_SEASONS, missed_times

    since, now = datetime(2024, 6, 1, tzinfo=UTC), datetime(2026, 3, 5, 20, tzinfo=UTC)
    nights = missed_times("0 2 * * *", "Asia/Vladivostok", since, now, None)
    assert list(nights) == [datetime(2026, 3, 5, 16, tzinfo=UTC)]
    assert [due.year for due in missed_times("0 3 1 7 *", "UTC", since, now, BETWEEN_SEASONS)] == [2025, 2024]
    assert not list(missed_times("0 3 1 7 *", "UTC", datetime(2025, 7, 1, 3, 1, tzinfo=UTC), now, BETWEEN_SEASONS))


@pytest.mark.parametrize(("kind", "is_moved"), [("nfs4", True), ("cifs", True), ("fuse.sshfs", True), ("ext4", False)])
def test_prefects_database_stays_off_network_shares(tmp_path, monkeypatch, kind, is_moved):
    from heatrel.flows.home import prefect_home

    mounts = [
        SimpleNamespace(mountpoint=str(path), fstype=fstype, opts="rw")
        for path, fstype in ((tmp_path.anchor, "ext4"), (tmp_path / "share", kind))
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "local"))
    home, note = prefect_home(tmp_path / "share/town")
    assert home.is_relative_to(tmp_path / ("local" if is_moved else "share/town")) and bool(note) == is_moved
