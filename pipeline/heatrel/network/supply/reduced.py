"""What a reduced flow means for a consumer: when it counts as an interruption, and what the sources add."""

import numpy as np
import pandas as pd

from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import PartialSupply
from heatrel.network.topology.sections import sections_of

FIRST_CATEGORY_SHARE = 0.95
USUAL_SHARE = 0.85
ON_NETWORK = ("radial", "looped")


def needed_share(buildings: pd.DataFrame, settings: Settings) -> Array:
    """(t_min - t_d)/(t_in - t_d), the share of its heat that holds a building at its limit in the design frost."""
    design_c = settings.season.design_temperature_c
    needed = np.full(len(buildings), USUAL_SHARE)
    if design_c is not None:
        needed = (buildings["min_indoor_c"].to_numpy(float) - design_c) / (settings.buildings.indoor_c - design_c)
    return np.where(buildings["category"] == 1, FIRST_CATEGORY_SHARE, needed)


def reduced_of(
    graph: Graph,
    buildings: pd.DataFrame,
    standby: pd.DataFrame,
    shortfalls: pd.DataFrame,
    n_pipes: int,
    settings: Settings,
) -> PartialSupply | None:
    """A consumer with a path table is judged by that table alone."""
    short = shortfalls[shortfalls["segment_id"].notna()] if len(shortfalls) else shortfalls
    if short.empty:
        return None
    alike = buildings[["min_indoor_c", "accumulation_hours", "category"]].assign(tap=standby["tap"].to_numpy(int))
    alike = alike[buildings["route"].isin(ON_NETWORK) & (alike["tap"] >= 0)]
    group = alike.groupby(list(alike)).ngroup()
    groups = alike[["tap"]].assign(group=group, member=alike.index).drop_duplicates("group")
    section = sections_of(graph).of_pipe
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
    """(consumer, source, share) for each source whose failure the consumer feels."""
    own = pd.DataFrame(
        {
            "consumer": buildings.index,
            "row": pd.Index(sources["source_id"]).get_indexer(buildings["source_id"]),
            "supply_share": 0.0,
        }
    )
    if graph is None or standby.empty:
        return own[own["row"] >= 0]
    island = pd.Series(graph.island[graph.consumers], buildings.index[buildings["node"].notna()])
    islands = pd.Series(graph.island[graph.sources]).drop_duplicates(keep=False)
    sole = island.map(pd.Series(islands.index, islands)).reindex(buildings.index)
    own["row"] = np.where(sole.isna() | ~buildings["route"].isin(ON_NETWORK), own["row"], sole).astype(int)
    is_solved = buildings["route"].isin(ON_NETWORK) & (standby["tap"] >= 0) & sole.isna()
    taps = pd.DataFrame({"consumer": buildings.index, "tap": standby["tap"]})[is_solved]
    shared = taps.merge(shortfalls[shortfalls["source_id"].notna()][["tap", "row", "supply_share"]])
    return pd.concat([own[(own["row"] >= 0) & ~is_solved], shared.drop(columns="tap")], ignore_index=True)


def source_columns(
    graph: Graph | None,
    buildings: pd.DataFrame,
    sources: pd.DataFrame,
    standby: pd.DataFrame,
    shortfalls: pd.DataFrame,
    settings: Settings,
) -> pd.DataFrame:
    """`p_source`: no better than that none fails of the sources that the consumer cannot do without.

    `undersupply_sources_gcal`: Σ load · (1 - q) · repair hours · failures, these being -ln P of the source.
    """
    losses = _source_losses(graph, buildings, sources, standby, shortfalls)
    consumer = losses["consumer"].to_numpy(int)
    source = losses["row"].to_numpy(int)
    failures = -np.log(np.maximum(sources["p_no_failure"].to_numpy(float), 1e-300))
    is_needed = losses["supply_share"].to_numpy(float) < needed_share(buildings, settings)[consumer]
    needed = np.exp(-np.bincount(consumer, failures[source] * is_needed, len(buildings)))
    hours = np.where(sources["basis"] == "given", failures * sources["repair_hours"].to_numpy(float), np.nan)
    lost = np.bincount(consumer, hours[source] * (1 - losses["supply_share"].to_numpy(float)), len(buildings))
    is_known = np.isin(buildings.index, consumer) | (len(standby) > 0 and standby["tap"].to_numpy() >= 0)
    return pd.DataFrame(
        {
            "p_source": np.where(needed < buildings["p_source"] - 1e-12, needed, buildings["p_source"]),
            "undersupply_sources_gcal": np.where(is_known, lost * buildings["load_gcal_h"], np.nan),
        }
    )


def lost_share(reduced: PartialSupply) -> Array:
    return 1 - reduced.share


def has_unsolved_loops(buildings: pd.DataFrame, standby: pd.DataFrame) -> bool:
    """Whether some consumer is credited with a loop whose flows were not solved. A format 1 run solved none."""
    is_looped = (buildings["route"] == "looped").to_numpy()
    is_solved = standby["tap"].to_numpy() >= 0 if len(standby) else np.zeros(len(buildings), dtype=bool)
    return bool((is_looped & ~is_solved).any())
