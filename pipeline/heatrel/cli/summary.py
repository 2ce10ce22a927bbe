"""Prints the short summary after a run, and the description of each file for `heatrel check`."""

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
MOST_SIMILAR_FINDINGS = 3  # more findings than this with one key are folded into one line


def paragraph(words: str, first: str = "", rest: str = "") -> None:
    """Print text wrapped to the terminal's width. `first` and `rest` prefix the first line and the others."""
    width = min(shutil.get_terminal_size((120, 24)).columns, 120)
    say(
        textwrap.fill(
            words, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )
    )


def print_understood(findings: pd.DataFrame) -> None:
    """Print the findings that say what was read from the input, as one paragraph."""
    if len(messages := findings["message"][findings["code"] == "understood"]):
        paragraph(" ".join(messages))
        say()


def print_findings(findings: pd.DataFrame, most: int | None = None, lang: str = "en") -> None:
    """Print findings as a list, folding many with the same key into one item.

    With `most`, print at most that many items, and only one for each code.
    """
    group = findings["code"] if most else findings["key"]
    group_size = group.map(group.value_counts())
    is_folded = group_size > (1 if most else MOST_SIMILAR_FINDINGS)
    shown = findings.assign(n_more=(group_size - 1) * is_folded)[~(is_folded & group.duplicated())][:most]
    for row in shown.itertuples():
        place = place_of(row.file, row.sheet, row.row, lang)
        more = text(lang, "say.more", n=row.n_more) if row.n_more else ""
        prefix = place + ": " if place else ""
        bullet = "  - " if row.severity == "info" else "  ! "
        paragraph(f"{prefix}{row.message}{more}", bullet, "    ")


def print_summary(workspace: Path, run: "Run", is_published: bool) -> None:
    """Print a run's verdicts, worst consumers, main parameters, row counts, warnings and output paths."""
    overview = summary(workspace, run)
    lang = run.settings.report.lang
    say(f"{overview.title}\n")
    print_understood(run["findings"])
    for sentence in overview.verdict:
        paragraph(sentence)
    for table in (overview.worst, overview.parameters, overview.rows):
        if len(table):
            say()
            draw_table(table)
    if len(overview.warnings):
        say("\n" + text(lang, "say.warnings", n=len(overview.warnings), workspace=str(workspace)))
        print_findings(overview.warnings, WARNINGS_SHOWN, lang)
    say("\n" + text(lang, "say.report_is", path=str(overview.report)))
    if is_published:
        say(text(lang, "say.parameters_are", path=str(overview.published_file)))


def print_parsed_tables(checked: Checked) -> None:
    """Print each input table's kind, the meaning of each of its columns, and its row counts."""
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
            no_meaning = (
                "(not used)"
                if note or parsed.kind not in ("segments", "paths", "incidents", "yearly")
                else "(kept as a further column)"
            )
            say(f"    {header:<{width}}  -> {meaning or no_meaning}" + (f"  [{note}]" if note else ""))
        last_columns = columns
        if row := counts.pop((parsed.file, parsed.sheet, parsed.kind), None):
            say(
                f"    {row.rows_read} rows read = {row.rows_used} used + {row.rows_filtered} filtered + "
                f"{row.rows_rejected} rejected"
            )
