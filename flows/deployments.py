"""The three scheduled deployments of a workspace."""

from pathlib import Path
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from heatrel.core.errors import InputError
from heatrel.core.progress import Progress
from heatrel.core.settings import FILE_NAME, Settings

from .audit import trend_audit
from .catching_up import catch_up, mark_interrupted_runs
from .recalibration import recalibration
from .recording import slug
from .season import season_close

# How often the server is asked for runs that are due.
POLL_SECONDS = 5


def deployments(workspace: Path, settings: Settings) -> dict[str, Any]:
    """Build the workspace's deployments, keyed by the names of their settings under [schedule]."""
    flows: dict[str, Any] = {"nightly": recalibration, "season_close": season_close, "audit": trend_audit}
    made = {}
    for key, scheduled in flows.items():
        line = getattr(settings.schedule, key)
        try:
            schedule = Cron(line, timezone=settings.schedule.timezone or "UTC")
        except ValueError:
            raise InputError(
                f'{FILE_NAME}: schedule.{key} = "{line}" is not a cron line. Write five fields, as "0 2 * * *".'
            ) from None
        parameters = {"workspace": str(workspace.resolve())} | ({"skip_quiet": True} if key == "nightly" else {})
        options = {"parameters": parameters, "entrypoint_type": EntrypointType.MODULE_PATH}
        name = f"{key.replace('_', '-')}-{slug(workspace)}"
        made[key] = scheduled.to_deployment(name, schedule=schedule, tags=["heatrel"], **options)
    return made


def serve_deployments(
    made: dict[str, Any], workspace: Path, settings: Settings, is_own_server: bool, say: Progress
) -> None:
    """Register the deployments, queue missed runs, and serve until stopped.

    Runs are taken one at a time, since parallel ones would only wait for the workspace's lock.
    """
    for key, deployment in made.items():
        deployment_id = deployment.apply()
        if is_own_server:  # on the user's server, a run in progress may be another process's
            mark_interrupted_runs(deployment_id)
        line = getattr(settings.schedule, key)
        zone = settings.schedule.timezone or "UTC"
        for due in reversed(catch_up(deployment_id, workspace, line, zone, every_season=key == "season_close")):
            say(f"Catching up: the {key.replace('_', ' ')} run was due on {due:%Y-%m-%d at %H:%M}.")
    serve(*made.values(), limit=1, print_starting_message=False, query_seconds=POLL_SECONDS)
