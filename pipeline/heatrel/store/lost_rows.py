"""Find input rows of the published run that a new run lacks. Rows are matched by content, whatever the files' names."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from heatrel.core.arrays import joint_numbers
from heatrel.core.errors import InputError
from heatrel.core.units import Array
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.store import cache
from heatrel.store.runs import Run
from heatrel.store.snapshot import Snapshot

# The columns that identify a row, for each kind of input. A row is still present if any one of its keys matches. A key
# applies only to rows that have a value in its first column.
ROW_KEYS: dict[str, list[tuple[str, ...]]] = {
    "segments": [("segment_id", "installed"), ("segment_id", "retired")],
    "incidents": [("incident_id", "day"), ("segment_id", "detected_at")],
    "recoveries": [("started_at", "incident_id"), ("restored_at", "incident_id"), ("duration_hours", "incident_id")],
    "yearly": [("year", "system")],
    "paths": [("consumer_id", "position")],
    "printed": [("consumer_id", "position")],
    "consumers": [("consumer_id",)],
    "sources": [("source_id",)],
    "nodes": [("node",)],
    "places": [("place",)],
    "valves": [("segment_id", "node"), ("geometry",), ("x", "y")],
    "weather": [("day",)],
    # These rows have no id, and a survivor's age grows from one export to the next, so they can only be counted.
    "lifetimes": [("number", "group")],
}
# Up to this share of a table's rows, and at least one row, may be replaced by others. That counts as correction.
CORRECTED_SHARE = 0.1


def _rows(parsed_tables: list[ParsedTable], kind: str) -> pd.DataFrame:
    """Concatenate the key columns of all tables of one kind, with the `file` and `sheet` of each row."""
    wanted = {"file", "sheet", "date", *(name for key in ROW_KEYS[kind] for name in key)}
    own = [parsed for parsed in parsed_tables if parsed.kind == kind and len(parsed.rows)]
    parts = [parsed.rows.filter(wanted).assign(file=parsed.file, sheet=parsed.sheet) for parsed in own]
    if not parts:
        return pd.DataFrame(columns=sorted(wanted))
    rows = pd.concat(parts, ignore_index=True)
    for moment in {"detected_at", "date"} & set(rows):
        rows["day"] = rows[moment].dt.floor("D")
    if kind == "lifetimes":
        rows["number"] = rows.groupby("group", dropna=False).cumcount()
    return rows


def _unmatched(before: pd.DataFrame, after: pd.DataFrame, kind: str) -> tuple[Array, Array]:
    """Give two masks: the rows of `before` that `after` lacks, and the rows of `after` that `before` lacks."""
    both = pd.concat([rows for rows in (before, after) if len(rows)] or [before], ignore_index=True)
    has_key = np.zeros(len(both), dtype=bool)
    is_found = np.zeros(len(both), dtype=bool)
    for key in ROW_KEYS[kind]:
        applies = both[key[0]].notna().to_numpy()
        numbers = joint_numbers(both[name] for name in key)
        earlier, later = np.split(numbers, [len(before)])
        has_key |= applies
        is_found |= applies & np.concatenate([np.isin(earlier, later), np.isin(later, earlier)])
    is_unmatched = has_key & ~is_found
    return is_unmatched[: len(before)], is_unmatched[len(before) :]


def _losses(before: pd.DataFrame, after: pd.DataFrame, changed: set[str], kind: str) -> Iterator[str]:
    """Report each table of the `changed` files that has vanished, shrunk, or had too many of its rows replaced."""
    place = ["file", "sheet"]
    sizes_before, sizes_after = (rows.groupby(place).size() for rows in (before, after))
    is_lost, is_fresh = _unmatched(before, after, kind)
    fresh = after[is_fresh].groupby(place).size()
    # New rows in new tables make up for a few lost ones, as when a pipe is split in two in a renamed export.
    n_spare = int(fresh[~fresh.index.isin(sizes_before.index)].sum())
    lost = before[is_lost & before["file"].isin(changed)]
    for (file, sheet), n_lost in lost.groupby(place).size().items():
        name = f"{file}, sheet '{sheet}'" if sheet else file
        n_rows = sizes_before[file, sheet]
        n_now = sizes_after.get((file, sheet), 0)
        are_few = n_lost <= max(1, CORRECTED_SHARE * n_rows)
        if not n_now and are_few and n_lost < n_rows and n_lost <= n_spare:
            n_spare -= n_lost
        elif not n_now:
            yield f"{name} has vanished, and {n_lost} of its {n_rows} rows of {kind} are in no other file."
        elif n_now < n_rows:
            yield f"{name} has shrunk from {n_rows} to {n_now} rows of {kind}."
        elif not are_few:
            yield f"{name} no longer holds {n_lost} of its {n_rows} rows of {kind}; other rows stand in their place."


def _by_counts(old: Run, new: Run) -> Iterator[str]:
    """Report each kind of input that has fewer rows. This is the fallback when the old files cannot be parsed."""
    before, after = (run["inputs"].groupby("kind")["rows_read"].sum() for run in (old, new))
    for kind, n_rows in before.items():
        if after.get(kind, 0) < n_rows:
            yield f"The files of {kind} have shrunk from {n_rows} to {after.get(kind, 0)} rows."


def _read_as_before(old: Run, new: Run) -> set[str]:
    """Give the unchanged files whose tables have the same rows under new settings, though ids may have been remade."""
    counts = ["file", "sheet", "kind", "rows_read", "rows_used"]
    before, after = (run["inputs"][counts] for run in (old, new))
    differing = set(pd.concat([before, after]).drop_duplicates(keep=False)["file"])
    return {file for file, sha256 in old.hashes.items() if new.hashes.get(file) == sha256} - differing


def lost_rows(old: Run, new: Run, snapshot: Snapshot) -> list[str]:
    """Give the reasons to hold `new` because it lacks input rows that `old` had.

    `snapshot` is the new run's. The old run's changed files are parsed again from the archive.
    """
    earlier = Snapshot(snapshot.workspace, old.as_of, old.settings, old.hashes)
    kept = {cache.key_of(snapshot, file) for file in snapshot.hashes}
    changed = {file for file in set(old["inputs"]["file"]) if cache.key_of(earlier, file) not in kept}
    changed -= _read_as_before(old, new)
    if not changed:
        return []
    try:
        before = [parsed for file in sorted(changed) for parsed in cache.read_one(earlier, file).parsed_tables]
    except InputError:  # the archive is damaged, or this release refuses a file that an earlier one took
        return list(_by_counts(old, new))

    kinds = list(dict.fromkeys(parsed.kind for parsed in before))
    files = new["inputs"]["file"][new["inputs"]["kind"].isin(kinds)].unique()
    # Usually rows were only added. The new versions of the changed files show that, without reading the other files.
    same_files = [
        parsed for file in files if file in changed for parsed in cache.read_one(snapshot, file).parsed_tables
    ]
    # Lifetimes are numbered across all their files, so this shortcut does not work for them.
    if "lifetimes" not in kinds and not any(
        _unmatched(_rows(before, kind), _rows(same_files, kind), kind)[0].any() for kind in kinds
    ):
        return []

    after = [parsed for file in files for parsed in cache.read_one(snapshot, file).parsed_tables]
    before += [parsed for parsed in after if parsed.file in earlier.hashes.keys() - changed]
    return [reason for kind in kinds for reason in _losses(_rows(before, kind), _rows(after, kind), changed, kind)]
