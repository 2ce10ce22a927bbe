"""The `ingest` stage: the inbox's files as one table of each kind."""

import pyarrow as pa

from heatrel.core.errors import InputError
from heatrel.core.findings import is_rejection, reason_text
from heatrel.core.progress import Progress
from heatrel.core.questions import InputErrors
from heatrel.ingest.gather import Inputs, gather
from heatrel.records.plausibility import FEWEST_TO_JUDGE
from heatrel.store import cache
from heatrel.store.snapshot import Snapshot


def require_records(snapshot: Snapshot, inputs: Inputs) -> None:
    """Raise InputError if no file gave a usable row."""
    if any(len(parsed.rows) for parsed in inputs.parsed_tables):
        return
    rejected = inputs.aside[inputs.aside["key"].map(is_rejection).astype(bool)]
    if len(rejected) >= FEWEST_TO_JUDGE and not snapshot.settings.records.accept_implausible:
        return  # asked about later, with the other readings on offer
    if len(rejected):
        first = rejected.iloc[0]
        reason = reason_text("en", first["key"], first["column"], first["value"])
        raise InputError(f"No row could be used. {first['file']}, row {first['row']}: {reason}.")
    raise InputError(
        f"{snapshot.workspace / 'inbox'}: no records found. Put the utility's tables there; templates/ "
        "shows the columns."
    )


def is_first_run(snapshot: Snapshot) -> bool:
    """Tell whether nothing has been published yet. Only then may a missing source stop a run with a question."""
    return not (snapshot.workspace / "published").is_dir()


def ingest(snapshot: Snapshot, keeps_cache: bool, progress: Progress) -> Inputs:
    """Parse every file, taking unchanged ones from the cache. Raises InputErrors for all that cannot be read."""
    readings, errors = cache.read_files(snapshot, keeps_cache, progress)
    if errors:
        raise InputErrors(errors)
    inputs = gather(readings, snapshot.settings.network)
    require_records(snapshot, inputs)
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory that parsing took
    return inputs
