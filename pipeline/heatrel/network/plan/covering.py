"""The plan's two integer programs, solved by HiGHS.

`gain` has a row for each consumer and a column for each pipe: the fall in that consumer's risk if the pipe is replaced.
`need` is the fall that each consumer needs.
"""

import time
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from heatrel.core.trees import components
from heatrel.core.units import Array

# HiGHS meets a constraint only to about 1e-6, so the constraints are multiplied by this.
SCALE = 1e4
# Added to each need, so that with `SCALE` the solver's tolerance cannot leave a plan just under its target.
MARGIN = 1e-9
# The relative optimality gap at which to stop. Pipes of one age gain almost equally per km, so proving the last 0.01%,
# a metre in ten km, can take hours.
GAP = 1e-4
# A problem with no more pipes than this is solved to a gap of zero.
PIPES_SOLVED_EXACTLY = 25
# Each independent part of a problem gets at least this long, even after the deadline.
LEAST_SECONDS = 0.5
# Turns off HiGHS's heuristic search for a first feasible plan. One always exists here, and the search costs more than
# solving a small problem does.
NO_SEARCH = {"mip_heuristic_run_feasibility_jump": False}


def _solve(
    cost: Array, constraints: list[LinearConstraint], n_binary: int, seconds: float
) -> tuple[Array | None, float]:
    """Minimise the cost. Give the first `n_binary` variables, or None if none were found, and a bound on the cost."""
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
    """Drop each chosen pipe that no consumer needs, starting with the least gain per cost."""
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
    """Split consumers and pipes into independent subproblems, the smallest first. These solve far faster apart."""
    n_consumers = gain.shape[0]
    links = gain > 0
    part = components(sparse.block_array([[None, links], [links.T, None]]))
    members = np.split(np.argsort(part, kind="stable"), np.bincount(part).cumsum()[:-1])
    return [(each[each < n_consumers], each[each >= n_consumers] - n_consumers) for each in sorted(members, key=len)]


def least_cost(gain: sparse.csr_array, need: Array, cost: Array, seconds: float) -> tuple[Array, float]:
    """Choose the cheapest pipes with gain @ chosen >= need, in about `seconds`. Give a mask and the optimality gap."""
    cost = cost / cost.mean()
    deadline = time.monotonic() + seconds
    chosen = np.zeros(len(cost), dtype=bool)
    bound = 0.0
    parts = _separate_parts(gain)
    for done, (rows, columns) in enumerate(parts):
        part_gain = gain[rows][:, columns]
        part_seconds = (deadline - time.monotonic()) / min(len(parts) - done, 4)
        constraint = LinearConstraint(part_gain * SCALE, need[rows] * SCALE)
        picked, part_bound = _solve(cost[columns], [constraint], len(columns), max(part_seconds, LEAST_SECONDS))
        if picked is None or (part_gain @ picked < need[rows] - MARGIN).any():
            picked = np.ones(len(columns), dtype=bool)
        chosen[columns] = _without_spares(picked, part_gain, need[rows], cost[columns])
        bound = bound + part_bound
    return chosen, _gap(float(cost @ chosen), bound)


def best_within(
    gain: sparse.csr_array, need: Array, length_km: Array, budget_km: float, seconds: float
) -> tuple[Array, float]:
    """Choose the pipes within the budget that leave the least total shortfall. Give the mask and the optimality gap.

    If the solver finds nothing in `seconds`, pipes are taken greedily by gain per km.
    """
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
