"""Writes that are whole or absent after a crash, and the format version that stored files carry."""

import json
import os
import time
from pathlib import Path
from typing import Any
from uuid import uuid4

from ..errors import InputError

FORMAT_VERSION = 1
SCRATCH_FOLDER = "tmp"
REPLACE_TRIES, REPLACE_PAUSE_SECONDS = 20, 0.25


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
    """A fresh name on the workspace's own disk. Whatever a crash leaves here, the next run clears."""
    (workspace / SCRATCH_FOLDER).mkdir(exist_ok=True)
    return workspace / SCRATCH_FOLDER / uuid4().hex


def move_into_place(scratch: Path, target: Path) -> None:
    for path in (*scratch.iterdir(), scratch) if scratch.is_dir() else (scratch,):
        flush(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    for tries_left in reversed(range(REPLACE_TRIES)):
        try:
            scratch.replace(target)
            break
        except PermissionError:  # on Windows, while a reader or a virus scanner holds the file
            if not tries_left:
                raise
            time.sleep(REPLACE_PAUSE_SECONDS)
    flush(target.parent)


def write_whole(workspace: Path, target: Path, content: bytes) -> None:
    scratch = scratch_path(workspace)
    scratch.write_bytes(content)
    move_into_place(scratch, target)


def json_bytes(content: dict[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **content}, ensure_ascii=False, indent=1).encode()


def read_json(path: Path) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = content["format_version"]
    except (ValueError, KeyError, TypeError, FileNotFoundError):
        raise InputError(
            f"{path}: missing or damaged. Restore it from a backup, or delete its folder and run again."
        ) from None
    require_known_format(version, path)
    return content
