"""Commands for running unattended."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from heatrel.cli.options import BAD_INPUT, FAULT, HELD, AsOf, Form, WithPrefect, Workspace
from heatrel.cli.output import Format, print_table, progress_display, warn, warn_of
from heatrel.jobs.workspaces import settings_of


def close_season(
    workspace: Workspace,
    season: Annotated[
        str | None, Option(metavar="NAME", help="As 2025-2026. Default: the last that has ended.")
    ] = None,
    as_of: AsOf = None,
    prefect: WithPrefect = False,
    form: Form = Format.table,
) -> None:
    """Freeze a heating season's parameters, and compare it with the season before and with its forecast.

    Example: heatrel close-season my-town --season 2024-2025
    """
    from heatrel.jobs import season as season_close

    with progress_display() as progress:
        if prefect:
            from heatrel.flows.server import prefect_api

            with prefect_api(workspace, progress):
                from heatrel.flows.season import season_close as season_flow

                closed = season_flow(str(workspace), season, as_of)
        else:
            closed = season_close.close_season(workspace, season, as_of, progress=progress)
    record = closed.record
    warn_of(closed.warnings)
    print_table(closed.table, form)
    warn(
        f"Season {record['season']}, {record['start']} to {record['end']}: {closed.status}, revision "
        f"{record['revision']}."
    )
    warn(f"Frozen parameters: {workspace / 'seasons' / record['season'] / 'parameters.parquet'}")


def serve(
    workspace: Workspace,
    port: Annotated[int, Option(min=0, max=65535, help="Of the embedded server; 0 takes a free one.")] = 4200,
) -> None:
    """Run the nightly recalibration, the season close and the trend audit on their schedules, until stopped.

    Uses the server at PREFECT_API_URL, or else an embedded one with its UI on 127.0.0.1.

    Example: heatrel serve my-town
    """
    from heatrel.flows.server import prefect_api

    settings = settings_of(workspace)
    is_own_server = not os.environ.get("PREFECT_API_URL")
    with prefect_api(workspace, warn, ui_port=port) as url:
        from heatrel.flows.deployments import deployments, serve_deployments

        served = deployments(workspace, settings)
        schedule = settings.schedule
        warn(f"Serving {workspace} on {url.removesuffix('/api')} ({schedule.timezone or 'UTC'}). Stop with Ctrl+C.")
        warn(f"  nightly '{schedule.nightly}', season close '{schedule.season_close}', audit '{schedule.audit}'")
        serve_deployments(served, workspace, settings, is_own_server, warn)


def fleet(
    folder: Annotated[Path, Argument(metavar="DIR", help="Every workspace in or below it is run.")],
    as_of: AsOf = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes at once. Default: one for each core.")] = None,
    dask: Annotated[
        str | None, Option("--dask", metavar="ADDRESS", help="A Dask scheduler whose workers see the same folders.")
    ] = None,
    form: Form = Format.table,
) -> None:
    """Recalibrate many utilities, and write DIR/fleet.parquet comparing them.

    Exit status: 2 if any had bad input, else 1 if any failed, else 3 if any was held, else 0.

    Example: heatrel fleet region --workers 4
    """
    from heatrel.jobs import fleet as fleets

    workspaces, warnings = fleets.find_workspaces(folder)
    warn_of(warnings)
    with progress_display() as progress:
        if dask:
            from heatrel.flows.server import prefect_api

            with prefect_api(folder, progress):
                from heatrel.flows.fleet import run_on_dask

                rows = run_on_dask(workspaces, as_of, dask)
        else:
            rows = fleets.run_locally(workspaces, as_of, workers, progress)
    table = fleets.write_comparison(folder, workspaces, rows)
    print_table(table.drop(columns="message") if form is Format.table else table, form)
    for row in table.dropna(subset="message").itertuples():
        warn(f"{row.workspace} ({row.status}): {row.message}")
    codes = {"bad_input": BAD_INPUT, "failed": FAULT, "held": HELD}
    raise Exit(next((code for status, code in codes.items() if (table["status"] == status).any()), 0))
