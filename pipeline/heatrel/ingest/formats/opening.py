"""Choose the reader for a file."""

import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from heatrel.core.errors import InputError
from heatrel.ingest.formats import limits
from heatrel.ingest.formats.gis import gis_sheets
from heatrel.ingest.formats.sheets import Sheet
from heatrel.ingest.formats.text import text_sheet
from heatrel.ingest.formats.workbooks import document_sheets, parquet_sheet, workbook_sheets
from heatrel.ingest.rules import COMPANION_SUFFIXES, file_groups, is_litter, is_readable_type

# The `form` of the empty sheet that stands for a file in a ZIP that is not read.
UNREAD = "unread"


def _member_name(name: str) -> str:
    """Mend a name from a ZIP made on Russian Windows, whose code page Python takes for cp437."""
    with suppress(UnicodeError):
        if any("─" <= letter <= "▟" or "Α" <= letter <= "ω" for letter in name):
            return name.encode("cp437").decode("cp866")
    return name


def _zipped_sheets(file: str, raw: bytes, encoding: str | None, is_header: Callable[[str], bool]) -> list[Sheet]:
    """Read each file in a ZIP. A sheet's name starts with that of its file."""
    try:
        members = {_member_name(name): content for name, content in limits.members(file, raw, "")}
    except zipfile.BadZipFile as error:
        raise InputError(f"{file}: cannot be opened as a ZIP ({error}). Copy it again.") from None
    names = (name for name in members if not name.endswith("/") and not any(map(is_litter, name.split("/"))))
    sheets = []
    for name, companions in file_groups(names).items():
        parts = {suffix: members[each] for suffix, each in companions.items()}
        is_read = is_readable_type(name) and not name.lower().endswith(".zip")
        found = read_sheets(f"{file}/{name}", members[name], parts, encoding, is_header, False) if is_read else []
        for sheet in found or [Sheet(file, "", np.empty((0, 0), dtype=object), UNREAD)]:
            sheets.append(replace(sheet, file=file, name=f"{name} {sheet.name}".strip()))
    return sheets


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
    if name.endswith(".zip"):
        return _zipped_sheets(file, raw, encoding, is_header)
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
