"""One table as a LaTeX ``tabular``."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from robustquant.output.tables.escapes import Latex, escape_latex, hanging
from robustquant.output.tables.metrics import BREAKS, INDENT, ems, folds

if TYPE_CHECKING:
    from robustquant.output.tables.table import Table

# A title is folded to so many ems.
_TITLE = 30
_ALIGNMENTS = {"l": rf"\raggedright\hangindent={INDENT}em", "r": r"\raggedleft", "c": r"\centering"}


def _cell(text: str, room: float, align: str = "l", anchor: str = "t") -> str:
    """Escape a cell, and fold it if it is wider than ``room``."""
    if isinstance(text, Latex):
        source = text.source.rstrip() + escape_latex(" " * hanging(text))
    else:
        source = escape_latex(text)
    if ems(text) <= room + 1e-6:
        return source
    if ems(text.strip()) <= room + 1e-6:
        return source if isinstance(text, Latex) else escape_latex(text.strip())
    if not isinstance(text, Latex):
        source = re.sub(rf"(?<=[{BREAKS}])(?=\w)", r"\\allowbreak ", escape_latex(text.strip()))
    style = _ALIGNMENTS[align]
    return rf"\parbox[{anchor}]{{{room + 0.05:.1f}em}}{{{style} \strut {source}\strut}}"


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _span_lines(table: Table, widths: list[float]) -> list[str]:
    cells = []
    rules = []
    for label, columns in table.span_runs:
        text = _cell(label, sum(widths[k] for k in columns), "c", "b")
        cells.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{text}}}" if label else "")
        if label:
            rules.append(rf"\cmidrule(l){{{columns[0] + 1}-{columns[-1] + 1}}}")
    return [_line(cells), " ".join(rules)]


def tabular(table: Table, widths: list[float] | None = None) -> str:
    """Return one ``tabular``; with ``widths``, in ems, it folds its cells to those."""
    count = len(table.data[0])
    aligns = ["l" if table.is_label(k) else "r" for k in range(count)]
    rooms = widths or [math.inf] * count

    def line(cells: list[str], anchor: str) -> list[str]:
        return [_cell(*each, anchor) for each in zip(cells, rooms, aligns, strict=True)]

    columns = "".join(aligns) if widths is None else f"@{{}}{''.join(aligns)}@{{}}"
    lines = [rf"\begin{{tabular}}{{{columns}}}"]
    if table.title:
        title = _cell(table.title, _TITLE, "c")
        lines.append(_line([rf"\multicolumn{{{count}}}{{c}}{{{title}}}"]))
    lines.append(r"\toprule")
    if table.spans:
        lines += _span_lines(table, rooms)
    if table.header:
        lines += [_line(line(table.under_spans[0], "b")), r"\midrule"]
    for position, row in enumerate(table.rows):
        if position in table.breaks:
            lines.append(r"\midrule")
        cells = line(row, "t")
        if table.has_room_below(position) and folds(row[0], rooms[0]) == 2:
            cells[0] = rf"\smash{{{cells[0]}}}"
        ends_pair = position > 0 and table.has_room_below(position - 1)
        lines.append(_line(cells) + ("[2pt]" if ends_pair else ""))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
