"""Find the key columns between tables from their values."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from heatrel.core.columns import TEXT, is_among
from heatrel.core.findings import Finding
from heatrel.core.questions import Choice, Question
from heatrel.ingest.meaning.evidence import Profile
from heatrel.ingest.meaning.made_up_ids import ID_OF
from heatrel.ingest.meaning.parsed import Mapped, ParsedTable
from heatrel.ingest.names import NameFinder
from heatrel.ingest.numbers import looks_numeric
from heatrel.ingest.rules import aim_of
from heatrel.ingest.vocabulary import is_explained, is_known, is_part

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
# A column is tried as the place of its rows on this many of its distinct values.
PLACES_TRIED = 60
# Gives the header that it picks in a table, or None.
Chooser = Callable[[ParsedTable], str | None]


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


def _cells_under(parsed: ParsedTable, header: str) -> pd.Series:
    """Give a column's cells by its header, whether it is a further column or one of heatrel's."""
    own = (name for name, each in parsed.mapped.items() if each.header == header and name != "category")
    return parsed.rows[f"extra:{header}" if f"extra:{header}" in parsed.rows else next(own)]


def _keyed(parsed: ParsedTable, name: str, header: str) -> ParsedTable:
    """Give a copy of the table with the column `header` as its key `name`, and its findings updated to say so."""
    cells = _cells_under(parsed, header)
    is_own_id = name == ID_OF.get(parsed.kind)
    freed = [parsed.mapped[name].header] if parsed.has(name) else []
    findings = [each for each in parsed.findings if each.key != "column_inferred" or each.details["name"] != name]
    findings = [each for each in findings if each.key != "column_unused__classes" or each.details["column"] != header]
    return replace(
        parsed,
        rows=parsed.rows.assign(**{name: cells.fillna(parsed.rows[name]) if is_own_id else cells}),
        mapped=parsed.mapped | {name: Mapped(header, "guessed", note="by its values")},
        unused=[each for each in [*parsed.unused, *freed] if each != header],
        findings=[
            *findings,
            Finding("column_inferred__key", {"name": name, "column": header}, parsed.file, parsed.sheet),
        ],
        has_own_ids=parsed.has_own_ids or is_own_id,
    )


def _with_column(parsed_tables: list[ParsedTable], kind: str, name: str, choose: Chooser) -> list[ParsedTable]:
    """Give the tables of this kind the column that `choose` picks as `name`, unless they are confirmed.

    It picks once for all tables of one layout, from their rows together.
    """
    alike: dict[str, list[int]] = {}
    for at, parsed in enumerate(parsed_tables):
        if parsed.kind == kind and not parsed.is_confirmed and len(parsed.rows):
            columns = [name for name in parsed.rows if name.startswith("extra:")]
            alike.setdefault(repr((aim_of(parsed.target), sorted(parsed.mapped), columns)), []).append(at)
    result = list(parsed_tables)
    for places in alike.values():
        tables = [parsed_tables[at] for at in places]
        first = tables[0]
        if first.has(name) and first.mapped[name].basis != "guessed":
            continue
        texts = [name for name, dtype in first.rows.dtypes.items() if dtype == TEXT and name != "heading"]
        rows = pd.concat([each.rows[texts] for each in tables], ignore_index=True)
        header = choose(replace(first, rows=rows))
        if header and not (first.has(name) and first.mapped[name].header == header):
            for at in places:
                result[at] = _keyed(result[at], name, header)
    return result


def _referred_id(parsed: ParsedTable, name: str, referrers: list[ParsedTable]) -> str | None:
    """Pick as the table's id the nearly unique column that `referrers` match best, unless a header names the id."""
    if parsed.has_own_ids or any((each.file, each.sheet) == (parsed.file, parsed.sheet) for each in referrers):
        return None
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

    # A replacement pipe may reuse the old pipe's id, and a journal's numbers may start again, so repeats are allowed.
    least_distinct = 0.7 * len(parsed.rows) if parsed.kind == "segments" else 1
    scores = {
        header: n_joined(cells)
        for header, cells in _further(parsed).items()
        if offered
        and cells.nunique() > least_distinct
        and not is_known(header)
        and Profile(cells.to_numpy()).holds_labels
    }
    best = max(scores, key=lambda header: scores[header], default=None)
    return best if best and scores[best] > n_joined(parsed.rows[name]) else None


def _foreign_key(parsed: ParsedTable, name: str, ids: pd.Index) -> str | None:
    """Pick as a missing foreign key the column whose values are in `ids`.

    Raise a Question if several different columns match, or if the match may be chance.
    """
    if parsed.has(name) or parsed.rows[name].notna().any() or ids.empty:
        return None
    joining = {
        header: cells for header, cells in _further(parsed).items() if _share_in(cells, ids) > LEAST_JOINED_SHARE
    }
    if may_be_chance := _joins_by_chance(ids):
        joining = {
            header: cells
            for header, cells in joining.items()
            if not is_explained(header) and not Profile(cells.to_numpy()).holds_classes and not _only_counts(cells)
        }
    if not joining:
        return None
    first, *others = joining
    if not may_be_chance and all(joining[header].equals(joining[first]) for header in others):
        return first
    choices = [Choice("column", {"columns": {name: header}}, {"header": header}) for header in joining]
    choices.append(Choice("other", {"ignore": list(joining)}))
    details = {"both": " or ".join(f"'{header}'" for header in joining), "name": name}
    raise Question(
        "may_be_key", details, parsed.file, parsed.sheet, parsed.header_row, choices=choices, layout=parsed.target
    )


