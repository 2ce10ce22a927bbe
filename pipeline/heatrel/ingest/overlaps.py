"""Tables that would count the same things twice: a map beside the inventory, or an outage log beside the journal."""

from dataclasses import replace

import pandas as pd

from heatrel.core.columns import is_among, same_text
from heatrel.core.findings import Finding
from heatrel.ingest.meaning.table import Piece

OF_A_PIPE = ("diameter_m", "installed", "age_years", "laying", "material", "from_node")


def _describes_pipes(piece: Piece) -> bool:
    return piece.is_stated or piece.has_own_ids or any(map(piece.has, OF_A_PIPE))


def split_off_drawings(pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The pieces that count, and the line layers that only lend their shapes: any beside a table, or a better layer."""
    segments = [piece for piece in pieces if piece.kind == "segments"]
    has_table = any(not piece.is_layer for piece in segments)
    has_described = any(map(_describes_pipes, segments))

    def only_draws(piece: Piece) -> bool:
        is_free = piece.kind == "segments" and piece.is_layer and not piece.is_stated
        return is_free and (has_table or (has_described and not _describes_pipes(piece)))

    return [piece for piece in pieces if not only_draws(piece)], [piece for piece in pieces if only_draws(piece)]


def lend_shapes(drawings: list[Piece], segments: pd.DataFrame) -> list[Finding]:
    findings = []
    for piece in drawings:
        keys = [piece.rows[name] for name in piece.rows if name == "segment_id" or name.startswith("extra:")]
        key = max(keys, key=lambda cells: is_among(segments["segment_id"], cells).sum())
        shapes = piece.rows["geometry"].set_axis(key)[~key.duplicated().to_numpy()]
        is_lent = (
            segments["geometry"].isna()
            & is_among(segments["segment_id"], shapes.index)
            & (_describes_pipes(piece) or piece.has("segment_id"))
        )
        segments.loc[is_lent, "geometry"] = segments["segment_id"][is_lent].map(shapes)
        segments.loc[is_lent, "crs"] = piece.crs
        n_left = len(key) - int(is_among(key, segments["segment_id"][is_lent]).sum())
        key_of_text = "layer_drawn__in_part" if n_left else "layer_drawn"
        findings.append(Finding(key_of_text, {"n": n_left, "n_all": len(key)}, piece.file, piece.sheet))
    return findings


def without_repeated_journals(pieces: list[Piece]) -> list[Piece]:
    """An outage log with no numbers, most of whose days a numbered journal has too, gives only its repair times."""
    if all(piece.has("incident_id") for piece in pieces if piece.kind == "incidents"):
        return pieces
    numbered = [
        piece.rows["detected_at"].dt.normalize()
        for piece in pieces
        if piece.kind == "incidents" and piece.has("incident_id")
    ]
    days = pd.concat(numbered) if numbered else []
    timed = {(piece.file, piece.sheet) for piece in pieces if piece.kind == "recoveries" and piece.has("started_at")}
    repeated = {
        (piece.file, piece.sheet)
        for piece in pieces
        if piece.kind == "incidents"
        and not piece.has("incident_id")
        and not piece.is_stated
        and (piece.file, piece.sheet) in timed
        and piece.rows["detected_at"].dt.normalize().isin(days).mean() > 0.5
    }
    result = []
    for piece in pieces:
        if (piece.file, piece.sheet) not in repeated:
            result.append(piece)
        elif piece.kind == "recoveries":
            said = [*piece.findings, Finding("repairs_only", {}, piece.file, piece.sheet)]
            result.append(
                replace(piece, rows=piece.rows.assign(incident_id=same_text(None, len(piece.rows))), findings=said)
            )
    return result
