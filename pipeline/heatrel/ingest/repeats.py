"""Rows that belong together or only seem to: supply and return of one route, and different things under one id."""

from itertools import combinations

import numpy as np
import pandas as pd

from heatrel.core.columns import TEXT, is_among
from heatrel.core.findings import Finding, finding_on, place_of
from heatrel.core.settings import Network
from heatrel.core.trees import twin_of
from heatrel.ingest.meaning.made_up_ids import ID_OF
from heatrel.ingest.node_names import ENDS, Tables

# A route is as old as the older of its two pipes, and is relaid only once both are.
ROUTE_OF_PAIR: dict[str, np.ufunc] = {"installed": np.fmin, "age_years": np.fmax, "relaid": np.minimum}
# Two layers look like supply and return from this many segments each, with lengths that differ by this share at most.
FEWEST_TWIN_SEGMENTS = 3
TWIN_LENGTH_TOLERANCE = 0.02


def _fold(tables: Tables, twins: pd.DataFrame, kept: pd.DataFrame) -> None:
    """Mark each of the segments `twins` as one route with the same row of `kept`, and move what refers to it there."""
    tables["segments"].loc[twins.index, "twin_of"] = kept["segment_id"].to_numpy()
    other_id = dict(zip(twins["segment_id"], kept["segment_id"], strict=True))
    valves = tables["valves"]
    is_turned = twins["from_node"].to_numpy() != kept["from_node"].to_numpy()
    valves.loc[is_among(valves["segment_id"], twins["segment_id"][is_turned]), "end"] = 1 - valves["end"]
    for table in (tables["incidents"], tables["paths"], valves):
        table["segment_id"] = table["segment_id"].map(lambda name: other_id.get(name, name)).astype(TEXT)


def fold_twins(tables: Tables, network: Network) -> None:
    """Fold each row into an earlier one with the same ends and length, if `network.twin_rows` is "one_route"."""
    if network.twin_rows != "one_route":
        return
    segments = tables["segments"]
    rows = segments[segments["retired"].isna() & segments["twin_of"].isna()]
    rows = rows.dropna(subset=ENDS).drop_duplicates("segment_id")
    first = twin_of(pd.factorize(rows[ENDS].to_numpy().ravel())[0].reshape(-1, 2), rows["length_km"].to_numpy())
    _fold(tables, rows[first >= 0], rows.iloc[first[first >= 0]])


def _ends_in_order(segments: pd.DataFrame) -> pd.Series:
    start, end = (segments[name] for name in ENDS)
    return (start + "|" + end).where(start < end, end + "|" + start)


def pair_lines(tables: Tables) -> list[Finding]:
    """Fold each return pipe into its supply pipe, in place. The route is as old as the older of the two.

    They are paired by their ends, or else by their id, their figures, or by standing one after the other.
    """
    segments = tables["segments"]
    if not (segments["line"] == "return").any():
        return []
    rows = segments[segments["line"].isin(["supply", "return"])]
    rows = rows.assign(
        ends=_ends_in_order(rows),
        is_hot_water=rows["network"] == "hot_water",
        is_gone=rows["retired"].notna() | rows["status"].isin(["out_of_service", "planned"]),
    )
    rows["next_to"] = np.where(rows["geometry"].isna(), rows.index - (rows["line"] == "return"), np.nan)
    for key in (["ends"], ["segment_id"], ["length_km", "diameter_m"], ["next_to"]):
        on = [*key, "system", "is_hot_water", "is_gone"]
        # A return row under its supply row may leave the ends blank.
        is_able = (key == ["ends"]) | rows["ends"].isna() | ((key == ["next_to"]) & (rows["line"] == "supply"))
        able = rows[is_able].dropna(subset=key[:1])
        able = able.assign(nth=able.groupby([*on, "line"], dropna=False).cumcount())
        supply, back = (able.loc[able["line"] == line, [*on, "nth", "row_key"]] for line in ("supply", "return"))
        pairs = supply.merge(back, on=[*on, "nth"])
        kept, twins = (segments.loc[pairs[name]] for name in ("row_key_x", "row_key_y"))
        _fold(tables, twins, kept)
        for name, combine in ROUTE_OF_PAIR.items():
            segments.loc[kept.index, name] = combine(kept[name].to_numpy(), twins[name].to_numpy())
        for name in ("length_km", "diameter_m"):
            segments.loc[kept.index, name] = kept[name].fillna(twins[name].set_axis(kept.index))
        segments.loc[twins.index, "geometry"] = None
        rows = rows.drop(index=[*kept.index, *twins.index])
    unpaired = rows[rows["line"] == "return"]
    return finding_on("lines_paired", segments[segments["twin_of"].notna()]) + finding_on("lines_unpaired", unpaired)


