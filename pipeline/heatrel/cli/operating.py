"""Commands for running unattended and for keeping the record straight."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from ..store import journal, publication, runs
from ..store.snapshot import require_workspace, versions
from .options import BAD_INPUT, FAULT, HELD, AsOf, Form, WithPrefect, Workspace
from .output import Format, print_table, say, warn, warn_of, watching

OptionalRun = Annotated[str | None, Argument(metavar="[RUN_ID]", help="Default: the published run.")]


def history(workspace: Workspace, form: Form = Format.table) -> None:
    """List the runs with their headline parameters and the files that changed.

    Example: heatrel history my-town
    """
    from ..store import changes

    require_workspace(workspace)
    table = changes.history(workspace)
    brief = ["run_id", "status", *changes.HEADLINES, "below_norm", "files_changed"]
    print_table(table.reindex(columns=brief)[::-1] if form is Format.table and len(table) else table, form)


def diff(
    workspace: Workspace,
    old: Annotated[
        str | None, Argument(metavar="[OLD]", help="Default: the run published before NEW was made.")
    ] = None,
    new: Annotated[str | None, Argument(metavar="[NEW]", help="Default: the newest run.")] = None,
    form: Form = Format.table,
) -> None:
    """Show which files, settings, parameters and verdicts differ between two runs.

    Example: heatrel diff my-town
    """
    from ..store import changes

    nightly = [event["run_id"] for event in journal.events(workspace) if event["event"] not in ("season", "recovered")]
    later = runs.open_run(workspace, new or next(reversed(nightly), None))
    old = old or later.manifest["previous_run"]
    if not old:
        raise InputError(f"{workspace}: run {later.run_id} has no earlier one to be compared with.")
    earlier = runs.open_run(workspace, old)
    warn(f"From {earlier.run_id} to {later.run_id}")
    print_table(changes.diff(earlier, later), form)


def publish(workspace: Workspace, run_id: Annotated[str, Argument(metavar="RUN_ID")]) -> None:
    """Approve a held run, or go back to an old one.

    Example: heatrel publish my-town 2026-06-01-3fa85f6457
    """
    require_workspace(workspace)
    run, warnings = publication.publish_by_hand(workspace, run_id)
    warn_of(warnings)
    say(f"Published run {run.run_id}")


def replay(workspace: Workspace, run_id: OptionalRun = None, form: Form = Format.table) -> None:
    """Rebuild a run from its archived files and compare every table. Exit status 1 if any differs.

    Example: heatrel replay my-town
    """
    from .. import jobs

    run = runs.open_run(workspace, run_id)
    with watching() as progress:
        table = jobs.replay(workspace, run, progress)
    print_table(table, form)
    if table["same"].all():
        warn(f"Run {run.run_id} is reproduced: all {len(table)} tables agree.")
        return
    moved = [
        f"{name} {was} (now {versions().get(name)})"
        for name, was in run.manifest["versions"].items()
        if was != versions().get(name)
    ]
    warn(f"Run {run.run_id} is not reproduced." + f" It was made with {', '.join(moved)}." * bool(moved))
    raise Exit(FAULT)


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
    from .. import season_close

    with watching() as progress:
        if prefect:
            from ..flows.server import prefect_api

            with prefect_api(workspace, progress):
                from ..flows.season import season_close as season_flow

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
    from ..flows.server import prefect_api
    from ..settings import load_settings

    require_workspace(workspace)
    settings = load_settings(workspace)
    is_own_server = not os.environ.get("PREFECT_API_URL")
    with prefect_api(workspace, warn, ui_port=port) as url:
        from ..flows.deployments import deployments, serve_deployments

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
    from .. import fleet as fleets

    workspaces, warnings = fleets.find_workspaces(folder)
    warn_of(warnings)
    with watching() as progress:
        if dask:
            from ..flows.server import prefect_api

            with prefect_api(folder, progress):
                from ..flows.fleet import run_on_dask

                rows = run_on_dask(workspaces, as_of, dask)
        else:
            rows = fleets.run_locally(workspaces, as_of, workers, progress)
    table = fleets.write_comparison(folder, workspaces, rows)
    print_table(table.drop(columns="message") if form is Format.table else table, form)
    for row in table.dropna(subset="message").itertuples():
        warn(f"{row.workspace} ({row.status}): {row.message}")
    codes = {"bad_input": BAD_INPUT, "failed": FAULT, "held": HELD}
    raise Exit(next((code for status, code in codes.items() if (table["status"] == status).any()), 0))
