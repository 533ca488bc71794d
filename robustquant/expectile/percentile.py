"""Regression percentiles at one level and at several."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.expectile.results import ExpectileLevels, ExpectileResults, problem_of
from robustquant.inference import density
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.covariance import Linearisation
from robustquant.inference.distributions import normal_density, normal_quantile
from robustquant.ols import OLS
from robustquant.solvers.expectile import ExpectileFit, ExpectileProblem


def _reweighted(problem: ExpectileProblem, fit: ExpectileFit, counts: FloatArray) -> FloatArray:
    return converged_coef(problem.resampled(counts).percentile(fit.q, fit))


class PercentileResults(ExpectileResults):
    """A regression percentile; it has all of the expectile results."""

    _title = "Regression Percentile Results"
    _level_name = "Percentile"

    @property
    def expectile_level(self) -> float:
        """The ``q`` at which ``ExpectileReg`` gives this plane."""
        return float(self._estimate.level)

    @property
    def normal_omega(self) -> float:
        """The omega that normal errors would need: ``1 + z / (phi(z) - (1 - q) z)``."""
        z = normal_quantile(self.q)
        return float(1 + z / (normal_density(z) - (1 - self.q) * z))

    @property
    def parallel_params(self) -> Any:
        """The normal-theory plane: least squares, shifted by ``z`` standard deviations."""
        design = self._design
        if design.intercept is None:
            raise ValueError("Parallel planes need a model with a constant.")
        ols = OLS._of(design).fit()
        shift = normal_quantile(self.q) * ols.root_mse / np.sqrt(design.row_weights.mean())
        coef = ols._estimate.coef + shift * design.intercept
        return design.label_terms(design.conditioner.to_params(coef))

    def _linearise(self) -> Linearisation:
        """Add the move along the path by which omega restores the share below."""
        fixed, design, r = super()._linearise(), self._design, self._estimate.residuals
        h = density.inner_bandwidth(self.q, self.nobs)
        width = (density.kernel_width(r, float(r.std()), self.q, h) or self._unit) / 4
        crossing = (design.row_weights * normal_density(r / width) / width) @ design.Z
        tangent = problem_of(design).tangent(self._estimate)
        excess = design.row_weights * ((r <= 0) - self.share_below) + fixed.pulls @ crossing
        with np.errstate(divide="ignore", invalid="ignore"):
            pulls = fixed.pulls - np.outer(excess, tangent) / (crossing @ tangent)
        return Linearisation(pulls, fixed.blind)

    def _refit(self) -> Refit:
        return partial(_reweighted, problem_of(self._design), self._estimate)

    def _model_facts(self) -> dict[str, Any]:
        return {"Percentile": f"{self.q:g}"}

    def _fit_facts(self) -> dict[str, Any]:
        return {
            "Share below": self.share_below,
            "Omega": self.omega,
            "Omega if normal": self.normal_omega,
            "Expectile level": self.expectile_level,
        }

    def _convergence_note(self) -> str:
        return (
            f"No omega puts the share {self.q:g} of the rows below the plane: there are too few "
            "rows for this level, or too many ties. The most extreme plane has "
            f"{self.share_below:.4g}."
        )

    def _notes(self) -> list[str]:
        weights = self._design.row_weights
        missed = abs(self.share_below - self.q) > float(weights.max() / weights.sum())
        return ["Tied rows keep the share below from meeting its target."] * (
            missed and self.converged
        )


class PercentileLevels(ExpectileLevels):
    """Regression percentiles at several levels."""

    @property
    def expectile_level(self) -> pd.Series:
        """The expectile level of each plane."""
        return self._by_level("expectile_level")

    @property
    def parallel_params(self) -> pd.DataFrame:
        """The normal-theory planes, terms by levels."""
        return self._by_term("parallel_params")

    def table(self) -> pd.DataFrame:
        """Return omega, its normal-theory value, the share below and the coefficients by level."""
        columns = map(self._by_level, ("omega", "normal_omega", "share_below"))
        return pd.concat([*columns, self.params.T], axis=1)
