"""The arithmetic of a least squares fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.diagnostics.measures import FULL_LEVERAGE, leverages
from robustquant.inference import Covariance, FlippedScores, Linearisation, Sampling, Setup
from robustquant.inference.bootstrap import Refit
from robustquant.inference.sandwich import sandwich
from robustquant.matrices import Bread
from robustquant.solvers.least_squares import least_squares, least_squares_residuals
from robustquant.solvers.sparse import Operand


@dataclass(frozen=True, eq=False)
class LeastSquaresFit:
    """The record of a least squares fit."""

    coef: FloatArray
    residuals: FloatArray
    converged: bool = True


def fit_least_squares(design: Design) -> LeastSquaresFit:
    """Fit a design."""
    coef = least_squares(design.operand, design.y, design.weights, design.for_arrays("gram"))
    residuals = least_squares_residuals(design.operand, design.y, coef, design.conditioner.blur)
    return LeastSquaresFit(coef, residuals)


def _reweighted(X: Operand, y: FloatArray, weights: FloatArray, counts: FloatArray) -> FloatArray:
    return least_squares(X, y, weights * counts)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The ``Estimator`` of ``OLS``."""

    setup: Setup
    fit: LeastSquaresFit

    @cached_property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.setup.sampling.multipliers @ self.fit.residuals**2)

    @cached_property
    def sampling(self) -> Sampling:
        """The rows as the classical formulas take them."""
        return self.setup.sampling.assuming("precision")

    @cached_property
    def variance(self) -> float:
        """That of the errors, once scaled."""
        squares = (self.sampling.scalings * self.fit.residuals) ** 2
        return self.sampling.total(squares) / self.setup.design.df_resid

    @cached_property
    def free(self) -> FloatArray:
        """One less each leverage; NaN where that is zero."""
        design = self.setup.design
        free = 1 - leverages(design.operand, design.weights, design.copies)
        return np.where(free < FULL_LEVERAGE, np.nan, free)

    @cached_property
    def _bread(self) -> Bread:
        return self.setup.design.matrix.bread(self.setup.sampling.multipliers)

    def _linearise(self, power: float) -> Linearisation:
        """Divide each residual by ``(1 - leverage) ** power``."""
        scores = self.setup.sampling.multipliers * self.fit.residuals
        return Linearisation(
            self._bread, np.nan_to_num(scores / self.free**power) if power else scores
        )

    def variation(self) -> Linearisation | Covariance:
        design, kind, bread = self.setup.design, self.setup.kind, self._bread
        if kind == "nonrobust":
            return Covariance(
                self.variance * self.sampling.unit_covariance(bread), blind=bread.blind
            )
        if not kind.startswith("HC"):
            return self._linearise(0)
        power, full = {"HC2": 0.5, "HC3": 1.0}.get(kind, 0.0), np.isnan(self.free)
        matrix = sandwich([self._linearise(power)], self.setup).matrix
        matrix *= design.nobs / design.df_resid if kind == "HC1" else 1
        if not full.any():
            return Covariance(matrix, blind=bread.blind)
        fate = "NaN" if power else "too small"
        problem = (
            f"The leverage is 1 in {design.rows.describe(full)}, so the variance there "
            f"cannot be estimated: standard errors that need it are {fate}."
        )
        directions = bread.inverse @ bread.rows.rows(full).T
        lengths = np.linalg.norm(np.linalg.solve(design.whitener, directions), axis=0)
        return Covariance(
            matrix, problems=(problem,), blind=directions / lengths if power else None
        )

    def refit(self) -> Refit:
        design = self.setup.design
        return partial(_reweighted, design.operand, design.y, self.setup.sampling.multipliers)

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self._linearise(0 if clustered else 0.5))
