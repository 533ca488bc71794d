"""One table of strings, and its renderings."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustquant.report.numbers import number

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a line break, a bare [ or * would be read as that command's argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{char: "\\" + char for char in "&%$#_{}"},
}


def _hanging(cell: str) -> int:
    """Count the spaces that end a cell: room for stars, so that a column's digits line up."""
    return len(cell) - len(cell.rstrip(" "))


def escape_latex(text: str) -> str:
    """Make ``text`` print as itself in LaTeX."""
    if hanging := _hanging(text):
        return escape_latex(text.rstrip(" ")) + rf"\hphantom{{{'*' * hanging}}}"
    if re.fullmatch(r"-[\d.e+-]+\**", text):
        return "$-$" + escape_latex(text[1:])
    return "".join(_LATEX.get(char, char) for char in text)


def escape_html(text: str) -> str:
    """Make ``text`` print as itself in HTML; a span keeps MathJax off a pair of dollars."""
    return html.escape(text).replace("$", "<span>$</span>")


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\|*_`$\[\]<>&~])", r"\\\1", text.strip())


def width(text: str) -> int:
    """Return the number of terminal cells that ``text`` takes."""
    if text.isascii():
        return len(text)
    spacing = [char for char in text if not unicodedata.combining(char)]
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text under a header; the first column is aligned left and the others right."""

    header: list[str]
    rows: list[list[str]]
    title: str = ""
    #: Rows above which a rule is drawn.
    breaks: tuple[int, ...] = ()

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        title: str = "",
        formats: Mapping[Any, Callable[[Any], str]] | None = None,
    ) -> Table:
        """Format a frame, with ``formats`` for the columns that need their own."""
        columns = [
            [(formats or {}).get(name, number)(value) for value in frame.iloc[:, k].tolist()]
            for k, name in enumerate(frame.columns)
        ]
        rows = [list(row) for row in zip(map(str, frame.index), *columns, strict=True)]
        return cls([str(frame.index.name or ""), *map(str, frame.columns)], rows, title)

    @property
    def data(self) -> list[list[str]]:
        """The header, if any, and the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    def _widths(self) -> list[int]:
        return [max(map(width, column)) for column in zip(*self.data, strict=True)]

    @property
    def text_width(self) -> int:
        """The least width at which no cell is cut."""
        return sum(self._widths()) + 2 * (len(self.data[0]) - 1)

    def text_lines(self, total: int) -> list[str]:
        """Lay the table out over ``total`` characters."""
        widths = self._widths()
        spare, others = total - self.text_width, max(len(widths) - 1, 1)
        widths = [widths[0] + spare % others] + [w + 2 + spare // others for w in widths[1:]]

        def line(cells: list[str]) -> str:
            pads = [" " * (w - width(cell)) for cell, w in zip(cells, widths, strict=True)]
            rest = (pad + cell for pad, cell in zip(pads[1:], cells[1:], strict=True))
            return (cells[0] + pads[0] + "".join(rest)).rstrip()

        lines = [self.title] if self.title else []
        lines += [line(self.header), "-" * total] if self.header else []
        for position, row in enumerate(self.rows):
            lines += ["-" * total] * (position in self.breaks) + [line(row)]
        return lines

    def as_text(self) -> str:
        """Return the table as plain text."""
        total = max(self.text_width, len(self.title))
        return "\n".join(["=" * total, *self.text_lines(total), "=" * total])

    def _is_label(self, column: int) -> bool:
        return column == 0

    def as_html(self) -> str:
        """Return the table as HTML."""

        def line(cells: list[str], heading: bool, ruled: bool) -> str:
            parts = []
            for k, cell in enumerate(cells):
                tag = "th" if heading or self._is_label(k) else "td"
                style = f"text-align:{'left' if self._is_label(k) else 'right'};padding:2px 10px"
                style += f";padding-right:calc(10px + {_hanging(cell) / 2}em)" * cell.endswith(" ")
                style += ";border-top:1px solid" * ruled
                parts.append(f'<{tag} style="{style}">{escape_html(cell.strip())}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        style = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
        lines = [f'<table class="simpletable" style="{style};margin-bottom:1em">']
        lines += [f"<caption>{escape_html(self.title)}</caption>"] if self.title else []
        lines += [f"<thead>{line(self.header, True, False)}</thead>"] if self.header else []
        breaks = (0, *self.breaks) if self.header else self.breaks
        body = [line(row, False, k in breaks) for k, row in enumerate(self.rows)]
        return "\n".join([*lines, "<tbody>", *body, "</tbody>", "</table>"])

    def as_latex(self) -> str:
        """Return a ``tabular``, which needs the booktabs package."""

        def line(cells: list[str]) -> str:
            return " & ".join(map(escape_latex, cells)) + r" \\"

        count = len(self.data[0])
        alignment = "".join("l" if self._is_label(k) else "r" for k in range(count))
        lines = [rf"\begin{{tabular}}{{{alignment}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{count}}}{{c}}{{{escape_latex(self.title)}}} \\")
        lines += [r"\toprule"] + ([line(self.header), r"\midrule"] if self.header else [])
        for position, row in enumerate(self.rows):
            lines += [r"\midrule"] * (position in self.breaks) + [line(row)]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_markdown(self) -> str:
        """Return the table as GitHub-flavoured Markdown."""
        count = len(self.data[0])
        rows = [
            list(map(_escape_markdown, row)) for row in [self.header or [""] * count, *self.rows]
        ]
        rows.insert(1, [":--" if self._is_label(k) else "--:" for k in range(count)])
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join(
            ([f"**{_escape_markdown(self.title)}**", ""] if self.title else []) + lines
        )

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
        depth = max(map(len, sides))
        first, second = (side + [["", ""]] * (depth - len(side)) for side in sides)
        return cls([], [a + b for a, b in zip(first, second, strict=True)])

    def _is_label(self, column: int) -> bool:
        return column % 2 == 0

    def _halves(self) -> list[int]:
        return [max(width(row[k] + row[k + 1]) for row in self.rows) + 2 for k in (0, 2)]

    @property
    def text_width(self) -> int:
        return sum(self._halves()) + 3

    def text_lines(self, total: int) -> list[str]:
        least_left, least_right = self._halves()
        left = min(max(least_left, (total - 3) // 2), total - 3 - least_right)
        return [
            f"{a}{' ' * (left - width(a + b))}{b}   "
            f"{c}{' ' * (total - 3 - left - width(c + d))}{d}".rstrip()
            for a, b, c, d in self.rows
        ]
