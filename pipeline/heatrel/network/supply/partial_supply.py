"""Failures that leave a part of the flow, and failures of sources: when they interrupt a consumer, and what it loses.

The supply share q is the flow that is left, divided by the design flow. A tap is the node at which a consumer's radial
branch leaves the looped part of the network; it is -1 where the flows were not solved.
"""

import numpy as np
import pandas as pd

from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import ON_NETWORK, PartialSupply

# A category 1 consumer is interrupted when its supply share falls below this.
FIRST_CATEGORY_SHARE = 0.95
# The same for other consumers, when no design temperature is given.
USUAL_SHARE = 0.85


def needed_share(buildings: pd.DataFrame, settings: Settings) -> Array:
    """Give the supply share below which each consumer counts as interrupted.

    Outside category 1 it is (t_min - t_d)/(t_in - t_d), which just holds the building at its lowest allowed temperature
    t_min at the design outdoor temperature t_d.
    """
    design_c = settings.season.design_temperature_c
    needed = np.full(len(buildings), USUAL_SHARE)
    if design_c is not None:
        needed = (buildings["min_indoor_c"].to_numpy(float) - design_c) / (settings.buildings.indoor_c - design_c)
    return np.where(buildings["category"] == 1, FIRST_CATEGORY_SHARE, needed)


def partial_supply_of(
    graph: Graph,
    buildings: pd.DataFrame,
    standby: pd.DataFrame,
    shortfalls: pd.DataFrame,
    n_pipes: int,
    settings: Settings,
) -> PartialSupply | None:
    """Build `PartialSupply` from the hydraulic results, or give None if no pipe's failure leaves a partial flow.

    Consumers with a path table are left out, since they are judged by that table alone.
    """
    short = shortfalls[shortfalls["segment_id"].notna()] if len(shortfalls) else shortfalls
    if short.empty:
        return None
    traits = buildings[["min_indoor_c", "accumulation_hours", "category"]].assign(tap=standby["tap"].to_numpy(int))
    traits = traits[buildings["route"].isin(ON_NETWORK) & (traits["tap"] >= 0)]
    group = traits.groupby(list(traits)).ngroup()
    groups = traits[["tap"]].assign(group=group, member=traits.index).drop_duplicates("group")

    # A shortfall is stored once for each section and tap. Repeat it for each pipe of the section and group at the tap.
    section = graph.sections.of_pipe
    entries = short[["tap", "supply_share"]].assign(section=section[short["row"].to_numpy(int)]).merge(groups)
    entries = entries.merge(pd.DataFrame({"section": section, "pipe": np.arange(len(section))}))
    member = entries["member"].to_numpy(int)
    share = entries["supply_share"].to_numpy(float)
    interrupts = share < needed_share(buildings, settings)[member]
    of_consumer = group.reindex(buildings.index, fill_value=-1).to_numpy(int)
    return PartialSupply(
        of_consumer,
        entries["group"].to_numpy(int),
        member,
        entries["pipe"].to_numpy(int),
        share,
        interrupts.astype(float),
        n_pipes,
    )


def _source_losses(
    graph: Graph | None, buildings: pd.DataFrame, sources: pd.DataFrame, standby: pd.DataFrame, shortfalls: pd.DataFrame
) -> pd.DataFrame:
    """List `consumer`, the source's `row` and the `supply_share` left, for each source whose failure affects it."""
    total_losses = pd.DataFrame(
        {
            "consumer": buildings.index,
            "row": pd.Index(sources["source_id"]).get_indexer(buildings["source_id"]),
            "supply_share": 0.0,
        }
    )
    if graph is None or standby.empty:
        return total_losses[total_losses["row"] >= 0]
    island = pd.Series(graph.island[graph.consumers], buildings.index[buildings["node"].notna()])
    # Where a connected part of the network has only one source, its consumers lose everything with that source.
    single_source_islands = pd.Series(graph.island[graph.sources]).drop_duplicates(keep=False)
    sole_source = island.map(pd.Series(single_source_islands.index, single_source_islands)).reindex(buildings.index)
    total_losses["row"] = np.where(
        sole_source.isna() | ~buildings["route"].isin(ON_NETWORK), total_losses["row"], sole_source
    ).astype(int)
    is_solved = buildings["route"].isin(ON_NETWORK) & (standby["tap"] >= 0) & sole_source.isna()
    taps = pd.DataFrame({"consumer": buildings.index, "tap": standby["tap"]})[is_solved]
    solved_losses = taps.merge(shortfalls[shortfalls["source_id"].notna()][["tap", "row", "supply_share"]])
    return pd.concat(
        [total_losses[(total_losses["row"] >= 0) & ~is_solved], solved_losses.drop(columns="tap")], ignore_index=True
    )


def source_columns(
    graph: Graph | None,
    buildings: pd.DataFrame,
    sources: pd.DataFrame,
    standby: pd.DataFrame,
    shortfalls: pd.DataFrame,
    settings: Settings,
) -> pd.DataFrame:
    """Give two columns on the sources' failures, with a row for each consumer.

    `p_source` is that of `buildings`, capped by the chance that none of the sources that the consumer needs fails.
    `undersupply_sources_gcal` is Σ load · (1 - q) · repair hours · failures, a source's failures being its -ln P.
    """
    losses = _source_losses(graph, buildings, sources, standby, shortfalls)
    consumer = losses["consumer"].to_numpy(int)
    source = losses["row"].to_numpy(int)
    failures = -np.log(np.maximum(sources["p_no_failure"].to_numpy(float), 1e-300))
    is_needed = losses["supply_share"].to_numpy(float) < needed_share(buildings, settings)[consumer]
    p_needed_sources = np.exp(-np.bincount(consumer, failures[source] * is_needed, len(buildings)))
    hours = np.where(sources["basis"] == "given", failures * sources["repair_hours"].to_numpy(float), np.nan)
    lost_hours = np.bincount(consumer, hours[source] * (1 - losses["supply_share"].to_numpy(float)), len(buildings))
    is_known = np.isin(buildings.index, consumer) | (len(standby) > 0 and standby["tap"].to_numpy() >= 0)
    return pd.DataFrame(
        {
            "p_source": np.where(
                p_needed_sources < buildings["p_source"] - 1e-12, p_needed_sources, buildings["p_source"]
            ),
            "undersupply_sources_gcal": np.where(is_known, lost_hours * buildings["load_gcal_h"], np.nan),
        }
    )


def lost_share(partial_supply: PartialSupply) -> Array:
    """Give the share of the flow that is lost in each entry. As weights for `Routes`, these sum the heat lost."""
    return 1 - partial_supply.share


def has_unsolved_loops(buildings: pd.DataFrame, standby: pd.DataFrame) -> bool:
    """Tell whether some consumer is credited with a loop whose flows were not solved. A format 1 run solved none."""
    is_looped = (buildings["route"] == "looped").to_numpy()
    is_solved = standby["tap"].to_numpy() >= 0 if len(standby) else np.zeros(len(buildings), dtype=bool)
    return bool((is_looped & ~is_solved).any())
