"""Tables as LaTeX that needs only booktabs, and that stays inside the margins of a page.

A table that is too wide for an article folds its words, and takes a smaller type and narrower gaps
if the real line is too short. If that is not enough, it is set in pieces.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from robustquant.output.tables.escapes import escape_latex
from robustquant.output.tables.metrics import (
    folded_widths,
    folds,
    natural_widths,
)
from robustquant.output.tables.tabular import tabular

if TYPE_CHECKING:
    from robustquant.output.tables.table import Table

# The line of a 10 pt article, in points. In ems, that of an 11 or 12 pt article is 5% shorter.
ARTICLE = 345.0
_SURE = 0.95
# The rows that a page holds under a heading.
_ROWS = 36
# The space between two columns: the usual one, and the least.
_GAP = 1.2
_LEAST_GAP = 0.2
# The width of each type, beside the normal one's.
_FOOTNOTE = 0.85
_SIZES = {r"\footnotesize": _FOOTNOTE, r"\scriptsize": 0.8, r"\fontsize{6}{7.5}\selectfont": 0.735}
_GAP_LIMITS = r"\ifdim\tabcolsep>6pt \tabcolsep=6pt\fi \ifdim\tabcolsep<0.5pt \tabcolsep=0.5pt\fi"
_BETWEEN = "\n\n\\medskip\n"


def _natural_width(table: Table) -> float:
    widths = natural_widths(table)
    return sum(widths) + _GAP * len(widths)


def _squeezed(table: Table, line: float) -> tuple[list[float], float]:
    """Return the widths of the columns in a small type, and the sum of the least gaps."""
    gaps = _LEAST_GAP * (len(table.data[0]) - 0.5)
    return folded_widths(table, (line - gaps) / _FOOTNOTE), gaps


def _fits(table: Table, line: float, scale: float) -> bool:
    widths, gaps = _squeezed(table, line)
    if table.if_wide == "split":
        widths = [min(own, line / 2) for own in natural_widths(table)]
        gaps *= 4
    return scale * sum(widths) + gaps <= line + 1e-6


def _fitted(table: Table, line: float) -> str:
    if _natural_width(table) <= _SURE * line:
        return tabular(table)
    widths, gaps = _squeezed(table, line)
    choice = ""
    larger = 1.0
    for command, scale in _SIZES.items():
        # Columns are kept well apart, except to avoid the smallest type.
        need = larger * sum(widths) + gaps * (2.5 if larger >= _FOOTNOTE else 1)
        if need > _SURE * line:
            otherwise = choice and rf"\else{choice}"
            choice = rf"\ifdim\linewidth<{need:.1f}em {command}{otherwise}\fi"
        larger = scale
    spare = rf"\dimexpr(\linewidth-{sum(widths) + 0.1:.1f}em)/{2 * max(len(widths) - 1, 1)}\relax"
    lines = ["{" + choice, rf"\setlength{{\tabcolsep}}{{{spare}}}", _GAP_LIMITS]
    return "\n".join([*lines, tabular(table, widths) + r"\par}"])


def _by_columns(table: Table, line: float) -> list[Table]:
    """Deal the columns into pieces that fit, by their spanning headings or else evenly."""
    count = len(table.data[0])
    smallest = min(_SIZES.values()) if table.if_wide == "shrink" else _FOOTNOTE
    if not table.header or _fits(table, line, smallest):
        return [table]
    stub = table.stub if sum(natural_widths(table)[: table.stub]) < line / 2 else 1
    pieces = [table]
    columns = np.arange(stub, count)
    spanned = [run for label, run in table.span_runs if label]
    edges = sorted({edge - stub for run in spanned for edge in (run[0], run[-1] + 1)})
    at_spans = [run for run in np.split(columns, edges) if len(run)]
    for runs in (at_spans, *(np.array_split(columns, k) for k in range(2, len(columns) + 1))):
        pieces = [table.take_columns([*range(stub), *run.tolist()]) for run in runs]
        if all(_fits(piece, line, _FOOTNOTE) for piece in pieces):
            break
    return pieces


def _height(table: Table, line: float) -> int:
    """Count the lines that the rows take."""
    if _natural_width(table) <= _SURE * line:
        return len(table.rows)
    widths = _squeezed(table, line)[0]
    lines = (max(map(folds, row, widths)) for row in table.rows)
    return sum(max(count - table.has_room_below(k), 1) for k, count in enumerate(lines))


def _pieces(table: Table, line: float) -> list[Table]:
    """Split a table into pieces that each fit a page."""
    found = []
    for part in _by_columns(table, line):
        count = len(part.rows)
        # An even number, so that an estimate stays with its standard error.
        most = 2 * max(_ROWS * count // max(_height(part, line), 1) // 2, 1)
        found += [part.take_rows(k, k + most) for k in range(0, max(count, 1), most)]
    continued = f"{table.title} (continued)".strip()
    return [found[0], *(replace(piece, title=continued) for piece in found[1:])]


def _notes(notes: list[str], pieces: list[Table], line: float) -> str:
    width = max(map(_natural_width, pieces))
    room = r"\linewidth" if width > line - 2 else f"{max(width, 24):.0f}em"
    text = "\n".join(map(escape_latex, notes)).replace("{*} p", "{*}~p")
    shrunk = not all(_fits(piece, line, _FOOTNOTE) for piece in pieces)
    size = r"\scriptsize" if shrunk else r"\footnotesize"
    return f"\\parbox{{{room}}}{{{size}\\raggedright\\emph{{Notes:}} {text}}}"


def _pages(pieces: list[Table], notes: list[str], line: float) -> list[list[str]]:
    """Deal the pieces, the last with the notes, into floats that each fit a page."""
    parts = [
        (_fitted(piece, line), _height(piece, line) + 3 + 2 * bool(piece.spans)) for piece in pieces
    ]
    if notes:
        source, lines = parts.pop()
        lines += len(" ".join(notes)) // 80
        parts.append((source + _BETWEEN + _notes(notes, pieces, line), lines))
    pages: list[list[str]] = []
    used = math.inf
    for source, lines in parts:
        if used + lines > _ROWS + 4:
            pages.append([])
            used = 0
        pages[-1].append(source)
        used += lines
    return pages


def document_part(
    title: str,
    tables: list[Table],
    notes: list[str],
    caption: str | None,
    label: str | None,
    width: float,
) -> str:
    """Return the tables with their notes: in a float if there is a caption or a label."""
    line = width / 10
    pieces = [piece for table in tables for piece in _pieces(table, line)]
    pages = _pages(pieces, notes, line)
    if caption is None and label is None:
        heading = [rf"\textbf{{{escape_latex(title)}}}"] if title else []
        body = _BETWEEN.join([*heading, *(part for page in pages for part in page)])
        return "\n".join([r"\begin{center}", body, r"\end{center}"])
    opening = [rf"\caption{{{escape_latex(title if caption is None else caption)}}}"]
    if label is not None:
        if re.search(r"[\\{}%#~]", label):
            raise ValueError(f"label is a key for \\ref, such as 'tab:wages'; got {label!r}.")
        opening.append(rf"\label{{{label}}}")
    lines = []
    for page in pages:
        body = _BETWEEN.join(page)
        lines += [r"\begin{table}[htbp]", r"\centering", *opening, r"\smallskip", body]
        lines.append(r"\end{table}")
        opening = []
    return "\n".join(lines)
