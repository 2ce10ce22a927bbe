"""Work on the inbox that stores nothing: the audit, the backtest, one lifetimes file, and the replay of a run."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from . import marts, schema, stages
from .audit.records import audit as audit_records
from .calibration import fit_lifetime_rows
from .errors import InputError
from .findings import findings_table, is_rejection, reason_text
from .fit.backtest import LEAST_HISTORY_YEARS, Backtest, run_backtest
from .ingest.gather import gather
from .ingest.limits import check_file_size
from .ingest.reading import read_file
from .runner import Caller, Progress, call_directly, silent
from .settings import Input, Settings
from .store.changes import table_difference
from .store.runs import Run
from .store.snapshot import Snapshot
from .store.tables import conform
from .units import decimal_year


@contextmanager
def dry_run(
    snapshot: Snapshot,
    steps: Sequence[Callable[[stages.Work], None]],
    call: Caller = call_directly,
    progress: Progress = silent,
) -> Iterator[stages.Work]:
    """These stages, writing outside the workspace."""
    with tempfile.TemporaryDirectory(prefix="heatrel-") as folder:
        work = stages.Work(snapshot, Path(folder), progress=progress)
        for stage in steps:
            progress(stage.__name__)
            call(stage.__name__, partial(stage, work))
        yield work


def _backtest(built: marts.Marts, years: range | None, progress: Progress) -> Backtest:
    history = built.evidence.before(decimal_year(built.as_of))
    return run_backtest(built.evidence, history, built.settings, years, lambda year: progress(f"backtest {year}"))


def backtest(snapshot: Snapshot, years: range | None, progress: Progress = silent) -> Backtest:
    with dry_run(snapshot, (stages.ingest, stages.model), progress=progress) as work:
        result = _backtest(work.marts, years, progress)
    if result.years.empty:
        raise InputError(
            f"{snapshot.workspace}: no year can be scored. A backtest needs a whole year of failure records after at "
            f"least {LEAST_HISTORY_YEARS} earlier ones, as incidents with a segments file or as yearly totals."
        )
    return result


def audit(snapshot: Snapshot, call: Caller = call_directly, progress: Progress = silent) -> dict[str, pd.DataFrame]:
    """`findings` and the audit's other tables."""
    with dry_run(snapshot, (stages.ingest, stages.model), call, progress) as work:
        past = call("backtest", lambda: _backtest(work.marts, None, progress).years)
        tables, findings = call("audit", lambda: audit_records(work.marts, past))
    tables["findings"] = findings_table(findings, snapshot.settings.report.lang)
    return {name: conform(name, table) for name, table in tables.items()}


def fit_file(path: Path, rule: Input) -> tuple[pd.DataFrame, list[str]]:
    """The `parameters` rows of one lifetimes file, and what the user should hear of it."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    check_file_size(path.name, path.stat().st_size)
    settings = Settings(input=[rule])
    inputs = gather([read_file(path.name, path.read_bytes(), settings)])
    warehouse = marts.load(inputs, settings, date.today())
    outcome = fit_lifetime_rows(warehouse, settings, with_curves=False)
    aside = inputs.aside.to_dict("records")
    aside += warehouse.read("stg_lifetimes", "row, aside as key", "where aside is not null").to_dict("records")
    notes = [
        f"{path.name}, row {row['row']}: {'set aside' if is_rejection(row['key']) else 'skipped'}: "
        + reason_text("en", row["key"], row.get("column"), row.get("value"))
        for row in sorted(aside, key=lambda row: row["row"])
    ]
    notes += findings_table([*inputs.findings, *outcome.findings], "en")["message"].tolist()
    if not outcome.parameters:
        raise InputError(
            "\n".join(
                [f"{path}: no lifetimes to fit. It needs a duration column with numbers above zero.", *notes[:10]]
            )
        )
    return conform("parameters", pd.DataFrame(outcome.parameters)), notes


def replay(workspace: Path, run: Run, progress: Progress = silent) -> pd.DataFrame:
    """Rebuild a run from its archived files and settings, and compare each table with the stored one."""
    with dry_run(Snapshot(workspace, run.as_of, run.settings, run.hashes), stages.COMPUTING, progress=progress) as work:
        names = sorted(filter(run.holds, schema.run_tables()))
        differences = [table_difference(run[name], Run(work.folder)[name]) for name in names]
    rows = [len(run[name]) for name in names]
    return pd.DataFrame(
        {"table": names, "rows": rows, "same": [each is None for each in differences], "difference": differences}
    )
