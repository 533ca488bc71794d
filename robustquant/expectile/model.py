"""The expectile and regression percentile models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from robustquant.base import LevelModel
from robustquant.expectile.percentile import PercentileLevels, PercentileResults
from robustquant.expectile.results import (
    AbsoluteLevels,
    AbsoluteResults,
    ExpectileLevels,
    ExpectileResults,
    problem_of,
)
from robustquant.inference.covariance import CovarianceChoice
from robustquant.options import check_positive
from robustquant.quantile.results import fit_quantiles

_MAX_POWER = 20


class AsymmetricModel(LevelModel):
    """A model that weights residuals above and below the fit differently."""

    _covariances: ClassVar = {"sandwich": ()}

    def fit(
        self,
        q: float | Sequence[float] = 0.5,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> Any:
        """Fit one level, or several.

        Parameters
        ----------
        q : float or sequence of float
            Strictly between 0 and 1. A sequence gives one object for all levels.
        cov_type : {"sandwich", "cluster", "hac", "bootstrap"}
            See :doc:`/inference`.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        """
        return self._fit(q, cov_type, cov_kwds)


class ExpectileReg(AsymmetricModel):
    """Expectile regression: minimises ``sum(w * abs(q - [r <= 0]) * abs(r) ** power)``.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.
    power : float
        From 1 to 20. 2 gives expectiles, and least squares at ``q=0.5``. 1 gives
        ``QuantReg``'s fit, with its ``nid`` errors as the sandwich.

    Examples
    --------
    >>> res = rq.ExpectileReg("foodexp ~ income", rq.datasets.load_engel()).fit(q=0.9)
    >>> round(res.omega, 6), round(res.share_below, 2)
    (9.0, 0.8)
    """

    _options = ("power",)

    def __init__(self, endog: Any, exog: Any = None, *, power: float = 2, **data_options: Any):
        self.power = check_positive("power", power)
        if not 1 <= self.power <= _MAX_POWER:
            raise ValueError(f"power must be from 1 to {_MAX_POWER}; got {power}.")
        super().__init__(endog, exog, **data_options)

    @property
    def _results(self) -> Any:
        return AbsoluteResults if self.power == 1 else ExpectileResults

    @property
    def _level_results(self) -> Any:
        return AbsoluteLevels if self.power == 1 else ExpectileLevels

    def _fit_levels(self, levels: list[float], choice: CovarianceChoice) -> list[Any]:
        if self.power == 1:
            sandwich = choice.kind == "sandwich"
            return fit_quantiles(self, levels, CovarianceChoice("nid") if sandwich else choice)
        problem, fits, start = problem_of(self.design), {}, None
        for q in sorted(levels):
            fit = fits[q] = problem.solve(q, self.power, start)
            start = fit.coef if fit.residuals.any() else None
        return [ExpectileResults(self, fits[q], choice) for q in levels]


class PercentileReg(AsymmetricModel):
    """Efron's (1991) regression percentiles.

    The percentile at ``q`` is the expectile plane whose weight ``omega`` on positive
    residuals puts the share ``q`` of the rows on or below it.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> res = rq.PercentileReg("foodexp ~ income", rq.datasets.load_engel()).fit(q=0.8)
    >>> res.share_below
    0.8
    """

    _results = PercentileResults
    _level_results = PercentileLevels

    def _fit_levels(self, levels: list[float], choice: CovarianceChoice) -> list[Any]:
        problem = problem_of(self.design)
        return [PercentileResults(self, problem.percentile(q), choice) for q in levels]
