"""A publication table of several results."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustquant.data import Design
from robustquant.data.terms import Names, Terms, formula_of
from robustquant.exceptions import DataError, listing
from robustquant.options import check_count, check_level
from robustquant.output.tables import Summary, Table, column, without_noise
from robustquant.results.hypotheses import side_by_side
from robustquant.results.one_fit import ComparedFit, OneFit
from robustquant.results.result import Result


def _doubts(headings: list[str], compared: list[ComparedFit], shown: Collection[str]) -> list[str]:
    """Return what each of our fits warned of, under its heading."""
    found: dict[str, list[str]] = {}
    for heading, fit in zip(headings, compared, strict=True):
        chosen = [j for j, name in enumerate(fit.estimates.index) if name in shown]
        for doubt in fit.warnings(chosen):
            found.setdefault(doubt, []).append(heading)
    return [f"{', '.join(names)}: {doubt}" for doubt, names in found.items()]


def _design_of(fit: Any) -> Design | None:
    """Return the design of one of our fits; None for another package's."""
    return fit.model.design if isinstance(fit, OneFit) else None


def _facts(fit: Any, compared: ComparedFit) -> dict[str, Any]:
    """Return a column's footer; None where the fit has no such figure."""
    design = _design_of(fit)
    # statsmodels' quantile fits say "nonrobust" whichever errors they have.
    mislabelled = design is None and compared.model == "QuantReg"
    return {
        "Dep. Variable": getattr(fit.model, "endog_names", None),
        "Model": compared.model,
        "Absorbed": design and design.effects and ", ".join(design.effects.factors.names),
        "Covariance": None if mislabelled else getattr(fit, "cov_type", None),
        "Observations": int(fit.nobs),
        "R-squared": getattr(fit, "rsquared", None),
        "Pseudo R-squared": getattr(fit, "prsquared", None),
    }


def _references(fit: Any) -> dict[str, str]:
    """Return the category that each factor's coefficients are measured from."""
    design = _design_of(fit)
    categories = {}
    if design is not None:
        formula = formula_of(design)
        with suppress(DataError):  # a loaded formula whose function is gone
            categories = dict(formula.coding.categories) if formula and formula.coding else {}
    else:
        data = getattr(fit.model, "data", None)
        info = getattr(data, "design_info", None) or getattr(data, "model_spec", None)
        factors = getattr(info, "factor_infos", {})
        categories = {factor.name(): own.categories or () for factor, own in factors.items()}
    names = ":".join(fit.model.exog_names) if categories else ""
    references = {}
    for factor, own in categories.items():
        unlisted = [category for category in own if f"{factor}[T.{category}]" not in names]
        if len(unlisted) == 1 and f"{factor}[T." in names:
            references[factor] = str(unlisted[0])
    return references


def _other_references(columns: list[tuple[str, Any]]) -> list[str]:
    """Say where coefficients of one name are measured from different categories."""
    headings: dict[str, dict[str, list[str]]] = {}
    for heading, fit in columns:
        for factor, category in _references(fit).items():
            headings.setdefault(factor, {}).setdefault(category, []).append(heading)
    notes = []
    for factor, by_category in headings.items():
        if len(by_category) > 1:
            places = [f"{category} in {listing(names)}" for category, names in by_category.items()]
            notes.append(
                f"The coefficients of {factor} do not compare between columns: they are measured "
                f"from {', and from '.join(places)}."
            )
    return notes


@dataclass(repr=False)
class Comparison(Summary):
    """Results side by side; it has ``as_text``, ``as_html``, ``as_latex`` and ``as_markdown``."""

    def as_frame(self) -> pd.DataFrame:
        """Return the cells as text, standard errors under their coefficients."""
        header, *rows = ([cell.strip() for cell in row] for row in self.tables[0].data)
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], header[1:])


def _has_coefficients(fit: object) -> bool:
    if isinstance(fit, Result):
        return isinstance(fit, OneFit) and hasattr(fit, "params")
    return all(hasattr(fit, name) for name in ("params", "bse", "pvalues"))


