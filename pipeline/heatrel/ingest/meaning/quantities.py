"""Read columns of numbers, finding their decimal mark, and their unit from the header or from their size."""

import re

import numpy as np
import pandas as pd

from heatrel.core.locale import label
from heatrel.core.questions import Choice, Question
from heatrel.core.units import Array
from heatrel.ingest import dates, numbers
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.meaning.asking import bare_key, unit_choices
from heatrel.ingest.meaning.reader import Reader
from heatrel.ingest.vocabulary import VOCABULARY, is_part, unit_factor, words_of

# Heat mains run from about 15 mm to 1.4 m, so a diameter up to this is in metres.
WIDEST_PIPE_M = 4.0
# A diameter of this or more is in millimetres.
NARROWEST_PIPE_MM = 10.0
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
# "Ду 200", "2Ø219" and "2x219" (two pipes), "219x6" (with the wall), "219 мм"
SPELT_DIAMETER = re.compile(
    r"(?:2\s?[xх×*]\s?|2\s?(?=[dдø⌀ф]))?(?:d[nyу]?|д[ун]?|[ø⌀ф])?\s?=?\s?(\d{2,4})"
    r"(?:\s?[xх×]\s?\d\d?(?:[.,]\d)?)?(?:\s?(?:мм|mm))?"
)
# A number with its unit typed in the cell, such as "120 м". Groups: the number and the unit.
WITH_UNIT = re.compile(r"([\d\s.,]*\d)\s*([^\W\d]+\.?(?:[мm]\.?|/[чh])?)")
# A header's last word, as in "Шероховатость, м" or "depth_ft", but not in "кгс/см" or "старше 30 лет".
CLOSING_UNIT = re.compile(r"(?:[,(\[_]\s*|[^\d/\s]\s+)([^\W\d_]+)[\s.)\]]*$")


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


def _named_units(reader: Reader, name: str, quantity: str) -> tuple[float | None, float | None]:
    """Give the unit factors named by the mapping's key and by the header, each None if it names no unit."""
    return unit_factor(quantity, reader.placement.units.get(name, "")), unit_factor(quantity, reader.header(name))


def unit_of(reader: Reader, name: str, quantity: str) -> float | None:
    """Give the factor to heatrel's unit from the mapping's key, or else from the header. Warn if the two disagree."""
    stated, written = _named_units(reader, name, quantity)
    if stated and written and stated != written:
        reader.warn("unit_suspect__mapping", name, mapped=reader.placement.units[name])
    return stated or written


def drop_typed_units(reader: Reader, name: str, quantity: str) -> None:
    """Strip the units from cells such as "120 м", and store their factors in the reader.

    This is done only if the column names a unit, or if every cell does.
    """
    cells = [cell for cell in pd.unique(reader.raw(name)) if cell is not None]
    lettered = (cell for cell in cells if isinstance(cell, str) and not cell[-1].isdigit())
    typed = {cell: found for cell in lettered if (found := WITH_UNIT.fullmatch(cell))}
    if not typed:
        return
    factors = {cell: unit_factor(quantity, found[2]) for cell, found in typed.items()}
    stated, written = _named_units(reader, name, quantity)
    own = stated or written
    if own is None and len(typed) == len(cells) and all(factors.values()):
        own = factors[cells[0]]
        reader.placement.units[name] = typed[cells[0]][2]
    bare = {cell: found[1] for cell, found in typed.items() if own and factors[cell]}
    reader.typed_factors[name] = each_distinct(reader.raw(name), factors.get).astype(float)
    reader.without_units[name] = each_distinct(reader.raw(name), lambda cell: bare.get(cell, cell))


def _note_unit(reader: Reader, name: str, quantity: str, factor: float) -> None:
    unit = next((word for word, size in VOCABULARY["units"][quantity].items() if size == factor), f"×{factor:g}")
    reader.notes[name] = ", ".join(filter(None, [unit, reader.notes.get(name)]))


def _ask_unit(reader: Reader, key: str, name: str, quantity: str, typical: float) -> Question:
    choices = unit_choices("unit", name, quantity, reader.header(name))
    return reader.ask(key, name, reader.raw(name)[0], choices, typical=typical)


