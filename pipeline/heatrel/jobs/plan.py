"""The replacement plan for a stored run."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import numpy as np

from heatrel.core.errors import InputError
from heatrel.network.plan import replacement
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.case import Case, case_of
from heatrel.store.runs import Run

SOLVER_SECONDS = 60.0
_ONE_AT_A_TIME = Lock()  # standard output is the whole process's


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


def plan(
    run: Run,
    method: str = "calibrated",
    measure: str = "verdict",
    target: float | None = None,
    budget_km: float | None = None,
    years: int = 1,
    seconds: float = SOLVER_SECONDS,
    case: Case | None = None,
) -> PlanReport:
    """`case` is the run's, if it is at hand."""
    target = run.settings.norm.network if target is None else target
    if not 0 < target < 1:
        raise InputError(f"The target must lie between 0 and 1, such as 0.9; it is {target:g}.")
    if budget_km is not None and not 0 <= budget_km < np.inf:
        raise InputError(f"The budget must be a length in km; it is {budget_km:g}.")
    case = case or case_of(run, run.settings)
    if case.buildings.empty:
        raise InputError(
            "This run has no consumers to plan for. Add path tables, or sources and consumers; the `ranking` "
            "table lists the segments that gain most."
        )
    with _ONE_AT_A_TIME, _solver_muted():
        solved = replacement.make_plan(case, method, measure, target, budget_km, years, seconds)
    return PlanReport(case, solved, method, target, run.as_of.year, measure)


def explained(result: PlanReport, lang: str) -> list[str]:
    from heatrel.report.answer import plan_sentences

    return plan_sentences(result, lang)
