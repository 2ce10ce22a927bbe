"""The share of its design flow that each tap keeps when one section, or one source, is shut."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.trees import adjacency, components
from heatrel.core.units import Array
from heatrel.network.hydraulics.design import DesignState
from heatrel.network.hydraulics.newton import solve
from heatrel.network.topology.graph import Graph, Sections

# Pipes times failures in one batch: enough to hide Python's overhead, and few enough for the processor's cache.
CELLS_AT_ONCE = 250_000
# A supply share of this or more is taken as whole, and is not stored.
NEARLY_WHOLE = 0.99


class Shares(NamedTuple):
    """The supply `share` for each node (rows) and failure; NaN where the flows did not converge.

    `limiting_pipe` is, for each failure, the pipe whose head loss grows most, or -1 if a source's capacity is the
    limit.
    """

    share: Array
    is_cut_off: Array
    limiting_pipe: Array


def _fed_nodes(design: DesignState, is_open: Array, is_source_up: Array) -> Array:
    """For each node (rows) and failure, tell whether open pipes join it to a working source.

    All the failures are searched as one graph, with a copy of the nodes for each.
    """
    circuit = design.circuit
    n_states = is_open.shape[1]
    edge, state = np.nonzero(is_open)
    part = components(adjacency(circuit.n_nodes * n_states, *(circuit.ends[edge] * n_states + state[:, None]).T))
    part = part.reshape(circuit.n_nodes, n_states)
    has_source = np.zeros(part.size, dtype=bool)
    has_source[part[circuit.sources][is_source_up]] = True
    return np.asarray(has_source[part])


def shares_when(design: DesignState, is_pipe_shut: Array, is_node_shut: Array, is_source_up: Array) -> Shares:
    """Solve the supply shares with these pipes and nodes shut and these sources up. Each column is one failure.

    Each consumer keeps the resistance that it had in the design state. So its share is q = √(h/h₀), from the head h at
    its tap and the design head h₀ there.
    """
    circuit = design.circuit
    is_open = ~is_pipe_shut & ~is_node_shut[circuit.ends[:, 0]] & ~is_node_shut[circuit.ends[:, 1]]
    is_source_up = is_source_up & ~is_node_shut[circuit.sources]
    is_fed = _fed_nodes(design, is_open, is_source_up)
    is_open &= is_fed[circuit.ends[:, 0]]
    has_load = design.taken_kg_s > 0
    consumer_resistance = np.divide(design.head_m, design.taken_kg_s**2, out=np.ones(len(has_load)), where=has_load)
    source_head_m = np.where(is_source_up, design.source_head_m[:, None], np.nan)
    state = solve(
        circuit,
        design.flow_kg_s[:, None] * is_open,
        design.taken_kg_s[:, None] * is_fed,
        is_open,
        consumer_resistance[:, None],
        source_head_m,
    )
    share = np.sqrt(np.clip(state.head_m / np.maximum(design.head_m, 1e-9)[:, None], 0, None)) * is_fed
    loss_growth_m = circuit.resistance[:, None] * (state.flow_kg_s**2 - design.flow_kg_s[:, None] ** 2)
    short_m = np.where(state.is_capped, source_head_m - state.head_m[circuit.sources], 0).max(axis=0)
    limiting = np.r_[-1, design.pipes][np.r_[short_m[None], loss_growth_m].argmax(axis=0)]
    return Shares(np.where(state.is_converged | ~is_fed, share, np.nan), ~is_fed, limiting)


def section_shares(design: DesignState, sections: Sections, shut: Array) -> Shares:
    """Solve the supply shares for the failure of each section in `shut`, one at a time."""
    is_source_up = np.ones((len(design.circuit.sources), len(shut)), dtype=bool)
    return shares_when(
        design, sections.of_pipe[design.pipes, None] == shut, sections.of_node[design.nodes, None] == shut, is_source_up
    )


def _source_shares(design: DesignState, graph: Graph, capacity_gcal_h: Array, source: int) -> Shares:
    """Solve the supply shares when one source fails.

    Sources at one node are a single source in the circuit, which then keeps the others' part of the capacity.
    """
    circuit = design.circuit
    is_at_same_node = graph.sources == graph.sources[source]
    is_failed_node = design.nodes[circuit.sources] == graph.sources[source]
    is_other = is_at_same_node & (np.arange(len(is_at_same_node)) != source)
    if is_other.any() and np.isfinite(capacity_gcal_h[is_at_same_node]).all():
        capacity_share_left = capacity_gcal_h[is_other].sum() / capacity_gcal_h[is_at_same_node].sum()
        design = replace(
            design,
            circuit=replace(
                circuit, capacity_kg_s=circuit.capacity_kg_s * np.where(is_failed_node, capacity_share_left, 1)
            ),
        )
    no_pipes = np.zeros((len(design.pipes), 1), dtype=bool)
    no_nodes = np.zeros((len(design.nodes), 1), dtype=bool)
    return shares_when(design, no_pipes, no_nodes, (~is_failed_node | is_other.any())[:, None])


def _rows(design: DesignState, element: str, rows: Array, shares: Shares) -> pd.DataFrame:
    is_tap = np.bincount(design.tap[design.tap >= 0], minlength=len(design.nodes)) > 0
    is_short = is_tap[:, None] & ~(shares.share >= NEARLY_WHOLE) & (~shares.is_cut_off | (element == "source"))
    state, node = np.nonzero(is_short.T)
    columns = {"row": rows[state], "tap": design.nodes[node], "supply_share": shares.share[node, state]}
    return pd.DataFrame({"element": element, **columns, "limiting_row": shares.limiting_pipe[state]})


def every_failure(
    design: DesignState, graph: Graph, sections: Sections, capacity_gcal_h: Array
) -> Iterator[pd.DataFrame]:
    """Yield rows of `shortfalls`: the taps left short by the failure of each section, and then of each source.

    `row` is a section's first pipe, or a source. An island's only source is not tried. A tap that a section cuts off
    completely is left out, since the route tree has it.
    """
    if not (design.tap >= 0).any():
        return
    failing, first_pipe = np.unique(sections.of_pipe, return_index=True)
    matters = np.isin(failing, np.r_[sections.of_pipe[design.pipes], sections.of_node[design.nodes]])
    failing = failing[matters]
    first_pipe = first_pipe[matters]
    size = max(CELLS_AT_ONCE // max(len(design.pipes), 1), 8)
    for start in range(0, len(failing), size):
        batch = slice(start, start + size)
        yield _rows(design, "section", first_pipe[batch], section_shares(design, sections, failing[batch]))
    island = graph.island[graph.sources]
    for source in np.flatnonzero((np.bincount(island)[island] > 1) & np.isin(graph.sources, design.nodes)):
        yield _rows(design, "source", np.array([source]), _source_shares(design, graph, capacity_gcal_h, int(source)))
