"""Summarise the inputs as they were read, in an engineer's terms, and refuse totals that no real network has."""

from collections.abc import Iterator

import pandas as pd

from heatrel.core import schema
from heatrel.core.findings import Finding, is_rejection, reason_text
from heatrel.core.questions import Choice, Question, asked_once
from heatrel.ingest.meaning.asking import other_columns, unit_choices
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.made_up_ids import ID_OF
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.needs import LEADING_COLUMNS
from heatrel.ingest.units import quantity_of
from heatrel.ingest.vocabulary import is_part
from heatrel.records.marts import Marts
from heatrel.records.warehouse import USED

# With fewer rows or failures than this, an odd value is not taken for a misreading.
FEWEST_TO_JUDGE = 10
# The plausible range of the median segment length.
TYPICAL_SEGMENT_KM = (0.0008, 15.0)
# The highest plausible rate, in failures per km-year.
HIGHEST_RATE = 300.0
# The plausible range of the median repair time.
TYPICAL_REPAIR_HOURS = (1 / 60, 30 * 24.0)
# Rows rejected for these reasons are no sign of a wrong reading, or are asked about in another way.
READ_CORRECTLY = (
    "unknown_segment",
    "before_laid",
    "after_retired",
    "never_closed",
    "default_value",
    "copied_year",
    "bad_length",
)
# The answer with which a user confirms an implausible total.
ACCEPT = [Choice("accept", {"accept_implausible": True}, section="records")]


def _lengths_km(marts: Marts) -> pd.Series:
    pipes = marts.failure_records.pipes
    return pipes["length_km"][pipes["retired_year"].isna()]


def _failure_figures(marts: Marts) -> dict[str, float] | None:
    """Give the count, years and rate of failures in the journal, or else in the yearly totals; None with neither."""
    spans = marts.coverage.spans
    read = marts.warehouse.read
    if len(spans):
        n = read("incidents", "count(*)", "where is_distinct and is_covered and kind = 'failure'").iloc[0, 0]
        km_years = read("exposure_by_class", "coalesce(sum(km_years), 0)::double", "where basis = 'year'").iloc[0, 0]
        first = spans["start"].min()
        last = spans["start"].max()
        n_years = (spans["end"] - spans["start"]).sum()
    elif len(totals := marts.failure_records.totals):
        n = totals["failures"].sum()
        km_years = totals["length_km"].sum()
        first = totals["year"].min()
        last = totals["year"].max()
        n_years = len(totals)
    else:
        return None
    rate = round(n / km_years, 6) if km_years else 0.0
    return {
        "n": int(n),
        "first": int(first),
        "last": int(last),
        "per_year": n / n_years,
        "km_years": round(km_years, 3),
        "rate": rate,
    }


def _repairs(marts: Marts) -> pd.DataFrame:
    return marts.warehouse.read("repairs", "file, sheet, hours", f"{USED} and hours is not null order by row_key")


def input_summary(marts: Marts) -> Iterator[Finding]:
    """Summarise the network, the failure rate and the repair time as they were read, for the user to check."""
    if len(lengths := _lengths_km(marts)):
        yield Finding("understood__network", {"n": len(lengths), "km": lengths.sum(), "m": lengths.median() * 1000})
    if figures := _failure_figures(marts):
        yield Finding("understood__rate" if figures["km_years"] else "understood__failures", figures)
    if len(repairs := _repairs(marts)):
        yield Finding("understood__repairs", {"n": len(repairs), "hours": repairs["hours"].median()})


def _has_absurd_lengths(parsed: ParsedTable, fewest: int) -> bool:
    lengths = parsed.rows["length_km"].dropna()
    return (
        parsed.has("length_km")
        and len(lengths) >= fewest
        and not TYPICAL_SEGMENT_KM[0] <= lengths.median() <= TYPICAL_SEGMENT_KM[1]
    )


