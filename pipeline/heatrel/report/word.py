"""Writes the chapter as a Word document on A4, using Word's own styles, contents, captions and page numbers."""

import io
from collections import Counter
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN
from docx.enum.text import WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.shared import Mm, Pt, RGBColor

from heatrel.core.locale import text
from heatrel.report.blocks import Block, Figure, Formula, Placeholder, Section, Subheading, Table, safe
from heatrel.report.plot_style import image_of
from heatrel.report.word_xml import (
    element,
    equation,
    field,
    field_mark,
    field_start,
    least_and_preferred_mm,
    paragraph,
    run,
    table_xml,
)

A4_MM = (210, 297)
LEFT_MM = 25  # page margin
RIGHT_MM = 15  # page margin
TOP_MM = 20  # page margin, also used at the bottom
TEXT_MM = A4_MM[0] - LEFT_MM - RIGHT_MM  # the width of the text on a portrait page
FONT = "Times New Roman"
TAB = "<w:r><w:tab/></w:r>"
# Size in points, bold, alignment, space before and after in points.
STYLES = {
    "Normal": (12, False, ALIGN.LEFT, 0, 0),
    "Body Text": (12, False, ALIGN.JUSTIFY, 6, 4),
    "Title": (20, True, ALIGN.CENTER, 170, 12),
    "Subtitle": (12, False, ALIGN.CENTER, 6, 6),
    "Heading 1": (14, True, ALIGN.LEFT, 18, 8),
    "Heading 2": (12, True, ALIGN.LEFT, 14, 6),
    "Caption": (11, False, ALIGN.LEFT, 8, 4),
    "Figure": (11, False, ALIGN.CENTER, 6, 0),
    "Equation": (12, False, ALIGN.LEFT, 2, 2),
    "To Fill In": (12, False, ALIGN.LEFT, 8, 6),
    "Table Head": (9, True, ALIGN.CENTER, 1, 1),
    "Table Text": (9, False, ALIGN.LEFT, 0, 0),
    "Table Number": (9, False, ALIGN.RIGHT, 0, 0),
    "toc 1": (11, False, ALIGN.LEFT, 4, 0),
    "toc 2": (11, False, ALIGN.LEFT, 1, 0),
    "TOC Heading": (14, True, ALIGN.LEFT, 0, 8),
    "Footer": (10, False, ALIGN.CENTER, 0, 0),
}


