"""The chapter as a Word document on landscape A4."""

import io
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt

from heatrel.report.blocks import TEXT, Section, Table, safe

PAGE_MM, MARGIN_MM = (297, 210), 12
FONT = "Arial"
# Of a character of this font or a wider stand-in, in mm for each point of its size; and of a cell's two margins.
CHARACTER_MM, PADDING_MM = 0.235, 1.8
SIZES_PT = (9.0, 8.0, 7.0, 6.0, 5.5, 5.0)
LONGEST_WORD, LONGEST_CELL = 22, 90


def _layout(table: Table, cells: list[list[str]]) -> tuple[float, list[float]]:
    """The largest type in which no word or number breaks; spare room goes to the columns of long text."""
    columns = [[header, *column] for header, *column in zip(table.headers, *cells, strict=True)]
    words = [
        min(LONGEST_WORD, max(len(word) for cell in column for word in [*cell.split(), "0"])) for column in columns
    ]
    wishes = [
        max(word, min(LONGEST_CELL, max(len(column[0]) // 2, *map(len, column[1:]), 0)))
        for word, column in zip(words, columns, strict=True)
    ]
    room_mm = PAGE_MM[0] - 2 * MARGIN_MM - PADDING_MM * len(columns)
    size = next((size for size in SIZES_PT if sum(words) * size * CHARACTER_MM <= room_mm), SIZES_PT[-1])
    room = room_mm / (size * CHARACTER_MM)
    granted = min(1, max(0, room - sum(words)) / max(1, sum(wishes) - sum(words)))
    widths = [word + granted * (wish - word) for word, wish in zip(words, wishes, strict=True)]
    scale = min(1.2, room / sum(widths)) * size * CHARACTER_MM
    return size, [width * scale + PADDING_MM for width in widths]


def _cell_style(document: Any, size: float, role: str) -> str:
    name = f"Cell{role}{size * 10:.0f}"
    if name not in document.styles:
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size, style.paragraph_format.space_after = FONT, Pt(size), Pt(0)
        style.paragraph_format.line_spacing = 1
        style.paragraph_format.keep_with_next = role == "Header"
        alignments = {
            "Header": WD_ALIGN_PARAGRAPH.CENTER,
            "Number": WD_ALIGN_PARAGRAPH.RIGHT,
            "Text": WD_ALIGN_PARAGRAPH.LEFT,
        }
        style.paragraph_format.alignment = alignments[role]
    return name


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _add_table(document: Any, table: Table, lang: str) -> None:
    cells = table.cells(lang)
    size, widths = _layout(table, cells)
    grid = document.add_table(0, len(widths), "Table Grid")
    grid.autofit = False
    margins = _element("tblCellMar")
    margins.extend(_element(side, w="45", type="dxa") for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Mm(width)
    body = [_cell_style(document, size, "Text" if spec == TEXT else "Number") for spec in table.formats]
    for number, texts in enumerate([table.headers, *cells]):
        row = grid.add_row()
        properties = row._tr.get_or_add_trPr()
        properties.extend([_element("cantSplit"), *([_element("tblHeader")] if number == 0 else [])])
        styles = body if number else [_cell_style(document, size, "Header")] * len(body)
        for cell, written, style in zip(row._tr.tc_lst, texts, styles, strict=True):
            # Straight into the XML: python-docx's own cell objects look the style up anew each time, minutes in all.
            cell.p_lst[0].style = style
            cell.p_lst[0].add_r().text = written
            if not number:
                cell.get_or_add_tcPr().append(_element("shd", val="clear", fill="EAF3F9"))


def document_bytes(title: str, subtitle: str, sections: list[Section], lang: str) -> bytes:
    document = docx.Document()
    document.core_properties.author, document.core_properties.comments = "heatrel", ""
    document.core_properties.title, document.core_properties.language = safe(title)[:255], lang
    page = document.sections[0]
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, Mm(PAGE_MM[0]), Mm(PAGE_MM[1])
    page.left_margin = page.right_margin = page.top_margin = Mm(MARGIN_MM)
    page.bottom_margin, page.footer_distance = Mm(18), Mm(8)
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size, normal.paragraph_format.space_before = FONT, Pt(10), Pt(4)
    normal.paragraph_format.space_after = Pt(4)
    normal.element.get_or_add_rPr().append(_element("lang", val={"en": "en-GB", "ru": "ru-RU"}[lang]))
    page.footer.paragraphs[0].add_run(safe(subtitle)).font.size = Pt(8)
    document.add_heading(safe(title), 0)
    for section in sections:
        document.add_heading(safe(section.title), 1)
        for block in section.blocks:
            if isinstance(block, str):
                document.add_paragraph(safe(block))
            elif isinstance(block, Table):
                if block.title != section.title:
                    document.add_heading(safe(block.title), 3)
                _add_table(document, block, lang)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()
