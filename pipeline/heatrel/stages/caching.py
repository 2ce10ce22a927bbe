"""Wrappers that keep the results of the backtest and the hydraulics in the workspace from night to night.

Each returns a function with the stage's own signature. A result is kept under the digest of all that it depends on,
the code included. With no `workspace`, the stage is returned as it is.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from heatrel.core.findings import StageResult
from heatrel.core.progress import Progress
from heatrel.core.settings import Settings
from heatrel.fit.pipes.backtest import Backtest, scored_periods
from heatrel.fit.pipes.models import pipe_columns
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.tables import graph_table
from heatrel.records.marts import Marts
from heatrel.store import memos
from heatrel.store.snapshot import calculation_settings, digest_of, versions

BacktestStage = Callable[[Marts, Progress], Backtest]
FlowsStage = Callable[[Graph | None, pd.DataFrame, pd.DataFrame, pd.DataFrame, Settings], StageResult]


def _digest(tables: list[pd.DataFrame], settings: Settings, *more: object) -> str:
    return digest_of([memos.table_digest(table) for table in tables], calculation_settings(settings), versions(), *more)


def _backtest_key(marts: Marts, periods: pd.DataFrame) -> str:
    """The digest of the records up to the last scored year. A failure in the current year does not change it."""
    failure_records = marts.failure_records
    whole = marts.history
    end = periods["end"].max()
    times = np.array([]) if failure_records.recorded_years is None else failure_records.recorded_years
    places = [failure_records.places.tree.parent, failure_records.places.node] if failure_records.places else []
    # Later failures move every period's shares a little, but the scores use them only in a year with none placed.
    has_none_placed = (periods["located_share"] == 0) | (periods["recorded"] == 0)
    scored = periods[["start", "recorded"]].join(periods[["located_share", "unlocated_share"]][has_none_placed])
    events = pd.DataFrame({"pipe": whole.pipes.index[whole.event_pipe], "year": whole.event_year})
    tables = [
        failure_records.pipes.filter(pipe_columns(marts.settings)),
        failure_records.failures[failure_records.failures["year"] < end],
        failure_records.totals[failure_records.totals["year"] < end],
        scored.assign(km_years=whole.km_years[periods.index]),
        events[events["year"] < end],
        *map(pd.DataFrame, [times[times < end], *places]),
    ]
    return _digest(tables, marts.settings, sorted(failure_records.file_years))


def cached_backtest(stage: BacktestStage, workspace: Path | None) -> BacktestStage:
    """Wrap the `backtest` stage, so that it runs only when the pipes, past years' records, settings or code change."""
    if workspace is None:
        return stage

    def cached(marts: Marts, progress: Progress) -> Backtest:
        periods = scored_periods(marts.history)
        if periods.empty:
            return stage(marts, progress)
        key = _backtest_key(marts, periods)
        kept = memos.kept_or_made(workspace, "backtest", key, lambda: StageResult(vars(stage(marts, progress)), []))
        return Backtest(**kept.tables)

    return cached


def cached_flows(stage: FlowsStage, workspace: Path | None) -> FlowsStage:
    """Wrap the `hydraulics` stage, so that it runs only when the network, loads, sources, settings or code change."""
    if workspace is None:
        return stage

    def cached(
        graph: Graph | None, pipes: pd.DataFrame, buildings: pd.DataFrame, sources: pd.DataFrame, settings: Settings
    ) -> StageResult:
        # Ages change every night, and so do laying dates that come from them. The stage gets only what is in its key.
        pipes = pipes[["segment_id", "length_km", "diameter_m", "roughness_mm"]]
        key = _digest([graph_table(graph, buildings), pipes, buildings, sources], settings)
        return memos.kept_or_made(workspace, "flows", key, lambda: stage(graph, pipes, buildings, sources, settings))

    return cached
