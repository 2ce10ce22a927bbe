"""Tables as GIS files and Word documents, for tests and for fuzzing."""

import io
import tempfile
import warnings
import zipfile
from pathlib import Path

import docx
import pyogrio
import shapely

DRIVERS = {"shp": "ESRI Shapefile", "gpkg": "GPKG", "geojson": "GeoJSON", "mif": "MapInfo File", "tab": "MapInfo File"}


def layer_files(table, shapes, form, crs="EPSG:32637", encoding=None):
    """{suffix: content}, the main file first. A shapefile gets no .cpg, like most that come from old programs."""
    columns = [table[name].to_numpy() for name in table]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyogrio.raw.write(
            Path(folder, f"layer.{form}"),
            shapely.to_wkb(shapes),
            columns,
            list(table),
            driver=DRIVERS[form],
            geometry_type=shapes[0].geom_type,
            crs=crs,
            encoding=encoding,
        )
        files = {path.suffix: path.read_bytes() for path in sorted(Path(folder).iterdir()) if path.suffix != ".cpg"}
    return {f".{form}": files[f".{form}"]} | files


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, raw in files.items():
            archive.writestr(f"сеть/layer{suffix}", raw)
    return content.getvalue()


def document(*parts):
    """Each part is a paragraph's text or a table's rows."""
    written = docx.Document()
    content = io.BytesIO()
    for part in parts:
        if isinstance(part, str):
            written.add_paragraph(part)
            continue
        table = written.add_table(0, len(part[0]))
        for row in part:
            for cell, text in zip(table.add_row().cells, row, strict=True):
                cell.text = str(text)
    written.save(content)
    return content.getvalue()
