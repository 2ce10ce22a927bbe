"""Closed heating seasons on disk: seasons/<name>/ holds the frozen parameters and every revision."""

from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from heatrel.core.columns import with_object_text
from heatrel.core.errors import InputError
from heatrel.store.files import json_bytes, read_json, write_whole
from heatrel.store.journal import record
from heatrel.store.runs import Run
from heatrel.store.snapshot import digest_of


class _Compared(BaseModel):
    quantity: str
    value: float | None
    forecast: float | None


class _Revision(BaseModel):
    """The fields of revision-N.json that its readers rely on."""

    season: str
    revision: int
    run_id: str
    start: date
    end: date
    records_digest: str
    recorded_failures: int
    comparison: list[_Compared]


def _revision_files(workspace: Path, name: str) -> dict[int, Path]:
    paths = {
        path.stem.removeprefix("revision-"): path for path in (workspace / "seasons" / name).glob("revision-*.json")
    }
    return {int(number): path for number, path in paths.items() if number.isdecimal()}


def revisions(workspace: Path, name: str) -> list[dict[str, Any]]:
    """Read the revisions of a closed season, oldest first. Damaged ones are skipped."""
    records = []
    for _, path in sorted(_revision_files(workspace, name).items()):
        try:
            _Revision.model_validate(content := read_json(path))
        except (InputError, ValidationError):
            continue
        records.append(content)
    return records


def next_revision(workspace: Path, name: str) -> int:
    """Give the number of a season's next revision. Damaged revisions count too, so that none is overwritten."""
    return max(_revision_files(workspace, name), default=0) + 1


def season_failures(run: Run, start: date, end: date) -> pd.DataFrame:
    """Give the run's failures that were detected from `start` up to, but not including, `end`."""
    incidents = run["incidents"]
    inside = incidents["detected_at"].between(pd.Timestamp(start), pd.Timestamp(end), inclusive="left")
    return incidents[inside & (incidents["kind"] == "failure")]


def records_digest(run: Run, start: date, end: date) -> str:
    """Hash the ids, times and segments of a season's failures, so that a later change to them can be detected."""
    failures = season_failures(run, start, end)[["incident_id", "detected_at", "segment_id"]]
    # Closed seasons store this digest, so an empty cell must always be written as "None".
    return digest_of(sorted(with_object_text(failures).astype(str).to_numpy().tolist()))[:16]


def freeze(workspace: Path, run: Run, season: dict[str, Any]) -> None:
    """Store a closed season: its journal entry, the run's parameters, and the record `season` as a new revision.

    The revision's file is written last, so that after a crash, closing the season again repeats the other steps.
    """
    folder = workspace / "seasons" / season["season"]
    record(workspace, "season", run.run_id, season=season["season"])
    write_whole(workspace, folder / "parameters.parquet", (run.path / "parameters.parquet").read_bytes())
    write_whole(workspace, folder / f"revision-{season['revision']}.json", json_bytes(season))


def revised_seasons(workspace: Path, run: Run, as_of: date) -> list[dict[str, Any]]:
    """List the closed seasons whose failure records in this run differ from those that were frozen."""
    revised = []
    for folder in sorted(workspace.glob("seasons/*")):
        for last in revisions(workspace, folder.name)[-1:]:
            start = date.fromisoformat(last["start"])
            end = date.fromisoformat(last["end"])
            if end <= as_of and records_digest(run, start, end) != last["records_digest"]:
                now = len(season_failures(run, start, end))
                revised.append({"season": last["season"], "frozen": last["recorded_failures"], "now": now})
    return revised
