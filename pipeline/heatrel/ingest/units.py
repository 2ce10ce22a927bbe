"""The closed list of units in vocabulary.toml: which one a header names, and how to convert from it."""

import re

import numpy as np

from heatrel.core.schema import UNIT_OF_TYPE, Column
from heatrel.core.units import Array
from heatrel.ingest.vocabulary import UNIT_OF_WORD, VOCABULARY, words_of

# The units that inputs.toml writes differently.
DECLARED_AS = {"h": "hours", "Gcal/h": "gcal_h", "°C": "c"}
# What "тыс." (thousand) makes of a unit.
THOUSANDS = {"m": "km", "km": "kkm", "w": "kw", "hours": "kh", "kcal_h": "mcal_h", "kw": "mw"}
# A header's last word or ratio, as in "Шероховатость, м" or "Напор, кгс/см2", but not in "старше 30 лет".
CLOSING_UNIT = re.compile(r"(?:[,(\[_]\s*|[^\d/\s]\s+)([^\W\d_]+)(?:/см.?| вод\.? ?ст)?[\s.)\]]*$")


def quantity_of(column: Column) -> str | None:
    """Give the entry of [quantities] that lists the units in which this column may come; None if it has no unit."""
    if column.type in UNIT_OF_TYPE:
        return column.type
    if column.name == "head_m":
        return "head"
    return {"mm": "distance", "m": "distance", "km": "distance", "h": "hours"}.get(column.unit)


def units_of(quantity: str) -> list[str]:
    """List a quantity's units, the likeliest first."""
    return list(VOCABULARY["quantities"][quantity])


def own_unit(column: Column) -> str:
    """Give the unit in which heatrel keeps this column."""
    return DECLARED_AS.get(column.unit, column.unit)


def size_of(unit: str) -> float:
    """Give a unit's size in mm, hours or Gcal/h."""
    return float(VOCABULARY["units"][unit][0])


def unit_in(quantity: str, header: str) -> str | None:
    """Give the unit of this quantity that a header names, or None. Of several the last counts, but "ч:мин" is hours."""
    words = words_of(header)
    found = [unit for word in words if (unit := UNIT_OF_WORD.get(word)) in units_of(quantity)]
    if not found:
        return None
    unit = str(max(filter(None, found), key=size_of) if quantity == "hours" else found[-1])
    return THOUSANDS.get(unit) if "тыс" in words else unit


def closing_unit(quantity: str, header: str) -> str | None:
    """Give the unit of this quantity in which a header ends, or None."""
    found = CLOSING_UNIT.search(header)
    return unit_in(quantity, found[1]) if found else None


def converted(values: Array, unit: str, to_unit: str) -> Array:
    """Convert values between two units of one quantity."""
    if unit == to_unit:
        return values
    if unit == "f":
        return (values - 32) / 1.8
    if unit == "kelvin":
        return values - 273.15
    return np.asarray(values * size_of(unit) / size_of(to_unit))
