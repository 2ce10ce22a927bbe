"""Stored runs, and which one is published.

Replacing published/parameters.parquet is the single step that publishes: the file names its run, whose folder holds
every other table.
"""

import json
import re
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError

from heatrel.core import schema
from heatrel.core.errors import DamagedError, InputError, suggest
from heatrel.core.locale import text
from heatrel.core.settings import Settings
from heatrel.store.files import (
    CHECKSUMS,
    has_checksum_for,
    is_intact,
    matches_checksums,
    read_json,
    require_known_format,
)

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

PUBLISHED = Path("published", "parameters.parquet")
# Format 1 computed with these values, which later became settings with other defaults.
FORMAT_1_NORM = {"pipes_per_route": 1, "whole_year_ages": False, "harmful_share": "linear"}
RUN_NAME = re.compile(r"\d{4}-\d\d-\d\d-[0-9a-f]{10}")


class _InputFile(BaseModel):
    file: str
    sha256: str


class _Headline(BaseModel):
    estimate: float | None
    lower: float | None
    upper: float | None


class _Summary(BaseModel):
    headlines: dict[str, _Headline]
    failure_model: str
    length_km: float
    consumers: int
    below_norm: int


class _Manifest(BaseModel):
    """The fields of manifest.json that readers rely on. They are validated, as a damaged file may still be JSON."""

    run_id: str
    as_of: date
    created_at: datetime
    inputs: list[_InputFile]
    inputs_digest: str
    settings: Settings
    versions: dict[str, str]
    summary: _Summary
    previous_run: str | None
    unconfirmed_guesses: int = 0
    revised_seasons: list[dict[str, Any]]


