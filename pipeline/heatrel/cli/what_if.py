"""Commands that ask what a failure, or a change to the network, would do."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatrel.cli.options import Form, Lang, Method, MethodChoice, RunId, Workspace
from heatrel.cli.output import Format, print_table, warn, with_notices
from heatrel.jobs.results import stored

CHANGES_HELP = (
    "A table with the columns action (tie, valve, replace or widen), segment_id, node, from_node, to_node, "
    "length_m and diameter_mm."
)


def outage(
    workspace: Workspace,
    segment: Annotated[str, Argument(metavar="SEGMENT")],
    outdoor: Annotated[
        float | None, Option(metavar="C", help="Default: the design temperature, or the coldest on record.")
    ] = None,
    run_id: RunId = None,
    lang: Lang = None,
    form: Form = Format.table,
) -> None:
    """If this segment fails: which valves to close, who loses how much, and how long each building lasts.

    Example: heatrel outage my-town S12 --outdoor -25
    """
    from heatrel.jobs import what_if

    result = what_if.WhatIf(with_notices(stored(workspace, run_id), lang)).outage(segment, outdoor)
    print_table(result.consumers, form)
    warn("\n".join(what_if.outage_sentences(result, lang or "en")))


def try_changes(
    workspace: Workspace,
    changes: Annotated[Path, Argument(metavar="CHANGES", help=CHANGES_HELP)],
    method: MethodChoice = Method.calibrated,
    run_id: RunId = None,
    lang: Lang = None,
    form: Form = Format.table,
) -> None:
    """Each consumer before and after new ties and valves, or pipes replaced or widened. Publishes nothing.

    Example: heatrel try my-town changes.csv
    """
    from heatrel.jobs import what_if

    table = what_if.WhatIf(with_notices(stored(workspace, run_id), lang)).tried(
        what_if.read_changes(changes), method.value
    )
    print_table(table, form)
    warn(what_if.trial_sentence(table, lang or "en"))
    warn(f"The ties that limit a standby, and the valves missed most: heatrel show {workspace} remedies")
