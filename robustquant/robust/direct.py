"""The robust estimators that need no random search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, ClassVar

import numpy as np

from robustquant.base import Model
from robustquant.base.choices import SHARED_COVARIANCES
from robustquant.exceptions import DataError
from robustquant.options import check_choice, check_flag, check_positive
from robustquant.robust.results import problem_of
from robustquant.robust.smooth_results import RLMResults
from robustquant.robust.trimmed_results import RepeatedMedianResults, TRADEResults
from robustquant.solvers.least_squares import least_squares
from robustquant.solvers.robust.norms import NORMS
from robustquant.solvers.robust.repeated_median import repeated_median
from robustquant.solvers.robust.reweighting import MEstimate, mad_scale
from robustquant.solvers.robust.trade import trade

#: For estimators that have no formula for their errors; seeded so that a summary repeats.
DEFAULT_BOOTSTRAP = {"reps": 199, "seed": 0}
_MAX_PAIRWISE_ROWS = 50_000


def require_majority(model: Model) -> None:
    """Raise unless half of the rows can outnumber the coefficients."""
    n, p = model.design.X.shape
    if n <= 2 * p:
        raise DataError(
            f"{type(model).__name__} needs more than twice as many rows as coefficients "
            f"(n > 2p); there are {n} rows for {p}."
        )


class RLM(Model):
    """M-estimation by iteratively reweighted least squares, as in R's ``MASS::rlm``.

    Solves ``sum(w * psi(r / s) * x) = 0`` from the least squares fit, where ``s`` is the
    median absolute residual over 0.6745. It resists outliers in y, not leverage points.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.
    norm : {"bisquare", "huber", "hampel"}
        The function psi.
    tuning : float or sequence of float, optional
        Its constants, in units of ``s``: by default 4.685, 1.345 and (2, 4, 8). Cleveland's
        six median absolute residuals are ``6 * 0.6745``.

    Examples
    --------
    >>> res = rq.RLM("stack_loss ~ air_flow + water_temp + acid_conc",
    ...              rq.datasets.load_stackloss()).fit()
    >>> res.outliers[res.outliers].index.tolist()
    [3, 20]
    """

    _options = ("norm", "tuning")
    _covariances: ClassVar = {"huber": (), "sandwich": ()}
    _results = RLMResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        norm: str = "bisquare",
        tuning: float | Sequence[float] | None = None,
        **data_options: Any,
    ) -> None:
        self.norm = check_choice("norm", norm, NORMS)
        defaults = astuple(NORMS[norm]())
        given = defaults if tuning is None else np.atleast_1d(tuning).tolist()
        self.tuning = tuple(check_positive("tuning", value) for value in given)
        if len(given) != len(defaults) or (
            norm == "hampel" and not given[0] <= given[1] < given[2]
        ):
            raise ValueError(f"tuning for {norm!r} must look like {defaults}; got {tuning!r}.")
        super().__init__(endog, exog, **data_options)

    def fit(
        self,
        *,
        update_scale: bool = True,
        cov_type: str = "huber",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> RLMResults:
        """Fit the model.

        Parameters
        ----------
        update_scale : bool
            Renew the scale at each step, or hold that of the least squares residuals.
        cov_type : {"huber", "sandwich", "cluster", "hac", "bootstrap"}
            ``"huber"`` is R's formula, which assumes equal variances.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        """
        model, choice = self._prepare(cov_type, cov_kwds)
        design, problem = model.design, problem_of(model.design)
        start = least_squares(design.Z, design.y, design.weights, design.gram)
        held = None
        if not check_flag("update_scale", update_scale):
            held = mad_scale(problem, problem.residuals(start))
        fit = MEstimate(NORMS[self.norm](*self.tuning), held).solve(problem, start)
        return RLMResults(model, replace(fit, held_scale=held), choice)


class TRADE(Model):
    """Trim and delete (Dijkstra, 1990): three least squares fits, each open to inspection.

    Fits all rows; then the half with the smaller residuals; then the rows within 2.5
    robust standard deviations of that second fit. Its breakdown point is zero.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> res = rq.TRADE("y ~ x1 + x2 + x3", rq.datasets.load_hbk()).fit()
    >>> [step.nobs for step in res.steps]
    [75, 38, 63]
    """

    _covariances: ClassVar = {"conditional": (), "sandwich": ()}
    _results = TRADEResults

    def fit(
        self, *, cov_type: str = "conditional", cov_kwds: Mapping[str, Any] | None = None
    ) -> TRADEResults:
        """Fit the model.

        Parameters
        ----------
        cov_type : {"conditional", "sandwich", "cluster", "hac", "bootstrap"}
            All but the bootstrap take the rows kept as given.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        """
        model, choice = self._prepare(cov_type, cov_kwds)
        require_majority(model)
        return TRADEResults(model, trade(problem_of(model.design)), choice)


class RepeatedMedian(Model):
    """Siegel's line for one predictor, with a breakdown point of 50%.

    The slope is the median over the points of the median slope to the other points, and
    the intercept is the median of ``y - slope * x``. Time grows with n².

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> res = rq.RepeatedMedian("log_light ~ log_temperature", rq.datasets.load_stars()).fit()
    >>> res.params.round(3).tolist()
    [-5.975, 2.5]
    """

    _shared_covariances: ClassVar = {"bootstrap": SHARED_COVARIANCES["bootstrap"]}
    _results = RepeatedMedianResults

    def fit(
        self, *, cov_type: str = "bootstrap", cov_kwds: Mapping[str, Any] | None = None
    ) -> RepeatedMedianResults:
        """Fit the line.

        Parameters
        ----------
        cov_type : {"bootstrap"}
            The asymptotic variance is approached too slowly to be of use.
        cov_kwds : dict, optional
            The bootstrap's options; by default 199 draws with a fixed seed.
        """
        model, choice = self._prepare(cov_type, DEFAULT_BOOTSTRAP | dict(cov_kwds or {}))
        design = model.design
        if len(design.names) != 2 or design.intercept is None:
            raise DataError(
                "RepeatedMedian fits a constant and one predictor; this model has "
                f"{', '.join(design.names)}. For more predictors use MMEstimator."
            )
        if len(design.y) > _MAX_PAIRWISE_ROWS:
            raise DataError(
                f"RepeatedMedian compares all pairs of rows; the limit is {_MAX_PAIRWISE_ROWS:,} "
                "rows. Use MMEstimator."
            )
        return RepeatedMedianResults(model, repeated_median(problem_of(design)), choice)
