"""Withdrawn inputs: the files and settings of a run that the user rolled back from.

The gate holds every run that still has them, until they change or a person approves such a run.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from heatrel.store.runs import Run
from heatrel.store.snapshot import calculation_settings

# The journal's keys for them. Their values are {SHA-256: file name} and {setting: value}.
FILES = "withdrawn_files"
SETTINGS = "withdrawn_settings"
KEYS = (FILES, SETTINGS)
Withdrawn = dict[str, dict[str, Any]]


def after_publishing(run: Run, rolled_back: Sequence[Run], before: Withdrawn) -> Withdrawn:
    """Give what is withdrawn once `run` is published by hand in place of the later runs `rolled_back`.

    It is what was withdrawn `before`, plus the files and settings of `rolled_back`, less those that `run` itself has.
    """
    files = dict(before[FILES])
    settings = dict(before[SETTINGS])
    approved_files = set(run.hashes.values())
    approved_settings = calculation_settings(run.settings)
    for later in rolled_back:
        files |= {sha256: file for file, sha256 in later.hashes.items() if sha256}
        own = calculation_settings(later.settings)
        settings |= {key: value for key, value in own.items() if value != approved_settings.get(key)}
    return {
        FILES: {sha256: file for sha256, file in files.items() if sha256 not in approved_files},
        SETTINGS: {key: value for key, value in settings.items() if value != approved_settings.get(key)},
    }


def currently_withdrawn(events: Sequence[dict[str, Any]], stored: Sequence[Run] = ()) -> Withdrawn:
    """Give what is withdrawn now, as recorded by the last publication by hand.

    An older journal has only the inputs digest of the run that was rolled back; `stored` is searched for that run.
    """
    last: dict[str, Any] = next((event for event in reversed(events) if event["event"] == "published_by_hand"), {})
    withdrawn = {key: last.get(key, {}) for key in KEYS}
    if FILES in last or not last.get("withdrawn"):
        return withdrawn
    restored = next((run for run in stored if run.run_id == last["run_id"]), None)
    rolled_back = [run for run in stored if run.manifest["inputs_digest"] == last["withdrawn"]]
    return after_publishing(restored, rolled_back, withdrawn) if restored else withdrawn


def still_present(withdrawn: Withdrawn, run: Run) -> Iterator[str]:
    """Report each withdrawn file or setting that this run still has.

    Files are matched by content, so renaming one or changing the report's language does not get it past the gate.
    """
    for file, sha256 in run.hashes.items():
        if sha256 in withdrawn[FILES]:
            yield f"{file} is the same as in the run that was withdrawn by hand."
    for key, value in calculation_settings(run.settings).items():
        if key in withdrawn[SETTINGS] and withdrawn[SETTINGS][key] == value:
            yield f"The setting {key} is the same as in the run that was withdrawn by hand."
