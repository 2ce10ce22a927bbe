"""Results that are kept from night to night: the backtest and the flows.

With no `workspace`, nothing is recalled or kept. Keeping needs the workspace's lock.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.findings import StageResult
from heatrel.core.settings import Settings
from heatrel.fit.pipes.backtest import Backtest, run_backtest, scored_periods
from heatrel.fit.pipes.models import pipe_columns
from heatrel.jobs.calling import Progress
from heatrel.network.hydraulics.tables import standby_tables
from heatrel.network.topology.tables import stored_graph
from heatrel.records.marts import Marts
from heatrel.store import memos
from heatrel.store.runs import Run
from heatrel.store.snapshot import calculation_settings, digest_of, versions

OF_FLOWS = ["segment_id", "length_km", "diameter_m", "roughness_mm"]


def _backtest_key(marts: Marts, periods: pd.DataFrame) -> str:
    """Of what is known of the years that it scores."""
    evidence, whole, end = marts.evidence, marts.history, periods["end"].max()
    pipes = evidence.pipes.filter(pipe_columns(marts.settings))
    times = np.array([]) if evidence.recorded_years is None else evidence.recorded_years
    places = [evidence.places.tree.parent, evidence.places.node] if evidence.places else []
    # Later failures move every period's shares a little, but the scores use them only in a year with none placed.
    is_blind = (periods["located_share"] == 0) | (periods["recorded"] == 0)
    scored = periods[["start", "recorded"]].join(periods[["located_share", "unlocated_share"]][is_blind])
    events = pd.DataFrame({"pipe": whole.pipes.index[whole.event_pipe], "year": whole.event_year})
    tables = [
        pipes,
        evidence.failures[evidence.failures["year"] < end],
        evidence.totals[evidence.totals["year"] < end],
        scored.assign(km_years=whole.km_years[periods.index]),
        events[events["year"] < end],
        *map(pd.DataFrame, [times[times < end], *places]),
    ]
    settings = calculation_settings(marts.settings)
    return digest_of(list(map(memos.table_digest, tables)), sorted(evidence.file_years), settings, versions())


def backtest_of(marts: Marts, progress: Progress, workspace: Path | None) -> Backtest:
    """Not through a `Recall`, whose key is all that the work is given: this year's failures must not be in the key."""
    periods = scored_periods(marts.history)
    key = _backtest_key(marts, periods) if workspace and len(periods) else None
    if workspace and key and (kept := memos.recall(workspace, "backtest", key)):
        return Backtest(pd.DataFrame(kept["years"]), kept["estimates"])
    backtest = run_backtest(
        marts.evidence, marts.history, marts.settings, progress=lambda year: progress(f"backtest {year}")
    )
    if workspace and key:
        memos.keep(
            workspace, "backtest", key, {"years": backtest.years.to_dict("list"), "estimates": backtest.last_estimates}
        )
    return backtest


def _flows(graph: pd.DataFrame, *given: Any) -> StageResult:
    return standby_tables(stored_graph(graph), *given)


def flows_of(run: Run, settings: Settings, workspace: Path | None) -> StageResult:
    recall = memos.kept_in(None if run["graph"].empty else workspace)
    tables = run["graph"], run["pipes"][OF_FLOWS], run["buildings"], run["sources"]
    return StageResult(*recall("flows", _flows, *tables, settings))  # a recalled pair is a plain list
