"""Writing to exports/, whose files the user may edit. A new export never overwrites an edited one."""

import hashlib
from itertools import count
from pathlib import Path

from heatrel.core.errors import InputError
from heatrel.store.files import sha256_of

STORE_FOLDERS = ("runs", "archive", "published", "seasons")
# The hashes of the exports as heatrel wrote them. If this file is lost, every earlier export counts as edited, which
# costs only a spare copy.
EXPORT_HASHES = Path("cache", "heatrel-exports.sha256")


def require_outside_store(workspace: Path, output: Path) -> None:
    """Refuse an output path that is a folder, lies under runs/, or would overwrite another of the store's files."""
    is_stored = any((workspace / name).resolve() in output.resolve().parents for name in STORE_FOLDERS)
    if output.is_dir() or (workspace / "runs").resolve() in output.resolve().parents:
        raise InputError(f"{output}: name a file outside runs/.")
    if is_stored and output.exists() and output.suffix in ("", ".parquet", ".json"):
        raise InputError(f"{output} belongs to the stored runs. Name another file.")


def save(workspace: Path, name: str, content: bytes) -> tuple[Path, list[str]]:
    """Write a file to exports/. Returns its path, and a warning if an edited file of that name had to be renamed."""
    target = workspace / "exports" / name
    listing = workspace / EXPORT_HASHES
    warnings = []
    written = listing.read_bytes() if listing.is_file() else b""
    if target.is_file() and sha256_of(target).encode() not in written:
        names = (target.with_stem(f"{target.stem}-edited-{number}") for number in count(1))
        aside = target.rename(next(path for path in names if not path.exists()))
        warnings.append(f"{target.name} may have been edited since it was exported. It is kept as {aside.name}.")
    for folder in (target.parent, listing.parent):
        folder.mkdir(exist_ok=True)
    target.write_bytes(content)
    listing.write_bytes(written + hashlib.sha256(content).hexdigest().encode() + b"\n")
    return target, warnings
