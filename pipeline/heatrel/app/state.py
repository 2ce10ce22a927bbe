"""The app's state between requests: the open workspace, the run in progress and the last network queried."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock, Thread

from heatrel.core.errors import InputError
from heatrel.jobs.recalibrate import RunResult, recalibrate
from heatrel.jobs.results import stored
from heatrel.jobs.what_if import WhatIf

# The steps that the progress page lists, in order. A run's progress messages begin with these names.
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
class BackgroundRun:
    """A recalibration in its own thread, so that it continues after the request that started it."""

    stage: str = STAGES[0]
    result: RunResult | None = None
    error: str = ""

    @property
    def is_done(self) -> bool:
        return bool(self.result or self.error)

    def record_stage(self, detail: str) -> None:
        """Update `stage` from a progress message, if the text before its first colon names a stage."""
        if (stage := detail.partition(":")[0]) in STAGES:
            self.stage = stage

    def run(self, workspace: Path) -> None:
        """Recalibrate the workspace, and keep the result or the error message. Unexpected errors are also logged."""
        try:
            self.result = recalibrate(workspace, None, progress=self.record_stage)
        except Exception as error:
            if not isinstance(error, InputError | OSError):
                logging.getLogger("heatrel").exception("The run failed")
            self.error = str(error) or repr(error)


@dataclass
class AppState:
    """The state that all requests share.

    `folder` is the workspace itself if `is_fixed_workspace`; otherwise workspaces are listed and created in it.
    `chosen` is the workspace picked on the start page. `notice` is a message to show once, on the next page.
    """

    folder: Path
    is_fixed_workspace: bool
    chosen: Path | None = None
    background_run: BackgroundRun | None = None
    notice: str = ""
    _network: WhatIf | None = None
    _lock: Lock = field(default_factory=Lock)

    @property
    def workspace(self) -> Path | None:
        """The open workspace: `chosen` or else `folder`, whichever has an inbox. None if neither has."""
        return next((path for path in (self.chosen, self.folder) if path and (path / "inbox").is_dir()), None)

    def start_run(self, workspace: Path) -> None:
        """Start a recalibration in the background, unless this app already has one in progress."""
        with self._lock:
            if not self.background_run or self.background_run.is_done:
                self.background_run = BackgroundRun()
                Thread(target=self.background_run.run, args=(workspace,), daemon=True).start()

    def network(self, workspace: Path, run_id: str | None) -> WhatIf:
        """Give the what-if model of a run, by default the published one. The last one used is cached."""
        run = stored(workspace, run_id)
        with self._lock:
            if self._network is None or self._network.run.path != run.path:
                self._network = WhatIf(run)
            return self._network
