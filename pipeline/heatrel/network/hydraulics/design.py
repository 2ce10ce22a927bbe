"""The design state: flows and heads with every consumer at its design flow and nothing failed.

Only the core is solved, which is the loops and the pipes that lead to them. A radial branch is one load on it, at a
node called its tap. An island is a connected part of the network.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heatrel.core.doubts import Doubt
from heatrel.core.settings import Hydraulics
from heatrel.core.units import Array
from heatrel.network.hydraulics import friction
from heatrel.network.hydraulics.newton import Circuit, solve
from heatrel.network.topology.graph import Graph

# An island's flows are solved only if this share of its consumers have a load. The rest take the mean.
LEAST_SHARE_OF_LOADS = 0.9
# A source head above this is implausible, and raises the doubt `head_absurd`.
ABSURD_HEAD_M = 150.0
# So does a given source head that leaves some consumer less than this.
LEAST_GIVEN_HEAD_M = 1.0


@dataclass(frozen=True)
class DesignState:
    """The solved core.

    `nodes` and `pipes` are the graph's numbers of the circuit's nodes and edges. `tap` is each consumer's position in
    `nodes`, or -1 if its flows were not solved. `flow_kg_s` is for each pipe; `taken_kg_s` and `head_m` for each node.

    `islands` has, for each island, the `head_m` of its sources and any `doubt` about its standby supply. Where a doubt
    can arise in several ways, `cause` says which.
    """

    circuit: Circuit
    nodes: Array
    pipes: Array
    tap: Array
    flow_kg_s: Array
    taken_kg_s: Array
    head_m: Array
    source_head_m: Array
    islands: pd.DataFrame


def _core_blocks(graph: Graph) -> Array:
    """Mark the blocks that hold a loop or lead to one, and the block of the sources."""
    has_loop = np.bincount(graph.supply.inner[graph.supply.inner >= 0], minlength=len(graph.supply.entry))
    return np.asarray((graph.supply.tree.sum_below(has_loop.astype(float)) > 0) | (np.arange(len(has_loop)) == 0))


def _radial_parts(
    graph: Graph, is_core_block: Array, is_core_node: Array, demand: Array, resistance: Array
) -> tuple[Array, Array]:
    """For each consumer, give its tap, and the head lost in m between the tap and the consumer."""
    tree = graph.supply.tree
    block = graph.node_blocks[graph.consumers]
    flow = tree.sum_below(np.bincount(block[block >= 0], demand[block >= 0], len(tree.parent)).astype(float))
    is_top = ~is_core_block & is_core_block[tree.parent]
    ends = graph.ends[tree.edge]
    root = np.where(is_top, np.where(is_core_node[ends[:, 0]], ends[:, 0], ends[:, 1]), 0)
    tap = np.rint(tree.sum_from_root(root.astype(float))).astype(int)[block]
    loss_m = tree.sum_from_root(np.where(is_core_block, 0, np.nan_to_num(resistance[tree.edge]) * flow**2))[block]
    return np.where(is_core_node[graph.consumers], graph.consumers, tap), loss_m


def _islands(graph: Graph, load: Array, lacks_diameter: Array, capacity: Array) -> pd.DataFrame:
    """Tabulate each island that has a source and a consumer, with the doubt, if any, that stops it being solved."""
    of_consumers = pd.Series(load).groupby(graph.island[graph.consumers])
    table = pd.DataFrame({"known": of_consumers.count() / of_consumers.size()})
    table["load"] = of_consumers.mean() * of_consumers.size()
    table = table.join(pd.Series(capacity, name="capacity").groupby(graph.island[graph.sources]).sum(), how="inner")
    table = table.assign(doubt=None, cause="")
    lacks_diameters = table.index.isin(graph.island[graph.ends[lacks_diameter, 0]])
    lacks_loads = (table["known"] < LEAST_SHARE_OF_LOADS) | ~(table["load"] > 0)
    table.loc[lacks_diameters, ["doubt", "cause"]] = [Doubt.STANDBY_UNCHECKED, "diameters"]
    table.loc[lacks_loads, ["doubt", "cause"]] = [Doubt.STANDBY_UNCHECKED, "loads"]
    return table


def design_state(
    graph: Graph, pipes: pd.DataFrame, load_gcal_h: Array, sources: pd.DataFrame, settings: Hydraulics
) -> DesignState:
    """Solve the flows and heads at the consumers' design loads.

    Unless heads are given, all sources of an island hold one head: the greatest loss on the way to any consumer, plus
    the head that a consumer needs.
    """
    listed = pipes[: len(graph.ends)]
    block = graph.node_blocks
    roughness_mm = (
        listed["roughness_mm"].astype(float).where(lambda mm: mm > 0).fillna(settings.roughness_mm).to_numpy()
    )
    resistance = friction.resistance(
        listed["length_km"].to_numpy() * 1000, listed["diameter_m"].to_numpy(float), roughness_mm
    )
    is_core_block = _core_blocks(graph)
    is_core_node = (block >= 0) & is_core_block[block]
    is_core_pipe = is_core_node[graph.ends].all(axis=1) & (graph.ends[:, 0] != graph.ends[:, 1])
    # A capacity of 0 is how a database leaves it blank.
    capacity = sources["capacity_gcal_h"].astype(float).where(lambda gcal_h: gcal_h > 0).fillna(np.inf).to_numpy()

    islands = _islands(graph, load_gcal_h, is_core_pipe & np.isnan(resistance), capacity)
    is_solved = np.isin(graph.island, islands.index[islands["doubt"].isna()])
    consumer_island = graph.island[graph.consumers]
    is_fed = is_solved[graph.consumers]
    mean_load = (islands["load"] / pd.Series(consumer_island).value_counts()).reindex(consumer_island).to_numpy()
    demand = friction.flow_kg_s(np.where(np.isnan(load_gcal_h), mean_load, load_gcal_h), settings.temperature_drop_c)
    demand = np.where(is_fed, demand, 0)
    tap, radial_loss_m = _radial_parts(graph, is_core_block, is_core_node, demand, resistance)

    nodes = np.flatnonzero(is_core_node & is_solved)
    edges = np.flatnonzero(is_core_pipe & is_solved[graph.ends[:, 0]])
    tap = np.where(is_fed, np.searchsorted(nodes, tap), -1)
    # Where the sources' capacity is under the island's load, it is scaled up to just cover it. The island gets the
    # doubt `capacity_short` below.
    capacity_factor = (1.000001 * islands["load"] / islands["capacity"]).clip(lower=1)
    stated = pd.DataFrame(
        {
            "capacity": capacity * capacity_factor.reindex(graph.island[graph.sources]).to_numpy(),
            "head_m": sources["head_m"].to_numpy(float),
        }
    )
    plants = (
        stated[is_solved[graph.sources]]
        .groupby(graph.sources[is_solved[graph.sources]])
        .agg({"capacity": "sum", "head_m": "max"})
    )
    plant_island = graph.island[plants.index.to_numpy(int)]
    given_m = plants["head_m"].groupby(plant_island).max()
    source_head_m = np.nan_to_num(np.where(plants["head_m"].isna(), given_m.reindex(plant_island), plants["head_m"]))
    capacity_kg_s = friction.flow_kg_s(plants["capacity"].to_numpy(), settings.temperature_drop_c)
    circuit = Circuit(
        len(nodes),
        np.searchsorted(nodes, graph.ends[edges]),
        resistance[edges],
        np.searchsorted(nodes, plants.index),
        capacity_kg_s,
    )
    taken = np.bincount(tap[is_fed], demand[is_fed], len(nodes)).astype(float)
    first_flow = np.sqrt(0.1 / circuit.resistance)[:, None]
    state = solve(circuit, first_flow, taken[:, None], np.ones_like(first_flow), None, source_head_m[:, None])

    # Where no head was given, or too low a one, raise all heads until the worst-placed consumer has what it needs.
    worst_m = pd.Series(state.head_m[tap[is_fed], 0] - radial_loss_m[is_fed]).groupby(consumer_island[is_fed]).min()
    is_too_low = given_m.notna() & (worst_m < LEAST_GIVEN_HEAD_M)
    lift_m = (settings.consumer_head_m - worst_m).where(given_m.isna() | is_too_low, 0.0)
    islands["head_m"] = given_m.fillna(0) + lift_m
    for doubt, cause, applies in (
        (Doubt.HEAD_ABSURD, "", islands["head_m"] > ABSURD_HEAD_M),
        (Doubt.HEAD_ABSURD, "given", is_too_low),
        (Doubt.CAPACITY_SHORT, "", islands["load"] > 1.00001 * islands["capacity"]),
    ):
        has_doubt = applies.reindex(islands.index, fill_value=False).astype(bool) & islands["head_m"].notna()
        islands.loc[has_doubt, ["doubt", "cause"]] = [doubt, cause]
    head_m = state.head_m[:, 0] + lift_m.reindex(graph.island[nodes]).to_numpy()
    design = DesignState(
        circuit,
        nodes,
        edges,
        tap,
        state.flow_kg_s[:, 0],
        taken,
        head_m,
        source_head_m + lift_m.reindex(plant_island).to_numpy(),
        islands,
    )
    if state.is_converged.all():
        return design
    unsolved = islands.assign(doubt=Doubt.STANDBY_UNCHECKED, cause="unconverged", head_m=np.nan)
    return replace(design, tap=np.full(len(tap), -1), islands=unsolved)
