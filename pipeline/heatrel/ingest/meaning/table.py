"""Read one block of a sheet as a typed table. Each row that is not blank is kept, or set aside with a reason."""

import re
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.core.columns import TEXT, same_text, text_column
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Input
from heatrel.core.units import Array
from heatrel.ingest import numbers
from heatrel.ingest.cells import as_text, each_distinct, tidy_text
from heatrel.ingest.layout.blocks import UNNAMED_PATH, Block, Header, Placement
from heatrel.ingest.layout.rows import body_cells, classify_rows, misaligned_rows
from heatrel.ingest.meaning.columns import read_column
from heatrel.ingest.meaning.describing import described
from heatrel.ingest.meaning.implied import complete
from heatrel.ingest.meaning.lookup import find_column
from heatrel.ingest.meaning.moments import joined_date
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.meaning.reader import DATE_TYPES, TEXT_TYPES, Reader
from heatrel.ingest.vocabulary import choice_of, is_own_name, is_part, words_of

# A row that was set aside: its number, the reason's key, the bad cell's header and text, the path it belongs to, and
# a segment's km or a consumer's Gcal/h.
ASIDE_COLUMNS = ["row", "key", "column", "value", "consumer_id", "size"]
NO_ROWS = pd.DataFrame(columns=ASIDE_COLUMNS, dtype=TEXT).astype({"row": int, "size": float})
# A row with one of these columns blank is left out for this reason, and is not rejected.
BLANK_IS_NO_FAULT = {
    "temperature_c": "no_reading",
    "lowest_c": "no_reading",
    "highest_c": "no_reading",
    "matched_to": "no_reading",
}
# Only this many candidates, the last ones, are checked for being a total without the word "total".
MOST_BARE_ROWS = 300
YEAR = re.compile(r"\b(19|20)\d\d(?!\d)")


def empty_column(column: schema.Column, size: int) -> Any:
    """Give `size` empty cells of this column's type."""
    if column.type == "flag":
        return pd.array([None], dtype="boolean").repeat(size)
    if column.type in DATE_TYPES:
        return np.full(size, np.datetime64("NaT"), dtype="datetime64[us]")
    if column.type in TEXT_TYPES and column.type != "geometry":
        return same_text(None, size)
    return np.full(size, None if column.type == "geometry" else np.nan)


def with_typed_text(rows: pd.DataFrame) -> pd.DataFrame:
    """Convert the object columns of parsed rows to the TEXT dtype, except for the shapes."""
    columns = {
        name: text_column(cells) if cells.dtype == np.object_ and name != "geometry" else cells
        for name, cells in rows.items()
    }
    return pd.DataFrame(columns, rows.index, copy=False)


def _apply_keep(block: Block, cells: Array, rule: Input, keys: Array) -> None:
    """Mark in `keys` the rows that the rule's `keep` filters out."""
    for header, wanted in rule.keep.items():
        at = find_column(block.header, header)
        if at is None:
            hint = suggest(header, filter(None, block.header.names))
            raise InputError(f"{block.sheet.place}: `keep` in heatrel.toml names '{header}', which is not here. {hint}")
        values = pd.Series(tidy_text(cells[:, at])).fillna("")
        kept = values.str.casefold().isin([as_text(value).casefold() for value in wanted]).to_numpy()
        keys[~kept & pd.isna(keys)] = "not_kept"


def _mark_bare_totals(placement: Placement, cells: Array, keys: Array) -> None:
    """Mark in `keys` the total rows that lack a word for "total".

    Such a row describes no pipe, and holds the path's printed result or the sum of the lengths above it.
    """
    at = placement.columns
    if placement.kind not in ("paths", "segments") or "length_km" not in at or not len(cells):
        return
    describing = [at[name] for name in ("to_node", "diameter_m", "installed", "position") if name in at]
    printed = [at[name] for name in ("omega_p", "p_no_failure") if name in at]
    bare = np.flatnonzero(pd.isna(keys))
    for column in describing:
        bare = bare[pd.isna(cells[bare, column])]
    every_id = cells[:, at["segment_id"]] if "segment_id" in at else np.full(len(cells), None)
    ids = every_id[bare]
    # "По котельной №1" (for boiler house 1) may label a total. One word, or a name that starts like the first row's, is
    # a pipe's id.
    usual = str(every_id[pd.isna(keys).argmax()])[:2]
    labelled = each_distinct(ids, lambda cell: " " in str(cell) and str(cell)[:2] != usual).astype(bool)
    candidates = labelled | (pd.isna(ids) & bool(describing or "segment_id" in at))
    if not candidates.any():
        return
    lengths = each_distinct(cells[:, at["length_km"]], lambda cell: numbers.parse_number(cell, None)).astype(float)
    for row, has_label in zip(bare[candidates][-MOST_BARE_ROWS:], labelled[candidates][-MOST_BARE_ROWS:], strict=True):
        above = np.flatnonzero(pd.isna(keys[:row]))
        since_total = above[above > np.flatnonzero(keys[:row] == "total").max(initial=-1)]
        parts = (part for part in (above, since_total) if len(part) > 1 + has_label)
        is_sum = any(np.isclose(lengths[row], np.nansum(lengths[part]), rtol=2e-3) for part in parts)
        if is_sum or (cells[row, at["length_km"]] is None and pd.notna(cells[row, printed]).any()):
            keys[row] = "total"


