"""The quantile regression model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, overload

import pandas as pd

from robustquant.arguments import (
    Bandwidth,
    CovKwds,
    Kernel,
    LinearQuantileCov,
    Numbers,
)
from robustquant.inference import Setup
from robustquant.inference.covariances.by_name import (
    AUTO,
    FITTED,
    IID,
    KERNEL,
    NID,
    SHARED_BY_QUANTILES,
    STATSMODELS_IID,
    STATSMODELS_ROBUST,
)
from robustquant.inference.covariances.options import read_options
from robustquant.inference.quantile_problem import problem_of
from robustquant.lazy import NeedsAllRows, is_lazy
from robustquant.models.base import Family, Model
from robustquant.models.quantile.linear.constraints import read_constraints
from robustquant.models.quantile.linear.estimator import Quantile
from robustquant.models.quantile.linear.halves import named_units
from robustquant.models.quantile.linear.level_results import QuantileLevels
from robustquant.models.quantile.linear.process import QuantileProcess
from robustquant.models.quantile.linear.restricted_fit import RestrictedProblem
from robustquant.models.quantile.linear.restricted_results import (
    RESTRICTED,
    RestrictedLevels,
    RestrictedResults,
)
from robustquant.models.quantile.linear.results import QuantileResults
from robustquant.models.quantile.linear.split_panel import in_halves, solve_split
from robustquant.models.quantile.linear.split_panel_results import SPLIT_PANEL
from robustquant.options import (
    Default,
    check_choice,
    check_flag,
    check_levels,
    check_positive,
)
from robustquant.progress import clocked
from robustquant.results.inferred import Inferred
from robustquant.solvers.quantile import QuantileFit

Vcov = Literal["robust", "iid"]
#: Text such as ``"x1 >= 0"``, ``(R, r)``, ``(R, "=", r)``, or a list of those.
Constraints: TypeAlias = str | Sequence[object]

# Each draw refits all levels together.
_ORDERED_DRAWS = 399


def _as_statsmodels_spells_it(
    vcov: str | None,
    kernel: str | None,
    bandwidth: str | None,
    cov_type: str | None,
    cov_kwds: CovKwds | None,
) -> tuple[str | None, dict[str, Any]]:
    """Return the ``cov_type`` and ``cov_kwds`` that ``vcov``, ``kernel`` and ``bandwidth`` mean."""
    if vcov is None and kernel is None and bandwidth is None:
        return cov_type, read_options(cov_kwds)
    if vcov is not None and cov_type is not None:
        raise ValueError("Give cov_type or vcov (statsmodels' estimators), not both.")
    if vcov in ("nid", "kernel", "statsmodels-robust", "statsmodels-iid"):
        raise ValueError(f"vcov takes 'robust' or 'iid'; write cov_type={vcov!r}.")
    given = {k: v for k, v in (("kernel", kernel), ("bandwidth", bandwidth)) if v is not None}
    if cov_type is None:
        cov_type = "statsmodels-" + check_choice("vcov", vcov or "robust", ("robust", "iid"))
    return cov_type, read_options(cov_kwds) | given


class QuantReg(Model):
    """Linear quantile regression, solved exactly.

    Minimises ``sum(w * r * (q - [r < 0]))`` over the residuals ``r``. Every fit is checked
    against the dual linear programme.

    Parameters
    ----------
    endog : str or array_like
        A patsy formula, or the response.
    exog : DataFrame, dict or array_like
        The formula's data, or the predictors. No constant is added to predictors.
    data, weights, weight_type, subset, missing, eval_env, absorb
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit(q=0.5)
    >>> res.params.round(4).to_dict()
    {'Intercept': 81.4822, 'income': 0.5602}
    """

    _usual_covariance = "nid"
    _covariances = (
        AUTO,
        NID,
        IID,
        FITTED,
        KERNEL,
        STATSMODELS_ROBUST,
        STATSMODELS_IID,
        *SHARED_BY_QUANTILES,
    )
    _family = Family(QuantileFit, Quantile, QuantileResults, QuantileLevels)
    _sparse = _partitioned = True

    @overload
    def fit(
        self,
        q: float = ...,
        vcov: Vcov | None = ...,
        kernel: Kernel | None = ...,
        bandwidth: Bandwidth | None = ...,
        max_iter: float | None = ...,
        p_tol: float | None = ...,
        *,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        jackknife: bool = ...,
        constraints: None = ...,
        noncrossing: bool = ...,
    ) -> QuantileResults: ...
    @overload
    def fit(
        self,
        q: Numbers,
        vcov: Vcov | None = ...,
        kernel: Kernel | None = ...,
        bandwidth: Bandwidth | None = ...,
        max_iter: float | None = ...,
        p_tol: float | None = ...,
        *,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        jackknife: bool = ...,
        constraints: None = ...,
        noncrossing: bool = ...,
    ) -> QuantileLevels[QuantileResults]: ...
    @overload
    def fit(
        self,
        q: float = ...,
        vcov: Vcov | None = ...,
        kernel: Kernel | None = ...,
        bandwidth: Bandwidth | None = ...,
        max_iter: float | None = ...,
        p_tol: float | None = ...,
        *,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        constraints: Constraints,
        noncrossing: bool = ...,
    ) -> RestrictedResults: ...
    @overload
    def fit(
        self,
        q: Numbers,
        vcov: Vcov | None = ...,
        kernel: Kernel | None = ...,
        bandwidth: Bandwidth | None = ...,
        max_iter: float | None = ...,
        p_tol: float | None = ...,
        *,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        constraints: Constraints,
        noncrossing: bool = ...,
    ) -> RestrictedLevels: ...
    @clocked("Fitting")
    def fit(
        self,
        q: float | Numbers = 0.5,
        vcov: Vcov | None = None,
        kernel: Kernel | None = None,
        bandwidth: Bandwidth | None = None,
        max_iter: float | None = None,
        p_tol: float | None = None,
        *,
        cov_type: LinearQuantileCov | None = None,
        cov_kwds: CovKwds | None = None,
        jackknife: bool = False,
        constraints: Constraints | None = None,
        noncrossing: bool = False,
    ) -> Inferred:
        """Fit one level, or several.

        Parameters
        ----------
        q : float or sequence of float
            Strictly between 0 and 1. A sequence gives one object for all levels.
        vcov : {"robust", "iid"}, optional
            Selects one of statsmodels' two covariance estimators, in place of ``cov_type``.
            Giving ``kernel`` or ``bandwidth`` without ``cov_type`` implies ``"robust"``.
        kernel : {"epa", "biw", "cos", "gau", "par"}, optional
            The kernel of those two estimators.
        bandwidth : {"hsheather", "bofinger", "chamberlain"}, optional
            The bandwidth rule of any density estimate.
        max_iter, p_tol : optional
            Accepted for statsmodels scripts. The exact solver needs neither.
        cov_type : {"auto", "nid", "iid", "fitted", "kernel", "cluster", "hac", "bootstrap"}
            The default, ``"auto"``, is ``"nid"`` where that passes its check, and otherwise a
            seeded bootstrap. With absorbed effects it is ``"cluster"``. See :doc:`/inference`.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        jackknife : bool
            Correct the bias that absorbed effects cause in a short panel; see :doc:`/panels`.
        constraints : str, tuple or list, optional
            Such as ``"x1 >= 0, x1 + x2 <= 3"``; ``(R, r)`` for ``R b >= r``; or ``(R, "=", r)``.
            They hold at every level; see :doc:`/penalties`.
        noncrossing : bool
            Minimise the levels' summed loss, with the fits in order at every training row. The
            default ``cov_type`` is then a seeded bootstrap.
        """
        if max_iter is not None:
            check_positive("max_iter", max_iter)
        if p_tol is not None:
            check_positive("p_tol", p_tol)
        kind, options = _as_statsmodels_spells_it(vcov, kernel, bandwidth, cov_type, cov_kwds)
        ordered = sorted(check_levels(q)) if check_flag("noncrossing", noncrossing) else []
        restricted = noncrossing or constraints is not None
        if restricted and self.design.effects is not None:
            raise ValueError(
                "constraints and noncrossing need all coefficients; write the absorbed factors as "
                "terms, such as + C(id)."
            )
        if is_lazy(self.design.y) and (restricted or jackknife):
            raise NeedsAllRows(
                "constraints, noncrossing and jackknife are not offered for a Dask DataFrame."
            )
        if kind is None or str(kind).lower() == AUTO.name:
            kind = Default("nid" if restricted or jackknife else AUTO.name)
            if ordered:
                kind = "bootstrap"
                options = {"reps": _ORDERED_DRAWS} | options
            elif options.get("intervals") == "percentile":
                kind = "bootstrap"
        setup = self._prepare(kind, options)
        if check_flag("jackknife", jackknife):
            labels = self._unit_labels()
            setup = in_halves(setup, None if labels is None else named_units(setup.design, labels))
        if restricted:
            restrictions = read_constraints(constraints, setup.design)
            setup = setup.with_options(constraints=restrictions, ordered=ordered)
        return self._fit_levels(q, setup)

    def _unit_labels(self) -> pd.Index | None:
        """Return the unit of each row of the subset, if the model knows it."""
        return self.design.units

    def _family_of(self, setup: Setup) -> Family:
        if "constraints" in setup.options:
            return RESTRICTED
        return SPLIT_PANEL if "halves" in setup.options else self._family

    def _solve_levels(self, setup: Setup, levels: list[float]) -> list[Any]:
        if "constraints" in setup.options:
            return setup.problem(RestrictedProblem.of).solve_levels(levels)
        if "halves" in setup.options:
            return [solve_split(setup, q) for q in levels]
        return setup.problem(problem_of).solve_levels(levels)

    @clocked("Fitting")
    def fit_process(self) -> QuantileProcess:
        """Solve for every level in (0, 1) at once.

        The coefficients are a step function of ``q``, with a little over ``n`` steps.

        Examples
        --------
        >>> data = {"x": [1, 1.5, 2, 2.5, 3, 4], "y": [3, 1, 1.5, 4.5, 4, 5]}
        >>> rq.QuantReg("y ~ x", data).fit_process().breakpoints.round(4).tolist()
        [0.2, 0.45, 0.55, 0.8125]
        """
        return QuantileProcess.solve(self)

    def _restore(self, kind: str, state: dict[str, Any]) -> object:
        return (
            QuantileProcess(self, **state) if kind == "process" else super()._restore(kind, state)
        )