def _set_styles(styles: Any, lang: str) -> None:
    for name, (size, is_bold, alignment, before, after) in STYLES.items():
        style = (
            styles[name]
            if name in styles
            else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name.startswith("toc"))
        )
        # Remove the template's theme fonts, colours, borders and numbering.
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:numPr"):
            inherited.getparent().remove(inherited)
        style.font.name = FONT
        style.font.size = Pt(size)
        style.font.bold = is_bold
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.element.rPr.append(element(f'<w:lang w:val="{"ru-RU" if lang == "ru" else "en-GB"}"/>'))
        layout = style.paragraph_format
        layout.alignment = alignment
        layout.space_before = Pt(before)
        layout.space_after = Pt(after)
        layout.line_spacing = 1

    styles["Body Text"].paragraph_format.first_line_indent = Mm(10)
    styles["To Fill In"].font.italic = True
    styles["Figure"].paragraph_format.keep_with_next = True
    styles["To Fill In"].element.pPr.insert(0, element('<w:shd w:val="clear" w:color="auto" w:fill="FFF2B3"/>'))
    styles["TOC Heading"].paragraph_format.page_break_before = True
    styles["toc 2"].paragraph_format.left_indent = Mm(6)
    for name in ("toc 1", "toc 2"):
        styles[name].paragraph_format.right_indent = Mm(10)
        styles[name].paragraph_format.tab_stops.add_tab_stop(Mm(TEXT_MM), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    for place_mm, side in ((TEXT_MM / 2, WD_TAB_ALIGNMENT.CENTER), (TEXT_MM, WD_TAB_ALIGNMENT.RIGHT)):
        styles["Equation"].paragraph_format.tab_stops.add_tab_stop(Mm(place_mm), side)


class _Writer:
    """Appends blocks to a document, and keeps track of page orientation, caption numbers and headings."""

    def __init__(self, lang: str) -> None:
        self.document: Any = docx.Document()
        self.lang = lang
        self.is_landscape = False
        self.numbers = Counter[str]()
        self.headings: list[tuple[int, str]] = []
        _set_styles(self.document.styles, lang)
        self._lay_out(self.document.sections[0])

    def _lay_out(self, page: Any) -> None:
        page.orientation = WD_ORIENT.LANDSCAPE if self.is_landscape else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = (Mm(each) for each in (A4_MM[::-1] if self.is_landscape else A4_MM))
        page.left_margin = Mm(LEFT_MM)
        page.right_margin = Mm(RIGHT_MM)
        page.top_margin = Mm(TOP_MM)
        page.bottom_margin = Mm(TOP_MM)
        page.footer_distance = Mm(10)
        page.different_first_page_header_footer = len(self.document.sections) == 1

    def set_orientation(self, is_landscape: bool) -> None:
        """Start a new Word section if the page orientation has to change."""
        if is_landscape != self.is_landscape:
            self.is_landscape = is_landscape
            self._lay_out(self.document.add_section())

    def add(self, xml: str) -> Any:
        """Append an XML element to the document's body, and return it."""
        self.document.element.body.sectPr.addprevious(added := element(xml))
        return added

    def heading(self, depth: int, title: str, starts_page: bool = False) -> None:
        """Append a heading, with a bookmark for the table of contents."""
        self.set_orientation(False)
        self.headings.append((depth, title))
        mark = len(self.headings)
        content = f'<w:bookmarkStart w:id="{mark}" w:name="_Toc{mark}"/>{run(title)}<w:bookmarkEnd w:id="{mark}"/>'
        self.add(paragraph(f"Heading{depth}", content, "<w:pageBreakBefore/>" if starts_page else ""))

    def _next_number(self, kind: str) -> str:
        """Give the field that numbers the next table, figure or formula."""
        self.numbers[kind] += 1
        return field(f"SEQ {text(self.lang, f'chapter.{kind}')} \\* ARABIC", self.numbers[kind])

    def _caption(self, kind: str, title: str, properties: str) -> None:
        self.add(
            paragraph(
                "Caption",
                run(text(self.lang, f"chapter.{kind}") + " ") + self._next_number(kind) + run(f" – {title}"),
                properties,
            )
        )

    def block(self, block: Block) -> None:
        """Append a block. A table that is too wide for a portrait page goes on a landscape one."""
        cells = block.cells(self.lang) if isinstance(block, Table) else []
        needs_landscape = isinstance(block, Table) and sum(least_and_preferred_mm(block, cells)[0]) > TEXT_MM
        self.set_orientation(needs_landscape)
        if isinstance(block, Table):
            self._caption("table", block.title, "<w:keepNext/>")
            self.add(table_xml(block, cells, A4_MM[self.is_landscape] - LEFT_MM - RIGHT_MM))
        elif isinstance(block, Figure):
            content = io.BytesIO(image_of(block, "png"))
            picture = self.document.add_paragraph(style="Figure").add_run().add_picture(content)
            picture._inline.docPr.set("descr", safe(block.description))
            self._caption("figure", block.description, '<w:jc w:val="center"/>')
        elif isinstance(block, Formula):
            self.add(
                paragraph(
                    "Equation", TAB + equation(block.written) + TAB + run("(") + self._next_number("formula") + run(")")
                )
            )
        elif isinstance(block, Placeholder):
            self.add(paragraph("ToFillIn", run(text(self.lang, "chapter.to_fill_in", wanted=block.wanted))))
        elif isinstance(block, str):
            self.add(paragraph("BodyText", run(block), '<w:ind w:firstLine="0"/>' if block[:1].islower() else ""))

    def contents_after(self, heading: Any) -> None:
        """Insert the table of contents after `heading`. Word fills in the page numbers when it opens the file."""
        for mark, (depth, title) in reversed(list(enumerate(self.headings, 1))):
            entry = (
                f'<w:hyperlink w:anchor="_Toc{mark}">{run(title)}{TAB}{field(f"PAGEREF _Toc{mark}", "")}</w:hyperlink>'
            )
            opens = field_start('TOC \\o "1-2" \\h') if mark == 1 else ""
            closes = field_mark("end") if mark == len(self.headings) else ""
            heading.addnext(element(paragraph(f"toc{depth}", opens + entry + closes)))
        self.document.settings.element.insert_element_before(
            element('<w:updateFields w:val="true"/>'), "w:compat", "w:rsids"
        )


def document_bytes(title: str, subtitles: list[str], sections: list[Section], lang: str) -> bytes:
    """Write a DOCX file with a title page, a table of contents, numbered sections and lettered annexes."""
    writer = _Writer(lang)
    properties = writer.document.core_properties
    properties.author = "heatrel"
    properties.comments = ""
    properties.title = safe(title)[:255]
    properties.language = lang

    footer = writer.document.sections[0].footer.paragraphs[0]._p
    footer.extend(element(paragraph("Footer", field("PAGE", 1)))[1:])
    writer.add(paragraph("Title", run(title)))
    for line in subtitles:
        writer.add(paragraph("Subtitle", run(line)))
    contents = writer.add(paragraph("TOCHeading", run(text(lang, "chapter.contents"))))

    letters = iter(text(lang, "chapter.annex_letters"))
    for number, section in enumerate(sections, 1):
        mark = f"{text(lang, 'chapter.annex')} {next(letters)}." if section.is_annex else str(number)
        starts_page = number == 1 or (section.is_annex and not sections[number - 2].is_annex)
        writer.heading(1, f"{mark} {section.title}", starts_page)
        subsections = [block for block in section.blocks if isinstance(block, Subheading)]
        for block in section.blocks:
            if isinstance(block, Subheading):
                writer.heading(2, f"{number}.{subsections.index(block) + 1} {block.title}")
            else:
                writer.block(block)
    writer.add(paragraph("Normal", ""))
    writer.contents_after(contents)
    writer.document.save(content := io.BytesIO())
    return content.getvalue()
