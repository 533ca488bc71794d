"""Text that prints as itself in LaTeX, HTML, Markdown and a spreadsheet."""

from __future__ import annotations

import csv
import html
import io
import re
import unicodedata
from collections.abc import Iterable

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
# What pdflatex cannot read as it stands, and labels often hold.
_SIGNS = r"""≥ \geq ⩾ \geq ≤ \leq ⩽ \leq ≠ \neq ≈ \approx ∼ \sim × \times − - ± \pm · \cdot → \to
← \gets ∞ \infty ∆ \Delta ∑ \sum √ \surd ∈ \in ′ ' ⁻ ^- λ \lambda Λ \Lambda « \ll » \gg"""
_MATHEMATICS = dict(re.findall(r"(\S)\s(\S+)", _SIGNS))
_MATHEMATICS |= {char: f"^{k}" for k, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_MATHEMATICS |= {char: f"_{k}" for k, char in enumerate("₀₁₂₃₄₅₆₇₈₉")}
for _letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1]
    _MATHEMATICS[_letter] = "\\" + (_name.title() if _letter.isupper() else _name.lower())
_LATEX |= {char: f"${source}$" for char, source in _MATHEMATICS.items()}
_LATEX |= {"\u2009": r"\,", "\u202f": r"\,"}
_EXPONENT = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)e([+-]\d+)(?!\w|\.\d)")
_NEGATIVE = re.compile(r"-(?:[\d,]*\.?\d+(?:e[+-]\d+)?|inf)\**")
_LIMITS = re.compile(r"\[(-?[\d.]+), (-?[\d.]+)\]")
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


class Latex(str):
    r"""A label, heading or note that LaTeX gets as it is written; any other text is escaped.

    Parameters
    ----------
    source : str
        The LaTeX.
    text : str, optional
        What every other format shows; by default the source.

    Examples
    --------
    >>> label = rq.Latex(r"$\ln y$", "log y")
    >>> print(label, label.source)
    log y $\ln y$
    """

    source: str

    def __new__(cls, source: str, text: str | None = None) -> Latex:
        found = super().__new__(cls, source if text is None else text)
        found.source = str.__str__(source)
        return found

    def __add__(self, other: str) -> Latex:
        return Latex(self.source + _as_part(other), "".join([self, other]))

    def __radd__(self, other: str) -> Latex:
        return Latex(_as_part(other) + self.source, "".join([other, self]))


def _as_part(text: str) -> str:
    return text.source if isinstance(text, Latex) else _letters(text)


def joined(separator: str, parts: Iterable[str]) -> str:
    """Join texts; those that are ``Latex`` stay so, which ``str.join`` would undo."""
    text = ""
    for k, part in enumerate(parts):
        text = text + separator + part if k else part
    return text


def one_line(text: str) -> str:
    """Put a space for each run of line breaks and other control characters."""
    return _BREAKS.sub(" ", text)


def hanging(cell: str) -> int:
    """Count the spaces that end a cell: room for stars, so that a column's digits line up."""
    return len(cell) - len(cell.rstrip(" "))


def escape_latex(text: str) -> str:
    """Escape for LaTeX, with true minus signs and powers of ten."""
    if isinstance(text, Latex):
        return text.source
    if room := hanging(text):
        return escape_latex(text.rstrip(" ")) + rf"\hphantom{{{'*' * room}}}"
    if found := _EXPONENT.search(text):
        before = text[: found.start()]
        after = text[found.end() :]
        power = rf"${found[1]} \times 10^{{{int(found[2])}}}$"
        return _letters(before) + power + (escape_latex(after) if after.strip() else after)
    if _NEGATIVE.fullmatch(text):
        return "$-$" + _letters(text[1:])
    if found := _LIMITS.fullmatch(text):
        return f"{{[}}{escape_latex(found[1])}, {escape_latex(found[2])}{{]}}"
    if text.startswith("(") and _NEGATIVE.fullmatch(text[1:-1]):
        return f"({escape_latex(text[1:-1])})"
    return _letters(text)


def _letters(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in one_line(text))


def escape_html(text: str) -> str:
    """Escape for HTML; a span keeps MathJax off a pair of dollars."""
    return html.escape(text).replace("$", "<span>$</span>")


def escape_markdown(text: str) -> str:
    """Escape for Markdown, on one line."""
    return re.sub(r"([\\|*_`$\[\]<>&~])", r"\\\1", one_line(text).strip())


def is_in_parentheses(cell: str) -> bool:
    """Say whether a cell is a number in parentheses, as a standard error is."""
    return bool(re.fullmatch(r"\(-?[\d,.]+(e[+-]\d+)?\)", cell.strip()))


def as_csv(rows: Iterable[list[str]]) -> str:
    """Join cells, so that a spreadsheet reads no name as a formula, and no ``(1)`` as -1."""

    def inert(cell: str) -> str:
        cell = one_line(cell).strip()
        if is_in_parentheses(cell):
            return f"[{cell[1:-1]}]"
        if cell.startswith(tuple("=+-@")) and not _NEGATIVE.fullmatch(cell):
            return "'" + cell
        return cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return buffer.getvalue()
