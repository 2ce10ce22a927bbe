"""Close a heating season: freeze its parameters, and compare it with the season before and with its forecast."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.heating_season import observed_dates, stated_dates
from heatrel.core.progress import Caller, Progress, call_directly, silent
from heatrel.core.units import Array, decimal_year
from heatrel.jobs.recalibrate import stored_run
from heatrel.network.supply.methods import all_season_failures
from heatrel.network.supply.network_model import network_model_of
from heatrel.records.marts import Marts
from heatrel.stages.pipeline import Pipeline, outside_workspace
from heatrel.store import changes, publication, runs, seasons
from heatrel.store.files import now
from heatrel.store.snapshot import Snapshot, take_snapshot

# A season's first day, and the day after its last.
Dates = tuple[date, date]


@dataclass(frozen=True)
class ClosedSeason:
    """The outcome of closing a season.

    `status` is "closed", "revised" or "unchanged". `record` is the content of seasons/<name>/revision-N.json.
    """

    status: str
    record: dict[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row for each quantity, comparing it with the season before, the forecast and the last revision."""
        table = pd.DataFrame(self.record["comparison"]).set_index("quantity").astype(float).reset_index()
        return table.assign(
            season=self.record["season"], revision=self.record["revision"], run_id=self.record["run_id"]
        )


def _name(first_year: int) -> str:
    return f"{first_year}-{first_year + 1}"


def _dates(snapshot: Snapshot, weather: pd.Series, first_year: int) -> Dates | None:
    return stated_dates(snapshot.settings.season, first_year) or observed_dates(weather, first_year)


def _choose(snapshot: Snapshot, weather: pd.Series, season: str | None) -> tuple[int, Dates]:
    """Give the first year and the dates of the season named, or by default of the latest that has ended."""
    if season and not re.fullmatch(r"(19|20)\d\d([-/–]\d{2,4})?", season):
        raise InputError(f"'{season}' is not a season. Write it as 2025-2026.")
    latest = snapshot.as_of.year
    for first_year in [int(season[:4])] if season else range(latest, latest - 3, -1):
        if (dates := _dates(snapshot, weather, first_year)) and dates[1] <= snapshot.as_of:
            return first_year, dates
    which = f"The season {season}" if season else "No recent season"
    raise InputError(
        f"{which} is {'not ' if season else ''}known to have ended by {snapshot.as_of}. Set start and end under "
        '[season] in heatrel.toml, as "09-15" and "05-15", or add daily weather from its autumn to its spring.'
    )


def _figures(run: runs.Run, dates: Dates, is_covered: bool) -> dict[str, float | None]:
    """Give the season's failure counts and mean repair time, and the headline parameters as of the run's date.

    The counts are None unless the records cover the whole season (`is_covered`).
    """
    failures = seasons.season_failures(run, *dates)
    repairs = run["repairs"]
    hours = repairs["hours"][repairs["started_at"].between(*map(pd.Timestamp, dates), inclusive="left")].dropna()
    n_placed = int((failures["set_aside"].isna() & failures["segment_id"].notna()).sum()) if is_covered else None
    figures: dict[str, float | None] = {
        "season_failures": len(failures) if is_covered else None,
        "placed_failures": n_placed,
        "season_repair_hours": float(hours.mean()) if len(hours) else None,
    }
    return figures | {name: each["estimate"] for name, each in changes.headlines(run["parameters"]).items()}


@contextmanager
def _calibrated_on(day: date, snapshot: Snapshot, progress: Progress) -> Iterator[tuple[Marts, runs.Run]]:
    """Fit the models to what was known before `day`, in a temporary run that is not stored."""
    pipeline = Pipeline(replace(snapshot, as_of=day), progress=progress)
    with outside_workspace() as folder:
        run = runs.Run(folder, is_in_the_making=True)
        marts = pipeline.marts()
        pipeline.calibrate(run, marts, pipeline.layout(marts))
        yield marts, run


