"""Find the key columns between tables from their values, and an incident's segment from its two end nodes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from heatrel.core.columns import is_among
from heatrel.core.findings import Finding
from heatrel.core.questions import Choice, Question
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.table import ParsedTable
from heatrel.ingest.vocabulary import is_explained, is_known, loose_key

# The foreign keys that may be found from their values: (the kind that refers, the kind referred to, the column).
KEYS = (
    ("incidents", "segments", "segment_id"),
    ("recoveries", "incidents", "incident_id"),
    ("consumers", "sources", "source_id"),
)
# A column may be a foreign key if more than this share of its filled cells are ids of the other table.
LEAST_JOINED_SHARE = 0.5
# If ids are whole numbers that start below this and have few gaps, almost any column of small counts matches them.
SMALL_NUMBERS = 100


def _further(parsed: ParsedTable) -> dict[str, pd.Series]:
    """Give the table's further columns by header, except those that are empty or ignored in the settings."""
    columns = {name.removeprefix("extra:"): cells for name, cells in parsed.rows.items() if name.startswith("extra:")}
    return {header: cells for header, cells in columns.items() if header not in parsed.ignored and cells.notna().any()}


def _share_in(cells: pd.Series, ids: pd.Index) -> float:
    return float(is_among(cells.dropna(), ids).mean()) if cells.notna().any() else 0.0


def _ids(parsed_tables: list[ParsedTable], kind: str, *columns: str) -> pd.Index:
    parts = [
        parsed.rows[name].dropna().to_numpy(object)
        for parsed in parsed_tables
        if parsed.kind == kind
        for name in columns
    ]
    return pd.Index(np.concatenate([np.array([], dtype=object), *parts])).unique()


def _joins_by_chance(ids: pd.Index) -> bool:
    """Tell whether the ids are small, dense numbers, which an unrelated column could match by chance."""
    numbers = pd.to_numeric(ids, errors="coerce")
    return bool(
        numbers.notna().all() and numbers.min() < SMALL_NUMBERS and numbers.max() < 3 * len(ids) + SMALL_NUMBERS
    )


def _keyed(parsed: ParsedTable, name: str, header: str, cells: pd.Series) -> ParsedTable:
    """Give a copy of the table with the column `header` as its key `name`, and its findings updated to say so."""
    columns = [
        (each, name, "by its values") if each == header else (each, "" if meaning == name else meaning, note)
        for each, meaning, note in parsed.columns
    ]
    findings = [each for each in parsed.findings if each.key != "column_inferred" or each.details["name"] != name]
    findings = [each for each in findings if each.key != "column_unused__classes" or each.details["column"] != header]
    findings.append(Finding("column_inferred__key", {"name": name, "column": header}, parsed.file, parsed.sheet))
    return replace(parsed, rows=parsed.rows.assign(**{name: cells}), columns=columns, findings=findings)


def _with_referred_id(parsed: ParsedTable, name: str, referrers: list[ParsedTable]) -> ParsedTable:
    """Take as the table's id the nearly unique column that `referrers` match best, unless a header names the id."""
    if parsed.has_own_ids or any((each.file, each.sheet) == (parsed.file, parsed.sheet) for each in referrers):
        return parsed
    named = [each.rows[name] for each in referrers if each.has(name)]
    offered = [pd.concat(named)] if named else [cells for each in referrers for cells in _further(each).values()]

    def n_joined(cells: pd.Series) -> int:
        ids = pd.Index(cells.dropna().unique())
        if not named and _joins_by_chance(ids):
            return 0
        return max(
            (int(is_among(ids, each).sum()) for each in offered if named or _share_in(each, ids) > LEAST_JOINED_SHARE),
            default=0,
        )

    # A replacement pipe may reuse the old pipe's id, so some repeats are allowed.
    unique = {
        header: cells
        for header, cells in _further(parsed).items()
        if cells.nunique() > 0.7 * len(cells) and not is_known(header)
    }
    scores = {header: n_joined(cells) for header, cells in unique.items() if Profile(cells.to_numpy()).holds_labels}
    best = max(scores, key=lambda header: scores[header], default=None)
    if best is None or scores[best] <= n_joined(parsed.rows[name]):
        return parsed
    return _keyed(parsed, name, best, unique[best].fillna(parsed.rows[name]))


