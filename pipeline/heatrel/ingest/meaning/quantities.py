"""Read columns of numbers. A column has one decimal mark and one unit: the mapping's, the header's, or a guess."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.locale import label
from heatrel.core.questions import Choice, Question
from heatrel.core.schema import Column
from heatrel.core.units import Array
from heatrel.ingest import dates, numbers
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.keys import key_of
from heatrel.ingest.layout.titles import MOST_TITLES
from heatrel.ingest.meaning.asking import unit_choices
from heatrel.ingest.meaning.heuristics import SPELT_DIAMETER, share_of_pipe_sizes
from heatrel.ingest.meaning.moments import read_moments
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.units import closing_unit, converted, own_unit, quantity_of, size_of, unit_in
from heatrel.ingest.vocabulary import is_part, words_of

# A diameter outside this range is no pipe's.
DIAMETER_RANGE_M = (0.01, 4.0)
# With no unit named, a median diameter of this or more is in millimetres. Below it, inches and cm are possible too.
SURELY_MM = 50.0
# With no unit named, a mean above this from December to February suggests °F.
MILD_WINTER_C = 10.0
# With no unit named, temperatures below this suggest tenths of a degree.
COLDEST_DAY_C = -65.0
# A median segment longer than this suggests a wrong unit.
LONG_SEGMENT_KM = 20.0
# With no unit named, a median duration of this or more may be in minutes.
LONG_REPAIR_HOURS = 20.0
# With no unit named, a median load above this may be in kW.
LARGE_LOAD_GCAL_H = 20.0
# With no unit named, many temperatures above this suggest °F.
HOT_DAY_C = 45.0
# A length over this, and over ODD_LENGTH_RATIO times the median, is likely a total, or metres typed among kilometres.
ODD_LENGTH_KM = 5.0
ODD_LENGTH_RATIO = 50
HOURS_DASH_MINUTES = re.compile(r"^(\d\d?)-([0-5]\d)$")
# A length in a sentence.
FIGURE = re.compile(r"\d\s*(п\.?\s?)?к?м\b")
# A number with its unit typed in the cell, such as "120 м". Groups: the number and the unit.
WITH_UNIT = re.compile(r"([-+−–]?[\d\s.,]*\d)\s*(°?[^\W\d]+\.?(?:[мm]\.?|/[чh])?)")


def _decimal_mark(reader: Reader, name: str, whole: bool) -> str | None:
    """Decide a column's decimal mark; None if each cell is clear by itself. Raise a Question if it is ambiguous.

    `whole` says that the column holds whole numbers, so that the comma in 1,234 separates thousands.
    """
    distinct = pd.unique(reader.raw(name))
    shown = numbers.marks_shown(distinct)
    if reader.rule.decimal:
        return reader.rule.decimal
    ambiguous = [cell for cell in distinct if numbers.is_ambiguous(cell)]
    if not ambiguous:
        return shown.pop() if len(shown) == 1 else None
    used = {mark for cell in ambiguous for mark in ".," if mark in cell}
    if len(shown) == 1:
        return shown.pop()
    if len(used) == 1 and not shown:
        (mark,) = used
        delimiter = reader.block.sheet.delimiter
        if whole and not all(cell.endswith("000") for cell in ambiguous):
            return "," if mark == "." else "."
        # A format that pads 1,25 to 1,250 would have padded 350 too.
        unevenly_padded = any(cell.endswith("0") for cell in ambiguous) and any(
            str(cell).isdigit() for cell in distinct
        )
        is_usual = (mark == ",") == (delimiter == ";") and not (unevenly_padded and mark == ",")
        if reader.sheet_marks == used or (not reader.sheet_marks and is_usual):
            return mark
    choices = [Choice("comma", {"decimal": ","}), Choice("point", {"decimal": "."})]
    raise reader.ask("decimal", name, ambiguous[0], choices, cell=ambiguous[0])


def read_numbers(reader: Reader, name: str, whole: bool = False) -> Array:
    """Read a column as floats, with NaN where a cell is not a number. `whole` says that it should hold integers."""
    mark = _decimal_mark(reader, name, whole)
    if mark == ",":
        reader.notes[name] = "decimal comma"
    return each_distinct(reader.raw(name), lambda cell: numbers.parse_number(cell, mark)).astype(float)


def _typed_units(reader: Reader, name: str, quantity: str) -> Array | None:
    """Strip the units from cells such as "120 м", and give each row's typed unit; None if no cell has one."""
    lettered = (cell for cell in pd.unique(reader.raw(name)) if isinstance(cell, str) and not cell[-1].isdigit())
    typed = {cell: found for cell in lettered if (found := WITH_UNIT.fullmatch(cell)) and unit_in(quantity, found[2])}
    if not typed:
        return None
    units = each_distinct(reader.raw(name), lambda cell: unit_in(quantity, typed[cell][2]) if cell in typed else None)
    reader.without_units[name] = each_distinct(reader.raw(name), lambda cell: typed[cell][1] if cell in typed else cell)
    return units