def _forecast(snapshot: Snapshot, start: date, progress: Progress) -> dict[str, float | None]:
    """Forecast the season's failures and mean repair time from what was known on its first day."""
    with _calibrated_on(start, snapshot, progress) as (marts, run):
        network = network_model_of(run, snapshot.settings)
    failures = all_season_failures(network)
    if marts.failure_records.pipes.empty or not failures.sum():
        return {}

    history = marts.history
    is_silent = np.any([part.pipes for part in history.silent_parts if part.covered_to < np.inf], axis=0)
    in_service = history.pipes["retired_year"].isna().to_numpy()
    # The inventory's pipes come first. Those that the failure records do not cover are left out, as their failures will
    # not be in the season's count either.
    listed: Array | slice
    if history.has_inventory:
        listed = np.flatnonzero(~(is_silent & in_service)[in_service])
    else:
        listed = slice(int(marts.failure_records.pipes["retired_year"].isna().sum()))
    hours = np.average(network.column("repair_multiplier"), weights=failures) * network.fitted.repair.mean
    return {"season_failures": float(failures[listed].sum()), "season_repair_hours": float(hours)}


def _covers(marts: Marts, dates: Dates) -> bool:
    """Say whether the failure records cover the whole season."""
    coverage = marts.coverage
    start, end = map(decimal_year, dates)
    return coverage.start <= start and end <= coverage.end and not {int(start), int(end)} & set(coverage.missing_years)


def _season_before(
    snapshot: Snapshot, today: Marts, weather: pd.Series, first_year: int, progress: Progress
) -> dict[str, float | None]:
    """Give the figures of the season that began in `first_year`: as frozen, or else as they would be frozen now."""
    if frozen := seasons.revisions(snapshot.workspace, _name(first_year)):
        return {row["quantity"]: row["value"] for row in frozen[-1]["comparison"]}
    if not (dates := _dates(snapshot, weather, first_year)):
        return {}
    with _calibrated_on(dates[1], snapshot, progress) as (_, run):
        return _figures(run, dates, _covers(today, dates))


def close_season(
    workspace: Path,
    season: str | None = None,
    as_of: date | str | None = None,
    call: Caller = call_directly,
    progress: Progress = silent,
) -> ClosedSeason:
    """Close the latest season that ended by `as_of`, or the one named. The published run does not change.

    Closing a season again writes a new revision only if its records or parameters have changed.
    """
    snapshot = take_snapshot(workspace, as_of)
    with publication.locked(workspace) as warnings:
        today = Pipeline(snapshot, progress=progress).marts()
        weather = today.warehouse.read("daily_weather").set_index("date")["temperature_c"]
        first_year, dates = _choose(snapshot, weather, season)
        run = stored_run(replace(snapshot, as_of=dates[1]), call, progress, warnings)
        warnings += run.unconfirmed()

        earlier = seasons.revisions(workspace, _name(first_year))
        digest = seasons.records_digest(run, *dates)
        figures = _figures(run, dates, _covers(today, dates))
        was = {row["quantity"]: row for row in earlier[-1]["comparison"]} if earlier else {}
        if (
            earlier
            and earlier[-1]["records_digest"] == digest
            and figures["season_failures"] == was.get("season_failures", {}).get("value")
        ):
            frozen = runs.run_named(workspace, earlier[-1]["run_id"])
            if frozen.opens("parameters") and changes.moved_parameters(frozen["parameters"], run["parameters"]).empty:
                return ClosedSeason("unchanged", earlier[-1], tuple(warnings))

        before = call("season_before", lambda: _season_before(snapshot, today, weather, first_year - 1, progress))
        # A revision keeps the first forecast, so that records corrected later cannot improve it.
        forecast = {name: row["forecast"] for name, row in was.items()} or call(
            "forecast", lambda: _forecast(snapshot, dates[0], progress)
        )
        record = {
            "season": _name(first_year),
            "revision": seasons.next_revision(workspace, _name(first_year)),
            "run_id": run.run_id,
            "start": str(dates[0]),
            "end": str(dates[1]),
            "closed_at": now(),
            "records_digest": digest,
            "recorded_failures": len(seasons.season_failures(run, *dates)),
            "comparison": [
                {
                    "quantity": name,
                    "value": value,
                    "season_before": before.get(name),
                    "forecast": forecast.get(name),
                    "last_revision": was.get(name, {}).get("value"),
                }
                for name, value in figures.items()
            ],
        }
        call("freeze", lambda: seasons.freeze(workspace, run, record))
    return ClosedSeason("revised" if earlier else "closed", record, tuple(warnings))
