"""Tables as Word and Excel files, by python-docx and openpyxl."""

from __future__ import annotations

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from robustquant.output.tables.escapes import hanging, one_line
from robustquant.output.tables.layout import width
from robustquant.output.tables.metrics import ems, folded_widths, natural_widths
from robustquant.output.tables.table import Table

# In points: the line of a page with margins of an inch, and the padding of a cell.
_LINE = 450
_PADDING = 5
# In ems: a smaller type is better than labels that are folded to less than this.
_LABEL = 8
_PLAIN_NUMBER = re.compile(r"-?\d+(\.(\d+))?")


def _require(module: str, package: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"{kind} files need {package}: pip install {package}. robustquant's extra 'tables' "
            "has it too."
        ) from None


def _add_xml(parent: Any, tag: str, **attributes: object) -> Any:
    """Add an element for which python-docx has no method."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    parent.append(element)
    return element


def _rule_under(cells: list[Any], eighths: int, side: str = "bottom") -> None:
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()  # noqa: SLF001
        borders = properties.first_child_found_in("w:tcBorders")
        borders = _add_xml(properties, "tcBorders") if borders is None else borders
        _add_xml(borders, side, val="single", sz=eighths, color="000000")


def _write_cell(cell: Any, text: str, size: float, align: str) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    paragraph = cell.paragraphs[0]
    paragraph.add_run(one_line(text).strip()).font.size = Pt(size)
    paragraph.alignment = getattr(WD_ALIGN_PARAGRAPH, align)
    paragraph.paragraph_format.right_indent = Pt(hanging(text) * size / 2)


def _word_widths(table: Table) -> tuple[float, list[float]]:
    """Return the largest type in which the table fits, and the widths of its columns."""
    count = len(table.data[0])
    for size in (10, 9, 8, 7, 6):
        widths = folded_widths(table, (_LINE - _PADDING * count) / size)
        spare = _LINE - _PADDING * count - size * sum(widths)
        if spare > -1e-6 and widths[0] >= min(natural_widths(table)[0], _LABEL) - 1e-6:
            break
    return size, [size * own + _PADDING + min(spare / count, 12) for own in widths]


def _add_word_table(document: Any, table: Table) -> None:
    from docx.enum.table import WD_TABLE_ALIGNMENT
    from docx.shared import Pt

    size, widths = _word_widths(table)
    grid = document.add_table(0, len(widths))
    grid.alignment = WD_TABLE_ALIGNMENT.CENTER
    grid.autofit = False
    margins = _add_xml(grid._tbl.tblPr, "tblCellMar")  # noqa: SLF001
    grid._tbl.tblPr.first_child_found_in("w:tblLook").addprevious(margins)  # noqa: SLF001
    for side in ("left", "right"):
        _add_xml(margins, side, w=_PADDING * 8, type="dxa")
    for column, own in zip(grid.columns, widths, strict=True):
        column.width = Pt(own)
    above = 1 if table.spans else 0
    rows = [grid.add_row().cells for _ in range(above + len(table.data))]
    _rule_under(rows[0], 8, "top")
    for label, columns in table.span_runs:
        if label:
            merged = rows[0][columns[0]].merge(rows[0][columns[-1]])
            _write_cell(merged, label, size, "CENTER")
            _rule_under([merged], 4)
    for cells, texts in zip(rows[above:], table.under_spans, strict=True):
        for k, text in enumerate(texts):
            _write_cell(cells[k], text, size, "LEFT" if table.is_label(k) else "RIGHT")
            if k and table.is_label(k):
                cells[k].paragraphs[0].paragraph_format.left_indent = Pt(size * 0.8)
    first = len(rows) - len(table.rows)
    for k in filter(table.has_room_below, range(len(table.rows))):
        if ems(table.rows[k][0]) * size > widths[0] - _PADDING:
            rows[first + k][0].merge(rows[first + k + 1][0])
    for heading in grid.rows[:first]:  # a heading is repeated on every page
        _add_xml(heading._tr.get_or_add_trPr(), "tblHeader")  # noqa: SLF001
    for position in table.ruled_rows:
        if 0 < first + position < len(rows):
            _rule_under(rows[first + position - 1], 4)
    _rule_under(rows[-1], 8)


def save_word(path: Path, title: str, tables: list[Table], notes: list[str]) -> None:
    """Write a document that holds only the tables, ruled as in a journal."""
    document = _require("docx", "python-docx", "Word").Document()
    from docx.shared import Inches, Pt

    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    style = document.styles["Normal"]
    style.font.name = "Times New Roman"
    style.font.size = Pt(min(_word_widths(table)[0] for table in tables))  # for empty cells
    style.paragraph_format.space_after = Pt(1)
    style.paragraph_format.line_spacing = 1

    def add_heading(text: str, bold: bool) -> None:
        paragraph = document.add_paragraph()
        run = paragraph.add_run(one_line(text))
        run.bold = bold
        run.font.size = Pt(11)
        paragraph.alignment = 1
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(4)

    if title:
        add_heading(title, True)
    for k, table in enumerate(tables):
        if k or table.title:  # Word would join two tables that have nothing between them
            add_heading(table.title, False)
        _add_word_table(document, table)
    if notes:
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.space_before = Pt(4)
        paragraph.add_run("Notes: ").italic = True
        paragraph.add_run(one_line(" ".join(notes)))
        for run in paragraph.runs:
            run.font.size = Pt(9)
    document.save(str(path))


def _put(sheet: Any, row: int, column: int, text: str, align: str, numeric: bool = False) -> Any:
    """Fill a cell. Text stays text, even if it starts as a formula does."""
    from openpyxl.styles import Alignment

    cell = sheet.cell(row, column + 1)
    text = one_line(text).strip()
    number = _PLAIN_NUMBER.fullmatch(text) if numeric else None
    if number:
        cell.value = float(text)
        cell.number_format = ("0." + "0" * len(number[2] or "")).rstrip(".")
    elif text:
        cell.value = text
        cell.data_type = "s"
        cell.number_format = "@"
    cell.alignment = Alignment(align, "top", indent=int(align == "left" and column > 0))
    return cell


def _add_excel_table(sheet: Any, table: Table, row: int) -> int:
    """Write a table from this row on, and return the next free one."""
    from openpyxl.styles import Border, Side

    count = len(table.data[0])
    rules = [row]
    if table.spans:
        for label, columns in table.span_runs:
            if label:
                _put(sheet, row, columns[0], label, "center")
                sheet.merge_cells(None, row, columns[0] + 1, row, columns[-1] + 1)
        row += 1
    first = row + len(table.data) - len(table.rows)
    # Figures are numbers only in a column that has nothing else, such as stars.
    numeric = [
        not table.is_label(k) and all(_PLAIN_NUMBER.fullmatch(own[k]) for own in table.rows)
        for k in range(count)
    ]
    for texts in table.under_spans:
        for k, text in enumerate(texts):
            align = "left" if table.is_label(k) else "right"
            _put(sheet, row, k, text, align, numeric[k] and row >= first)
            column = sheet.column_dimensions[sheet.cell(row, k + 1).column_letter]
            column.width = max(column.width, min(width(text) + 2, 60))
        row += 1
    for ruled in (*rules, *(first + position for position in table.ruled_rows), row):
        for k in range(count):
            sheet.cell(ruled, k + 1).border = Border(top=Side("thin"))
    return row + 1


def save_excel(path: Path, title: str, tables: list[Table], notes: list[str]) -> None:
    """Write a workbook with the tables one under another, on a sheet that prints one page wide."""
    book = _require("openpyxl", "openpyxl", "Excel").Workbook()
    from openpyxl.styles import Alignment, Font

    sheet = book.active
    sheet.title = "Table"
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0
    row = 1
    if title:
        _put(sheet, row, 0, title, "left").font = Font("Calibri", 11, bold=True)
        row += 1
    for table in tables:
        if table.title:
            _put(sheet, row, 0, table.title, "left")
            row += 1
        row = _add_excel_table(sheet, table, row)
    count = max(len(table.data[0]) for table in tables)
    room = sum(column.width for column in sheet.column_dimensions.values())
    for k, note in enumerate(notes, row):
        _put(sheet, k, 0, note, "left").alignment = Alignment("left", "top", wrap_text=True)
        sheet.merge_cells(None, k, 1, k, count)
        sheet.row_dimensions[k].height = 15 * (1 + width(note) // room)
    book.save(path)
