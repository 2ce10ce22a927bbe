"""Newton's method on flows and heads together (Todini and Pilati), for many states of one network at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatrel.core.units import Array
from heatrel.network.hydraulics import elimination

# The most Newton steps for one setting of the sources.
MOST_STEPS = 80
# The most rounds of switching sources between holding their head, giving their capacity, and being shut.
MOST_SWITCHES = 12
# Iteration stops when every pipe's and consumer's head loss is within this of s G |G|. Convergence is quadratic.
TOLERANCE_M = 1e-6
# Below this loss a pipe is taken to be linear, since its conductance at no flow is infinite.
LEAST_LOSS_M = 1e-10
# A source holds its head through this very large conductance to a reservoir at that head.
SOURCE_CONDUCTANCE = 1e14
# Every node has this tiny conductance to ground, so that the equations stay solvable where nodes are cut off.
LEAK_CONDUCTANCE = 1e-14


@dataclass(frozen=True)
class Circuit:
    """A hydraulic network: each pipe's `ends` and `resistance`, and each source's node and capacity."""

    n_nodes: int
    ends: Array
    resistance: Array
    sources: Array
    capacity_kg_s: Array

    @cached_property
    def plan(self) -> elimination.Plan:
        """The order of elimination, which all states share."""
        return elimination.plan_for(self.n_nodes, self.ends)

    @cached_property
    def leaving(self) -> sparse.csr_array:
        """The incidence matrix. Multiplied by the pipes' flows, it gives the net flow out of each node."""
        size = len(self.ends)
        return sparse.csr_array(
            (np.tile([1.0, -1.0], size), (self.ends.ravel(), np.repeat(np.arange(size), 2))), (self.n_nodes, size)
        )


class State(NamedTuple):
    """A solution, with a column for each state of the network.

    `flow_kg_s` is for each pipe. `taken_kg_s` is what the consumers at each node get. `is_capped` says for each source
    whether it is at its capacity.
    """

    flow_kg_s: Array
    taken_kg_s: Array
    head_m: Array
    is_capped: Array
    is_converged: Array


def _linearised(flow: Array, resistance: Array, is_open: Array) -> tuple[Array, Array]:
    """Give c and y in G ≈ y + c Δh, the tangent of Δh = s G |G| at this flow."""
    size = np.maximum(np.abs(flow), np.sqrt(LEAST_LOSS_M / resistance))
    return is_open / (2 * resistance * size), flow * is_open / 2


def _damp_overshoot(flow: Array, loss: Array, friction_loss: Array) -> None:
    """Damp, in place, each flow that is over twice what its head loss would drive: take the geometric mean of the two.

    A tie that carried almost nothing is linearised as nearly a short circuit, so its flow overshoots, and plain Newton
    steps would only halve the overshoot each time.
    """
    is_over = (np.abs(friction_loss) > 4 * np.abs(loss)) & (friction_loss * loss > 0)
    flow[is_over] *= (loss[is_over] / friction_loss[is_over]) ** 0.25


def _iterate(
    circuit: Circuit, state: State, is_open: Array, consumer_resistance: Array | None, held_m: Array, given_kg_s: Array
) -> None:
    """Take Newton steps, updating `state` in place, until each of its columns converges.

    Each source holds the head `held_m`, or where that is NaN gives the flow `given_kg_s`. `consumer_resistance` is for
    each node that takes any flow. If it is None, each node keeps taking the flow that it has in `state`.
    """
    active = np.flatnonzero(~state.is_converged)
    resistance = circuit.resistance[:, None]
    flow = state.flow_kg_s[:, active]
    taken = state.taken_kg_s[:, active]
    is_open = is_open[:, active]
    for _ in range(MOST_STEPS):
        is_taking = taken != 0
        conductance, offset = _linearised(flow, resistance, is_open)
        drain, fixed = (
            (np.zeros_like(taken), taken)
            if consumer_resistance is None
            else _linearised(taken, consumer_resistance, is_taking)
        )
        to_ground = drain + LEAK_CONDUCTANCE
        inflow = -fixed - circuit.leaving @ offset
        holds = ~np.isnan(held_m[:, active])
        to_ground[circuit.sources] += SOURCE_CONDUCTANCE * holds
        inflow[circuit.sources] += np.where(holds, SOURCE_CONDUCTANCE * held_m[:, active], given_kg_s[:, active])
        head = elimination.heads(circuit.plan, conductance, to_ground, inflow)
        loss = head[circuit.ends[:, 0]] - head[circuit.ends[:, 1]]
        flow = offset + conductance * loss
        taken = fixed + drain * head

        friction_loss = resistance * flow * np.abs(flow)
        error = np.abs((friction_loss - loss) * is_open).max(axis=0, initial=0)
        if consumer_resistance is not None:
            error = np.maximum(
                error, np.abs((consumer_resistance * taken * np.abs(taken) - head) * is_taking).max(axis=0)
            )
        done = error < TOLERANCE_M
        for whole, part in zip(state[:3], (flow, taken, head), strict=True):
            whole[:, active[done]] = part[:, done]
        state.is_converged[active[done]] = True
        if done.all():
            return
        _damp_overshoot(flow, loss, friction_loss)
        if done.any():
            active = active[~done]
            flow = flow[:, ~done]
            taken = taken[:, ~done]
            is_open = is_open[:, ~done]


def solve(
    circuit: Circuit, flow: Array, taken: Array, is_open: Array, consumer_resistance: Array | None, source_head_m: Array
) -> State:
    """Solve the flows and heads of each state (columns), starting from the pipes' `flow` and the nodes' `taken`.

    With `consumer_resistance` None, the nodes' flows are fixed at `taken`. A source whose head is NaN is down. One at
    its capacity gives that flow and no more.
    """
    capacity = circuit.capacity_kg_s[:, None]
    is_up = ~np.isnan(source_head_m)
    is_capped = np.zeros_like(is_up)
    is_shut = np.zeros_like(is_up)
    state = State(flow.copy(), taken.copy(), np.zeros_like(taken), is_capped, np.zeros(taken.shape[1], dtype=bool))
    for _ in range(MOST_SWITCHES):
        held_m = np.where(is_capped | is_shut, np.nan, source_head_m)
        _iterate(circuit, state, is_open, consumer_resistance, held_m, np.where(is_capped, capacity, 0.0))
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
