"""The gate: checks that hold a run back from publication until a person has looked at it."""

import json
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from heatrel.core.settings import Gate
from heatrel.store import journal, withdrawal
from heatrel.store.changes import HEADLINES
from heatrel.store.lost_rows import lost_rows
from heatrel.store.moves import large_moves
from heatrel.store.publication import can_be_compared
from heatrel.store.runs import Run, all_runs, run_named
from heatrel.store.snapshot import Snapshot, calculation_settings

# How many of the latest publications a new run may be compared with.
RUNS_LOOKED_BACK = 30
# A run dated more than this before the nearest publication shows the network as it was then, so its network and
# verdicts are not compared.
MOST_BACK_DATING = timedelta(days=366)


def _rejection_jumps(old: Run, new: Run, gate: Gate) -> Iterator[str]:
    """Report a jump in the share of rejected rows, for each kind of input and for each file.

    Files are checked singly because one bad file barely moves the share of a kind that has many years of files.
    """

    def shares(run: Run, by: list[str]) -> pd.DataFrame:
        sums = run["inputs"].groupby(by)[["rows_rejected", "rows_read"]].sum()
        return sums.assign(share=sums["rows_rejected"] / sums["rows_read"])

    before = shares(old, ["kind"])["share"]
    files_before = shares(old, ["file", "kind"])["share"]
    flagged = set()
    for kind, share in shares(new, ["kind"])["share"].items():
        if share - before.get(kind, 0.0) > gate.rejected_jump:
            flagged.add(kind)
            yield f"The rejected share of {kind} rows has jumped from {before.get(kind, 0.0):.1%} to {share:.1%}."
    for (file, kind), row in shares(new, ["file", "kind"]).iterrows():
        usual = files_before.get((file, kind), before.get(kind, 0.0))
        if kind not in flagged and row["rows_rejected"] >= 5 and row["share"] - usual > max(0.3, gate.rejected_jump):
            yield f"{row['share']:.0%} of the {kind} rows in {file} are rejected, against {usual:.0%} before."


def _recent_publications(workspace: Path) -> list[tuple[Run, bool]]:
    """Give the latest published runs that still open, oldest first, each with whether it was published by hand."""
    events = journal.publications(workspace)[-RUNS_LOOKED_BACK:]
    stored = ((run_named(workspace, event["run_id"]), event["event"] == "published_by_hand") for event in events)
    return [(run, by_hand) for run, by_hand in stored if run.opens()]


def _last_headlines(recent: list[Run], old: Run) -> dict[str, Any]:
    """Give the headline parameters to compare with.

    They are those of `old`. If `old` is back-dated it may lack some; those come from publications with a later date.
    """
    runs = [*(run for run in recent if run.as_of > old.as_of), old]
    return {name: value for run in runs for name, value in run.manifest["summary"]["headlines"].items()}


def _implausible_moves(before: dict[str, Any], old: Run, new: Run, gate: Gate) -> Iterator[str]:
    """Report headline parameters that moved by more than the gate allows, or that can no longer be estimated."""
    after = new.manifest["summary"]["headlines"]
    for name, was in before.items():
        if name not in HEADLINES or was["estimate"] is None:
            continue  # from a damaged manifest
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


def _inputs_of(run: Run) -> tuple[list[str], dict[str, Any]]:
    """Give what a run was computed from: its files' hashes, whatever their names, and its calculation settings."""
    return sorted(filter(None, run.hashes.values())), calculation_settings(run.settings)


def _network_moves(recent: list[tuple[Run, bool]], old: Run, new: Run, gate: Gate) -> list[str]:
    """Report large changes in the network and its verdicts that come with changed files or settings.

    The latest publication may be back-dated, so `new` is compared with the one nearest to it in date, among those since
    the last that a person approved.
    """
    approved_at = max((at for at, (_, by_hand) in enumerate(recent) if by_hand), default=0)
    candidates = [old, *(run for run, _ in reversed(recent[approved_at:]))]
    candidates.sort(key=lambda run: abs(run.as_of - new.as_of))
    nearest = next(run for run in candidates if run is old or can_be_compared(run))
    if _inputs_of(nearest) == _inputs_of(new) or new.as_of < nearest.as_of - MOST_BACK_DATING:
        return []
    return large_moves(nearest, new, gate)


def _new_guesses(snapshot: Snapshot, new: Run) -> Iterator[str]:
    """In a confirmed workspace, report each file for which something had to be guessed."""
    if not any(rule.confirmed for rule in snapshot.settings.input):
        return
    guessed = new["readings"].query("basis == 'guessed'")
    for file, rows in guessed.groupby("file"):
        sentences = (sentence for details in rows["details"] for sentence in json.loads(details))
        words = [details["names"] for key, details in sentences if key == "new_words"]
        headers = ", ".join(f"'{header}'" for header in rows["header"].unique())
        what = (
            f"new words, {', '.join(words)}, in {headers}"
            if words
            else f"a layout or a unit that is not confirmed: {headers}"
        )
        yield (
            f"{file} has {what}. See how it was read with `heatrel check`, and accept that with `heatrel confirm`; "
            "or do both on the app's Files page."
        )


def reasons_to_hold(snapshot: Snapshot, new: Run, old: Run | None) -> list[str]:
    """Give the reasons not to publish `new`, compared with the last published run `old`. Empty means publish."""
    workspace = snapshot.workspace
    gate = snapshot.settings.gate
    withdrawn = withdrawal.currently_withdrawn(journal.events(workspace), all_runs(workspace))
    reasons = [*withdrawal.still_present(withdrawn, new), *_new_guesses(snapshot, new)]
    if old:
        recent = _recent_publications(workspace)
        reasons += [
            *lost_rows(old, new, snapshot),
            *_rejection_jumps(old, new, gate),
            *_implausible_moves(_last_headlines([run for run, _ in recent], old), old, new, gate),
            *_network_moves(recent, old, new, gate),
        ]
    return reasons
