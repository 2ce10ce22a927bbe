"""Raise the questions that must be settled before a table is read. No answer is ever filled in for the user."""

from collections.abc import Iterator
from typing import Any

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.findings import Finding
from heatrel.core.questions import Choice, Question
from heatrel.core.settings import Input
from heatrel.ingest.cells import as_text
from heatrel.ingest.keys import bare_key, key_of
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS, PLUS, Block, Placement
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.heuristics import LOOKS_LIKE
from heatrel.ingest.meaning.lookup import find_column, find_columns, ignored_columns
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.meaning.recognise import candidate_placements, match_score
from heatrel.ingest.units import unit_in, units_of
from heatrel.ingest.vocabulary import is_explained, words_of

# Optional columns that change a result, by kind of table. The columns in one tuple are alternatives.
WORTH_ASKING: dict[str, list[tuple[str, ...]]] = {
    "segments": [("length_km", "geometry"), ("installed", "age_years"), ("diameter_m",), ("retired",)],
    "paths": [("installed", "age_years"), ("diameter_m",)],
    "recoveries": [("started_at",)],
    "consumers": [("load_gcal_h", "design_load_gcal_h"), ("category",), ("min_indoor_c",), ("accumulation_hours",)],
    "sources": [("failure_rate_per_hour",), ("repair_hours",)],
    "lifetimes": [("count",)],
}
# A question about a unit offers this many.
N_UNITS_OFFERED = 3
MOST_COLUMNS_OFFERED = 30
# An unused column that looks like one of these is asked about. A likeness to any other column gives a warning.
ASKED = ("length_km", "installed", "diameter_m", "started_at")
# These are asked about too, unless the table has so many unknown columns that one would match by chance.
ASKED_AMONG_FEW = ("load_gcal_h", "category")
MOST_UNKNOWN_COLUMNS = 8
# An unused column with fewer filled cells is not examined.
FEWEST_ROWS_TO_JUDGE = 2


def unit_choices(name: str, quantity: str, header: str) -> list[Choice]:
    """Give one answer for each likely unit, which maps `header` to `name` in that unit."""
    units = units_of(quantity)[: N_UNITS_OFFERED + (quantity in ("diameter", "temperature"))]
    return [Choice("unit", {"columns": {f"{bare_key(name)}_{unit}": header}}, {"unit": unit}) for unit in units]


def other_columns(parsed: ParsedTable, name: str) -> list[Choice]:
    """Give one answer for each unused column of a table that has been read, which takes it for the column `name`."""
    headers = [header for header in parsed.unused if header not in parsed.ignored][:MOST_COLUMNS_OFFERED]
    return [
        Choice("column", {"columns": {key_of(parsed.kind, name): header}}, {"header": header}) for header in headers
    ]


def _question(block: Block, key: str, details: dict[str, Any], **rest: Any) -> Question:
    sheet = block.sheet
    return Question(key, details, sheet.file, sheet.name, block.top + sheet.first_row, **rest)


def _pick_one(block: Block, kind: str, name: str, columns: list[int]) -> list[Choice]:
    headers = [block.header.labels[at] for at in columns]
    return [Choice("column", {"columns": {key_of(kind, name): header}}, {"header": header}) for header in headers]


def unused_columns(block: Block, rule: Input, with_kept: bool = False) -> Iterator[tuple[int, Profile]]:
    """Yield the position and the profile of each column that has a header and is neither mapped nor ignored.

    A column that the setting `keep` filters by counts as used, unless `with_kept`.
    """
    passed_over = block.used_columns | ignored_columns(block.header, rule)
    if not with_kept:
        passed_over |= {at for written in rule.keep if (at := find_column(block.header, written)) is not None}
    first = len(block.sheet.cells) - len(block.header.below)
    for at, header in enumerate(block.header.names):
        if header and at not in passed_over:
            yield at, Profile(block.sheet.cells[max(first, block.body) : block.end, at])


def _fitting(block: Block, rule: Input, name: str) -> list[int]:
    """Give the positions of the unused columns whose values look like the column `name`."""
    return [at for at, column in unused_columns(block, rule) if name in LOOKS_LIKE and LOOKS_LIKE[name](column)]


def _is_sure_of_kind(block: Block, rule: Input) -> bool:
    attempts = candidate_placements(block.header, rule, block.sheet.place, block.placements[0].path_name)
    best, *others = sorted((match_score(placement) for placement in attempts), reverse=True)
    return not others or (best[0] >= 2 and best > others[0] and not block.placements[0].is_kind_uncertain)


def ask_what_it_is(block: Block, rule: Input) -> Question:
    """Build the question for an unrecognised table: about its missing columns if its kind is clear, else its kind."""
    nearest = block.placements[0]
    headers = ", ".join(f"'{name}'" for name in block.header.names if name)[:600]
    if nearest.rival_kinds:
        kinds = [nearest.kind, *nearest.rival_kinds]
        choices = [Choice("kind", {"kind": kind}, {"kind": kind}) for kind in kinds]
        return _question(
            block, "rival_kinds", {"first": kinds[0], "second": kinds[1], "headers": headers}, choices=choices
        )
    if not _is_sure_of_kind(block, rule):
        return _question(
            block, "unknown_kind", {"kinds": ", ".join(schema.inputs()), "headers": headers}, known={"kind": "?"}
        )
    details = {
        "kind": nearest.kind,
        "missing": " or ".join(nearest.missing),
        "headers": headers,
        "names": block.header.layout,
    }
    known: dict[str, Any] = {} if rule.kind else {"kind": nearest.kind}
    name = nearest.missing[0]
    if choices := _pick_one(block, nearest.kind, name, fitting := _fitting(block, rule, name)):
        others = [at for at, header in enumerate(block.header.names) if header and at not in fitting]
        choices += _pick_one(block, nearest.kind, name, others[:MOST_COLUMNS_OFFERED])
    else:
        known["columns"] = {key_of(nearest.kind, each): "?" for each in nearest.missing}
    return _question(block, "missing_columns", details, choices=choices, known=known)


