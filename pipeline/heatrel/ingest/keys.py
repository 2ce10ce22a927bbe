"""The keys of `columns` in an [[input]] block: a column's name, which may end in a unit or in a part of a date."""

from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.ingest.units import quantity_of, unit_in, units_of
from heatrel.ingest.vocabulary import UNIT_WORDS, Words, is_own_name, words_of

# A date may be split over columns. `detected_at_time` in a mapping is "detected_at.time" in the code.
DATE_PARTS = ("time", "year", "month", "day")


class Key(NamedTuple):
    """What a key says: heatrel's column, and the unit of the cells if it names one."""

    name: str
    unit: str | None = None


def _without_unit(words: Words) -> Words:
    return _without_unit(words[:-1]) if len(words) > 1 and words[-1] in UNIT_WORDS else words


def bare_key(name: str) -> str:
    """Strip the unit from a column's name: "length_km" gives "length"."""
    return "_".join(_without_unit(words_of(name)))


def key_of(kind: str, name: str, unit: str | None = None) -> str:
    """Give the key that maps a header to this column. With no `unit`, it leaves the header's own in force."""
    column = schema.inputs()[kind].columns.get(name)
    if not column or not quantity_of(column):
        return name.replace(".", "_")
    return f"{bare_key(name)}_{unit}" if unit else bare_key(name)


def _unit_in_key(column: schema.Column, key: str) -> str | None:
    quantity = quantity_of(column)
    named = words_of(key if is_own_name(column.name, key) else column.name)
    ending = words_of(key)[len(_without_unit(named)) :]
    if not quantity or not ending:
        return None
    written = "inch" if ending == ("in",) else "_".join(ending)
    if written in units_of(quantity):
        return written
    if is_own_name(column.name, key) and (unit := unit_in(quantity, written)):
        return unit
    known = ", ".join(f"{bare_key(column.name)}_{unit}" for unit in units_of(quantity))
    raise InputError(
        f"heatrel.toml: '{key}' in an [[input]] block names no unit that heatrel knows. Write one of: {known}. "
        "If it is a further column, give it another name."
    )


@cache
def parse_key(kind: str, key: str) -> Key | None:
    """Say what a key means in a table of this kind; None if it is a column of another kind only.

    A key that is no column at all names a further column, "extra:" and the key. Raises InputError for an unknown unit,
    and for what looks like a misspelt name.
    """
    own = schema.inputs()[kind].columns
    if column := next((each for each in own.values() if is_own_name(each.name, key)), None):
        return Key(column.name, _unit_in_key(column, key))
    dated, _, part = key.rpartition("_")
    if part in DATE_PARTS and dated in schema.input_names() and (dated == "date" or dated.endswith("_at")):
        return Key(f"{dated}.{part}") if dated in own else None
    if any(is_own_name(name, key) for name in schema.input_names()):
        return None
    for column in own.values():
        if quantity_of(column) and key.lower().startswith(f"{bare_key(column.name)}_"):
            return Key(column.name, _unit_in_key(column, key))
    if get_close_matches(key, own, cutoff=0.8):
        raise InputError(
            f"heatrel.toml: an [[input]] block for {kind} maps an unknown column '{key}'. {suggest(key, own)}"
        )
    return Key(f"extra:{key}")
