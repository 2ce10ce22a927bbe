"""Newton's method on flows and heads together (Todini and Pilati), for many states of one network at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatrel.core.units import Array
from heatrel.network.hydraulics import elimination

MOST_STEPS = 80
MOST_SWITCHES = 12
# A step is the last when it leaves no pipe or consumer this far off its law. The next would square the error.
TOLERANCE_M = 1e-6
# Below this loss a pipe is taken to be linear, since its conductance at no flow is infinite.
LEAST_LOSS_M = 1e-10
HOLDS_HEAD = 1e14
LEAKS = 1e-14


@dataclass(frozen=True)
class Circuit:
    n_nodes: int
    ends: Array
    resistance: Array
    sources: Array
    capacity_kg_s: Array

    @cached_property
    def plan(self) -> elimination.Plan:
        return elimination.plan_for(self.n_nodes, self.ends)

    @cached_property
    def leaving(self) -> sparse.csr_array:
        """Times the pipes' flows, what leaves each node through them."""
        size = len(self.ends)
        return sparse.csr_array(
            (np.tile([1.0, -1.0], size), (self.ends.ravel(), np.repeat(np.arange(size), 2))), (self.n_nodes, size)
        )


class State(NamedTuple):
    """A column for each state. `taken` is what the consumers at each node get."""

    flow_kg_s: Array
    taken_kg_s: Array
    head_m: Array
    is_capped: Array
    is_converged: Array


def _linearised(flow: Array, resistance: Array, is_open: Array) -> tuple[Array, Array]:
    """c and y in G ≈ y + c Δh, the tangent of Δh = s G |G|."""
    size = np.maximum(np.abs(flow), np.sqrt(LEAST_LOSS_M / resistance))
    return is_open / (2 * resistance * size), flow * is_open / 2


def _rein_in(flow: Array, loss: Array, by_law: Array) -> None:
    """A tie that carried almost nothing looks like a short circuit, and Newton would only halve its overshoot each
    step.

    So where a flow is over twice what its loss drives, the next tangent is taken at the geometric mean of the two.
    """
    is_over = (np.abs(by_law) > 4 * np.abs(loss)) & (by_law * loss > 0)
    flow[is_over] *= (loss[is_over] / by_law[is_over]) ** 0.25


def _settle(
    circuit: Circuit, state: State, is_open: Array, consumers: Array | None, held_m: Array, given: Array
) -> None:
    """Iterates in place. Each source holds `held_m`, or where that is NaN gives the flow `given`.

    `consumers` has the resistance at each node that takes any flow; with None, each takes what it took.
    """
    active = np.flatnonzero(~state.is_converged)
    resistance = circuit.resistance[:, None]
    flow = state.flow_kg_s[:, active]
    taken = state.taken_kg_s[:, active]
    is_open = is_open[:, active]
    for _ in range(MOST_STEPS):
        is_taking = taken != 0
        conductance, offset = _linearised(flow, resistance, is_open)
        drain, fixed = (np.zeros_like(taken), taken) if consumers is None else _linearised(taken, consumers, is_taking)
        to_ground = drain + LEAKS
        inflow = -fixed - circuit.leaving @ offset
        holds = ~np.isnan(held_m[:, active])
        to_ground[circuit.sources] += HOLDS_HEAD * holds
        inflow[circuit.sources] += np.where(holds, HOLDS_HEAD * held_m[:, active], given[:, active])
        head = elimination.heads(circuit.plan, conductance, to_ground, inflow)
        loss = head[circuit.ends[:, 0]] - head[circuit.ends[:, 1]]
        flow = offset + conductance * loss
        taken = fixed + drain * head
        by_law = resistance * flow * np.abs(flow)
        error = np.abs((by_law - loss) * is_open).max(axis=0, initial=0)
        if consumers is not None:
            error = np.maximum(error, np.abs((consumers * taken * np.abs(taken) - head) * is_taking).max(axis=0))
        done = error < TOLERANCE_M
        for whole, part in zip(state[:3], (flow, taken, head), strict=True):
            whole[:, active[done]] = part[:, done]
        state.is_converged[active[done]] = True
        if done.all():
            return
        _rein_in(flow, loss, by_law)
        if done.any():
            active = active[~done]
            flow = flow[:, ~done]
            taken = taken[:, ~done]
            is_open = is_open[:, ~done]


def solve(
    circuit: Circuit, flow: Array, taken: Array, is_open: Array, consumers: Array | None, source_head_m: Array
) -> State:
    """From these first flows. A source whose head is NaN is down. One at its capacity gives that flow and no more."""
    capacity = circuit.capacity_kg_s[:, None]
    is_up = ~np.isnan(source_head_m)
    is_capped = np.zeros_like(is_up)
    is_shut = np.zeros_like(is_up)
    state = State(flow.copy(), taken.copy(), np.zeros_like(taken), is_capped, np.zeros(taken.shape[1], dtype=bool))
    for _ in range(MOST_SWITCHES):
        held_m = np.where(is_capped | is_shut, np.nan, source_head_m)
        _settle(circuit, state, is_open, consumers, held_m, np.where(is_capped, capacity, 0.0))
        gives = (circuit.leaving @ state.flow_kg_s + state.taken_kg_s)[circuit.sources]
        excess_m = state.head_m[circuit.sources] - source_head_m
        capped = is_up & np.where(is_capped, excess_m < 1e-6, gives > capacity * (1 + 1e-7))
        shut = is_up & np.where(is_shut, excess_m > -1e-6, gives < -1e-3)  # a source takes no water back
        has_switched = ((capped != is_capped) | (shut != is_shut)).any(axis=0) & state.is_converged
        state.is_converged[has_switched] = False
        is_capped[:, has_switched] = capped[:, has_switched]
        is_shut[:, has_switched] = shut[:, has_switched]
        if not has_switched.any():
            break
    return state
