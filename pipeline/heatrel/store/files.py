"""Atomic file writes, checksums, and the format version of stored files.

The user may keep files in any of the workspace's folders, so only what is recognisably heatrel's own is ever deleted.
"""

import hashlib
import json
import os
import re
import shutil
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

from heatrel.core.errors import DamagedError, InputError

FORMAT_VERSION = 2
SCRATCH_FOLDER = "tmp"
DAMAGED_FOLDER = "damaged"
SCRATCH_NAME = re.compile(r"heatrel-[0-9a-f]{32}")
CHECKSUMS = "SHA256SUMS"
# How often to try replacing a file that another program has open.
REPLACE_TRIES = 20
REPLACE_PAUSE_SECONDS = 0.25


def now() -> str:
    """Give the current UTC time as ISO 8601 text."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def require_known_format(version: int, path: Path) -> None:
    """Refuse a file that a newer heatrel wrote in a format that this one cannot read."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: written in format {version} by a newer heatrel; this one reads up to format {FORMAT_VERSION}. "
            "Upgrade heatrel."
        )


def flush(path: Path) -> None:
    """Sync a file or folder to disk, so that after a crash a rename is never seen without its data.

    Folders are skipped on Windows, which cannot open them for this.
    """
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def scratch_path(workspace: Path) -> Path:
    """Give an unused temporary path on the workspace's own disk. The next run deletes what a crash leaves there."""
    (workspace / SCRATCH_FOLDER).mkdir(exist_ok=True)
    return workspace / SCRATCH_FOLDER / f"heatrel-{uuid4().hex}"


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()


def clear_scratch(workspace: Path) -> None:
    """Delete heatrel's temporary files and folders. Needs the workspace's lock."""
    for path in workspace.glob(f"{SCRATCH_FOLDER}/heatrel-*"):
        if SCRATCH_NAME.fullmatch(path.name):
            try:
                _delete(path)
            except OSError:
                continue  # held by a virus scanner; a later run clears it


def remove(workspace: Path, path: Path) -> None:
    """Delete a file or folder that heatrel made. It is renamed first, so a crash never leaves half of it in place."""
    _delete(path.rename(scratch_path(workspace)))


def keep_aside(workspace: Path, path: Path) -> Path:
    """Give a new path under damaged/, for something that must be replaced but may still be of use to the user."""
    (workspace / DAMAGED_FOLDER).mkdir(exist_ok=True)
    return workspace / DAMAGED_FOLDER / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{path.name}"


def move_into_place(scratch: Path, target: Path) -> None:
    """Sync a finished file or folder to disk, and rename it to `target` in one atomic step."""
    for path in (*scratch.iterdir(), scratch) if scratch.is_dir() else (scratch,):
        flush(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    for tries_left in reversed(range(REPLACE_TRIES)):
        try:
            scratch.replace(target)
            break
        except OSError as error:
            # On Windows a reader or a virus scanner may hold the file for a moment.
            if not tries_left or not isinstance(error, PermissionError):
                raise OSError(error.errno, error.strerror or str(error), str(target)) from None
            time.sleep(REPLACE_PAUSE_SECONDS)
    flush(target.parent)


def write_whole(workspace: Path, target: Path, content: bytes) -> None:
    """Write a file atomically: after a crash, `target` has either its old content or all of the new."""
    scratch = scratch_path(workspace)
    scratch.write_bytes(content)
    move_into_place(scratch, target)


def sha256_of(path: Path) -> str:
    """Give a file's SHA-256 in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_checksums(folder: Path) -> None:
    """Write SHA256SUMS for the files of a folder, in the form that `sha256sum --check` reads."""
    paths = [path for path in sorted(folder.iterdir()) if path.name != CHECKSUMS]
    lines = [f"{sha256_of(path)}  {path.name}\n" for path in paths]
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())


def has_checksum_for(folder: Path, name: str) -> bool:
    """Say whether the folder's SHA256SUMS lists this file, and so whether the folder was stored with it."""
    return (folder / CHECKSUMS).is_file() and f"  {name}\n".encode() in (folder / CHECKSUMS).read_bytes()


def is_intact(folder: Path, name: str) -> bool:
    """Say whether a file matches its stored checksum. False for a folder without checksums."""
    return (
        has_checksum_for(folder, name)
        and f"{sha256_of(folder / name)}  {name}\n".encode() in (folder / CHECKSUMS).read_bytes()
    )


def matches_checksums(folder: Path, but: str | None = None) -> bool:
    """Say whether every file in the folder's SHA256SUMS, except `but`, matches. False if there are no checksums."""
    try:
        lines = [line.split("  ") for line in (folder / CHECKSUMS).read_text(encoding="ascii").splitlines()]
        return bool(lines) and all(sha256_of(folder / name) == sha256 for sha256, name in lines if name != but)
    except (OSError, ValueError):
        return False


def json_bytes(content: dict[str, Any]) -> bytes:
    """Encode a JSON file for storing, with the format version added."""
    return json.dumps({"format_version": FORMAT_VERSION, **content}, ensure_ascii=False, indent=1).encode()


def read_json(path: Path) -> dict[str, Any]:
    """Read a stored JSON file. Raises DamagedError if it is missing or invalid, and InputError for a newer format."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError, FileNotFoundError, IsADirectoryError):
        raise DamagedError(path) from None
    require_known_format(version, path)
    return content
