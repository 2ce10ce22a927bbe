"""Tables that would count the same things twice: a map beside the inventory, or an outage log beside the journal."""

from dataclasses import replace

import pandas as pd

from heatrel.core.columns import is_among, same_text
from heatrel.core.findings import Finding
from heatrel.ingest.meaning.table import ParsedTable

PIPE_ATTRIBUTES = ("diameter_m", "installed", "age_years", "laying", "material", "from_node")


def _describes_pipes(parsed: ParsedTable) -> bool:
    return parsed.is_stated or parsed.has_own_ids or any(map(parsed.has, PIPE_ATTRIBUTES))


def split_off_drawings(parsed_tables: list[ParsedTable]) -> tuple[list[ParsedTable], list[ParsedTable]]:
    """The pieces that count, and the line layers that only lend their shapes: any beside a table, or a better layer."""
    segments = [parsed for parsed in parsed_tables if parsed.kind == "segments"]
    has_table = any(not parsed.is_layer for parsed in segments)
    has_described = any(map(_describes_pipes, segments))

    def only_draws(parsed: ParsedTable) -> bool:
        is_free = parsed.kind == "segments" and parsed.is_layer and not parsed.is_stated
        return is_free and (has_table or (has_described and not _describes_pipes(parsed)))

    return [parsed for parsed in parsed_tables if not only_draws(parsed)], [
        parsed for parsed in parsed_tables if only_draws(parsed)
    ]


def copy_shapes(drawings: list[ParsedTable], segments: pd.DataFrame) -> list[Finding]:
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


def without_repeated_journals(parsed_tables: list[ParsedTable]) -> list[ParsedTable]:
    """An outage log with no numbers, most of whose days a numbered journal has too, gives only its repair times."""
    if all(parsed.has("incident_id") for parsed in parsed_tables if parsed.kind == "incidents"):
        return parsed_tables
    numbered = [
        parsed.rows["detected_at"].dt.normalize()
        for parsed in parsed_tables
        if parsed.kind == "incidents" and parsed.has("incident_id")
    ]
    days = pd.concat(numbered) if numbered else []
    timed = {
        (parsed.file, parsed.sheet)
        for parsed in parsed_tables
        if parsed.kind == "recoveries" and parsed.has("started_at")
    }
    repeated = {
        (parsed.file, parsed.sheet)
        for parsed in parsed_tables
        if parsed.kind == "incidents"
        and not parsed.has("incident_id")
        and not parsed.is_stated
        and (parsed.file, parsed.sheet) in timed
        and parsed.rows["detected_at"].dt.normalize().isin(days).mean() > 0.5
    }
    result = []
    for parsed in parsed_tables:
        if (parsed.file, parsed.sheet) not in repeated:
            result.append(parsed)
        elif parsed.kind == "recoveries":
            findings = [*parsed.findings, Finding("repairs_only", {}, parsed.file, parsed.sheet)]
            result.append(
                replace(
                    parsed, rows=parsed.rows.assign(incident_id=same_text(None, len(parsed.rows))), findings=findings
                )
            )
    return result