def _with_key(parsed: ParsedTable, name: str, ids: pd.Index) -> ParsedTable:
    """Fill a missing foreign key from the column whose values are in `ids`.

    Raise a Question if several different columns match, or if the match may be chance.
    """
    if parsed.has(name) or parsed.rows[name].notna().any() or ids.empty:
        return parsed
    joining = {
        header: cells for header, cells in _further(parsed).items() if _share_in(cells, ids) > LEAST_JOINED_SHARE
    }
    if may_be_chance := _joins_by_chance(ids):
        joining = {
            header: cells
            for header, cells in joining.items()
            if not is_explained(header) and not Profile(cells.to_numpy()).holds_classes
        }
    if not joining:
        return parsed
    first, *others = joining
    others = [header for header in others if not joining[header].equals(joining[first])]
    if not may_be_chance and not others:
        return _keyed(parsed, name, first, joining[first])
    choices = [Choice("column", {"columns": {name: header}}, {"header": header}) for header in joining]
    choices.append(Choice("other", {"ignore": list(joining)}))
    details = {"both": " or ".join(f"'{header}'" for header in joining), "name": name}
    raise Question("may_be_key", details, parsed.file, parsed.sheet, parsed.header_row, choices=choices)


def _with_node(parsed: ParsedTable, nodes: pd.Index) -> ParsedTable:
    """Find the `node` of consumers or sources that lack one. In ZuluThermo exports it is the consumer's own name."""
    if parsed.kind not in ("consumers", "sources") or parsed.has("node"):
        return parsed
    for header, meaning, _ in parsed.columns:
        if (
            meaning in ("name", "consumer_id")
            and _share_in(parsed.rows[meaning], nodes) > LEAST_JOINED_SHARE
            and not _joins_by_chance(nodes)
        ):
            finding = Finding("column_inferred__key", {"name": "node", "column": header}, parsed.file, parsed.sheet)
            return replace(
                parsed, rows=parsed.rows.assign(node=parsed.rows[meaning]), findings=[*parsed.findings, finding]
            )
    return _with_key(parsed, "node", nodes)


def find_keys(parsed_tables: list[ParsedTable]) -> list[ParsedTable]:
    """Give the tables with the id, foreign-key and node columns that no header named found from their values."""
    for kind, target, name in KEYS:
        referrers = [parsed for parsed in parsed_tables if parsed.kind == kind]
        parsed_tables = [
            _with_referred_id(parsed, name, referrers) if parsed.kind == target else parsed for parsed in parsed_tables
        ]
        if any(not parsed.has(name) for parsed in referrers):
            ids = _ids(parsed_tables, target, name)
            parsed_tables = [
                _with_key(parsed, name, ids) if parsed.kind == kind else parsed for parsed in parsed_tables
            ]
    if all(parsed.has("node") for parsed in parsed_tables if parsed.kind in ("consumers", "sources")):
        return parsed_tables
    nodes = _ids(parsed_tables, "segments", "from_node", "to_node")
    return [_with_node(parsed, nodes) for parsed in parsed_tables]


def in_service_first(pairs: pd.DataFrame) -> pd.DataFrame:
    """Sort (incident, segment) pairs so that segments in service on the incident's date come first.

    The other pairs are marked in a new column, `is_absent`.
    """
    is_absent = (pairs["detected_at"] < pairs["installed"]) | (pairs["detected_at"] >= pairs["retired"])
    return pairs.assign(is_absent=is_absent).sort_values(["is_absent", "segment_id"], kind="stable")


def join_by_ends(incidents: pd.DataFrame, segments: pd.DataFrame) -> list[Finding]:
    """Fill in an incident's `segment_id` where it names two nodes, in either order, with one segment between them.

    Segments in service on the incident's date take precedence. `incidents` is changed in place.
    """
    named = incidents[incidents["segment_id"].isna() & incidents["from_node"].notna() & incidents["to_node"].notna()]
    listed = segments[segments["from_node"].notna() & segments["to_node"].notna()] if len(named) else segments[:0]
    if listed.empty:
        return []

    def ends(rows: pd.DataFrame) -> list[str]:
        return ["|".join(sorted(map(loose_key, pair))) for pair in zip(rows["from_node"], rows["to_node"], strict=True)]

    pairs = named[["row_key", "detected_at"]].assign(ends=ends(named))
    pairs = in_service_first(pairs.merge(listed[["segment_id", "installed", "retired"]].assign(ends=ends(listed))))
    pairs = pairs[pairs["is_absent"] == pairs.groupby("row_key")["is_absent"].transform("min")]
    pairs = pairs.drop_duplicates(["row_key", "segment_id"]).drop_duplicates("row_key", keep=False)
    incidents.loc[pairs["row_key"], "segment_id"] = pairs["segment_id"].to_numpy()
    return [
        Finding("joined_by_ends", {"n": len(pairs), "n_all": len(named)}, named["file"].iloc[0], named["sheet"].iloc[0])
    ]