def _absurd_length(parsed: ParsedTable, parsed_tables: list[ParsedTable]) -> Iterator[Question]:
    """Ask for the unit of length if the table's median segment is implausibly short or long.

    Once the unit is given for a layout, only a file that is out of step with the layout's others is asked about.
    """
    is_given = parsed.is_layout_stated and parsed.has("length_km") and parsed.mapped["length_km"].basis == "confirmed"
    if not _has_absurd_lengths(parsed, 2 if is_given else FEWEST_TO_JUDGE):
        return
    others = (each for each in parsed_tables if each.target == parsed.target and each.file != parsed.file)
    if is_given and all(_has_absurd_lengths(each, 0) for each in others):
        return
    lengths = parsed.rows["length_km"]
    details = {"typical": lengths.median(), "total": lengths.sum()}
    header = parsed.mapped["length_km"].header
    choices = [*_other_readings(parsed, "length_km"), *ACCEPT]
    aim = parsed.target | ({"files": parsed.file} if is_given else {})
    yield Question("absurd_length", details, parsed.file, parsed.sheet, None, header, choices, layout=aim)


def _other_readings(parsed: ParsedTable, name: str | None) -> list[Choice]:
    """Give the answers that read the column `name` in another unit, or take another column for it."""
    if name is None:
        return []
    column = schema.inputs()[parsed.kind].columns.get(name)
    quantity = quantity_of(column) if column and parsed.has(name) else None
    units = unit_choices(name, quantity, parsed.mapped[name].header) if quantity else []
    return [*units, *other_columns(parsed, name)]


def _single_classes(parsed: ParsedTable) -> list[Choice]:
    """Give the answers that keep only the rows with one value in a further column, such as one weather station's."""
    further = {name.removeprefix("extra:"): cells for name, cells in parsed.rows.items() if name.startswith("extra:")}
    return [
        Choice("keep", {"keep": {header: [value]}}, {"header": header, "value": value})
        for header, cells in further.items()
        if Profile(cells.to_numpy(object, na_value=None)).holds_classes
        for value in cells.dropna().unique()
    ]


def _without_ids(parsed: ParsedTable) -> list[Choice]:
    """Give the answer that the table's ids only number its rows, if it has any."""
    if not parsed.has(name := ID_OF.get(parsed.kind, "")):
        return []
    header = parsed.mapped[name].header
    return [Choice("row_numbers", {"kind": parsed.kind, "ignore": [header]}, {"header": header})]


def _mostly_unreadable(parsed: ParsedTable) -> Iterator[Question]:
    """Ask about a column that the result needs if most of its cells cannot be read."""
    for name, mapped in parsed.mapped.items():
        is_needed = parsed.kind in ("segments", "paths", "consumers") and name in LEADING_COLUMNS[parsed.kind]
        if is_needed and mapped.n_bad >= FEWEST_TO_JUDGE and mapped.n_bad > parsed.rows[name].notna().sum():
            details = {"n": mapped.n_bad, "name": name, "values": parsed.examples.get(mapped.header, "")}
            choices = [*_other_readings(parsed, name), Choice("other", {"ignore": [mapped.header]})]
            yield Question(
                "unreadable", details, parsed.file, parsed.sheet, None, mapped.header, choices, layout=parsed.target
            )


