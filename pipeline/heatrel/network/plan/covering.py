"""The plan's two integer programs, for HiGHS. `gain` has a row for each consumer and a column for each pipe."""

import time
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from heatrel.core.trees import components
from heatrel.core.units import Array

# HiGHS meets a constraint to about 1e-6; scaled and padded, a plan can never land a hair under its target.
SCALE = 1e4
MARGIN = 1e-9
# Pipes of one age gain almost equally per km, so proving the last 0.01%, a metre in ten km, can take hours.
GAP = 1e-4
PIPES_SOLVED_EXACTLY = 25
LEAST_SECONDS = 0.5
# Some plan is always at hand here, and the search for a first one costs more than solving a small problem does.
NO_SEARCH = {"mip_heuristic_run_feasibility_jump": False}


def _solve(
    cost: Array, constraints: list[LinearConstraint], n_binary: int, seconds: float
) -> tuple[Array | None, float]:
    """The chosen binaries, or None if none was found in time, and a lower bound on the cost."""
    is_binary = np.arange(len(cost)) < n_binary
    options = {"time_limit": seconds, "mip_rel_gap": GAP if n_binary > PIPES_SOLVED_EXACTLY else 0.0}
    bounds = Bounds(0, np.where(is_binary, 1, np.inf))
    with warnings.catch_warnings():
        # scipy passes on an option that it does not know, and warns of it.
        warnings.filterwarnings("ignore", "Unrecognized options detected")
        result = milp(cost, constraints=constraints, integrality=is_binary, bounds=bounds, options=options | NO_SEARCH)
    return None if result.x is None else result.x[:n_binary] > 0.5, max(float(result.mip_dual_bound or 0), 0)


def _gap(cost: float, bound: float) -> float:
    return round(float(np.clip(1 - bound / cost, 0, 1)), 9) if cost > 1e-9 else 0.0


def _without_spares(chosen: Array, gain: sparse.csr_array, need: Array, cost: Array) -> Array:
    """Drop, worst value first, each pipe that no consumer depends on."""
    chosen = chosen.copy()
    columns = gain.tocsc()
    slack = gain @ chosen - need
    for pipe in np.flatnonzero(chosen)[np.argsort((gain.sum(axis=0) / cost)[chosen], kind="stable")]:
        span = slice(columns.indptr[pipe], columns.indptr[pipe + 1])
        rows = columns.indices[span]
        values = columns.data[span]
        if (slack[rows] >= values).all():
            chosen[pipe] = False
            slack[rows] = slack[rows] - values
    return chosen


def _separate_parts(gain: sparse.csr_array) -> list[tuple[Array, Array]]:
    """Consumers and pipes in groups that share nothing, the smallest first. Apart, they solve far sooner."""
    n_consumers = gain.shape[0]
    links = gain > 0
    part = components(sparse.block_array([[None, links], [links.T, None]]))
    members = np.split(np.argsort(part, kind="stable"), np.bincount(part).cumsum()[:-1])
    return [(each[each < n_consumers], each[each >= n_consumers] - n_consumers) for each in sorted(members, key=len)]


def least_cost(gain: sparse.csr_array, need: Array, cost: Array, seconds: float) -> tuple[Array, float]:
    """The cheapest pipes with gain @ chosen >= need, and the optimality gap."""
    cost = cost / cost.mean()
    deadline = time.monotonic() + seconds
    chosen = np.zeros(len(cost), dtype=bool)
    bound = 0.0
    parts = _separate_parts(gain)
    for done, (rows, columns) in enumerate(parts):
        own = gain[rows][:, columns]
        share = (deadline - time.monotonic()) / min(len(parts) - done, 4)
        constraint = LinearConstraint(own * SCALE, need[rows] * SCALE)
        picked, least = _solve(cost[columns], [constraint], len(columns), max(share, LEAST_SECONDS))
        if picked is None or (own @ picked < need[rows] - MARGIN).any():
            picked = np.ones(len(columns), dtype=bool)
        chosen[columns] = _without_spares(picked, own, need[rows], cost[columns])
        bound = bound + least
    return chosen, _gap(float(cost @ chosen), bound)


def best_within(
    gain: sparse.csr_array, need: Array, length_km: Array, budget_km: float, seconds: float
) -> tuple[Array, float]:
    """The pipes within the budget that leave the least total shortfall from the target, and the optimality gap."""
    n_consumers, n_pipes = gain.shape
    constraints = [
        LinearConstraint(sparse.hstack([gain * SCALE, sparse.eye_array(n_consumers)]), need * SCALE),
        LinearConstraint(np.r_[length_km, np.zeros(n_consumers)] * SCALE, ub=budget_km * SCALE),
    ]
    chosen, bound = _solve(np.r_[np.zeros(n_pipes), np.ones(n_consumers)], constraints, n_pipes, seconds)
    if chosen is None:
        order = np.argsort(-gain.sum(axis=0) / length_km, kind="stable")
        chosen = np.isin(np.arange(n_pipes), order[length_km[order].cumsum() <= budget_km])
    chosen = _without_spares(chosen, gain, need, length_km)
    shortfall = np.maximum(need - MARGIN - gain @ chosen, 0).sum()
    return chosen, _gap(shortfall * SCALE, bound)
