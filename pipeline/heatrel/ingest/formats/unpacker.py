"""A standalone program that turns a binary file into plain rows. `isolation` starts and monitors it.

A damaged file can make the reading libraries crash or allocate without limit, which here ends only this process. It
imports nothing from heatrel, so that it starts in a few milliseconds.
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
from xml.etree import ElementTree

# BIFF record types of an .xls workbook.
BOUNDSHEET = 0x0085  # declares a sheet
BEGIN = 0x0809  # starts a substream: the workbook's globals, or a sheet
END = 0x000A  # ends a substream
NUMBER = 0x0203  # a cell that holds a number
# The limit of Python's timedelta. A larger number in a cell formatted [h]:mm is a phone or an account number.
MOST_DAYS = 999_999_999
# What these elements of a Word paragraph print.
WORD_CHARACTERS = {"br": "\n", "cr": "\n", "tab": "\t", "noBreakHyphen": "-", "sym": "□"}
# Elements whose text Word does not print: tracked removals, and the second copy of a drawing.
WORD_UNPRINTED = ("del", "moveFrom", "Fallback")
SUPERSCRIPTS = str.maketrans("0123456789+-−–()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻⁽⁾")
# Word's own limit on the columns of a table.
MOST_WORD_COLUMNS = 63
# An XLSX cell with a style and a number. Groups: the XML before the style, the XML after it, and the number.
STYLED_NUMBER = re.compile(rb'(<(?:\w+:)?c\b[^>]*?) s="\d+"([^>]*>(?:<[^>]*f\b[^>]*>[^<]*)*<(?:\w+:)?v>([-+.\dEe]+)<)')


def _xls_stream(container: Any) -> str:
    return next((name for name in ("Workbook", "Book") if container.exists(name)), "Workbook")


def _xls_records(stream: bytes) -> Iterator[tuple[int, int]]:
    """Yield each record's type and the offset of its content."""
    at = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        yield kind, at + 4
        at += 4 + size


def _require_whole_xls(raw: bytes) -> None:
    """Refuse a truncated .xls. It has no checksum, and a sheet that ends in zeros would be read as a shorter one."""
    import olefile

    container = olefile.OleFileIO(io.BytesIO(raw))
    n_sheets = n_closed = depth = 0
    for kind, _ in _xls_records(container.openstream(_xls_stream(container)).read()):
        n_sheets += kind == BOUNDSHEET
        depth += (kind == BEGIN) - (kind == END)
        n_closed += kind == END and depth == 0
        if n_closed > n_sheets:  # the globals and every sheet have ended
            return
        if kind == 0 and depth:
            break
    raise ValueError("a sheet breaks off before its end")


def _xls_without_huge_times(raw: bytes) -> bytes:
    """Clear the format of numbers over MOST_DAYS, so that they are read as numbers and not as durations."""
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
    """Clear the style of numbers over MOST_DAYS, so that they are read as numbers and not as durations."""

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
    """Read a workbook as each sheet's name, rows and merged ranges."""
    is_zip = raw.startswith(b"PK")
    if not is_zip:
        _require_whole_xls(raw)
    try:
        return _sheets(raw)
    except OverflowError:
        return _sheets(_xlsx_without_huge_times(raw) if is_zip else _xls_without_huge_times(raw))


