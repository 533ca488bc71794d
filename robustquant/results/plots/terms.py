"""The coefficients of one term against its categories, as in an event study."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.formulas.contrasts import Coding
from robustquant.data.formulas.indicators import category_text
from robustquant.data.terms import Terms, formula_of
from robustquant.data.time.labels import read_times
from robustquant.exceptions import DataError, InferenceWarning, NotOfferedError, listing, warn
from robustquant.output.plots import regression as plots
from robustquant.results.coefficients import Coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _choose_term(design: Design, coding: Coding, name: str | None) -> str:
    """Return the term that a name means; by default the first with ``i()``, or the first factor."""
    known = Terms.of(design)
    named = known.terms if name is None else [known.terms[j] for j in known.choose(name)]
    terms = [term for term in dict.fromkeys(named) if term in coding.terms]
    terms = [term for term in terms if coding.categories_of(term) is not None]
    if not terms:
        subject = "No term has" if name is None else f"{name} has not"
        error = NotOfferedError if name is None else ValueError
        raise error(
            f"{subject} one coefficient for each category, as i(year, treat, ref=2005) and "
            f"C(year) have. The terms are {listing(list(known.groups), 12)}."
        )
    return next((term for term in terms if term in coding.indicators), terms[0])


def _in_turn(categories: list[Any]) -> np.ndarray:
    """Number the categories as they stand, unless they are text that spells dates or periods."""
    with suppress(DataError):
        if all(isinstance(category, str) for category in categories):
            times = read_times(pd.Index(categories, dtype=object))
            if times is not None and times.values.is_unique:
                return np.argsort(times.values.argsort()).astype(float)
    return np.arange(len(categories), dtype=float)


def _doubt_identified(design: Design, columns: list[str | None], term: str) -> str:
    """Say so if the term's coefficients rest on leaving out a column of another term."""
    omitted = design.omitted
    others = [name for name in omitted.names if name not in columns]
    rests = set(columns) & set(omitted.partners) and not set(columns) & set(omitted.names)
    if not (others and rests):
        return ""
    return (
        f"The coefficients of {term} are not identified: they depend on leaving out "
        f"{listing(others, 3)}. Beside unit trends, give ref= two categories."
    )


def _positions(categories: list[Any], drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put numbers on their scale, and others in turn; also mark the categories to show.

    A reference that is far from the rest, such as a code for the never treated, is not shown.
    """
    if not all(isinstance(category, Real) for category in categories):
        return _in_turn(categories), np.ones(len(categories), dtype=bool)
    values = np.array(categories, dtype=float)
    own = np.sort(values[drawn & np.isfinite(values)])
    reach = 3 * np.median(np.diff(own)) if len(own) > 1 else np.inf
    near = np.isfinite(values) & (own[0] - reach <= values) & (values <= own[-1] + reach)
    if not near[drawn].all() or np.diff(own).max(initial=0) > 10 * reach:
        return np.arange(len(categories), dtype=float), near | drawn
    return values, near


def plot_term(
    design: Design,
    coefficients: Coefficients,
    limits: FloatArray,
    term: str | None,
    alpha: float,
    ax: Axes | None,
    label: Callable[[str], str],
) -> Figure:
    """Draw a term's coefficients, with ``limits``, which has a row for each level and term."""
    formula = formula_of(design)
    if formula is None or formula.coding is None:
        raise NotOfferedError(
            "plot_term is not offered for this fit. It needs a formula with a term such as "
            "i(year, treat, ref=2005)."
        )
    coding = formula.coding
    term = _choose_term(design, coding, term)
    factor, columns = coding.categories_of(term)  # type: ignore[misc]
    categories = coding.categories[factor].tolist()
    drawn = np.array([column in design.names for column in columns])
    positions, shown = _positions(categories, drawn)
    rows = pd.Index(coefficients.names).get_indexer(pd.Index(columns, dtype=object))[shown]
    tables = np.column_stack([coefficients.params.ravel(), limits]).reshape(
        len(coefficients.params), -1, 3
    )
    levels = coefficients.levels
    if levels is None:
        curves = {"estimate": 0}
    else:
        curves = {f"q={levels[k]:g}": k for k in np.argsort(levels).tolist()}
    estimates = {}
    for name, k in curves.items():
        table = np.where(drawn[shown, None], tables[k, rows], np.nan)
        estimates[name] = table[:, 0], table[:, 1:]
    reference = np.array([column is None for column in columns])
    fixed = {"reference": reference[shown], "left out as collinear": ~(drawn | reference)[shown]}
    ticks = [category_text(categories[k]) for k in np.flatnonzero(shown)]
    variable = coding.indicators[factor].variable if factor in coding.indicators else factor
    effect = f"effect on {label(design.response)}, with {100 * (1 - alpha):g}% interval"
    doubt = _doubt_identified(design, columns, term)
    if doubt:
        warn(doubt, InferenceWarning)
    return plots.by_category(
        positions[shown], ticks, estimates, fixed, (label(variable), effect), doubt, ax
    )
