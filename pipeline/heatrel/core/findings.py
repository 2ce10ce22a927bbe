"""Things the user should know, kept as a key and its details so that they can be said in either language."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from heatrel.core.locale import catalogue, text

SEVERITIES = ("error", "warning", "info")
# These can move every result by a large factor, so they lead the warnings that a summary has room for.
LEADING_CODES = frozenset([
    "citywide_average", "hot_water_loop", "kind_suspect", "normative", "silent_part", "silent_system", "stale_records",
    "status_unused", "survivor_bias", "twin_segments", "unit_suspect", "unplaced_failures",
])  # fmt: skip


@dataclass(frozen=True)
class Finding:
    """`key` names a text in locale/findings.toml: a code, or a code, two underscores and a variant."""

    key: str
    details: dict[str, Any] = field(default_factory=dict)
    file: str | None = None
    sheet: str | None = None
    row: int | None = None
    year: int | None = None

    @property
    def code(self) -> str:
        return self.key.split("__")[0]


class StageResult(NamedTuple):
    """What a stage gives: tables by name, and what the user should hear."""

    tables: dict[str, pd.DataFrame]
    findings: list[Finding]


def severity_of(key: str) -> str:
    return next(severity for severity in SEVERITIES if f"{severity}.{key}" in catalogue())


def details_json(details: dict[str, Any]) -> str:
    return json.dumps(details, ensure_ascii=False, default=lambda v: v.item() if hasattr(v, "item") else str(v))


def is_rejection(key: str) -> bool:
    """Whether a row set aside for this reason is faulty, and not merely left out."""
    return f"rejected.{key}" in catalogue()


def reason_text(lang: str, key: str, column: Any, value: Any) -> str:
    """Say why a row was set aside. `column` and `value` are text, or empty cells."""
    section = "rejected" if is_rejection(key) else "filtered"
    return text(
        lang, f"{section}.{key}", column="" if pd.isna(column) else column, value="" if pd.isna(value) else value
    )


def message(lang: str, key: str, details: str) -> str:
    figures = json.loads(details)
    if key == "rows_rejected":
        figures["rejection"] = reason_text(lang, figures["reason"], figures["column"], figures["value"])
    return text(lang, f"{severity_of(key)}.{key}", **figures)


def findings_table(findings: Iterable[Finding], lang: str) -> pd.DataFrame:
    """The gravest first, and within a severity the `LEADING_CODES`; otherwise in the order given."""
    rows = []
    for finding in sorted(
        findings, key=lambda each: (SEVERITIES.index(severity_of(each.key)), each.code not in LEADING_CODES)
    ):
        details = details_json({"year": finding.year, **finding.details})
        said = {"severity": severity_of(finding.key), "message": message(lang, finding.key, details)}
        rows.append(vars(finding) | said | {"code": finding.code, "details": details})
    return pd.DataFrame(rows, columns=["code", "severity", "file", "row", "year", "message", "sheet", "key", "details"])


def translated(name: str, table: pd.DataFrame, lang: str) -> pd.DataFrame:
    """A stored table with its sentences in this language. One that this release cannot say stays as it was stored."""

    def said(stored: str, say: Callable[..., str], *parts: Any) -> str:
        try:
            return say(lang, *parts)
        except (KeyError, StopIteration):
            return stored

    if name == "findings":
        return table.assign(message=[said(row.message, message, row.key, row.details) for row in table.itertuples()])
    if name in ("rejected", "filtered"):
        return table.assign(
            reason=[said(row.reason, reason_text, row.key, row.column, row.value) for row in table.itertuples()]
        )
    return table


def place_of(file: Any, sheet: Any, row: Any, lang: str = "en") -> str:
    parts = [file if isinstance(file, str) else "", f"[{sheet}]" if isinstance(sheet, str) and sheet else ""]
    return " ".join(filter(None, parts)) + ("" if pd.isna(row) else ", " + text(lang, "say.row", row=int(row)))
