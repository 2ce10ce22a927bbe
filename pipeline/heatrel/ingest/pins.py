"""Turn the way in which tables were read into [[input]] blocks that make heatrel read them so from now on."""

from typing import Any

from heatrel.core import schema
from heatrel.ingest.keys import bare_key, key_of
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.ingest.rules import aim_of, layout_of
from heatrel.ingest.vocabulary import is_own_name

Pin = dict[str, Any]


def _pin(halves: list[ParsedTable]) -> Pin:
    """Give the settings that reproduce the reading of one table, which is two `halves` if it is a journal."""
    first = next(parsed for parsed in halves if parsed.is_first_half)
    pin: Pin = {"kind": first.kind, "confirmed": True, "columns": {}, "values": {}}
    for parsed in halves:
        pin |= {key: value for key, value in parsed.decided.items() if key != "values" and value != "repairs"}
        pin["values"] |= parsed.decided.get("values", {}) | parsed.words
        headers = [mapped.header for mapped in parsed.mapped.values()]
        for name, mapped in parsed.mapped.items():
            is_implied = mapped.basis == "exact" and headers.count(mapped.header) == 1
            if not is_implied and not name.startswith(("kind.", "category.")):
                pin["columns"].setdefault(key_of(parsed.kind, name.removeprefix("extra:"), mapped.unit), mapped.header)
    if len(halves) > 1 and first.is_stated and not first.is_confirmed and not first.has("incident_id"):
        pin["use"] = "all"  # the user's own word that it is a journal
    # heatrel's own names are read even in a confirmed layout, so an unused one must be ruled out.
    names = [name for parsed in halves for name in schema.inputs()[parsed.kind].columns]
    names = [name for name in names if name not in ("status", "line")]  # these are read only if their words suit
    ruled_out = [header for header in first.unused if any(is_own_name(name, header) for name in names)]
    in_use = {*pin["columns"].values(), *pin.get("keep", ())}
    pin["ignore"] = [header for header in dict.fromkeys([*first.ignored, *ruled_out]) if header not in in_use]
    return pin


def _united(first: Any, second: Any) -> Any:
    """Unite two tables' settings. Raises ValueError if they contradict each other."""
    if isinstance(first, dict):
        return first | {key: _united(first[key], each) if key in first else each for key, each in second.items()}
    if isinstance(first, list):
        return [*first, *(each for each in second if each not in first)]
    if first != second:
        raise ValueError
    return first


def _shared_pin(pins: list[Pin]) -> Pin | None:
    """Give one pin that serves all these tables; None if they were read in different ways."""
    shared = pins[0]
    try:
        for pin in pins[1:]:
            if any(pin.get(key) != shared.get(key) for key in ("keep", "use", "length_of", "ages_counted_in")):
                return None
            shared = _united(shared, pin)
    except ValueError:
        return None
    has_one_unit_each = len(set(map(bare_key, shared["columns"]))) == len(shared["columns"])
    # A header that one table maps and another leaves out is fine. One with two meanings is not.
    meanings = [{(key, header) for key, header in pin["columns"].items()} for pin in pins]
    is_consistent = all(
        {pair for pair in shared["columns"].items() if pair[1] in pin["columns"].values()} == own
        for pin, own in zip(pins, meanings, strict=True)
    )
    return shared if has_one_unit_each and is_consistent else None


def pinning_blocks(parsed_tables: list[ParsedTable], skipped_layouts: list[list[str]]) -> list[tuple[Pin, str]]:
    """Give a confirmed block for each layout, with a file that has it.

    Where tables of one layout were read in different ways, or some were skipped, each gets a block of its own.
    """
    tables: dict[tuple[str, str, int], list[ParsedTable]] = {}
    for parsed in parsed_tables:
        tables.setdefault((parsed.file, parsed.sheet, parsed.header_row), []).append(parsed)
    layouts: dict[str, list[list[ParsedTable]]] = {}
    for halves in tables.values():
        layouts.setdefault(aim_of(halves[0].target), []).append(halves)
    skipped = set(map(layout_of, skipped_layouts))
    blocks = []
    for alike in layouts.values():
        pins = [_pin(halves) for halves in alike]
        first = alike[0][0]
        if layout_of(first.target["headers"]) not in skipped and (shared := _shared_pin(pins)):
            blocks.append((first.target | shared, first.file))
            continue
        for (parsed, *_), pin in zip(alike, pins, strict=True):
            place = {"files": parsed.file, **({"sheets": parsed.sheet} if parsed.sheet else {})}
            blocks.append((place | {"headers": parsed.target["headers"]} | pin, parsed.file))
    return blocks