def _columns(results: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    """Give each result, and each level of one, a heading."""
    if isinstance(results, Mapping):
        names = names or list(results)
        results = list(results.values())
    listed = list(results) if isinstance(results, list | tuple) else [results]
    if not listed:
        raise ValueError("There are no results to compare.")
    fits: list[tuple[int, Any, str]] = []
    for k, result in enumerate(listed):
        parts = result._single_fits() if isinstance(result, Result) else [(result, "")]
        fits += [(k, fit, which) for fit, which in parts]
    for k, fit, _ in fits:
        if not _has_coefficients(fit):
            kind = type(listed[k]).__name__
            raise TypeError(f"Item {k} ({kind}) is not a fit with one set of coefficients a level.")
    if names is not None and len(names) == len(fits):
        return [(str(name), fit) for name, (_, fit, _) in zip(names, fits, strict=True)]
    if names is not None and len(names) != len(listed):
        raise ValueError(f"names has {len(names)} entries for {len(listed)} results.")
    columns = []
    for position, (k, fit, which) in enumerate(fits, 1):
        if names is None and "q=" not in which and getattr(fit, "q", None) is not None:
            which += f" q={fit.q:g}"
        columns.append(((f"({position})" if names is None else str(names[k])) + which, fit))
    return columns


def _compared(fit: Any) -> ComparedFit:
    """Read one of our fits, or one of statsmodels'."""
    if isinstance(fit, OneFit):
        found = fit._comparison()
    else:
        terms = fit.params.index if isinstance(fit.params, pd.Series) else fit.model.exog_names
        frame = pd.DataFrame(
            np.column_stack([fit.params, fit.bse, fit.pvalues]), list(map(str, terms))
        )
        # After its coefficients, a mixed model lists variances in units of its scale.
        if hasattr(fit, "fe_params"):
            frame = frame.head(len(fit.fe_params)).copy()
        found = ComparedFit(frame, type(fit.model).__name__)
    if found.has_errors:
        found.estimates[0] = without_noise(found.estimates[0], found.estimates[1])
    return found


def _one_constant(fits: list[ComparedFit]) -> list[ComparedFit]:
    """Put ``const`` on the line of ``Intercept``, if both occur."""
    if not any("Intercept" in fit.estimates.index for fit in fits):
        return fits
    return [
        fit
        if "Intercept" in fit.estimates.index
        else fit._replace(estimates=fit.estimates.rename({"const": "Intercept"}))
        for fit in fits
    ]


def _thresholds(stars: bool | float | Sequence[float]) -> list[float]:
    """Return the p-values of one star, of two, and so on."""
    if isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    return sorted((check_level(value, "stars") for value in np.ravel(stars).tolist()), reverse=True)


def _labels(known: Terms, chosen: list[int], terms: Any) -> list[str]:
    """Rename coefficients; the label of a term with several goes before each one's category."""
    labels = dict(enumerate(known.names))
    renamed = terms if isinstance(terms, Mapping) else {}
    for name, label in renamed.items():
        places = known.find(name)
        for j in places:
            own = known.names[j]
            whole = len(places) == 1 and name in (own, known.terms[j], "Intercept")
            if whole or labels[j] == own:
                labels[j] = label if whole else own.replace(name, label, 1)
    return [labels[j] for j in chosen]


def _terms(fits: list[Any], estimates: list[pd.DataFrame]) -> Terms:
    """List all coefficients; those of our fits bring their terms and variables."""
    found = {name: (name, frozenset[str]()) for frame in estimates for name in frame.index}
    for design in map(_design_of, fits):
        if design is not None:
            own = Terms.of(design)
            origins = zip(own.names, zip(own.terms, own.variables, strict=True), strict=True)
            found |= {name: origin for name, origin in origins if name in found}
    terms = [term for term, _ in found.values()]
    return Terms(list(found), terms, [variables for _, variables in found.values()])


def compare(
    results: Any,
    names: Sequence[str] | None = None,
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    drop: Names = None,
    stars: bool | float | Sequence[float] = True,
    decimals: int = 4,
    title: str = "",
) -> Comparison:
    """Set results side by side, ours and statsmodels' in any mix.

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
        Decimal places. All estimates get more if a standard error would lose its leading digits.
    title : str
        Printed above the table.

    Examples
    --------
    >>> engel = rq.datasets.load_engel()
    >>> fits = [model("foodexp ~ income", engel).fit() for model in (rq.OLS, rq.QuantReg)]
    >>> rq.compare(fits).as_frame().loc["income"].tolist()
    ['0.4852***', '0.5602***']
    """
    columns = _columns(results, names)
    decimals = check_count("decimals", decimals, minimum=0)
    thresholds = _thresholds(stars)
    compared = _one_constant([_compared(fit) for _, fit in columns])
    estimates = [fit.estimates for fit in compared]
    known = _terms([fit for _, fit in columns], estimates)
    if not known.names:
        raise ValueError("These fits have no coefficients to compare, only a curve.")
    chosen = known.choose(terms, drop)
    names = [known.names[j] for j in chosen]
    present = np.column_stack([pd.Index(names).isin(frame.index) for frame in estimates])
    params, errors, pvalues = np.stack(
        [frame.reindex(names).to_numpy(float).T for frame in estimates], -1
    )
    rows = side_by_side(_labels(known, chosen, terms), params, errors, decimals)

    def padded(text: str, hanging: int = 0) -> str:
        """Leave room for the stars, so that the last digits line up."""
        return text + " " * (max(len(thresholds), 1) - hanging)

    for (j, k), is_there in np.ndenumerate(present):
        count = sum(pvalues[j, k] < threshold for threshold in thresholds)
        top = rows[2 * j]
        bottom = rows[2 * j + 1]
        top[k + 1] = padded(top[k + 1] + "*" * count, count) if is_there else ""
        has_error = is_there and compared[k].has_errors
        bottom[k + 1] = padded(bottom[k + 1], 1) if has_error else ""
    footer = []
    facts = [_facts(fit, own) for (_, fit), own in zip(columns, compared, strict=True)]
    for name in facts[0]:
        found = ["" if pd.isna(own[name]) else own[name] for own in facts]
        cells = [cell and padded(cell) for cell in column(found, max(decimals, 2))]
        if any(cells):
            footer.append([name, *cells])

    legend = ", ".join(f"{'*' * k} p<{value:g}" for k, value in enumerate(thresholds, 1))
    header = ["", *(padded(heading) for heading, _ in columns)]
    table = Table(header, rows + footer, breaks=(len(rows),))
    notes = [f"Standard errors are in parentheses. {legend}".strip(), *_other_references(columns)]
    notes += _doubts([heading for heading, _ in columns], compared, set(names))
    if drop is not None:
        notes += known.note(chosen)
    return Comparison(title, [table], notes)
