"""The totals by which an engineer can tell whether each need was understood: km, Gcal/h, counts and years."""

from collections.abc import Iterator

import pandas as pd

from heatrel.core.findings import is_rejection
from heatrel.core.readings import Sentence
from heatrel.ingest.meaning.heuristics import OUTER_SIZES_MM
from heatrel.ingest.needs import NEED_OF_PLACES
from heatrel.network.supply.cooling import is_enough_weather
from heatrel.records.marts import Marts
from heatrel.records.warehouse import USED

Totals = Iterator[tuple[str, Sentence]]


def _size(key: str, pipes: pd.DataFrame) -> list[Sentence]:
    return [(key, {"n": len(pipes), "km": pipes["length_km"].sum()})] if len(pipes) else []


def _of_pipes(marts: Marts) -> Totals:
    listed = marts.failure_records.pipes
    pipes = listed[listed["retired_year"].isna()]
    aside = marts.warehouse.read(
        "set_aside", "key, size as length_km", "where kind = 'segments' and size is not null order by all"
    )
    years = pipes["installed"].dropna().dt.year
    diameters_mm = pipes["diameter_m"].dropna() * 1000
    n_relaid = marts.warehouse.read("inventory", "count(*)", "where retired is null and installed = relaid").iloc[0, 0]
    said = {
        "ends": _size("without_ends", pipes[pipes["from_node"].isna() | pipes["to_node"].isna()]),
        "length": [
            *_size("route", pipes),
            *_size("return_rows", aside[aside["key"] == "twin"]),
            *_size("length_assumed", pipes[pipes["is_length_assumed"]]),
            *_size("pipes_rejected", aside[aside["key"].map(is_rejection).astype(bool)]),
        ],
        "laying_year": [
            *([("years", {"first": years.min(), "last": years.max()})] if len(years) else []),
            *([("relaid", {"n": n_relaid})] if n_relaid else []),
            *_size("unknown_for", pipes[pipes["installed"].isna()] if len(years) else pipes[:0]),
        ],
        "diameter": [
            *([("diameters", {"least": diameters_mm.min(), "most": diameters_mm.max()})] if len(diameters_mm) else []),
            *([("outer_diameters", {})] if diameters_mm.round().isin(OUTER_SIZES_MM).mean() > 0.5 else []),
            *_size("unknown_for", pipes[pipes["diameter_m"].isna()] if len(diameters_mm) else pipes[:0]),
        ],
        "status": [
            *_size("left_out", aside[aside["key"].isin(["out_of_service", "not_built", "after_as_of"])]),
            *([("retired", {"n": len(listed) - len(pipes) - n_relaid})] if len(listed) > len(pipes) + n_relaid else []),
        ],
    }
    return ((need, sentence) for need, sentences in said.items() for sentence in sentences)


def _of_consumers(marts: Marts) -> Totals:
    consumers, proposed, joined = marts.reach
    n_sources = marts.warehouse.read("stg_sources", "count(*)", USED).iloc[0, 0]
    has_network = consumers["is_placed"].any() or consumers["node"].notna().any()
    if n_sources and has_network:
        yield (
            "sources",
            ("sources", {"n": n_sources, "n_reached": consumers["is_reached"].sum(), "n_all": len(consumers)}),
        )
    if joined:
        yield "sources", ("sources_joined", {"names": ", ".join(f"«{node}»" for node in joined[:10])})
    if proposed:
        yield "sources", ("sources_proposed", {"names": ", ".join(f"«{node}»" for node in proposed)})
    if consumers.empty:
        return
    yield "consumer_place", ("consumers", {"n": len(consumers)})
    if has_network and len(lost := consumers[~consumers["is_placed"]]):
        yield "consumer_place", ("consumers_unplaced", {"n": len(lost), "gcal_h": lost["size"].sum()})
    names = ("design_load_gcal_h", "ventilation_load_gcal_h", "hot_water_load_gcal_h", "load_gcal_h")
    sums = marts.warehouse.read(
        "stg_consumers", ", ".join(f"sum({name} order by row_key) as {name}" for name in names), USED
    )
    for name, total in sums.iloc[0].dropna().items():
        yield "load", ("load", {"name": name, "gcal_h": total})
    if 0 < (n_unknown := int((consumers["size"] == 0).sum())) < len(consumers):
        yield "load", ("no_load", {"n": n_unknown})
    if consumers["category"].notna().any():
        counts = consumers["category"].fillna(str(marts.settings.buildings.category)).value_counts()
        yield "category", ("categories", {f"n{each}": counts.get(each, 0) for each in "123"})


def _of_failures(marts: Marts) -> Totals:
    rows = marts.warehouse.read("incidents", "kind, detected_at, is_unplaced, placed, is_covered", "where is_distinct")
    failures = rows[rows["kind"] == "failure"]
    if len(rows):
        first, last = (str(day.date()) for day in (rows["detected_at"].min(), rows["detected_at"].max()))
        yield "failure_date", ("period", {"n": len(rows), "first": first, "last": last})
        counts = rows["kind"].value_counts()
        n_other = counts.get("planned", 0) + counts.get("cancelled", 0)
        yield (
            "failure_kind",
            ("kinds", {"n": len(failures), "n_tests": counts.get("pressure_test", 0), "n_other": n_other}),
        )
    tables = marts.inputs.parsed_tables
    if not any(each.kind in ("incidents", "yearly") for each in tables):
        for file in dict.fromkeys(each.file for each in tables if each.kind == "recoveries"):
            yield "failure_date", ("repairs_only", {"names": f"«{file}»"})
    if n_outside := int((~failures["is_covered"]).sum()):
        yield "failure_date", ("outside_records", {"n": n_outside})
    if len(failures) and len(marts.failure_records.pipes):
        n_unplaced = int(failures["is_unplaced"].sum())
        n_near = int((~failures["is_unplaced"] & (failures["placed"] == "near")).sum())
        details = {"n": len(failures) - n_unplaced - n_near, "n_near": n_near, "n_unplaced": n_unplaced}
        yield "failure_place", ("failures_placed", details)
    hours = marts.warehouse.read("repairs", "hours", f"{USED} and hours is not null order by row_key")["hours"]
    if len(hours):
        yield "repair_time", ("repairs", {"n": len(hours), "hours": hours.mean(), "longest": hours.max()})
    lost = marts.warehouse.read("set_aside", "key", "where kind = 'recoveries'")["key"]
    if n_lost := sum(map(is_rejection, lost)):
        yield "repair_time", ("repairs_rejected", {"n": n_lost})
    weather = marts.warehouse.read("daily_weather", rest="order by date")
    if len(days := weather["temperature_c"]):
        yield "climate", ("weather", {"n": len(days), "mean": days.mean(), "lowest": days.min()})
        if not is_enough_weather(weather, marts.calendar.months):
            yield "climate", ("weather_too_short", {})
    if n_valves := marts.warehouse.read("stg_valves", "count(*)", USED).iloc[0, 0]:
        yield "valves", ("valves", {"n": n_valves})


def totals_of(marts: Marts) -> dict[str, list[Sentence]]:
    """Give the sentences that sum up each need."""
    totals: dict[str, list[Sentence]] = {}
    for need, sentence in (*_of_pipes(marts), *_of_consumers(marts), *_of_failures(marts)):
        totals.setdefault(need, []).append(sentence)
    for kind, need in NEED_OF_PLACES.items():
        if places := [f"«{each.place}»" for each in marts.inputs.unmatched if each.found_in == kind]:
            totals.setdefault(need, []).append(("unmatched", {"n": len(places), "names": ", ".join(places[:3])}))
    return totals