def _in_own_unit(reader: Reader, name: str, quantity: str) -> Array:
    """Read the numbers in the column's unit, converting the cells that have another unit typed in them."""
    values = read_numbers(reader, name)
    typed = reader.typed_factors.get(name)
    own = next(filter(None, _named_units(reader, name, quantity)), None)
    return values if typed is None or own is None else np.where(np.isnan(typed), values, values * typed / own)


def _sizes_of_units(unit: str) -> dict[str, float]:
    """Give the size of each unit of the same kind as `unit`, by its word. Empty unless that is a distance or a time."""
    units = VOCABULARY["units"]
    metres = units["diameter"] | {word: km * 1000 for word, km in units["length"].items()}
    return next((sizes for sizes in (metres, units["hours"]) if unit in sizes), {})


def _closing_word(header: str) -> str:
    """Give the word at the header's end if it can be a unit by itself, and otherwise ""."""
    found = CLOSING_UNIT.search(header)
    return words_of(found[1])[0] if found else ""


def _may_name_another_unit(header: str, unit: str) -> bool:
    """Tell whether the header has a comma or a bracket, as before a unit, but no word for `unit`.

    Rates and years are spelt in too many ways to tell.
    """
    if unit in ("", "year") or "/" in unit or not re.search(r"[,(\[]", header):
        return False
    sizes = _sizes_of_units(unit)
    spellings = [unit, label("ru", "unit", unit), *(word for word in sizes if sizes[word] == sizes[unit])]
    return not any(set(words_of(spelling)) <= set(words_of(header)) for spelling in spellings)


def read_in_declared_unit(reader: Reader, name: str, unit: str) -> Array:
    """Read a plain number in `unit`. If the mapping's key or the header ends in another, convert it, with a warning.

    Nothing checks the size of such a column's values, so the warning is the user's only chance to see a mistake.
    """
    values = read_numbers(reader, name)
    sizes = _sizes_of_units(unit)
    mapped = reader.placement.units.get(name, "")
    stated, written = (word if word in sizes else None for word in map(_closing_word, (mapped, reader.header(name))))
    if stated and written and sizes[stated] != sizes[written]:
        reader.warn("unit_suspect__mapping", name, mapped=mapped)
    given = stated or written
    if not given and _may_name_another_unit(f"{mapped} {reader.header(name)}", unit):
        reader.warn("unit_not_converted", name, unit=unit)
    if not given or sizes[given] == sizes[unit]:
        return values
    reader.notes[name] = ", ".join(filter(None, [given, reader.notes.get(name)]))
    if not stated:
        reader.warn("unit_converted", name, given=given, unit=unit)
    return np.asarray(values * (sizes[given] / sizes[unit]))


def read_loads(reader: Reader, name: str) -> Array:
    """Read heat loads in Gcal/h. Raise a Question if no unit is named and the values could be in kW."""
    values = _in_own_unit(reader, name, "load")
    factor = unit_of(reader, name, "load")
    typical = float(np.median(values[values > 0])) if (values > 0).any() else 0.0
    if factor is None and typical > LARGE_LOAD_GCAL_H and name != "capacity_gcal_h":
        raise _ask_unit(reader, "load_unit", name, "load", typical)
    return values * (factor or 1.0)


def read_lengths(reader: Reader, name: str) -> Array:
    """Read lengths in km. With no unit named, tell metres from km by their size, or raise a Question."""
    values = _in_own_unit(reader, name, "length")
    factor = unit_of(reader, name, "length")
    given = values[values > 0]
    is_network = reader.placement.kind == "yearly"
    if not len(given):
        return values
    typical = float(np.median(given))
    if factor is None:
        if is_network:
            metres = typical > 20_000
            km = typical < 2_000
        else:
            metres = typical >= 8
            km = given.max() < 5 and typical < 1
        metres = metres or reader.header(name).lower() == "l"  # ZuluThermo's field, always in metres
        if not metres and not km:
            raise _ask_unit(reader, "length_unit", name, "length", typical)
        factor = 1e-3 if metres else 1.0
        reader.warn("unit_assumed", name, unit="m" if metres else "km", typical=typical)
    elif typical * factor > (20_000 if is_network else LONG_SEGMENT_KM) or (
        not is_network and len(given) > 3 and given.max() * factor < 0.003
    ):
        reader.warn("unit_suspect__length", name, typical=typical * factor)
    elif (odd := values > max(ODD_LENGTH_RATIO * typical, ODD_LENGTH_KM / factor)).any():
        first = int(odd.argmax())
        reader.warn("unit_suspect__one_length", name, first, n=int(odd.sum()), km=values[first] * factor)
    if is_part("single_pipe", reader.header(name)):
        reader.has_single_pipe_lengths = True
        reader.warn("unit_suspect__single_pipe", name)
    _note_unit(reader, name, "length", factor)
    return values * factor


