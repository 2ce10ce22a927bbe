"""One failure: which valves to close, who loses how much, and how long each building lasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.units import Array
from heatrel.network.hydraulics.design import DesignState
from heatrel.network.hydraulics.failures import section_shares
from heatrel.network.supply.cooling import bins_of, cooling_hours
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.topology.false_loops import node_names
from heatrel.network.topology.routes import NO_ROUTE, ON_NETWORK

# A consumer is listed only if its supply share falls below this.
NOTICEABLE = 0.999
# The outdoor temperature assumed with neither a design temperature nor a climate.
HARD_FROST_C = -25.0


@dataclass(frozen=True)
class Outage:
    """The effects of one failure: the `consumers` affected, the first to go cold first, and the `valves` to close.

    `shut` are rows of the pipes table. `n_unchecked` consumers lie on loops whose flows are not known.
    """

    consumers: pd.DataFrame
    valves: pd.DataFrame
    shut: Array
    outdoor_c: float
    n_unchecked: int


def frost_of(network: NetworkModel) -> float:
    """Give the default outdoor °C for an outage: the design temperature, else the coldest bin, else `HARD_FROST_C`."""
    if (design_c := network.settings.season.design_temperature_c) is not None:
        return design_c
    return HARD_FROST_C if network.climate.empty else float(np.floor(bins_of(network.climate).outdoor_c.min()))


def outage_of(network: NetworkModel, design: DesignState | None, pipe: int, outdoor_c: float) -> Outage:
    """Work out what the failure of `pipe`, a row of the pipes table, does at this outdoor temperature."""
    buildings = network.buildings
    graph = network.graph
    share = np.ones(len(network.buildings))
    shut = np.array([pipe])
    ends = network.pipes[["segment_id", "from_node", "to_node"]].iloc[[pipe]]
    valves = ends.melt("segment_id", value_name="node")[["segment_id", "node"]].dropna()
    if graph and design and pipe < len(graph.ends):
        sections = graph.sections
        has_node = buildings["node"].notna().to_numpy()
        section = sections.of_pipe[pipe]
        shut = np.flatnonzero(sections.of_pipe == section)
        # A valve to close is at each pipe end where just one of the pipe and its node is in the section.
        row, end = np.nonzero((sections.of_pipe == section)[:, None] != (sections.of_node[graph.ends] == section))
        valves = pd.DataFrame(
            {
                "segment_id": network.pipes["segment_id"].to_numpy()[row],
                "node": node_names(graph, network.pipes, graph.ends[row, end]),
            }
        )

        at_taps = (
            section_shares(design, sections, np.array([section])).share[:, 0]
            if (design.tap >= 0).any()
            else np.zeros(len(design.nodes))
        )
        loop = graph.supply.inner[shut]
        is_on_loop = (
            (loop >= 0).any()
            & (buildings["route"][has_node] == "looped").to_numpy()
            & (graph.island[graph.consumers] == graph.island[graph.ends[pipe, 0]])
        )
        # Where the flows were not solved, a consumer that may depend on the loop has an unknown share.
        share[has_node] = np.where(design.tap >= 0, np.r_[at_taps, 1][design.tap], np.where(is_on_loop, np.nan, 1))
        share[~buildings["route"].isin(ON_NETWORK)] = 1

    is_failed = np.arange(len(network.pipes)) == pipe
    share[
        (network.routes.without_partial_supply.sums(is_failed.astype(float)) > 0.5) & (network.routes.node != NO_ROUTE)
    ] = 0
    min_indoor_c, accumulation_hours = buildings[["min_indoor_c", "accumulation_hours"]].to_numpy(float).T
    table = buildings[["consumer_id"]].assign(
        supply_share=share,
        hours_to_limit=cooling_hours(
            np.full(len(share), outdoor_c), network.settings.buildings.indoor_c, min_indoor_c, accumulation_hours, share
        ),
        name=buildings["name"],
        category=buildings["category"],
        lost_gcal_h=buildings["load_gcal_h"] * (1 - share),
    )
    table = table[share < NOTICEABLE].sort_values(["hours_to_limit", "supply_share"], kind="stable")
    return Outage(table.reset_index(drop=True), valves, shut, outdoor_c, int(np.isnan(share).sum()))
