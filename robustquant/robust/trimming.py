"""The arithmetic of the estimators that keep or delete whole rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.inference import Covariance, FlippedScores, Linearisation, Sampling, Setup
from robustquant.inference.bootstrap import Refit
from robustquant.robust.problem import EXACT_FIT, problem_of
from robustquant.solvers.robust.least_median import least_median
from robustquant.solvers.robust.problem import (
    RobustFit,
    RobustProblem,
    refit_inliers,
)
from robustquant.solvers.robust.search import Plan, minimise
from robustquant.solvers.robust.trimmed import TrimmedCriterion

_SUBSETS_PER_DRAW = 64
#: The whole estimator, given its first fit, so that each bootstrap draw chooses its rows anew.
Solver = Callable[[RobustFit, RobustProblem], RobustFit]


def _resolve(
    problem: RobustProblem, solve: Solver, fit: RobustFit, counts: FloatArray
) -> FloatArray:
    return solve(fit, problem.resampled(counts)).coef


def search_again(median: bool, fit: RobustFit, problem: RobustProblem) -> RobustFit:
    """Search a bootstrap sample from the original solution and a few fresh subsets."""
    plan = Plan(_SUBSETS_PER_DRAW * (8 if median else 1), False, 0)
    if median:
        raw = least_median(problem, fit.h, plan, fit.raw_coef)
    else:
        raw = minimise(problem, TrimmedCriterion(problem, fit.h), plan, fit.raw_coef)
    return refit_inliers(problem, raw) if fit.reweighted else raw


def from_scratch(
    solve: Callable[[RobustProblem], RobustFit], fit: RobustFit, problem: RobustProblem
) -> RobustFit:
    """Run an estimator that needs no start."""
    return solve(problem)


@dataclass(frozen=True, eq=False)
class Trimmed:
    """The ``Estimator`` of a fit whose robust weights are 0 or 1."""

    setup: Setup
    fit: RobustFit
    solve: Solver

    @property
    def deleted(self) -> int:
        """The rows that are not in the final fit."""
        return self.setup.design.nobs - self._kept if self.fit.reweighted else 0

    @property
    def _kept(self) -> int:
        copies, kept = self.setup.sampling.copies, self.fit.robust_weights > 0
        return int(kept.sum() if copies is None else copies @ kept)

    @property
    def _sampling(self) -> Sampling:
        """The rows as the least squares formulas take them."""
        return self.setup.sampling.assuming("precision")

    def shrinkage(self) -> float:
        """Return the variance of normal errors over their robustly weighted variance."""
        return 1.0

    @cached_property
    def _weights(self) -> FloatArray:
        return self.setup.sampling.multipliers * self.fit.robust_weights

    @property
    def root_mse(self) -> float:
        """The residual standard deviation of the rows that are not outliers."""
        sampling, kept, df = (
            self._sampling,
            self.fit.robust_weights,
            self._kept - len(self.fit.coef),
        )
        if df <= 0:
            return np.nan
        mean = sampling.total(
            kept * (sampling.scalings * self.fit.residuals) ** 2
        ) / sampling.total(kept)
        return float(np.sqrt(mean * self._kept / df))

    def _linearise(self) -> Linearisation:
        if not self.fit.reweighted:
            raise ValueError(
                "This estimator has no linear approximation, which the wild bootstrap needs; "
                "use method='pairs'."
            )
        bread = self.setup.design.matrix.bread(self._weights)
        return Linearisation(bread, self._weights * self.fit.residuals)

    def variation(self) -> Linearisation | Covariance:
        if self.fit.scale == 0 or self.deleted >= self.setup.design.df_resid:
            reason = "too few rows were kept." if self.fit.scale else EXACT_FIT
            return Covariance.undefined(len(self.fit.coef), reason)
        linear = self._linearise()
        if self.setup.kind != "conditional":
            return linear
        unit = self._sampling.unit_covariance(linear.bread, self.fit.robust_weights)
        return Covariance(self.root_mse**2 * unit, blind=linear.bread.blind)

    def refit(self) -> Refit:
        return partial(_resolve, self.setup.problem(problem_of), self.solve, self.fit)

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self._linearise())