def read_diameters(reader: Reader, name: str) -> Array:
    """Read diameters in m. Unless another unit is named, each value's size tells metres from millimetres."""
    values = _in_own_unit(reader, name, "diameter")
    factor = unit_of(reader, name, "diameter")
    for at in np.flatnonzero(np.isnan(values) & pd.notna(reader.raw(name))):
        if found := SPELT_DIAMETER.fullmatch(str(reader.raw(name)[at]).lower()):
            values[at] = float(found[1])
    # "in" may mean "inner" as well as inches, so the sizes must fit too.
    if not factor and words_of(reader.header(name))[-1:] == ("in",) and ((values >= 2) & (values < 25)).any():
        factor = VOCABULARY["units"]["diameter"]["inch"]
    if factor not in (None, 1.0, 1e-3):
        _note_unit(reader, name, "diameter", factor)
        return values * factor
    in_mm = values >= NARROWEST_PIPE_MM
    in_m = (values > 0) & (values <= WIDEST_PIPE_M)
    odd = {None: in_mm if in_m.any() else in_m, 1.0: in_mm, 1e-3: in_m}[factor]
    if odd.any() and (factor or in_mm.any()):
        first = int(odd.argmax())
        unit = "mm" if in_mm[first] else "m"
        reader.warn("unit_suspect__diameter", name, first, n=int(odd.sum()), value=f"{values[first]:g}", unit=unit)
    _note_unit(reader, name, "diameter", 1e-3 if in_mm.sum() > in_m.sum() else 1.0)
    return np.where(in_mm, values / 1000, values)


def read_hours(reader: Reader, name: str) -> Array:
    """Read durations in hours, from numbers in the header's unit or from forms such as 26:30."""
    factor = unit_of(reader, name, "hours")
    spelt = each_distinct(reader.raw(name), dates.elapsed_hours).astype(float)
    values = read_numbers(reader, name)
    if factor is None and np.isfinite(values).any():
        typical = float(np.nanmedian(values))
        if typical >= LONG_REPAIR_HOURS and name == "duration_hours" and not (values[np.isfinite(values)] % 1).any():
            raise _ask_unit(reader, "time_unit", name, "hours", typical)
        reader.warn("unit_assumed", name, unit="h", typical=typical)
    _note_unit(reader, name, "hours", factor or 1.0)
    # Under a header such as "hh.mm", 2.30 is two and a half hours.
    minutes = np.round(values % 1 * 100, 6)
    if re.search(r"ч\w*[.,]\s?мин|h+\.mm", reader.header(name).lower()) and not (minutes >= 60).any():
        values = np.floor(values) + minutes / 60
        reader.notes[name] = "hours.minutes"
    return np.where(np.isnan(values), spelt, values * (factor or 1.0))


def read_temperatures(reader: Reader, name: str) -> Array:
    """Read temperatures in °C, converting from °F. Raise a Question if no unit is named and many values are high."""
    values = read_numbers(reader, name)
    header = reader.header(name)
    words = {*words_of(header), *words_of(reader.placement.units.get(name, ""))}
    if words & {"f", "fahrenheit"}:  # °F in the header applies even if the mapping's key is temperature_c
        reader.notes[name] = "°F"
        return (values - 32) / 1.8
    if not words & {"c", "с", "celsius"} and len(values) >= 10 and (values > HOT_DAY_C).mean() > 0.2:
        choices = [Choice("unit", {"columns": {f"{bare_key(name)}_{unit}": header}}, {"unit": unit}) for unit in "fc"]
        raise reader.ask("temperature_unit", name, reader.raw(name)[0], choices, typical=float(np.nanmedian(values)))
    return values
