"""Avoid double counting where tables overlap: a map beside the inventory, or an outage log beside the journal."""

from dataclasses import replace

import pandas as pd

from heatrel.core.columns import is_among, same_text
from heatrel.core.findings import Finding
from heatrel.core.questions import Choice, Question
from heatrel.ingest.meaning.parsed import ParsedTable

# A layer with one of these columns describes pipes, and is more than a drawing.
PIPE_ATTRIBUTES = ("diameter_m", "installed", "age_years", "laying", "material", "from_node")


def _describes_pipes(parsed: ParsedTable) -> bool:
    return parsed.is_stated or parsed.has_own_ids or any(map(parsed.has, PIPE_ATTRIBUTES))


def _used_only_for(parsed: ParsedTable, part: str) -> ParsedTable:
    return replace(parsed, decided=parsed.decided | {"use": part})


def mark_drawings(parsed_tables: list[ParsedTable]) -> list[ParsedTable]:
    """Mark the line layers that supply only shapes, with `use` among what was `decided`.

    A layer is a drawing if the segments also come as an ordinary table, or if another layer describes pipes and it does
    not. If the settings give a layer's kind, they also say whether it is a drawing.
    """
    segments = [parsed for parsed in parsed_tables if parsed.kind == "segments"]
    has_table = any(not parsed.is_layer for parsed in segments)
    has_described = any(map(_describes_pipes, segments))

    def only_draws(parsed: ParsedTable) -> bool:
        is_free = parsed.kind == "segments" and parsed.is_layer and not parsed.is_stated
        return is_free and (has_table or (has_described and not _describes_pipes(parsed)))

    return [_used_only_for(parsed, "shapes") if only_draws(parsed) else parsed for parsed in parsed_tables]


def is_counted(parsed: ParsedTable) -> bool:
    """Tell whether a table's rows count, or only repeat another's."""
    part = parsed.decided.get("use")
    return part in (None, "all") or (part == "repairs" and parsed.kind == "recoveries")


def require_one_inventory(parsed_tables: list[ParsedTable]) -> None:
    """Ask about a table of pipes with no ids or ends beside one that has them: it may sum up the same pipes."""
    segments = [parsed for parsed in parsed_tables if parsed.kind == "segments" and is_counted(parsed)]
    unnamed = [
        parsed for parsed in segments if not parsed.has_own_ids and not any(map(parsed.has, ("to_node", "geometry")))
    ]
    for parsed in unnamed if len(unnamed) < len(segments) else ():
        if not parsed.is_stated:
            choices = [Choice("further_pipes", {"kind": "segments"}), Choice("same_pipes", {"kind": "ignore"})]
            details = {"n": len(parsed.rows), "km": parsed.rows["length_km"].sum()}
            raise Question("summary", details, parsed.file, parsed.sheet, choices=choices, layout=parsed.target)


def copy_shapes(drawings: list[ParsedTable], segments: pd.DataFrame) -> list[Finding]:
    """Copy the drawings' lines to segments that have none, in place, joining on the column that matches most ids."""
    findings = []
    for parsed in drawings:
        keys = [parsed.rows[name] for name in parsed.rows if name == "segment_id" or name.startswith("extra:")]
        key = max(keys, key=lambda cells: is_among(segments["segment_id"], cells).sum())
        shapes = parsed.rows["geometry"].set_axis(key)[~key.duplicated().to_numpy()]
        is_copied = (
            segments["geometry"].isna()
            & is_among(segments["segment_id"], shapes.index)
            & (_describes_pipes(parsed) or parsed.has("segment_id"))
        )
        segments.loc[is_copied, "geometry"] = segments["segment_id"][is_copied].map(shapes)
        segments.loc[is_copied, "crs"] = parsed.crs
        n_left = len(key) - int(is_among(key, segments["segment_id"][is_copied]).sum())
        finding_key = "layer_drawn__in_part" if n_left else "layer_drawn"
        findings.append(Finding(finding_key, {"n": n_left, "n_all": len(key)}, parsed.file, parsed.sheet))
    return findings


def mark_repeated_journals(parsed_tables: list[ParsedTable]) -> list[ParsedTable]:
    """Mark an outage log that repeats a journal, so that only its repair times are used.

    A log counts as a repeat if it has start times but no incident ids, and most of its rows fall on days that a journal
    with ids, or without times, also has. This depends on the rows, so it is judged anew even in a confirmed layout.
    """
    journals = [parsed for parsed in parsed_tables if parsed.kind == "incidents"]
    if all(parsed.has("incident_id") for parsed in journals):
        return parsed_tables
    timed = {
        (parsed.file, parsed.sheet)
        for parsed in parsed_tables
        if parsed.kind == "recoveries" and parsed.has("started_at")
    }
    numbered = [
        parsed.rows["detected_at"].dt.normalize()
        for parsed in journals
        if parsed.has("incident_id") or (parsed.file, parsed.sheet) not in timed
    ]
    days = pd.concat(numbered) if numbered else []
    repeated = {
        (parsed.file, parsed.sheet)
        for parsed in parsed_tables
        if parsed.kind == "incidents"
        and not parsed.has("incident_id")
        and (not parsed.is_stated or (parsed.is_confirmed and "use" not in parsed.decided))
        and (parsed.file, parsed.sheet) in timed
        and parsed.rows["detected_at"].dt.normalize().isin(days).mean() > 0.5
    }
    result = []
    for parsed in parsed_tables:
        parsed = _used_only_for(parsed, "repairs") if (parsed.file, parsed.sheet) in repeated else parsed
        if parsed.decided.get("use") != "repairs" or parsed.kind != "recoveries":
            result.append(parsed)
        else:
            findings = [*parsed.findings, Finding("repairs_only", {}, parsed.file, parsed.sheet)]
            result.append(
                replace(
                    parsed, rows=parsed.rows.assign(incident_id=same_text(None, len(parsed.rows))), findings=findings
                )
            )
    return result
