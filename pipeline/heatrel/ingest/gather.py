"""Combine the parsed tables of all files into one table of each kind, and match the ids between them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core import schema
from heatrel.core.columns import TEXT, is_among, repeated_text, same_text
from heatrel.core.errors import InputError, suggest
from heatrel.core.findings import Finding, finding_on, place_of
from heatrel.core.settings import FILE_NAME, Network
from heatrel.core.units import Array
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.joining import find_keys, has_listed_ids
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.meaning.table import NO_ROWS, empty_column, with_typed_text
from heatrel.ingest.node_names import Tables, find_valve_ends, look_alike_nodes, scope_by_system, split_repeated_names
from heatrel.ingest.numbers import parse_number
from heatrel.ingest.overlaps import (
    copy_shapes,
    is_counted,
    mark_drawings,
    mark_repeated_journals,
    require_one_inventory,
)
from heatrel.ingest.places import (
    Gazetteer,
    Unmatched,
    attach_by_name,
    follow_service_pipes,
    place_failures,
    rename_matched_nodes,
)
from heatrel.ingest.reading import FileReading
from heatrel.ingest.repeats import fold_twins, number_shared_ids, pair_lines, twin_layers
from heatrel.ingest.systems import (
    merged_networks,
    name_systems,
    respell_consumers_sources,
    seat_listed_sources,
    sources_at,
)
from heatrel.ingest.vocabulary import choice_of, is_own_name, loose_key, words_of

# Columns that reading adds.
DERIVED: dict[str, dict[str, type]] = {
    "segments": {"bad_length": object},
    "incidents": {"file_year": float, "is_year_only": bool},
    "recoveries": {"file_year": float, "in_whole_days": bool, "longest_hours": float},
    "lifetimes": {"unit_hours": float},
}
# Foreign keys: (the kind that refers, the kind referred to, the column).
REFERENCES = (
    ("incidents", "segments", "segment_id"),
    ("paths", "segments", "segment_id"),
    ("valves", "segments", "segment_id"),
    ("recoveries", "incidents", "incident_id"),
    ("paths", "consumers", "consumer_id"),
    ("printed", "paths", "consumer_id"),
    ("consumers", "sources", "source_id"),
)


@dataclass(frozen=True)
class Inputs:
    """Everything that was read from the input files.

    `tables` has one table of each kind. Its `row_key` column is also the index of `further[kind]`, which holds the
    user's other columns. `aside` lists the rows that were not used, each with its reason. `every_table` also has
    the tables that only repeat others, and `unmatched` the places that the network lacks.
    """

    tables: dict[str, pd.DataFrame]
    further: dict[str, pd.DataFrame]
    aside: pd.DataFrame
    parsed_tables: list[ParsedTable]
    findings: list[Finding]
    every_table: list[ParsedTable]
    skipped_layouts: list[list[str]]
    unmatched: list[Unmatched]
    lines: Array | None = None  # by the segments' `row_key`: WKB on a plane in metres

    def table_at(self, file: str, sheet: str, kind: str) -> ParsedTable:
        """Give the first table of this kind on a sheet."""
        return next(each for each in self.parsed_tables if (each.file, each.sheet, each.kind) == (file, sheet, kind))


def _stack(frames: Iterable[tuple[ParsedTable, pd.DataFrame]], empty: pd.DataFrame) -> pd.DataFrame:
    """Concatenate the frames, with at least the columns of `empty`, and add each row's `file`, `sheet` and `crs`."""
    parts = [(parsed, rows) for parsed, rows in frames if len(rows)]
    columns = {}
    # Column by column: on whole frames, `concat` would guess the type of a column that some of them lack.
    for name in dict.fromkeys([*(name for _, rows in parts for name in rows), *empty]):
        blank = next((rows[name][:0] for _, rows in parts if name in rows), empty.get(name))
        cells = [rows[name] if name in rows else blank.reindex(rows.index) for _, rows in parts] or [blank]
        columns[name] = pd.concat(cells, ignore_index=True).array
    part = np.repeat(np.arange(len(parts)), np.array([len(rows) for _, rows in parts], dtype=int))
    for name in ("file", "sheet", "crs"):
        columns[name] = repeated_text((getattr(parsed, name) for parsed, _ in parts), part)
    return pd.DataFrame(columns, copy=False)


def _empty(kind: str) -> pd.DataFrame:
    columns = {name: empty_column(column, 0) for name, column in schema.inputs()[kind].columns.items()}
    derived = {name: np.array([], dtype=dtype) for name, dtype in ({"row": int} | DERIVED.get(kind, {})).items()}
    return with_typed_text(pd.DataFrame(columns | derived))


