"""What a table implies without holding it in a column: ids, kinds of event, durations, the year of the file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from zlib import crc32

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import as_text, each_distinct, tidy_text
from heatrel.ingest.layout.titles import titles_in
from heatrel.ingest.meaning.labels import read_ids
from heatrel.ingest.meaning.moments import read_moments
from heatrel.ingest.meaning.quantities import unit_of
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.vocabulary import VOCABULARY, choice_of, is_part, matches, patterns_for, unit_factor

MOST_TITLES = 500


def _speaks_of_tests(words: str) -> bool:
    return matches(VOCABULARY["values"]["kind"]["pressure_test"], words)


def _kinds_from_hints(reader: Reader, rows: pd.DataFrame) -> None:
    """Without a `kind` column, one such as "Период" or "Status" may still mark pressure tests and planned work."""
    sheet = reader.block.sheet
    if _speaks_of_tests(sheet.name) and not is_part("mixed_name", sheet.name):
        rows["kind"] = "pressure_test"
        reader.report("kind_inferred__sheet", n=len(rows))
    for at, header in enumerate(reader.block.header.names):
        if at in reader.placement.columns.values() or not is_part("kind_hint", header):
            continue
        kinds = pd.Series(each_distinct(reader.cells[:, at], lambda cell: choice_of("kind", as_text(cell))))
        marked = (kinds.notna() & (kinds != "failure")).to_numpy()
        if marked.any():
            rows.loc[marked, "kind"] = kinds[marked]
            reader.placement.columns[f"kind.{at}"] = at
            words = ", ".join(pd.unique(tidy_text(reader.cells[marked, at]))[:5])
            reader.warn("kind_inferred", f"kind.{at}", int(marked.argmax()), n=int(marked.sum()), values=words)


def _warn_of_unused_marks(reader: Reader, key: str, counted: Array, is_mark: Callable[[str], bool]) -> None:
    """Free text is too loose to act on, but the user must hear that it was passed over."""
    block, used = reader.block, reader.block.used_columns
    for at, header in enumerate(block.header.names):
        if at in used:
            continue
        cells = reader.cells[:, at]
        if is_mark(header):
            marked = each_distinct(cells, lambda cell: choice_of("failed", as_text(cell)) != "0").astype(bool)
        else:
            marked = each_distinct(
                cells, lambda cell: isinstance(cell, str) and not cell.isdigit() and is_mark(cell)
            ).astype(bool)
        if (marked := marked & counted).any():
            first = int(marked.argmax())
            reader.report(key, int(reader.row_numbers[first]), text=f"{header}: {as_text(cells[first])}"[:120])
            return
    for row, title in islice(titles_in(block.sheet.cells[: block.end]), MOST_TITLES) if counted.any() else ():
        if is_mark(title):
            reader.report(key, row + block.sheet.first_row, text=title[:120])
            return


def _ids_from_content(reader: Reader) -> pd.Series:
    """In place of "№ п/п": the time and the place, which survive a renumbering and differ between districts."""
    journal = replace(reader, placement=reader.block.placements[0], notes={}, findings=[])
    used = reader.block.consumed_columns
    rest = [tidy_text(column) for at, column in enumerate(reader.cells.T) if at not in used]
    places = pd.Series(
        [f"{crc32(repr(row).encode()):08x}" for row in zip(*rest, strict=True)] if rest else "",
        range(len(reader.cells)),
    )
    if "segment_id" in journal.placement.columns:
        places = pd.Series(read_ids(journal, "segment_id")).combine_first(places)
    ids = (
        pd.Series(read_moments(journal, "detected_at", year_allowed=False)).dt.strftime("%Y-%m-%d %H:%M").fillna("")
        + " "
        + places
    )
    return _numbered_repeats(ids.str.strip())


def _numbered_repeats(names: pd.Series) -> pd.Series:
    repeat = names.groupby(names).cumcount() + 1
    return names.where(repeat == 1, names + " #" + repeat.astype(str))


def _start_clocks(reader: Reader, but: int) -> Iterator[tuple[str, Array]]:
    """The header and the hours of day of each column that may say when the outage began."""
    journal = reader.block.placements[0]
    for event in ("started_at", "detected_at"):
        for at, header in enumerate(reader.block.header.names):
            is_start = matches(patterns_for(journal.kind, event), header) or journal.columns.get(f"{event}.time") == at
            if is_start and at != but:
                yield header, each_distinct(reader.cells[:, at], dates.clock_hours).astype(float)


def _durations_from_clocks(reader: Reader, rows: pd.DataFrame) -> None:
    """Under "Время восстановления", 18:00 beside a start at 10:00 is eight hours and not eighteen."""
    name, columns = "duration_hours", reader.placement.columns
    header, cells = reader.header(name), [cell for cell in pd.unique(reader.raw(name)) if cell is not None]
    if not cells or is_part("duration", header) or name in reader.rule.columns or rows[name].max() >= 24:
        return
    are_clocks = all(":" in str(cell) for cell in cells)
    for start_header, start in _start_clocks(reader, columns[name]) if are_clocks else ():
        lead = rows[name] - start
        # An end is mostly later in the day than its start; a duration is mostly less than the hour of day.
        if (lead > 0).sum() > rows[name].notna().sum() / 2:
            rows[name], reader.notes[name] = lead % 24, f"time of day, less '{start_header}'"
            reader.warn("clock_assumed__end", name)
            return
    follows_a_date = columns.get("restored_at") == columns[name] - 1 and not unit_factor("hours", header)
    if follows_a_date or (are_clocks and len(reader.block.placements) > 1):
        reader.warn("clock_assumed__duration", name)


def _warn_of_unread_repairs(reader: Reader) -> None:
    patterns = [
        each for name in ("started_at", "restored_at", "duration_hours") for each in patterns_for("recoveries", name)
    ]
    for at, header in enumerate(reader.block.header.names):
        if (
            at not in reader.placement.columns.values()
            and is_part("when", header)
            and matches(patterns, header)
            and pd.notna(reader.cells[:, at]).any()
        ):
            reader.report("column_unused__repair", column=header)
            return


def _complete_lifetimes(reader: Reader, rows: pd.DataFrame) -> None:
    found = reader.placement.found
    has_upper = rows["duration_upper"].notna()
    if "failed" not in found:
        open_ended = ~has_upper & ("duration_upper" in found)
        rows["failed"] = np.where(open_ended, "0", "1")
        if open_ended.any():
            reader.warn("open_ended_lifetimes", "duration_upper", int(open_ended.argmax()), n=int(open_ended.sum()))
    left = rows["failed"] == "left"
    rows.loc[left, "duration_upper"] = rows["duration_upper"].fillna(rows["duration"])[left]
    rows["duration"] = rows["duration"].mask(left | (rows["duration"].isna() & has_upper), 0.0)
    rows["unit_hours"] = unit_factor("hours", reader.header("duration")) or np.nan


def complete(reader: Reader, rows: pd.DataFrame) -> None:
    """Columns that the table implies without holding them."""
    placement, sheet = reader.placement, reader.block.sheet
    if placement.path_name:
        rows["consumer_id"] = placement.path_name
        if "position" not in placement.columns:
            rows["position"] = np.arange(1.0, len(rows) + 1)
    if placement.kind == "segments" and "segment_id" not in placement.columns:
        rows["segment_id"] = _numbered_repeats(rows["from_node"].astype(str) + " – " + rows["to_node"].astype(str))
    if placement.kind == "segments" and "retired" not in placement.columns:
        _warn_of_unused_marks(
            reader, "status_unused", np.ones(len(rows), bool), lambda words: is_part("out_of_service", words)
        )
    is_unmapped_journal = reader.block.placements[0].kind == "incidents" and "incident_id" not in reader.rule.columns
    if is_unmapped_journal and is_part("row_number", reader.header("incident_id")):
        rows["incident_id"] = _ids_from_content(reader)
    if placement.kind == "incidents" and "kind" not in placement.columns:
        _kinds_from_hints(reader, rows)
        _warn_of_unused_marks(reader, "kind_suspect", rows["kind"].isna().to_numpy(), _speaks_of_tests)
    if placement.kind == "incidents" and len(reader.block.placements) == 1:
        _warn_of_unread_repairs(reader)
    if placement.kind == "recoveries":
        if "duration_hours" in placement.columns:
            _durations_from_clocks(reader, rows)
        in_days = "duration_hours" in placement.columns and unit_of(reader, "duration_hours", "hours") == 24
        rows["in_whole_days"] = bool(in_days and (rows["duration_hours"].dropna() % 24 == 0).all())
    if placement.kind == "lifetimes":
        _complete_lifetimes(reader, rows)
    if placement.kind in ("incidents", "recoveries"):
        rows["file_year"] = year_in_name(sheet.file, sheet.name) or np.nan


def year_in_name(file: str, sheet: str) -> int | None:
    """The year that a sheet or file is named for. A full date in the name is that of an export, not a period."""
    for name in (sheet, *reversed(file.split("/"))):
        if (
            len(years := re.findall(r"(?<![\d.-])(?:19|20)\d\d(?![-._]?\d)|(?<=\D-)(?:19|20)\d\d(?![-._]?\d)", name))
            == 1
        ):
            return int(years[0])
    return None
