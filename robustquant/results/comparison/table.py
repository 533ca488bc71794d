"""``compare``, which reads its arguments and puts the table together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal, ParamSpec

import pandas as pd

from robustquant.arguments import VariableLabels
from robustquant.data.terms import Names
from robustquant.options import check_choice, check_count, check_flag
from robustquant.output.tables import ForPaper, Summary
from robustquant.results.comparison.cells import SHOWN, Body, LevelTests, estimate_cells
from robustquant.results.comparison.columns import read_columns, share_names
from robustquant.results.comparison.footer import Footer, read_indicators, read_rows
from robustquant.results.comparison.notes import Notes
from robustquant.results.labelling import Naming
from robustquant.results.stars import Stars

P = ParamSpec("P")
# What esttab, etable and summary_col call our arguments.
_SPELLINGS = {
    **dict.fromkeys(("keep", "order", "regressor_order"), "terms=[...]"),
    **dict.fromkeys(("digits", "float_format", "precision"), "decimals="),
    **dict.fromkeys(("model_names", "model_heads", "mtitles", "headers"), "names=[...]"),
    **dict.fromkeys(("model_stats", "info_dict"), "stats=[...]"),
    **dict.fromkeys(("signif_code", "star"), "stars=[0.1, 0.05, 0.01]"),
    **dict.fromkeys(("rename", "varlabels", "coeflabels", "felabels"), "labels={...}"),
    **dict.fromkeys(("type", "output", "file", "file_name"), "compare(...).save('table.tex')"),
    **dict.fromkeys(("caption", "label"), "compare(...).save('table.tex', caption=, label=)"),
    "omit": "drop=[...]",
    "coef_fmt": "show= and decimals=",
    "custom_model_stats": "extra_rows={...}",
}


@dataclass(repr=False)
class Comparison(Summary):
    """Results side by side; it has a summary's ``save``, ``as_latex`` and other formats."""

    def as_frame(self) -> pd.DataFrame:
        """Return the printed cells as text, standard errors under their coefficients."""
        header, *rows = ([cell.strip() for cell in row] for row in self.tables[0].data)
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], header[1:])


def _with_hints(function: Callable[P, Comparison]) -> Callable[P, Comparison]:
    """Answer the calls that other packages take with our spelling."""

    @wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> Comparison:
        if len(args) > 2:
            raise TypeError("Put the results in a list or a dict, as in compare([a, b, c]).")
        for name in options.keys() & _SPELLINGS.keys():
            raise TypeError(f"compare() has no argument {name!r}. Write {_SPELLINGS[name]}.")
        return function(*args, **options)

    return call


def _own_notes(notes: object) -> list[str]:
    if isinstance(notes, bool | None):
        return []
    listed = [notes] if isinstance(notes, str) else notes
    if not isinstance(listed, Sequence) or not all(isinstance(note, str) for note in listed):
        raise TypeError(f"notes must be False, or a list of sentences; got {notes!r}.")
    return list(listed)


@_with_hints
def compare(
    results: Any,
    names: Sequence[str] | None = None,
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    drop: Names = None,
    stars: bool | float | Sequence[float] = True,
    decimals: int = 4,
    title: str = "",
    labels: VariableLabels = None,
    stats: Sequence[str] | Mapping[str, str] | None = None,
    extra_rows: Mapping[str, Sequence[Any]] | None = None,
    indicate: Mapping[str, str | Sequence[str]] | None = None,
    show: Literal["se", "t", "p", "ci"] = "se",
    notes: bool | Sequence[str] = True,
    test_levels: bool = False,
) -> Comparison:
    """Set results side by side: ours, and those of statsmodels, linearmodels and pyfixest.

    See :doc:`/tables`.

    Parameters
    ----------
    results : sequence or dict of results
        A dict's keys are the headings. A fit at several levels gives a column a level.
    names : sequence of str, optional
        The headings; by default numbers.
    terms : sequence or dict of str, optional
        What to show, in order, as in a fit's ``summary``; a dict also renames them.
    drop : str or list of str, optional
        What to leave out.
    stars : bool, float or sequence of float
        The p-values below which a coefficient gains a star; by default 0.1, 0.05 and 0.01.
    decimals : int
        Decimal places. A row gets more if its standard errors would lose their leading digits.
    title : str
        Printed above the table.
    labels : dict or bool, optional
        What to call variables, terms, coefficients and responses.
    stats : sequence or dict of str, optional
        The rows of the footer, such as ``["nobs", "clusters", "r2"]``; a dict also renames them.
    extra_rows : dict, optional
        Rows of your own, with a value for each result or for each column.
    indicate : dict, optional
        Terms to hide behind a row of Yes and No, as in ``{"Year effects": "C(year)"}``.
    show : {"se", "t", "p", "ci"}
        What stands under each estimate.
    notes : bool or list of str
        False leaves all notes out. A list is added after the table's own.
    test_levels : bool
        After each fit at several levels, add a column that tests each coefficient for equality.

    Examples
    --------
    >>> engel = rq.datasets.load_engel()
    >>> fits = [model("foodexp ~ income", engel).fit() for model in (rq.OLS, rq.QuantReg)]
    >>> rq.compare(fits).as_frame().loc["income"].tolist()
    ['0.4852***', '0.5602***']
    """
    decimals = check_count("decimals", decimals, minimum=0)
    check_choice("show", show, SHOWN)
    marks = Stars.read(stars)
    columns = read_columns(results, names)
    fits = [column.fit for column in columns]
    known = share_names(fits)
    if not known.names:
        raise ValueError("These fits have no coefficients to compare, only a curve.")
    footer = Footer(
        fits, known, stats, read_indicators(indicate, known, fits), read_rows(extra_rows, columns)
    )
    chosen = [j for j in known.choose(terms, drop) if j not in footer.hidden]
    shown = [known.names[j] for j in chosen]
    stored = {name: label for fit in reversed(fits) for name, label in fit.labels.items()}
    naming = Naming.of([*known.names, *known.groups], stored, labels, terms, lambda: known)
    in_words = str if labels is False else naming.labels.in_words

    tested = check_flag("test_levels", test_levels)
    tests = LevelTests.of(columns, shown) if tested else LevelTests({}, [])
    cells = estimate_cells(columns, shown, marks, decimals, show)
    body = Body(columns, shown, cells, tests, marks, decimals)
    as_before = all(option is None for option in (labels, stats, extra_rows, indicate))
    printed = body.table(footer.plain() if as_before else footer.printed(naming.in_print))
    exported = body.table(footer.exported(in_words))

    hidden = [] if drop is None else known.note([*chosen, *footer.hidden])
    wording = Notes(
        columns, set(shown), SHOWN[show], marks.legend, tests.notes, hidden, _own_notes(notes)
    )
    said = [] if notes is False else wording.printed()
    constant = [j for j, name in enumerate(known.names) if name in ("Intercept", "const")]
    unlisted = sorted(set(range(len(known.names))) - {*chosen, *footer.hidden, *constant})
    controls = list(dict.fromkeys(in_words(known.terms[j]) for j in unlisted))
    paper = ForPaper(notes=wording.exported(controls, in_words), tables=[exported])
    return naming.applied(Comparison(title, [printed], said), paper)
