"""The least squares autoregression that a QAR is compared with, and what lags imply."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base.covariance_options import plain_setup
from robustquant.inference import Inference
from robustquant.inference.distributions import normal_quantile
from robustquant.ols.estimator import LeastSquares, fit_least_squares
from robustquant.ols.results import OLSResults
from robustquant.options import (
    check_count,
    check_levels,
)


def _lag_polynomial(results: Any) -> FloatArray:
    """Return the coefficients of ``1 - a1 z - ... - ap z^p``, from the constant up."""
    series = results.model.series
    polynomial = np.zeros(max(series.lags, default=0) + 1)
    polynomial[[0, *series.lags]] = [1.0, *-np.asarray(results.params)[series.lag_columns]]
    return polynomial


def persistence(results: Any) -> float:
    """The sum of the lag coefficients; 1 is a unit root."""
    return float(np.asarray(results.params)[results.model.series.lag_columns].sum())


def roots(results: Any) -> FloatArray:
    """The roots of ``1 - a1 z - ... - ap z^p``, smallest first; stable if all exceed 1."""
    found = np.roots(_lag_polynomial(results)[::-1]).astype(complex)
    return found[np.argsort(np.abs(found), kind="stable")]


class ARResults(OLSResults):
    """A least squares autoregression; it has all of the least squares results."""

    _title = "Least Squares Autoregression Results"
    model: Any
    persistence = property(persistence)
    roots = property(roots)

    def forecast(
        self, steps: int = 1, exog: Any = None, q: float | Sequence[float] | None = None
    ) -> pd.Series | pd.DataFrame:
        """Return the mean of each future period or, given ``q``, its Gaussian quantiles."""
        from scipy.signal import lfilter

        future = self.model.series.future(check_count("steps", steps), exog)
        mean = future.advance(lambda step: self._params[None], 1)
        if q is None:
            return pd.Series(mean[:, 0], future.index, name=self._design.response)
        levels = check_levels(q)
        response = lfilter([1.0], _lag_polynomial(self), np.arange(steps) == 0)
        spread = self.root_mse * np.sqrt(np.cumsum(response**2))
        values = mean + np.outer(spread, [normal_quantile(level) for level in levels])
        return pd.DataFrame(values, future.index, pd.Index(levels, name="q"))

    def _options(self) -> dict[str, Any]:
        return {"Model": "AR"}

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"Persistence": self.persistence}

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "baseline", {}


def least_squares_autoregression(model: Any) -> ARResults:
    """Fit a QAR's design by least squares."""
    setup = plain_setup(model.design, "nonrobust", serial=True)
    return ARResults(model, Inference([LeastSquares(setup, fit_least_squares(model.design))]))