def _most_rejected(marts: Marts) -> Iterator[Question]:
    """Ask about each table in which over half of the rows were rejected."""
    aside = marts.warehouse.read("set_aside", rest="order by file, sheet, row, kind")
    n_read = dict[tuple[str, ...], int]()
    for parsed in marts.inputs.parsed_tables:
        place = parsed.file, parsed.sheet, parsed.kind
        n_read[place] = n_read.get(place, 0) + len(parsed.rows) + sum(map(is_rejection, parsed.aside.get("key", ())))
    faulty = [key for key in aside["key"].unique() if is_rejection(key) and key not in READ_CORRECTLY]
    for place, rows in aside[aside["key"].isin(faulty)].groupby(["file", "sheet", "kind"]):
        n_all = n_read[place]
        first = rows.iloc[0]
        loses_all_failures = len(rows) == n_all and place[2] in ("incidents", "yearly")
        # Two towns' weather in one file loses just under half of its rows.
        is_most = len(rows) > n_all / (3 if first["key"] == "conflict" and place[2] == "weather" else 2)
        if is_most and (n_all >= FEWEST_TO_JUDGE or loses_all_failures):
            details = {
                "n": len(rows),
                "n_all": n_all,
                "kind": place[2],
                "reason": reason_text("en", first["key"], first["column"], first["value"]),
            }
            parsed = marts.inputs.table_at(*place)
            blamed = next((name for name, each in parsed.mapped.items() if each.header == first["column"]), None)
            choices = _other_readings(
                parsed, blamed or (ID_OF.get(parsed.kind) if first["key"] == "conflict" else None)
            )
            choices += _without_ids(parsed) + _single_classes(parsed) if first["key"] == "conflict" else []
            choices += [Choice("skip", {"kind": "ignore"})]
            yield Question(
                "most_rejected",
                details,
                place[0],
                place[1],
                int(first["row"]),
                None,
                choices + ACCEPT,
                layout=parsed.target,
            )


def implausibility_questions(marts: Marts) -> list[Question]:
    """List the questions on tables that were mostly rejected, and on implausible lengths, rates and repair times."""
    if marts.settings.records.accept_implausible:
        return []
    parsed_tables = marts.inputs.parsed_tables
    questions = list(_most_rejected(marts))
    questions += [
        each
        for parsed in parsed_tables
        if parsed.kind in ("segments", "paths")
        for each in _absurd_length(parsed, parsed_tables)
    ]
    questions += [each for parsed in parsed_tables for each in _mostly_unreadable(parsed)]
    figures = _failure_figures(marts)
    if figures and figures["n"] >= FEWEST_TO_JUDGE and figures["rate"] > HIGHEST_RATE and not questions:
        file = next(parsed.file for parsed in parsed_tables if parsed.kind in ("incidents", "yearly"))
        questions.append(
            Question("absurd_rate", figures | {"failures": figures["n"]}, file, choices=ACCEPT, section="records")
        )
    for (file, sheet), rows in _repairs(marts).query("hours > 0").groupby(["file", "sheet"]):
        if (
            len(rows) >= FEWEST_TO_JUDGE
            and not TYPICAL_REPAIR_HOURS[0] <= rows["hours"].median() <= TYPICAL_REPAIR_HOURS[1]
        ):
            parsed = marts.inputs.table_at(file, sheet, "recoveries")
            blamed = next(filter(parsed.has, ("restored_at", "finished_at", "duration_hours")), None)
            choices = _other_readings(parsed, blamed) + ACCEPT
            details = {"hours": rows["hours"].median()}
            questions.append(Question("absurd_repair", details, file, sheet, choices=choices, layout=parsed.target))
    return asked_once(questions)


def source_questions(marts: Marts) -> list[Question]:
    """Ask where a listed source stands if it matches no node, or about nodes named like sources if none is listed."""
    tables = marts.inputs.tables
    lost = [each for each in marts.inputs.unmatched if each.found_in == "sources"]
    if marts.settings.network.sources is not None or len(tables["paths"]) or (len(tables["sources"]) and not lost):
        return []
    proposed = marts.reach.proposed
    none = Choice("no_source", {"sources": []})
    if lost and proposed:
        place = lost[0].place
        choices = [Choice("source_at", {"places": {place: node}}, {"node": node}) for node in proposed]
        return [
            Question(
                "source_node",
                {"name": place},
                lost[0].file,
                row=lost[0].row,
                choices=[*choices, none],
                section="network",
            )
        ]
    if not (named := [node for node in proposed if is_part("source", node)]):
        return []
    choices = [Choice("sources", {"sources": named}), none]
    details = {"names": ", ".join(f"«{node}»" for node in named)}
    return [Question("sources", details, tables["segments"]["file"].iloc[0], choices=choices, section="network")]
