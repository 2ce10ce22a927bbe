"""The `readings` table: where each need of the result was met, as what it was understood, and on what basis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from heatrel.core import schema
from heatrel.core.findings import details_json
from heatrel.core.readings import Sentence, in_words
from heatrel.core.settings import FILE_NAME, Settings
from heatrel.ingest.gather import Inputs
from heatrel.ingest.layout.blocks import DESCRIPTIVE_COLUMNS
from heatrel.ingest.meaning.labels import SORTING_DEFAULTS
from heatrel.ingest.meaning.parsed import Mapped, ParsedTable
from heatrel.ingest.needs import NEEDS, OTHER, need_of
from heatrel.ingest.overlaps import is_counted
from heatrel.ingest.rules import aim_of

N_SAMPLES = 3
MOST_WORDS_SHOWN = 12
# Needs that are shown as assumed even where no table of their kind is given.
NEEDS_OF_NO_TABLE = ("sources", "consumer_place", "failure_date", "repair_time", "climate", "valves")
# Columns whose samples are shown in a smaller unit than they are kept in: that unit, and the factor to it.
SHOWN_IN = {"length_km": ("m", 1000), "diameter_m": ("mm", 1000)}


@dataclass(eq=False)
class Reading:
    """One column that meets a need in tables of one layout, or what is assumed for want of one.

    `column` is heatrel's name for it. `totals` sum up the whole need, and stand in its first reading.
    """

    need: str
    column: str
    header: str
    basis: str
    tables: list[ParsedTable]
    sentences: list[Sentence]
    totals: list[Sentence] = field(default_factory=list)


def by_layout(parsed_tables: list[ParsedTable]) -> list[list[ParsedTable]]:
    """Group the tables that are of one kind and one layout."""
    groups: dict[tuple[str, str], list[ParsedTable]] = {}
    for parsed in parsed_tables:
        groups.setdefault((parsed.kind, aim_of(parsed.target)), []).append(parsed)
    return list(groups.values())


def _samples(tables: list[ParsedTable], name: str) -> list[Sentence]:
    """Give the first values of a column as they were understood."""
    name = name.split(".")[0]
    column = schema.inputs()[tables[0].kind].columns.get(name)
    cells = next((cells for each in tables if column and len(cells := each.rows[name].dropna())), None)
    if column is None or cells is None or column.type == "geometry":
        return [("read_as", {"name": name.removeprefix("extra:")}), *[("no_rows", {})] * bool(column and cells is None)]
    values = list(cells[:100].drop_duplicates()[:N_SAMPLES])
    unit, factor = SHOWN_IN.get(name, (column.unit, 1)) if tables[0].kind != "yearly" else (column.unit, 1)
    if column.type == "laid":
        values = [str(value.year) for value in values]
    elif column.type == "moment":
        values = [f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for value in values]
    elif schema.STORED_TYPES[column.type] == "number":
        values = [value * factor for value in values]
    else:
        values = [str(value)[:40] for value in values]
    return [("samples", {"name": name, "values": values, "unit": unit})]


def is_halved(parsed: ParsedTable) -> bool:
    """Tell whether a table's lengths were taken for supply and return added together."""
    return parsed.decided.get("length_of") == "both_pipes" or parsed.mapped["length_km"].note == "halved"


def _sentences(tables: list[ParsedTable], name: str, mapped: Mapped) -> list[Sentence]:
    words = {word: meaning for each in tables for word, meaning in each.words.get(mapped.header, {}).items()}
    is_sorting = name.split(".")[0] in SORTING_DEFAULTS and words
    said: list[Sentence] = (
        [("words", {"words": dict(list(words.items())[:MOST_WORDS_SHOWN])})] if is_sorting else _samples(tables, name)
    )
    new = [f"«{word}»" for each in tables if each.is_confirmed for word in each.new_words.get(mapped.header, ())]
    if new and name.split(".")[0] in SORTING_DEFAULTS:
        said.append(("new_words", {"names": ", ".join(list(dict.fromkeys(new))[:MOST_WORDS_SHOWN])}))
    if mapped.is_unit_guessed:
        said.append(("unit", {"unit": mapped.unit}))
    if name == "length_km" and is_halved(tables[0]):
        said.append(("halved", {}))
    if name == "length_km" and tables[0].has_single_pipe_lengths:
        said.append(("single_pipe", {}))
    if n_bad := sum(each.mapped[name].n_bad for each in tables):
        said.append(("bad_cells", {"n": n_bad}))
    return said


def _found(tables: list[ParsedTable]) -> Iterator[Reading]:
    """Yield a reading for each column that tables of one layout use, but the minor ones under heatrel's own names."""
    alike: dict[tuple[str, str, str, str | None], list[ParsedTable]] = {}
    for parsed in tables:
        for name, mapped in parsed.mapped.items():
            alike.setdefault((name, mapped.header, mapped.basis, mapped.unit), []).append(parsed)
    for (name, header, basis, _), own in alike.items():
        need = need_of(own[0].kind, name)
        is_repeated = (
            own[0].kind == "recoveries" and not own[0].is_first_half and name in (*DESCRIPTIVE_COLUMNS, "incident_id")
        )
        if (need != OTHER or basis != "exact") and not is_repeated:
            yield Reading(need, name, header, basis, own, _sentences(own, name, own[0].mapped[name]))
        if need == "ends" and name == "geometry" and not own[0].has("length_km") and is_counted(own[0]):
            yield Reading("length", "length_km", "", basis, own, [("drawn", {})])


