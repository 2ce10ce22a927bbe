"""Commands that answer a question about the records or a stored run."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from .. import schema
from ..errors import InputError
from ..locale import text
from ..settings import Input
from ..store import exports
from ..store.runs import open_run
from ..store.snapshot import take_snapshot
from .options import AsOf, Form, Lang, Method, MethodChoice, RunId, WithPrefect, Workspace
from .output import Format, draw_table, print_table, say, warn, warn_of, watching

MOST_NOTES = 30


class Measure(StrEnum):
    p_no_failure = "p_no_failure"
    p_no_undercooling = "p_no_undercooling"


MeasureChoice = Annotated[Measure, Option(help="The probability that must reach the target.")]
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
    import pandas as pd

    from ..findings import translated

    run = open_run(workspace, run_id)
    if run.settings.report.synthetic:
        warn(text("en", "info.synthetic"))
    if table is None:
        print_table(
            pd.DataFrame(
                [(t.name, f"one row for each {t.grain}") for t in schema.run_tables().values()],
                columns=["table", "holds"],
            ),
            form,
        )
    else:
        print_table(translated(table, run[table], lang) if lang else run[table], form)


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
    from ..planning import consumer_path

    run = open_run(workspace, run_id)
    table = consumer_path(run, consumer, method.value)
    first = ["position", "segment_id", "length_km", "season_failures", "p_running", "risk_share", "risk_rank"]
    print_table(table[[*first, *table.columns.difference(first, sort=False)]], form)
    if len(heaviest := table.nsmallest(3, "risk_rank")):
        warn("Weighing most: " + ", ".join(f"{row.segment_id} ({row.risk_share:.0%})" for row in heaviest.itertuples()))
    if (run["buildings"]["route"][run["buildings"]["consumer_id"] == consumer] == "looped").any():
        warn("Segments on a loop are left out, as one failure there interrupts nobody. Hydraulics are not modelled.")


def plan(
    workspace: Workspace,
    method: MethodChoice = Method.calibrated,
    target: Target = None,
    measure: MeasureChoice = Measure.p_no_failure,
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
    from .. import planning
    from ..report.answer import plan_sentences

    if consumers and forecast:
        raise InputError("Choose one of --consumers and --forecast.")
    with watching() as progress:
        progress("solving")
        result = planning.plan(
            open_run(workspace, run_id), method.value, measure.value, target, budget_km, years, seconds
        )
    print_table(result.consumers if consumers else result.forecast if forecast else result.segments, form)
    warn("\n".join(plan_sentences(result, "en")))


def export(
    workspace: Workspace,
    form: Annotated[
        Literal["xlsx", "docx", "html"], Option("--format", help="html is the report, for another language.")
    ] = "xlsx",
    output: Annotated[Path | None, Option(metavar="FILE", help="Default: a file in WORKSPACE/exports/.")] = None,
    lang: Lang = None,
    paths: Annotated[int, Option(min=0, help="Give this many of the worst paths segment by segment.")] = 30,
    method: Annotated[
        Method | None, Option(help="Of the plan. Default: calibrated, or rd7 if that shows no gain.")
    ] = None,
    target: Target = None,
    budget_km: Budget = None,
    years: Years = 1,
    run_id: RunId = None,
) -> None:
    """Write the reliability chapter's tables as a workbook or a document.

    Example: heatrel export my-town --format docx --lang ru
    """
    from ..report.export import PlanChoice, export_run

    run = open_run(workspace, run_id)
    lang = lang or run.settings.report.lang
    if output:
        exports.require_outside_store(workspace, output)
    with watching() as progress:
        progress("exporting")
        content = export_run(
            workspace, run, form, lang, paths, PlanChoice(method and method.value, target, budget_km, years)
        )
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(content)
    else:
        output, warnings = exports.save(workspace, f"{run.run_id}-{lang}.{form}", content)
        warn_of(warnings)
    say(str(output))


def audit(
    workspace: Workspace, as_of: AsOf = None, lang: Lang = None, prefect: WithPrefect = False, form: Form = Format.table
) -> None:
    """Look for copied years, gaps, bad totals and trends in the failure statistics. Publishes nothing.

    Example: heatrel audit my-town --lang ru
    """
    from .. import jobs
    from .summary import print_findings

    with watching() as progress:
        if prefect:
            from ..flows.server import prefect_api

            with prefect_api(workspace, progress):
                from ..flows.audit import trend_audit

                tables = trend_audit(str(workspace), as_of, lang)
        else:
            tables = jobs.audit(take_snapshot(workspace, as_of, lang), progress=progress)
    if form is not Format.table:
        print_table(tables["findings"], form)
        return
    draw_table(tables["inputs"].groupby("kind", sort=False).sum(numeric_only=True).reset_index())
    say()
    print_findings(tables["findings"])


def backtest(
    workspace: Workspace,
    first: Annotated[int | None, Option("--from", metavar="YEAR", help="Default: the last ten whole years.")] = None,
    last: Annotated[int | None, Option("--to", metavar="YEAR", help="The last year to score.")] = None,
    by_year: Annotated[bool, Option("--by-year", help="One row for each model and year.")] = False,
    as_of: AsOf = None,
    form: Form = Format.table,
) -> None:
    """Forecast each past year from the years before it, with our models, the norm, age and past failures.

    Example: heatrel backtest my-town --from 2016 --to 2025
    """
    from .. import jobs
    from ..fit.backtest import BACKTEST_YEARS
    from ..store.tables import conform

    snapshot = take_snapshot(workspace, as_of)
    end = (last or snapshot.as_of.year) + 1
    with watching() as progress:
        result = jobs.backtest(snapshot, range(first or end - BACKTEST_YEARS, end) if first or last else None, progress)
    print_table(conform("backtest_years", result.by_year) if by_year else conform("backtest", result.summary), form)


def fit(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="Columns: duration; optionally failed, entry, count, duration_upper, group."),
    ],
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, where 1,234 could be read both ways.")
    ] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, if it is misjudged.")] = None,
    form: Form = Format.table,
) -> None:
    """Fit the exponential and the Weibull to one lifetimes file.

    Example: heatrel fit valves.xlsx --format json
    """
    from ..jobs import fit_file

    parameters, notes = fit_file(file, Input(files="*", kind="lifetimes", decimal=decimal, encoding=encoding))
    print_table(parameters, form)
    for note in (
        notes
        if len(notes) <= MOST_NOTES
        else [*notes[: MOST_NOTES - 5], f"... {len(notes) - MOST_NOTES} more ...", *notes[-5:]]
    ):
        warn(note)
