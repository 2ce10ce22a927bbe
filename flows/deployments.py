"""The three scheduled deployments of a workspace."""

from pathlib import Path
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from heatrel.errors import InputError
from heatrel.settings import FILE_NAME, Settings

from .audit import trend_audit
from .recalibration import recalibration
from .recording import slug
from .season import season_close

POLL_SECONDS = 5


def deployments(workspace: Path, settings: Settings) -> list[Any]:
    flows: dict[str, Any] = {"nightly": recalibration, "season_close": season_close, "audit": trend_audit}
    made = []
    for key, scheduled in flows.items():
        line = getattr(settings.schedule, key)
        try:
            schedule = Cron(line, timezone=settings.schedule.timezone or "UTC")
        except ValueError:
            raise InputError(
                f'{FILE_NAME}: schedule.{key} = "{line}" is not a cron line. Write five fields, as "0 2 * * *".'
            ) from None
        options = {"parameters": {"workspace": str(workspace.resolve())}, "entrypoint_type": EntrypointType.MODULE_PATH}
        made.append(
            scheduled.to_deployment(
                f"{key.replace('_', '-')}-{slug(workspace)}", schedule=schedule, tags=["heatrel"], **options
            )
        )
    return made


def serve_deployments(made: list[Any]) -> None:
    """One run at a time: they would only wait for each other's lock."""
    serve(*made, limit=1, print_starting_message=False, query_seconds=POLL_SECONDS)
