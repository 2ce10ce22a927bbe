"""Catch up on runs that were due while `heatrel serve` was not running. Prefect itself schedules only future runs."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Crashed

from heatrel.jobs.workspaces import first_run_time

from .recording import announce_crash

# Two season closes that were due at least this far apart belong to different seasons.
BETWEEN_SEASONS = timedelta(days=300)


def missed_times(line: str, zone: str, since: datetime, now: datetime, apart: timedelta | None) -> Iterator[datetime]:
    """Yield the last time between `since` and `now` at which the cron line was due.

    With `apart`, also yield earlier such times, newest first and at least that far from each other.
    """
    while (due := next(CronSim(line, now.astimezone(ZoneInfo(zone)), reverse=True), None)) and due > since:
        yield due
        if apart is None:
            return
        now = due - apart


def _flow_runs(client: Any, deployment_id: UUID, types: list[StateType], sort: FlowRunSort) -> list[FlowRun]:
    return list(
        client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": types}}}),
            sort=sort,
            limit=20,
        )
    )


def _last_done(client: Any, deployment_id: UUID, workspace: Path) -> datetime:
    """Give the start of the deployment's last finished run.

    If it has none, give the creation of the deployment or of the workspace's first run, whichever is earlier.
    """
    ended = [StateType.COMPLETED, StateType.FAILED]
    starts = [run.start_time for run in _flow_runs(client, deployment_id, ended, FlowRunSort.START_TIME_DESC)]
    made = filter(None, [client.read_deployment(deployment_id).created, first_run_time(workspace)])
    return max(filter(None, starts), default=min(made))


def mark_interrupted_runs(deployment_id: UUID) -> None:
    """Mark as crashed the runs that were in progress when the server stopped, and emit their failure events.

    They would otherwise stay in the state Running for ever, and alert nobody.
    """
    with get_client(sync_client=True) as client:
        begun = [StateType.PENDING, StateType.RUNNING]
        for flow_run in _flow_runs(client, deployment_id, begun, FlowRunSort.START_TIME_DESC):
            state: Any = Crashed(message="heatrel serve was stopped in the middle of this run.")
            client.set_flow_run_state(flow_run.id, state, force=True)
            announce_crash(None, flow_run, state)


def catch_up(deployment_id: UUID, workspace: Path, line: str, zone: str, every_season: bool) -> list[datetime]:
    """Queue the runs that were missed, and return the times at which they were due, newest first.

    One run makes up for any number of missed ones. With `every_season`, each missed season gets a run of its own.
    """
    now = datetime.now(UTC)
    with get_client(sync_client=True) as client:
        since = _last_done(client, deployment_id, workspace)
        try:
            missed = list(missed_times(line, zone, since, now, BETWEEN_SEASONS if every_season else None))
        except CronSimError:  # Prefect accepts some forms that CronSim does not, such as @daily; run once to be safe
            missed = [now]
        for earlier in reversed(missed[1:]):
            client.create_flow_run_from_deployment(deployment_id, parameters={"as_of": str(earlier.date())})
        waiting = _flow_runs(client, deployment_id, [StateType.SCHEDULED], FlowRunSort.EXPECTED_START_TIME_ASC)
        is_queued = any((run.expected_start_time or now) < now and "as_of" not in run.parameters for run in waiting)
        if missed and not is_queued:
            client.create_flow_run_from_deployment(deployment_id)
    return missed
