"""A fleet on a Dask cluster. If a worker is lost, Dask gives its workspace to another, which starts it afresh."""

from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from heatrel.core.errors import InputError
from heatrel.jobs.fleet import run_one

from .recording import announce, started_tasks

CONNECT_SECONDS = 15


@task(name="recalibrate-workspace", cache_policy=NO_CACHE, persist_result=False)
def recalibrate_workspace(workspace: str, as_of: str | None) -> dict[str, Any]:
    """Recalibrate one workspace of the fleet."""
    return run_one(Path(workspace), as_of)


@flow(name="heatrel-fleet", persist_result=False)
def fleet(workspaces: list[str], as_of: str | None = None) -> list[dict[str, Any]]:
    """Recalibrate each workspace as a task of its own."""
    rows = []
    for workspace, future in [(each, recalibrate_workspace.submit(each, as_of)) for each in workspaces]:
        try:
            row = future.result()
            started_tasks.append(future.task_run_id)
        except Exception as error:  # such as a workspace that killed every worker it was given to
            row = {"status": "failed", "message": repr(error)}
        announce(
            f"run.{'failed' if row['status'] == 'bad_input' else row['status']}",
            Path(workspace),
            message=row["message"],
        )
        rows.append(row)
    return rows


def run_on_dask(workspaces: list[Path], as_of: str | None, address: str) -> list[dict[str, Any]]:
    """Run the fleet flow on the Dask cluster whose scheduler is at `address`. Returns a row for each workspace."""
    try:
        from distributed import Client
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError('--dask needs the dask extra. In heatrel\'s folder, run: pip install ".[dask]"') from None
    try:
        Client(address, timeout=CONNECT_SECONDS).close()
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Give its address as tcp://HOST:8786.") from None
    on_cluster = fleet.with_options(task_runner=DaskTaskRunner(address=address))
    return on_cluster([str(workspace.resolve()) for workspace in workspaces], as_of)
