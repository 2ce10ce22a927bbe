"""Read one file into typed tables. A skipped sheet leaves a finding; a table of unknown kind stops the run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.findings import Finding
from heatrel.core.settings import Input, Settings
from heatrel.ingest.formats.opening import UNREAD, read_sheets
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.layout.blocks import Block
from heatrel.ingest.layout.search import find_blocks
from heatrel.ingest.meaning.asking import ask_what_it_is, check_columns, check_unused_columns
from heatrel.ingest.meaning.recognise import place_header
from heatrel.ingest.meaning.table import ParsedTable, read_table
from heatrel.ingest.rules import rule_for
from heatrel.ingest.vocabulary import VOCABULARY, is_known, words_of


@dataclass(frozen=True)
class FileReading:
    """The tables read from one file, and the findings about its sheets and headers."""

    parsed_tables: list[ParsedTable] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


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


def _sheet_blocks(sheet: Sheet, rule: Input) -> list[Block] | str:
    """Give the sheet's tables, or the key of the finding that says why it has none."""
    if rule.kind == "ignore":
        return "skipped__ignored"
    if sheet.form == UNREAD:
        return "skipped__type"
    if sheet.cells.size and str(sheet.cells[0, 0]).startswith(VOCABULARY["cells"]["exported"]):
        return "skipped__exported"
    return (
        list(find_blocks(sheet, lambda header, path_name: place_header(header, rule, sheet.place, path_name)))
        or "skipped__empty"
    )


def _is_unrelated(block: Block, rule: Input) -> bool:
    """Tell whether to skip a table in a Word document or a GIS file. These hold many tables that are not records."""
    placement = block.placements[0]
    form = block.sheet.form
    if rule.kind or form not in ("document", "GIS layer", "DBF"):
        return False
    if placement.is_placed:
        return form == "document" and (placement.kind in ("lifetimes", "printed") or len(placement.columns) < 2)
    return form == "document" or len(set(placement.columns) - {"geometry"}) < 2


def _read_file(file: str, raw: bytes, settings: Settings, companions: Mapping[str, bytes]) -> FileReading:
    whole = rule_for(settings, file)
    mapped = {words_of(header) for header in whole.columns.values()}
    sheets = read_sheets(
        file, raw, companions, whole.encoding, lambda cell: is_known(cell) or words_of(cell) in mapped, bool(whole.kind)
    )
    if not sheets:
        return FileReading(findings=[Finding("skipped__no_table", file=file)])
    rules = [rule_for(settings, file, sheet.name) for sheet in sheets]
    found = [_sheet_blocks(sheet, rule) for sheet, rule in zip(sheets, rules, strict=True)]
    any_placed = any(blocks[0].placements[0].is_placed for blocks in found if isinstance(blocks, list))
    reading = FileReading()
    for sheet, rule, blocks in zip(sheets, rules, found, strict=True):
        if isinstance(blocks, list):
            is_prose = not blocks[0].placements[0].is_placed and _is_prose(blocks[0], rule, any_placed)
            if is_prose or _is_unrelated(blocks[0], rule):
                blocks = "skipped__no_table"
        if isinstance(blocks, str):
            key = "skipped__empty_file" if blocks == "skipped__empty" and len(sheets) == 1 else blocks
            reading.findings.append(Finding(key, file=file, sheet=sheet.name))
            continue
        for block in blocks:
            reading.findings.extend(check_columns(block, rule))
            if not block.placements[0].is_placed:
                raise ask_what_it_is(block, rule)
            reading.findings.extend(check_unused_columns(block, rule))
            zone = settings.schedule.timezone
            reading.parsed_tables.extend(read_table(block, placement, rule, zone) for placement in block.placements)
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
