"""Parsed files, kept so that a later run need not parse them again. The folder can be deleted at any time."""

import json
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ..errors import InputError
from ..findings import Finding, details_json
from ..ingest.reading import FileReading, read_file
from ..ingest.rules import reason_to_skip, rule_covers
from ..ingest.table import Piece
from . import runs
from .files import move_into_place, scratch_path
from .snapshot import Snapshot, digest_of, versions

FRAMES = ("rows", "aside", "path_total")


def _folder(snapshot: Snapshot, file: str) -> Path:
    rules = [rule.model_dump() for rule in snapshot.settings.input if rule_covers(rule, file)]
    key = digest_of(file, snapshot.hashes[file], rules, snapshot.settings.schedule.timezone, versions())
    return snapshot.workspace / "cache" / key[:24]


def _save(workspace: Path, folder: Path, reading: FileReading) -> None:
    scratch = scratch_path(workspace)
    scratch.mkdir()
    pieces = []
    for number, piece in enumerate(reading.pieces):
        plain = {field.name: getattr(piece, field.name) for field in fields(piece) if field.name not in FRAMES}
        stored = [name for name in FRAMES if name == "rows" or len(getattr(piece, name))]
        pieces.append(plain | {"findings": [asdict(finding) for finding in piece.findings], "stored": stored})
        for name in stored:
            getattr(piece, name).to_feather(scratch / f"{number}-{name}.arrow")
    described = {"pieces": pieces, "findings": [asdict(finding) for finding in reading.findings]}
    (scratch / "reading.json").write_text(details_json(described), encoding="utf-8")
    move_into_place(scratch, folder)


def _load(folder: Path) -> FileReading:
    described, pieces = json.loads((folder / "reading.json").read_bytes()), []
    for number, plain in enumerate(described["pieces"]):
        frames = dict.fromkeys(FRAMES, pd.DataFrame())
        frames |= {name: pd.read_feather(folder / f"{number}-{name}.arrow") for name in plain.pop("stored")}
        pieces.append(Piece(**plain | frames | {"findings": [Finding(**each) for each in plain["findings"]]}))
    return FileReading(pieces, [Finding(**each) for each in described["findings"]])


def _read_cached(snapshot: Snapshot, file: str, write: bool) -> FileReading:
    folder = _folder(snapshot, file)
    if folder.is_dir() and snapshot.stamps:
        try:
            return _load(folder)
        except (OSError, ValueError, pa.ArrowException):
            if write:
                runs.remove(snapshot.workspace, folder)
    reading = read_file(file, snapshot.content(file), snapshot.settings)
    if write:
        _save(snapshot.workspace, folder, reading)
    return reading


def read_files(snapshot: Snapshot, write: bool, progress: Callable[[str], None]) -> tuple[list[FileReading], list[str]]:
    """Every file that can be read, and the errors of the others, so that the user can mend them all at once.

    A replay never uses the cache. `write` needs the workspace's lock.
    """
    readings, errors = [], []
    for file in snapshot.hashes:
        progress(file)
        if key := reason_to_skip(snapshot.settings, file):
            readings.append(FileReading(findings=[Finding(key, file=file)]))
            continue
        try:
            readings.append(_read_cached(snapshot, file, write))
        except InputError as error:
            errors.append(str(error))
    for rule in snapshot.settings.input:
        if not any(rule_covers(rule, file) for file in snapshot.hashes):
            readings.append(FileReading(findings=[Finding("unused_input_block", {"files": rule.files})]))
    if write:
        for stale in set(snapshot.workspace.glob("cache/*")) - {_folder(snapshot, file) for file in snapshot.hashes}:
            runs.remove(snapshot.workspace, stale)
    return readings, errors
