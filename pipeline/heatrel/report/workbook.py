"""Writes the Excel workbook: a sheet for each section, with numbers stored as numbers at full precision."""

import io
import math
import re
import textwrap
from datetime import date
from functools import cache
from typing import Any

import pandas as pd
import xlsxwriter

from heatrel.core.locale import text
from heatrel.ingest.vocabulary import VOCABULARY
from heatrel.report.blocks import TEXT, Section, Table, cell_text, safe
from heatrel.report.sheets import PATH_SECTION

WIDTH_RANGE = (9, 60)  # a column's least and greatest width, in characters
LINE_POINTS = 15  # the height of one line of text
PROSE_WIDTH = 110  # the least width of a paragraph, in characters
WIDTH_SAMPLE_ROWS = 500  # rows measured to choose a column's width


def _number_format(value: float, spec: str) -> str:
    """Convert a Python number format to Excel's."""
    digits = int(spec[1:-1]) if spec.startswith(".") else len(cell_text("en", value, "").partition(".")[2])
    number_format = "0." + "0" * digits if digits else "0"
    return f"{number_format}%" if spec.endswith("%") else number_format


def _line_count(written: str, width: float) -> int:
    """Estimate how many lines a text wraps to in a cell of this width."""
    room = max(1, int(width / 1.15))
    return 1 if len(written) <= room else len(textwrap.wrap(written, room))


def _column_widths(tables: list[Table], lang: str) -> list[float]:
    widths = [0.0] * max((len(table.headers) for table in tables), default=1)
    for table in tables:
        for at, (header, spec) in enumerate(zip(table.headers, table.formats, strict=True)):
            cells = (cell_text(lang, row[at], spec) for row in table.rows[:WIDTH_SAMPLE_ROWS])
            widths[at] = max(widths[at], 1.15 * max(map(len, [*header.split(), *cells])) + 3)
    return [min(max(width, WIDTH_RANGE[0]), WIDTH_RANGE[1]) for width in widths] if tables else [PROSE_WIDTH]


class _SheetWriter:
    """Writes a sheet from top to bottom. Text always goes through `write_string`, so =1+1 never becomes a formula."""

    def __init__(self, sheet: Any, style: Any, widths: list[float], lang: str) -> None:
        self.sheet = sheet
        self.style = style
        self.widths = widths
        self.lang = lang
        self.row = 0
        for at, width in enumerate(widths):
            sheet.set_column(at, at, width)
        sheet.set_landscape()
        sheet.set_paper(9)  # A4
        sheet.fit_to_pages(1, 0)

    def line(self, written: str, bold: bool = False) -> None:
        """Write a paragraph in one merged row."""
        cell_format = self.style(bold=bold, text_wrap=True, valign="top")
        # If the table is narrower than PROSE_WIDTH, also merge further columns, which have Excel's default width.
        widths = self.widths + [WIDTH_RANGE[0]] * max(0, math.ceil((PROSE_WIDTH - sum(self.widths)) / WIDTH_RANGE[0]))
        if len(widths) > 1:
            self.sheet.merge_range(self.row, 0, self.row, len(widths) - 1, "", cell_format)
        self.sheet.write_string(self.row, 0, safe(written), cell_format)
        self.sheet.set_row(self.row, LINE_POINTS * _line_count(written, sum(widths)) + 3)
        self.row += 1

    def _cell(self, at: int, value: Any, spec: str) -> None:
        border = {"border": 1, "border_color": "#bbbbbb", "valign": "top"}
        if isinstance(value, date):
            self.sheet.write_datetime(
                self.row, at, value, self.style(num_format=text(self.lang, "say.excel_date"), **border)
            )
        elif pd.isna(value):
            self.sheet.write_blank(self.row, at, None, self.style(**border))
        elif isinstance(value, str) or spec == TEXT or math.isinf(value):
            self.sheet.write_string(
                self.row,
                at,
                cell_text(self.lang, value, spec),
                self.style(text_wrap=True, align="left", indent=1, **border),
            )
        else:
            self.sheet.write_number(self.row, at, value, self.style(num_format=_number_format(value, spec), **border))

    def table(self, table: Table, is_alone: bool) -> None:
        """Write a table. If it `is_alone` on its sheet, the header is frozen and repeats on each printed page."""
        cell_format = self.style(
            bold=True, text_wrap=True, border=1, bg_color="#eaf3f9", valign="vcenter", align="center"
        )
        for at, header in enumerate(table.headers):
            self.sheet.write_string(self.row, at, header, cell_format)
        self.sheet.set_row(self.row, LINE_POINTS * max(map(_line_count, table.headers, self.widths)) + 5)
        if is_alone:
            self.sheet.repeat_rows(self.row)
            self.sheet.freeze_panes(self.row + 1, 0)
        for values in table.rows:
            self.row += 1
            # LibreOffice does not always grow a row to fit its wrapped text.
            texts = [
                (value, width - 2) for value, width in zip(values, self.widths, strict=False) if isinstance(value, str)
            ]
            if (n_lines := max((_line_count(*each) for each in texts), default=1)) > 1:
                self.sheet.set_row(self.row, LINE_POINTS * n_lines + 3)
            for at, (value, spec) in enumerate(zip(values, table.formats, strict=True)):
                self._cell(at, value, spec)
        self.row += 2


def _sheet_name(section: Section, lang: str, taken: set[str]) -> str:
    """Make a sheet name that Excel accepts and that is not yet `taken`, and add it to `taken`."""
    name = (
        section.title.replace("«", "").replace("»", "")
        if section.name == PATH_SECTION
        else text(lang, f"sheet.{section.name}")
    )
    name = re.sub(r"[\[\]:*?/\\']", "_", safe(name))[:26]
    name += f" {len(taken) + 1}" if name.lower() in taken else ""
    taken.add(name.lower())
    return name


def workbook_bytes(title: str, subtitle: str, sections: list[Section], lang: str) -> bytes:
    """Write the sections' tables and paragraphs as an XLSX file."""
    content = io.BytesIO()
    taken = set[str]()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": safe(title)})
        style = cache(lambda **cell_format: book.add_format(cell_format))
        for section in sections:
            tables = [block for block in section.blocks if isinstance(block, Table)]
            writer = _SheetWriter(
                book.add_worksheet(_sheet_name(section, lang, taken)), style, _column_widths(tables, lang), lang
            )
            # Only path sheets may be read back as input. The others get a mark, so that they are not taken for records.
            mark = "" if section.name == PATH_SECTION else f"{VOCABULARY['cells']['exported']} "
            writer.line(mark + (title if section is sections[0] else section.title), bold=True)
            writer.line(subtitle)
            for block in section.blocks:
                if isinstance(block, Table):
                    if block.title != section.title:
                        writer.line(block.title, bold=True)
                    writer.table(block, is_alone=len(tables) == 1 and block is section.blocks[0])
                elif isinstance(block, str):
                    writer.line(block)
    return content.getvalue()
