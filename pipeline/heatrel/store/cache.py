"""The cache of parsed input files, so that later runs need not parse them. Entries are verified by checksum."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
import pyarrow as pa

from heatrel.core.columns import arrow_table, frame_of
from heatrel.core.errors import InputError
from heatrel.core.findings import Finding, details_json
from heatrel.core.questions import asked_once
from heatrel.ingest.meaning.parsed import Mapped, ParsedTable
from heatrel.ingest.reading import FileReading, read_file
from heatrel.ingest.rules import layout_of, rule_covers
from heatrel.store.files import CHECKSUMS, matches_checksums, remove, scratch_path, write_checksums
from heatrel.store.snapshot import Snapshot, digest_of, versions

# The DataFrame fields of a `ParsedTable`. Each is stored as an Arrow file; the other fields go into reading.json.
FRAMES = ("rows", "aside", "path_total")
# Frames of up to this many rows are stored uncompressed.
FEW_ROWS = 500
# A cache entry is a folder named by `key_of`.
ENTRY_NAME = re.compile(r"[0-9a-f]{24}")
# The files that an entry may hold.
ENTRY_FILE = re.compile(rf"reading\.json|{CHECKSUMS}|\d+-({'|'.join(FRAMES)})\.arrow")


def key_of(snapshot: Snapshot, file: str) -> str:
    """Give a file's cache key: a digest of everything that its parsing depends on."""
    rules = [rule.model_dump() for rule in snapshot.settings.input if rule_covers(rule, file)]
    hashes = [snapshot.hashes[each] for each in (file, *snapshot.groups.get(file, {}).values())]
    return digest_of(file, hashes, rules, snapshot.settings.schedule.timezone, versions())[:24]


def _discard(workspace: Path, folder: Path) -> None:
    """Delete a cache entry. A folder with another name, or with any other file in it, is the user's and stays."""
    with suppress(OSError):  # an entry that cannot be removed does no harm
        names = [path.name for path in folder.iterdir()] if ENTRY_NAME.fullmatch(folder.name) else []
        if names and all(map(ENTRY_FILE.fullmatch, names)) and not folder.is_symlink():
            remove(workspace, folder)


def _write_frame(path: Path, frame: pd.DataFrame) -> None:
    table = arrow_table(frame)
    options = pa.ipc.IpcWriteOptions(compression="lz4" if len(frame) > FEW_ROWS else None, use_threads=False)
    with path.open("wb") as stream, pa.ipc.new_file(stream, table.schema, options=options) as writer:
        writer.write_table(table)


def _read_frame(path: Path) -> pd.DataFrame:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    return frame_of(pa.ipc.open_file(path.read_bytes(), options=options).read_all())


def _save(workspace: Path, folder: Path, reading: FileReading) -> None:
    scratch = scratch_path(workspace)
    scratch.mkdir()
    parsed_tables = []
    for number, parsed in enumerate(reading.parsed_tables):
        plain = {field.name: getattr(parsed, field.name) for field in fields(parsed) if field.name not in FRAMES}
        stored = [name for name in FRAMES if name == "rows" or len(getattr(parsed, name))]
        parsed_tables.append(plain | {"findings": [asdict(finding) for finding in parsed.findings], "stored": stored})
        for name in stored:
            _write_frame(scratch / f"{number}-{name}.arrow", getattr(parsed, name))
    described = {
        "key": folder.name,
        "pieces": parsed_tables,
        "findings": [asdict(finding) for finding in reading.findings],
        "skipped_layouts": reading.skipped_layouts,
    }
    (scratch / "reading.json").write_text(details_json(described), encoding="utf-8")
    write_checksums(scratch)
    with suppress(OSError):  # not flushed: an entry that a crash cuts short fails its checksums
        folder.parent.mkdir(exist_ok=True)
        scratch.rename(folder)


def _load(folder: Path) -> FileReading | None:
    """Read a cache entry. None if it is missing, damaged, or was stored under another key."""
    if not matches_checksums(folder):
        return None
    described = json.loads((folder / "reading.json").read_bytes())
    parsed_tables = []
    if described["key"] != folder.name:
        return None
    for number, plain in enumerate(described["pieces"]):
        frames = dict.fromkeys(FRAMES, pd.DataFrame())
        frames |= {name: _read_frame(folder / f"{number}-{name}.arrow") for name in plain.pop("stored")}
        plain["findings"] = [Finding(**each) for each in plain["findings"]]
        plain["mapped"] = {name: Mapped(*each) for name, each in plain["mapped"].items()}
        parsed_tables.append(ParsedTable(**plain | frames))
    return FileReading(parsed_tables, [Finding(**each) for each in described["findings"]], described["skipped_layouts"])


def read_one(snapshot: Snapshot, file: str, write: bool = False) -> FileReading:
    """Parse one input file, or load it from the cache. With `write`, a newly parsed file is added to the cache."""
    folder = snapshot.workspace / "cache" / key_of(snapshot, file)
    with suppress(OSError):
        if snapshot.stamps and (cached := _load(folder)):
            return cached
    companions = {suffix: snapshot.content(each) for suffix, each in snapshot.groups.get(file, {}).items()}
    reading = read_file(file, snapshot.content(file), snapshot.settings, companions)
    if write:
        _discard(snapshot.workspace, folder)
        if not folder.exists() and not folder.parent.is_file():
            _save(snapshot.workspace, folder, reading)
    return reading


def read_files(
    snapshot: Snapshot, write: bool, progress: Callable[[str], None]
) -> tuple[list[FileReading], list[InputError]]:
    """Parse every file of the snapshot. Returns the readings, and the errors of the files that could not be read.

    Errors are collected so that the user can fix them all at once. A replay never uses the cache. `write` updates the
    cache and drops its unused entries; it needs the workspace's lock.
    """

    def reading_of(file: str) -> FileReading | InputError:
        progress(file)
        if key := snapshot.reason_to_skip(file):
            return FileReading(findings=[Finding(key, file=file)])
        try:
            return read_one(snapshot, file, write) if file in snapshot.groups else FileReading()
        except InputError as error:
            return error

    results = [reading_of(file) for file in snapshot.hashes]
    readings = [each for each in results if isinstance(each, FileReading)]
    errors = asked_once(
        one for each in results if isinstance(each, InputError) for one in getattr(each, "errors", [each])
    )
    seen = {layout_of(parsed.target["headers"]) for reading in readings for parsed in reading.parsed_tables}
    seen |= {layout_of(headers) for reading in readings for headers in reading.skipped_layouts}
    for rule in snapshot.settings.input:
        is_unseen = rule.headers and not rule.confirmed and not errors and layout_of(rule.headers) not in seen
        if is_unseen or not any(rule_covers(rule, file) for file in snapshot.hashes):
            files = ", ".join(rule.headers) if is_unseen else rule.files
            readings.append(FileReading(findings=[Finding("unused_input_block", {"files": files})]))
    if write:
        in_use = {key_of(snapshot, file) for file in snapshot.hashes}
        for folder in snapshot.workspace.glob("cache/*"):
            if folder.name not in in_use:
                _discard(snapshot.workspace, folder)
    return readings, errors