def twin_layers(segments: pd.DataFrame) -> list[Finding]:
    """Warn of two map layers with as many segments and about the same length, as supply and return have."""
    routes = segments[segments["twin_of"].isna()]
    layers = routes.groupby(["file", "sheet"], as_index=False).agg(n=("length_km", "size"), km=("length_km", "sum"))
    findings = []
    for one, other in combinations(layers.itertuples(), 2):
        if one.n == other.n >= FEWEST_TWIN_SEGMENTS and np.isclose(one.km, other.km, rtol=TWIN_LENGTH_TOLERANCE):
            details = {"n": one.n, "km": one.km, "other": place_of(one.file, one.sheet, None)}
            findings.append(Finding("twin_segments__layers", details, other.file, other.sheet))
    return findings


def number_shared_ids(tables: Tables, kind: str, files: list[str]) -> list[Finding]:
    """Number the different segments or consumers that share an id within one of these files, in place.

    An asset's number, a building's purpose or a sheet's own numbering is no unique id. Rows for the same place and
    load stay as they are, to be judged as copies or conflicts.
    """
    table = tables[kind]
    name = ID_OF[kind]
    if not files or table[name].is_unique:
        return []
    rows = table[is_among(table["file"], files) & table.duplicated(name, keep=False)]
    if kind == "segments":
        rows = rows[rows["twin_of"].isna() & ~is_among(rows[name], rows[name][rows["retired"].notna()])]
        place = _ends_in_order(rows).fillna(rows["length_km"].astype(str).astype(TEXT))
        identity = place + rows["system"].fillna("") + rows["network"].fillna("")
    else:
        identity = rows["node"].fillna("") + "|" + rows["name"].fillna("") + "|" + rows["source_id"].fillna("")
        # On one sheet another load is another building. On the next sheet it is next year's figure.
        loads = rows["design_load_gcal_h"].fillna(rows["load_gcal_h"])
        nth_load = loads.groupby([rows["file"], rows["sheet"], rows[name], identity]).rank("dense").fillna(1)
        identity += "|" + nth_load.astype(str).astype(TEXT)
    # Another file's row is another version of the same thing, unless it is of another system.
    system = rows["system" if kind == "segments" else "source_id"].fillna("")
    is_version = system == system.groupby(rows[name]).transform("first")
    keyed = rows[[name]].assign(
        identity=identity, file=rows["file"].where(is_version, rows.groupby(name)["file"].transform("first"))
    )
    first = keyed.drop_duplicates()
    first = first.assign(nth=first.groupby(["file", name]).cumcount() + 1)
    nth = keyed.merge(first, how="left")["nth"].set_axis(rows.index)
    later = rows[nth > 1]
    numbered = later[name] + " (" + nth[later.index].astype(str).astype(TEXT) + ")"
    table.loc[later.index, name] = numbered
    if kind == "segments":  # a failure that names its system is on that system's segment
        first_systems = set(zip(rows[name][nth == 1], rows["system"][nth == 1], strict=True))
        keys = zip(later[name], later["system"], strict=True)
        moved = {
            key: new for key, new in zip(keys, numbered, strict=True) if key not in first_systems and pd.notna(key[1])
        }
        incidents = tables["incidents"]
        named = zip(incidents[name], incidents["system"], strict=True)
        incidents[name] = pd.Series([moved.get(key, key[0]) for key in named], incidents.index, TEXT)
    return (
        finding_on("ids_numbered" if kind == "segments" else "ids_numbered__consumers", later, id=later[name].iloc[0])
        if len(later)
        else []
    )
