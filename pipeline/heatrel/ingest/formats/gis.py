"""Read GIS files as grids: each layer is a sheet, and its shapes are the column "geometry"."""

import codecs
import json
import posixpath
import re
import struct
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heatrel.core.errors import InputError
from heatrel.ingest.cells import each_distinct
from heatrel.ingest.formats import limits
from heatrel.ingest.formats.decoding import decode, guess_encoding
from heatrel.ingest.formats.isolation import UnpackError, unpack
from heatrel.ingest.formats.sheets import Sheet, clean_cell

# For each suffix, a regex for the first bytes of a valid file.
SIGNATURES = {
    ".shp": rb"\0\0\x27\x0a",
    ".gpkg": rb"SQLite format 3",
    ".mif": rb"\s*version",
    ".tab": rb"\s*!table",
    ".dbf": rb"[^<{]",
}
# The sidecar files without which a format cannot be read.
NEEDED = {".shp": (".shx", ".dbf"), ".mif": (".mid",), ".tab": (".map", ".id")}
# (name, field names, columns, coordinate system)
Layer = tuple[str, list[str], list[list[Any]], str | None]


def _damaged(file: str, cause: object) -> InputError:
    return InputError(
        f"{file}: cannot be read as a GIS file ({cause}). Copy it again, or export it again from the GIS."
    )


def _require_whole_dbf(file: str, raw: bytes) -> None:
    """Refuse a truncated DBF table, which GDAL would silently read as a shorter one."""
    n_rows, header_bytes, row_bytes = struct.unpack_from("<IHH", raw.ljust(12, b"\0"), 4)
    end = header_bytes + n_rows * row_bytes
    if (
        not header_bytes
        or len(raw) < end
        or (n_rows and raw[end - row_bytes] not in b" *")
        or not raw[end - 2 :].strip(b"\0")
    ):
        raise _damaged(file, "its table of attributes breaks off")


def _require_whole(file: str, parts: Mapping[str, bytes], suffix: str) -> None:
    """Refuse a file that lacks a sidecar, has the wrong signature, or is truncated. `parts` is keyed by suffix."""
    if lacking := [each for each in NEEDED.get(suffix, ()) if each not in parts]:
        raise InputError(
            f"{file}: its {' and '.join(lacking)} file is missing. Copy all the files of that name together."
        )
    if not re.match(SIGNATURES[suffix], parts[suffix], re.IGNORECASE):
        raise _damaged(file, f"it does not begin as a {suffix} file does")
    for each in {".shp", ".shx"} & set(parts):
        if 2 * int.from_bytes(parts[each][24:28], "big") > len(parts[each]):
            raise _damaged(file, f"the {each} file breaks off")
    if any(parts[each].endswith(b"\0") for each in {".mif", ".mid"} & set(parts)):
        raise _damaged(file, "it ends in zeros")
    if suffix == ".shp" and len(parts[".shx"]) > 100:
        last = 2 * int.from_bytes(parts[".shx"][-8:-4], "big")
        if not last or not parts[".shp"][last : last + 8].strip(b"\0"):
            raise _damaged(file, "its last shapes are zeros")
    if ".dbf" in parts:
        _require_whole_dbf(file, parts[".dbf"])


def _declared_encoding(cpg: bytes) -> str | None:
    """Give the encoding in a .cpg file. A Western one is ignored, since many programs write it whatever the text."""
    written = cpg.decode("ascii", "ignore").strip()
    try:
        name = codecs.lookup(re.sub(r"^(ANSI |OEM )?(?=\d+$)", "cp", written)).name
    except (LookupError, ValueError):
        return None
    return None if name in ("cp1252", "iso8859-1") else name


def _recoded(file: str, layer: Layer, encoding: str | None) -> Layer:
    """Decode a layer's text, which was read as Latin-1, in its real encoding. That is guessed if not given."""
    name, fields, columns, crs = layer
    words = {cell for column in [fields, *columns] for cell in column if isinstance(cell, str) and not cell.isascii()}
    if not words:
        return layer
    encoding = encoding or guess_encoding(file, "\n".join(sorted(words)).encode("latin-1", "replace"))
    try:  # a fixed-width field may cut a multi-byte character in half
        proper = {
            word: word.encode("latin-1", "replace").decode(encoding, "replace").rstrip("\ufffd") for word in words
        }
    except LookupError:
        raise InputError(f'heatrel.toml: unknown encoding "{encoding}" for {file}. Try "cp1251" or "utf-8".') from None
    fields, *columns = (
        [proper.get(cell, cell) if isinstance(cell, str) else cell for cell in column] for column in [fields, *columns]
    )
    return name, fields, columns, crs


