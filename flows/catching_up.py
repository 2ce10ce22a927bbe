"""Runs that fell due while nothing was serving. Prefect schedules only the future, so they are made up on start."""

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

# Closes that fell due this far apart are of different seasons.
BETWEEN_SEASONS = timedelta(days=300)


def missed_times(line: str, zone: str, since: datetime, now: datetime, apart: timedelta | None) -> Iterator[datetime]:
    """The last time that the cron line fell due after `since`; with `apart`, also earlier ones that far between."""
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
    """When it last ran to an end. If it never has, nothing was due before it or the workspace's first run was made."""
    ended = [StateType.COMPLETED, StateType.FAILED]
    starts = [run.start_time for run in _flow_runs(client, deployment_id, ended, FlowRunSort.START_TIME_DESC)]
    made = filter(None, [client.read_deployment(deployment_id).created, first_run_time(workspace)])
    return max(filter(None, starts), default=min(made))


def report_cut_off(deployment_id: UUID) -> None:
    """A run that went down with its server would stand as Running for ever, and alert nobody."""
    with get_client(sync_client=True) as client:
        begun = [StateType.PENDING, StateType.RUNNING]
        for flow_run in _flow_runs(client, deployment_id, begun, FlowRunSort.START_TIME_DESC):
            state: Any = Crashed(message="heatrel serve was stopped in the middle of this run.")
            client.set_flow_run_state(flow_run.id, state, force=True)
            announce_crash(None, flow_run, state)


def catch_up(deployment_id: UUID, workspace: Path, line: str, zone: str, every_season: bool) -> list[datetime]:
    """Queues what was missed, and returns when it was due. One run makes up for any number of nights."""
    now = datetime.now(UTC)
    with get_client(sync_client=True) as client:
        since = _last_done(client, deployment_id, workspace)
        try:
            missed = list(missed_times(line, zone, since, now, BETWEEN_SEASONS if every_season else None))
        except CronSimError:  # Prefect knows a few forms more, such as @daily; run once to be safe
            missed = [now]
        for earlier in reversed(missed[1:]):
            client.create_flow_run_from_deployment(deployment_id, parameters={"as_of": str(earlier.date())})
        waiting = _flow_runs(client, deployment_id, [StateType.SCHEDULED], FlowRunSort.EXPECTED_START_TIME_ASC)
        is_queued = any((run.expected_start_time or now) < now and "as_of" not in run.parameters for run in waiting)
        if missed and not is_queued:
            client.create_flow_run_from_deployment(deployment_id)
    return missed