def parquet(raw: bytes) -> Any:
    """Read a parquet file as an Arrow table, verifying its page checksums and its contents."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(raw), page_checksum_verification=True).read(use_threads=False)
    table.validate(full=True)
    return table


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _inside(element: ElementTree.Element, *tags: str) -> Iterator[ElementTree.Element]:
    """Yield the outermost elements with these tags, looking through content controls and other wrappers."""
    for child in element:
        if _tag(child) in tags:
            yield child
        elif _tag(child) not in WORD_UNPRINTED:
            yield from _inside(child, *tags)


def _property(element: ElementTree.Element, name: str) -> str | None:
    """Give the value of a property of a run, cell or row: "" if it is set without one, and None if it is not set."""
    found = element.find(f"{{*}}{_tag(element)}Pr/{{*}}{name}")
    return None if found is None else next((value for key, value in found.items() if key.endswith("}val")), "")


def _run_text(run: ElementTree.Element) -> str:
    """Give a run's text. Raised digits stay raised, so that a footnote's mark never joins the number before it."""
    if _property(run, "vanish") in ("", "1", "true", "on"):
        return ""
    text = "".join(child.text or "" if _tag(child) == "t" else WORD_CHARACTERS.get(_tag(child), "") for child in run)
    return text.translate(SUPERSCRIPTS) if _property(run, "vertAlign") == "superscript" else text


def _paragraph_text(paragraph: ElementTree.Element) -> str:
    return "".join(map(_run_text, _inside(paragraph, "r")))


def _span(element: ElementTree.Element, name: str, default: int) -> int:
    return min(int(_property(element, name) or default), MOST_WORD_COLUMNS)


def _word_table(table: ElementTree.Element, titles: list[str]) -> tuple[list[list[Any]], list[Any]]:
    """Give a Word table's rows, with a row for each of the `titles` on top, and its vertically merged ranges."""
    rows: list[list[Any]] = [[title] for title in titles]
    merges: dict[tuple[int, int], tuple[int, int]] = {}
    tops: dict[int, int] = {}
    for row in _inside(table, "tr"):
        cells: list[Any] = [None] * _span(row, "gridBefore", 0)
        for cell in _inside(row, "tc"):
            if _property(cell, "vMerge") in ("", "continue") and len(cells) in tops:
                merges[tops[len(cells)], len(cells)] = len(rows), len(cells)
            else:
                tops[len(cells)] = len(rows)
            # A space would make 40 above 600 the number 40 600.
            text = "\n".join(filter(None, map(_paragraph_text, _inside(cell, "p"))))
            cells += [text] + [None] * (_span(cell, "gridSpan", 1) - 1)
        rows.append(cells)
    return rows, list(merges.items())


def document(raw: bytes) -> list[tuple[str, list[list[Any]], Any, int]]:
    """Read a Word document as each table's name, rows, merged ranges and number of title rows.

    The title rows come first, and hold up to two paragraphs from above the table. Only the main part is opened, so a
    missing picture does no harm.
    """
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = ElementTree.fromstring(archive.read("_rels/.rels"))
        main_part = next(part.attrib["Target"] for part in parts if part.attrib["Type"].endswith("/officeDocument"))
        root = ElementTree.fromstring(archive.read(main_part.lstrip("/")))
    if _tag(root) != "document":
        raise ValueError("it is another kind of Office file")
    tables: list[tuple[str, list[list[Any]], Any, int]] = []
    titles: list[str] = []
    for element in _inside(root, "p", "tbl"):
        if _tag(element) == "tbl":
            tables.append((f"table {len(tables) + 1}", *_word_table(element, titles), len(titles)))
            titles = []
        elif text := " ".join(_paragraph_text(element).split()):
            titles = [*titles[-1:], text]
    return tables


def layers(request: tuple[str, str | None]) -> list[tuple[str, list[str], list[list[Any]], str | None]]:
    """Read a GIS file as each layer's name, field names, columns and coordinate system.

    `request` is (path, encoding). The shapes are the column "geometry", as WKB.
    """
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
    """Serve one request.

    Print the process id, read a pickled (import path, reader, content) from stdin, and write a pickled (True, result)
    or (False, cause) to stdout.
    """
    answers = sys.stdout.buffer
    answers.write(f"{os.getpid()}\n".encode())
    answers.flush()
    sys.path[:], reader, raw = pickle.load(sys.stdin.buffer)
    try:
        readers: dict[str, Any] = {"workbook": workbook, "parquet": parquet, "document": document, "layers": layers}
        answer = True, readers[reader](raw)
    except ImportError:
        raise  # a fault of the installation, not of the file
    except BaseException as error:  # a Rust panic is not a subclass of Exception
        answer = False, str(error) or type(error).__name__
    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()


if __name__ == "__main__":
    main()
