"""Commands that make a workspace."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatrel.cli.options import Workspace
from heatrel.cli.output import progress_display, say
from heatrel.cli.recalibration import print_outcome
from heatrel.jobs import workspaces

FAULT_HELP = (
    "A way in which real records mislead; may be repeated. One of: overwritten, addresses, small_ids, silent_branches, "
    "trunk_only, leaks, improving, cold_days, bathtub."
)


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


def demo(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put the examples.")] = Path("heatrel-demo"),
) -> None:
    """Run both bundled examples through the Prefect flow.

    Example: heatrel demo
    """
    from heatrel.flows.server import prefect_api

    examples = [folder / name for name in workspaces.EXAMPLES]
    for workspace in examples:
        if not (workspace / "inbox").is_dir():
            workspaces.create_example(workspace, workspace.name)
    with progress_display() as progress, prefect_api(folder, progress):
        from heatrel.flows.recalibration import run_recalibration

        results = []
        for workspace in examples:
            progress(workspace.name)
            results.append(run_recalibration(workspace, None, None))
    for workspace, result in zip(examples, results, strict=True):
        print_outcome(workspace, result)
        say()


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
    diameter_ratio: Annotated[float, Option(min=0.2, max=5, help="True rate ratio for a doubling of diameter.")] = 1.0,
    fault: Annotated[list[str] | None, Option(metavar="NAME", help=FAULT_HELP)] = None,
) -> None:
    """Make a synthetic workspace of any size; truth.toml has its true parameters, truth.csv each consumer's values.

    Example: heatrel simulate big-town --segments 20000
    """
    workspaces.simulate(
        workspace,
        segments=segments,
        consumers=consumers or segments // 4,
        loops=min(8, segments // 20) if loops is None else loops,
        years=years,
        last_year=last_year,
        seed=seed,
        lambda0=lambda0,
        alpha=alpha,
        frailty_variance=frailty_variance,
        diameter_ratio=diameter_ratio,
        faults=tuple(fault or ()),
    )
    say(f"Made the synthetic workspace {workspace}. Next: heatrel run {workspace}")
