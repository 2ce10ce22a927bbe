"""The stages that turn a snapshot into a run's folder, and their order. Each may be run again after a passing fault."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from heatrel.core.errors import InputError
from heatrel.core.findings import Finding, StageResult, findings_table, is_rejection, reason_text
from heatrel.core.parallel import MANY_ROWS, meanwhile
from heatrel.core.questions import Refusals
from heatrel.core.recall import Recall, afresh
from heatrel.ingest.gather import Inputs, gather
from heatrel.jobs.calling import Caller, Progress, call_directly, silent
from heatrel.jobs.layout import layout_of
from heatrel.network.topology.layout import Layout
from heatrel.records import marts as marts_module
from heatrel.records.marts import Marts
from heatrel.records.plausibility import require_plausible
from heatrel.store import cache, changes, memos, publication, seasons
from heatrel.store.files import json_bytes, now, write_checksums
from heatrel.store.runs import Run
from heatrel.store.snapshot import Snapshot, versions

LATER_STAGES = ("heatrel.jobs.calibration", "heatrel.audit.records", "heatrel.network.results", "heatrel.report.html")
IMPORTS = [partial(import_module, name) for name in LATER_STAGES]


class Modelled(NamedTuple):
    marts: Marts
    layout: Layout | None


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


def ingest(snapshot: Snapshot, keep_cache: bool = False, progress: Progress = silent) -> Inputs:
    """Only a caller that holds the workspace's lock may `keep_cache`."""
    readings, errors = cache.read_files(snapshot, keep_cache, progress)
    if errors:
        raise Refusals(errors)
    inputs = gather(readings, snapshot.settings.network)
    require_records(snapshot, inputs)
    pa.default_memory_pool().release_unused()  # or it would keep what the parsing took
    return inputs


def _recall_for(pipes: pd.DataFrame, cache_in: Path | None) -> Recall:
    """A small network is searched sooner than the result is kept."""
    return memos.kept_in(cache_in) if len(pipes) > MANY_ROWS else afresh


def model(inputs: Inputs, snapshot: Snapshot, cache_in: Path | None = None, needs_layout: bool = False) -> Modelled:
    """While DuckDB is at work, Python loads the later stages and, if it is large, lays the network out."""
    given = inputs, snapshot.settings, snapshot.as_of
    with meanwhile(*IMPORTS):
        warehouse, recall = marts_module.load(*given), _recall_for(inputs.tables["segments"], cache_in)
        listed = marts_module.with_inventory(warehouse, *given, recall)
        is_large = len(listed.evidence.pipes) > MANY_ROWS
        with meanwhile(partial(layout_of, listed, recall), is_worthwhile=needs_layout and is_large) as (laid_out,):
            marts = marts_module.with_failures(listed, recall)
            return Modelled(marts, laid_out() if needs_layout else None)


def fit(marts: Marts, layout: Layout, progress: Progress = silent, cache_in: Path | None = None) -> StageResult:
    """Only a caller that holds its lock may name a workspace to `cache_in`."""
    from heatrel.jobs.calibration import calibrate

    require_plausible(marts)
    return calibrate(marts, layout, progress, cache_in)


def audit(marts: Marts, run: Run) -> StageResult:
    from heatrel.audit.records import audit as audit_records

    return audit_records(marts, run["backtest_years"])


def network(run: Run, snapshot: Snapshot, progress: Progress = silent, cache_in: Path | None = None) -> StageResult:
    """It has only the run's tables, as any other program would."""
    from heatrel.jobs.reuse import flows_of
    from heatrel.network.results import assess

    progress("standby supply")
    flows, recall = flows_of(run, snapshot.settings, cache_in), _recall_for(run["pipes"], cache_in)
    return assess(run, flows, snapshot.as_of.year, snapshot.settings, progress, recall)


def _manifest(run: Run, snapshot: Snapshot) -> dict[str, Any]:
    previous = publication.baseline(snapshot.workspace)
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
        "has_later_rows": bool((run["filtered"]["key"] == "after_as_of").any()),
        "previous_run": previous.run_id if previous else None,
        "revised_seasons": seasons.revised_seasons(snapshot.workspace, run, snapshot.as_of),
    }


def _write_tables(run: Run, snapshot: Snapshot) -> None:
    synthetic = snapshot.settings.report.synthetic
    run.write({"run_id": snapshot.run_id, "as_of": str(snapshot.as_of), "synthetic": synthetic})


