"""Add files to the inbox and remove them. A file that is replaced or removed is kept in removed/."""

import re
from datetime import UTC, datetime
from pathlib import Path

from heatrel.core.errors import InputError
from heatrel.ingest.formats.limits import check_file_size
from heatrel.store import publication
from heatrel.store.files import write_whole
from heatrel.store.snapshot import inbox_paths

REMOVED_FOLDER = "removed"
# How long an edit waits for the workspace's lock. It is short because the user is waiting.
BRIEF_WAIT_SECONDS = 2.0
# File names that Windows, macOS or Linux would take for a folder, a drive, a stream or a device, or would hide.
UNSAFE_NAME = re.compile(r'[\\/:*?"<>|\x00-\x1f]|^[. ~]|[. ]$|^$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


def require_size(name: str, size_bytes: int) -> None:
    """Refuse a file that is too large to be read."""
    check_file_size(name, size_bytes)


def _keep(workspace: Path, path: Path) -> None:
    folder = workspace / REMOVED_FOLDER / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"
    folder.mkdir(parents=True)
    path.rename(folder / path.name)


def add_file(workspace: Path, name: str, content: bytes) -> None:
    """Write a file into the inbox. An existing file of that name is moved to removed/."""
    if UNSAFE_NAME.search(name) or len(name.encode()) > 240:
        raise InputError(f"{name}: this name cannot be used. Give the file a plain name, with no folder in it.")
    require_size(name, len(content))
    with publication.locked(workspace, BRIEF_WAIT_SECONDS):
        target = workspace / "inbox" / name
        if target.is_dir():
            raise InputError(f"{name}: the inbox has a folder of that name. Rename the file.")
        if target.exists() or target.is_symlink():
            _keep(workspace, target)
        write_whole(workspace, target, content)


def remove_file(workspace: Path, name: str) -> None:
    """Move a file from the inbox to removed/."""
    with publication.locked(workspace, BRIEF_WAIT_SECONDS):
        if (path := inbox_paths(workspace).get(name)) is None:
            raise InputError(f"{name}: there is no such file in the inbox.")
        _keep(workspace, path)
