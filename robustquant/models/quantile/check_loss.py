"""What the results of all fits that minimise the check loss share."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from robustquant.inference import LevelEstimator
from robustquant.inference.contract import LevelRecord
from robustquant.results.inferred import Likelihood
from robustquant.results.linear import ResultsAtLevel
from robustquant.results.linear_levels import LevelResults
from robustquant.solvers.order import weighted_quantile
from robustquant.solvers.quantile import check_loss

UNCERTIFIED = "The optimum could not be certified; the columns may be too nearly collinear."


class LossRecord(LevelRecord, Protocol):
    """A record that has the loss at the fit."""

    @property
    def objective(self) -> float: ...


E = TypeVar("E", bound=LevelEstimator[LossRecord], covariant=True)
R = TypeVar("R", bound="CheckLossResults[Any]")


def laplace_likelihood(loss: float, n: int, q: float) -> float:
    """Return the log-likelihood that a check loss implies for asymmetric Laplace errors."""
    return n * float(np.log(q * (1 - q)) - 1 - np.log(loss / n)) if loss else np.inf


class CheckLossResults(ResultsAtLevel[E]):
    """Such a fit at one level."""

    @property
    def objective(self) -> float:
        """The sum of weighted check losses at the fit."""
        return self._estimator.fit.objective

    @cached_property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R²: the share of a constant's loss that is removed."""
        design = self._estimator.model_design
        constant = weighted_quantile(design.y, self.q, design.weights)
        baseline = float(design.row_weights @ check_loss(design.y - constant, self.q))
        if not baseline:
            return np.nan
        share = 1 - self.objective / baseline
        return share if abs(share) > 1e-13 else 0.0

    def _statistics(self) -> dict[str, Any]:
        return {"Pseudo R-squared": self.prsquared, "Check loss": self.objective}


class CheckLossLevels(LevelResults[R]):
    """Such fits at several levels."""

    @property
    def objective(self) -> pd.Series:
        """The loss at each level; a non-crossing fit minimises their sum."""
        return self._gather("objective")

    @property
    def prsquared(self) -> pd.Series:
        """The pseudo R² at each level."""
        return self._gather("prsquared")


class LaplaceResults(Likelihood, CheckLossResults[E]):
    """A fit at one level that has the likelihood of asymmetric Laplace errors."""

    @property
    def llf(self) -> float:
        """The log-likelihood under asymmetric Laplace errors, as in R's quantreg."""
        return laplace_likelihood(self.objective, self.nobs, self.q)


class LaplaceLevels(CheckLossLevels[R]):
    """Such fits at several levels."""

    @property
    def llf(self) -> pd.Series:
        """The log-likelihood at each level."""
        return self._gather("llf")

    @property
    def aic(self) -> pd.Series:
        """Akaike's criterion at each level."""
        return self._gather("aic")

    @property
    def bic(self) -> pd.Series:
        """Schwarz's criterion at each level."""
        return self._gather("bic")