def _only_counts(cells: pd.Series) -> bool:
    """Tell whether a column numbers the rows: nearly every cell is one more than the last."""
    return len(cells) > 5 and bool((pd.to_numeric(cells, errors="coerce").diff() == 1).mean() > 0.7)


def _naming_most(offered: dict[str, pd.Series], finder: Callable[[], NameFinder]) -> str | None:
    """Pick the column whose cells name most of the finder's places, counting up to two a cell. None if few do."""

    def share(cells: pd.Series) -> float:
        tried = cells.dropna().unique()[:PLACES_TRIED]
        counts = [min(len(finder().find(cell).places), 2) for cell in tried if not looks_numeric(cell)]
        return sum(counts) / max(len(tried), 1)

    # A column of sources names nodes too, but not the row's own.
    shares = {header: share(cells) for header, cells in offered.items() if not is_part("source", header)}
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] > LEAST_JOINED_SHARE else None


def _node(parsed: ParsedTable, nodes: pd.Index, finder: Callable[[], NameFinder]) -> str | None:
    """Pick the `node` of consumers or sources that lack one. It may be their own name, as in ZuluThermo's exports."""
    if parsed.has("node"):
        return None
    own = ("name", "consumer_id") if parsed.kind == "consumers" else ("source_id",)
    named = {parsed.mapped[name].header: parsed.rows[name] for name in own if parsed.has(name)}
    named = {} if _joins_by_chance(nodes) else named
    exact = (header for header, cells in named.items() if _share_in(cells, nodes) > LEAST_JOINED_SHARE)
    header = next(exact, None) or _foreign_key(parsed, "node", nodes)
    if header or parsed.has("geometry") or parsed.has("x"):
        return header
    return _naming_most(named | _further(parsed), finder)


def _place(parsed: ParsedTable, finder: Callable[[], NameFinder]) -> str | None:
    """Pick as a journal's `place` the column that names most nodes and addresses, unless it gives ids or ends."""
    return None if parsed.has("segment_id") or parsed.has("from_node") else _naming_most(_further(parsed), finder)


def has_listed_ids(parsed: ParsedTable) -> bool:
    """Tell whether an inventory has ids of its own, and not only names made of the two ends."""
    ends = parsed.mapped.get("to_node")
    return parsed.has("segment_id") and not (ends and ends.header == parsed.mapped["segment_id"].header)


def find_keys(parsed_tables: list[ParsedTable]) -> list[ParsedTable]:
    """Give the tables with the id, foreign-key, node and place columns that no header named found from their values."""
    for kind, target, name in KEYS:
        referrers = [parsed for parsed in parsed_tables if parsed.kind == kind]
        if referrers and not all(parsed.has_own_ids for parsed in parsed_tables if parsed.kind == target):
            parsed_tables = _with_column(
                parsed_tables, target, name, partial(_referred_id, name=name, referrers=referrers)
            )
        if any(not parsed.has(name) for parsed in referrers):
            ids = _ids(
                [each for each in parsed_tables if each.kind != "segments" or has_listed_ids(each)], target, name
            )
            parsed_tables = _with_column(parsed_tables, kind, name, partial(_foreign_key, name=name, ids=ids))
    has_places = (
        parsed.has("segment_id" if parsed.kind == "incidents" else "node")
        for parsed in parsed_tables
        if parsed.kind in ("consumers", "sources", "incidents")
    )
    if all(has_places) or (nodes := _ids(parsed_tables, "segments", "from_node", "to_node")).empty:
        return parsed_tables
    addresses = _ids(parsed_tables, "consumers", "name")
    for kind in ("consumers", "sources"):
        parsed_tables = _with_column(
            parsed_tables, kind, "node", partial(_node, nodes=nodes, finder=cache(lambda: NameFinder(nodes)))
        )
    finder = cache(lambda: NameFinder([*nodes, *addresses]))
    return _with_column(parsed_tables, "incidents", "place", partial(_place, finder=finder))


def in_service_first(pairs: pd.DataFrame) -> pd.DataFrame:
    """Sort (incident, segment) pairs so that segments in service on the incident's date come first.

    The other pairs are marked in a new column, `is_absent`.
    """
    is_absent = (pairs["detected_at"] < pairs["installed"]) | (pairs["detected_at"] >= pairs["retired"])
    return pairs.assign(is_absent=is_absent).sort_values(["is_absent", "segment_id"], kind="stable")
