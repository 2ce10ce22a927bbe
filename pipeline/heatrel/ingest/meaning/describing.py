"""Describe how a table was read: the basis of each column, and the unused ones that could hold what it lacks."""

from typing import Any

import pandas as pd

from heatrel.core import schema
from heatrel.ingest.cells import tidy_text
from heatrel.ingest.layout.blocks import PLUS
from heatrel.ingest.meaning.asking import unused_columns
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.heuristics import LOOKS_LIKE
from heatrel.ingest.meaning.labels import MOST_WORDS, SHEET_NAME, SUBHEADING
from heatrel.ingest.meaning.lookup import ignored_columns, row_number_columns
from heatrel.ingest.meaning.made_up_ids import has_own_ids
from heatrel.ingest.meaning.parsed import Mapped, ParsedTable
from heatrel.ingest.meaning.reader import DATE_TYPES, Reader
from heatrel.ingest.needs import LEADING_COLUMNS
from heatrel.ingest.vocabulary import VOCABULARY, is_explained, is_own_name, is_part, matches

# `ParsedTable.examples` is taken from this many rows.
EXAMPLE_ROWS = 30
# Columns whose values are distinctive enough to outweigh a header that says something else.
DISTINCTIVE = ("installed", "relaid", "diameter_m", "category", "status", "kind")
MOST_CANDIDATES = 8


def _basis(reader: Reader, name: str, at: int) -> str:
    if name in reader.guessed:
        return "guessed"
    if name in reader.placement.stated or name in reader.sorting:
        return "confirmed"
    if is_own_name(name, reader.block.header.names[at]) or reader.rule.confirmed:
        return "exact"
    return "guessed"


def _mapped(reader: Reader) -> dict[str, Mapped]:
    labels = reader.block.header.labels
    mapped = {
        name: Mapped(
            PLUS.join(labels[each] for each in (at, *reader.placement.added.get(name, ()))),
            _basis(reader, name, at),
            reader.units.get(name),
            reader.notes.get(name, ""),
            reader.n_bad.get(name, 0),
            name in reader.guessed and name in reader.units,
        )
        for name, at in (reader.placement.columns | reader.sorting).items()
    }
    subject = "kind" if reader.placement.kind == "incidents" else "category"
    for header in (SHEET_NAME, SUBHEADING):
        if header in reader.words:
            mapped[f"{subject}.{header}"] = Mapped(header, "guessed" if header in reader.new_words else "confirmed")
    return mapped


def _likeness(column: schema.Column, header: str, cells: Profile) -> int:
    """Rank an unused column as a holder of `column`: 3 by its header, 2 by its values, 1 by their type, or 0."""
    if not len(cells.filled):
        return 0
    if matches(VOCABULARY["columns"][column.name], header):
        return 3
    is_alike = column.name in LOOKS_LIKE and LOOKS_LIKE[column.name](cells)
    is_alike = is_alike or (column.name == "category" and cells.mentions_first_category)
    is_other = is_part("harmless", header) if column.type == "id" else is_explained(header)
    if is_other and not (is_alike and column.name in DISTINCTIVE):
        return 0
    if is_alike:
        return 2
    if column.type in DATE_TYPES:
        return int(cells.holds_dates or cells.holds_years or (column.type == "moment" and cells.holds_clocks))
    if column.type == "choice":
        return int(
            cells.holds_classes and column.name != "status" and not cells.has_fractions and not cells.holds_clocks
        )
    if column.type in ("id", "text"):
        return int(cells.holds_labels and not cells.holds_classes)
    return int(len(cells.numbers) > 0 and not cells.holds_years and column.name != "age_years")


def _candidates(reader: Reader) -> dict[str, list[str]]:
    """Give, for each leading column that the table lacks, the headers that could hold it, the likeliest first."""
    block = reader.block
    numbering = row_number_columns(block.header)
    unused = {
        block.header.labels[at]: Profile(reader.cells[:, at])
        for at, _ in unused_columns(block, reader.rule)
        if at not in numbering and at not in reader.sorting.values()
    }
    kinds = [reader.placement.kind, *["recoveries"] * (reader.placement.kind == "incidents")]
    lacking = [
        schema.inputs()[kind].columns[name]
        for kind in kinds
        for name in LEADING_COLUMNS.get(kind, ())
        if name not in reader.placement.found
    ]
    candidates = {}
    for column in lacking:
        ranks = {header: _likeness(column, header, cells) for header, cells in unused.items()}
        for name in ("name", "consumer_id") if column.name == "category" else ():  # a name may say "hospital"
            if name in reader.placement.columns and Profile(reader.raw(name)).mentions_first_category:
                ranks[block.header.labels[reader.position(name)]] = 2
        ranked = sorted((header for header in ranks if ranks[header]), key=lambda header: -ranks[header])
        candidates[column.name] = ranked[:MOST_CANDIDATES]
    return candidates


def described(
    reader: Reader, target: dict[str, Any], rows: pd.DataFrame, aside: pd.DataFrame, path_total: pd.DataFrame
) -> ParsedTable:
    """Put a table's rows together with all that is known of how they were read."""
    block = reader.block
    sheet = block.sheet
    rule = reader.rule
    header = block.header
    shown = [at for at, name in enumerate(header.names) if name or pd.notna(reader.cells[:, at]).any()]
    used = block.used_columns | set(reader.sorting.values())
    is_first = reader.placement is block.placements[0]
    stated = rule.model_dump(include={"keep", "decimal", "date_order", "use"}, exclude_defaults=True)
    if other_words := {key: words for key, words in rule.values.items() if is_first and key not in reader.words}:
        stated["values"] = other_words
    return ParsedTable(
        sheet.file,
        sheet.name,
        reader.placement.kind,
        sheet.form,
        block.top + sheet.first_row,
        [header.labels[at] for at in shown],
        target,
        _mapped(reader),
        rows,
        aside,
        path_total,
        reader.findings,
        unused=[header.labels[at] for at in shown if is_first and at not in used],
        ignored=[header.labels[at] for at in sorted(ignored_columns(header, rule))] + list(rule.keep),
        candidates=_candidates(reader),
        words=reader.words,
        new_words=reader.new_words,
        other_words=reader.other_words,
        decided={key: value for key, value in reader.decided.items() if value} | stated,
        examples={
            header.labels[at]: Profile(reader.cells[:EXAMPLE_ROWS, at]).examples
            for at in shown
            if header.names[at] != "geometry"
        },
        path_name=reader.placement.path_name,
        is_first_half=is_first,
        is_stated=bool(rule.kind),
        is_layout_stated=bool(rule.headers),
        classes={
            header.labels[at]: list(tidy_text(cells.distinct))
            for at, cells in unused_columns(block, rule, with_kept=True)
            if is_first
            and 1 < len(cells.distinct) <= MOST_WORDS
            and cells.filled_share > 0.8
            and len(cells.distinct) < len(cells.filled)
        },
        is_confirmed=rule.confirmed,
        has_own_ids=has_own_ids(reader),
        has_single_pipe_lengths=reader.has_single_pipe_lengths,
        is_layer=sheet.form.startswith("GIS"),
        crs=sheet.crs,
    )
