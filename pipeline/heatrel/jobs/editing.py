"""Changes to heatrel.toml that keep the user's comments. A change that would make it invalid is not written."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable, Table

from heatrel.core.settings import FILE_NAME, parse_settings, settings_source
from heatrel.ingest.keys import bare_key, key_of
from heatrel.ingest.rules import aim_of
from heatrel.jobs.inbox import BRIEF_WAIT_SECONDS
from heatrel.store import publication
from heatrel.store.files import write_whole

# Columns that may come from a header that another column uses too, as a source's name is also its node.
SHARING_KEYS = ("relaid", "node", "name", "source_id", "consumer_id", "category", "from_node", "to_node", "segment_id")
LONGEST_LINE = 100


@contextmanager
def _edited(workspace: Path) -> Iterator[Any]:
    """Yield heatrel.toml as an editable document under the workspace's lock, then validate and write it."""
    with publication.locked(workspace, BRIEF_WAIT_SECONDS):
        parse_settings(source := settings_source(workspace))
        lines = source.replace("\r\n", "\n")
        yield (document := tomlkit.parse(lines.removesuffix("\n") + "\n" if lines else ""))
        changed = re.sub(r"(?m)^(?!#)(.+\n)(?=\[\[input]])", r"\1\n", tomlkit.dumps(document))  # a gap above each block
        parse_settings(changed)
        write_whole(
            workspace, workspace / FILE_NAME, changed.replace("\n", "\r\n" if "\r\n" in source else "\n").encode()
        )


def _put(table: Any, key: str, value: Any) -> None:
    """Make `table[key]` equal to `value`, touching only what differs, so that comments and order survive.

    A new dict becomes a table with a line for each entry, and a long list is broken into lines.
    """
    if not isinstance(value, dict):
        if key not in table or table[key] != value:
            is_long = isinstance(value, list) and len(str(value)) > LONGEST_LINE and not isinstance(table, InlineTable)
            table[key] = tomlkit.array().multiline(True) if is_long else value
            if is_long:
                table[key].extend(value)
        return
    if key not in table:
        table[key] = tomlkit.inline_table() if isinstance(table, InlineTable) else tomlkit.table()
    for name in [name for name in table[key] if name not in value]:
        del table[key][name]
    for name, each in value.items():
        _put(table[key], name, each)


def set_settings(workspace: Path, sections: dict[str, dict[str, Any]]) -> None:
    """Set values in heatrel.toml, given as {section: {key: value}}. None removes a key, and a dict adds to one."""
    with _edited(workspace) as document:
        for section, values in sections.items():
            for key, value in values.items():
                if value is not None:
                    table = document.setdefault(section, tomlkit.table())
                    old = document.unwrap()[section].get(key, {})
                    _put(table, key, old | value if isinstance(value, dict) else value)
                elif key in document.get(section, {}):
                    del document[section][key]


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Merge new settings into an [[input]] block's.

    A new mapping of a column replaces the old one, and takes its header from any column that cannot share it. A
    mapping to "" only removes the old one.
    """
    mapped = new.get("columns", {})
    taken = {header for key, header in mapped.items() if key not in SHARING_KEYS} | set(new.get("ignore", ()))
    names = set(map(bare_key, mapped))
    kept = {
        key: header
        for key, header in old.get("columns", {}).items()
        if mapped.get(key) == header
        or (
            bare_key(key) not in names
            and (header not in taken or (key in SHARING_KEYS and header not in new.get("ignore", ())))
        )
    }
    values = {name: old.get("values", {}).get(name, {}) | words for name, words in new.get("values", {}).items()}
    kept_values = {name: words for name, words in old.get("values", {}).items() if name not in new.get("ignore", ())}
    in_use = {*mapped.values(), *values}
    ignore = dict.fromkeys(
        [*(header for header in old.get("ignore", ()) if header not in in_use), *new.get("ignore", ())]
    )
    columns = {key: header for key, header in (kept | mapped).items() if header}
    keep = {header: values for header, values in (old.get("keep", {}) | new.get("keep", {})).items() if values}
    return new | {"keep": keep, "ignore": list(ignore), "columns": columns, "values": kept_values | values}


def _last_table(table: Any) -> Any:
    inner = [item for _, item in table.value.body if isinstance(item, Table)]
    return _last_table(inner[-1]) if inner else table


def _cut_closing_comments(block: Any) -> list[Any]:
    """Take off the comments that end a block. tomlkit keeps them there, but they are about the next section."""
    body = _last_table(block).value.body
    n_kept = max((at + 1 for at, (key, _) in enumerate(body) if key is not None), default=0)
    comments: list[Any] = body[n_kept:]
    del body[n_kept:]
    return comments


def _write_block(document: Any, settings: dict[str, Any], comment: str = "") -> None:
    """Write settings into the [[input]] block that is aimed at the same tables. It is added if there is none."""
    blocks = document.setdefault("input", tomlkit.aot())
    block = next((each for each in reversed(blocks) if aim_of(each.unwrap()) == aim_of(settings)), None)
    is_followed = block is None and isinstance(blocks, AoT) and len(blocks) and list(document)[-1] != "input"
    comments = _cut_closing_comments(blocks[-1]) if is_followed else []
    if block is None:
        blocks.append(tomlkit.table() if isinstance(blocks, AoT) else tomlkit.inline_table())
        block = blocks[-1]
        if comment and isinstance(blocks, AoT):
            block.add(tomlkit.comment(" ".join(comment.split())))
    else:
        settings = {key: value for key, value in settings.items() if key != "headers"}
    merged = _merged(block.unwrap(), settings)
    for key in sorted(merged, key=lambda key: isinstance(merged[key], dict)):
        if merged[key]:
            _put(block, key, merged[key])
        elif key in block:
            del block[key]
    if comments:
        _last_table(block).value.body.extend(comments)


def set_input(workspace: Path, settings: dict[str, Any]) -> None:
    """Write settings into the [[input]] block for exactly that layout, or that file and sheet."""
    with _edited(workspace) as document:
        _write_block(document, settings)


def map_column(workspace: Path, target: dict[str, Any], kind: str, name: str, header: str, unit: str, was: str) -> None:
    """Give heatrel's column `name` a header, in a unit if one is named, in the tables that `target` aims at.

    `was` is the header that it had, or "" if another column uses that too. With no new `header` it is ruled out, so
    that it is not guessed again.
    """
    name = name.split(".")[0] if name.startswith(("kind.", "category.")) else name.removeprefix("extra:")
    columns = {key_of(kind, name, unit or None): header}
    is_ruled_out = was and was != header and (name == "kind" or not header)
    set_input(workspace, target | {"columns": columns, "ignore": [was] if is_ruled_out else []})


def write_pins(workspace: Path, blocks: list[tuple[dict[str, Any], str]]) -> None:
    """Write confirmed blocks, each with the name of a file that it is for."""
    with _edited(workspace) as document:
        for settings, file in blocks:
            _write_block(document, settings, f"As in {file}")


def apply_answer(workspace: Path, section: str, settings: dict[str, Any]) -> None:
    """Write the answer to a `Question` into this section of heatrel.toml."""
    if section == "input":
        set_input(workspace, settings)
    else:
        set_settings(workspace, {section: settings})
