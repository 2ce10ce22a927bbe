"""Which files are read, and which [[input]] blocks apply to each."""

from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any

from heatrel.core.settings import Input, Settings

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")


def _fits(pattern: str, name: str) -> bool:
    pattern, name = pattern.replace("\\", "/").casefold(), name.casefold()
    return pattern == name or fnmatchcase(name, pattern)


def rule_covers(rule: Input, file: str) -> bool:
    return any(_fits(rule.files, name) for name in (file, PurePosixPath(file).name, f"inbox/{file}"))


def rule_for(settings: Settings, file: str, sheet: str | None = None) -> Input:
    """All the [[input]] blocks that match, the later over the earlier. With no `sheet`, those for the whole file."""
    merged: dict[str, Any] = {"files": file}
    for rule in settings.input:
        if rule_covers(rule, file) and (rule.sheets == "*" or (sheet is not None and _fits(rule.sheets, sheet))):
            for key, value in rule.model_dump(exclude_unset=True).items():
                merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return Input(**merged)


def reason_to_skip(settings: Settings, file: str) -> str | None:
    """The key of the finding that says why a file is not opened."""
    kind = rule_for(settings, file).kind
    if kind == "ignore":
        return "skipped__ignored"
    return None if kind or file.lower().endswith(TABLE_SUFFIXES) else "skipped__type"