def _needed(placement: Placement, header: Header) -> list[list[str]]:
    """Give the groups of columns in which a row needs values: at least one from each group."""
    found = placement.found
    if placement.kind == "recoveries":  # an empty end is a repair still open
        return [[name for name in ("started_at", "incident_id") if name in found]]
    if placement.kind == "weather":
        return [["date"], *(["temperature_c", name] for name in ("lowest_c", "highest_c"))]
    if placement.kind == "incidents":
        return [["detected_at"]]
    if placement.kind == "consumers":
        return [["consumer_id", "name", "node"]]
    if placement.kind == "sources":
        return [["source_id", "geometry"]]
    if placement.kind == "segments":  # a pipe with no length stays, if its row describes it at all
        describing = ["geometry", "to_node", "diameter_m", "installed"]
        has_id = any(is_own_name("segment_id", name) for name in header.names)
        naming = [
            "segment_id",
            "geometry",
            "to_node",
            *([] if has_id else [*describing, "material", "age_years", "laying"]),
        ]
        return [naming, ["length_km", *describing]]
    if placement.kind == "paths":
        return [["consumer_id"], ["position"], [name for name in ("length_km", "segment_id") if name in found]]
    if placement.kind == "lifetimes":
        upper = ["duration_upper"] if "duration_upper" in found else []
        return [
            ["duration", *upper],
            *([name, *upper * (name == "failed")] for name in ("failed", "censored", "count") if name in found),
        ]
    if placement.kind == "printed":
        return [["consumer_id"]]
    return [[name] for name in next(names for names in schema.inputs()[placement.kind].required if found >= set(names))]


def _class_name(header: str) -> str:
    """Normalise a yearly table's class header, so that a finding reads the same from any form of the table.

    "Магистральные трубопроводы Т1" (trunk mains, supply) becomes trunk_t1.
    """
    pipe = re.search(r"\b[tт] (\d)$", " ".join(words_of(header)))
    network = choice_of("network", header)
    return f"{network}_t{pipe[1]}" if pipe and network else header


def _further_columns(reader: Reader) -> dict[str, Array]:
    """Give the user's other columns as text, each named "extra:" and its header."""
    used = reader.block.consumed_columns
    renamed = {at: name for name, at in reader.placement.columns.items() if ":" in name}
    further: dict[str, Array] = {}
    is_open = len(reader.cells) and not reader.rule.confirmed and "relaid" not in reader.placement.columns
    for at, header in enumerate(reader.block.header.names):
        if header and at not in used and reader.placement is reader.block.placements[0]:
            name = renamed.get(at, "extra:" + (_class_name(header) if reader.placement.kind == "yearly" else header))
            further[name + (f" ({at + 1})" if name in further else "")] = tidy_text(reader.cells[:, at])
            if (
                reader.placement.kind in ("segments", "paths")
                and is_part("maybe_relaid", header)
                and is_open
                and any(YEAR.search(str(cell)) for cell in pd.unique(reader.cells[:, at]))
            ):
                reader.report("column_unused", column=header)
    return further


def _emptied(values: Any, is_bad: Array) -> Any:
    """Empty the numbers that a column's type forbids. Other bad cells are empty already."""
    return np.where(is_bad, np.nan, values) if values.dtype == float else values


