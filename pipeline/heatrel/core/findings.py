"""Findings: errors, warnings and notes for the user, kept as a key and details so that either language can be shown."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from heatrel.core.locale import catalogue, text
from heatrel.core.readings import texts_of

SEVERITIES = ("error", "warning", "info")
# These can change every result by a large factor. They are listed first, as a summary shows only a few warnings.
LEADING_CODES = frozenset([
    "citywide_average", "hot_water_loop", "kind_suspect", "normative", "silent_part", "silent_system", "stale_records",
    "status_unused", "survivor_bias", "twin_segments", "unit_suspect", "unplaced_failures",
])  # fmt: skip


@dataclass(frozen=True)
class Finding:
    """One message for the user, with the place in the input that it is about.

    `key` names a text in locale/findings.toml: a code, or a code, two underscores and a variant. `details` fill in that
    text.
    """

    key: str
    details: dict[str, Any] = field(default_factory=dict)
    file: str | None = None
    sheet: str | None = None
    row: int | None = None
    year: int | None = None

    @property
    def code(self) -> str:
        """The key without its variant."""
        return self.key.split("__")[0]


class StageResult(NamedTuple):
    """The output of a stage: its tables by name, and its findings."""

    tables: dict[str, pd.DataFrame]
    findings: list[Finding]


def severity_of(key: str) -> str:
    """Give a finding's severity, which is the section of locale/findings.toml that holds its text."""
    return next(severity for severity in SEVERITIES if f"{severity}.{key}" in catalogue())


def details_json(details: dict[str, Any] | list[Any]) -> str:
    """Serialise details as JSON. NumPy scalars become plain values, and other unknown types become text."""
    return json.dumps(details, ensure_ascii=False, default=lambda v: v.item() if hasattr(v, "item") else str(v))


def is_rejection(key: str) -> bool:
    """Say whether a row set aside for this reason is faulty (rejected), and not merely left out (filtered)."""
    return f"rejected.{key}" in catalogue()


def reason_text(lang: str, key: str, column: Any, value: Any) -> str:
    """Say why a row was set aside. `column` and `value` are text, or empty cells."""
    section = "rejected" if is_rejection(key) else "filtered"
    return text(
        lang, f"{section}.{key}", column="" if pd.isna(column) else column, value="" if pd.isna(value) else value
    )


def message(lang: str, key: str, details: str) -> str:
    """Give a finding's sentence in this language. `details` is the JSON made by `details_json`."""
    figures = json.loads(details)
    if key == "rows_rejected":
        figures["rejection"] = reason_text(lang, figures["reason"], figures["column"], figures["value"])
    return text(lang, f"{severity_of(key)}.{key}", **figures)


def findings_table(findings: Iterable[Finding], lang: str) -> pd.DataFrame:
    """Build the `findings` table, sorted by severity, then `LEADING_CODES` first, and otherwise in the order given."""

    def rank(finding: Finding) -> tuple[int, bool]:
        return SEVERITIES.index(severity_of(finding.key)), finding.code not in LEADING_CODES

    rows = []
    for finding in sorted(findings, key=rank):
        details = details_json({"year": finding.year, **finding.details})
        said = {"severity": severity_of(finding.key), "message": message(lang, finding.key, details)}
        rows.append(vars(finding) | said | {"code": finding.code, "details": details})
    return pd.DataFrame(rows, columns=["code", "severity", "file", "row", "year", "message", "sheet", "key", "details"])


def translated(name: str, table: pd.DataFrame, lang: str) -> pd.DataFrame:
    """Give a stored table with its messages in this language.

    A message that this release has no matching text for stays as it was stored.
    """

    def said(stored: str, say: Callable[..., str], *parts: Any) -> str:
        try:
            return say(lang, *parts)
        except (KeyError, StopIteration):
            return stored

    if name == "findings":
        return table.assign(message=[said(row.message, message, row.key, row.details) for row in table.itertuples()])
    if name == "readings":
        return table.assign(text=texts_of(table, lang))
    if name in ("rejected", "filtered"):
        return table.assign(
            reason=[said(row.reason, reason_text, row.key, row.column, row.value) for row in table.itertuples()]
        )
    return table


def finding_on(key: str, rows: pd.DataFrame, **details: object) -> list[Finding]:
    """Give one finding, which counts these rows and points to the first; none if there are none."""
    if rows.empty:
        return []
    first = rows.iloc[0]
    return [Finding(key, {"n": len(rows), **details}, first["file"], first["sheet"], int(first["row"]))]


def place_of(file: Any, sheet: Any, row: Any, lang: str = "en") -> str:
    """Describe a place in the input, as "file [sheet], row 5". Missing parts are left out."""
    parts = [file if isinstance(file, str) else "", f"[{sheet}]" if isinstance(sheet, str) and sheet else ""]
    return " ".join(filter(None, parts)) + ("" if pd.isna(row) else ", " + text(lang, "say.row", row=int(row)))