def _named_unit(reader: Reader, column: Column, quantity: str) -> str | None:
    """Give the unit that the mapping's key names, or else the header. Warn if the two disagree."""
    header = reader.header(column.name)
    stated = reader.placement.stated.get(column.name)
    # Nothing checks the size of a plain number, so only a unit at the very end of its header counts.
    written = (unit_in if quantity == column.type else closing_unit)(quantity, header)
    if written == "f" and stated == "c" and not reader.rule.confirmed:  # `temperature_c` is also the column's name
        return written
    if stated and written and stated != written:
        reader.warn("unit_suspect__mapping", column.name, mapped=key_of(reader.placement.kind, column.name, stated))
    return stated or written


def _ask_unit(reader: Reader, key: str, name: str, quantity: str, typical: float) -> Question:
    header = reader.block.header.labels[reader.position(name)]
    choices = unit_choices(name, quantity, header)
    return reader.ask(key, name, reader.raw(name)[0], choices, typical=typical)


def _length_unit(reader: Reader, name: str, given: Array, named: str | None) -> str:
    """With no unit named, tell metres from km by their size, or raise a Question."""
    if named:
        return named
    typical = float(np.median(given))
    if reader.placement.kind == "yearly":
        metres = typical > 20_000
        km = typical < 2_000
    else:
        metres = typical >= 8
        km = given.max() < 5 and typical < 1
    metres = metres or reader.header(name).lower() == "l"  # ZuluThermo's field, always in metres
    if not metres and not km:
        raise _ask_unit(reader, "length_unit", name, "length", typical)
    reader.warn("unit_assumed", name, unit="m" if metres else "km", typical=typical)
    return "m" if metres else "km"


def _diameter_unit(reader: Reader, name: str, given: Array, named: str | None) -> str:
    """Take the named unit if it makes pipes of the values. Otherwise guess one, or raise a Question."""
    typical = float(np.median(given))

    def share_possible(unit: str) -> float:
        in_m = converted(given, unit, "m")
        return float(np.mean((in_m >= DIAMETER_RANGE_M[0]) & (in_m <= DIAMETER_RANGE_M[1])))

    is_mm_doubtful = named == "mm" and typical < 15 and name not in reader.placement.stated
    if named and share_possible(named) >= 0.5 and not is_mm_doubtful:
        return named
    if typical < 1.5 and share_possible("m") >= 0.5:
        unit = "m"
    elif words_of(reader.header(name))[-1:] == ("in",) and typical < SURELY_MM:  # "in" may also mean "inner"
        unit = "inch"
    elif typical >= SURELY_MM or (given.min() >= 15 and share_of_pipe_sizes(given) == 1):
        unit = "mm"
    elif name in reader.placement.stated and named:
        return named
    elif reader.placement.kind not in ("segments", "paths"):  # not worth a question: it only describes the failure
        unit = "inch" if given.min() < 15 else "mm"
    else:
        raise _ask_unit(reader, "diameter_unit", name, "diameter", typical)
    if named and named != unit:
        reader.warn("unit_suspect__diameter", name, n=len(given), value=f"{given[0]:g}", unit=unit)
    return unit


def _load_unit(reader: Reader, name: str, given: Array, named: str | None) -> str:
    """With no unit named, take Gcal/h, unless the values could be in kW."""
    typical = float(np.median(given))
    if not named and typical > LARGE_LOAD_GCAL_H and name != "capacity_gcal_h":
        raise _ask_unit(reader, "load_unit", name, "load", typical)
    return named or "gcal_h"


def _hours_unit(reader: Reader, name: str, given: Array, named: str | None) -> str:
    """With no unit named, take hours, unless the values are large whole numbers."""
    typical = float(np.median(given))
    if not named and typical >= LONG_REPAIR_HOURS and name == "duration_hours" and not (given % 1).any():
        raise _ask_unit(reader, "time_unit", name, "hours", typical)
    if not named:
        reader.warn("unit_assumed", name, unit="h", typical=typical)
    return named or "hours"