@dataclass(frozen=True)
class Run:
    """A run's folder. `run["consumers"]` reads a table, once.

    While the run `is_in_the_making`, its tables are in memory, and one that no stage has `put` yet reads as empty.
    """

    path: Path
    _tables: dict[str, "pd.DataFrame"] = field(default_factory=dict, repr=False, compare=False)
    _made: dict[str, "pa.Table"] = field(default_factory=dict, repr=False, compare=False)
    is_in_the_making: bool = False

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of manifest.json. Raises DamagedError if it is not this run's, or lacks a field."""
        path = self.path / "manifest.json"
        content = read_json(path)
        try:
            _Manifest.model_validate(content)
        except ValidationError:
            raise DamagedError(path) from None
        if RUN_NAME.fullmatch(self.path.name) and content["run_id"] != self.path.name:
            raise DamagedError(path)
        return content

    @property
    def run_id(self) -> str:
        return str(self.manifest["run_id"])

    @property
    def as_of(self) -> date:
        return date.fromisoformat(self.manifest["as_of"])

    @property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file that was in the inbox; "" for one that was not opened."""
        return {entry["file"]: entry["sha256"] for entry in self.manifest["inputs"]}

    @cached_property
    def settings(self) -> Settings:
        """The settings as the run used them, so that a later question to it agrees with its tables."""
        stated = self.manifest["settings"]
        if self.manifest["format_version"] == 1:
            stated = stated | {"norm": FORMAT_1_NORM | stated.get("norm", {})}
        return Settings.model_validate(stated)

    def notices(self, lang: str) -> list[str]:
        """Give the lines that every output of this run carries: that its data are synthetic, or read by guesses."""
        synthetic = [text(lang, "info.synthetic")] if self.settings.report.synthetic else []
        return synthetic + self.unconfirmed(lang)

    def unconfirmed(self, lang: str = "en") -> list[str]:
        """Give the line on this run's unconfirmed guesses, if it has any."""
        n_guesses = self.manifest.get("unconfirmed_guesses")
        return [text(lang, "warning.unconfirmed", n=n_guesses)] if n_guesses else []

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if name not in schema.run_tables():
            raise InputError(f"There is no table '{name}'. {suggest(name, schema.run_tables())}")
        if name not in self._tables:
            self._tables[name] = self._read(name)
        return self._tables[name]

    def _read(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        from heatrel.store.tables import conform, read_table, to_frame

        if name in self._made:
            return to_frame(self._made[name])
        if self.is_in_the_making:
            return conform(name, pd.DataFrame())
        if self.holds(name) or has_checksum_for(self.path, f"{name}.parquet"):
            table = read_table(self.path, name)
            if set(schema.outputs()[name].columns) <= set(table):
                return table
            from heatrel.store.upgrades import with_later_columns

            return with_later_columns(self, name, table)
        from heatrel.store.upgrades import LATER_TABLES, later_table

        return later_table(self, name) if name in LATER_TABLES else read_table(self.path, name)

    def put(self, tables: dict[str, "pd.DataFrame"]) -> None:
        """Add tables to a run in the making. Later stages read each with the columns and types of its file."""
        from heatrel.store.tables import to_arrow

        for name, frame in tables.items():
            self._tables.pop(name, None)
            self._made[name] = to_arrow(name, frame)

    def write(self, about: dict[str, Any]) -> None:
        """Write every table of a run in the making, with `about` in its metadata."""
        import pandas as pd

        from heatrel.store.tables import to_arrow, write_table

        for name in schema.run_tables():
            table = self._made[name] if name in self._made else to_arrow(name, pd.DataFrame())
            write_table(self.path, name, table, about)

    def columns(self, name: str, columns: list[str]) -> "pd.DataFrame":
        """Read some of a large table's columns, without the rest."""
        from heatrel.store.tables import read_table

        if name not in self._tables and name not in self._made and self.holds(name):
            table = read_table(self.path, name, columns)
            if set(table) == set(columns):
                return table
        return self[name][columns]

    def moved_to(self, path: Path) -> "Run":
        """Give this run in its new folder, keeping the tables that are already in memory."""
        return Run(path, self._tables, self._made)

    def _opened(self, name: str) -> "pd.DataFrame":
        """Read as little of a table as shows that it opens: only the schema, if the file's checksum holds."""
        return self.columns(name, []) if is_intact(self.path, f"{name}.parquet") else self[name]

    def opens(self, *tables: str) -> bool:
        """Say whether the manifest and these tables can be read."""
        try:
            return bool(self.manifest) and all(self._opened(name) is not None for name in tables)
        except (InputError, OSError):
            return False

    def is_whole(self) -> bool:
        """Check the tables and the manifest against their checksums. A run stored without any is read in full."""
        if (self.path / CHECKSUMS).exists():
            return matches_checksums(self.path, but="report.html")
        return self.opens("parameters", *(name for name in schema.run_tables() if self.holds(name)))

    def holds(self, name: str) -> bool:
        """Say whether the folder has a file for this table."""
        return (self.path / f"{name}.parquet").exists()


def run_named(workspace: Path, run_id: str) -> Run:
    """Give the run with this whole id, without checking that it exists."""
    return Run(workspace / "runs" / run_id)


def published_id(workspace: Path) -> str | None:
    """Read the published run's id from the published file. None if either is missing or damaged."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = workspace / PUBLISHED
    try:
        marks = json.loads(pq.read_metadata(pa.BufferReader(path.read_bytes())).metadata[b"heatrel"])
        version = int(marks["format_version"])
        run_id = str(marks["run_id"])
    except PermissionError:
        raise
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        return None  # the next run or `heatrel publish` writes it afresh
    require_known_format(version, path)
    return run_id if RUN_NAME.fullmatch(run_id) and run_named(workspace, run_id).path.is_dir() else None


def is_published(workspace: Path, run_id: str) -> bool:
    """Say whether this run is published and undamaged. It compares bytes, so that a quiet night need not load Arrow."""
    folder = run_named(workspace, run_id).path
    try:
        is_same = (folder / PUBLISHED.name).read_bytes() == (workspace / PUBLISHED).read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return False
    return is_same and matches_checksums(folder)


def run_folders(workspace: Path) -> list[Run]:
    """List the runs, damaged ones too. A folder of another name, or with nothing of a run in it, is the user's."""
    return [
        Run(path)
        for path in sorted(workspace.glob("runs/*"))
        if RUN_NAME.fullmatch(path.name) and any((path / name).exists() for name in ("manifest.json", PUBLISHED.name))
    ]


def all_runs(workspace: Path) -> list[Run]:
    """List the runs whose manifest opens, oldest first."""
    return sorted((run for run in run_folders(workspace) if run.opens()), key=lambda run: run.manifest["created_at"])


def open_run(workspace: Path, run_id: str | None = None) -> Run:
    """Open the published run, or the one whose id starts or ends with `run_id`."""
    run_id = run_id or published_id(workspace)
    if run_id is None:
        raise InputError(f"{workspace}: nothing is published yet. Run: heatrel run {workspace}")
    found = [
        run for run in run_folders(workspace) if run.path.name.startswith(run_id) or run.path.name.endswith(run_id)
    ]
    if len(found) != 1:
        problem = f"{len(found)} runs match" if found else "there is no run"
        raise InputError(f"{workspace}: {problem} '{run_id}'. List them with: heatrel history {workspace}")
    return found[0]
