"""Read the table of network changes that `heatrel try` takes."""

import math
from pathlib import Path
from typing import Any

from heatrel.core.errors import InputError
from heatrel.ingest.cells import as_text
from heatrel.ingest.formats.limits import check_file_size
from heatrel.ingest.formats.opening import read_sheets
from heatrel.ingest.numbers import is_ambiguous, parse_number
from heatrel.ingest.units import size_of, unit_in
from heatrel.ingest.vocabulary import VOCABULARY, choice_of, is_known, is_own_name, matches

COLUMNS = ("action", "segment_id", "from_node", "to_node", "node", "length_km", "diameter_m")
# For each numeric column, its entry under [quantities] in vocabulary.toml, and its own unit.
QUANTITIES = {"length_km": ("length", "km"), "diameter_m": ("diameter", "m")}
# Header patterns of the action column, in the syntax of vocabulary.toml.
ACTION = ["=action|change|действие|мероприятие|изменение"]


def _meaning(header: str) -> str | None:
    """Give the name in COLUMNS that a header stands for, or None."""
    patterns = VOCABULARY["columns"] | {"action": ACTION}
    named = (name for name in COLUMNS if is_own_name(name, header))
    return next(named, None) or next((name for name in COLUMNS if matches(patterns[name], header)), None)


def _value(place: str, name: str, header: str, cell: Any) -> Any:
    """Read one cell, with lengths converted to km and diameters to m. `place` locates the row in error messages."""
    if name not in QUANTITIES:
        return (choice_of("action", as_text(cell)) if name == "action" else None) or as_text(cell)
    number = parse_number(cell, None)
    quantity, own_unit = QUANTITIES[name]
    if (unit := unit_in(quantity, header)) is None:
        raise InputError(f"{place}: column '{header}' must name its unit, as length_m and diameter_mm do.")
    factor = size_of(unit) / size_of(own_unit)
    if (
        math.isnan(number)
        or (is_ambiguous(cell) and factor < 1)
        or (name == "diameter_m" and not 0.01 <= number * factor <= 4)
    ):
        raise InputError(f"{place}: '{cell}' under '{header}' is no clear number in that unit.")
    return number * factor


def change_rows(path: Path) -> list[dict[str, Any]]:
    """Read a file's first sheet as one dict per change: its filled COLUMNS, and `place` (the file and row)."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    check_file_size(path.name, path.stat().st_size)
    sheets = read_sheets(
        path.name, path.read_bytes(), {}, None, lambda cell: is_known(cell) or matches(ACTION, cell), True
    )
    lines = [
        (number, row)
        for sheet in sheets[:1]
        for number, row in enumerate(sheet.cells, 1)
        if any(cell is not None for cell in row)
    ]
    headers = [as_text(cell) for cell in lines[0][1]] if lines else []
    names = list(map(_meaning, headers))
    if "action" not in names or len(lines) < 2:
        raise InputError(
            f"{path}: its first row must name the columns ({', '.join(COLUMNS)}), and each further row one change."
        )
    changes = []
    for number, row in lines[1:]:
        place = f"{path.name}, row {number}"
        given = zip(names, headers, row, strict=True)
        changes.append(
            {"action": "", "place": place}
            | {name: _value(place, name, header, cell) for name, header, cell in given if name and cell is not None}
        )
    return changes
