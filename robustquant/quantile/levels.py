"""A quantile regression at several levels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base import LevelResults
from robustquant.inference.covariance import Bread
from robustquant.quantile.covariance import joint_covariance
from robustquant.quantile.distribution import ConditionalDistribution, Knots
from robustquant.quantile.results import QuantileResults


class QuantileLevels(LevelResults[QuantileResults], ConditionalDistribution):
    """Quantile regressions at several levels.

    Between the levels, the conditional distribution is interpolated linearly.
    """

    @property
    def objective(self) -> pd.Series:
        """The minimised loss at each level."""
        return self._by_level("objective")

    @property
    def prsquared(self) -> pd.Series:
        """The pseudo R² at each level."""
        return self._by_level("prsquared")

    @property
    def unique(self) -> pd.Series:
        """Whether the optimum at each level is unique."""
        return self._by_level("unique")

    def _asymptotic_joint(self) -> FloatArray:
        if self.cov_type in ("cluster", "hac"):
            return super()._asymptotic_joint()
        if self.cov_type == "statsmodels-robust":
            raise ValueError(
                "statsmodels' robust estimator has no covariance across levels; "
                "fit with cov_type='nid', 'kernel' or 'bootstrap'."
            )
        n, p = self._design.X.shape
        lacking = Bread(np.zeros((p, p)), None, np.zeros(n, dtype=bool))
        breads = [lacking if isinstance(fit._bread, str) else fit._bread for fit in self._fits]
        return joint_covariance(self._fits[0]._problem, self._levels, breads)

    def _knots(self, row: FloatArray) -> Knots:
        return Knots(np.sort(self._levels), np.sort(self._coefs @ row), steps=False)
