"""Commands that study the records, and store nothing."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from heatrel.cli.options import AsOf, Form, Lang, WithPrefect, Workspace
from heatrel.cli.output import Format, draw_table, print_table, progress_display, say, warn
from heatrel.core.errors import InputError
from heatrel.core.settings import Input

MOST_NOTES = 30  # `fit` prints at most this many notes, omitting the middle ones


def audit(
    workspace: Workspace, as_of: AsOf = None, lang: Lang = None, prefect: WithPrefect = False, form: Form = Format.table
) -> None:
    """Look for copied years, gaps, bad totals and trends in the failure statistics. Publishes nothing.

    Example: heatrel audit my-town --lang ru
    """
    from heatrel.cli.summary import print_findings
    from heatrel.jobs import audit as jobs

    with progress_display() as progress:
        if prefect:
            from heatrel.flows.server import prefect_api

            with prefect_api(workspace, progress):
                from heatrel.flows.audit import trend_audit

                tables = trend_audit(str(workspace), as_of, lang)
        else:
            tables = jobs.audit(workspace, as_of, lang, progress=progress)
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
    from heatrel.core.locale import text
    from heatrel.core.readings import n_guessed
    from heatrel.jobs import audit as jobs

    with progress_display() as progress:
        tables = jobs.backtest(workspace, as_of, first, last, progress)
    if n_guesses := n_guessed(tables["readings"]):
        warn(text("en", "warning.unconfirmed", n=n_guesses))
    print_table(tables["backtest_years" if by_year else "backtest"], form)


def _pairs(flag: str, given: list[str]) -> dict[str, str]:
    for pair in given:
        if "=" not in pair:
            raise InputError(f"{flag} {pair}: write it as two parts with = between them.")
    return dict(pair.split("=", 1) for pair in given)


def fit(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="Columns: duration; optionally failed, entry, count, duration_upper, group."),
    ],
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, where 1,234 could be read both ways.")
    ] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, if it is misjudged.")] = None,
    ages: Annotated[
        list[float] | None,
        Option("--at", metavar="AGE", min=0, help="Also give the survival at this age; may be repeated."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the records and the fit, as PNG, SVG or PDF.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=HEADER", help="Which column is which; may be repeated.")
    ] = None,
    failed: Annotated[
        str | None, Option(metavar="HEADER=VALUE", help="The value that marks a failure; any other is a survivor.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="HEADER", help="A column that means nothing here; may be repeated.")
    ] = None,
    form: Form = Format.table,
) -> None:
    """Fit the exponential and the Weibull to one lifetimes file.

    Example: heatrel fit valves.xlsx --format json
    """
    from heatrel.jobs.lifetimes import fit_file

    values = {header: {value: "1"} for header, value in _pairs("--failed", [failed] if failed else []).items()}
    rule = Input(
        files="*",
        kind="lifetimes",
        decimal=decimal,
        encoding=encoding,
        columns=_pairs("--column", column or []),
        values=values,
        ignore=ignore or [],
    )
    parameters, notes = fit_file(file, rule, ages or (), plot)
    print_table(parameters, form)
    if len(notes) > MOST_NOTES:
        notes = [*notes[: MOST_NOTES - 5], f"... {len(notes) - MOST_NOTES} more ...", *notes[-5:]]
    for note in notes:
        warn(note)
