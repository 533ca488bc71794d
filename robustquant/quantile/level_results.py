"""A quantile regression at several levels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import pandas as pd

from robustquant.base import LevelResults
from robustquant.base.shared_methods import akaike, schwarz
from robustquant.data.sparse_columns import Columns
from robustquant.quantile import distribution
from robustquant.quantile.distribution import Knots
from robustquant.quantile.results import QuantileResults

R = TypeVar("R", bound=QuantileResults)


class QuantileLevels(LevelResults[R]):
    """Quantile regressions at several levels.

    Between the levels, the conditional distribution is interpolated linearly.
    """

    aic = property(akaike)
    bic = property(schwarz)
    quantile = distribution.quantile
    cdf = distribution.cdf
    density = distribution.density
    prediction_interval = distribution.prediction_interval

    @property
    def objective(self) -> pd.Series:
        """The minimised loss at each level."""
        return self._levels.gather("objective")

    @property
    def prsquared(self) -> pd.Series:
        """The pseudo R² at each level."""
        return self._levels.gather("prsquared")

    @property
    def llf(self) -> pd.Series:
        """The log-likelihood at each level."""
        return self._levels.gather("llf")

    @property
    def unique(self) -> pd.Series:
        """Whether the optimum at each level is unique."""
        return self._levels.gather("unique")

    def _knots(self, X: Columns) -> Iterator[Knots]:
        levels = np.sort(self.q)
        return (Knots(levels, values, steps=False) for values in np.sort(self._analysis.at(X)))
