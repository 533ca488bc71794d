"""The user's ``labels=``, applied to summaries and plots."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from robustquant.arguments import VariableLabels
from robustquant.data import Design
from robustquant.data.terms import Names, Terms
from robustquant.inference import Inference
from robustquant.output.tables import ForPaper, Summary
from robustquant.output.tables.labels import Labels
from robustquant.output.tables.notes import under_labels, without_advice
from robustquant.results.wording import HIDDEN_DOUBTS, cluster_notes

S = TypeVar("S", bound=Summary)


def _checked(argument: str, labels: object) -> dict[str, str]:
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise TypeError(f"{argument} must be a dict of names and their labels, which are text.")
    return dict(labels)


@dataclass(frozen=True)
class Naming:
    """What a table or a plot calls some terms and responses."""

    names: list[str]
    labels: Labels
    #: The labels that a printed table shows. Those of the frame are shown only if asked for, so
    #: that a program's output does not change with the file that its data came from.
    printed: dict[str, str]
    asked: bool

    @classmethod
    def of(
        cls,
        names: Iterable[str],
        stored: Mapping[str, str],
        labels: VariableLabels,
        terms: Names = None,
        known: Callable[[], Terms] | None = None,
    ) -> Naming:
        """Join the frame's labels, ``labels``, and those of ``terms`` if that is a dict."""
        names = list(map(str, names))
        given = {} if labels is False else dict(stored)
        if not isinstance(labels, bool | None):
            given |= _checked("labels", labels)
        asked = labels is not None and labels is not False
        printed = Labels(given).of_labelled(names) if asked else {}
        if isinstance(terms, Mapping):
            given |= _checked("terms", terms)
            printed |= (known() if known else Terms.plain(names)).renamed(terms)
        return cls(list(printed) if labels is False else names, Labels(given), printed, asked)

    @classmethod
    def of_design(cls, design: Design, labels: VariableLabels, terms: Names = None) -> Naming:
        """Name a fit's coefficients and its response."""
        names = [*design.names, design.response]
        return cls.of(names, design.labels, labels, terms, lambda: Terms.of(design))

    def in_plot(self, name: str) -> str:
        """Return a name's label, or the name itself if it has none."""
        return self.labels.of_labelled([name]).get(name, name)

    def in_print(self, name: str) -> str:
        """Return the same in a printed table, if that shows labels."""
        return self.in_plot(name) if self.asked else name

    def applied(self, summary: S, paper: ForPaper | None = None) -> S:
        """Return the summary under these labels, ready to be exported."""
        paper = replace(paper or summary._paper, names=self.names, labels=self.labels)
        if not self.printed:
            return replace(summary, _paper=paper)
        tables = [table.renamed(self.printed) for table in summary.tables]
        notes = {
            under_labels(note, self.printed): paper.notes.get(note, [without_advice(note)])
            for note in summary.notes
        }
        paper = replace(paper, notes=notes, tables=paper.tables or summary.tables)
        title = under_labels(summary.title, self.printed)
        return replace(summary, title=title, tables=tables, notes=list(notes), _paper=paper)


def labelled(
    summary: Summary,
    design: Design,
    labels: VariableLabels,
    terms: Names = None,
    parts: Iterable[Inference] = (),
) -> Summary:
    """Apply the labels to the summary of a fit, whose standard errors are those of ``parts``."""
    naming = Naming.of_design(design, labels, terms)
    notes = cluster_notes(parts, naming.labels.in_words)
    notes[HIDDEN_DOUBTS] = []
    return naming.applied(summary, ForPaper(notes=notes))