def _join_ids(tables: dict[str, pd.DataFrame], aside: pd.DataFrame) -> list[Finding]:
    """Replace an id that has no exact match by the one known id that differs only in zeros, case or spacing."""
    findings = []
    for kind, target, column in REFERENCES:
        given = tables[kind][column]
        known = tables[target][column].dropna()
        unmatched = given[given.notna() & ~is_among(given, known)].unique() if len(known) and len(given) else []
        if not len(unmatched):
            continue
        by_key = pd.Series(known.unique(), [loose_key(name) for name in known.unique()])
        by_key = by_key[~by_key.index.duplicated(keep=False)]
        joined = {name: by_key[key] for name in unmatched if (key := loose_key(name)) in by_key.index}
        if joined:
            changed = is_among(given, list(joined))
            first = given[changed].iloc[0]
            findings += finding_on("id_joined", tables[kind][changed], given=first, known=joined[first])
            tables[kind].loc[changed, column] = given[changed].map(joined)
            if (kind, column) == ("paths", "consumer_id"):
                aside[column] = aside[column].map(lambda name, joined=joined: joined.get(name, name)).astype(TEXT)
    return findings


def _class_key(name: str) -> str:
    return name.casefold().rstrip(".")


def _unify_spellings(table: pd.DataFrame) -> None:
    """Merge classes that differ only in case or a closing point, as "Надз." and "надз" do, into the commonest."""
    for column in {"material", "laying", "network", "system", "group"} & set(table):
        names = table[column].dropna().unique()
        if len(set(map(_class_key, names))) == len(names):
            continue
        spelling: dict[str, str] = {}
        counts = table[column].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        for name in counts.index:
            spelling.setdefault(_class_key(name), name)
        table[column] = table[column].map({name: spelling[_class_key(name)] for name in counts.index}).astype(TEXT)


def _class_counts(further: pd.DataFrame) -> pd.DataFrame:
    """Give the yearly table's further columns of whole numbers as failure counts by class, one row for each cell."""
    parts = []
    for position, (name, cells) in enumerate(further.items()):
        counts = each_distinct(cells.to_numpy(), lambda cell: parse_number(cell, None)).astype(float)
        given = cells.notna().to_numpy()
        is_row_number = words_of(name)[:1] in (("номер",), ("n",), ("no",), ("id",), ("unnamed",), ("index",))
        if given.any() and not is_row_number and ((counts[given] % 1 == 0) & (counts[given] >= 0)).all():
            in_tests = choice_of("kind", name) == "pressure_test"
            described = {
                "class": name,
                "position": position,
                "network": choice_of("network", name),
                "in_tests": in_tests,
            }
            parts.append(pd.DataFrame({"row_key": further.index[given], "failures": counts[given], **described}))
    types = {"row_key": int, "failures": float, "class": object, "position": int, "network": object, "in_tests": bool}
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(types)).astype(types)


def _assume_lengths(segments: pd.DataFrame) -> list[Finding]:
    """Give the median length to segments that have none, so that they still connect their two nodes."""
    segments["is_length_assumed"] = is_assumed = segments["length_km"].isna()
    if not is_assumed.any():
        return []
    first = segments[is_assumed].iloc[0]
    if is_assumed.mean() > 0.5:
        raise InputError(
            f"{place_of(first['file'], first['sheet'], first['row'])}: {is_assumed.sum()} of {len(segments)} "
            "segments have "
            "no length. Fill the lengths in, or map the column that has them in an [[input]] block."
        )
    median_km = segments["length_km"].median()
    segments.loc[is_assumed, "length_km"] = median_km
    return finding_on("no_length", segments[is_assumed], m=median_km * 1000)


def _use_shapes(tables: dict[str, pd.DataFrame], network: Network) -> tuple[Array | None, list[Finding]]:
    """Fill in the tables from their shapes, and give the segments' lines. Drop the shapes, which SQL does not use."""
    lines = None
    findings = []
    if tables["segments"]["geometry"].notna().any() or len(tables["nodes"]):
        from heatrel.ingest.geography.placing import place_on_map

        findings = place_on_map(tables, network)
        lines = tables["segments"]["geometry"].to_numpy()
    for table in tables.values():
        for name in {"geometry", "crs"} & set(table):
            del table[name]
    return lines, findings


def _with_stated_sources(nodes: list[str], gazetteer: Gazetteer, further: Tables) -> pd.DataFrame:
    """Give the sources, with one more at each of the nodes that the settings list, unless one stands there."""
    sources = gazetteer.tables["sources"]
    for node, is_known in zip(nodes, is_among(nodes, gazetteer.nodes) if nodes else [], strict=True):
        if not is_known and len(gazetteer.nodes):
            hint = suggest(node, gazetteer.node_finder.nearest(node) or gazetteer.nodes[:10])
            raise InputError(f"{FILE_NAME}: network.sources names '{node}', which is no segment's end. {hint}")
    new = [node for node in dict.fromkeys(nodes) if node not in sources["node"].to_numpy()]
    if not new:
        return sources
    node_of = {name: node for node in new for name in sources_at(node, gazetteer.tables, further)}
    keys = np.arange(len(sources), len(sources) + len(node_of))
    added = sources.reindex(keys).assign(
        source_id=list(node_of), node=list(node_of.values()), file=FILE_NAME, sheet="", row=0, row_key=keys
    )
    return pd.concat([rows for rows in (sources, added.astype(sources.dtypes)) if len(rows)])


