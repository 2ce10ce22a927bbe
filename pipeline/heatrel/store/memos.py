"""One result of each name, kept in cache/ under the digest of all that it depends on. A damaged one is never used."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from heatrel.store.files import remove, write_whole


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()


def recall(workspace: Path, name: str, key: str) -> Any:
    """None if there is none."""
    with suppress(OSError):
        checksum, _, content = (workspace / "cache" / f"{name}-{key}.memo").read_bytes().partition(b"\n")
        if checksum == _checksum(key, content):
            return json.loads(content)
    return None


def keep(workspace: Path, name: str, key: str, result: Any) -> None:
    content = json.dumps(result, default=lambda value: value.tolist()).encode()
    with suppress(OSError):  # a result that cannot be kept is merely worked out again
        for path in workspace.glob(f"cache/{name}-*.memo"):
            if re.fullmatch(rf"{name}-[0-9a-f]{{64}}", path.stem) and path.is_file():
                remove(workspace, path)
        write_whole(workspace, workspace / "cache" / f"{name}-{key}.memo", _checksum(key, content) + b"\n" + content)
