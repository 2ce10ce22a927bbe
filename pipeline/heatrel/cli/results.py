"""Commands that query or export a stored run."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from heatrel.cli.options import Form, Lang, Method, MethodChoice, RunId, Workspace
from heatrel.cli.output import Format, print_table, progress_display, say, warn, warn_of, with_notices
from heatrel.core.errors import InputError
from heatrel.jobs.results import stored, table_of_run


class Measure(StrEnum):
    """The quantities that `heatrel plan` can bring up to the target."""

    verdict = "verdict"
    p_no_failure = "p_no_failure"
    p_no_undercooling = "p_no_undercooling"


MeasureChoice = Annotated[
    Measure, Option(help="What must reach the target. verdict is what the norm tests for each consumer.")
]
Target = Annotated[float | None, Option(help="Default: the norm for the network, 0.9.")]
Budget = Annotated[float | None, Option(help="Make the best use of this many km in all.")]
Years = Annotated[int, Option(min=1, max=15, help="Spread the work evenly over this many years.")]
Seconds = Annotated[float, Option("--time-limit", min=0.1, help="Seconds after which the best plan so far is taken.")]


def show(
    workspace: Workspace,
    table: Annotated[str | None, Argument(metavar="[TABLE]", help="Leave it out to list the tables.")] = None,
    run_id: RunId = None,
    form: Form = Format.table,
    lang: Lang = None,
) -> None:
    """Print a table of the published run.

    Example: heatrel show my-town consumers --format csv
    """
    run = with_notices(stored(workspace, run_id), lang)
    print_table(table_of_run(run, table, lang), form)


def path(
    workspace: Workspace,
    consumer: Annotated[str, Argument(metavar="CONSUMER_ID")],
    method: MethodChoice = Method.calibrated,
    run_id: RunId = None,
    form: Form = Format.table,
) -> None:
    """One consumer's path segment by segment, with the running probability and the segments that weigh most.

    Example: heatrel path my-town 1-1 --method rd7
    """
    from heatrel.jobs.paths import consumer_path

    run = with_notices(stored(workspace, run_id))
    table = consumer_path(run, consumer, method.value)
    first = ["position", "segment_id", "length_km", "season_failures", "p_running", "risk_share", "risk_rank"]
    print_table(table[[*first, *table.columns.difference(first, sort=False)]], form)
    if len(riskiest := table.nsmallest(3, "risk_rank")):
        warn("Weighing most: " + ", ".join(f"{row.segment_id} ({row.risk_share:.0%})" for row in riskiest.itertuples()))
    if (run["buildings"]["route"][run["buildings"]["consumer_id"] == consumer] == "looped").any():
        warn("Segments on a loop are listed only if their failure is known to leave too little flow.")


def plan(
    workspace: Workspace,
    method: MethodChoice = Method.calibrated,
    target: Target = None,
    measure: MeasureChoice = Measure.verdict,
    budget_km: Budget = None,
    years: Years = 1,
    consumers: Annotated[
        bool, Option("--consumers", help="Print each consumer's result before and after instead.")
    ] = False,
    forecast: Annotated[
        bool, Option("--forecast", help="Print the next 15 years with and without the plan instead.")
    ] = False,
    seconds: Seconds = 60,
    run_id: RunId = None,
    form: Form = Format.table,
) -> None:
    """The least length, or cost, of pipe to replace so that every consumer reaches the target.

    Example: heatrel plan my-town --method rd7 --budget-km 6 --years 3
    """
    from heatrel.jobs import plan as planning

    if consumers and forecast:
        raise InputError("Choose one of --consumers and --forecast.")
    with progress_display() as progress:
        progress("solving")
        result = planning.plan(
            with_notices(stored(workspace, run_id)), method.value, measure.value, target, budget_km, years, seconds
        )
    print_table(result.consumers if consumers else result.forecast if forecast else result.segments, form)
    warn("\n".join(planning.explained(result, "en")))


def export(
    workspace: Workspace,
    form: Annotated[
        Literal["xlsx", "docx", "html"], Option("--format", help="html is the report, for another language.")
    ] = "xlsx",
    output: Annotated[Path | None, Option(metavar="FILE", help="Default: a file in WORKSPACE/exports/.")] = None,
    lang: Lang = None,
    paths: Annotated[
        int | None,
        Option(
            min=0,
            help="Give this many of the worst paths. Default: 30 in the workbook, a few of each system in the chapter.",
        ),
    ] = None,
    method: Annotated[
        Method | None,
        Option(help="The adopted one. Default: the setting; or calibrated, or rd7 if that shows no gain."),
    ] = None,
    target: Target = None,
    budget_km: Budget = None,
    years: Annotated[
        int | None, Option(min=1, max=15, help="Spread the plan over this many years. Default: up to five.")
    ] = None,
    run_id: RunId = None,
    path_ids: Annotated[
        list[str] | None, Option("--path", metavar="CONSUMER_ID", help="A design path of the chapter; may be repeated.")
    ] = None,
    compare: Annotated[
        str | None, Option(metavar="RUN_ID", help="The run of the last update, for the chapter's changes.")
    ] = None,
    changes: Annotated[
        Path | None, Option(metavar="FILE", help="Ties and valves to try in the chapter, as for `heatrel try`.")
    ] = None,
) -> None:
    """Write the reliability chapter as a document, or its full detail as a workbook.

    Example: heatrel export my-town --format docx --lang ru
    """
    from heatrel.jobs import export as job

    run = with_notices(stored(workspace, run_id))
    choice = job.ExportChoice(
        method and method.value, target, budget_km, years, paths, path_ids or (), compare, changes
    )
    with progress_display() as progress:
        progress("exporting")
        written, warnings = job.export(workspace, run, form, lang or run.settings.report.lang, choice, output)
    warn_of(warnings)
    say(str(written))
