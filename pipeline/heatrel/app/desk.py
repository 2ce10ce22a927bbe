"""What the app holds between requests: the open workspace, the run at work, and the network last asked about."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock, Thread

from heatrel.core.errors import InputError
from heatrel.jobs.recalibrate import RunResult, recalibrate
from heatrel.jobs.results import stored
from heatrel.jobs.what_if import WhatIf

STAGES = (
    "waiting",
    "ingest",
    "model",
    "layout",
    "backtest",
    "fit",
    "audit",
    "hydraulics",
    "verdicts",
    "network",
    "report",
)


@dataclass
class Work:
    """A run in a thread of its own, so that it outlives the page that started it."""

    stage: str = STAGES[0]
    result: RunResult | None = None
    error: str = ""

    @property
    def is_done(self) -> bool:
        return bool(self.result or self.error)

    def note(self, detail: str) -> None:
        if (stage := detail.partition(":")[0]) in STAGES:
            self.stage = stage

    def run(self, workspace: Path) -> None:
        try:
            self.result = recalibrate(workspace, None, progress=self.note)
        except Exception as error:
            if not isinstance(error, InputError | OSError):
                logging.getLogger("heatrel").exception("The run failed")
            self.error = str(error) or repr(error)


@dataclass
class Desk:
    """`folder` is the workspace if `is_given`, and otherwise where workspaces are looked for and made."""

    folder: Path
    is_given: bool
    chosen: Path | None = None
    work: Work | None = None
    notice: str = ""
    _network: WhatIf | None = None
    _lock: Lock = field(default_factory=Lock)

    @property
    def workspace(self) -> Path | None:
        return next((path for path in (self.chosen, self.folder) if path and (path / "inbox").is_dir()), None)

    def start_run(self, workspace: Path) -> None:
        with self._lock:
            if not self.work or self.work.is_done:
                self.work = Work()
                Thread(target=self.work.run, args=(workspace,), daemon=True).start()

    def network(self, workspace: Path, run_id: str | None) -> WhatIf:
        run = stored(workspace, run_id)
        with self._lock:
            if self._network is None or self._network.run.path != run.path:
                self._network = WhatIf(run)
            return self._network
