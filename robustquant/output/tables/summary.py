"""A titled stack of tables with notes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from robustquant.options import check_flag, check_positive, suggestion
from robustquant.output.tables import latex, office
from robustquant.output.tables.escapes import (
    Latex,
    as_csv,
    escape_html,
    escape_markdown,
    is_in_parentheses,
    one_line,
)
from robustquant.output.tables.labels import Labels, term_of
from robustquant.output.tables.layout import fold
from robustquant.output.tables.notes import under_labels, without_advice
from robustquant.output.tables.table import Table

_WIDTH = 78
_SUFFIXES = (".tex", ".docx", ".xlsx", ".html", ".md", ".csv", ".txt")
# What other packages call the ways to export a table, and what we do.
_EXPORTS = {
    **{f"to_{name}": f"as_{name}()" for name in ("latex", "html", "markdown", "csv")},
    **{f"as_{name}": f"as_{name}()" for name in ("latex", "html", "markdown", "csv", "text")},
    **dict.fromkeys(("to_tex", "as_tex", "latex"), "as_latex()"),
    **dict.fromkeys(("to_string", "to_text"), "as_text()"),
    **dict.fromkeys(("to_word", "to_docx", "as_word", "as_docx"), "save('table.docx')"),
    **dict.fromkeys(("to_excel", "to_xlsx", "as_excel", "as_xlsx"), "save('table.xlsx')"),
}


def no_such_member(owner: object, name: str, route: str = "") -> AttributeError:
    """Return the error for a misspelt member; ``route`` leads from the owner to its table."""
    members = [known for known in dir(owner) if not known.startswith("_")]
    hint = f" Write {route}{_EXPORTS[name]}." if name in _EXPORTS else suggestion(name, members)
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}.{hint}")


@dataclass(frozen=True)
class ForPaper:
    """How an exported report differs from the one on the screen."""

    #: The names of the terms and of the response, and what to call them.
    names: Sequence[str] = ()
    labels: Labels = field(default_factory=lambda: Labels({}))
    #: What replaces some notes. The others only lose their advice.
    notes: Mapping[str, list[str]] = field(default_factory=dict)
    #: Other tables, if any.
    tables: list[Table] | None = None


@dataclass(repr=False)
class Summary:
    """A report that prints as text, shows as HTML in a notebook, and can be exported.

    An exported report has labels in place of the terms' names, and its notes leave out the advice
    on what to type; see :doc:`/tables`.
    """

    title: str
    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    _paper: ForPaper = field(default_factory=ForPaper, compare=False)

    def as_text(self) -> str:
        """Return the report as plain text; it is 78 to 120 characters wide, and cuts no name."""
        total = max(_WIDTH, *(table.text_width for table in self.tables))
        lines = [line.center(total).rstrip() for line in fold(one_line(self.title), total) if line]
        for table in self.tables:
            lines += ["=" * total, *table.text_lines(total)]
        lines.append("=" * total)
        if self.notes:
            lines += ["", "Notes:"]
        for note in self._numbered_notes():
            lines += fold(one_line(note), total, "    ")
        return "\n".join(lines)

    def _exported(self, names: Mapping[str, str] | None = None) -> Summary:
        """Return the report that a paper gets; by default with all terms in words."""
        paper = self._paper
        if names is None:
            names = {
                name: paper.labels.in_words(name)
                for name in (*paper.names, *map(term_of, paper.names))
            }
        tables = [table.renamed(names) for table in paper.tables or self.tables]
        notes = [
            line if isinstance(line, Latex) else under_labels(line, names)
            for note in self.notes
            for line in paper.notes.get(note, [without_advice(note)])
        ]
        return Summary(
            under_labels(self.title, names), tables, list(dict.fromkeys(filter(None, notes)))
        )

    def _html(self, notes: str) -> str:
        parts = [f"<p><strong>{escape_html(self.title)}</strong></p>"] if self.title else []
        parts += [table.as_html() for table in self.tables]
        if self.notes:
            parts.append(f"<p>{notes}</p>")
        return "\n".join(["<div>", *parts, "</div>"])

    def as_html(self) -> str:
        """Return the report as HTML."""
        report = self._exported()
        return report._html(f"<em>Notes:</em> {escape_html(' '.join(report.notes))}")

    def as_latex(
        self,
        caption: str | None = None,
        label: str | None = None,
        fragment: bool = False,
        width: float = latex.ARTICLE,
    ) -> str:
        """Return the report as LaTeX, which needs the booktabs package.

        Parameters
        ----------
        caption, label : str, optional
            Either one makes it a numbered ``table``. The label is the key for references to it.
        fragment : bool
            Return only the ``tabular``, without title, notes, or any change of size.
        width : float
            The width of your text in points, at 10 pt. Margins of an inch leave 470.
        """
        report = self._exported()
        if not check_flag("fragment", fragment):
            width = check_positive("width", width)
            return latex.document_part(
                report.title, report.tables, report.notes, caption, label, width
            )
        if caption is not None or label is not None:
            raise ValueError("A fragment is a bare tabular, so it takes no caption or label.")
        return "\n\n".join(table.as_latex() for table in report.tables)

    def as_markdown(self) -> str:
        """Return the report as Markdown."""
        report = self._exported()
        parts = [f"**{escape_markdown(report.title)}**"] if self.title else []
        notes = map(escape_markdown, report.notes)
        return "\n\n".join([*parts, *(table.as_markdown() for table in report.tables), *notes])

    def as_csv(self) -> str:
        """Return the cells as comma-separated text, with square brackets for parentheses."""
        # Programs read it, so the names that have no label stay.
        report = self._exported(self._paper.labels.of_labelled(self._paper.names))
        rows = [row for table in report.tables for row in table.data]
        notes = report.notes
        if any(is_in_parentheses(cell) for row in rows for cell in row):
            notes = [note.replace("in parentheses", "in brackets") for note in notes]
        heading = [[report.title]] if self.title else []
        return as_csv([*heading, *rows, *([note] for note in notes)])

    def save(
        self,
        path: str | os.PathLike[str],
        caption: str | None = None,
        label: str | None = None,
        fragment: bool = False,
        width: float = latex.ARTICLE,
    ) -> None:
        """Write the report in the format that the file's suffix names.

        Parameters
        ----------
        path : str or path
            It ends in ``.tex``, ``.docx``, ``.xlsx``, ``.html``, ``.md``, ``.csv`` or ``.txt``.
        caption : str, optional
            Replaces the title.
        label, fragment, width : optional
            As for ``as_latex``; other formats ignore them.
        """
        target = Path(path).expanduser()
        suffix = target.suffix.lower()
        if suffix not in _SUFFIXES:
            raise ValueError(f"A table is saved as {', '.join(_SUFFIXES)}; got {target.name!r}.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
        titled = self if caption is None else replace(self, title=caption)
        if suffix in (".docx", ".xlsx"):
            report = titled._exported()
            write = office.save_word if suffix == ".docx" else office.save_excel
            write(target, report.title, report.tables, report.notes)
            return
        text = {
            ".tex": lambda: self.as_latex(caption, label, fragment, width),
            ".html": lambda: f'<!DOCTYPE html>\n<meta charset="utf-8">\n{titled.as_html()}',
            ".md": titled.as_markdown,
            ".csv": titled.as_csv,
            ".txt": lambda: titled._exported().as_text(),
        }[suffix]()
        # Without a byte-order mark, Excel would read a CSV file in the local code page.
        encoding = "utf-8-sig" if suffix == ".csv" and not text.isascii() else "utf-8"
        target.write_text(text.rstrip("\n") + "\n", encoding=encoding)

    def _numbered_notes(self) -> list[str]:
        return [f"[{k}] {note}" for k, note in enumerate(self.notes, 1)]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._html("<br>".join(map(escape_html, self._numbered_notes())))

    def _repr_latex_(self) -> str:
        return self.as_latex()

    if not TYPE_CHECKING:  # a type checker would let it answer for any misspelt name

        def __getattr__(self, name: str) -> object:
            raise no_such_member(self, name)


class Printable:
    """Mixin for small results that show as their own summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def as_latex(
        self,
        caption: str | None = None,
        label: str | None = None,
        fragment: bool = False,
        width: float = latex.ARTICLE,
    ) -> str:
        """Return ``summary().as_latex(...)``."""
        return self.summary().as_latex(caption, label, fragment, width)

    def save(
        self,
        path: str | os.PathLike[str],
        caption: str | None = None,
        label: str | None = None,
        fragment: bool = False,
        width: float = latex.ARTICLE,
    ) -> None:
        """Write the table of ``summary()`` to a file, in the format that its suffix names."""
        self.summary().save(path, caption, label, fragment, width)

    def _brief(self) -> Summary:
        return self.summary()

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief()._repr_html_()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # a property has raised: let it again
            raise no_such_member(self, name, "summary().")