def check_columns(block: Block, rule: Input) -> list[Finding]:
    """Check the block's column mapping, and report the columns that were inferred, contradicted or chosen.

    Raise InputError if the settings map a header that is not there. Raise a Question if several headers match one
    column, unless it is a minor column, for which the first is taken.
    """
    sheet = block.sheet
    names = block.header.names
    findings = []
    for key, written in rule.columns.items():
        if not find_columns(block.header, written):
            is_reversed = find_column(block.header, key) is not None and written in schema.input_names()
            hint = f'Write {written} = "{key}".' if is_reversed else suggest(written, filter(None, names))
            raise InputError(
                f"{sheet.place}: heatrel.toml maps {key} to '{written}', which is not a header here. {hint}"
            )
    for placement in block.placements:
        reported = [("column_inferred", name, placement.columns[name]) for name in sorted(placement.inferred)]
        reported += [("column_refuted", name, at) for name, at in placement.contradicted.items()]
        for name, rivals in placement.rivals.items():
            is_minor = "minor" in schema.inputs()[placement.kind].columns[name].traits
            is_minor |= placement.kind == "incidents" and name in DESCRIPTIVE_COLUMNS
            if not is_minor and placement.is_placed:
                both = ", ".join(f"«{names[at]}» ({at + 1})" for at in rivals)
                choices = _pick_one(block, placement.kind, name, rivals)
                if schema.inputs()[placement.kind].columns[name].type in ("length", "load"):
                    summed = PLUS.join(block.header.labels[at] for at in rivals)
                    choices.append(Choice("sum", {"columns": {key_of(placement.kind, name): summed}}))
                raise _question(block, "rivals", {"both": both, "name": name}, choices=choices)
            reported.append(("column_chosen", name, rivals[0]))
        findings += [
            Finding(key, {"name": name, "column": names[at]}, sheet.file, sheet.name) for key, name, at in reported
        ]
    return findings


def _may_be(block: Block, placement: Placement, name: str, at: int, column: Profile) -> Question:
    """Build the question whether the unused column at `at` is the column `name`."""
    header = block.header.labels[at]
    choices = [Choice("is_column", {"columns": {key_of(placement.kind, name): header}})]
    if name == "load_gcal_h":
        units = [None] if unit_in("load", header) else units_of("load")[:N_UNITS_OFFERED]
        choices = [
            Choice(
                "is_load_in" if unit else "is_load",
                {"columns": {key_of("consumers", each, unit): header}},
                {"name": each, "unit": unit},
            )
            for each in ("design_load_gcal_h", name)
            for unit in units
        ]
    choices.append(Choice("other", {"ignore": [header]}))
    return _question(block, "may_be", {"name": name, "values": column.examples}, column=header, choices=choices)


def _censoring(block: Block, at: int, column: Profile) -> Question:
    """Build the question which value of a two-valued column, if either, marks a failure among lifetimes."""
    header = block.header.labels[at]
    values = [as_text(cell) for cell in column.distinct]
    choices = [Choice("failed_value", {"values": {header: {value: "1"}}}, {"value": value}) for value in values]
    choices.append(Choice("other", {"ignore": [header]}))
    return _question(block, "censoring", {"values": column.examples}, column=header, choices=choices)


def _lacking(placement: Placement) -> list[str]:
    """Give the columns of WORTH_ASKING that the table lacks."""
    if placement.kind == "recoveries" and "duration_hours" in placement.found:
        return []
    lacking = [
        name for names in WORTH_ASKING.get(placement.kind, ()) if not placement.found & set(names) for name in names
    ]
    # A source's repair time matters only if its failure rate is given.
    return ["failure_rate_per_hour"] if "failure_rate_per_hour" in lacking else lacking


def check_unused_columns(block: Block, rule: Input) -> list[Finding]:
    """Raise a Question about an unused column that looks like a missing one which would change a result.

    A weak likeness gives only a warning. A confirmed layout has been looked at, so it raises nothing.
    """
    if rule.confirmed:
        return []
    placement = block.placements[0]
    sheet = block.sheet
    unused = [(at, column) for at, column in unused_columns(block, rule) if len(column.filled) >= FEWEST_ROWS_TO_JUDGE]
    if placement.kind == "lifetimes" and not placement.found & {"failed", "censored", "duration_upper"}:
        for at, column in unused:
            if len(column.distinct) == 2 and len(column.filled) > 2:
                raise _censoring(block, at, column)
    unknown = [
        (at, column)
        for at, column in unused
        if not is_explained(name := block.header.names[at]) and words_of(name)[:1] != ("номер",)
    ]
    findings = []
    for name in _lacking(placement):
        alike = [(at, column) for at, column in unknown if name in LOOKS_LIKE and LOOKS_LIKE[name](column)]
        if alike and (name in ASKED or (name in ASKED_AMONG_FEW and len(unknown) <= MOST_UNKNOWN_COLUMNS)):
            raise _may_be(block, placement, name, *alike[0])
        if alike and name != "design_load_gcal_h":
            details = {"name": name, "column": block.header.names[alike[0][0]]}
            findings.append(Finding("column_unused__alike", details, sheet.file, sheet.name))
    return findings
