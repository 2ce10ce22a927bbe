"""One file as typed pieces. A skipped sheet leaves a finding, and a table that cannot be placed stops the run."""

from dataclasses import dataclass, field

import pandas as pd

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.findings import Finding
from heatrel.core.settings import Input, Settings
from heatrel.ingest.formats.sheets import Sheet, read_sheets
from heatrel.ingest.layout.blocks import DESCRIBING, Block
from heatrel.ingest.layout.search import find_blocks
from heatrel.ingest.meaning.recognise import find_column, place_header
from heatrel.ingest.meaning.suggestion import input_block
from heatrel.ingest.meaning.table import PRINTED, Piece, read_table
from heatrel.ingest.rules import rule_for
from heatrel.ingest.vocabulary import VOCABULARY, is_known, words_of

# Two columns that could each be one of these are a doubt worth a warning, not a refusal.
MINOR_COLUMNS = (
    *PRINTED,
    "name",
    "material",
    "laying",
    "network",
    "system",
    "printed_rate",
    "finished_at",
    "interrupted",
)


@dataclass(frozen=True)
class FileReading:
    pieces: list[Piece] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def _unplaced(block: Block) -> InputError:
    sheet, nearest = block.sheet, block.placements[0]
    headers = ", ".join(f"'{name}'" for name in block.header.names if name)[:600]
    if nearest.columns:
        problem = f"looks like {nearest.kind}, but no column was recognised as {' or '.join(nearest.missing)}"
    else:
        problem = f"the kind of table was not recognised (one of: {', '.join(schema.inputs())})"
    return InputError(
        f"{sheet.place}, row {block.top + sheet.first_row}: {problem}. Its headers: {headers}.\n"
        'Rename the columns, or add this to heatrel.toml and fill in each "?" (kind = "ignore" skips the table):\n'
        + input_block(sheet.file, sheet.name, block.header, nearest)
    )


def _check_columns(block: Block, rule: Input) -> list[Finding]:
    sheet, names, findings = block.sheet, block.header.names, []
    for key, written in rule.columns.items():
        if find_column(block.header, written) is None:
            hint = suggest(written, filter(None, names))
            raise InputError(
                f"{sheet.place}: heatrel.toml maps {key} to '{written}', which is not a header here. {hint}"
            )
    for placement in block.placements:
        for name, rivals in placement.rivals.items():
            both = " and ".join(f"'{names[at]}' (column {at + 1})" for at in rivals)
            is_minor = name in MINOR_COLUMNS or (placement.kind == "incidents" and name in DESCRIBING)
            if not is_minor and not placement.missing:
                raise InputError(
                    f"{sheet.place}: {both} could each be {name}. Rename one, or choose in heatrel.toml:\n"
                    + input_block(sheet.file, sheet.name, block.header, placement)
                )
            findings.append(
                Finding("column_chosen", {"name": name, "column": names[rivals[0]]}, sheet.file, sheet.name)
            )
    return findings


def _is_prose(block: Block, rule: Input, has_siblings: bool) -> bool:
    """A cover page or a read-me, as against a table of records that was not understood."""
    filled = pd.notna(block.sheet.cells)
    if rule.kind and not has_siblings:
        return False
    if filled.sum(axis=1).max() < 2 or not block.placements[0].columns:
        is_wide_table = (filled.sum(axis=1) > 2).sum() > 5
        return (has_siblings or block.sheet.file.lower().endswith(".txt")) and not is_wide_table
    return has_siblings and len(block.placements[0].columns) < 2 and len(filled) < 15


def _sheet_blocks(sheet: Sheet, rule: Input) -> list[Block] | str:
    """The sheet's tables, or the key of the finding that says why it has none."""
    if rule.kind == "ignore":
        return "skipped__ignored"
    if sheet.cells.size and str(sheet.cells[0, 0]).startswith(VOCABULARY["cells"]["exported"]):
        return "skipped__exported"
    return (
        list(find_blocks(sheet, lambda header, path_name: place_header(header, rule, sheet.place, path_name)))
        or "skipped__empty"
    )


def _read_file(file: str, raw: bytes, settings: Settings) -> FileReading:
    whole = rule_for(settings, file)
    mapped = {words_of(header) for header in whole.columns.values()}
    sheets = read_sheets(file, raw, whole.encoding, lambda cell: is_known(cell) or words_of(cell) in mapped)
    rules = [rule_for(settings, file, sheet.name) for sheet in sheets]
    found = [_sheet_blocks(sheet, rule) for sheet, rule in zip(sheets, rules, strict=True)]
    any_placed = any(not blocks[0].placements[0].missing for blocks in found if isinstance(blocks, list))
    reading = FileReading()
    for sheet, rule, blocks in zip(sheets, rules, found, strict=True):
        if isinstance(blocks, list) and blocks[0].placements[0].missing and _is_prose(blocks[0], rule, any_placed):
            blocks = "skipped__no_table"
        if isinstance(blocks, str):
            key = "skipped__empty_file" if blocks == "skipped__empty" and len(sheets) == 1 else blocks
            reading.findings.append(Finding(key, file=file, sheet=sheet.name))
            continue
        for block in blocks:
            reading.findings.extend(_check_columns(block, rule))
            if block.placements[0].missing:
                raise _unplaced(block)
            zone = settings.schedule.timezone
            reading.pieces.extend(read_table(block, placement, rule, zone) for placement in block.placements)
    return reading


def read_file(file: str, raw: bytes, settings: Settings) -> FileReading:
    """Whatever goes wrong, the user learns which file it was. An unforeseen fault stays attached as the cause."""
    try:
        return _read_file(file, raw, settings)
    except (InputError, OSError):
        raise
    except Exception as error:
        raise InputError(
            f"{file}: heatrel could not read it ({error!r:.200}). If it opens in Excel, save it again as XLSX or CSV."
        ) from error
