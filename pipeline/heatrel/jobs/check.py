"""`heatrel check`: how each file was understood. It stores nothing, and goes on past files that it cannot read."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from heatrel.audit.records import check_records, row_account
from heatrel.core.errors import InputError
from heatrel.core.findings import findings_table
from heatrel.core.progress import Progress, silent
from heatrel.core.settings import Language
from heatrel.ingest.gather import gather
from heatrel.ingest.meaning.table import ParsedTable
from heatrel.records.marts import build_marts
from heatrel.records.plausibility import implausibility_questions
from heatrel.stages.ingest import require_records
from heatrel.store.cache import read_files
from heatrel.store.snapshot import take_snapshot
from heatrel.store.tables import conform


@dataclass(frozen=True)
class Checked:
    """The result of `check`.

    `inputs` counts the rows read, used and set aside in each table. `errors` would stop a run: files that could not be
    read, or implausible totals.
    """

    parsed_tables: list[ParsedTable]
    inputs: pd.DataFrame
    findings: pd.DataFrame
    errors: list[InputError]
    rejected: pd.DataFrame


def check(workspace: Path, as_of: str | None, lang: Language | None, progress: Progress = silent) -> Checked:
    """Read the inbox and check its records, without fitting or storing anything."""
    snapshot = take_snapshot(workspace, as_of, lang)
    readings, errors = read_files(snapshot, write=False, progress=progress)
    lang = snapshot.settings.report.lang
    try:
        inputs = gather(readings, snapshot.settings.network)
        built = build_marts(inputs, snapshot.settings, snapshot.as_of)
        if not errors:
            require_records(snapshot, inputs)
    except InputError as error:
        parsed_tables = [parsed for reading in readings for parsed in reading.parsed_tables]
        return Checked(
            parsed_tables,
            conform("inputs", pd.DataFrame()),
            findings_table([], lang),
            [*errors, error],
            conform("rejected", pd.DataFrame()),
        )
    findings = findings_table(check_records(built), lang)
    rows = row_account(built)
    # Plausibility is checked only if every file was read: with one missing, the totals may well look absurd.
    return Checked(
        inputs.parsed_tables, rows["inputs"], findings, errors or [*implausibility_questions(built)], rows["rejected"]
    )
