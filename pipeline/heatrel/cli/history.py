"""Commands that list, compare, publish and replay stored runs."""

from typing import Annotated

from typer import Argument, Exit

from heatrel.cli.options import FAULT, Form, Workspace
from heatrel.cli.output import Format, print_table, progress_display, say, warn, warn_of
from heatrel.jobs.results import stored

OptionalRun = Annotated[str | None, Argument(metavar="[RUN_ID]", help="Default: the published run.")]


def history(workspace: Workspace, form: Form = Format.table) -> None:
    """List the runs with their headline parameters and the files that changed.

    Example: heatrel history my-town
    """
    from heatrel.jobs import history as jobs

    table = jobs.history(workspace)
    brief = ["run_id", "status", *jobs.HEADLINE_COLUMNS, "below_norm", "unproven", "files_changed"]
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
    from heatrel.jobs import history as jobs

    earlier, later, table = jobs.diff(workspace, old, new)
    warn(f"From {earlier.run_id} to {later.run_id}")
    print_table(table, form)


def publish(workspace: Workspace, run_id: Annotated[str, Argument(metavar="RUN_ID")]) -> None:
    """Approve a held run, or go back to an old one.

    Example: heatrel publish my-town 2026-06-01-3fa85f6457
    """
    from heatrel.jobs import history as jobs

    run, warnings = jobs.publish(workspace, run_id)
    warn_of(warnings)
    say(f"Published run {run.run_id}")


def replay(workspace: Workspace, run_id: OptionalRun = None, form: Form = Format.table) -> None:
    """Rebuild a run from its archived files and compare every table. Exit status 1 if any differs.

    Example: heatrel replay my-town
    """
    from heatrel.jobs import history as jobs

    run = stored(workspace, run_id)
    with progress_display() as progress:
        table = jobs.replay(workspace, run, progress)
    print_table(table, form)
    if table["same"].all():
        warn(f"Run {run.run_id} is reproduced: all {len(table)} tables agree.")
        return
    warn(f"Run {run.run_id} is not reproduced.")
    if changed_versions := jobs.changed_versions(run):
        warn(f"It was made with {', '.join(changed_versions)}.")
    raise Exit(FAULT)
