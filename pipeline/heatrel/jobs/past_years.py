"""The backtest, kept from night to night. It depends only on what is known of the years that it scores."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from heatrel.fit.pipes.backtest import Backtest, run_backtest, scored_periods
from heatrel.fit.pipes.models import covariate_columns
from heatrel.jobs.calling import Progress
from heatrel.records.marts import Marts
from heatrel.store import memos
from heatrel.store.snapshot import calculation_settings, digest_of, versions


def _digest(table: pd.DataFrame) -> str:
    return hashlib.sha256(pd.util.hash_pandas_object(table, index=True).to_numpy().tobytes()).hexdigest()


def _key(marts: Marts, periods: pd.DataFrame) -> str:
    evidence, whole, end = marts.evidence, marts.history, periods["end"].max()
    pipes = evidence.pipes.filter(["length_km", "installed_year", "retired_year", *covariate_columns(marts.settings)])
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
    return digest_of(list(map(_digest, tables)), list(pipes), sorted(evidence.file_years), settings, versions())


def backtest_of(marts: Marts, progress: Progress, workspace: Path | None) -> Backtest:
    """With no `workspace`, nothing is recalled or kept. Keeping needs the workspace's lock."""
    periods = scored_periods(marts.history)
    key = _key(marts, periods) if workspace and len(periods) else None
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
