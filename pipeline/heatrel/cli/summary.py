"""What an engineer reads in ten seconds after a run, and what `heatrel check` says of each file."""

import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from heatrel.cli.output import draw_table, say
from heatrel.core.findings import place_of
from heatrel.core.locale import text
from heatrel.jobs.check import Checked
from heatrel.jobs.summary import summary

if TYPE_CHECKING:
    from heatrel.store.runs import Run

WARNINGS_SHOWN = 6
MOST_LIKE_FINDINGS = 3


def paragraph(words: str, first: str = "", rest: str = "") -> None:
    width = min(shutil.get_terminal_size((120, 24)).columns, 120)
    say(
        textwrap.fill(
            words, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )
    )


def print_understood(findings: pd.DataFrame) -> None:
    if len(said := findings["message"][findings["code"] == "understood"]):
        paragraph(" ".join(said))
        say()


def print_findings(findings: pd.DataFrame, most: int | None = None, lang: str = "en") -> None:
    """Like findings are folded into one line. With a limit, one finding stands for all of its code."""
    alike = findings["code"] if most else findings["key"]
    n_alike = alike.map(alike.value_counts())
    is_folded = n_alike > (1 if most else MOST_LIKE_FINDINGS)
    shown = findings.assign(n_more=(n_alike - 1) * is_folded)[~(is_folded & alike.duplicated())][:most]
    for row in shown.itertuples():
        place = place_of(row.file, row.sheet, row.row, lang)
        more = text(lang, "say.more", n=row.n_more) if row.n_more else ""
        paragraph(
            f"{place + ': ' if place else ''}{row.message}{more}", "  - " if row.severity == "info" else "  ! ", "    "
        )


def print_summary(workspace: Path, run: "Run", is_published: bool) -> None:
    said = summary(workspace, run)
    lang = run.settings.report.lang
    say(f"{said.title}\n")
    print_understood(run["findings"])
    for sentence in said.verdict:
        paragraph(sentence)
    for table in (said.worst, said.parameters, said.rows):
        if len(table):
            say()
            draw_table(table)
    if len(said.warnings):
        say("\n" + text(lang, "say.warnings", n=len(said.warnings), workspace=str(workspace)))
        print_findings(said.warnings, WARNINGS_SHOWN, lang)
    say("\n" + text(lang, "say.report_is", path=str(said.report)))
    if is_published:
        say(text(lang, "say.parameters_are", path=str(said.published_file)))


def print_pieces(checked: Checked) -> None:
    counts = {(row.file, row.sheet, row.kind): row for row in checked.inputs.itertuples()}
    last_columns = None
    for parsed in checked.parsed_tables:
        place = place_of(parsed.file, parsed.sheet, None)
        say(f"{place}: {parsed.kind} ({parsed.form}; header in row {parsed.header_row})")
        columns = [tuple(column) for column in parsed.columns]
        if columns == last_columns:
            say("    columns as above")
        width = min(60, max((len(header) for header, _, _ in columns), default=0))
        for header, meaning, note in columns if columns != last_columns else ():
            unplaced = (
                "(not used)"
                if note or parsed.kind not in ("segments", "paths", "incidents", "yearly")
                else "(kept as a further column)"
            )
            say(f"    {header:<{width}}  -> {meaning or unplaced}" + (f"  [{note}]" if note else ""))
        last_columns = columns
        if row := counts.pop((parsed.file, parsed.sheet, parsed.kind), None):
            say(
                f"    {row.rows_read} rows read = {row.rows_used} used + {row.rows_filtered} filtered + "
                f"{row.rows_rejected} rejected"
            )
