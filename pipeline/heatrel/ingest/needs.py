"""What a result needs from the files, and which columns can meet each need."""

from typing import NamedTuple

PIPES = ("segments", "paths")
POINT = ("geometry", "x", "y")


class Need(NamedTuple):
    """One need, met by columns of these `kinds` of table.

    Any of the `leading` columns meets it, and without one something is assumed. The `helping` ones add to it.
    """

    kinds: tuple[str, ...]
    leading: tuple[str, ...]
    helping: tuple[str, ...] = ()


# In the order in which they are shown. Every other column that is read belongs to the need OTHER.
NEEDS = {
    "ends": Need(("segments",), ("from_node", "to_node", "geometry")),
    "length": Need(PIPES, ("length_km",), ("line",)),
    "laying_year": Need(PIPES, ("installed", "age_years", "relaid")),
    "diameter": Need(PIPES, ("diameter_m",)),
    "status": Need(("segments",), ("status", "retired")),
    "sources": Need(("sources",), ("node", *POINT), ("source_id", "capacity_gcal_h", "head_m")),
    "consumer_place": Need(("consumers",), ("node", *POINT)),
    "load": Need(
        ("consumers",), ("design_load_gcal_h", "load_gcal_h"), ("hot_water_load_gcal_h", "ventilation_load_gcal_h")
    ),
    "category": Need(("consumers",), ("category",)),
    "failure_date": Need(("incidents",), ("detected_at",)),
    "failure_place": Need(("incidents",), ("segment_id", "place", "from_node", "to_node", *POINT)),
    "failure_kind": Need(("incidents",), ("kind",), ("interrupted",)),
    "repair_time": Need(("recoveries",), ("restored_at", "duration_hours", "finished_at"), ("started_at",)),
    "climate": Need(("weather",), ("temperature_c", "lowest_c", "highest_c"), ("date",)),
    "valves": Need(("valves",), ("segment_id", "node", *POINT)),
}
OTHER = "other"
# The need under which each kind of table's unmatched places are shown.
NEED_OF_PLACES = {"segments": "ends", "sources": "sources", "consumers": "consumer_place", "incidents": "failure_place"}
# For each kind, the columns for which candidates are sought: the first two that meet each need.
LEADING_COLUMNS = {
    kind: [name for need in NEEDS.values() if kind in need.kinds for name in need.leading[:2] if name not in POINT]
    for kind in ("segments", "paths", "sources", "consumers", "incidents", "recoveries")
}


def need_of(kind: str, name: str) -> str:
    """Give the need that a column meets. `name` may be a part of one, as "detected_at.time" is."""
    column = name.split(".")[0]
    met = (key for key, need in NEEDS.items() if kind in need.kinds and column in (*need.leading, *need.helping))
    return next(met, OTHER)
