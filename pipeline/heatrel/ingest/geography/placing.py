"""Fill in from the shapes what the columns lack: lengths, nodes, and where things stand on the network."""

import numpy as np
import pandas as pd
import shapely

from heatrel.core.columns import is_among
from heatrel.core.findings import Finding
from heatrel.core.settings import Network
from heatrel.core.units import Array
from heatrel.ingest.geography.nodes import nodes_of
from heatrel.ingest.geography.plane import Plane, plane_of, shapes_of
from heatrel.ingest.joining import in_service_first
from heatrel.ingest.node_names import ENDS, Tables

KINDS_AT_NODES = ("consumers", "sources")
# Warn if the median ratio of stated to drawn length is off by this factor. Bends and rough drawing explain less.
LENGTH_MISMATCH = 1.5


def _near(shapes: Array, targets: Array, reach_m: float) -> Array:
    """Give the indices of each shape and its nearest targets within `reach_m`, as two rows. Ties are all kept."""
    return np.asarray(shapely.STRtree(targets).query_nearest(shapes, max_distance=reach_m))


def _one_near(shapes: Array, targets: Array, reach_m: float) -> Array:
    """Give the pairs of `_near` with one target for each shape: the last, where several are equally near."""
    pairs = _near(shapes, targets, reach_m)
    return np.asarray(pairs[:, ~pd.Index(pairs[0]).duplicated(keep="last")])


def _on_plane(table: pd.DataFrame, plane: Plane, network_shapes: Array, reach_m: float) -> Array:
    """Give a table's shapes on the plane. Surveyors write the northing as X, so `x` and `y` are tried both ways."""
    shapes = plane.placed(shapes_of(table), table["crs"])
    if table["x"].notna().any():
        swapped = plane.placed(shapes_of(table.assign(x=table["y"], y=table["x"])), table["crs"])
        n_straight, n_swapped = (len(set(_near(each, network_shapes, reach_m)[0])) for each in (shapes, swapped))
        return swapped if n_swapped > 2 * n_straight + 1 else shapes
    return shapes


def _lengths(segments: pd.DataFrame, lines: Array, plane: Plane) -> list[Finding]:
    """Fill in missing lengths from the lines, and warn if the stated lengths disagree with the drawn ones."""
    drawn_km = pd.Series(shapely.length(lines) / 1000).where(lambda km: km > 0)
    findings = []
    ratio = (segments["length_km"] / drawn_km).dropna()
    if len(ratio) > 3 and not 1 / LENGTH_MISMATCH < ratio.median() < LENGTH_MISMATCH:
        findings.append(Finding("unit_suspect__drawn", {"ratio": ratio.median()}, segments["file"][ratio.index[0]]))
    if (is_measured := segments["length_km"].isna() & drawn_km.notna()).any():
        segments.loc[is_measured, "length_km"] = drawn_km
        key = "length_drawn" if plane.local else "length_drawn__metres"
        findings.append(
            Finding(
                key,
                {"n": int(is_measured.sum()), "km": drawn_km[is_measured].sum()},
                segments["file"][is_measured].iloc[0],
            )
        )
    return findings


def _join_lines(tables: Tables, lines: Array, network: Network) -> tuple[pd.DataFrame, list[Finding]]:
    """Find the nodes from the lines, rename them in segments, consumers and sources, and give their coordinates."""
    segments = tables["segments"]
    is_drawn = pd.notna(lines)
    nodes = nodes_of(lines[is_drawn], segments.loc[is_drawn, ENDS].to_numpy(object), network)
    for kind, column in (*(("segments", end) for end in ENDS), *((kind, "node") for kind in KINDS_AT_NODES)):
        labels = tables[kind][column]
        tables[kind][column] = labels.where(~is_among(labels, nodes.of_label.index), labels.map(nodes.of_label))
    segments.loc[is_drawn, ENDS] = nodes.ends
    details = {"n": len(nodes.repeated_labels), "names": ", ".join(f"«{name}»" for name in nodes.repeated_labels[:5])}
    return nodes.places, [Finding("labels_told_apart", details)] if nodes.repeated_labels else []


def _placed_finding(kind: str, rows: pd.DataFrame, placed: Array, reach_m: float) -> list[Finding]:
    far = rows.drop(index=placed)
    details = {"kind": kind, "n": len(far), "n_all": len(rows), "reach": reach_m}
    if len(far):
        return [
            Finding(
                "placed_by_map__too_far", details, far["file"].iloc[0], far["sheet"].iloc[0], int(far["row"].iloc[0])
            )
        ]
    return [Finding("placed_by_map", details)] if len(rows) else []


