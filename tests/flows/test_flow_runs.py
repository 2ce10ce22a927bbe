"""Real Prefect servers and a real Dask cluster, all on loopback."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pandas as pd
import pytest

from heatrel.core import schema
from heatrel.jobs import workspaces
from heatrel.store import runs
from helpers import AS_OF, HEATREL, write, yearly
from servers import DIRECT, api_at, eventually, free_port

# In one worker, so that they share one server.
pytestmark = pytest.mark.xdist_group("prefect")
STAGES = [
    "snapshot",
    "ingest",
    "model",
    "layout",
    "backtest",
    "fit",
    "audit",
    "hydraulics",
    "verdicts",
    "network",
    "report",
    "gate",
    "publish",
]
SEASON = '[season]\nstart = "09-01"\nend = "06-01"\n'


def small(workspace, settings="", first=50):
    return write(
        workspace,
        SEASON + settings,
        yearly=yearly(first, 61, 48, 55),
        paths="consumer_id,position,length_km\nC,1,0.2\n",
    )


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """`heatrel serve`, whose nightly run is due every minute. Yields the workspace, the API's address and a client."""
    workspace, port = (
        small(
            tmp_path_factory.mktemp("served"), '[schedule]\nnightly = "* * * * *"\ntimezone = "Asia/Yekaterinburg"\n'
        ),
        free_port(),
    )
    url, api = f"http://127.0.0.1:{port}/api", api_at(port)
    # A shell's background job ignores Ctrl+C, and the server would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with (workspace / "serve.log").open("w") as log:
        process = subprocess.Popen([*HEATREL, "serve", workspace, "--port", str(port)], stdout=log, stderr=log)
    try:
        eventually(lambda: len(api("deployments/filter")) == 3)
        assert b"<html" in DIRECT.open(url.removesuffix("api")).read()
        yield workspace, url, api
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        finally:
            process.kill()


def through(url, *arguments):
    return subprocess.run(
        [*HEATREL, *map(str, arguments)], env=os.environ | {"PREFECT_API_URL": url}, capture_output=True, text=True
    )


def test_the_embedded_server_keeps_every_task_and_prints_no_traceback(tmp_path, nizhnevartovsk):
    workspaces.create_example(tmp_path, "nizhnevartovsk")
    result = subprocess.run([*HEATREL, "run", tmp_path, "--as-of", AS_OF, "--prefect"], capture_output=True, text=True)
    assert result.returncode == 0 and "Traceback" not in result.stderr + (tmp_path / ".prefect/server.log").read_text()
    with closing(sqlite3.connect(tmp_path / ".prefect/prefect.db")) as database:
        assert database.execute("select name, state_type from task_run order by start_time").fetchall() == [
            (name, "COMPLETED") for name in STAGES
        ]
    for name in schema.run_tables():
        pd.testing.assert_frame_equal(runs.open_run(tmp_path)[name], nizhnevartovsk[name], check_exact=True)


def test_a_held_or_bad_run_has_a_state_and_an_event_and_is_not_retried(served, tmp_path, cli):
    _, url, api = served
    cli("run", small(tmp_path))
    outcomes = {"Held": (yearly(50), 3, "heatrel.run.held"), "BadInput": ("<b>x</b>,y\n1,2\n", 2, "heatrel.run.failed")}
    for state, (content, code, event) in outcomes.items():
        result = through(url, "run", write(tmp_path, yearly=content), "--prefect")
        assert result.returncode == code and "Traceback" not in result.stderr
        (flow_run,) = api("flow_runs/filter", flow_runs={"state": {"name": {"any_": [state]}}})
        tasks = api("task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
        assert flow_run["state_type"] == "FAILED" and {task["run_count"] for task in tasks} == {1}
        eventually(lambda event=event: api("events/filter", filter={"event": {"name": [event]}})["events"])


def test_a_passing_fault_is_retried(served):
    script = """
from heatrel.flows import recording
from prefect import flow
recording.RETRY_DELAYS_SECONDS[:] = [0, 0]
for fault in (OSError("share is away"), ZeroDivisionError()):
    tries = []
    def stage():
        tries.append(1)
        if len(tries) < 3:
            raise fault
    print(flow(lambda: recording.as_task("x", stage), name="retry")(return_state=True).name, len(tries))
"""
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PREFECT_API_URL": served[1]}, capture_output=True, text=True
    )
    assert result.stdout.split() == ["Completed", "3", "Failed", "1"]


def test_the_audit_and_season_flows_leave_artifacts_with_text_as_typed(served, tmp_path):
    _, url, api = served
    write(small(tmp_path), paths="consumer_id,position,length_km\n<script>*x*,1,bad\n")
    assert [through(url, command, tmp_path, "--prefect").returncode for command in ("audit", "close-season")] == [0, 0]
    artifacts = {each["description"]: each["data"] for each in api("artifacts/filter")}
    assert "&lt;script&gt;\\*x\\*" in artifacts["audit"] and "season_failures" in artifacts["season"]


def test_a_fleet_on_dask_survives_a_lost_worker_and_equals_a_serial_run(served, tmp_path, cli):
    for root in ("serial", "dask"):
        for number in range(3):
            small(tmp_path / root / f"town{number}", first=40 + number)
        write(tmp_path / root / "bad", odd="x,y\n1,2\n")
    serial = cli("fleet", tmp_path / "serial", "--as-of", AS_OF, "--workers", "1", "--format", "csv")
    assert serial.code == 2 and serial.table["status"].tolist() == ["bad_input", *["published"] * 3]
    address, dask = f"tcp://127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = [subprocess.Popen([*dask, "scheduler", *loopback, "--port", str(port)], **quiet)]
    started += [
        subprocess.Popen([*dask, "worker", address, *loopback, "--no-nanny", "--nthreads", "1"], **quiet)
        for _ in range(2)
    ]
    try:
        eventually(lambda: socket.create_connection(("127.0.0.1", port)).close() is None)
        started.append(
            subprocess.Popen(
                [*HEATREL, "fleet", tmp_path / "dask", "--as-of", AS_OF, "--dask", address],
                env=os.environ | {"PREFECT_API_URL": served[1]},
            )
        )
        eventually(lambda: len(list(tmp_path.glob("dask/town*/tmp"))) == 2)  # both workers are in mid-run
        started[1].kill()
        assert started[-1].wait(240) == 2
    finally:
        for process in started:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / root / "fleet.parquet") for root in ("serial", "dask")))
    for number in range(3):
        for name in schema.run_tables():
            pd.testing.assert_frame_equal(
                *(runs.open_run(tmp_path / root / f"town{number}")[name] for root in ("serial", "dask"))
            )


def test_a_schedule_fires_and_the_api_shows_the_run_its_tasks_and_artifacts(served):
    workspace, _, api = served
    nightly = next(each for each in api("deployments/filter") if each["name"].startswith("nightly"))
    assert nightly["schedules"][0]["schedule"]["timezone"] == "Asia/Yekaterinburg"
    wanted = {
        "deployments": {"id": {"any_": [nightly["id"]]}},
        "flow_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
    }
    first = eventually(lambda: api("flow_runs/filter", sort="START_TIME_ASC", **wanted))[0]
    own = {"flow_runs": {"id": {"any_": [first["id"]]}}}
    assert first["auto_scheduled"]
    eventually(
        lambda: (
            {task["name"] for task in api("task_runs/filter", **own) if task["state_type"] == "COMPLETED"}
            == set(STAGES)
        )
    )
    assert {each["description"] for each in api("artifacts/filter", **own)} == {"parameters", "findings", "changes"}
    assert runs.published_id(workspace)