def _assumption(need: str, settings: Settings) -> Sentence:
    season = settings.season
    if need == "climate" and season.mean_temperature_c is not None:
        return "climate_stated", {"design": season.design_temperature_c, "mean": season.mean_temperature_c}
    if need == "sources" and settings.network.sources:
        return "sources_stated", {"names": ", ".join(f"«{node}»" for node in settings.network.sources)}
    if need == "valves":
        return f"assumed_valves_{settings.network.valves}", {}
    figures = {
        "age": settings.norm.unknown_age_years,
        "mm": settings.norm.unknown_diameter_m * 1000,
        "category": settings.buildings.category,
    }
    return f"assumed_{need}", figures


def _assumed(need: str, tables: list[ParsedTable], settings: Settings) -> Reading:
    """Say what is assumed for a need that these tables do not meet, and which of their columns could."""
    sentence = _assumption(need, settings) if tables or need not in ("consumer_place",) else ("no_consumers", {})
    leading = NEEDS[need].leading
    offered = (f"«{header}»" for each in tables for name in leading for header in each.candidates.get(name, ()))
    names = ", ".join(dict.fromkeys(offered))
    sentences = [sentence, ("candidates", {"names": names})] if names else [sentence]
    basis = "confirmed" if sentence[0].endswith("_stated") else "assumed"
    return Reading(need, leading[0], "", basis, tables, sentences)


def _meets(need: str, tables: list[ParsedTable]) -> bool:
    found = {name.split(".")[0] for parsed in tables for name in parsed.mapped}
    if need == "ends":
        return "geometry" in found or found >= {"from_node", "to_node"}
    if need == "sources":
        return True  # by their names, if not by a column
    stand_ins = {"geometry", "segment_id"} if tables[0].kind == "paths" else {"geometry"} if need == "length" else set()
    return bool(found & {*NEEDS[need].leading, *stand_ins})


def _new_layouts(groups: list[list[ParsedTable]], settings: Settings) -> Iterator[Reading]:
    """In a confirmed workspace, yield a reading for each new layout whose only guess is to pass a column over."""
    for tables in groups if any(rule.confirmed for rule in settings.input) else ():
        first = tables[0]
        unused = [header for header in first.unused if header not in first.ignored]
        if not first.is_confirmed and unused and all(each.basis != "guessed" for each in first.mapped.values()):
            yield Reading(OTHER, "", ", ".join(unused), "guessed", tables, [("passed_over", {})])


def readings_of(
    parsed_tables: list[ParsedTable], totals: Mapping[str, list[Sentence]], settings: Settings
) -> list[Reading]:
    """List the readings in the order of the needs. A need appears only if the files give a result that has it."""
    groups = by_layout(parsed_tables)
    found = [reading for tables in groups for reading in _found(tables)]
    counted = [tables for tables in groups if is_counted(tables[0])]
    kinds = {tables[0].kind for tables in counted}
    readings = []
    for need, declared in NEEDS.items():
        order = [*declared.leading, *declared.helping]
        own = [reading for reading in found if reading.need == need]
        own.sort(key=lambda reading: order.index(reading.column.split(".")[0]))
        able = [tables for tables in counted if tables[0].kind in declared.kinds]
        is_moot = need in ("consumer_place", "sources", "valves") and "segments" not in kinds
        own += [_assumed(need, tables, settings) for tables in able if not _meets(need, tables) and not is_moot]
        if not able and not is_moot and kinds & {"segments", "paths", "incidents"}:
            journals = [tables for tables in counted if tables[0].kind == "incidents" and need == "repair_time"]
            own += [_assumed(need, tables, settings) for tables in journals or [[]] if need in NEEDS_OF_NO_TABLE]
        for first in own[:1]:
            first.totals = totals.get(need, [])
        readings += own
    return [*readings, *(reading for reading in found if reading.need == OTHER), *_new_layouts(groups, settings)]


def readings_table(readings: list[Reading], lang: str) -> pd.DataFrame:
    """Build the `readings` table, with a row for each file of each reading."""
    rows = []
    for reading in readings:
        sentences = [*reading.totals, *reading.sentences]
        said = {"text": in_words(lang, sentences), "details": details_json(sentences)}
        no_file = FILE_NAME if reading.basis == "confirmed" else None
        for file in dict.fromkeys(parsed.file for parsed in reading.tables) or [no_file]:
            rows.append(vars(reading) | said | {"file": file, "header": reading.header or None})
    return pd.DataFrame(rows, columns=list(schema.outputs()["readings"].columns))


def places_table(inputs: Inputs) -> pd.DataFrame:
    """Build the `places` table, of the places that match no segment or node."""
    rows = [each._asdict() | {"candidates": " | ".join(each.candidates)} for each in inputs.unmatched]
    return pd.DataFrame(rows, columns=list(schema.outputs()["places"].columns))
