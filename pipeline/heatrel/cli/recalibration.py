"""Commands that check the inbox and recalibrate from it."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from heatrel.cli.options import BAD_INPUT, HELD, AsOf, Form, Lang, WithPrefect, Workspace
from heatrel.cli.output import Format, print_table, progress_display, say, warn, warn_of, with_notices
from heatrel.core.locale import text
from heatrel.core.settings import FILE_NAME
from heatrel.jobs.recalibrate import RunResult, recalibrate
from heatrel.jobs.results import stored


def print_outcome(workspace: Path, result: RunResult) -> None:
    """Print a run's summary, warnings and publication status. Exits with status HELD if the run was held."""
    if result.status == "unchanged":
        say(f"Unchanged: the files and settings are those of the published run {result.run_id}.")
        say(f"Report: {result.path / 'report.html'}")
        with_notices(stored(workspace, result.run_id))
        warn_of(result.warnings)
        return
    from heatrel.cli.summary import print_summary

    run = stored(workspace, result.run_id)
    print_summary(workspace, run, is_published=result.status == "published")
    for season in run.manifest["revised_seasons"]:
        warn(
            f"The closed season {season['season']} has late or changed records: {season['frozen']} failures "
            f"then, {season['now']} now."
        )
        warn(f"Record the revision with: heatrel close-season {workspace} --season {season['season']}")
    warn_of(result.warnings)
    reasons = "".join(f"\n  - {reason}" for reason in result.reasons)
    if result.status == "held":
        warn(f"\nHELD. The published parameters are untouched, because:{reasons}")
        warn(f"Mend the files and run again, or approve it: heatrel publish {workspace} {result.run_id}")
        raise Exit(HELD)
    if result.status == "published":
        say(f"Published run {result.run_id}")
        return
    if reasons:
        warn(f"\nThe gate would hold this run, because:{reasons}")
    say(f"Stored run {result.run_id}, not published. Ask about it with --run {result.run_id}")


def run(
    workspace: Workspace,
    as_of: AsOf = None,
    prefect: WithPrefect = False,
    lang: Lang = None,
    no_publish: Annotated[
        bool, Option("--no-publish", help="A trial: store the run, and leave the published one as it is.")
    ] = False,
    skip_quiet: Annotated[
        bool,
        Option(
            "--skip-quiet",
            help="For cron: do nothing if no file or setting has changed and the published run is recent.",
        ),
    ] = False,
) -> None:
    """Recalibrate from the inbox, assess every consumer, write the report and publish.

    Exit status: 0 published or unchanged, 2 bad input, 3 held by the gate, 1 a fault of the machine.

    Example: heatrel run my-town --as-of 2026-06-01
    """
    with progress_display() as progress:
        if prefect:
            from heatrel.flows.server import prefect_api

            with prefect_api(workspace, progress):
                from heatrel.flows.recalibration import run_recalibration

                result = run_recalibration(workspace, as_of, lang, not no_publish, skip_quiet)
        else:
            result = recalibrate(
                workspace, as_of, lang, progress=progress, publish=not no_publish, skip_quiet=skip_quiet
            )
    print_outcome(workspace, result)


def check(workspace: Workspace, as_of: AsOf = None, lang: Lang = None, form: Form = Format.table) -> None:
    """Show what was understood and what was assumed, and account for every row. Writes nothing.

    Example: heatrel check my-town
    """
    from heatrel.cli.summary import print_findings, print_parsed_tables, print_readings, print_understood
    from heatrel.core.readings import n_guessed
    from heatrel.jobs import check as job

    with progress_display() as progress:
        checked = job.check(workspace, as_of, lang, progress)
    if form is Format.table:
        print_readings(checked)
        print_parsed_tables(checked)
        say()
        print_understood(checked.findings)
        print_findings(checked.findings[checked.findings["code"] != "understood"])
    else:
        print_table(checked.inputs, form)
    if checked.errors:
        warn("\n" + "\n\n".join(map(str, checked.errors)))
        raise Exit(BAD_INPUT)
    if n_guesses := n_guessed(checked.readings_table):
        warn("\n" + text(checked.settings.report.lang, "reading.confirm_next", n=n_guesses, workspace=str(workspace)))


def confirm(workspace: Workspace, as_of: AsOf = None) -> None:
    """Write what `check` shows into heatrel.toml. From then on, a new layout or a new word holds the run.

    Example: heatrel confirm my-town
    """
    from heatrel.core.readings import n_guessed
    from heatrel.jobs import confirm as job

    with progress_display() as progress:
        checked = job.confirm(workspace, as_of, progress)
    n_guesses = n_guessed(checked.readings_table)
    say(text(checked.settings.report.lang, "reading.confirmed", n=n_guesses, path=str(workspace / FILE_NAME)))
