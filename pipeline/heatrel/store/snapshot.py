"""The snapshot of everything that determines a run: the inbox's content, the settings, the as-of date and the code."""

import hashlib
import json
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache, cached_property
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

from heatrel import __version__
from heatrel.core.errors import InboxChangedError, InputError
from heatrel.core.settings import Language, Settings, load_settings
from heatrel.ingest.formats.limits import check_file_size
from heatrel.ingest.rules import TABLE_SUFFIXES, file_groups, is_litter, reason_to_skip
from heatrel.store.files import sha256_of, write_whole

# The versions of these libraries are part of a run's id.
LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "duckdb",
    "python-calamine",
    "pyogrio",
    "shapely",
    "statsmodels",
    "lifelines",
)
SOURCE_SUFFIXES = (".py", ".sql", ".toml", ".html", ".js", ".css")
# Settings that are left out of a run's id. They say when to run, publish and prune, and change no table.
NOT_IN_FINGERPRINT: dict[str, Any] = {
    "schedule": {"nightly", "season_close", "audit", "quiet_days"},
    "store": True,
    "gate": True,
}
# For each file in the inbox: its path, its size in bytes and its modification time in ns.
Stamps = dict[str, tuple[Path, int, int]]


@cache
def versions() -> dict[str, str]:
    """Give the versions of heatrel, Python and `LIBRARIES`.

    `code` is a digest of heatrel's own source, so that an edited checkout is never mistaken for the release.
    """
    digest = hashlib.sha256()
    for package in ("heatrel", "heatrel.sql"):
        for folder, subfolders, names in os.walk(str(files(package))):
            subfolders[:] = sorted(set(subfolders) - {"sql", "flows", "examples", "__pycache__"})
            for name in sorted(name for name in names if name.endswith(SOURCE_SUFFIXES)):
                digest.update(Path(folder, name).read_bytes())
    own = {"heatrel": __version__, "code": digest.hexdigest()[:16], "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in LIBRARIES}


def digest_of(*parts: object) -> str:
    """Give the SHA-256 of these values, written as JSON with sorted keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def flat_settings(settings: Any, prefix: str = "") -> dict[str, Any]:
    """Flatten nested dicts to {"section.key": value}."""
    if not isinstance(settings, dict):
        return {prefix[:-1]: settings}
    parts = (flat_settings(part, f"{prefix}{name}.") for name, part in settings.items())
    return {key: value for part in parts for key, value in part.items()}


def calculation_settings(settings: Settings) -> dict[str, Any]:
    """Give, flattened, the settings that can change a number: all but `NOT_IN_FINGERPRINT` and the [report] section."""
    return flat_settings(settings.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT | {"report": True}))


@dataclass(frozen=True)
class Snapshot:
    """The inputs of one run, fixed at the moment that it starts.

    `hashes` has each file's SHA-256, or "" for a file that is not opened. `stamps` is empty in a replay, which reads
    the files from the archive instead of the inbox.
    """

    workspace: Path
    as_of: date
    settings: Settings
    hashes: dict[str, str]
    stamps: Stamps = field(default_factory=dict)

    @property
    def inputs_digest(self) -> str:
        """A digest of the files and of the settings that affect a run's tables."""
        return digest_of(
            self.hashes,
            self.settings.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT),
            "hours" in self.settings.season.model_fields_set,
        )

    @property
    def run_id(self) -> str:
        """The as-of date, and a digest of the inputs, that date and the versions. Equal snapshots have equal ids."""
        return f"{self.as_of}-{digest_of(self.inputs_digest, self.as_of, versions())[:10]}"

    def reason_to_skip(self, file: str) -> str | None:
        """Give the key of the finding that says why this file is not read; None if it is read.

        A file without a hash is skipped: an earlier release stored none for the types of file that it did not open.
        """
        return reason_to_skip(self.settings, file) or (None if self.hashes[file] else "skipped__type")

    @cached_property
    def groups(self) -> dict[str, dict[str, str]]:
        """The files to parse, each with its companion files by suffix, such as a shapefile's .dbf."""
        groups = file_groups(file for file, sha256 in self.hashes.items() if sha256 or file.lower().endswith(".shp"))
        return {file: companions for file, companions in groups.items() if self.hashes[file]}

    def content(self, file: str) -> bytes:
        """Read a file from the inbox, or in a replay from the archive, and check that it still has its hash."""
        path = self.stamps[file][0] if self.stamps else archive_path(self.workspace, self.hashes[file])
        raw = path.read_bytes() if path.exists() else b""
        if hashlib.sha256(raw).hexdigest() == self.hashes[file]:
            return raw
        if self.stamps:
            raise InboxChangedError(file)
        raise InputError(f"{path}: the archived copy of {file} is missing or damaged. Restore archive/ from a backup.")

    def archive(self) -> None:
        """Copy each input file to archive/ under its hash, unless an undamaged copy is already there."""
        for file, sha256 in self.hashes.items():
            target = archive_path(self.workspace, sha256)
            if sha256 and not (target.is_file() and sha256_of(target) == sha256):
                write_whole(self.workspace, target, self.content(file))

    def require_unchanged(self) -> None:
        """Raise InboxChangedError if a file was added, removed or modified since the snapshot was taken."""
        now = _stamps(self.workspace / "inbox")
        for file in sorted(now.keys() | self.stamps.keys()):
            if now.get(file) != self.stamps.get(file):
                raise InboxChangedError(file)


