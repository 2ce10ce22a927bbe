"""Make ids for rows that have none. They are built from a row's content, so they stay the same in a new export."""

from dataclasses import replace
from zlib import crc32

import pandas as pd

from heatrel.ingest.cells import tidy_text
from heatrel.ingest.meaning.labels import read_ids, read_sorting_words
from heatrel.ingest.meaning.lookup import has_part, row_number_columns
from heatrel.ingest.meaning.marks import mark_kinds
from heatrel.ingest.meaning.moments import read_moments, year_only
from heatrel.ingest.meaning.reader import Reader

# The column that identifies a row, for the kinds that have one.
ID_OF = {"incidents": "incident_id", "segments": "segment_id", "consumers": "consumer_id", "sources": "source_id"}
TO_THE_MINUTE = "%Y-%m-%d %H:%M"


def has_own_ids(reader: Reader) -> bool:
    """Tell whether a header or the settings name the table's ids; False if they are made up or inferred from values."""
    first = reader.block.placements[0]
    name = ID_OF.get(first.kind)
    return name is None or name in first.found - first.inferred


def _row_per_building(reader: Reader, journal: Reader) -> pd.Series | None:
    """Give the start of each row's outage if the log has a row for every building that was cut off; otherwise None."""
    placements = reader.block.placements
    header = reader.block.header
    if len(placements) < 2 or journal.placement.found & {"segment_id", "from_node"} or not has_part("building", header):
        return None
    timed = replace(journal, placement=placements[1]) if "started_at" in placements[1].found else journal
    starts = pd.Series(read_moments(timed, "detected_at" if timed is journal else "started_at", year_allowed=False))
    has_clock = starts.notna() & (starts != starts.dt.normalize())
    is_per_building = has_clock.mean() > 0.5 and starts[has_clock].duplicated().mean() > 0.25
    return starts.where(has_clock) if is_per_building else None


def _kind_suffixes(journal: Reader, detected_at: pd.Series) -> pd.Series:
    """Give " planned" and the like for the rows that are no failures, which are never one outage with a failure."""
    scratch = Reader(journal.block, journal.placement, journal.cells, journal.row_numbers, journal.rule, journal.zone)
    kinds = read_sorting_words(scratch, "kind") if "kind" in journal.placement.columns else None
    rows = pd.DataFrame({"detected_at": detected_at, "kind": kinds})
    mark_kinds(scratch, rows)
    return (" " + rows["kind"].fillna("failure")).replace(" failure", "")


def incident_ids(reader: Reader, rows: pd.DataFrame) -> None:
    """Fill in each missing `incident_id` from its time and its segment, or a checksum of its other cells.

    Where the rows of one outage differ only in their building, the id is the start time and the kind of event. Those
    rows then share the earliest detection and the latest end.
    """
    journal = replace(reader, placement=reader.block.placements[0], notes={}, findings=[])
    skipped = reader.block.consumed_columns | row_number_columns(reader.block.header)
    rest = [tidy_text(column) for at, column in enumerate(reader.cells.T) if at not in skipped]
    if "geometry" in journal.placement.columns:
        rest.append(journal.raw("geometry"))
    places = pd.Series(
        [f"{crc32(repr(row).encode()):08x}" for row in zip(*rest, strict=True)] if rest else "",
        range(len(reader.cells)),
    )
    if "segment_id" in journal.placement.columns:
        places = pd.Series(read_ids(journal, "segment_id")).combine_first(places)
    found = pd.Series(read_moments(journal, "detected_at", year_allowed=bool(year_only(journal).any())))
    made_up = numbered_repeats((found.dt.strftime(TO_THE_MINUTE).fillna("") + " " + places).str.strip())
    rows["incident_id"] = rows["incident_id"].where(rows["incident_id"].notna(), made_up)
    if has_own_ids(reader) or (starts := _row_per_building(reader, journal)) is None:
        return
    shared_ids = starts.dt.strftime(TO_THE_MINUTE) + _kind_suffixes(journal, found)
    rows["incident_id"] = shared_ids.fillna(rows["incident_id"])
    outages = rows.groupby("incident_id")
    if reader.placement.kind == "incidents":
        rows["detected_at"] = outages["detected_at"].transform("min")
        reader.report("row_per_building", n=len(rows), n_outages=outages.ngroups)
    else:  # an outage lasts until its last building is back
        ends = ["restored_at", "finished_at", "duration_hours"]
        rows[ends] = outages[ends].transform("max")


def segment_ids(rows: pd.DataFrame) -> pd.Series:
    """Make segment ids from the two end nodes, or a checksum of the drawn line, or else the pipe's own figures."""
    ids = rows["from_node"].astype(str) + " – " + rows["to_node"].astype(str)
    lacking = rows[rows["from_node"].isna() | rows["to_node"].isna()]
    figures = zip(lacking["diameter_m"] * 1000, lacking["length_km"] * 1000, lacking["installed"].dt.year, strict=True)
    described = [f"Ø{mm:.0f} {m:g} m {year:.0f}".replace("nan", "?") for mm, m, year in figures]
    drawn = lacking["geometry"].map(lambda shape: f"line {crc32(shape):08x}", na_action="ignore")
    ids[lacking.index] = drawn.where(drawn.notna(), pd.Series(described, lacking.index, dtype=object))
    return numbered_repeats(ids)


def consumer_ids(rows: pd.DataFrame) -> pd.Series:
    """Make consumer ids from the name, or else the node."""
    ids = rows["name"].where(rows["name"].notna(), rows["node"])
    return numbered_repeats(ids.where(ids.notna(), "?"))


def path_names(rows: pd.DataFrame, table_name: str) -> pd.Series:
    """Name paths that follow one another with no titles, each for its last node. One starts where `position` drops."""
    path = (rows["position"].diff() < 0).cumsum()
    ends = rows["to_node"].groupby(path).last().fillna("path").astype(str)
    return path.map(numbered_repeats(ends) + f" ({table_name})")


def numbered_repeats(names: pd.Series) -> pd.Series:
    """Append " #2", " #3" and so on to the repeats of a name."""
    repeat = names.groupby(names).cumcount() + 1
    return names.where(repeat == 1, names + " #" + repeat.astype(str))