def _temperature_unit(reader: Reader, name: str, values: Array) -> str:
    """With no unit named, take °C, unless the values are too extreme or the winters too warm."""
    is_odd = len(values) >= 10 and ((values > HOT_DAY_C) | (values < COLDEST_DAY_C)).mean() > 0.05
    if reader.placement.kind == "weather" and name != "highest_c":
        in_winter = values[pd.DatetimeIndex(read_moments(reader, "date", False)).month.isin([12, 1, 2])]
        is_odd |= np.isfinite(in_winter).sum() >= 10 and np.nanmean(in_winter) > MILD_WINTER_C
    if is_odd:
        raise _ask_unit(reader, "temperature_unit", name, "temperature", float(np.nanmedian(values)))
    return "c"


def _plain_unit(reader: Reader, column: Column, named: str | None) -> str:
    """Take the named unit, or else the declared one. Warn of a conversion, and of what may be an unknown unit."""
    header = reader.header(column.name)
    own = own_unit(column)
    if named and named != own and not reader.placement.stated.get(column.name):
        reader.warn("unit_converted", column.name, given=named, unit=column.unit)
    # Rates and years are spelt in too many ways to tell.
    may_have_unit = column.unit not in ("", "year") and "/" not in column.unit and re.search(r"[,(\[]", header)
    if may_have_unit and not named:
        spellings = (words_of(each) for each in (column.unit, label("ru", "unit", column.unit)))
        if not any(set(each) <= set(words_of(header)) for each in spellings):
            reader.warn("unit_not_converted", column.name, unit=column.unit)
    return named or own


def _spelt_diameter(cell: Any) -> re.Match[str] | None:
    return None if WITH_UNIT.fullmatch(str(cell)) else SPELT_DIAMETER.fullmatch(str(cell).lower())


def _are_hours_and_minutes(cells: Array) -> bool:
    """Tell whether 2-30 means two and a half hours: some such cell is no range, as 3-00 and 12-10 are not."""
    dashed = [cell for cell in pd.unique(cells) if isinstance(cell, str) and HOURS_DASH_MINUTES.fullmatch(cell)]
    return not all(map(dates.range_of, dashed))


def _numbers_of(reader: Reader, column: Column) -> Array:
    """Read a column's numbers as written, taking the diameter out of "2х159" and the lower end out of "2-6"."""
    name = column.name
    if name == "duration_hours":
        reader.without_units[name] = each_distinct(reader.raw(name), lambda cell: (dates.range_of(cell) or [cell])[0])
    if column.type == "temperature":
        reader.without_units[name] = each_distinct(reader.raw(name), numbers.tidy_temperature)
    values = read_numbers(reader, name)
    if column.type == "diameter" and (is_spelt := np.isnan(values) & pd.notna(reader.raw(name))).any():
        found = each_distinct(reader.raw(name)[is_spelt], _spelt_diameter)
        values[is_spelt] = [float(each[1]) if each else np.nan for each in found]
    # Under a header such as "hh.mm", 2.30 is two and a half hours.
    if column.type == "hours" and re.search(r"ч\w*[.,]\s?мин|h+\.mm", reader.header(name).lower()):
        minutes = np.round(values % 1 * 100, 6)
        if not (minutes >= 60).any():
            reader.notes[name] = "hours.minutes"
            return np.asarray(np.floor(values) + minutes / 60)
    return values


def _sum_of_columns(reader: Reader, column: Column, positions: list[int]) -> Array:
    """Read each of several columns as `column`, with its own unit, and add them up. A bad cell spoils its row's sum."""
    name = column.name
    parts = []
    units = set()
    for at in positions:
        placement = replace(reader.placement, columns=reader.placement.columns | {name: at})
        part = replace(reader, placement=placement, without_units={}, units={})
        parts.append(np.where(pd.isna(reader.cells[:, at]), 0, _in_own_unit(part, column)))
        units |= set(part.units.values())
    if len(units) == 1:
        reader.units[name] = units.pop()
    reader.without_units[name] = np.array(
        [next(filter(pd.notna, row), None) for row in reader.cells[:, positions]], object
    )
    return np.where(pd.isna(reader.raw(name)), np.nan, np.sum(parts, axis=0))


def read_measure(reader: Reader, column: Column) -> Array:
    """Read a column of numbers, or the sum of several, in its declared unit."""
    name = column.name
    added = reader.placement.added.get(name)
    values = _sum_of_columns(reader, column, [reader.position(name), *added]) if added else _in_own_unit(reader, column)
    return _route_lengths(reader, name, values) if column.type == "length" else values


