"""Prints the short summary after a run, and the description of each file for `heatrel check`."""

import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from heatrel.cli.output import draw_table, say
from heatrel.core.findings import place_of
from heatrel.core.locale import text
from heatrel.core.readings import folded
from heatrel.jobs.check import Checked
from heatrel.jobs.summary import summary

if TYPE_CHECKING:
    from heatrel.store.runs import Run

WARNINGS_SHOWN = 6
PLACES_SHOWN = 15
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
    for line in run["findings"].query("code == 'unconfirmed'")["message"]:
        paragraph(line, "! ", "  ")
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


def print_readings(checked: Checked) -> None:
    """Print where each need was met, as what it was understood, and on what basis; then the unmatched places."""
    lang = checked.settings.report.lang
    rows = folded(checked.readings_table, lang)
    for need, source, said, basis in rows.itertuples(index=False):
        if need:
            say(need)
        paragraph(f"[{basis}] {source}. {said}", "  ", "      ")
    if checked.unmatched:
        say("\n" + text(lang, "reading.unmatched_title", n=len(checked.unmatched)))
    for each in checked.unmatched[:PLACES_SHOWN]:
        place = place_of(each.file, None, each.row, lang)
        paragraph(f"{place}: «{each.place}» ≈ {' | '.join(each.candidates) or '?'}", "  ", "      ")
    say()


def print_parsed_tables(checked: Checked) -> None:
    """Print the kind and the row counts of each table, and the meaning of the columns once for like tables."""
    counts = {(row.file, row.sheet, row.kind): row for row in checked.inputs.itertuples()}
    for tables in checked.like_tables():
        for parsed in tables:
            place = place_of(parsed.file, parsed.sheet, None)
            row = counts.pop((parsed.file, parsed.sheet, parsed.kind), None)
            account = (
                f": {row.rows_read} rows read = {row.rows_used} used + {row.rows_filtered} filtered + "
                f"{row.rows_rejected} rejected"
                if row
                else ""
            )
            say(f"{place}: {parsed.kind} ({parsed.form}; header in row {parsed.header_row}){account}")
        width = min(60, max((len(header) for header, _, _ in parsed.columns), default=0))
        for header, meaning, note in parsed.columns:
            shown = meaning.split(".")[0] if meaning.startswith(("kind.", "category.")) else meaning or "(not used)"
            say(f"    {header:<{width}}  -> {shown}" + (f"  [{note}]" if note else ""))
