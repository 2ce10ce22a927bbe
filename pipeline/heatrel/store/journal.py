"""journal.json: the log of which runs were published, held or closed a season, and when.

It holds no results, so a damaged one is rebuilt from the stored runs.
"""

import json
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from heatrel.core.errors import DamagedError
from heatrel.store import runs, withdrawal
from heatrel.store.files import json_bytes, keep_aside, now, read_json, write_whole

FILE_NAME = "journal.json"
PUBLISHING_EVENTS = ("published", "published_by_hand")
# "recovered" marks a run whose own entries may have been lost. It may have been approved by hand, so it is never
# pruned.
KNOWN_EVENTS = (*PUBLISHING_EVENTS, "held", "unpublished", "season", "recovered")
Event = dict[str, Any]


def _is_event(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and entry.get("event") in KNOWN_EVENTS
        and bool(runs.RUN_NAME.fullmatch(str(entry.get("run_id"))))
        and all(isinstance(entry.get(key, {}), dict) for key in withdrawal.KEYS)
    )


def _stored(workspace: Path) -> list[Event] | None:
    """Read the journal's events. None if the file is damaged, or is missing from a workspace with several runs."""
    path = workspace / FILE_NAME
    if not path.exists():
        return None if len(runs.run_folders(workspace)) > 1 else []
    try:
        entries = read_json(path).get("events")
    except DamagedError:
        return None
    return entries if isinstance(entries, list) and all(map(_is_event, entries)) else None


def _salvaged(path: Path) -> list[Event]:
    """Extract the entries that can still be parsed from a damaged journal."""
    text = path.read_bytes().decode("utf-8", "replace") if path.is_file() else ""
    entries = []
    for start in re.finditer(r'\{\s*"event"', text):
        with suppress(ValueError):
            entries.append(json.JSONDecoder().raw_decode(text, start.start())[0])
    return [entry for entry in entries if _is_event(entry)]


def _rebuilt(workspace: Path) -> list[Event]:
    """Rebuild the events from the entries that can still be parsed, and infer the rest from the stored runs."""
    salvaged = _salvaged(workspace / FILE_NAME)
    stored = runs.all_runs(workspace)
    entries: list[Event] = [{"event": "recovered", "run_id": run.path.name} for run in runs.run_folders(workspace)]
    # Each run names the one that was published when it was made.
    once_published = dict.fromkeys(run.manifest["previous_run"] for run in stored)
    remembered = {entry["run_id"] for entry in salvaged if entry["event"] in PUBLISHING_EVENTS}
    entries += [{"event": "published", "run_id": name} for name in once_published if name and name not in remembered]
    entries += salvaged
    current = runs.published_id(workspace)
    last = next((entry for entry in reversed(salvaged) if entry["event"] in PUBLISHING_EVENTS), None)
    names = [run.run_id for run in stored]
    if current in names and (last is None or last["run_id"] != current):
        # The user may have rolled back from a later run. Withdraw its inputs, so that the next run does not publish
        # them again.
        not_withdrawn = {entry["run_id"] for entry in salvaged if entry["event"] in ("season", "unpublished")}
        later = [run for run in stored[names.index(current) + 1 :] if run.run_id not in not_withdrawn]
        already_withdrawn = withdrawal.currently_withdrawn(salvaged)
        withdrawn = withdrawal.after_publishing(stored[names.index(current)], later, already_withdrawn)
        event = "published_by_hand" if any(withdrawn.values()) else "published"
        entries.append({"event": event, "run_id": current, **withdrawn})
    return [entry for entry in entries if _is_event(entry)]


def events(workspace: Path) -> list[Event]:
    """Give all events, oldest first. A damaged journal is rebuilt in memory, and its file is left as it is."""
    stored = _stored(workspace)
    return _rebuilt(workspace) if stored is None else stored


def publications(workspace: Path) -> list[Event]:
    """Give the events that published a run, oldest first."""
    return [event for event in events(workspace) if event["event"] in PUBLISHING_EVENTS]


def record(workspace: Path, event: str, run_id: str, **details: Any) -> None:
    """Append an event with the current time, unless it repeats the last one. Needs the workspace's lock."""
    entry = {"event": event, "run_id": run_id, **details}
    entries = events(workspace)
    if not entries or {key: value for key, value in entries[-1].items() if key != "time"} != entry:
        write_whole(workspace, workspace / FILE_NAME, json_bytes({"events": [*entries, entry | {"time": now()}]}))


def recover(workspace: Path) -> list[str]:
    """Rewrite a damaged journal, and add a publication that a crash left unrecorded. Returns warnings."""
    path = workspace / FILE_NAME
    warnings = []
    if _stored(workspace) is None:
        was = "was missing"
        if path.is_file():
            was = f"was damaged, and is kept as {shutil.copyfile(path, keep_aside(workspace, path))}"
        write_whole(workspace, path, json_bytes({"events": _rebuilt(workspace)}))
        warnings.append(f"{path} {was}. It has been rebuilt from the stored runs, which will never be pruned.")
    current = runs.published_id(workspace)
    known = publications(workspace)
    if current and (not known or known[-1]["run_id"] != current):
        record(workspace, "published", current)
    return warnings
