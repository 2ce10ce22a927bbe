"""Rewrite what follows the marker in three pages, from the schemas, the settings and the findings' texts."""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from heatrel.core import schema, settings
from heatrel.core.findings import SEVERITIES, Finding
from heatrel.core.locale import catalogue
from heatrel.core.settings import Settings, section_of

MARKER = "<!-- `make docs` writes the rest of this page. -->"


def _table(headers: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _tables(tables: dict[str, schema.Table]) -> Iterator[str]:
    for table in tables.values():
        needs = "; or ".join(", ".join(f"`{name}`" for name in names) for names in table.required)
        yield f"### `{table.name}`\n\nOne row for each {table.grain}." + (f" Required: {needs}." if needs else "")
        rows = ([f"`{column.name}`", column.unit, column.meaning] for column in table.columns.values())
        yield _table(["Column", "Unit", "Meaning"], rows)


def _meanings() -> dict[str, dict[str, str]]:
    """By class and setting, the text under it. Pydantic could read these, but would at the start of every command."""
    classes = (node for node in ast.parse(inspect.getsource(settings)).body if isinstance(node, ast.ClassDef))
    return {
        each.name: {
            ast.unparse(setting.target): " ".join(ast.literal_eval(below.value).split())
            for setting, below in pairwise(each.body)
            if isinstance(setting, ast.AnnAssign) and isinstance(below, ast.Expr)
        }
        for each in classes
    }


def _settings() -> Iterator[str]:
    meanings = _meanings()
    for name in Settings.model_fields:
        yield "## `[[input]]`" if name == "input" else f"## `[{name}]`"
        rows = []
        for key, field in section_of(name).model_fields.items():
            default = "" if field.default is None else f"`{json.dumps(field.default, default=str)}`"
            rows.append(
                [
                    f"`{key}`",
                    "required" if field.is_required() else default,
                    meanings[section_of(name).__name__].get(key, ""),
                ]
            )
        yield _table(["Key", "Default", "Meaning"], rows)


def _finding_codes() -> Iterator[str]:
    yield "## Finding codes"
    rows: dict[str, list[str]] = {}
    for key, (english, _) in catalogue().items():
        severity, _, name = key.partition(".")
        if severity in SEVERITIES:
            code = Finding(name).code
            rows.setdefault(code, [f"`{code}`", severity, re.sub(r"\{.*?\}", "…", english)])
    yield _table(["Code", "Severity", "A typical message"], rows.values())


def pages() -> dict[Path, str]:
    generated = {
        "inputs.md": _tables(schema.inputs()),
        "settings.md": _settings(),
        "reference.md": [*_tables(schema.outputs()), *_finding_codes()],
    }
    contents = {}
    for name, parts in generated.items():
        path = Path(__file__).with_name(name)
        contents[path] = "\n\n".join([path.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER, *parts]) + "\n"
    return contents


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8", newline="\n")
