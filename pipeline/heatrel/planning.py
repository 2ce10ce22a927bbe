"""Questions put to a stored run: the replacement plan, and one consumer's path."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .errors import InputError, suggest
from .network import replacement
from .network.consumers import path_table
from .network.methods import Case, method_of
from .network.results import CASE_TABLES, case_of
from .store.runs import Run

SOLVER_SECONDS = 60.0


@contextmanager
def _solver_muted() -> Iterator[None]:
    """HiGHS prints debugging lines from C to standard output, where they would land inside the plan's CSV."""
    sys.stdout.flush()
    kept, void = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(void, 1)
    try:
        yield
    finally:
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(void)


def stored_case(run: Run) -> Case:
    return case_of({name: run[name] for name in CASE_TABLES}, run.settings)


@dataclass(frozen=True)
class PlanReport:
    case: Case
    plan: replacement.Plan
    method: str
    target: float
    first_year: int

    @cached_property
    def segments(self) -> pd.DataFrame:
        case, chosen = self.case, self.plan.chosen
        columns = ["segment_id", "length_km", "diameter_m", "age_years", "from_node", "to_node", "cost"]
        served = case.routes.served(np.ones(len(case.buildings)), len(case.pipes))
        return (
            case.pipes.iloc[chosen][columns]
            .reset_index(drop=True)
            .assign(
                year=self.first_year + self.plan.year - 1,
                gain=replacement.gains(case, self.method)[chosen],
                consumers_served=np.rint(served[chosen]).astype(int),
                optimality_gap=self.plan.gap,
            )
        )

    @cached_property
    def consumers(self) -> pd.DataFrame:
        before, after, at_best = (
            np.exp(-risk) for risk in (self.plan.risk_before, self.plan.risk_after, self.plan.risk_at_best)
        )
        status = np.select(
            [np.isnan(before), before >= self.target, after >= self.target, at_best < self.target],
            ["no_path", "already_meets", "reaches_target", "cannot_be_helped"],
            "over_budget",
        )
        columns = {
            "p_before": before,
            "p_after": after,
            "p_if_all_replaced": at_best,
            "meets_target": after >= self.target,
        }
        return self.case.buildings[["consumer_id"]].assign(**columns, status=status)

    @property
    def forecast(self) -> pd.DataFrame:
        return replacement.forecast(self.case, self.method, self.first_year, self.plan)

    @property
    def facts(self) -> dict[str, float]:
        counts = self.consumers["status"].value_counts()
        statuses = ("already_meets", "reaches_target", "cannot_be_helped", "over_budget", "no_path")
        sizes = {
            "n": len(self.segments),
            "km": self.segments["length_km"].sum(),
            "gap": self.plan.gap,
            "target": self.target,
        }
        return sizes | {status: int(counts.get(status, 0)) for status in statuses}

    @property
    def shows_no_gain(self) -> bool:
        return not replacement.gains(self.case, self.method).any()


def plan(
    run: Run,
    method: str = "calibrated",
    measure: str = "p_no_failure",
    target: float | None = None,
    budget_km: float | None = None,
    years: int = 1,
    seconds: float = SOLVER_SECONDS,
) -> PlanReport:
    target = run.settings.norm.network if target is None else target
    if not 0 < target < 1:
        raise InputError(f"The target must lie between 0 and 1, such as 0.9; it is {target:g}.")
    if budget_km is not None and not 0 <= budget_km < np.inf:
        raise InputError(f"The budget must be a length in km; it is {budget_km:g}.")
    case = stored_case(run)
    if case.buildings.empty:
        raise InputError(
            "This run has no consumers to plan for. Add path tables, or sources and consumers; the `ranking` "
            "table lists the segments that gain most."
        )
    with _solver_muted():
        solved = replacement.make_plan(case, method, measure, target, budget_km, years, seconds)
    return PlanReport(case, solved, method, target, run.as_of.year)


def consumer_path(run: Run, consumer_id: str, method: str) -> pd.DataFrame:
    case = stored_case(run)
    found = np.flatnonzero(case.buildings["consumer_id"] == consumer_id)
    if not len(found):
        raise InputError(
            f"There is no consumer '{consumer_id}'. {suggest(consumer_id, case.buildings['consumer_id'][:5000])}"
        )
    if case.routes.node[found[0]] < 0:
        raise InputError(f"Consumer '{consumer_id}' has no path; the `findings` table says why.")
    return path_table(case, method_of(case, method), int(found[0])).drop(columns="pipe").astype({"risk_rank": int})