def _typed_rows(reader: Reader) -> tuple[pd.DataFrame, Array]:
    """Give the data rows typed, and for each row its first problem as (key, header, cell), or three Nones."""
    kind = schema.inputs()[reader.placement.kind]
    size = len(reader.cells)
    problems = np.full((size, 3), None, dtype=object)
    is_sound = np.ones(size, dtype=bool)
    data: dict[str, Array] = {"row": reader.row_numbers}
    present = {name.split(".")[0] for name in reader.placement.columns} if size else set()
    for name, column in kind.columns.items():
        if name not in present:
            data[name] = empty_column(column, size)
            continue
        data[name], keys = read_column(reader, column)
        if name not in kind.strict and (is_bad := pd.notna(keys)).any():
            if name == "length_km":  # the segment stays, but its row is listed among the rejected
                data["bad_length"] = tidy_text(np.where(is_bad, reader.cells[:, reader.position(name)], np.array(None)))
            reader.warn_of_bad_cells(name, is_bad)
            data[name] = _emptied(data[name], is_bad)
        elif (newly_bad := pd.notna(keys) & is_sound).any():
            problems[newly_bad, 0] = keys[newly_bad]
            problems[newly_bad, 1] = reader.header(name)
            is_sound[newly_bad] = False
            problems[newly_bad, 2] = tidy_text(joined_date(reader, name)[newly_bad])

    is_second_half = reader.placement is not reader.block.placements[0]
    for names in _needed(reader.placement, reader.block.header) if size and not is_second_half else ():
        if given := [name for name in names if name in present]:
            newly_bad = is_sound.copy()
            for name in given:
                newly_bad[newly_bad] = pd.isna(data[name][newly_bad])
            if "length_km" in given and "bad_length" in data:
                newly_bad &= pd.isna(data["bad_length"])
            problems[newly_bad, 0] = BLANK_IS_NO_FAULT.get(given[0], "empty")
            problems[newly_bad, 1] = reader.header(given[0])
            is_sound[newly_bad] = False

    rows = pd.DataFrame(data, copy=False)
    if size:
        complete(reader, rows)
    if further := _further_columns(reader):
        rows = pd.DataFrame(dict(rows.items()) | further, copy=False)
    return rows, problems


def _printed_total(placement: Placement, cells: Array, keys: Array, row_numbers: Array) -> pd.DataFrame:
    """Give the results printed in the last total row of a named path's table."""
    if placement.path_name in (None, UNNAMED_PATH):
        return NO_ROWS
    totals = np.flatnonzero(keys == "total")[-1:]
    names = [name for name in ("omega_p", "p_no_failure") if name in placement.columns]
    printed = {
        name: [numbers.parse_number(cells[row, placement.columns[name]], None) for row in totals] for name in names
    }
    total = pd.DataFrame({"row": row_numbers[totals]}).assign(consumer_id=placement.path_name, **printed)
    return with_typed_text(total)


def _sizes(rows: pd.DataFrame) -> Array:
    """Give each row's length in km or its load in Gcal/h, or NaN."""
    sizes = np.full(len(rows), np.nan)
    for name in ("length_km", "design_load_gcal_h", "load_gcal_h"):
        if name in rows:
            sizes = np.where(np.isnan(sizes), rows[name], sizes)
    return sizes


def _aside(skipped: dict[str, Any], faulty: dict[str, Any]) -> pd.DataFrame:
    """Combine the rows that are not data and those that could not be read, in the order of the sheet."""
    parts = [pd.DataFrame(each, dtype=object) for each in (skipped, faulty) if len(each["row"])]
    if not parts:
        return NO_ROWS
    aside = pd.concat(parts).reindex(columns=ASIDE_COLUMNS).sort_values("row")
    return with_typed_text(aside.astype(object).astype({"row": int, "size": float}).reset_index(drop=True))


def read_table(
    block: Block, placement: Placement, rule: Input, zone: str | None, target: dict[str, Any]
) -> ParsedTable:
    """Read a block's rows as the placement's kind.

    Times with a UTC offset are converted to the time zone `zone`. `target` is as in `ParsedTable`.
    """
    sheet = block.sheet
    cells = body_cells(block, placement)
    row_numbers = np.arange(block.body, block.end) + sheet.first_row
    keys = classify_rows(block, block.placements[0], cells)
    _mark_bare_totals(placement, cells, keys)
    if placement.path_name not in (None, UNNAMED_PATH) and "length_km" in placement.columns:
        # Under a path's total, rows with no length are notes, such as "Оценка недоотпуска" (undelivered heat).
        below_total = np.cumsum(keys == "total") > 0
        keys[below_total & pd.isna(keys) & pd.isna(cells[:, placement.columns["length_km"]])] = "note"
    keys[misaligned_rows(block, cells) & pd.isna(keys)] = "misaligned"
    _apply_keep(block, cells, rule, keys)

    is_data = pd.isna(keys)
    reader = Reader(block, placement, cells if is_data.all() else cells[is_data], row_numbers[is_data], rule, zone)
    rows, problems = _typed_rows(reader)

    bad = pd.notna(problems[:, 0])
    skipped = ~is_data & (keys != "blank")
    owner: str | Array | None = placement.path_name
    if placement.kind == "paths" and not owner:
        owner = tidy_text(cells[skipped, placement.columns["consumer_id"]])
    faulty = dict(zip(("key", "column", "value"), problems[bad].T, strict=True))
    of_paths = rows["consumer_id"].to_numpy()[bad] if "position" in rows else None
    aside = _aside(
        {"row": row_numbers[skipped], "key": keys[skipped], "consumer_id": owner},
        {"row": reader.row_numbers[bad], "consumer_id": of_paths, "size": _sizes(rows)[bad], **faulty},
    )

    kept = with_typed_text(rows[~bad].reset_index(drop=True) if bad.any() else rows)
    return described(reader, target, kept, aside, _printed_total(placement, cells, keys, row_numbers))
