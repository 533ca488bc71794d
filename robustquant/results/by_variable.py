"""Results by term and by variable, not by coefficient: joint tests, and marginal effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data.terms import Names
from robustquant.data.variables import Variables, describe_values
from robustquant.exceptions import listing
from robustquant.output.tables import Printable, Summary, Table, fixed, p_value
from robustquant.results.analysis import Analysis
from robustquant.results.coefficients import Coefficients
from robustquant.results.hypotheses import Contrasts, remedy
from robustquant.results.margins import Margins


@dataclass(frozen=True, eq=False, repr=False)
class TermTests(Printable):
    """A Wald test for each term."""

    #: The ``statistic`` (F), ``pvalue``, ``df_constraint`` and ``df_denom`` of each term.
    table: pd.DataFrame
    #: Reasons to distrust some of them, which were also warnings.
    notes: tuple[str, ...] = ()

    def summary_frame(self) -> pd.DataFrame:
        """Return that table under the headings that statsmodels prints."""
        return self.table.set_axis(["F", "P>F", "df constraint", "df denom"], axis=1)

    def summary(self) -> Summary:
        """Return the printable table."""
        formats = {"F": fixed, "P>F": p_value, "df denom": "{:,.0f}".format}
        table = Table.from_frame(self.summary_frame(), formats=formats)
        return Summary("Wald Tests of Terms", [table], list(self.notes))


def term_tests(coefficients: Coefficients, skip_single: bool, combine_terms: Names) -> TermTests:
    """Test each term, and all the terms that read each of the variables ``combine_terms``."""
    known = coefficients.terms
    groups = {term: own for term, own in known.groups.items() if len(own) > 1 or not skip_single}
    if isinstance(combine_terms, str):
        combine_terms = [combine_terms]
    for name in combine_terms or ():
        reading = [j for j, variables in enumerate(known.variables) if name in variables]
        groups[f"{name} (all terms)"] = reading or known.choose(name)
    tests = {term: coefficients.test_zero(term, own) for term, own in groups.items()}
    rows = [(t.statistic, t.pvalue, t.df_num, t.df_denom) for t in tests.values()]
    table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint", "df_denom"])

    notes = coefficients.data_doubts
    if len(coefficients.params) > 1:
        notes.append("Each test is of all levels at once.")
    doubted: dict[str, list[str]] = {}
    for term, test in tests.items():
        for note in test.notes:
            doubted.setdefault(note.removeprefix(f"{test.name}: "), []).append(term)
    notes += [f"Test of {listing(terms)}: {doubt}" for doubt, terms in doubted.items()]
    # A test of one restriction is a t test, which has the doubts of the coefficient.
    singles = [groups[term][0] for term, test in tests.items() if test.df_num == 1]
    if singles:
        notes += coefficients.warnings(singles)
    return TermTests(table, tuple(notes))


class EffectRows(NamedTuple):
    """Marginal effects as combinations of a design's columns."""

    rows: FloatArray
    index: pd.Index
    #: The variable of each effect, and the values that are held for it.
    settings: list[tuple[str, dict[str, Any]]]
    title: str
    notes: list[str]

    @classmethod
    def of(cls, margins: Margins, at: object) -> EffectRows:
        """Take each effect at each setting that ``at`` gives."""
        settings = margins.settings(at)
        if not settings:
            raise ValueError("at gives no values.")
        each = [margins.rows(held) for held in settings]
        names = list(each[0])
        pairs = [(name, held) for name in names for held in settings]
        index = pd.Index(names, name="variable")
        notes = list(margins.notes)
        if len(settings) > 1:
            labels = [(name, *held.values()) for name, held in pairs]
            index = pd.MultiIndex.from_tuples(labels, names=["variable", *settings[0]])
        elif settings[0]:
            notes.insert(0, f"Held at {describe_values(settings[0])}.")
        rows = np.array([found[name] for name in names for found in each])
        title = f"Marginal Effects on {margins.variables.design.response}, Averaged over the Rows"
        return cls(rows, index, pairs, title, notes)


def marginal_effects(analysis: Analysis, at: object, variables: Names) -> Contrasts:
    """Return the mean effect of each variable on a linear fit."""
    margins = Margins(Variables(analysis.design), variables, analysis.inference.masses)
    effects = EffectRows.of(margins, at)
    involved = np.flatnonzero(effects.rows.any(axis=0)).tolist()
    notes = [*effects.notes, *analysis.warnings(involved)]
    found = analysis.within_levels(effects.rows, effects.index)
    doubts = [
        one
        for part in analysis.inference.parts
        for one in part.open_doubts
        if one.concerns(involved)
    ]
    if any(doubt.remedy.interval for doubt in doubts):
        notes.append(remedy(found))
    if (np.isnan(found.sd) & ~np.isnan(found.effect)).any():
        notes.append(
            "An effect has no standard error if a coefficient that it depends on has none."
        )
    notes += [*found.notes, *analysis.data_doubts]
    found = replace(found, _response=(analysis.design.response,), _labels=analysis.design.labels)
    return replace(found, title=effects.title, notes=tuple(notes))
