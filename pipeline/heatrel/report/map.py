"""Packs the map's data for map.js."""

import base64
import gzip
import json
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.columns import position_in
from heatrel.core.locale import catalogue, label, text
from heatrel.core.units import Array
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report.answer import VERDICTS
from heatrel.report.map_positions import MapPositions

RISK_QUANTILES = (0.7, 0.9, 0.98)  # the boundaries between the four risk classes
# Riskier pipes are darker and wider, and verdicts differ in shape, so that nothing is shown by hue alone.
RISK_COLOURS = ("#c3c8cf", "#9e9ac8", "#6a51a3", "#2d004b")
YEAR_COLOURS = ("#2d004b", "#0072b2", "#009e73", "#e69f00", "#cc79a7")  # for the plan's years, repeating
VERDICT_COLOURS = ("#d55e00", "#f0c800", "#56b4e9")  # in the order of VERDICTS
MOST_WITH_ENDS = 100_000  # with more pipes, end nodes' names are left out: they would double the page's size
GRID = 65_000  # coordinates are scaled to 0..GRID, to fit in 16 bits
NOWHERE = 65_535  # the coordinate of an item with no position; map.js has the same value
MOST_OF_A_GROUP = 5  # pipes kept for each group of consumers in `_worst_partial_failures`

# Numeric arrays and JSON values, each keyed by the name that map.js reads.
MapData = tuple[dict[str, Array], dict[str, Any]]


def risk_classes(network: NetworkModel, failures: Array) -> Array:
    """Class each pipe from 0 to 3 by the consumer interruptions that it is expected to cause per km."""
    served = network.consumers_served if len(network.buildings) else 1.0
    risk = (failures * served / network.column("length_km")).astype(np.float32)
    return np.asarray(np.searchsorted(np.quantile(risk, RISK_QUANTILES), risk))


def _worst_partial_failures(network: NetworkModel, failures: Array) -> tuple[Array, Array, Array]:
    """Find the most often failing pipes among those whose failure leaves a group of consumers too little flow.

    Gives each consumer's group, then the group and the pipe of each entry.
    """
    if not (partial_supply := network.routes.partial_supply):
        return np.full(len(network.buildings), -1), np.zeros(0), np.zeros(0)
    entries = pd.DataFrame(
        {"group": partial_supply.group, "pipe": partial_supply.pipe, "n": failures[partial_supply.pipe]}
    )
    entries = entries[partial_supply.weight > 0]
    entries = entries.sort_values("n", ascending=False, kind="stable").groupby("group").head(MOST_OF_A_GROUP)
    return partial_supply.of_consumer, entries["group"].to_numpy(), entries["pipe"].to_numpy()


def _packed(arrays: dict[str, Array], lists: dict[str, Any]) -> str:
    """Serialise as the JSON header's length (4 bytes), the header and the arrays' bytes; then gzip and base64."""
    array_specs = [[name, each.dtype.name, each.size] for name, each in arrays.items()]
    header = json.dumps(lists | {"arrays": array_specs}, ensure_ascii=False, default=pd.Series.tolist).encode()
    content = b"".join([len(header).to_bytes(4, "little"), header, *(each.tobytes() for each in arrays.values())])
    return base64.b64encode(gzip.compress(content, compresslevel=1, mtime=0)).decode()


def _network_data(network: NetworkModel, positions: MapPositions | None) -> MapData:
    """Collect the positions, the route tree, and the attributes and names of pipes and consumers."""
    nowhere = np.zeros((0, 2))
    positions = positions or MapPositions(
        np.zeros((0, 4)), np.zeros(0), np.full((len(network.buildings), 2), np.nan), nowhere, nowhere, True
    )
    corners = positions.strokes.reshape(-1, 2) if len(positions.strokes) else np.eye(2)
    origin = [axis.min() for axis in corners.T]
    extent = max(*map(np.ptp, corners.T), 1e-9)

    def on_grid(xy: Array) -> Array:
        scaled = (xy.reshape(-1, 2) - origin) / extent * GRID
        return np.asarray(np.nan_to_num(scaled.clip(0, GRID), nan=NOWHERE).round().astype("<u2"))

    pipes = network.pipes
    routes = network.routes
    indices = {
        "strokePipe": positions.stroke_pipe,
        "parent": routes.tree.parent,
        "edge": routes.tree.edge,
        "node": routes.node,
    }
    arrays = {name: on_grid(getattr(positions, name)) for name in ("strokes", "consumers", "sources", "valves")}
    arrays |= {name: values.astype("<i4") for name, values in indices.items()}
    arrays |= {
        "metres": (network.column("length_km") * 1000).round().astype("<u4"),
        "mm": (network.column("diameter_m", default=0) * 1000).round().astype("<u2"),
        "laid": pipes["installed"].dt.year.fillna(0).to_numpy("<u2"),
    }
    has_ends = len(pipes) <= MOST_WITH_ENDS
    lists = {
        "segmentIds": pipes["segment_id"],
        "ends": pipes["from_node"].fillna("") + " – " + pipes["to_node"].fillna("") if has_ends else [],
        "consumerIds": network.buildings["consumer_id"],
        "names": network.buildings["name"].fillna(""),
    }
    return arrays, lists


def _result_data(
    network: NetworkModel, results: pd.DataFrame, failures: Array, plan: PlanReport | None, lang: str
) -> MapData:
    """Collect the results for each pipe and consumer, with the map's colours and translated labels."""
    year = np.zeros(len(network.pipes), dtype="u1")
    years = []
    if plan and len(plan.plan.chosen):
        year[plan.plan.chosen] = plan.plan.year
        years = [int(plan.start_year + each) for each in range(plan.plan.year.max())]
    doubt, doubts = pd.factorize(results["doubt"])
    indices = zip(("group", "entryGroup", "entryPipe"), _worst_partial_failures(network, failures), strict=True)
    arrays = {name: values.astype("<i4") for name, values in indices}
    arrays |= {name: results[name].to_numpy("<f4") for name in ("p_no_failure", "p_lower", "p_upper", "p_verdict")}
    arrays |= {
        "failures": failures.astype("<f4"),
        "risk": risk_classes(network, failures).astype("u1"),
        "year": year,
        "doubt": (doubt + 1).astype("u1"),
        "verdict": position_in(results["verdict"], VERDICTS).astype("u1"),
    }
    lists = {
        "doubts": ["", *(f"{label(lang, 'doubt', code)}. {label(lang, 'settles', code)}" for code in doubts)],
        "verdicts": [label(lang, "verdict", each) for each in VERDICTS],
        "years": years,
        "colours": {"risk": RISK_COLOURS, "year": YEAR_COLOURS, "verdict": VERDICT_COLOURS},
        "words": {key.removeprefix("map."): text(lang, key) for key in catalogue() if key.startswith("map.")},
    }
    return arrays, lists


def map_data(
    network: NetworkModel,
    positions: MapPositions | None,
    results: pd.DataFrame,
    failures: Array,
    plan: PlanReport | None,
    lang: str,
) -> str:
    """Pack all that map.js draws into one line of text. `results` are the consumers' rows, in the buildings' order."""
    arrays, lists = _network_data(network, positions)
    result_arrays, result_lists = _result_data(network, results, failures, plan, lang)
    return _packed(arrays | result_arrays, lists | result_lists)
