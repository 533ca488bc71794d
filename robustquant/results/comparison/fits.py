"""One fit as a comparison takes it: ours, or that of statsmodels, linearmodels or pyfixest."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data.labels import stored_labels
from robustquant.data.terms import Terms, formula_of
from robustquant.exceptions import DataError
from robustquant.inference.doubts import worded
from robustquant.output.tables import without_noise
from robustquant.results.one_fit import OneFit
from robustquant.results.result import Result
from robustquant.results.wording import HIDDEN_DOUBTS, METHODS, Errors

# What linearmodels' fits with effects, and pyfixest's, call the figures of a footer.
_OF_PANELS = {"rsquared": "rsquared_inclusive", "rsquared_within": "rsquared"}
_OF_PYFIXEST = {
    "nobs": "_N",
    "rsquared": "_r2",
    "rsquared_adj": "_adj_r2",
    "rsquared_within": "_r2_within",
    "prsquared": "_pseudo_r2",
    "q": "_quantile",
}
_KINDS = {
    **dict.fromkeys(("unadjusted", "homoskedastic", "iid"), "nonrobust"),
    **dict.fromkeys(("robust", "hetero", "heteroskedastic"), "sandwich"),
    **dict.fromkeys(("kernel", "HAC", "NW", "DK", "driscoll-kraay"), "hac"),
}


@dataclass(eq=False)
class Fit:
    """What a column shows."""

    #: The coefficient, standard error and p-value of each term.
    estimates: pd.DataFrame
    #: Returns the 95% intervals.
    limits: Callable[[], FloatArray]
    #: Returns a figure by statsmodels' name for it, or None.
    figure: Callable[[str], Any]
    response: str | None
    #: The names of its class and of its covariance, as code has them.
    model: str
    cov_type: str | None
    #: The same in words. A fit without standard errors has None.
    method: str
    errors: Errors | None
    absorbed: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    terms: Terms | None = None
    #: The categories of each factor.
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)
    #: Give its warnings if the terms at these positions are shown: in full, and about those alone.
    warnings: Callable[[list[int]], list[str]] = lambda shown: []
    doubts: Callable[[list[int]], list[str]] = lambda shown: []
    instrumented: Sequence[str] = ()
    instruments: Sequence[str] = ()


def _frame(names: Sequence[object], *columns: Any) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack(columns), list(map(str, names)))


def _attribute(fit: object, names: Mapping[str, str] | None = None) -> Callable[[str], Any]:
    return lambda name: getattr(fit, (names or {}).get(name, name), None)


def _method(model: str, weighted: object) -> str:
    return METHODS.get(model, model) + (" (weighted)" if weighted else "")


def _ours(fit: OneFit) -> Fit:
    compared = fit._comparison()
    design = fit._design
    inference = compared.inference
    name, _, weighting = compared.model.partition(" ")
    method = f"{METHODS.get(name, name)} {weighting}".strip()
    if inference is not None and "halves" in inference.setup.options:
        method += ", corrected by the split-panel jackknife"
    errors = Errors(getattr(fit, "cov_type", "")) if compared.has_errors else None
    categories = {}
    formula = formula_of(design)
    with suppress(DataError):  # a loaded formula whose function is gone
        categories = dict(formula.coding.categories) if formula and formula.coding else {}

    def doubts(shown: list[int]) -> list[str]:
        own = compared.doubts
        listed = np.isin(np.arange(len(design.names)), shown)
        narrowed = [doubt.among(listed).naming(design.names) for doubt in own]
        said = {*worded(own), HIDDEN_DOUBTS}
        others = [text for text in compared.warnings(shown) if text not in said]
        return [*(doubt.finding for doubt in narrowed if doubt.applies), *others]

    return Fit(
        compared.estimates,
        lambda: np.asarray(fit.conf_int()),
        _attribute(fit),
        getattr(fit.model, "endog_names", None),
        compared.model,
        getattr(fit, "cov_type", None),
        method,
        errors if inference is None else Errors.of(inference),
        design.effects.factors.names if design.effects else (),
        design.labels,
        Terms.of(design),
        categories,
        compared.warnings,
        doubts,
    )


def _clusters(groups: object) -> list[tuple[str, int]]:
    """Name and count the clusters of a column or two."""
    frame = pd.DataFrame(groups)
    return [(name if isinstance(name, str) else "", own.nunique()) for name, own in frame.items()]


def _statsmodels(fit: Any) -> Fit:
    terms = fit.params.index if isinstance(fit.params, pd.Series) else fit.model.exog_names
    # After its coefficients, a mixed model lists variances in units of its scale.
    count = len(getattr(fit, "fe_params", terms))
    model = type(fit.model).__name__
    # Its quantile fits say "nonrobust" whichever errors they have.
    cov_type = None if model == "QuantReg" else getattr(fit, "cov_type", None)
    options = getattr(fit, "cov_kwds", None) or {}
    kind = str(cov_type or "")
    clusters = _clusters(options["groups"]) if kind == "cluster" and "groups" in options else []
    data = getattr(fit.model, "data", None)
    info = getattr(data, "design_info", None) or getattr(data, "model_spec", None)
    factors = getattr(info, "factor_infos", {})
    return Fit(
        _frame(terms, fit.params, fit.bse, fit.pvalues).head(count).copy(),
        lambda: np.asarray(fit.conf_int())[:count],
        _attribute(fit),
        getattr(fit.model, "endog_names", None),
        model,
        cov_type,
        METHODS.get(model, model),
        Errors(_KINDS.get(kind, kind), clusters, periods=options.get("maxlags")),
        labels=stored_labels(getattr(data, "frame", None)),
        categories={factor.name(): own.categories or () for factor, own in factors.items()},
    )


def _linearmodels(fit: Any) -> Fit:
    dependent = fit.model.dependent
    model = type(fit.model).__name__
    if hasattr(dependent, "vars"):  # a panel
        cov_type = str(fit._cov_type).lower()
        unit, time = (str(name) for name in dependent.index.names)
        effects = {"Entity": unit, "Time": time}
        absorbed = [effects.get(name, name) for name in getattr(fit, "included_effects", ())]
        groups = getattr(getattr(fit._deferred_cov, "__self__", None), "_clusters", None)
        clusters = [] if groups is None else _panel_clusters(groups, dependent.index)
        response = dependent.vars[0]
        weights = fit.model.weights.values2d
    else:
        cov_type = fit.cov_type
        absorbed = list(map(str, getattr(getattr(fit.model, "_absorb", None), "columns", ())))
        groups = fit.cov_config.get("clusters")
        clusters = [] if groups is None else _clusters(groups)
        response = dependent.cols[0]
        weights = fit.model.weights.ndarray
    instrumented = getattr(getattr(fit.model, "endog", None), "cols", None)
    return Fit(
        _frame(fit.params.index, fit.params, fit.std_errors, fit.pvalues),
        lambda: np.asarray(fit.conf_int()),
        _attribute(fit, _OF_PANELS if absorbed and hasattr(dependent, "vars") else None),
        str(response),
        model,
        cov_type,
        _method("OLS" if instrumented == [] else model, np.ptp(weights)),
        Errors(_KINDS.get(cov_type, cov_type), clusters),
        absorbed,
        instrumented=instrumented or (),
        instruments=fit.model.instruments.cols if instrumented else (),
    )


def _panel_clusters(groups: object, index: pd.MultiIndex) -> list[tuple[str, int]]:
    """Name the ways of clustering that are a panel's units or periods."""
    found = []
    for _, own in pd.DataFrame(groups).items():
        codes = pd.factorize(own)[0]
        same = (
            str(name)
            for name, level in zip(index.names, index.codes, strict=True)
            if np.array_equal(pd.factorize(level)[0], codes)
        )
        found.append((next(same, ""), own.nunique()))
    return found