def _match_names(
    tables: Tables, further: Tables, parsed_tables: list[ParsedTable], network: Network
) -> tuple[list[Finding], list[Unmatched]]:
    """Match all that is named in words to the network, and settle which rows are one thing, in place."""

    def files_with_other_header(kind: str, name: str) -> list[str]:
        own = (parsed for parsed in parsed_tables if parsed.kind == kind)
        return [each.file for each in own if not (each.has(name) and is_own_name(name, each.mapped[name].header))]

    tables["segments"]["twin_of"] = same_text(None, len(tables["segments"]))
    listed = dict(zip(tables["places"]["place"], tables["places"]["matched_to"], strict=True))
    gazetteer = Gazetteer(tables, listed | network.places)
    find_valve_ends(tables)
    rename_matched_nodes(gazetteer)
    seat_listed_sources(tables, further, gazetteer.nodes)
    findings = attach_by_name(gazetteer, "sources") + attach_by_name(gazetteer, "consumers")
    findings += follow_service_pipes(tables, files_with_other_header("consumers", "node"))
    tables["sources"] = _with_stated_sources(network.sources or [], gazetteer, further)
    further["sources"] = further["sources"].reindex(tables["sources"].index)
    findings += name_systems(tables, further)
    respell_consumers_sources(tables)
    findings += pair_lines(tables)
    findings += number_shared_ids(tables, "segments", files_with_other_header("segments", "segment_id"))
    findings += number_shared_ids(tables, "consumers", files_with_other_header("consumers", "consumer_id"))
    has_own_ids = any(has_listed_ids(parsed) for parsed in parsed_tables if parsed.kind == "segments")
    return findings + place_failures(gazetteer, has_own_ids), gazetteer.unmatched


def gather(readings: Iterable[FileReading], network: Network | None = None) -> Inputs:
    """Combine the files' readings into one table of each kind, with ids, nodes and shapes resolved across files."""
    readings = list(readings)
    marked = mark_repeated_journals(mark_drawings([parsed for each in readings for parsed in each.parsed_tables]))
    parsed_tables = find_keys(list(filter(is_counted, marked)))
    repeating = [parsed for parsed in marked if not is_counted(parsed)]
    require_one_inventory(parsed_tables)
    findings = [finding for reading in readings for finding in reading.findings]
    findings += [finding for parsed in parsed_tables for finding in parsed.findings]

    tables = {}
    further = {}
    for kind in schema.inputs():
        table = _stack(((parsed, parsed.rows) for parsed in parsed_tables if parsed.kind == kind), _empty(kind))
        extra = {name.removeprefix("extra:"): table.pop(name) for name in list(table) if name.startswith("extra:")}
        table["row_key"] = np.arange(len(table))
        tables[kind] = table
        further[kind] = pd.DataFrame(extra, table.index, pd.Index(list(extra), dtype=object))
        _unify_spellings(tables[kind])

    set_aside = (
        (parsed, with_typed_text(parsed.aside.assign(kind=parsed.kind)))
        for parsed in parsed_tables
        if len(parsed.aside)
    )
    aside = _stack(set_aside, with_typed_text(NO_ROWS.assign(kind=None)))

    network = network or Network()
    findings += copy_shapes([parsed for parsed in repeating if parsed.kind == "segments"], tables["segments"])
    findings += _join_ids(tables, aside)
    name_findings, unmatched = _match_names(tables, further, parsed_tables, network)
    findings += name_findings

    is_drawn = tables["segments"]["geometry"].notna().any()
    lines, shape_findings = _use_shapes(tables, network)
    if not is_drawn:
        split_repeated_names(tables["segments"], network)
        findings += scope_by_system(tables, network) + merged_networks(tables, further)
    for table in tables.values():
        table.drop(columns="heading", errors="ignore", inplace=True)
    findings += shape_findings + _assume_lengths(tables["segments"])
    fold_twins(tables, network)
    findings += twin_layers(tables["segments"]) if is_drawn else []
    for alike in look_alike_nodes(tables):
        names = ", ".join(f"«{name}»" for name in alike["node"])
        last = alike.iloc[-1]
        findings.append(Finding("node_spelling", {"names": names}, last["file"], last["sheet"], int(last["row"])))
        unmatched.append(
            Unmatched(last["node"], list(alike["node"][:-1]), "segments", 1, last["file"], int(last["row"]))
        )

    tables["path_totals"] = _stack(((parsed, parsed.path_total) for parsed in parsed_tables), _empty("printed"))
    tables["yearly_classes"] = _class_counts(further["yearly"])
    skipped = [layout for reading in readings for layout in reading.skipped_layouts]
    return Inputs(
        tables, further, aside, parsed_tables, findings, [*repeating, *parsed_tables], skipped, unmatched, lines
    )
