"""Derive, on reading, the tables and columns that a run of an earlier release lacks. The stored run never changes."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.columns import is_among
from heatrel.core.doubts import Doubt
from heatrel.core.sampling import normal_draws
from heatrel.network.supply.fitted_models import duration_of
from heatrel.network.supply.network_model import Tables
from heatrel.network.topology.routes import graph_of
from heatrel.network.topology.tables import graph_table
from heatrel.store.tables import conform


def _graph(run: Tables) -> pd.DataFrame:
    """Rebuild `graph`. The inventory's pipes come first in `pipes`, and `importance` has a row for each of them."""
    n_listed = int((run["importance"]["method"] == "calibrated").sum())
    nodes = run["buildings"]["node"]
    graph = graph_of(run["pipes"][:n_listed], run["sources"]["node"], nodes.dropna()) if n_listed else None
    return graph_table(graph, run["buildings"])


def _repair_draws(run: Tables) -> pd.DataFrame:
    """Rebuild `repair_draws` from the selected repair model alone, as such a run used no other."""
    rows = run["covariance"].query("target == 'repair'")
    fitted = run["parameters"].query("target == 'repair' and selected")
    if rows.empty:
        return pd.DataFrame()
    names = list(dict.fromkeys(rows["parameter"]))
    duration = duration_of(fitted)
    estimates = dict(zip(fitted["parameter"], fitted["estimate"], strict=True))
    centre = np.log([(estimates | {"location": duration.scale, "spread": duration.spread})[name] for name in names])
    departures = normal_draws(rows["covariance"].to_numpy().reshape(len(names), -1), np.random.default_rng(0))
    drawn = pd.DataFrame(centre + departures, columns=names)
    return drawn.assign(family=rows["model"].iloc[0].removesuffix("_covariates"), spread=drawn.get("spread", 0.0))


def _record_gaps(run: Tables) -> pd.DataFrame:
    """Rebuild `record_gaps` from the findings, which is where an earlier release kept them.

    If its list of path gaps was truncated, every consumer with a path table is taken to have one.
    """
    findings = run["findings"]

    def details(key: str) -> list[dict[str, Any]]:
        return [json.loads(each) for each in findings["details"][findings["key"] == key]]

    gapped = {each["consumer_id"] for each in details("path_gap")}
    if any(each["code"] == "path_gap" for each in details("more_findings")):
        gapped = set(run["buildings"].query("route == 'table'")["consumer_id"])
    key_of = {
        Doubt.CITYWIDE_AVERAGE: "citywide_average",
        Doubt.UNIT_SUSPECT: "unit_suspect__single_pipe",
        Doubt.UNPLACED_FAILURES: "unplaced_failures",
    }
    rows: list[tuple[Doubt, str | None]] = [(Doubt.PATH_GAP, consumer_id) for consumer_id in sorted(gapped)]
    rows += [(doubt, None) for doubt, key in key_of.items() if details(key)]
    return pd.DataFrame(rows, columns=["doubt", "consumer_id"])


# The tables added since the first release, each with the function that derives it. Some can only be empty.
LATER_TABLES: dict[str, Callable[[Tables], pd.DataFrame]] = {
    "graph": _graph,
    "repair_draws": _repair_draws,
    "record_gaps": _record_gaps,
    **dict.fromkeys(("geometry", "standby", "shortfalls", "remedies", "readings", "places"), lambda _: pd.DataFrame()),
}


def later_table(run: Tables, name: str) -> pd.DataFrame:
    """Derive one of the `LATER_TABLES` for a run that was stored without it."""
    return conform(name, LATER_TABLES[name](run))


def with_later_columns(run: Tables, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that a stored table lacks. They are empty, except `verdict` and `doubt` of `consumers`.

    A calibrated pass becomes `unproven`, because such a run's intervals were too narrow to prove it. So does a pass by
    any method that counts on a loop, whose flows were not solved, or on a path with a gap.
    """
    if name == "consumers" and "verdict" not in table:
        misses = table["meets_norm"].eq(False).fillna(False).astype(bool)
        is_proven = table["meets_norm"].notna() & (table["method"] != "calibrated")
        is_proven &= (table["route"] != "looped") & ~is_among(table["consumer_id"], run["record_gaps"]["consumer_id"])
        verdict = np.select([misses, is_proven], ["misses", "meets"], "unproven")
        table = table.assign(
            verdict=verdict, doubt=pd.Series(Doubt.EARLIER_RELEASE.value, table.index).where(verdict == "unproven")
        )
    return conform(name, table)
