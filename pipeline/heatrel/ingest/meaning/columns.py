"""Read one column of cells as typed values in heatrel's units, and mark the cells that cannot be read."""

import numpy as np
import pandas as pd

from heatrel.core.schema import Column
from heatrel.core.units import Array
from heatrel.ingest import dates
from heatrel.ingest.cells import each_distinct, tidy_text
from heatrel.ingest.meaning.labels import (
    SORTING_DEFAULTS,
    read_choices,
    read_flags,
    read_ids,
    read_shapes,
    read_sorting_words,
)
from heatrel.ingest.meaning.moments import joined_date, read_moments, year_only
from heatrel.ingest.meaning.quantities import DIAMETER_RANGE_M, read_measure, read_numbers
from heatrel.ingest.meaning.reader import DATE_TYPES, TEXT_TYPES, Reader

# The range outside which a value is impossible, by column or by type. A roughness of 140 is a Hazen-Williams factor.
PLAUSIBLE = {"temperature": (-75.0, 60.0), "diameter": DIAMETER_RANGE_M, "roughness_mm": (0.0, 20.0)}


def _first_fault(*tests: tuple[Array, str]) -> Array:
    """Give for each row the key of the first test that it fails, or None. A test is (mask of failing rows, key)."""
    keys = np.full(len(tests[0][0]), None, dtype=object)
    for failed, key in reversed(tests):
        keys[failed] = key
    return keys


def read_column(reader: Reader, column: Column) -> tuple[Array, Array]:
    """Read a column by its type. Give the values, and for each row the key of what is wrong with its cell, or None."""
    name = column.name
    kind = column.type
    if kind in ("id", "text") and (added := reader.placement.added.get(name)):  # as a street and a house's number
        parts = zip(*(tidy_text(reader.cells[:, at]) for at in (reader.position(name), *added)), strict=True)
        joined = [" ".join(filter(None, row)) or None for row in parts]
        return np.array(joined, dtype=object), np.full(len(reader.cells), None)
    if kind in TEXT_TYPES:
        if name in SORTING_DEFAULTS:
            return read_sorting_words(reader, name), np.full(len(reader.cells), None)
        readers = {"id": read_ids, "choice": read_choices, "flag": read_flags, "geometry": read_shapes}
        values = readers[kind](reader, name) if kind in readers else tidy_text(reader.raw(name))
        is_bad = pd.isna(values)
        is_bad[is_bad] = pd.notna(reader.raw(name)[is_bad])
        return values, _first_fault((is_bad, "bad_choice" if kind == "flag" else f"bad_{kind}"))
    given = pd.notna(joined_date(reader, name))
    if kind in DATE_TYPES:
        values = read_moments(
            reader, name, year_allowed=kind == "laid" or (name == "detected_at" and bool(year_only(reader).any()))
        )
        if kind == "laid":
            given &= ~each_distinct(reader.raw(name), dates.stands_for_unknown).astype(bool)
        return values, _first_fault((given & np.isnat(values), "bad_date"))
    is_whole = kind == "whole" or name == "count"
    values = read_numbers(reader, name, whole=True) if is_whole else read_measure(reader, column)
    least, most = PLAUSIBLE.get(name, PLAUSIBLE.get(kind, (-np.inf, np.inf)))
    if name == "length_km" and reader.placement.kind == "segments":  # as for a diameter, 0 stands for unknown
        given &= values != 0
        values = np.where(values == 0, np.nan, values)
    if name == "duration_upper":
        given &= ~pd.Series(reader.raw(name)).isin(["inf", "Inf", "∞", np.inf]).to_numpy()
    problems = _first_fault(
        (given & np.isnan(values), "bad_number"),
        ((values <= 0) & (kind in ("length", "positive")), "not_positive"),
        ((values < 0) & (kind not in ("number", "temperature")), "negative"),
        ((values != np.floor(values)) & given & (kind == "whole"), "not_whole"),
        (((values < least) & (values != 0)) | (values > most), "implausible"),
    )
    return (np.where(values == 0, np.nan, values) if kind == "diameter" else values), problems
