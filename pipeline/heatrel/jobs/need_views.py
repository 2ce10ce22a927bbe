"""The readings as the app's page shows them: for each need, what meets it, and the choices that would correct it."""

from dataclasses import dataclass
from typing import Any

from heatrel.audit.readings import Reading, by_layout, is_halved
from heatrel.core import schema
from heatrel.core.readings import files_in_words, in_words
from heatrel.ingest.meaning.labels import SORTING_DEFAULTS
from heatrel.ingest.meaning.parsed import Mapped, ParsedTable
from heatrel.ingest.needs import NEED_OF_PLACES, NEEDS, OTHER, need_of
from heatrel.ingest.places import Unmatched
from heatrel.ingest.units import quantity_of, units_of
from heatrel.ingest.vocabulary import VOCABULARY
from heatrel.jobs.check import Checked

MOST_PLACES_SHOWN = 50


@dataclass(frozen=True)
class Slot:
    """One of heatrel's columns in one layout: the header that fills it, if any, and the units and words to choose."""

    name: str
    header: str
    is_shared: bool  # another column has the same header
    unit: str | None
    units: list[str]
    basis: str
    said: str
    words: dict[str, str]
    meanings: list[str]


@dataclass(frozen=True)
class LayoutView:
    """What the tables of one layout give to a need. `more` has the columns that they could give and do not."""

    place: str
    kind: str
    target: dict[str, Any]
    examples: dict[str, str]
    slots: list[Slot]
    more: list[Slot]
    length_of: str
    ages_counted_in: int | None  # 0 if ages are read, and no year is given


@dataclass(frozen=True)
class NeedView:
    """One need. `basis` is the least sure of its readings'; `said` has its totals, and what no table accounts for."""

    name: str
    basis: str
    said: str
    layouts: list[LayoutView]
    unmatched: list[Unmatched]
    proposed_sources: list[str]


def _slot(kind: str, name: str, reading: Reading | None, lang: str) -> Slot:
    column_name = name.split(".")[0]
    column = schema.inputs()[kind].columns.get(column_name)
    quantity = quantity_of(column) if column else None
    tables = reading.tables if reading else []
    mapped = next((each.mapped[name] for each in tables if each.has(name)), Mapped("", ""))
    is_sorting = column_name in SORTING_DEFAULTS
    words = {
        word: meaning for each in tables if is_sorting for word, meaning in each.words.get(mapped.header, {}).items()
    }
    words |= {word: "" for each in tables if is_sorting for word in each.other_words.get(mapped.header, ())}
    sentences = [each for each in reading.sentences if each[0] not in ("words", "unit")] if reading else []
    return Slot(
        name,
        mapped.header,
        any(each.header == mapped.header for table in tables[:1] for key, each in table.mapped.items() if key != name),
        mapped.unit,
        units_of(quantity) if quantity else [],
        reading.basis if reading else "",
        in_words(lang, sentences),
        words,
        list(VOCABULARY["values"][column_name]) if is_sorting else [],
    )


def _layout(need: str, kind: str, tables: list[ParsedTable], readings: list[Reading], lang: str) -> LayoutView:
    own = [each for each in readings if any(table is each.tables[0] for table in tables) and each.column]
    slots = [_slot(kind, each.column, each, lang) for each in own]
    names = [name for name in schema.inputs()[kind].columns if need_of(kind, name) == need and name != "geometry"]
    taken = {slot.name.split(".")[0] for slot in slots}
    first = tables[0]
    place = files_in_words(lang, [each.file for each in tables])
    return LayoutView(
        f"{place} · {first.sheet}" if len(tables) == 1 and first.sheet else place,
        kind,
        first.target,
        first.examples,
        slots,
        [_slot(kind, name, None, lang) for name in names if name not in taken],
        ("both_pipes" if is_halved(first) else "route") if need == "length" and first.has("length_km") else "",
        first.decided.get("ages_counted_in", 0) if need == "laying_year" and first.has("age_years") else None,
    )


def need_views(checked: Checked, lang: str) -> list[NeedView]:
    """Arrange the readings by need and by layout."""
    groups = by_layout(checked.every_table)
    views = []
    for need in dict.fromkeys([*(reading.need for reading in checked.readings), *([OTHER] if groups else [])]):
        own = [reading for reading in checked.readings if reading.need == need]
        of_tables = [reading for reading in own if reading.tables and reading.column]
        kinds = NEEDS[need].kinds if need != OTHER else schema.inputs()
        read_here = {id(table) for reading in of_tables for table in reading.tables}
        layouts = [
            _layout(need, "recoveries" if need == "repair_time" else tables[0].kind, tables, of_tables, lang)
            for tables in groups
            if tables[0].kind in kinds or id(tables[0]) in read_here
        ]
        sentences = [each for reading in own for each in reading.totals]
        sentences += [each for reading in own if reading not in of_tables for each in reading.sentences]
        bases = {reading.basis for reading in own}
        views.append(
            NeedView(
                need,
                next((basis for basis in ("guessed", "assumed", "confirmed") if basis in bases), "exact"),
                in_words(lang, sentences),
                layouts,
                [each for each in checked.unmatched if NEED_OF_PLACES[each.found_in] == need][:MOST_PLACES_SHOWN],
                checked.proposed_sources if need == "sources" else [],
            )
        )
    return views
