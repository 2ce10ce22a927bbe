"""Changes to heatrel.toml that keep the user's comments. A change that would make it invalid is not written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit

from heatrel.core.settings import FILE_NAME, parse_settings, settings_source
from heatrel.ingest.meaning.asking import bare_key
from heatrel.jobs.inbox import BRIEF_WAIT_SECONDS
from heatrel.store import publication
from heatrel.store.files import write_whole


@contextmanager
def _edited(workspace: Path) -> Iterator[Any]:
    """Yield heatrel.toml as an editable document under the workspace's lock, then validate and write it."""
    with publication.locked(workspace, BRIEF_WAIT_SECONDS):
        parse_settings(source := settings_source(workspace))
        yield (document := tomlkit.parse(source))
        parse_settings(changed := tomlkit.dumps(document))
        write_whole(workspace, workspace / FILE_NAME, changed.encode())


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(each) for key, each in value.items()})
    return table


def set_settings(workspace: Path, sections: dict[str, dict[str, Any]]) -> None:
    """Set values in heatrel.toml, given as {section: {key: value}}. A value of None removes the key."""
    with _edited(workspace) as document:
        for section, values in sections.items():
            for key, value in values.items():
                if value is not None:
                    document.setdefault(section, tomlkit.table())[key] = value
                elif key in document.get(section, {}):
                    del document[section][key]


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Merge new settings into an [[input]] block's. A new mapping of a header or of a column replaces the old one."""
    mapped = new.get("columns", {})
    headers = {*mapped.values(), *new.get("ignore", ())}
    names = set(map(bare_key, mapped))
    kept = {
        name: header
        for name, header in old.get("columns", {}).items()
        if header not in headers and bare_key(name) not in names
    }
    values = {name: old.get("values", {}).get(name, {}) | words for name, words in new.get("values", {}).items()}
    ignore = [header for header in old.get("ignore", ()) if header not in headers] + new.get("ignore", [])
    return new | {"columns": kept | mapped, "ignore": ignore, "values": old.get("values", {}) | values}


def set_input(workspace: Path, settings: dict[str, Any]) -> None:
    """Write settings into the [[input]] block for exactly that file and sheet. The block is added if there is none."""
    with _edited(workspace) as document:
        blocks = document.setdefault("input", tomlkit.aot())
        target = settings["files"], settings.get("sheets")
        block = next((each for each in reversed(blocks) if (each["files"], each.get("sheets")) == target), None)
        if block is None:
            blocks.append(tomlkit.table() if isinstance(blocks, tomlkit.items.AoT) else tomlkit.inline_table())
            block = blocks[-1]
        for key, value in _merged(block.unwrap(), settings).items():
            if value and value != block.unwrap().get(key):
                block[key] = _inline(value)
            elif not value and key in block:
                del block[key]


def apply_answer(workspace: Path, section: str, settings: dict[str, Any]) -> None:
    """Write the answer to a `Question` into this section of heatrel.toml."""
    if section == "input":
        set_input(workspace, settings)
    else:
        set_settings(workspace, {section: settings})
