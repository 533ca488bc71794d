"""Expectile regressions at one level and at several."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base import LevelResults, Results
from robustquant.base.hypotheses import HypothesisTest
from robustquant.data import Design
from robustquant.diagnostics.influence import Influence, least_squares_influence
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.covariance import Bread, Linearisation
from robustquant.quantile.levels import QuantileLevels
from robustquant.quantile.results import QuantileResults
from robustquant.solvers.expectile import ExpectileFit, ExpectileProblem, side_weights
from robustquant.solvers.order import interquartile_range, typical_size


def problem_of(design: Design) -> ExpectileProblem:
    """Prepare a design for the solver."""
    blur = design.conditioner.blur
    return ExpectileProblem(design.Z, design.y, design.weights, design.whitener, design.gram, blur)


class Asymmetry:
    """What any fit with unequal weights above and below can report."""

    _design: Design
    _estimate: Any

    @property
    def omega(self) -> float:
        """The weight on positive residuals, relative to that on the others."""
        level = getattr(self._estimate, "level", self._estimate.q)
        return float(level / (1 - level))

    @property
    def share_below(self) -> float:
        """The weighted share of the rows on or below the fit."""
        return float(np.average(self._estimate.residuals <= 0, weights=self._design.weights))


def _reweighted(
    problem: ExpectileProblem, q: float, power: float, start: FloatArray, counts: FloatArray
) -> FloatArray:
    return converged_coef(problem.resampled(counts).solve(q, power, start))


class ExpectileResults(Asymmetry, Results[ExpectileFit]):
    """An expectile regression at one level; it has all of the shared results."""

    _title = "Expectile Regression Results"
    _record = ExpectileFit
    _level_name = "Level"

    @property
    def q(self) -> float:
        """The level."""
        return float(self._estimate.q)

    @property
    def objective(self) -> float:
        """The minimised loss."""
        return float(self._estimate.objective)

    @property
    def iterations(self) -> int:
        """The number of Newton steps."""
        return int(self._estimate.iterations)

    @property
    def _power(self) -> float:
        return float(getattr(self.model, "power", 2))

    @cached_property
    def _unit(self) -> float:
        return typical_size(self._estimate.residuals)

    def _score(self, residuals: FloatArray) -> FloatArray:
        """Return the derivative of the loss, in the units of the response."""
        weights = self._design.row_weights * side_weights(residuals > 0, self._estimate.level)
        return (
            weights
            * np.copysign(np.abs(residuals / self._unit) ** (self._power - 1), residuals)
            * self._unit
        )

    @cached_property
    def _slopes(self) -> FloatArray:
        """The derivative of each row's score."""
        r, power = self._estimate.residuals, self._power
        if power >= 2:
            weights = self._design.row_weights * side_weights(r > 0, self._estimate.level)
            return weights * (power - 1) * np.abs(r / self._unit) ** (power - 2)
        # The derivative is infinite at zero, where the fit puts some rows; average it.
        h = interquartile_range(r) or self._unit
        h *= len(r) ** (-1 / 3) * (0.5 + 3 * abs(self._estimate.level - 0.5))
        return np.asarray((self._score(r + h) - self._score(r - h)) / (2 * h))

    def _linearise(self) -> Linearisation:
        bread = Bread.invert(self._design.Z, self._slopes, self._whitener)
        return bread.linearise(self._design.Z, self._score(self._estimate.residuals))

    def _refit(self) -> Refit:
        fit = self._estimate
        return partial(_reweighted, problem_of(self._design), fit.q, self._power, fit.coef)

    def get_influence(self) -> Influence:
        """Return one-step influence measures, the asymmetric weights held fixed."""
        design, r = self._design, self._estimate.residuals
        sizes = np.maximum(np.abs(r) / self._unit, 1e-6) ** (self._power - 2)
        weights = design.row_weights * side_weights(r > 0, self._estimate.level) * sizes
        return least_squares_influence(
            design, r, weights, "Influence (one step, weights held fixed)"
        )

    def _model_facts(self) -> dict[str, Any]:
        return {"Level": f"{self.q:g}", "Power": f"{self._power:g}"}

    def _fit_facts(self) -> dict[str, Any]:
        return {"Omega": self.omega, "Share below": self.share_below, "Loss": self.objective}


class AbsoluteResults(Asymmetry, QuantileResults):
    """An ``ExpectileReg`` fit with ``power=1``; it has all of the quantile results."""


class ExpectileLevels(LevelResults[Any]):
    """Expectile regressions at several levels."""

    @property
    def objective(self) -> pd.Series:
        """The minimised loss at each level."""
        return self._by_level("objective")

    @property
    def omega(self) -> pd.Series:
        """The weight on positive residuals at each level."""
        return self._by_level("omega")

    @property
    def share_below(self) -> pd.Series:
        """The share of the rows on or below each fit."""
        return self._by_level("share_below")

    def test_homoscedasticity(self) -> HypothesisTest:
        """Run Newey and Powell's (1987) test: that the slopes are equal at all levels."""
        return replace(self.test_equal_slopes(), name="Newey-Powell test of homoscedasticity")


class AbsoluteLevels(QuantileLevels, ExpectileLevels):
    """``ExpectileReg`` fits with ``power=1`` at several levels."""
