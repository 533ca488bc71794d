"""One table of strings, and its renderings."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, Literal

import pandas as pd

from robustquant.output.tables import layout
from robustquant.output.tables.escapes import (
    as_csv,
    escape_html,
    escape_markdown,
    hanging,
    one_line,
)
from robustquant.output.tables.layout import PAGE, width
from robustquant.output.tables.numbers import Format, column, number
from robustquant.output.tables.tabular import tabular


def _renamed(cell: str, labels: Mapping[str, str]) -> str:
    """Relabel a term, which may follow its level, and precede the values that are held."""
    if cell in labels:
        return labels[cell]
    found = re.fullmatch(r"(q=\S+ |)(.*?)( at .*| *)", cell, re.DOTALL)
    return found[1] + labels[found[2]] + found[3] if found and found[2] in labels else cell


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text under a header; the first column is aligned left and the others right."""

    header: list[str]
    rows: list[list[str]]
    title: str = ""
    #: Rows above which a rule is drawn.
    breaks: tuple[int, ...] = ()
    #: For each column, the heading that spans it (or nothing), and its own heading under that.
    #: Formats that have one row of headings use ``header``.
    spans: tuple[tuple[str, str], ...] = ()
    #: Further columns of words, which are aligned left.
    words: tuple[int, ...] = ()
    #: How many leading columns identify a row.
    stub: int = 1
    #: What LaTeX tries before it sets a wide table in pieces: folding its words, that and a very
    #: small type, or nothing.
    if_wide: Literal["fold", "shrink", "split"] = "fold"

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        title: str = "",
        formats: Mapping[Any, Format] | None = None,
    ) -> Table:
        """Format a frame, with ``formats`` for the columns that need their own."""
        own = formats or {}
        columns = [
            list(map(own[name], values.tolist())) if name in own else column(values.tolist())
            for name, values in frame.items()
        ]
        rows = [list(row) for row in zip(map(str, frame.index), *columns, strict=True)]
        return cls([str(frame.index.name or ""), *map(str, frame.columns)], rows, title)

    @property
    def data(self) -> list[list[str]]:
        """The header, if any, and the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    @property
    def under_spans(self) -> list[list[str]]:
        """The same, for a format that has spanning headings above them."""
        return [[own for _, own in self.spans], *self.rows] if self.spans else self.data

    @property
    def span_runs(self) -> list[tuple[str, list[int]]]:
        """Each spanning heading with its columns; a column that has none stands alone."""
        runs: list[tuple[str, list[int]]] = []
        for k, (label, _) in enumerate(self.spans):
            if label and runs and runs[-1][0] == label:
                runs[-1][1].append(k)
            else:
                runs.append((label, [k]))
        return runs

    def has_room_below(self, row: int) -> bool:
        """Say whether a row's label may run on into the next row, as beside a standard error."""
        return bool(self.rows[row][0]) and row + 1 < len(self.rows) and not self.rows[row + 1][0]

    def take_columns(self, columns: list[int]) -> Table:
        """Return a table of some columns, without the rows of its footer that they leave empty."""
        header, *rows = ([row[k] for k in columns] for row in self.data)
        footer = max(self.breaks, default=len(rows))
        rows[footer:] = [row for row in rows[footer:] if any(row[1:])]
        spans = tuple(self.spans[k] for k in columns if self.spans)
        words = tuple(place for place, k in enumerate(columns) if k in self.words)
        return replace(self, header=header, rows=rows, spans=spans, words=words)

    def take_rows(self, start: int, stop: int) -> Table:
        """Return a table of a run of rows."""
        breaks = tuple(k - start for k in self.breaks if start < k < stop)
        return replace(self, rows=self.rows[start:stop], breaks=breaks)

    def renamed(self, labels: Mapping[str, str]) -> Table:
        """Relabel the terms: in the first column or, if that has none, in the header."""
        rows = [[_renamed(first, labels), *others] for first, *others in self.rows]
        if any(row[0] in labels for row in self.rows) or rows != self.rows:
            return replace(self, rows=rows)
        return replace(self, header=[_renamed(cell, labels) for cell in self.header])

    @cached_property
    def _cells(self) -> list[list[str]]:
        return [list(map(one_line, row)) for row in self.data]

    @cached_property
    def _blocks(self) -> list[dict[int, int]]:
        if self.header:
            return layout.blocks(self._cells[0], self._cells[1:])
        return layout.blocks([], self._cells)

    @property
    def ruled_rows(self) -> tuple[int, ...]:
        """The rows below a rule; the first is one of them if there is a header."""
        return (0, *self.breaks) if self.header else self.breaks

    @property
    def text_width(self) -> int:
        """The least width that it needs; a table wider than the page is set in blocks."""
        return max(map(layout.needed, self._blocks))

    def text_lines(self, total: int) -> list[str]:
        """Lay the table out over ``total`` characters."""
        lines = []
        first_row = -1 if self.header else 0
        ruled = self.ruled_rows
        for position, block in enumerate(self._blocks):
            title = one_line(self.title)
            if position > 0:
                lines.append("=" * total)
                title += " (continued)"
            if self.title:
                lines += layout.fold(title, total)
            for k, row in enumerate(self._cells, first_row):
                if k in ruled:
                    lines.append("-" * total)
                lines += layout.row_lines(row, block, total)
        return lines

    def as_text(self) -> str:
        """Return the table as plain text."""
        total = max(self.text_width, min(len(self.title), PAGE))
        return "\n".join(["=" * total, *self.text_lines(total), "=" * total])

    def as_csv(self) -> str:
        """Return the cells as comma-separated text."""
        return as_csv(self.data)

    def is_label(self, column: int) -> bool:
        """Say whether a column holds words, and not figures."""
        return column == 0 or column in self.words

    def as_html(self) -> str:
        """Return the table as HTML."""

        def line(cells: list[str], heading: bool, ruled: bool) -> str:
            parts = []
            for k, cell in enumerate(cells):
                tag = "th" if heading or self.is_label(k) else "td"
                style = f"text-align:{'left' if self.is_label(k) else 'right'};padding:2px 10px"
                if cell.endswith(" "):
                    style += f";padding-right:calc(10px + {hanging(cell) / 2}em)"
                if ruled:
                    style += ";border-top:1px solid"
                parts.append(f'<{tag} style="{style}">{escape_html(cell.strip())}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        style = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
        lines = [f'<table class="simpletable" style="{style};margin-bottom:1em">']
        if self.title:
            lines.append(f"<caption>{escape_html(self.title)}</caption>")
        if self.header:
            headings = self._html_spans() + line(self.under_spans[0], True, False)
            lines.append(f"<thead>{headings}</thead>")
        body = [line(row, False, k in self.ruled_rows) for k, row in enumerate(self.rows)]
        return "\n".join([*lines, "<tbody>", *body, "</tbody>", "</table>"])

    def _html_spans(self) -> str:
        style = "text-align:center;padding:2px 10px;border-bottom:1px solid"
        cells = [
            f'<th colspan="{len(columns)}" style="{style}">{escape_html(label)}</th>'
            if label
            else "<th></th>"
            for label, columns in self.span_runs
        ]
        return f"<tr>{''.join(cells)}</tr>" if cells else ""

    def as_latex(self) -> str:
        """Return a ``tabular``, which needs the booktabs package."""
        return tabular(self)

    def as_markdown(self) -> str:
        """Return the table as GitHub-flavoured Markdown."""
        count = len(self.data[0])
        rows = [
            list(map(escape_markdown, row)) for row in [self.header or [""] * count, *self.rows]
        ]
        rows.insert(1, [":--" if self.is_label(k) else "--:" for k in range(count)])
        lines = [f"| {' | '.join(row)} |" for row in rows]
        if self.title:
            lines = [f"**{escape_markdown(self.title)}**", "", *lines]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()


class FactTable(Table):
    """Names and values in two columns, as at the head of a statsmodels summary."""

    @classmethod
    def from_facts(cls, left: Mapping[str, Any], right: Mapping[str, Any]) -> FactTable:
        """Set two lists of facts side by side."""
        sides = [[[f"{k}:", number(v)] for k, v in side.items()] for side in (left, right)]
        return cls([], [a + b for a, b in zip_longest(*sides, fillvalue=["", ""])])

    def is_label(self, column: int) -> bool:
        return column % 2 == 0

    def renamed(self, labels: Mapping[str, str]) -> Table:
        """Relabel the response."""
        rows = [
            [name, labels.get(value, value) if name == "Dep. Variable:" else value, *others]
            for name, value, *others in self.rows
        ]
        return replace(self, rows=rows)

    @cached_property
    def _halves(self) -> list[int]:
        return [max(width(row[k] + row[k + 1]) for row in self._cells) + 2 for k in (0, 2)]

    @cached_property
    def _stacked(self) -> Table | None:
        """The facts one under another, if they do not fit side by side."""
        if sum(self._halves) + 3 <= PAGE:
            return None
        return Table([], [row[k : k + 2] for k in (0, 2) for row in self.rows if row[k]])

    @property
    def text_width(self) -> int:
        return self._stacked.text_width if self._stacked else sum(self._halves) + 3

    def text_lines(self, total: int) -> list[str]:
        if self._stacked:
            return self._stacked.text_lines(total)
        least_left, least_right = self._halves
        left = min(max(least_left, (total - 3) // 2), total - 3 - least_right)
        return [
            f"{a}{' ' * (left - width(a + b))}{b}   "
            f"{c}{' ' * (total - 3 - left - width(c + d))}{d}".rstrip()
            for a, b, c, d in self._cells
        ]