def _in_own_unit(reader: Reader, column: Column) -> Array:
    """Read one column in its declared unit. The unit of its cells is decided once, for the whole column.

    Only a cell that spells out a unit of its own, such as "120 м" or "26:30", is read in another.
    """
    name = column.name
    if (quantity := quantity_of(column)) is None:
        _plain_unit(reader, column, None)
        return read_numbers(reader, name)
    if column.type == "hours" and _are_hours_and_minutes(reader.raw(name)):
        reader.without_units[name] = each_distinct(
            reader.raw(name), lambda cell: HOURS_DASH_MINUTES.sub(r"\1:\2", cell) if isinstance(cell, str) else cell
        )
    cells = reader.raw(name)
    values = _numbers_of(reader, column)
    typed = _typed_units(reader, name, quantity) if np.isnan(values[pd.notna(cells)]).any() else None
    has_typed = np.zeros(len(values), dtype=bool) if typed is None else pd.notna(typed)
    given = values[values > 0]
    unit = named = _named_unit(reader, column, quantity)
    deciders = {"length": _length_unit, "diameter": _diameter_unit, "load": _load_unit, "hours": _hours_unit}
    if column.type == "temperature" and np.isfinite(values).any():
        stated = (each for key, each in reader.placement.stated.items() if key.endswith("_c") and each)
        sibling = (
            next(stated, None) or reader.units.get("temperature_c") if reader.placement.kind == "weather" else None
        )
        unit = named or sibling or _temperature_unit(reader, name, values)
    elif column.type not in (*deciders, "temperature"):
        unit = _plain_unit(reader, column, named)
    elif len(given) and column.type in deciders:
        unit = deciders[column.type](reader, name, given, named)
    if unit:
        reader.units[name] = unit
        values = converted(values, unit, own_unit(column))
    if unit != named:
        reader.guessed.add(name)
    if typed is not None:
        bare = read_numbers(reader, name)
        for each in set(typed[has_typed]):
            values = np.where(typed == each, converted(bare, each, own_unit(column)), values)
    if column.type == "hours":
        values = np.where(np.isnan(values), each_distinct(cells, dates.elapsed_hours).astype(float), values)
    return values


def upper_hours(reader: Reader, name: str) -> Array:
    """Give the upper end in hours of each duration that is a range, or NaN. The column is read already."""

    def upper(cell: Any) -> float | None:
        if not (ends := dates.range_of(cell)):
            return None
        return ends[1] * size_of(unit_in("hours", ends[0]) or reader.units.get(name, "hours"))

    cells = reader.cells[:, reader.position(name)]
    return np.full(len(cells), np.nan) if _are_hours_and_minutes(cells) else each_distinct(cells, upper).astype(float)


def _route_lengths(reader: Reader, name: str, km: Array) -> Array:
    """Halve lengths that add supply and return together, and warn of those that suggest a wrong unit."""
    given = km[km > 0]
    if not len(given):
        return km
    typical = float(np.median(given))
    is_network = reader.placement.kind == "yearly"
    if typical > (20_000 if is_network else LONG_SEGMENT_KM) or (
        not is_network and len(given) > 3 and given.max() < 0.003
    ):
        reader.warn("unit_suspect__length", name, typical=typical)
    elif (odd := km > max(ODD_LENGTH_RATIO * typical, ODD_LENGTH_KM)).any():
        reader.warn("unit_suspect__one_length", name, int(odd.argmax()), n=int(odd.sum()), km=km[odd.argmax()])

    return km / 2 if _adds_both_pipes(reader, name, given) else km


def _adds_both_pipes(reader: Reader, name: str, given_km: Array) -> bool:
    """Tell whether the lengths add supply and return together: by the settings, the header, or a title above it."""
    block = reader.block
    header = reader.header(name)
    if length_of := reader.rule.length_of:
        reader.decided["length_of"] = length_of
        return length_of == "both_pipes"
    titles = islice(block.titles.items(), MOST_TITLES) if not is_part("route", header) else ()
    rows = {row: title for row, title in titles if is_part("both_pipes", title)}
    if "line" in reader.placement.columns or not (rows or is_part("single_pipe", header)):
        return False
    # A footnote, or a title with a figure, may only give the total in that measure.
    is_in_title = any(row < block.top and not FIGURE.search(title) for row, title in rows.items())
    is_paired = (pd.Series(given_km).value_counts() % 2 == 0).mean() > 0.5  # each row is one pipe already
    if not (is_in_title or is_part("both_pipes", header)) or reader.placement.kind == "yearly" or is_paired:
        reader.has_single_pipe_lengths = True
        reader.warn("unit_suspect__single_pipe", name)
        return False
    reader.warn("unit_suspect__halved", name)
    reader.notes[name] = "halved"
    if not is_in_title:  # a title is no part of the layout, so it is read anew in each file
        reader.decided["length_of"] = "both_pipes"
    if not (is_in_title and reader.rule.confirmed):
        reader.guessed.add(name)
    return True
