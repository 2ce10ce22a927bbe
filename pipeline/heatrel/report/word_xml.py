"""Tables, fields and equations as Word's XML. python-docx has no equations, and takes minutes over large tables."""

import re
from typing import Any
from xml.sax.saxutils import escape

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from heatrel.report.blocks import TEXT, Table, safe

TWIPS_PER_MM = 56.7
# Of a character at the tables' size, and of a cell's two margins.
CHARACTER_MM = 1.75
PADDING_MM = 2.4
BOLD_WIDTH = 1.12
LONGEST_WORD = 18
LONGEST_CELL = 60


def element(xml: str) -> Any:
    return parse_xml(re.sub(r"^<[\w:]+", lambda tag: f"{tag[0]} {nsdecls('w', 'm')}", xml))


def run(text: str) -> str:
    return f'<w:r><w:t xml:space="preserve">{escape(safe(text))}</w:t></w:r>'


def field_mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def field_start(instruction: str) -> str:
    written = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return field_mark("begin") + written + field_mark("separate")


def field(instruction: str, shown: object) -> str:
    return field_start(instruction) + run(str(shown)) + field_mark("end")


def paragraph(style: str, content: str, properties: str = "") -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{properties}</w:pPr>{content}</w:p>'


def _math(tokens: list[str]) -> str:
    """Up to the closing brace. Uses `tokens` up."""
    parts: list[str] = []
    while tokens and (token := tokens.pop(0)) != "}":
        if token in ("_{", "^{"):
            tag, role = ("sSub", "sub") if token == "_{" else ("sSup", "sup")
            parts.append(f"<m:{tag}><m:e>{parts.pop()}</m:e><m:{role}>{_math(tokens)}</m:{role}></m:{tag}>")
        elif token == "\\frac{":
            above = _math(tokens)
            _ = tokens.pop(0)
            parts.append(f"<m:f><m:num>{above}</m:num><m:den>{_math(tokens)}</m:den></m:f>")
        elif token in "([":
            ends = f'<m:dPr><m:begChr m:val="{token}"/><m:endChr m:val="{")" if token == "(" else "]"}"/></m:dPr>'
            parts.append(f"<m:d>{ends}<m:e>{_math(tokens)}</m:e></m:d>")
        elif token in ")]":
            break
        else:
            upright = "<m:rPr><m:nor/></m:rPr>" if len(token) > 1 else ""
            parts.append(f'<m:r>{upright}<m:t xml:space="preserve">{escape(token)}</m:t></m:r>')
    return "".join(parts)


def equation(written: str) -> str:
    tokens = re.findall(r"\\frac\{|[_^]\{|\d+(?:[.,]\d+)?|ln|min|\S", written)
    return f"<m:oMath>{_math(tokens)}</m:oMath>"


def least_and_wished_mm(table: Table, cells: list[list[str]]) -> tuple[list[float], list[float]]:
    """For each column: the width at which no word or number breaks, and that at which no cell wraps."""
    least = []
    wished = []
    for header, *column in zip(table.headers, *cells, strict=True):
        words = min(LONGEST_WORD, max(len(word) for cell in (*column, "00") for word in cell.split() or [""]))
        words = max(words, round(BOLD_WIDTH * max(map(len, header.split()))))
        least.append(words * CHARACTER_MM + PADDING_MM)
        wished.append(
            max(words, min(LONGEST_CELL, max([len(header) // 3, *map(len, column)]))) * CHARACTER_MM + PADDING_MM
        )
    return least, wished


def table_xml(table: Table, cells: list[list[str]], room_mm: float) -> str:
    least, wished = least_and_wished_mm(table, cells)
    granted = min(1, max(0, room_mm - sum(least)) / max(1, sum(wished) - sum(least)))
    widths_mm = [low + granted * (high - low) for low, high in zip(least, wished, strict=True)]
    widths = [round(each * room_mm / sum(widths_mm) * TWIPS_PER_MM) for each in widths_mm]

    def row(texts: list[str], styles: list[str], is_header: bool, stays_with_next: bool) -> str:
        shade = '<w:shd w:val="clear" w:color="auto" w:fill="EDEDED"/><w:vAlign w:val="center"/>' if is_header else ""
        keep = "<w:keepNext/>" if stays_with_next else ""
        inside = (
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{shade}</w:tcPr>'
            f"{paragraph(style, run(text), keep)}</w:tc>"
            for text, style, width in zip(texts, styles, widths, strict=True)
        )
        return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' if is_header else ''}</w:trPr>{''.join(inside)}</w:tr>"

    styles = ["TableText" if spec == TEXT else "TableNumber" for spec in table.formats]
    rows = [row(table.headers, ["TableHead"] * len(styles), True, True)]
    rows += [row(texts, styles, False, len(cells) <= 16 and at < len(cells)) for at, texts in enumerate(cells, 1)]
    margins = "".join(f'<w:{side} w:w="57" w:type="dxa"/>' for side in ("left", "right"))
    properties = f'<w:tblStyle w:val="TableGrid"/><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
    properties += f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar>'
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return f"<w:tbl><w:tblPr>{properties}</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
