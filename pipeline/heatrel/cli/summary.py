"""What an engineer reads in ten seconds after a run, and what `heatrel check` says of each file."""

import shutil
import textwrap
from pathlib import Path

import pandas as pd

from ..ingest.table import Piece
from ..report import answer
from ..store.runs import PUBLISHED, Run
from .output import draw_table, say

WORST_SHOWN, WARNINGS_SHOWN = 5, 6


def paragraph(text: str, first: str = "", rest: str = "") -> None:
    width = min(shutil.get_terminal_size((120, 24)).columns, 120)
    say(
        textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )
    )


def print_findings(findings: pd.DataFrame, most: int | None = None) -> None:
    """With a limit, one finding stands for all of its code."""
    counts = findings["code"].value_counts()
    shown = findings if most is None else findings.drop_duplicates("code")[:most]
    for row in shown.itertuples():
        place = answer.place_of(row.file, row.sheet, row.row)
        more = f" (+{counts[row.code] - 1} more)" if most and counts[row.code] > 1 else ""
        paragraph(
            f"{place + ': ' if place else ''}{row.message}{more}", "  - " if row.severity == "info" else "  ! ", "    "
        )


def print_summary(workspace: Path, run: Run, is_published: bool) -> None:
    settings, inputs = run.settings, run["inputs"]
    say(
        f"{settings.report.title or workspace.resolve().name}, as of {run.as_of}"
        + " (SYNTHETIC DATA)" * settings.report.synthetic
    )
    say()
    sums = inputs.groupby("kind", sort=False).agg(
        files=("file", "nunique"), **{name[5:]: (name, "sum") for name in inputs if name.startswith("rows_")}
    )
    draw_table(sums.reset_index())
    say()
    if len(parameters := answer.headline_table(run, None, "en").written("en")):
        draw_table(parameters)
        say()
    for sentence in answer.verdict_sentences(run, "en"):
        paragraph(sentence)
    if len(worst := answer.worst_consumers(run, "en", WORST_SHOWN).written("en")):
        say()
        draw_table(worst)
    warnings = run["findings"][run["findings"]["severity"] != "info"]
    if len(warnings):
        say(f"\nWarnings: {len(warnings)}. List all findings with: heatrel show {workspace} findings")
        print_findings(warnings, WARNINGS_SHOWN)
    say(f"\nReport:     {run.path / 'report.html'}")
    if is_published:
        say(f"Parameters: {workspace / PUBLISHED}")


def print_pieces(pieces: list[Piece], account: pd.DataFrame) -> None:
    counts = {(row.file, row.sheet, row.kind): row for row in account.itertuples()}
    last_columns = None
    for piece in pieces:
        say(
            f"{answer.place_of(piece.file, piece.sheet, None)}: {piece.kind} ({piece.form}; header in row "
            f"{piece.header_row})"
        )
        columns = [tuple(column) for column in piece.columns]
        if columns == last_columns:
            say("    columns as above")
        width = min(60, max((len(header) for header, _, _ in columns), default=0))
        for header, meaning, note in columns if columns != last_columns else ():
            unplaced = (
                "(not used)"
                if note or piece.kind not in ("segments", "paths", "incidents", "yearly")
                else "(kept as a further column)"
            )
            say(f"    {header:<{width}}  -> {meaning or unplaced}" + f"  [{note}]" * bool(note))
        last_columns = columns
        if row := counts.pop((piece.file, piece.sheet, piece.kind), None):
            say(
                f"    {row.rows_read} rows read = {row.rows_used} used + {row.rows_filtered} filtered + "
                f"{row.rows_rejected} rejected"
            )
