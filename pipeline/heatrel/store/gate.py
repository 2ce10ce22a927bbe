"""Reasons to hold a run back from publication until a person has looked at it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..settings import Gate
from .changes import HEADLINES
from .runs import Run, baseline, publications

RUNS_LOOKED_BACK = 30


def _lost_inputs(old: Run, new: Run) -> Iterator[str]:
    """By table, so that a lost sheet shows too. A file may be renamed, or give way to a fuller export."""
    place = ["file", "sheet", "kind"]
    before, after = (run["inputs"].set_index(place)["rows_read"] for run in (old, new))
    same_content = {entry["sha256"] for entry in new.manifest["inputs"]}
    moved = {entry["file"] for entry in old.manifest["inputs"] if entry["sha256"] in same_content}
    arrivals = after[~after.index.isin(before.index)].groupby("kind").sum()
    for (file, sheet, kind), n_rows in before.items():
        now, name = after.get((file, sheet, kind)), f"{file}, sheet '{sheet}'" if sheet else file
        if now is not None and now < n_rows:
            yield f"{name} has shrunk from {n_rows} to {now} rows of {kind}."
        is_renamed = file in moved and arrivals.get(kind, 0) >= n_rows
        if now is None and n_rows and not is_renamed and not _superseded(old, new, file, kind):
            yield f"{name} has vanished, with its {n_rows} rows of {kind}."


def _superseded(old: Run, new: Run, file: str, kind: str) -> bool:
    """True if every incident or repair of a vanished file is still in another."""
    table = {"incidents": "incidents", "recoveries": "repairs"}.get(kind)
    if table is None:
        return False
    key = ["incident_id", "detected_at" if table == "incidents" else "started_at"]
    before = old[table][old[table]["file"] == file]
    return bool(
        len(before) and pd.MultiIndex.from_frame(before[key]).isin(pd.MultiIndex.from_frame(new[table][key])).all()
    )


def _rejection_jumps(old: Run, new: Run, gate: Gate) -> Iterator[str]:
    """For each kind, and for each new or changed file, whose faults a long history would dilute."""

    def shares(run: Run, by: list[str]) -> pd.DataFrame:
        sums = run["inputs"].groupby(by)[["rows_rejected", "rows_read"]].sum()
        return sums.assign(share=sums["rows_rejected"] / sums["rows_read"])

    before, files_before = shares(old, ["kind"])["share"], shares(old, ["file", "kind"])["share"]
    flagged = set()
    for kind, share in shares(new, ["kind"])["share"].items():
        if share - before.get(kind, 0.0) > gate.rejected_jump:
            flagged.add(kind)
            yield f"The rejected share of {kind} rows has jumped from {before.get(kind, 0.0):.1%} to {share:.1%}."
    for (file, kind), row in shares(new, ["file", "kind"]).iterrows():
        usual = files_before.get((file, kind), before.get(kind, 0.0))
        if kind not in flagged and row["rows_rejected"] >= 5 and row["share"] - usual > max(0.3, gate.rejected_jump):
            yield f"{row['share']:.0%} of the {kind} rows in {file} are rejected, against {usual:.0%} before."


def _last_headlines(workspace: Path, old: Run) -> dict[str, Any]:
    """A back-dated run may have estimated nothing; the values published before it then still stand."""
    stored = (workspace / "runs" / event["run_id"] for event in publications(workspace)[-RUNS_LOOKED_BACK:])
    runs = [*(run for run in map(Run, stored) if run.path.is_dir() and run.as_of > old.as_of), old]
    return {name: value for run in runs for name, value in run.manifest["summary"]["headlines"].items()}


def _implausible_moves(before: dict[str, Any], old: Run, new: Run, gate: Gate) -> Iterator[str]:
    after = new.manifest["summary"]["headlines"]
    for name, was in before.items():
        label = "/".join(HEADLINES[name])
        if name not in after:
            if (
                HEADLINES[name][1] == "exponential"
                and new.as_of >= old.as_of
                and name in old.manifest["summary"]["headlines"]
            ):
                yield f"{label} was {was['estimate']:.4g} and can no longer be estimated."
            continue
        low, high = sorted((was, after[name]), key=lambda each: each["estimate"])
        apart = low["upper"] is not None and low["upper"] < (high["lower"] or 0)
        if apart and high["estimate"] > gate.parameter_factor * low["estimate"]:
            yield (
                f"{label} has moved from {was['estimate']:.4g} to {after[name]['estimate']:.4g}, and the two "
                "intervals do not overlap."
            )


def reasons_to_hold(workspace: Path, new: Run, gate: Gate) -> list[str]:
    old = baseline(workspace)
    if old is None:
        return []
    reasons = [
        *_lost_inputs(old, new),
        *_rejection_jumps(old, new, gate),
        *_implausible_moves(_last_headlines(workspace, old), old, new, gate),
    ]
    by_hand = [event for event in publications(workspace) if event["event"] == "published_by_hand"]
    if by_hand and by_hand[-1].get("withdrawn") == new.manifest["inputs_digest"]:
        reasons.append("These are the same files and settings as in the run that was withdrawn by hand.")
    return reasons
