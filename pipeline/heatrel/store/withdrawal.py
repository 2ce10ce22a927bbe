"""The files and settings that a user went back from. They stay held until they change or are approved."""

from collections.abc import Iterator, Sequence
from typing import Any

from heatrel.store.runs import Run
from heatrel.store.snapshot import calculation_settings

# In the journal: {SHA-256: file name} and {setting: value}.
KEYS = FILES, SETTINGS = "withdrawn_files", "withdrawn_settings"
Withdrawn = dict[str, dict[str, Any]]


def after_publishing(run: Run, left: Sequence[Run], before: Withdrawn) -> Withdrawn:
    """What is withdrawn once `run` is published by hand in place of the later runs `left`."""
    files = dict(before[FILES])
    settings = dict(before[SETTINGS])
    approved_files = set(run.hashes.values())
    approved_settings = calculation_settings(run.settings)
    for later in left:
        files |= {sha256: file for file, sha256 in later.hashes.items() if sha256}
        own = calculation_settings(later.settings)
        settings |= {key: value for key, value in own.items() if value != approved_settings.get(key)}
    return {
        FILES: {sha256: file for sha256, file in files.items() if sha256 not in approved_files},
        SETTINGS: {key: value for key, value in settings.items() if value != approved_settings.get(key)},
    }


def standing(events: Sequence[dict[str, Any]], stored: Sequence[Run] = ()) -> Withdrawn:
    """As the last publication by hand left it.

    An older journal gives only the digest of the run that was left; `stored` is searched for that run.
    """
    last: dict[str, Any] = next((event for event in reversed(events) if event["event"] == "published_by_hand"), {})
    withdrawn = {key: last.get(key, {}) for key in KEYS}
    if FILES in last or not last.get("withdrawn"):
        return withdrawn
    restored = next((run for run in stored if run.run_id == last["run_id"]), None)
    left = [run for run in stored if run.manifest["inputs_digest"] == last["withdrawn"]]
    return after_publishing(restored, left, withdrawn) if restored else withdrawn


def still_present(withdrawn: Withdrawn, run: Run) -> Iterator[str]:
    """By content, so that a new name or another language does not bring them back."""
    for file, sha256 in run.hashes.items():
        if sha256 in withdrawn[FILES]:
            yield f"{file} is the same as in the run that was withdrawn by hand."
    for key, value in calculation_settings(run.settings).items():
        if key in withdrawn[SETTINGS] and withdrawn[SETTINGS][key] == value:
            yield f"The setting {key} is the same as in the run that was withdrawn by hand."
