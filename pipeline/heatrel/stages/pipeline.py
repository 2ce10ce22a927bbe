"""The stages that turn a snapshot of the inbox into a run's folder, in their order.

A stage is a plain function of its data. It may be run again after a passing fault.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from heatrel.core.findings import Finding, StageResult, findings_table
from heatrel.core.progress import Caller, Progress, call_directly, silent
from heatrel.network.hydraulics.tables import solve_flows
from heatrel.network.verdicts import judge_consumers
from heatrel.network.whole_network import assess_network
from heatrel.records.marts import Marts, build_marts
from heatrel.stages.audit import audit
from heatrel.stages.caching import cached_backtest, cached_flows
from heatrel.stages.calibration import backtest, calibrate
from heatrel.stages.ingest import ingest
from heatrel.stages.layout import layout_of
from heatrel.stages.report import write_run, write_tables
from heatrel.store.runs import Run
from heatrel.store.snapshot import Snapshot

Result = TypeVar("Result")


@dataclass(frozen=True)
class Pipeline:
    """Runs the stages on one snapshot, each through `call`.

    With `keeps_cache`, results are kept in the workspace for later nights. That needs the workspace's lock.
    """

    snapshot: Snapshot
    call: Caller = call_directly
    progress: Progress = silent
    keeps_cache: bool = False

    def marts(self) -> Marts:
        """Read the inbox, and model its records in SQL."""
        snapshot = self.snapshot
        inputs = self._stage("ingest", ingest, snapshot, self.keeps_cache, self._details_of("ingest"))
        return self._stage("model", build_marts, inputs, snapshot.settings, snapshot.as_of)

    def calibrate(self, run: Run, marts: Marts) -> list[Finding]:
        """Put the network's layout and the fitted parameters into `run`."""
        layout = self._stage("layout", layout_of, marts)
        scores = self._stage("backtest", cached_backtest(backtest, self._cache), marts, self._details_of("backtest"))
        return self._into(run, "fit", calibrate, marts, layout, scores)

    def tables(self, folder: Path) -> Run:
        """Run every stage but the report. The run's tables are in memory, and nothing is written to `folder` yet."""
        settings = self.snapshot.settings
        run = Run(folder, is_in_the_making=True)
        marts = self.marts()
        fitted = self.calibrate(run, marts)
        audited = self._into(run, "audit", audit, marts, run["backtest_years"])
        del marts  # the largest thing in memory; the later stages know only the run's tables

        network = [run[name] for name in ("graph", "pipes", "buildings", "sources")]
        flows = self._into(run, "hydraulics", cached_flows(solve_flows, self._cache), *network, settings)
        judged = self._into(run, "verdicts", judge_consumers, run, self.snapshot.as_of.year, settings)
        assessed = self._into(run, "network", assess_network, run, settings)

        notice = [Finding("synthetic")] if settings.report.synthetic else []
        findings = [*notice, *fitted, *flows, *judged, *assessed, *audited]
        run.put({"findings": findings_table(findings, settings.report.lang)})
        return run

    def compute(self, folder: Path) -> Run:
        """Write every table to `folder`, with no report and no manifest."""
        run = self.tables(folder)
        write_tables(run, self.snapshot)
        return run

    def build(self, folder: Path) -> Run:
        """Write a whole run to `folder`, ready to be moved into runs/."""
        run = self.tables(folder)
        self._stage("report", write_run, run, self.snapshot)
        return run

    @property
    def _cache(self) -> Path | None:
        return self.snapshot.workspace if self.keeps_cache else None

    def _stage(self, name: str, stage: Callable[..., Result], *data: Any) -> Result:
        self.progress(name)
        return cast(Result, self.call(name, lambda: stage(*data)))

    def _into(self, run: Run, name: str, stage: Callable[..., StageResult], *data: Any) -> list[Finding]:
        """Run a stage, put its tables into `run`, and return its findings."""
        tables, findings = self._stage(name, stage, *data)
        run.put(tables)
        return findings

    def _details_of(self, name: str) -> Progress:
        return lambda detail: self.progress(f"{name}: {detail}")


@contextmanager
def outside_workspace() -> Iterator[Path]:
    """Give a temporary folder, for tables that are not kept."""
    with tempfile.TemporaryDirectory(prefix="heatrel-") as folder:
        yield Path(folder)
