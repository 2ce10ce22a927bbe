"""Closed heating seasons on disk: seasons/<name>/ holds the frozen parameters and every revision."""

from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from .files import json_bytes, read_json, write_whole
from .runs import Run, record
from .snapshot import digest_of


def revisions(workspace: Path, name: str) -> list[dict[str, Any]]:
    records = map(read_json, (workspace / "seasons" / name).glob("revision-*.json"))
    return sorted(records, key=lambda each: each["revision"])


def season_failures(run: Run, start: date, end: date) -> pd.DataFrame:
    incidents = run["incidents"]
    inside = incidents["detected_at"].between(pd.Timestamp(start), pd.Timestamp(end), inclusive="left")
    return incidents[inside & (incidents["kind"] == "failure")]


def records_digest(run: Run, start: date, end: date) -> str:
    failures = season_failures(run, start, end)[["incident_id", "detected_at", "segment_id"]]
    return digest_of(sorted(failures.astype(str).to_numpy().tolist()))[:16]


def freeze(workspace: Path, run: Run, season: dict[str, Any]) -> None:
    """The revision's file comes last: until it exists, closing the season again redoes the rest."""
    folder = workspace / "seasons" / season["season"]
    record(workspace, "season", run.run_id, season=season["season"])
    write_whole(workspace, folder / "parameters.parquet", (run.path / "parameters.parquet").read_bytes())
    write_whole(workspace, folder / f"revision-{season['revision']}.json", json_bytes(season))


def revised_seasons(workspace: Path, run: Run, as_of: date) -> list[dict[str, Any]]:
    """The closed seasons whose failure records are no longer those that were frozen."""
    revised = []
    for folder in sorted(workspace.glob("seasons/*")):
        for last in revisions(workspace, folder.name)[-1:]:
            start, end = date.fromisoformat(last["start"]), date.fromisoformat(last["end"])
            if end <= as_of and records_digest(run, start, end) != last["records_digest"]:
                now = len(season_failures(run, start, end))
                revised.append({"season": last["season"], "frozen": last["recorded_failures"], "now": now})
    return revised
