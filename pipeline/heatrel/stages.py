"""The stages that turn a snapshot into a run's folder. Each may be run again after a passing fault."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from . import marts as marts_module
from . import schema
from .audit.records import audit as audit_records
from .calibration import Calibration, calibrate
from .errors import InputError
from .findings import Finding, findings_table, is_rejection, reason_text
from .heating_season import calendar_of
from .ingest.gather import Inputs, gather
from .marts import Marts
from .network.results import CASE_TABLES, assess
from .store import cache, changes, publication, runs, seasons
from .store.files import json_bytes, now, write_checksums
from .store.snapshot import Snapshot, versions
from .store.tables import write_table

MOST_ERRORS_SHOWN = 5


@dataclass
class Work:
    """What the stages hand to each other. Only a caller that holds the workspace's lock sets `keeps_files`."""

    snapshot: Snapshot
    folder: Path
    keeps_files: bool = False
    progress: Callable[[str], None] = lambda detail: None
    inputs: Inputs = field(init=False)
    marts: Marts = field(init=False)
    calibration: Calibration = field(init=False)
    findings: dict[str, list[Finding]] = field(default_factory=dict)

    def write(self, tables: dict[str, pd.DataFrame]) -> None:
        about = {
            "run_id": self.snapshot.run_id,
            "as_of": str(self.snapshot.as_of),
            "synthetic": self.snapshot.settings.report.synthetic,
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        for name, frame in tables.items():
            write_table(self.folder, name, frame, about)


def joined_errors(errors: list[str]) -> InputError:
    more = [f"And {len(errors) - MOST_ERRORS_SHOWN} more files; `heatrel check` lists them all."] * (
        len(errors) > MOST_ERRORS_SHOWN
    )
    return InputError("\n\n".join(errors[:MOST_ERRORS_SHOWN] + more))


def require_records(snapshot: Snapshot, inputs: Inputs) -> None:
    if not any(len(piece.rows) for piece in inputs.pieces):
        rejected = inputs.aside[inputs.aside["key"].map(is_rejection).astype(bool)]
        if len(rejected):
            first = rejected.iloc[0]
            reason = reason_text("en", first["key"], first["column"], first["value"])
            raise InputError(f"No row could be used. {first['file']}, row {first['row']}: {reason}.")
        raise InputError(
            f"{snapshot.workspace / 'inbox'}: no records found. Put the utility's tables there; templates/ "
            "shows the columns."
        )


def ingest(work: Work) -> None:
    readings, errors = cache.read_files(work.snapshot, work.keeps_files, work.progress)
    if errors:
        raise joined_errors(errors)
    work.inputs = gather(readings)
    require_records(work.snapshot, work.inputs)


def model(work: Work) -> None:
    work.marts = marts_module.build(work.inputs, work.snapshot.settings, work.snapshot.as_of)


def fit(work: Work) -> None:
    work.calibration = calibrate(work.marts, work.progress)
    work.findings["fit"] = work.calibration.findings
    work.write(dict.fromkeys(schema.run_tables(), pd.DataFrame()) | work.calibration.tables)


def audit(work: Work) -> None:
    tables, work.findings["audit"] = audit_records(work.marts, runs.Run(work.folder)["backtest_years"])
    work.write(tables)


def network(work: Work) -> None:
    """Reads the parameters back from parquet, as any other program would."""
    snapshot, run = work.snapshot, runs.Run(work.folder)
    stored = {name: run[name] for name in (*CASE_TABLES, "sources", "failures_by_month")}
    calendar = calendar_of(snapshot.settings.season)
    tables, found = assess(
        stored, work.calibration.graph, calendar, snapshot.as_of.year, snapshot.settings, work.progress
    )
    consumers = tables["consumers"]
    consumers["rate_basis"] = consumers["method"].map({"calibrated": work.calibration.rate_basis}).fillna("norm")
    synthetic = [Finding("synthetic")] * snapshot.settings.report.synthetic
    findings = findings_table(
        [*synthetic, *work.findings["fit"], *found, *work.findings["audit"]], snapshot.settings.report.lang
    )
    work.write(tables | {"findings": findings})


def _manifest(work: Work, previous: runs.Run | None) -> dict[str, Any]:
    snapshot, run = work.snapshot, runs.Run(work.folder)
    return {
        "run_id": snapshot.run_id,
        "as_of": str(snapshot.as_of),
        "created_at": now(),
        "inputs": [{"file": file, "sha256": sha256} for file, sha256 in snapshot.hashes.items()],
        "inputs_digest": snapshot.inputs_digest,
        "settings": snapshot.settings.model_dump(mode="json", exclude_unset=True),
        "seed": snapshot.settings.model.seed,
        "versions": versions(),
        "summary": changes.summary_of(run),
        "previous_run": previous.run_id if previous else None,
        "revised_seasons": seasons.revised_seasons(snapshot.workspace, run, snapshot.as_of),
    }


def report(work: Work) -> None:
    """Before the gate, since a held run needs its report most and a stored run never changes."""
    from .report.html import render_html

    workspace = work.snapshot.workspace
    (work.folder / "manifest.json").write_bytes(json_bytes(_manifest(work, publication.baseline(workspace))))
    page = render_html(workspace, runs.Run(work.folder), work.snapshot.settings.report.lang)
    (work.folder / "report.html").write_text(page, encoding="utf-8")
    write_checksums(work.folder)


CALIBRATING = (ingest, model, fit)
COMPUTING = (*CALIBRATING, audit, network)
STAGES = (*COMPUTING, report)
