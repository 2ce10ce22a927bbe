"""The stages that turn a snapshot of the inbox into a run's folder, in their order.

A stage is a plain function of its data, so it can be retried after a temporary disk or network error.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from heatrel.core.findings import Finding, StageResult, findings_table
from heatrel.core.progress import Caller, Progress, call_directly, silent
from heatrel.network.hydraulics.tables import standby_tables
from heatrel.network.supply.network_model import NetworkModel, network_model_of
from heatrel.network.topology.layout import Layout
from heatrel.network.verdicts import judge_consumers
from heatrel.network.whole_network import assess_network
from heatrel.records.marts import Marts, build_marts
from heatrel.stages.audit import audit
from heatrel.stages.caching import cached_backtest, cached_flows
from heatrel.stages.calibration import backtest, calibrate
from heatrel.stages.ingest import ingest, is_first_run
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

    def layout(self, marts: Marts) -> Layout:
        """Find the pipes in service and each consumer's route. Raises questions if the records are implausible."""
        return self._stage("layout", layout_of, marts, is_first_run(self.snapshot))

    def calibrate(self, run: Run, marts: Marts, layout: Layout) -> list[Finding]:
        """Put the fitted parameters, and the tables that describe the network, into `run`."""
        scores = self._stage("backtest", cached_backtest(backtest, self._cache), marts, self._details_of("backtest"))
        return self._into(run, "fit", calibrate, marts, layout, scores)

    def assess(self, run: Run) -> NetworkModel:
        """Run every stage but the report, and put their tables into `run`. Gives the network that they describe."""
        settings = self.snapshot.settings
        marts = self.marts()
        layout = self.layout(marts)
        fitted = self.calibrate(run, marts, layout)
        audited = self._into(run, "audit", audit, marts, run["backtest_years"])
        graph = layout.graph
        del marts, layout  # the largest things in memory; the later stages need only the graph and the run's tables

        described = [run[name] for name in ("pipes", "buildings", "sources")]
        flows = self._into(run, "hydraulics", cached_flows(standby_tables, self._cache), graph, *described, settings)
        network = network_model_of(run, settings, graph)
        judged = self._into(run, "verdicts", judge_consumers, network, run, self.snapshot.as_of.year)
        assessed = self._into(run, "network", assess_network, network, run)

        notice = [Finding("synthetic")] if settings.report.synthetic else []
        findings = [*notice, *fitted, *flows, *judged, *assessed, *audited]
        run.put({"findings": findings_table(findings, settings.report.lang)})
        return network

    def compute(self, folder: Path) -> Run:
        """Write every table to `folder`, with no report and no manifest."""
        run = Run(folder, is_in_the_making=True)
        self.assess(run)
        write_tables(run, self.snapshot)
        return run

    def build(self, folder: Path) -> Run:
        """Write a whole run to `folder`, ready to be moved into runs/."""
        run = Run(folder, is_in_the_making=True)
        network = self.assess(run)
        self._stage("report", write_run, run, network, self.snapshot)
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
