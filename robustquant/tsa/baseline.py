"""The least squares autoregression that a QAR is compared with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.inference.distributions import normal_quantile
from robustquant.ols.results import OLSResults
from robustquant.options import check_count, check_levels
from robustquant.tsa.series import future_of


def lag_polynomial(model: Any, params: FloatArray) -> FloatArray:
    """Return the coefficients of ``1 - a1 z - ... - ap z^p``, from the constant up."""
    polynomial = np.zeros(max(model.lags, default=0) + 1)
    polynomial[0], polynomial[list(model.lags)] = 1.0, -params[model._lag_columns]
    return polynomial


class Dynamics:
    """What the lag coefficients of one fit imply."""

    model: Any
    _params: Any

    @property
    def persistence(self) -> float:
        """The sum of the lag coefficients; 1 is a unit root."""
        return float(self._params[self.model._lag_columns].sum())

    @property
    def roots(self) -> Any:
        """The roots of ``1 - a1 z - ... - ap z^p``, smallest first; stable if all exceed 1."""
        roots = np.roots(lag_polynomial(self.model, self._params)[::-1]).astype(complex)
        return roots[np.argsort(np.abs(roots), kind="stable")]


class ARResults(Dynamics, OLSResults):
    """A least squares autoregression; it has all of the least squares results."""

    _title = "Least Squares Autoregression Results"
    _kind = "baseline"

    def forecast(
        self, steps: int = 1, exog: Any = None, q: float | Sequence[float] | None = None
    ) -> Any:
        """Return the mean of each future period or, given ``q``, its Gaussian quantiles."""
        from scipy.signal import lfilter

        future = future_of(self.model, check_count("steps", steps), exog)
        mean = future.advance(lambda step: self._params[None], 1)
        if q is None:
            return pd.Series(mean[:, 0], future.index, name=self._design.response)
        levels = check_levels(q)
        response = lfilter([1.0], lag_polynomial(self.model, self._params), np.arange(steps) == 0)
        spread = self.root_mse * np.sqrt(np.cumsum(response**2))
        values = mean + np.outer(spread, [normal_quantile(level) for level in levels])
        return pd.DataFrame(values, future.index, pd.Index(levels, name="q"))

    def _heading(self, yname: str | None) -> dict[str, Any]:
        return super()._heading(yname) | {"Model": "AR"}

    def _fit_facts(self) -> dict[str, Any]:
        return super()._fit_facts() | {"Persistence": self.persistence}