def _pyfixest(fit: Any) -> Fit:
    model = "quantreg" if fit._method.startswith("quantreg") else fit._method
    kind = fit._vcov_type_detail
    exogenous = fit._coefnames_z if fit._is_iv else fit._coefnames
    names = fit._clustervar or [] if fit._vcov_type == "CRV" else []
    counts = [fit._data[name].nunique() for name in names] if hasattr(fit, "_data") else fit._G
    return Fit(
        _frame(fit.coef().index, fit.coef(), fit.se(), fit.pvalue()),
        lambda: np.asarray(fit.confint()),
        _attribute(fit, _OF_PYFIXEST),
        fit._depvar,
        model,
        kind,
        _method("IV2SLS" if fit._is_iv else model, fit._has_weights),
        Errors(_KINDS.get(kind, kind), list(zip(names, counts if names else [], strict=False))),
        [name.strip().replace("^", ":") for name in fit._fixef.split("+")] if fit._fixef else (),
        stored_labels(getattr(fit, "_data", None)),
        instrumented=[name for name in fit._coefnames if name not in exogenous],
        instruments=[name for name in exogenous if name not in fit._coefnames],
    )


def read_fit(fit: Any) -> Fit | None:
    """Read a fit with one set of coefficients; None for anything else."""

    def has(*names: str) -> bool:
        return all(hasattr(fit, name) for name in names)

    if isinstance(fit, Result):
        found = _ours(fit) if isinstance(fit, OneFit) and has("params") else None
    elif has("params", "bse", "pvalues"):
        found = _statsmodels(fit)
    elif has("params", "std_errors", "pvalues", "model") and hasattr(fit.model, "dependent"):
        found = _linearmodels(fit)
    else:
        found = _pyfixest(fit) if has("coef", "se", "pvalue", "_depvar") else None
    if found is not None and found.errors is not None:
        found.estimates[0] = without_noise(found.estimates[0], found.estimates[1])
    return found


def shared_response(fits: list[Fit]) -> str | None:
    """Return the response of all fits, with h for a projection's horizon; None if they differ."""
    responses = {fit.response for fit in fits}
    if len(responses) > 1:
        responses = {re.sub(r"\.(F|sum|mean)\d+$", r".\1h", str(name)) for name in responses}
    return responses.pop() if len(responses) == 1 else None
