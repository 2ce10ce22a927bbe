"""Tables, fields and equations as Word's XML. python-docx has no equations, and takes minutes over large tables."""

import re
from typing import Any
from xml.sax.saxutils import escape

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from heatrel.report.blocks import TEXT, Table, safe

TWIPS_PER_MM = 56.7  # a twip is Word's unit of length, 1/20 of a point
CHARACTER_MM = 1.75  # the width of a character at the tables' font size
PADDING_MM = 2.4  # a cell's left and right margins together
BOLD_WIDTH = 1.12  # the width of bold text relative to regular
LONGEST_WORD = 18  # characters; a longer word in a cell may be broken
LONGEST_CELL = 60  # characters; a longer cell may wrap


def element(xml: str) -> Any:
    """Parse an XML fragment, declaring Word's `w` and `m` namespaces on its first tag."""
    return parse_xml(re.sub(r"^<[\w:]+", lambda tag: f"{tag[0]} {nsdecls('w', 'm')}", xml))


def run(text: str) -> str:
    """Give the XML of a text run, which is Word's term for a stretch of uniformly formatted text."""
    return f'<w:r><w:t xml:space="preserve">{escape(safe(text))}</w:t></w:r>'


def field_mark(kind: str) -> str:
    """Give the XML of a field's delimiter: "begin", "separate" or "end"."""
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def field_start(instruction: str) -> str:
    """Give the XML of a field up to its displayed value. The caller adds the value and the "end" mark."""
    written = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return field_mark("begin") + written + field_mark("separate")


def field(instruction: str, shown: object) -> str:
    """Give the XML of a field, such as PAGE or SEQ, that displays `shown` until Word updates it."""
    return field_start(instruction) + run(str(shown)) + field_mark("end")


def paragraph(style: str, content: str, properties: str = "") -> str:
    """Give the XML of a paragraph. `style` is a style's id; `content` and `properties` are XML."""
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{properties}</w:pPr>{content}</w:p>'


def _math(tokens: list[str]) -> str:
    """Convert tokens to Office Math XML up to the next closing brace or bracket, removing them from `tokens`."""
    parts: list[str] = []
    while tokens and (token := tokens.pop(0)) != "}":
        if token in ("_{", "^{"):
            tag, role = ("sSub", "sub") if token == "_{" else ("sSup", "sup")
            parts.append(f"<m:{tag}><m:e>{parts.pop()}</m:e><m:{role}>{_math(tokens)}</m:{role}></m:{tag}>")
        elif token == "\\frac{":
            numerator = _math(tokens)
            tokens.pop(0)  # the denominator's opening brace
            parts.append(f"<m:f><m:num>{numerator}</m:num><m:den>{_math(tokens)}</m:den></m:f>")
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
    """Convert the text of a `Formula` to Office Math XML."""
    tokens = re.findall(r"\\frac\{|[_^]\{|\d+(?:[.,]\d+)?|ln|min|\S", written)
    return f"<m:oMath>{_math(tokens)}</m:oMath>"


def least_and_preferred_mm(table: Table, cells: list[list[str]]) -> tuple[list[float], list[float]]:
    """Estimate two widths for each column: that at which no word or number breaks, and that at which no cell wraps."""
    least = []
    preferred = []
    for header, *column in zip(table.headers, *cells, strict=True):
        longest_word = max(len(word) for cell in (*column, "00") for word in cell.split() or [""])
        longest_header_word = round(BOLD_WIDTH * max(map(len, header.split())))
        least_characters = max(min(LONGEST_WORD, longest_word), longest_header_word)
        longest_cell = max([len(header) // 3, *map(len, column)])  # a header may take three lines
        preferred_characters = max(least_characters, min(LONGEST_CELL, longest_cell))
        least.append(least_characters * CHARACTER_MM + PADDING_MM)
        preferred.append(preferred_characters * CHARACTER_MM + PADDING_MM)
    return least, preferred


def table_xml(table: Table, cells: list[list[str]], room_mm: float) -> str:
    """Give the XML of a table that is `room_mm` wide, with its header repeated on each page."""
    least, preferred = least_and_preferred_mm(table, cells)
    # Each column gets its least width, plus the same share of the way to its preferred width.
    extra_share = min(1, max(0, room_mm - sum(least)) / max(1, sum(preferred) - sum(least)))
    widths_mm = [low + extra_share * (high - low) for low, high in zip(least, preferred, strict=True)]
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
    # A table of up to 16 rows is kept on one page.
    rows += [row(texts, styles, False, len(cells) <= 16 and at < len(cells)) for at, texts in enumerate(cells, 1)]
    margins = "".join(f'<w:{side} w:w="57" w:type="dxa"/>' for side in ("left", "right"))
    properties = f'<w:tblStyle w:val="TableGrid"/><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
    properties += f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar>'
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return f"<w:tbl><w:tblPr>{properties}</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