def archive_path(workspace: Path, sha256: str) -> Path:
    """Give the path of the archived copy of the file with this hash."""
    return workspace / "archive" / sha256


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Yield the input files under a folder. `above` holds the folders already on this path, to stop at link cycles."""
    for path in sorted(folder.iterdir()):
        if is_litter(path.name):
            continue
        # A hidden table is listed, so that it is reported as skipped. Other hidden files belong to other programs.
        if path.name.startswith("."):
            if path.is_file() and path.name.lower().endswith(TABLE_SUFFIXES):
                yield path
        elif path.is_file():
            yield path
        elif not path.is_dir():
            raise InputError(f"{path}: a broken link, or not an ordinary file. Mend it, or move it out of inbox/.")
        elif (real := path.resolve()) not in above:  # a link may point to a parent folder
            yield from _walk(path, above | {real})


def _stamps(inbox: Path) -> Stamps:
    stamps = {}
    for path in _walk(inbox, frozenset({inbox.resolve()})):
        # A name unzipped from an old Windows archive may not be valid text.
        name = os.fsencode(path.relative_to(inbox).as_posix()).decode("utf-8", "backslashreplace")
        status = path.stat()
        stamps[normalize("NFC", name)] = path, status.st_size, status.st_mtime_ns
    return stamps


def inbox_paths(workspace: Path) -> dict[str, Path]:
    """Give the path of each file in the inbox, by its name relative to inbox/."""
    return {name: path for name, (path, _, _) in _stamps(workspace / "inbox").items()}


def require_workspace(workspace: Path) -> None:
    """Refuse a folder that has no inbox/."""
    if not (workspace / "inbox").is_dir():
        raise InputError(
            f"{workspace}: not a workspace, as it has no inbox/ folder. Make one with: heatrel init {workspace}"
        )


def _parse_day(day: date | str | None, settings: Settings) -> date:
    if day is None:
        return datetime.now(ZoneInfo(settings.schedule.timezone or "UTC")).date()
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        return datetime.strptime(day, "%d.%m.%Y").date() if "." in day else date.fromisoformat(day)
    except ValueError:
        raise InputError(f"'{day}' is not a date. Write it as 2026-05-31 or 31.05.2026.") from None


def take_snapshot(workspace: Path, as_of: date | str | None = None, lang: Language | None = None) -> Snapshot:
    """Load the settings and hash the inbox's files.

    `as_of` defaults to today in the utility's time zone. `lang` overrides the report's language.
    """
    require_workspace(workspace)
    settings = load_settings(workspace)
    if lang:
        settings = settings.model_copy(update={"report": settings.report.model_copy(update={"lang": lang})})
    stamps = _stamps(workspace / "inbox")
    hashes = {}
    for file, (path, size, _) in stamps.items():
        hashes[file] = ""
        if not reason_to_skip(settings, file):
            check_file_size(file, size)
            hashes[file] = sha256_of(path)
    day = _parse_day(as_of, settings)
    if not 1900 <= day.year < 2200:
        raise InputError(f"The as-of date {day} is outside the years 1900 to 2199.")
    return Snapshot(workspace, day, settings, hashes, stamps)
