"""Read one file into typed tables. A skipped sheet leaves a finding; a table of unknown kind stops the run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.findings import Finding
from heatrel.core.questions import InputErrors, Question, asked_once
from heatrel.core.settings import Input, Settings
from heatrel.ingest.formats.opening import UNREAD, read_sheets
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.layout.blocks import Block, Header, Placement
from heatrel.ingest.layout.search import find_blocks
from heatrel.ingest.meaning.asking import ask_what_it_is, check_columns, check_unused_columns
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.meaning.recognise import place_header
from heatrel.ingest.meaning.table import read_table
from heatrel.ingest.rules import blocks_for, rule_covers, rule_for
from heatrel.ingest.vocabulary import VOCABULARY, is_known, words_of

# A layer with fewer fields than this, its shapes included, says too little to be known by them in another file.
FEWEST_LAYER_FIELDS = 4


@dataclass(frozen=True)
class FileReading:
    """The tables read from one file, and the findings about its sheets and headers."""

    parsed_tables: list[ParsedTable] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    skipped_layouts: list[list[str]] = field(default_factory=list)  # the headers of the tables that were not read


def _is_prose(block: Block, rule: Input, has_siblings: bool) -> bool:
    """Tell whether an unrecognised block is a cover page or a read-me, and not a table of records.

    `has_siblings` says that another sheet of the file was recognised.
    """
    filled = pd.notna(block.sheet.cells)
    if rule.kind and not has_siblings:
        return False
    if filled.sum(axis=1).max() < 2 or not block.placements[0].columns:
        is_wide_table = (filled.sum(axis=1) > 2).sum() > 5
        return (has_siblings or block.sheet.file.lower().endswith(".txt")) and not is_wide_table
    return has_siblings and len(block.placements[0].columns) < 2 and len(filled) < 15


def _sheet_blocks(sheet: Sheet, settings: Settings) -> list[Block] | str:
    """Give the sheet's tables, or the key of the finding that says why it has none."""
    rule = rule_for(settings, sheet.file, sheet.name)
    if rule.kind == "ignore":
        return "skipped__ignored"
    if sheet.form == UNREAD:
        return "skipped__type"
    if sheet.cells.size and str(sheet.cells[0, 0]).startswith(VOCABULARY["cells"]["exported"]):
        return "skipped__exported"

    def place(header: Header, path_name: str | None) -> list[Placement]:
        return place_header(header, rule_for(settings, sheet.file, sheet.name, header.layout), sheet.place, path_name)

    return list(find_blocks(sheet, place, rule.header_row)) or "skipped__empty"


def _is_unrelated(block: Block, rule: Input) -> bool:
    """Tell whether to skip a table in a Word document or a GIS file. These hold many tables that are not records."""
    placement = block.placements[0]
    form = block.sheet.form
    if rule.kind or form not in ("document", "GIS layer", "DBF"):
        return False
    if placement.is_placed:
        # A document's lists of works and of boiler houses look like inventories with no ids.
        is_unnamed = not placement.found & {
            "segment_id",
            "consumer_id",
            "to_node",
            "node",
            "detected_at",
            "year",
            "date",
            "incident_id",
            "started_at",
            "x",
            "capacity_gcal_h",
        }
        return form == "document" and (
            placement.kind in ("lifetimes", "printed") or len(placement.columns) < 2 or is_unnamed
        )
    return form == "document" or len(set(placement.columns) - {"geometry"}) < 2


def _target(block: Block, settings: Settings) -> dict[str, Any]:
    """Give the keys that aim an [[input]] block at this table and at all others of its layout."""
    sheet = block.sheet
    layout = block.header.layout
    own = [rule for rule in blocks_for(settings, sheet.file, sheet.name, layout) if rule.headers]
    if own:
        return own[-1].model_dump(include={"files", "sheets", "headers"}, exclude_defaults=True)
    if "geometry" in layout and len(layout) < FEWEST_LAYER_FIELDS:
        return {"files": sheet.file, **({"sheets": sheet.name} if sheet.name else {}), "headers": layout}
    return {"headers": layout}


def _read_block(block: Block, rule: Input, settings: Settings, reading: FileReading) -> list[Question]:
    """Add a block's tables and findings to `reading`, or give the question about it, aimed at its layout."""
    target = _target(block, settings)
    try:
        reading.findings.extend(check_columns(block, rule))
        if not block.placements[0].is_placed:
            raise ask_what_it_is(block, rule)
        reading.findings.extend(check_unused_columns(block, rule))
        zone = settings.schedule.timezone
        reading.parsed_tables.extend(read_table(block, each, rule, zone, target) for each in block.placements)
    except Question as question:
        question.layout = target
        return [question]
    return []


def _read_file(file: str, raw: bytes, settings: Settings, companions: Mapping[str, bytes]) -> FileReading:
    whole = rule_for(settings, file)
    rules = [rule for rule in settings.input if rule_covers(rule, file)]
    named = {words_of(header) for rule in rules for header in (*rule.columns.values(), *rule.headers)}
    sheets = read_sheets(
        file, raw, companions, whole.encoding, lambda cell: is_known(cell) or words_of(cell) in named, bool(whole.kind)
    )
    if not sheets:
        return FileReading(findings=[Finding("skipped__no_table", file=file)])
    found = [_sheet_blocks(sheet, settings) for sheet in sheets]
    any_placed = any(blocks[0].placements[0].is_placed for blocks in found if isinstance(blocks, list))
    reading = FileReading()
    questions = []
    for sheet, blocks in zip(sheets, found, strict=True):
        if isinstance(blocks, str):
            key = "skipped__empty_file" if blocks == "skipped__empty" and len(sheets) == 1 else blocks
            reading.findings.append(Finding(key, file=file, sheet=sheet.name))
            continue
        for block in blocks:
            rule = rule_for(settings, file, sheet.name, block.header.layout)
            is_prose = not block.placements[0].is_placed and not rule.headers and _is_prose(block, rule, any_placed)
            if rule.kind == "ignore" or is_prose or (block is blocks[0] and _is_unrelated(block, rule)):
                key = "skipped__ignored" if rule.kind == "ignore" else "skipped__no_table"
                reading.findings.append(
                    Finding(key, {"target": _target(block, settings)} if rule.headers else {}, file, sheet.name)
                )
                reading.skipped_layouts.append(block.header.layout)
            else:
                questions += _read_block(block, rule, settings, reading)
    if questions := asked_once(questions):
        raise questions[0] if len(questions) == 1 else InputErrors(questions)
    return reading


def read_file(file: str, raw: bytes, settings: Settings, companions: Mapping[str, bytes] | None = None) -> FileReading:
    """Read the bytes of a file into typed tables. `companions` has the bytes of its sidecar files, by suffix.

    An unexpected exception becomes an InputError that names the file, with the original attached as its cause.
    """
    try:
        return _read_file(file, raw, settings, companions or {})
    except (InputError, OSError):
        raise
    except Exception as error:
        raise InputError(
            f"{file}: heatrel could not read it ({error!r:.200}). If it opens in Excel, save it again as XLSX or CSV."
        ) from error
