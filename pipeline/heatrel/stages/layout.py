"""The `layout` stage: from the marts to each consumer's route, and the tables that describe the network."""

import pandas as pd

from heatrel.core.questions import InputErrors
from heatrel.core.units import decimal_year
from heatrel.network.topology.layout import Layout, lay_out
from heatrel.network.topology.tables import graph_table
from heatrel.records.marts import Marts, typed_covariates, with_further
from heatrel.records.plausibility import implausibility_questions, source_questions
from heatrel.records.warehouse import USED

INTERNAL_PIPE_COLUMNS = ["inventory_index", "installed_year", "retired_year"]


def layout_of(marts: Marts, asks_for_sources: bool = False) -> Layout:
    """Lay the network out, unless the records are implausible: then raise the questions that would settle it."""
    if questions := implausibility_questions(marts) or (source_questions(marts) if asks_for_sources else []):
        raise InputErrors(questions)
    read = marts.warehouse.read
    inventory = marts.failure_records.pipes
    paths = read("stg_paths", rest=f"{USED} order by consumer_id, position")
    further = marts.inputs.further["paths"]
    paths = typed_covariates(with_further(paths, further), inventory, marts.settings)
    return lay_out(
        inventory[inventory["retired_year"].isna()],
        paths,
        read("broken_paths", "consumer_id")["consumer_id"],
        read("stg_consumers", rest=f"{USED} order by consumer_id"),
        read("stg_sources", rest=f"{USED} order by source_id"),
        read("stg_valves", 'inventory_index, "end"', USED),
        decimal_year(marts.as_of),
        marts.calendar.hours,
        marts.settings,
    )


def _geometry(marts: Marts) -> pd.DataFrame:
    if marts.inputs.lines is None:
        return pd.DataFrame()
    import shapely

    row_keys = marts.warehouse.read("inventory", "row_key", "where retired is null order by inventory_index")["row_key"]
    xy, row = shapely.get_coordinates(
        shapely.line_merge(shapely.from_wkb(marts.inputs.lines[row_keys])), return_index=True
    )
    return pd.DataFrame({"row": row, "x_m": xy[:, 0], "y_m": xy[:, 1]})


def layout_tables(layout: Layout, marts: Marts) -> dict[str, pd.DataFrame]:
    """Give the tables from which the later stages, and questions to a stored run, rebuild the network."""
    return {
        "pipes": layout.pipes.drop(columns=INTERNAL_PIPE_COLUMNS),
        "buildings": layout.buildings,
        "sources": layout.sources,
        "route_tree": pd.DataFrame({"parent": layout.routes.tree.parent, "pipe": layout.routes.tree.edge}),
        "graph": graph_table(layout.graph, layout.buildings),
        "geometry": _geometry(marts),
    }
