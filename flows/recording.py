"""What every flow shares: stages as tasks, states and events to alert on, artifacts, and the server connection."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import UUID

import pandas as pd
from prefect import get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun, State
from prefect.events import emit_event
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Failed

from heatrel.core.errors import InboxChangedError, InputError
from heatrel.jobs.workspaces import short_name

RETRY_DELAYS_SECONDS = [2.0, 10.0]
# The longest wait at exit for each of events, logs and task states to reach the server.
RECORD_WAIT_SECONDS = 60
MOST_ARTIFACT_ROWS = 200
# Tasks started by this process. Their states reach the server asynchronously, so it waits for them before exit.
started_tasks: list[UUID | None] = []


def as_task(name: str, stage: Callable[[], Any]) -> Any:
    """Run a stage as a Prefect task and return its result. This is the flows' `Caller`.

    Only an OSError from the disk or the network share is retried: bad input would fail in the same way again.
    """
    outcome: list[Any] = []

    def attempt() -> State[Any] | None:
        try:
            outcome[:] = [stage()]
        except (InputError, InboxChangedError) as error:
            outcome[:] = [error]
            return Failed(message=str(error))
        except Exception as error:
            outcome[:] = [error]
            raise
        return None

    def is_transient(*_: Any, **__: Any) -> bool:
        return isinstance(outcome[0], OSError)

    retried = {
        "retries": len(RETRY_DELAYS_SECONDS),
        "retry_delay_seconds": RETRY_DELAYS_SECONDS,
        "retry_condition_fn": is_transient,
    }
    options: dict[str, Any] = {
        "name": name,
        "task_run_name": name,
        "cache_policy": NO_CACHE,
        "persist_result": False,
        **retried,
    }
    started_tasks.append(task(**options)(attempt)(return_state=True).state_details.task_run_id)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


def slug(workspace: Path) -> str:
    """Give the workspace a name that is safe in Prefect's names and keys, and unique even if folder names repeat."""
    letters = re.sub("[^a-z0-9]+", "-", workspace.resolve().name.lower()).strip("-")
    return f"{letters or 'workspace'}-{short_name(workspace, 6)}"


def announce(event: str, workspace: Path, **payload: Any) -> None:
    """Emit the Prefect event `heatrel.<event>` for this workspace."""
    resource = {
        "prefect.resource.id": f"heatrel.workspace.{slug(workspace)}",
        "prefect.resource.name": workspace.resolve().name,
    }
    emit_event(f"heatrel.{event}", resource, payload=payload)


def announce_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """Emit `heatrel.run.failed` for a crashed flow run.

    This is an `on_crashed` hook. The flow's process is gone, so the process that started it sends the event.
    """
    announce("run.failed", Path(flow_run.parameters["workspace"]), message=state.message, bad_input=False, crashed=True)


def failed_state(name: str, message: str, error: Exception) -> State[Any]:
    """Make a failed state with this name and a one-line message.

    Prefect raises `error` to the flow's caller. A log filter stops it from also logging that error's traceback.
    """

    def is_other_record(record: logging.LogRecord) -> bool:
        return not record.exc_info or record.exc_info[1] is not error

    for logger in ("prefect.engine", "prefect.flow_runs"):
        logging.getLogger(logger).addFilter(is_other_record)
    return Failed(name=name, message=message, data=error)


def log_warnings(warnings: Iterable[str]) -> None:
    """Write each warning to the flow run's log."""
    for warning in warnings:
        get_run_logger().warning(warning)


def run_reporting_failure(workspace: Path, job: Callable[[], Any]) -> Any:
    """Run a job and return its result. If it raises an error, emit `heatrel.run.failed`.

    An InputError or OSError is then returned as a failed state, which raises it to a direct caller of the flow. Any
    other error is raised again.
    """
    try:
        return job()
    except Exception as error:
        announce("run.failed", workspace, message=str(error), bad_input=isinstance(error, InputError))
        if not isinstance(error, InputError | OSError):
            raise
        return failed_state("BadInput" if isinstance(error, InputError) else "Failed", str(error), error)


def markdown_cell(value: Any) -> str:
    """Format a table cell for Markdown, escaped so that a node named <script> or *x* is shown literally."""
    if isinstance(value, float) or pd.isna(value):
        return "" if pd.isna(value) else f"{value:.6g}"
    escaped = re.sub(r"([\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(str(value).split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def leave_artifact(workspace: Path, name: str, table: pd.DataFrame, is_synthetic: bool) -> None:
    """Store a table's first rows as a Markdown artifact of the flow run. A failure to store it is only a warning."""
    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table[:MOST_ARTIFACT_ROWS].astype(object).to_numpy().tolist(),
    ]
    lines = ["| " + " | ".join(map(markdown_cell, row)) + " |" for row in rows] if len(table) else ["None."]
    lines += ["", f"And {len(table) - MOST_ARTIFACT_ROWS} more rows."] if len(table) > MOST_ARTIFACT_ROWS else []
    title = f"# {name.capitalize()}" + (" (synthetic data)" if is_synthetic else "")
    try:
        create_markdown_artifact("\n".join([title, "", *lines]), key=f"{name}-{slug(workspace)}", description=name)
    except Exception as error:  # the work itself is done, and must not be reported as failed
        log_warnings([f"The artifact '{name}' could not be stored: {error}"])


def _wait_for_records() -> None:
    """Wait until the server has this process's events, logs and final task states."""
    EventsWorker.drain_all(timeout=RECORD_WAIT_SECONDS)
    APILogWorker.drain_all(timeout=RECORD_WAIT_SECONDS)
    deadline = time.monotonic() + RECORD_WAIT_SECONDS
    with get_client(sync_client=True) as client:
        while started_tasks and time.monotonic() < deadline:
            try:
                state = client.read_task_run(started_tasks[-1]).state if started_tasks[-1] else Failed()
            except ObjectNotFound:
                state = None
            if state and state.is_final():
                started_tasks.pop()
            else:
                time.sleep(0.1)


@contextmanager
def connected(url: str) -> Iterator[None]:
    """Use the Prefect API at `url`, after checking that it answers. On exit, wait until all records have reached it."""
    with temporary_settings({PREFECT_API_URL: url}):
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise InputError(
                    f"No Prefect server answers at PREFECT_API_URL ({error}). Start it, or unset the variable "
                    "to use an embedded one."
                )
        try:
            yield
        finally:
            _wait_for_records()