def _through_gdal(file: str, parts: Mapping[str, bytes], suffix: str, encoding: str | None) -> list[Layer]:
    """Read the layers with GDAL, from a temporary copy and in a separate process."""
    _require_whole(file, parts, suffix)
    declares_its_own = suffix == ".gpkg" or re.search(
        rb'charset\s+"?windowscyrillic', parts[suffix][:500], re.IGNORECASE
    )
    with tempfile.TemporaryDirectory(prefix="heatrel-", ignore_cleanup_errors=True) as folder:
        for each, content in parts.items():
            if suffix == each and not declares_its_own and suffix in (".mif", ".tab"):
                content = re.sub(rb'(?i)(charset\s+"?)\w+', rb"\1Neutral", content)
            if each != ".cpg":
                Path(folder, f"layer{each}").write_bytes(content)
        request = str(Path(folder, f"layer{suffix}")), None if declares_its_own else "ISO-8859-1"
        try:
            layers: list[Layer] = unpack("layers", request, sum(map(len, parts.values())))
        except UnpackError as error:
            raise _damaged(file, str(error).replace(folder, "")) from None
    if suffix == ".gpkg":
        return layers
    encoding = encoding or _declared_encoding(parts.get(".cpg", b""))
    return [("", *(layer if declares_its_own else _recoded(file, layer, encoding))[1:]) for layer in layers]


def _geojson(file: str, raw: bytes, encoding: str | None) -> list[Layer]:
    """Read GeoJSON, with one layer each for points, lines and areas."""
    import shapely
    from shapely.geometry import shape

    text, _ = decode(file, raw, encoding)
    try:
        content = json.loads(text)
        groups: dict[int, list[dict[str, Any]]] = {}
        for feature in content["features"]:
            drawn = shape(feature["geometry"]) if feature.get("geometry") else None
            fields = {
                name: cell
                for name, cell in (feature.get("properties") or {}).items()
                if not isinstance(cell, list | dict)
            }
            dimension = next(iter(groups), 1) if drawn is None else int(shapely.get_dimensions(drawn))
            groups.setdefault(dimension, []).append(fields | {"geometry": None if drawn is None else drawn.wkb})
        crs = str(((content.get("crs") or {}).get("properties") or {}).get("name", "OGC:CRS84"))
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise _damaged(file, f"{error!r:.100}") from None
    layers: list[Layer] = []
    for dimension, rows in groups.items():
        names = list(dict.fromkeys(name for row in rows for name in row))
        title = ("points", "lines", "areas")[dimension] if len(groups) > 1 else ""
        layers.append((title, names, [[row.get(name) for row in rows] for name in names], crs))
    return layers


def _sheet(file: str, layer: Layer) -> Sheet:
    name, fields, columns, crs = layer
    n_rows = len(columns[0]) if columns else 0
    limits.check_shape(file, n_rows, len(fields))
    cells = np.full((n_rows + 1, len(fields)), None, dtype=object, order="F")
    cells[0] = fields
    for index, column in enumerate(columns):
        cells[1:, index] = each_distinct(np.fromiter(column, dtype=object), clean_cell)
    return Sheet(file, name, cells, "GIS layer" if "geometry" in fields else "DBF", 0, has_field_names=True, crs=crs)


def _layers(file: str, raw: bytes, companions: Mapping[str, bytes], encoding: str | None) -> list[Layer] | None:
    suffix = posixpath.splitext(file.lower())[1]
    if suffix == ".geojson" or (suffix == ".json" and b"FeatureCollection" in raw[:2000] + raw[-2000:]):
        return _geojson(file, raw, encoding)
    if suffix in SIGNATURES and (suffix != ".tab" or re.match(SIGNATURES[suffix], raw, re.IGNORECASE)):
        return _through_gdal(file, {suffix: raw, **companions}, suffix, encoding)
    return None


def gis_sheets(file: str, raw: bytes, companions: Mapping[str, bytes], encoding: str | None) -> list[Sheet] | None:
    """Read a GIS file as one sheet for each layer. Give None if it is not a GIS file."""
    layers = _layers(file, raw, companions, encoding)
    return None if layers is None else [_sheet(file, layer) for layer in layers]
