"""What a run is a function of: the inbox's content, the settings, the as-of date and the code."""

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
from heatrel.ingest.rules import TABLE_SUFFIXES, file_groups, reason_to_skip
from heatrel.store.files import sha256_of, write_whole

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
# Lock files of Excel and LibreOffice, and the litter of file managers.
LITTER_PREFIXES = ("~$", ".~lock", "._")
LITTER_NAMES = ("thumbs.db", "desktop.ini", "__macosx", ".ds_store")
# These say when and where to run, and change no table.
NOT_IN_FINGERPRINT: dict[str, Any] = {
    "schedule": {"nightly", "season_close", "audit", "quiet_days"},
    "store": True,
    "gate": True,
}
Stamps = dict[str, tuple[Path, int, int]]


@cache
def versions() -> dict[str, str]:
    """`code` is a digest of heatrel's own source, so an edited checkout never passes for the release."""
    digest = hashlib.sha256()
    for package in ("heatrel", "heatrel.sql"):
        for folder, subfolders, names in os.walk(str(files(package))):
            subfolders[:] = sorted(set(subfolders) - {"sql", "flows", "examples", "__pycache__"})
            for name in sorted(name for name in names if name.endswith(SOURCE_SUFFIXES)):
                digest.update(Path(folder, name).read_bytes())
    own = {"heatrel": __version__, "code": digest.hexdigest()[:16], "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in LIBRARIES}


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def flat_settings(settings: Any, prefix: str = "") -> dict[str, Any]:
    """Nested tables as {"section.key": value}."""
    if not isinstance(settings, dict):
        return {prefix[:-1]: settings}
    parts = (flat_settings(part, f"{prefix}{name}.") for name, part in settings.items())
    return {key: value for part in parts for key, value in part.items()}


def calculation_settings(settings: Settings) -> dict[str, Any]:
    """Those that can change a number: not the schedule, and not the report's language or title."""
    return flat_settings(settings.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT | {"report": True}))


@dataclass(frozen=True)
class Snapshot:
    """`hashes` has each file's SHA-256, or "" for one that is not opened. `stamps` is empty in a replay."""

    workspace: Path
    as_of: date
    settings: Settings
    hashes: dict[str, str]
    stamps: Stamps = field(default_factory=dict)

    @property
    def inputs_digest(self) -> str:
        return digest_of(
            self.hashes,
            self.settings.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT),
            "hours" in self.settings.season.model_fields_set,
        )

    @property
    def run_id(self) -> str:
        return f"{self.as_of}-{digest_of(self.inputs_digest, self.as_of, versions())[:10]}"

    def reason_to_skip(self, file: str) -> str | None:
        """An earlier release stored no hash for a type of file that it did not open."""
        return reason_to_skip(self.settings, file) or (None if self.hashes[file] else "skipped__type")

    @cached_property
    def groups(self) -> dict[str, dict[str, str]]:
        groups = file_groups(file for file, sha256 in self.hashes.items() if sha256 or file.lower().endswith(".shp"))
        return {file: companions for file, companions in groups.items() if self.hashes[file]}

    def content(self, file: str) -> bytes:
        """The very bytes that were hashed: from the inbox, or in a replay from the archive."""
        path = self.stamps[file][0] if self.stamps else archive_path(self.workspace, self.hashes[file])
        raw = path.read_bytes() if path.exists() else b""
        if hashlib.sha256(raw).hexdigest() == self.hashes[file]:
            return raw
        if self.stamps:
            raise InboxChangedError(file)
        raise InputError(f"{path}: the archived copy of {file} is missing or damaged. Restore archive/ from a backup.")

    def archive(self) -> None:
        for file, sha256 in self.hashes.items():
            target = archive_path(self.workspace, sha256)
            if sha256 and not (target.is_file() and sha256_of(target) == sha256):
                write_whole(self.workspace, target, self.content(file))

    def require_unchanged(self) -> None:
        now = _stamps(self.workspace / "inbox")
        for file in sorted(now.keys() | self.stamps.keys()):
            if now.get(file) != self.stamps.get(file):
                raise InboxChangedError(file)


def archive_path(workspace: Path, sha256: str) -> Path:
    return workspace / "archive" / sha256


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(LITTER_PREFIXES) or path.name.lower() in LITTER_NAMES:
            continue
        if path.name.startswith("."):  # a hidden table is named as skipped; anything else hidden is some program's own
            if path.is_file() and path.name.lower().endswith(TABLE_SUFFIXES):
                yield path
        elif path.is_file():
            yield path
        elif not path.is_dir():
            raise InputError(f"{path}: a broken link, or not an ordinary file. Mend it, or move it out of inbox/.")
        elif (real := path.resolve()) not in above:  # a link may lead back up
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
    return {name: path for name, (path, _, _) in _stamps(workspace / "inbox").items()}


def require_workspace(workspace: Path) -> None:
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
