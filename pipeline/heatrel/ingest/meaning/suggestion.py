"""The [[input]] block that a refusal prints."""

import json

from heatrel.core import schema
from heatrel.ingest.layout.blocks import Header, Placement
from heatrel.ingest.vocabulary import (
    VOCABULARY,
    unit_factor,
    without_units,
    words_of,
)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def input_block(file: str, sheet: str, header: Header, placement: Placement) -> str:
    """A block for heatrel.toml with what was recognised, and a gap for what was not."""
    whole = {name: header.names[at] for name, at in placement.columns.items() if "." not in name}
    own = schema.inputs()[placement.kind].columns

    def key(name: str) -> str:  # in a mapping the key names the unit, so it must agree with the header's
        column = own.get(name)
        if column is None or column.type not in VOCABULARY["units"]:
            return name.removeprefix("extra:")
        factor, stem = unit_factor(column.type, whole.get(name, "")), "_".join(without_units(words_of(name)))
        unit = next((word for word, size in VOCABULARY["units"][column.type].items() if size == factor), None)
        return f"{stem}_{unit}" if unit and factor != 1 else name

    pairs = [f"{key(name)} = {_quoted(whole.get(name, '?'))}" for name in [*placement.missing, *whole]]
    lines = ["[[input]]", f"files = {_quoted(file)}", *([f"sheets = {_quoted(sheet)}"] if sheet else [])]
    return "\n".join([*lines, f'kind = "{placement.kind}"', "columns = { " + ", ".join(pairs) + " }"])
