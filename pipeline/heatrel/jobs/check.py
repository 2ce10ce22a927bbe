"""`heatrel check`: how each file was understood. It stores nothing, and goes on past files that it cannot read."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from heatrel.audit.readings import Reading, readings_of, readings_table
from heatrel.audit.records import check_records, row_account
from heatrel.audit.totals import totals_of
from heatrel.core.errors import InputError
from heatrel.core.findings import findings_table
from heatrel.core.progress import Progress, silent
from heatrel.core.settings import Language, Settings
from heatrel.ingest.gather import gather
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.places import Unmatched
from heatrel.records.marts import build_marts
from heatrel.records.plausibility import implausibility_questions, source_questions
from heatrel.stages.ingest import is_first_run, require_records
from heatrel.store.cache import read_files
from heatrel.store.snapshot import take_snapshot
from heatrel.store.tables import conform


@dataclass(frozen=True)
class Checked:
    """The result of `check`.

    `inputs` counts the rows read, used and set aside in each table. `errors` would stop a run: files that could not be
    read, or implausible totals.
    """

    settings: Settings
    every_table: list[ParsedTable]
    readings: list[Reading]
    errors: list[InputError]
    inputs: pd.DataFrame = field(default_factory=lambda: conform("inputs", pd.DataFrame()))
    findings: pd.DataFrame = field(default_factory=lambda: findings_table([], "en"))
    rejected: pd.DataFrame = field(default_factory=lambda: conform("rejected", pd.DataFrame()))
    unmatched: list[Unmatched] = field(default_factory=list)
    skipped_layouts: list[list[str]] = field(default_factory=list)
    proposed_sources: list[str] = field(default_factory=list)

    @property
    def readings_table(self) -> pd.DataFrame:
        """The readings as a run would store them."""
        return readings_table(self.readings, self.settings.report.lang)

    def like_tables(self) -> list[list[ParsedTable]]:
        """Group the tables whose columns were read alike."""
        alike: dict[tuple[str, str], list[ParsedTable]] = {}
        for parsed in self.every_table:
            alike.setdefault((parsed.kind, str([column[:2] for column in parsed.columns])), []).append(parsed)
        return list(alike.values())


def check(workspace: Path, as_of: str | None, lang: Language | None, progress: Progress = silent) -> Checked:
    """Read the inbox and check its records, without fitting or storing anything."""
    snapshot = take_snapshot(workspace, as_of, lang)
    settings = snapshot.settings
    files, errors = read_files(snapshot, write=False, progress=progress)
    try:
        inputs = gather(files, settings.network)
        built = build_marts(inputs, settings, snapshot.as_of)
        if not errors:
            require_records(snapshot, inputs)
    except InputError as error:
        parsed_tables = [parsed for file in files for parsed in file.parsed_tables]
        return Checked(settings, parsed_tables, readings_of(parsed_tables, {}, settings), [*errors, error])
    rows = row_account(built)
    findings = findings_table(check_records(built), settings.report.lang)
    if errors:  # findings about the whole inbox would mislead while some files are unread
        findings = findings[findings["file"].notna() | (findings["code"] == "understood")]
    # The whole is judged only if every file was read: with one missing, the totals may well look absurd.
    errors = (
        errors or [*implausibility_questions(built)] or [*(source_questions(built) if is_first_run(snapshot) else ())]
    )
    return Checked(
        settings,
        inputs.every_table,
        readings_of(inputs.every_table, totals_of(built), settings),
        errors,
        rows["inputs"],
        findings,
        rows["rejected"],
        inputs.unmatched,
        inputs.skipped_layouts,
        built.reach.proposed,
    )
