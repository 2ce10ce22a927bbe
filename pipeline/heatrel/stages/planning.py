"""The replacement plan for a run: for its report, and for the commands that ask for one."""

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
from heatrel.network.plan.works import as_works
from heatrel.network.supply.methods import METHODS
from heatrel.network.supply.network_model import NetworkModel, network_model_of
from heatrel.store.runs import Run

SOLVER_SECONDS = 60.0
# Up to this size, a report's plan costs about a second.
MOST_PIPES_PLANNED_AT_ONCE = 5000
# Muting standard output affects every thread, so only one plan is solved at a time.
_ONE_AT_A_TIME = Lock()


@contextmanager
def _solver_muted() -> Iterator[None]:
    """Silence standard output. HiGHS prints debugging lines there from C, which would land inside the plan's CSV."""
    sys.stdout.flush()
    kept = os.dup(1)
    void = os.open(os.devnull, os.O_WRONLY)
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
    network: NetworkModel | None = None,
) -> PlanReport:
    """Find what to replace so that every consumer reaches `target`. Pass the run's `network` if it is at hand."""
    target = run.settings.norm.network if target is None else target
    if not 0 < target < 1:
        raise InputError(f"The target must lie between 0 and 1, such as 0.9; it is {target:g}.")
    if budget_km is not None and not 0 <= budget_km < np.inf:
        raise InputError(f"The budget must be a length in km; it is {budget_km:g}.")
    network = network or network_model_of(run, run.settings)
    if network.buildings.empty:
        raise InputError(
            "This run has no consumers to plan for. Add path tables, or sources and consumers; the `ranking` "
            "table lists the segments that gain most."
        )
    with _ONE_AT_A_TIME, _solver_muted():
        solved = replacement.make_plan(network, method, measure, target, budget_km, years, seconds)
    return PlanReport(network, solved, method, target, run.as_of.year, measure)


def adopted_method(network: NetworkModel) -> str:
    """Give the method that the settings name; otherwise calibrated, unless only the norms see a gain in replacing."""
    with_gain = [name for name in METHODS if replacement.gains(network, name).any()]
    return network.settings.report.method or ("rd7" if with_gain and "calibrated" not in with_gain else "calibrated")


def quick_plan(run: Run, network: NetworkModel) -> PlanReport | None:
    """Plan the works for a map, in about a second. None for a network that is too large or has no consumers."""
    if network.buildings.empty or len(network.pipes) > MOST_PIPES_PLANNED_AT_ONCE:
        return None
    return as_works(plan(run, adopted_method(network), seconds=1.0, network=network), run.as_of, None)
