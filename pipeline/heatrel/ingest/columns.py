"""One column of cells as typed values in heatrel's units, with the cells that could not be read."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError
from ..findings import Finding
from ..schema import Column, inputs
from ..settings import Input
from ..units import Array
from . import dates, numbers
from .layout import Block, as_text
from .recognise import Placement
from .sheets import each_distinct
from .vocabulary import VOCABULARY, choice_of, is_part, unit_factor, words_of

TEXT_TYPES, DATE_TYPES = ("id", "text", "choice"), ("moment", "laid")
# Heat mains run from about 15 mm to 1.4 m, so a value's size tells metres from millimetres.
WIDEST_PIPE_M, NARROWEST_PIPE_MM = 4.0, 10.0
LONG_SEGMENT_KM = 20.0
# A length beyond both of these is likely a total, or metres typed among kilometres.
ODD_LENGTH_KM, ODD_LENGTH_RATIO = 5.0, 50
OUTDOOR_RANGE_C = (-75.0, 60.0)
# "Ду 200", "2Ø219" and "2x219" (two pipes), "219x6" (with the wall), "219 мм"
SPELT_DIAMETER = re.compile(
    r"(?:2\s?[xх×*]\s?|2\s?(?=[dдø⌀ф]))?(?:d[nyу]?|д[ун]?|[ø⌀ф])?\s?=?\s?(\d{2,4})"
    r"(?:\s?[xх×]\s?\d\d?(?:[.,]\d)?)?(?:\s?(?:мм|mm))?"
)

WITH_UNIT = re.compile(r"([\d\s.,]*\d)\s*([^\W\d]+\.?(?:[мm]\.?|/[чh])?)")


@dataclass
class Reader:
    """Reads the data rows of one block. `notes` says, for `heatrel check`, how each column was understood."""

    block: Block
    placement: Placement
    cells: Array
    row_numbers: Array
    rule: Input
    zone: str | None
    notes: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    without_units: dict[str, Array] = field(default_factory=dict)

    def header(self, name: str) -> str:
        found = (at for key, at in self.placement.columns.items() if name in (key, key.split(".")[0]))
        return self.block.header.names[next(found)]

    def raw(self, name: str) -> Array:
        return self.without_units.get(name, self.cells[:, self.placement.columns[name]])

    def report(self, key: str, row: int | None = None, **details: Any) -> None:
        self.findings.append(Finding(key, details, self.block.sheet.file, self.block.sheet.name, row))

    def warn(self, key: str, name: str, first: int = 0, **details: Any) -> None:
        self.report(key, int(self.row_numbers[first]), column=self.header(name), **details)

    def refuse(self, name: str, cell: Any, problem: str, setting: str) -> InputError:
        row = self.row_numbers[np.argmax(self.raw(name) == cell)]
        return InputError(
            f"{self.block.sheet.place}, row {row}, column '{self.header(name)}': {problem}. Add to heatrel.toml:\n"
            f'[[input]]\nfiles = "{self.block.sheet.file}"\n{setting}'
        )

    def _distinct(self, dated: bool) -> list[Any]:
        own = inputs()[self.placement.kind].columns
        names = [n for n in self.placement.columns if n in own and own[n].type not in TEXT_TYPES]
        return [cell for n in names if (own[n].type in DATE_TYPES) == dated for cell in pd.unique(self.raw(n))]

    @cached_property
    def sheet_marks(self) -> set[str]:
        shown = numbers.marks_shown(self._distinct(dated=False))
        counts = self.raw("failures") if "failures" in self.placement.columns else ()
        grouped = (cell for cell in counts if numbers.is_ambiguous(cell) and not cell.endswith("000"))
        return shown | {"." if "," in cell else "," for cell in grouped}

    @cached_property
    def sheet_orders(self) -> set[str | None]:
        used = {at for placement in self.block.placements for name, at in placement.columns.items() if "_at" in name}
        others = [cell for at in used for cell in pd.unique(self.cells[:, at])]
        return set(dates.count_orders(self._distinct(dated=True) + others)) & {"dmy", "mdy"}

    def _decimal_mark(self, name: str, whole: bool) -> str | None:
        distinct = pd.unique(self.raw(name))
        shown = numbers.marks_shown(distinct)
        if self.rule.decimal:
            return self.rule.decimal
        doubtful = [cell for cell in distinct if numbers.is_ambiguous(cell)]
        if not doubtful:
            return shown.pop() if len(shown) == 1 else None
        used = {mark for cell in doubtful for mark in ".," if mark in cell}
        if len(shown) == 1:
            return shown.pop()
        if len(used) == 1 and not shown:
            (mark,), delimiter = used, self.block.sheet.delimiter
            if whole and not all(cell.endswith("000") for cell in doubtful):
                return "," if mark == "." else "."
            # A format that pads 1,25 to 1,250 would have padded 350 too.
            unevenly_padded = any(cell.endswith("0") for cell in doubtful) and any(
                str(cell).isdigit() for cell in distinct
            )
            is_usual = (mark == ",") == (delimiter == ";") and not (unevenly_padded and mark == ",")
            if self.sheet_marks == used or (not self.sheet_marks and is_usual):
                return mark
        raise self.refuse(
            name, doubtful[0], f"{doubtful[0]} can be read as a fraction or as thousands", 'decimal = ","  # or "."'
        )

    def number(self, name: str, whole: bool = False) -> Array:
        mark = self._decimal_mark(name, whole)
        if mark == ",":
            self.notes[name] = "decimal comma"
        return each_distinct(self.raw(name), lambda cell: numbers.parse_number(cell, mark)).astype(float)

    def _named_units(self, name: str, quantity: str) -> tuple[float | None, float | None]:
        """The factors that the mapping's key and the header name."""
        return unit_factor(quantity, self.placement.units.get(name, "")), unit_factor(quantity, self.header(name))

    def unit(self, name: str, quantity: str) -> float | None:
        """The mapping's key names the unit, or else the header. If both do, they must agree."""
        stated, written = self._named_units(name, quantity)
        if stated and written and stated != written:
            self.warn("unit_suspect__mapping", name, mapped=self.placement.units[name])
        return stated or written

    def _drop_typed_units(self, name: str, quantity: str) -> None:
        """From "120 м", in a column of metres or in one where every cell says so. Any other unit stays a fault."""
        cells = [cell for cell in pd.unique(self.raw(name)) if cell is not None]
        lettered = (cell for cell in cells if isinstance(cell, str) and not cell[-1].isdigit())
        typed = {cell: found for cell in lettered if (found := WITH_UNIT.fullmatch(cell))}
        if not typed:
            return
        factors = {cell: unit_factor(quantity, found[2]) for cell, found in typed.items()}
        stated, written = self._named_units(name, quantity)
        own = stated or written
        if own is None and len(typed) == len(cells) and len(set(factors.values())) == 1:
            own, self.placement.units[name] = factors[cells[0]], typed[cells[0]][2]
        bare = {cell: found[1] for cell, found in typed.items() if own and factors[cell] == own}
        self.without_units[name] = each_distinct(self.raw(name), lambda cell: bare.get(cell, cell))

    def _note_unit(self, name: str, quantity: str, factor: float) -> None:
        unit = next((word for word, size in VOCABULARY["units"][quantity].items() if size == factor), f"×{factor:g}")
        self.notes[name] = ", ".join(filter(None, [unit, self.notes.get(name)]))

    def length(self, name: str) -> Array:
        values, factor = self.number(name), self.unit(name, "length")
        given, is_network = values[values > 0], self.placement.kind == "yearly"
        if not len(given):
            return values
        typical = float(np.median(given))
        if factor is None:
            metres, km = (
                (typical > 20_000, typical < 2_000) if is_network else (typical >= 8, given.max() < 5 and typical < 1)
            )
            metres = metres or self.header(name).lower() == "l"  # ZuluThermo's field, always in metres
            if not metres and not km:
                setting = f'columns = {{ length_m = "{self.header(name)}" }}  # or length_km'
                raise self.refuse(name, self.raw(name)[0], "the header does not say metres or kilometres", setting)
            factor = 1e-3 if metres else 1.0
            self.warn("unit_assumed", name, unit="m" if metres else "km", typical=typical)
        elif typical * factor > (20_000 if is_network else LONG_SEGMENT_KM) or (
            not is_network and len(given) > 3 and given.max() * factor < 0.003
        ):
            self.warn("unit_suspect__length", name, typical=typical * factor)
        elif (odd := values > max(ODD_LENGTH_RATIO * typical, ODD_LENGTH_KM / factor)).any():
            first = int(odd.argmax())
            self.warn("unit_suspect__one_length", name, first, n=int(odd.sum()), km=values[first] * factor)
        if is_part("single_pipe", self.header(name)):
            self.warn("unit_suspect__single_pipe", name)
        self._note_unit(name, "length", factor)
        return values * factor

    def diameter(self, name: str) -> Array:
        values, factor = self.number(name), self.unit(name, "diameter")
        for at in np.flatnonzero(np.isnan(values) & pd.notna(self.raw(name))):
            if found := SPELT_DIAMETER.fullmatch(str(self.raw(name)[at]).lower()):
                values[at] = float(found[1])
        # "in" may as well mean inner, so the sizes must fit too.
        if not factor and words_of(self.header(name))[-1:] == ("in",) and ((values >= 2) & (values < 25)).any():
            factor = VOCABULARY["units"]["diameter"]["inch"]
        if factor not in (None, 1.0, 1e-3):
            self._note_unit(name, "diameter", factor)
            return values * factor
        in_mm, in_m = values >= NARROWEST_PIPE_MM, (values > 0) & (values <= WIDEST_PIPE_M)
        odd = {None: in_mm if in_m.any() else in_m, 1.0: in_mm, 1e-3: in_m}[factor]
        if odd.any() and (factor or in_mm.any()):
            first = int(odd.argmax())
            unit = "mm" if in_mm[first] else "m"
            self.warn("unit_suspect__diameter", name, first, n=int(odd.sum()), value=f"{values[first]:g}", unit=unit)
        self._note_unit(name, "diameter", 1e-3 if in_mm.sum() > in_m.sum() else 1.0)
        return np.where(in_mm, values / 1000, values)

    def hours(self, name: str) -> Array:
        factor = self.unit(name, "hours")
        spelt, values = each_distinct(self.raw(name), dates.elapsed_hours).astype(float), self.number(name)
        if factor is None and np.isfinite(values).any():
            self.warn("unit_assumed", name, unit="h", typical=float(np.nanmedian(values)))
        self._note_unit(name, "hours", factor or 1.0)
        minutes = np.round(values % 1 * 100, 6)
        if re.search(r"ч\w*[.,]\s?мин|h+\.mm", self.header(name).lower()) and not (minutes >= 60).any():
            values, self.notes[name] = np.floor(values) + minutes / 60, "hours.minutes"
        return np.where(np.isnan(values), spelt, values * (factor or 1.0))

    def temperature(self, name: str) -> Array:
        values = self.number(name)
        if {"f", "fahrenheit"} & set(words_of(self.placement.units.get(name, self.header(name)))):
            self.notes[name] = "°F"
            return (values - 32) / 1.8
        return values

    def _date_order(self, name: str) -> str:
        groups = dates.count_orders(pd.unique(self.raw(name)))
        n_dmy, n_mdy = len(groups.get("dmy", ())), len(groups.get("mdy", ()))
        doubtful = groups.get("either", []) + groups.get("dotted", [])
        if self.rule.date_order:
            return self.rule.date_order
        if min(n_dmy, n_mdy) * 20 > max(n_dmy, n_mdy):
            problem = f"{groups['dmy'][0]} has the day first and {groups['mdy'][0]} the month; make them agree"
            raise self.refuse(name, groups["mdy"][0], problem, 'date_order = "dmy"  # or "mdy"')
        if n_dmy or n_mdy:
            order = "dmy" if n_dmy > n_mdy else "mdy"
        elif doubtful and len(self.sheet_orders) == 1:
            order = str(next(iter(self.sheet_orders)))
        elif "either" in groups:
            problem = f"{doubtful[0]} can have the day or the month first"
            raise self.refuse(name, doubtful[0], problem, 'date_order = "dmy"  # or "mdy"')
        else:
            order = "dmy"  # 01.02.2024: no locale puts the month first with dots
        if n_dmy or n_mdy or doubtful:
            self.notes[name] = "day first" if order == "dmy" else "month first"
        return order

    def joined_date(self, name: str) -> Array:
        """The date's cells; from three columns, as year-month-day text."""
        if name in self.placement.columns:
            return self.raw(name)
        parts = (self.raw(f"{name}.{part}") for part in ("year", "month", "day"))
        texts = ["-".join(map(as_text, row)).strip("-") or None for row in zip(*parts, strict=True)]
        return np.array(texts, dtype=object)

    def moment(self, name: str, year_allowed: bool) -> Array:
        order = self._date_order(name) if name in self.placement.columns else "dmy"
        zone = ZoneInfo(self.zone or "UTC")

        def local(cell: Any) -> datetime | None:
            moment = dates.parse_moment(cell, order, year_allowed)
            if moment and moment.tzinfo:
                self.notes[name] = f"converted to {zone}"
                return moment.astimezone(zone).replace(tzinfo=None)
            return moment

        cells = self.joined_date(name)
        if year_allowed:  # among years, 19885 is a slip and not Excel's serial for 1954
            typed = each_distinct(cells, _digit_count)
            cells = cells.copy()
            cells[(typed == 5) & ((typed == 4).sum() > (typed == 5).sum())] = None
        values = pd.to_datetime(each_distinct(cells, local)).as_unit("us")
        if f"{name}.time" in self.placement.columns:
            clock = self.raw(f"{name}.time")
            joined = values.normalize() + pd.to_timedelta(each_distinct(clock, dates.time_of_day))
            values = values.where(pd.isna(clock), joined)
        return np.asarray(values.as_unit("us"))

    def identifier(self, name: str) -> Array:
        distinct = [
            cell for cell in pd.unique(self.raw(name)) if isinstance(cell, str) and ("." in cell or "," in cell)
        ]
        # A column of 12.0, 13.0 went through floats; one of 1.0, 1.1 is numbered so.
        floats = all(re.fullmatch(r"\d+[.,]0+", cell) for cell in distinct if re.fullmatch(r"\d+[.,]\d+", cell))

        def text(cell: Any) -> str | None:
            if not isinstance(cell, str):
                return None if isinstance(cell, date | time | timedelta) else as_text(cell)
            if cell[0].isdigit() and not cell.isdigit():
                if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", cell):  # Excel has dropped its last digits
                    return None
                return re.sub(r"^(\d+)[.,]0+$", r"\1", cell) if floats else cell
            return " ".join(cell.split())

        return each_distinct(self.raw(name), text)

    def choice(self, name: str) -> Array:
        own = {words_of(word): meaning for word, meaning in self.rule.values.get(name, {}).items()}
        # A network class of the utility's own is as good a group as ours.
        keep_unknown = name == "network"

        def meaning(cell: Any) -> str | None:
            text = as_text(cell)
            if name == "failed" and text.startswith("-"):
                return None
            return choice_of(name, own.get(words_of(text), text)) or (text if keep_unknown else None)

        return each_distinct(self.raw(name), meaning)

    def read(self, column: Column) -> tuple[Array, Array]:
        """The values, and for each row the key of what is wrong with its cell, or None."""
        name, kind = column.name, column.type
        given = pd.notna(self.joined_date(name))
        if kind in TEXT_TYPES:
            readers = {"id": self.identifier, "choice": self.choice}
            values = readers[kind](name) if kind in readers else tidy_text(self.raw(name))
            return values, _flag((given & pd.isna(values), f"bad_{kind}"))
        if kind in DATE_TYPES:
            values = self.moment(name, year_allowed=kind == "laid")
            if kind == "laid":
                given &= ~each_distinct(self.raw(name), dates.stands_for_unknown).astype(bool)
            return values, _flag((given & np.isnat(values), "bad_date"))
        if kind in ("length", "diameter", "load"):
            self._drop_typed_units(name, kind)
        special = {
            "length": self.length,
            "diameter": self.diameter,
            "hours": self.hours,
            "temperature": self.temperature,
        }
        values = special[kind](name) if kind in special else self.number(name, whole=kind == "whole" or name == "count")
        if kind == "load":
            values = values * (self.unit(name, "load") or 1.0)
        if name == "duration_upper":
            given &= ~pd.Series(self.raw(name)).isin(["inf", "Inf", "∞", np.inf]).to_numpy()
        problems = _flag(
            (given & np.isnan(values), "bad_number"),
            ((values <= 0) & (kind in ("length", "positive")), "not_positive"),
            ((values < 0) & (kind not in ("number", "temperature")), "negative"),
            ((values != np.floor(values)) & given & (kind == "whole"), "not_whole"),
            ((values > WIDEST_PIPE_M) & (kind == "diameter"), "implausible"),
            (((values < OUTDOOR_RANGE_C[0]) | (values > OUTDOOR_RANGE_C[1])) & (kind == "temperature"), "implausible"),
        )
        return (np.where(values == 0, np.nan, values) if kind == "diameter" else values), problems


def _digit_count(cell: Any) -> int:
    return len(text) if (text := as_text(cell)).isdigit() else 0


def tidy_text(cells: Array) -> Array:
    return each_distinct(cells, lambda cell: " ".join(as_text(cell).split()))


def _flag(*tests: tuple[Array, str]) -> Array:
    """The key of the first test that each row fails."""
    keys = np.full(len(tests[0][0]), None, dtype=object)
    for failed, key in reversed(tests):
        keys[failed] = key
    return keys
