"""Writes that are whole or absent after a crash, checksums, and the format version that stored files carry.

The user may keep files in any of the workspace's folders, so only what bears heatrel's own marks is ever deleted.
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
REPLACE_TRIES = 20
REPLACE_PAUSE_SECONDS = 0.25


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: written in format {version} by a newer heatrel; this one reads up to format {FORMAT_VERSION}. "
            "Upgrade heatrel."
        )


def flush(path: Path) -> None:
    """To the disk itself, so that a rename is never seen before the data. Windows cannot open a folder for this."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def scratch_path(workspace: Path) -> Path:
    """A fresh name on the workspace's own disk. Whatever a crash leaves under it, the next run clears."""
    (workspace / SCRATCH_FOLDER).mkdir(exist_ok=True)
    return workspace / SCRATCH_FOLDER / f"heatrel-{uuid4().hex}"


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()


def clear_scratch(workspace: Path) -> None:
    for path in workspace.glob(f"{SCRATCH_FOLDER}/heatrel-*"):
        if SCRATCH_NAME.fullmatch(path.name):
            try:
                _delete(path)
            except OSError:
                continue  # held by a virus scanner; a later run clears it


def remove(workspace: Path, path: Path) -> None:
    """Only for what heatrel made. Moved aside first, so that a crash never leaves half a folder in place."""
    _delete(path.rename(scratch_path(workspace)))


def keep_aside(workspace: Path, path: Path) -> Path:
    """A name under damaged/ for something that must make way but may still be of use to the user."""
    (workspace / DAMAGED_FOLDER).mkdir(exist_ok=True)
    return workspace / DAMAGED_FOLDER / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{path.name}"


def move_into_place(scratch: Path, target: Path) -> None:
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
    scratch = scratch_path(workspace)
    scratch.write_bytes(content)
    move_into_place(scratch, target)


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_checksums(folder: Path) -> None:
    """In the form that `sha256sum --check` reads."""
    paths = [path for path in sorted(folder.iterdir()) if path.name != CHECKSUMS]
    lines = [f"{sha256_of(path)}  {path.name}\n" for path in paths]
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())


def lists(folder: Path, name: str) -> bool:
    """Whether the folder was stored with this file."""
    return (folder / CHECKSUMS).is_file() and f"  {name}\n".encode() in (folder / CHECKSUMS).read_bytes()


def is_intact(folder: Path, name: str) -> bool:
    """Whether the file is as the folder was stored with it. False for a folder without checksums."""
    return lists(folder, name) and f"{sha256_of(folder / name)}  {name}\n".encode() in (folder / CHECKSUMS).read_bytes()


def matches_checksums(folder: Path, but: str | None = None) -> bool:
    try:
        lines = [line.split("  ") for line in (folder / CHECKSUMS).read_text(encoding="ascii").splitlines()]
        return bool(lines) and all(sha256_of(folder / name) == sha256 for sha256, name in lines if name != but)
    except (OSError, ValueError):
        return False


def json_bytes(content: dict[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **content}, ensure_ascii=False, indent=1).encode()


def read_json(path: Path) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError, FileNotFoundError, IsADirectoryError):
        raise DamagedError(path) from None
    require_known_format(version, path)
    return content
