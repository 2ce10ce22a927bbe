"""Choose the reader for a file."""

from collections.abc import Callable, Mapping

from heatrel.ingest.formats.gis import gis_sheets
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.formats.text import text_sheet
from heatrel.ingest.formats.workbooks import document_sheets, parquet_sheet, workbook_sheets
from heatrel.ingest.rules import COMPANION_SUFFIXES


def read_sheets(
    file: str,
    raw: bytes,
    companions: Mapping[str, bytes],
    encoding: str | None,
    is_header: Callable[[str], bool],
    is_stated: bool,
) -> list[Sheet]:
    """Read a file as grids of cells; an empty list if it holds no table.

    The content, not the suffix, tells a workbook from text, since exports named .xls are often text. `is_header`
    recognises known headers, which helps to find a text file's delimiter. `is_stated` says that the settings give the
    file's kind, so that it is read whatever its suffix.
    """
    name = file.lower()
    if (layers := gis_sheets(file, raw, companions, encoding)) is not None:
        return layers
    if name.endswith(".docx"):
        return document_sheets(file, raw)
    if name.endswith((".json", *COMPANION_SUFFIXES)) and not is_stated:
        return []
    # The signatures of zip (XLSX, ODS) and of OLE (XLS).
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_sheets(file, raw)
    if raw.startswith(b"PAR1") or name.endswith((".parquet", ".pq")):
        return [parquet_sheet(file, raw)]
    return [text_sheet(file, raw, encoding, is_header)]
