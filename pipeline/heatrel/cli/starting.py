"""Commands that make a workspace and run it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from .. import workspaces
from ..errors import InputError
from ..runner import RunResult, recalibrate
from ..store.runs import Run
from .options import BAD_INPUT, HELD, AsOf, Form, Lang, WithPrefect, Workspace
from .output import Format, print_table, say, warn, warn_of, watching


def init(
    workspace: Workspace,
    example: Annotated[str | None, Option(metavar="NAME", help="nizhnevartovsk (real) or town (synthetic).")] = None,
) -> None:
    """Make a workspace, empty with templates or from an example.

    Example: heatrel init my-town
    """
    if example:
        workspaces.create_example(workspace, example)
        say(f"Made {workspace} from the example {example}. Next: heatrel run {workspace}")
    else:
        workspaces.create_empty(workspace)
        say(f"Made {workspace}. Put your tables in {workspace / 'inbox'}; templates/ shows the columns.")
        say(f"Next: heatrel check {workspace}")


def _tell(workspace: Path, result: RunResult) -> None:
    if result.status == "unchanged":
        say(f"Unchanged: the files, settings and date are those of the published run {result.run_id}.")
        say(f"Report: {result.path / 'report.html'}")
        warn_of(result.warnings)
        return
    from .summary import print_summary

    stored = Run(result.path)
    print_summary(workspace, stored, result.status == "published")
    for season in stored.manifest["revised_seasons"]:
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
) -> None:
    """Recalibrate from the inbox, assess every consumer, write the report and publish.

    Exit status: 0 published or unchanged, 2 bad input, 3 held by the gate, 1 a fault of the machine.

    Example: heatrel run my-town --as-of 2026-06-01
    """
    with watching() as progress:
        if prefect:
            from ..flows.server import prefect_api

            with prefect_api(workspace, progress):
                from ..flows.recalibration import run_recalibration

                result = run_recalibration(workspace, as_of, lang, publish=not no_publish)
        else:
            result = recalibrate(workspace, as_of, lang, progress=progress, publish=not no_publish)
    _tell(workspace, result)


def demo(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put the examples.")] = Path("heatrel-demo"),
) -> None:
    """Run both bundled examples through the Prefect flow.

    Example: heatrel demo
    """
    from ..flows.server import prefect_api

    examples = [folder / name for name in workspaces.EXAMPLES]
    for workspace in examples:
        if not (workspace / "inbox").is_dir():
            workspaces.create_example(workspace, workspace.name)
    with watching() as progress, prefect_api(folder, progress):
        from ..flows.recalibration import run_recalibration

        results = []
        for workspace in examples:
            progress(workspace.name)
            results.append(run_recalibration(workspace, None, None))
    for workspace, result in zip(examples, results, strict=True):
        _tell(workspace, result)
        say()


def check(workspace: Workspace, as_of: AsOf = None, lang: Lang = None, form: Form = Format.table) -> None:
    """Say how each file and column is understood, and account for every row. Writes nothing.

    Example: heatrel check my-town
    """
    from .. import marts, stages
    from ..audit.records import account, check_records
    from ..findings import findings_table
    from ..ingest.gather import gather
    from ..store.cache import read_files
    from ..store.snapshot import take_snapshot
    from .summary import print_findings, print_pieces

    snapshot = take_snapshot(workspace, as_of, lang)
    with watching() as progress:
        readings, errors = read_files(snapshot, False, progress)
        inputs = gather(readings)
        try:
            built = marts.build(inputs, snapshot.settings, snapshot.as_of)
            if not errors:
                stages.require_records(snapshot, inputs)
        except InputError as error:
            raise InputError("\n\n".join([*errors, str(error)])) from None
        tables, findings = account(built), check_records(built)
    if form is Format.table:
        print_pieces(inputs.pieces, tables["inputs"])
        say()
        print_findings(findings_table(findings, snapshot.settings.report.lang))
    else:
        print_table(tables["inputs"], form)
    if errors:
        warn("\n" + "\n\n".join(errors))
        raise Exit(BAD_INPUT)


def simulate(
    workspace: Workspace,
    segments: Annotated[int, Option(min=8, help="Number of segments.")] = 1200,
    consumers: Annotated[int | None, Option(min=1, help="Default: a quarter of the segments.")] = None,
    loops: Annotated[int | None, Option(min=0, help="Default: 8, or fewer in a tiny town.")] = None,
    years: Annotated[int, Option(min=1, max=100, help="Years of records.")] = 20,
    last_year: Annotated[int, Option(min=1950, max=2150, help="The last of them.")] = 2025,
    lambda0: Annotated[float, Option(min=0, max=100, help="True failures per km-year at age ten.")] = 0.12,
    alpha: Annotated[float, Option(min=0.1, max=6, help="True shape.")] = 1.8,
    frailty_variance: Annotated[float, Option(min=0, max=10, help="How much like pipes differ.")] = 0.8,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same town.")] = 1,
) -> None:
    """Make a synthetic workspace of any size; truth.toml records its true parameters.

    Example: heatrel simulate big-town --segments 20000
    """
    from ..simulate import Truth
    from ..simulate import simulate as make

    n_loops = min(8, segments // 20) if loops is None else loops
    make(
        workspace,
        Truth(segments, consumers or segments // 4, n_loops, years, last_year, seed, lambda0, alpha, frailty_variance),
    )
    say(f"Made the synthetic workspace {workspace}. Next: heatrel run {workspace}")
