"""A program of its own that turns a binary file into plain rows. `isolation` starts and watches it.

A damaged file can make these libraries allocate without end, or crash. Here that costs only this process.
It imports nothing from heatrel, so that it starts in a few milliseconds.
"""

import io
import os
import pickle
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from typing import Any

# Records of an .xls workbook: a sheet's name, the start and the end of a part, a number.
BOUNDSHEET = 0x0085
BEGIN = 0x0809
END = 0x000A
NUMBER = 0x0203
# Python's timedelta ends here. A larger number in a cell formatted [h]:mm is a phone or an account number.
MOST_DAYS = 999_999_999
WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
MOST_WORD_COLUMNS = 63
STYLED_NUMBER = re.compile(rb'(<(?:\w+:)?c\b[^>]*?) s="\d+"([^>]*>(?:<[^>]*f\b[^>]*>[^<]*)*<(?:\w+:)?v>([-+.\dEe]+)<)')


def _xls_stream(container: Any) -> str:
    return next((name for name in ("Workbook", "Book") if container.exists(name)), "Workbook")


def _xls_records(stream: bytes) -> Iterator[tuple[int, int]]:
    """Each record's type, and where its content starts."""
    at = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        yield kind, at + 4
        at += 4 + size


def _require_whole_xls(raw: bytes) -> None:
    """The format has no checksum, and a sheet whose end is zeros would be read as a shorter sheet."""
    import olefile

    container = olefile.OleFileIO(io.BytesIO(raw))
    n_sheets = n_closed = depth = 0
    for kind, _ in _xls_records(container.openstream(_xls_stream(container)).read()):
        n_sheets += kind == BOUNDSHEET
        depth += (kind == BEGIN) - (kind == END)
        n_closed += kind == END and depth == 0
        if n_closed > n_sheets:  # the workbook's own part and every sheet's
            return
        if kind == 0 and depth:
            break
    raise ValueError("a sheet breaks off before its end")


def _xls_without_huge_times(raw: bytes) -> bytes:
    import olefile

    content = io.BytesIO(raw)
    container = olefile.OleFileIO(content, write_mode=True)
    stream = bytearray(container.openstream(_xls_stream(container)).read())
    for kind, at in _xls_records(bytes(stream)):
        if kind == NUMBER and abs(struct.unpack_from("<d", stream, at + 6)[0]) > MOST_DAYS:
            struct.pack_into("<H", stream, at + 4, 0)  # the cell's format
    container.write_stream(_xls_stream(container), bytes(stream))
    return content.getvalue()


def _xlsx_without_huge_times(raw: bytes) -> bytes:
    def unstyled(cell: re.Match[bytes]) -> bytes:
        return cell[1] + cell[2] if abs(float(cell[3])) > MOST_DAYS else cell[0]

    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(content, "w") as copy:
        for name in source.namelist():
            is_sheet = name.startswith("xl/worksheets/") and name.endswith(".xml")
            copy.writestr(name, STYLED_NUMBER.sub(unstyled, source.read(name)) if is_sheet else source.read(name))
    return content.getvalue()


def _sheets(raw: bytes) -> list[tuple[str, list[list[Any]], Any]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = []
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        try:
            sheets.append((name, sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []))
        except OverflowError:
            raise OverflowError(f"on sheet '{name}', a cell formatted as a time holds a huge number") from None
    return sheets


def workbook(raw: bytes) -> list[tuple[str, list[list[Any]], Any]]:
    """Each sheet's name, rows and merged ranges."""
    is_zip = raw.startswith(b"PK")
    if not is_zip:
        _require_whole_xls(raw)
    try:
        return _sheets(raw)
    except OverflowError:
        return _sheets(_xlsx_without_huge_times(raw) if is_zip else _xls_without_huge_times(raw))


def parquet(raw: bytes) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(raw), page_checksum_verification=True).read(use_threads=False)
    table.validate(full=True)
    return table


def _text_of(element: Any) -> str:
    paragraphs = ("".join(run.text or "" for run in each.iter(f"{WORD}t")) for each in element.iter(f"{WORD}p"))
    return " ".join(filter(None, paragraphs))


def _word_table(table: Any, titles: list[str]) -> tuple[list[list[Any]], list[Any]]:
    rows: list[list[Any]] = [[title] for title in titles]
    merges: dict[tuple[int, int], tuple[int, int]] = {}
    tops: dict[int, int] = {}
    for row in table.tr_lst:
        cells: list[Any] = [None] * min(row.grid_before, MOST_WORD_COLUMNS)
        for cell in row.tc_lst:
            if cell.vMerge == "continue" and len(cells) in tops:
                merges[tops[len(cells)], len(cells)] = len(rows), len(cells)
            else:
                tops[len(cells)] = len(rows)
            cells += [_text_of(cell)] + [None] * (min(cell.grid_span, MOST_WORD_COLUMNS) - 1)
        rows.append(cells)
    return rows, list(merges.items())


def document(raw: bytes) -> list[tuple[str, list[list[Any]], Any, int]]:
    """Each table's name, rows and merged ranges, and how many of the rows are the paragraphs above it."""
    import docx

    tables: list[tuple[str, list[list[Any]], Any, int]] = []
    titles: list[str] = []
    for element in docx.Document(io.BytesIO(raw)).element.body.iter(f"{WORD}p", f"{WORD}tbl"):
        if any(True for _ in element.iterancestors(f"{WORD}tbl")):
            continue
        if element.tag == f"{WORD}tbl":
            tables.append((f"table {len(tables) + 1}", *_word_table(element, titles), len(titles)))
            titles = []
        elif text := _text_of(element):
            titles = [*titles[-1:], text]
    return tables


def layers(request: tuple[str, str | None]) -> list[tuple[str, list[str], list[list[Any]], str | None]]:
    """Each layer's name, field names, columns and coordinate system. The shapes are the column "geometry", as WKB."""
    # These drivers would follow a file's references to other files and to the network.
    os.environ["GDAL_SKIP"] = "OGR_VRT,VRT,HTTP,WFS,OAPIF,GMLAS"
    # pyogrio loads these if it can, which takes a second; its raw reader needs none.
    sys.modules.update(dict.fromkeys(("pandas", "geopandas", "pyarrow", "pyproj", "shapely")))  # type: ignore[arg-type]
    import pyogrio

    path, encoding = request
    result = []
    for name, _ in pyogrio.list_layers(path):
        meta, _, shapes, fields = pyogrio.raw.read(
            path, name, encoding=encoding, force_2d=True, datetime_as_string=True
        )
        names = list(meta["fields"])
        columns = [column.tolist() for column in fields]
        if shapes is not None:
            names = [*names, "geometry"]
            columns = [*columns, shapes.tolist()]
        result.append((str(name), names, columns, meta["crs"]))
    return result


def main() -> None:
    """Says its process id, takes (import path, reader, content) and answers (True, result) or (False, cause)."""
    answers = sys.stdout.buffer
    answers.write(f"{os.getpid()}\n".encode())
    answers.flush()
    sys.path[:], reader, raw = pickle.load(sys.stdin.buffer)
    try:
        readers: dict[str, Any] = {"workbook": workbook, "parquet": parquet, "document": document, "layers": layers}
        answer = True, readers[reader](raw)
    except ImportError:
        raise  # a fault of the installation, not of the file
    except BaseException as error:  # a panic in Rust is no Exception
        answer = False, str(error) or type(error).__name__
    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()


if __name__ == "__main__":
    main()