def report(run: Run, snapshot: Snapshot) -> None:
    """Writes the run's folder. Before the gate, as a held run needs its report most and a stored run never changes."""
    from heatrel.jobs.export import quick_plan
    from heatrel.report.html import render_html

    run.path.mkdir(parents=True, exist_ok=True)
    with meanwhile(partial(_write_tables, run, snapshot), is_worthwhile=len(run["pipes"]) > MANY_ROWS) as (written,):
        (run.path / "manifest.json").write_bytes(json_bytes(_manifest(run, snapshot)))
        recall = _recall_for(run["pipes"], snapshot.workspace)
        page = render_html(snapshot.workspace, run, snapshot.settings.report.lang, partial(quick_plan, run), recall)
        (run.path / "report.html").write_text(page, encoding="utf-8")
        written()
    write_checksums(run.path)


@dataclass(frozen=True)
class Pipeline:
    """Runs the stages on one snapshot, each through `call`."""

    snapshot: Snapshot
    call: Caller = call_directly
    progress: Progress = silent

    def _detail(self, stage: str) -> Progress:
        return lambda detail: self.progress(f"{stage}: {detail}")

    def _run(self, name: str, stage: Callable[[], Any]) -> Any:
        self.progress(name)
        return self.call(name, stage)

    def _into(self, run: Run, name: str, stage: Callable[[], StageResult]) -> list[Finding]:
        def run_and_put() -> list[Finding]:
            tables, findings = stage()
            run.put(tables)
            return findings

        return list(self._run(name, run_and_put))

    def _put_findings(self, run: Run, findings: list[Finding]) -> None:
        settings = self.snapshot.settings.report
        if settings.synthetic:
            findings = [Finding("synthetic"), *findings]
        run.put({"findings": findings_table(findings, settings.lang)})

    def _cache_in(self, keep_cache: bool) -> Path | None:
        return self.snapshot.workspace if keep_cache else None

    def _modelled(self, keep_cache: bool, needs_layout: bool) -> Modelled:
        snapshot, cache_in = self.snapshot, self._cache_in(keep_cache)
        inputs = self._run("ingest", lambda: ingest(snapshot, keep_cache, self._detail("ingest")))
        modelled: Modelled = self._run("model", lambda: model(inputs, snapshot, cache_in, needs_layout))
        return modelled

    def marts(self) -> Marts:
        return self._modelled(keep_cache=False, needs_layout=False).marts

    def calibrate(self, run: Run, keep_cache: bool = False) -> tuple[Marts, list[Finding]]:
        """Puts the parameters and the layout into the run."""
        marts, layout = self._modelled(keep_cache, needs_layout=True)
        assert layout
        cache_in = self._cache_in(keep_cache)
        return marts, self._into(run, "fit", lambda: fit(marts, layout, self._detail("fit"), cache_in))

    def _fit_and_audit(self, run: Run, keep_cache: bool) -> tuple[list[Finding], list[Finding]]:
        """The marts are the largest thing in memory, and end here."""
        marts, of_fit = self.calibrate(run, keep_cache)
        return of_fit, self._into(run, "audit", lambda: audit(marts, run))

    def _assessed(self, folder: Path, keep_cache: bool) -> Run:
        """With every table, and nothing written yet."""
        run, cache_in = Run(folder, is_in_the_making=True), self._cache_in(keep_cache)
        of_fit, of_audit = self._fit_and_audit(run, keep_cache)
        of_network = self._into(run, "network", lambda: network(run, self.snapshot, self._detail("network"), cache_in))
        self._put_findings(run, [*of_fit, *of_network, *of_audit])
        return run

    def compute(self, folder: Path) -> Run:
        """Writes every table, and nothing in the workspace."""
        run = self._assessed(folder, keep_cache=False)
        folder.mkdir(parents=True, exist_ok=True)
        _write_tables(run, self.snapshot)
        return run

    def build(self, folder: Path) -> Run:
        """A whole run, ready to be moved into runs/. Needs the workspace's lock."""
        run = self._assessed(folder, keep_cache=True)
        self._run("report", lambda: report(run, self.snapshot))
        return run


@contextmanager
def outside_workspace() -> Iterator[Path]:
    """A folder for tables that are not kept."""
    with tempfile.TemporaryDirectory(prefix="heatrel-") as folder:
        yield Path(folder)
