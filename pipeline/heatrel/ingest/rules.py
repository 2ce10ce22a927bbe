"""Decide which files are read, and which [[input]] blocks of heatrel.toml apply to each."""

import posixpath
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any

from heatrel.core.settings import Input, Settings
from heatrel.ingest.vocabulary import words_of

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".docx")
GIS_SUFFIXES = (".shp", ".dbf", ".gpkg", ".geojson", ".json", ".mif", ".zip")
# For each main suffix, the suffixes of its sidecar files, which have the same stem.
COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".mif": (".mid",),
    ".tab": (".dat", ".map", ".id", ".ind", ".dbf"),
    ".dbf": (".cpg",),
}
COMPANION_SUFFIXES = tuple({suffix for suffixes in COMPANIONS.values() for suffix in suffixes})
# Lock files of Excel and LibreOffice, and macOS resource forks.
LITTER_PREFIXES = ("~$", ".~lock", "._")
# Files and folders that file managers and archivers leave behind.
LITTER_NAMES = ("thumbs.db", "desktop.ini", "__macosx", ".ds_store")


def is_litter(name: str) -> bool:
    """Tell whether a file or folder of this name was left by another program, and is passed over in silence."""
    return name.startswith(LITTER_PREFIXES) or name.lower() in LITTER_NAMES


def is_readable_type(file: str) -> bool:
    """Tell whether heatrel reads files with this suffix."""
    return file.lower().endswith((*TABLE_SUFFIXES, *GIS_SUFFIXES, *COMPANION_SUFFIXES))


def _fits(pattern: str, name: str) -> bool:
    pattern = pattern.replace("\\", "/").casefold()
    name = name.casefold()
    return pattern == name or fnmatchcase(name, pattern)


def rule_covers(rule: Input, file: str) -> bool:
    """Tell whether the rule's `files` glob matches the file's name or its path, with or without "inbox/"."""
    return any(_fits(rule.files, name) for name in (file, PurePosixPath(file).name, f"inbox/{file}"))


def _joined(key: str, earlier: Any, later: Any) -> Any:
    """Merge one setting of two blocks: dicts key by key, `ignore` lists end to end, and otherwise the later wins."""
    if earlier and isinstance(later, dict):
        return earlier | {name: _joined(name, earlier.get(name), each) for name, each in later.items()}
    return [*earlier, *later] if earlier and key == "ignore" else later


def layout_of(headers: Iterable[str]) -> frozenset[tuple[str, ...]]:
    """Give what two tables of one layout have in common: their headers, whatever the order, case or punctuation."""
    return frozenset(map(words_of, headers))


def aim_of(block: Mapping[str, Any]) -> str:
    """Give a text that is the same for [[input]] blocks that are aimed at the same tables."""
    return repr((block.get("files", "*"), block.get("sheets", "*"), sorted(layout_of(block.get("headers", ())))))


def blocks_for(settings: Settings, file: str, sheet: str | None, headers: Iterable[str] = ()) -> list[Input]:
    """List the [[input]] blocks that apply. With no `sheet` or no `headers`, those that name any are left out."""
    layout = layout_of(headers)
    return [
        rule
        for rule in settings.input
        if (not rule.headers or layout_of(rule.headers) == layout)
        and rule_covers(rule, file)
        and (rule.sheets == "*" or (sheet is not None and _fits(rule.sheets, sheet)))
    ]


def rule_for(settings: Settings, file: str, sheet: str | None = None, headers: Iterable[str] = ()) -> Input:
    """Merge the [[input]] blocks that apply, later over earlier."""
    merged: dict[str, Any] = {"files": file}
    for rule in blocks_for(settings, file, sheet, headers):
        if rule.headers:  # what a layout's block does with a header undoes an earlier mapping of it
            decided = {*rule.columns.values(), *rule.ignore}
            merged["columns"] = {key: each for key, each in merged.get("columns", {}).items() if each not in decided}
        for key, value in rule.model_dump(exclude_unset=True).items():
            merged[key] = _joined(key, merged.get(key), value)
    return Input(**merged)


def reason_to_skip(settings: Settings, file: str) -> str | None:
    """Give the key of the finding that says why a file is not opened, or None if it is to be read."""
    kind = rule_for(settings, file).kind
    if kind == "ignore":
        return "skipped__ignored"
    if any(part.startswith(".") for part in file.split("/")):
        return "skipped__hidden"
    return None if kind or is_readable_type(file) else "skipped__type"


def file_groups(files: Iterable[str]) -> dict[str, dict[str, str]]:
    """Map each main file to its sidecar files by suffix. A shapefile, for example, is four or five files."""
    files = list(files)
    by_name = {file.casefold(): file for file in files}
    groups = {}
    for file in files:
        stem, suffix = posixpath.splitext(file.casefold())
        groups[file] = {each: by_name[stem + each] for each in COMPANIONS.get(suffix, ()) if stem + each in by_name}
    taken = {companion for companions in groups.values() for companion in companions.values()}
    return {file: companions for file, companions in groups.items() if file not in taken}