def _attach_to_nodes(tables: Tables, kind: str, shapes: Array, places: pd.DataFrame, reach_m: float) -> list[Finding]:
    """Attach each consumer or source that has a shape but no known node to the nearest node."""
    table = tables[kind]
    segments = tables["segments"]
    is_known = is_among(table["node"], segments["from_node"]) | is_among(table["node"], segments["to_node"])
    unplaced = np.flatnonzero(~is_known & pd.notna(shapes))
    own, node = _one_near(shapes[unplaced], shapely.points(places.to_numpy(float)), reach_m)
    table.loc[unplaced[own], "node"] = places.index[node]
    return _placed_finding(kind, table.iloc[unplaced], unplaced[own], reach_m)


def _attach_incidents(tables: Tables, shapes: Array, lines: Array, reach_m: float) -> list[Finding]:
    """Attach each incident that has a shape but no segment to the nearest one. Ties go to a segment in service."""
    incidents = tables["incidents"]
    segments = tables["segments"]
    unplaced = np.flatnonzero(incidents["segment_id"].isna() & pd.notna(shapes))
    own, line = _near(shapes[unplaced], lines, reach_m)
    pairs = segments.iloc[line][["segment_id", "installed", "retired"]]
    pairs = in_service_first(
        pairs.assign(at=unplaced[own], detected_at=incidents["detected_at"].to_numpy()[unplaced[own]])
    ).drop_duplicates("at")
    incidents.loc[pairs["at"], "segment_id"] = pairs["segment_id"].to_numpy()
    return _placed_finding("incidents", incidents.iloc[unplaced], pairs["at"].to_numpy(), reach_m)


def _attach_valves(tables: Tables, shapes: Array, lines: Array, places: pd.DataFrame, reach_m: float) -> None:
    """Attach each valve that has a shape but no `end` to the nearer end of the nearest segment that is not retired."""
    valves = tables["valves"]
    segments = tables["segments"]
    unplaced = np.flatnonzero(valves["end"].isna() & pd.notna(shapes))
    own, line = _one_near(
        shapes[unplaced], pd.Series(lines).where(segments["retired"].isna(), None).to_numpy(), reach_m
    )
    ends = [shapely.points(places.reindex(segments[end].iloc[line]).to_numpy(float)) for end in ENDS]
    valves.loc[unplaced[own], "segment_id"] = segments["segment_id"].to_numpy()[line]
    valves.loc[unplaced[own], "end"] = np.argmin(shapely.distance(np.array(ends), shapes[unplaced[own]]), axis=0)


def _straight_lines(segments: pd.DataFrame, places: pd.DataFrame) -> Array:
    ends = np.stack([places.reindex(segments[end]).to_numpy(float) for end in ENDS], axis=1)
    lines = np.full(len(segments), None, dtype=object)
    is_known = np.isfinite(ends).all(axis=(1, 2))
    lines[is_known] = shapely.linestrings(ends[is_known])
    return lines


def place_on_map(tables: Tables, network: Network) -> list[Finding]:
    """Fill in lengths and nodes from the shapes, and attach incidents, valves, consumers and sources, in place.

    Afterwards the segments' `geometry` is WKB on one plane, in metres. A segment with no line gets a straight one if
    the coordinates of its nodes are known.
    """
    segments = tables["segments"]
    nodes = tables["nodes"]
    lines = shapes_of(segments)
    points = shapes_of(nodes)
    # Types 1 and 5 are LineString and MultiLineString.
    lines[~np.isin(shapely.get_type_id(lines), (1, 5)) | ~(shapely.length(lines) > 0)] = None
    table, shapes = (segments, lines) if pd.notna(lines).any() else (nodes, points)
    if pd.isna(shapes).all():
        return []

    systems = table["crs"].fillna("")
    declared = systems[pd.notna(shapes)].iloc[0]
    plane = plane_of(shapes[pd.notna(shapes) & (systems == declared).to_numpy()], declared)
    lines = plane.placed(lines, segments["crs"])
    points = shapely.centroid(plane.placed(points, nodes["crs"]))
    places = pd.DataFrame({"x": shapely.get_x(points), "y": shapely.get_y(points)}, nodes["node"]).dropna()
    places = places[~places.index.duplicated(keep=False)]

    findings: list[Finding] = []
    straight = _straight_lines(segments, places)
    if pd.notna(lines).any():
        places, findings = _join_lines(tables, lines, network)
    lines = np.where(pd.isna(lines), straight, lines)
    findings += _lengths(segments, lines, plane)
    segments["geometry"] = shapely.to_wkb(lines)

    for kind in ("incidents", "valves", *KINDS_AT_NODES):
        shapes = _on_plane(tables[kind], plane, lines, network.reach_m)
        if kind == "incidents":
            findings += _attach_incidents(tables, shapes, lines, network.reach_m)
        elif kind == "valves":
            _attach_valves(tables, shapes, lines, places, network.reach_m)
        else:
            findings += _attach_to_nodes(tables, kind, shapes, places, network.reach_m)
    return findings
