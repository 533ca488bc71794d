"""The arithmetic of the estimators that keep or delete whole rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.data.matrices import Bread
from robustquant.exceptions import NotOfferedError
from robustquant.inference import (
    Covariance,
    Doubt,
    Estimator,
    FlippedScores,
    Linearisation,
    RowScores,
    Sampling,
    Setup,
)
from robustquant.inference.bootstrap.draws import Refit
from robustquant.inference.checks.coverage import heteroskedasticity, misread_weights
from robustquant.inference.checks.effective_size import EffectiveSize
from robustquant.inference.distributions import normal_density
from robustquant.inference.doubts import (
    TOO_SMALL,
)
from robustquant.models.robust.problem import (
    EXACT_FIT,
    USE_SANDWICH,
    problem_of,
    sandwich_instead,
    scaled_residuals,
    searched_problem_of,
)
from robustquant.models.robust.stability import unsteady
from robustquant.solvers.robust.categories import reweight_categories
from robustquant.solvers.robust.least_median import least_median
from robustquant.solvers.robust.problem import (
    CUTOFF,
    RobustFit,
    RobustProblem,
)
from robustquant.solvers.robust.search import Plan, minimise
from robustquant.solvers.robust.trimmed import LTS_CUTOFF, TrimmedCriterion, normal_consistency

_SUBSETS_PER_DRAW = 64
# Few rows lie near the cut-off, so their count is pooled with that of so many normal errors.
_PRIOR_ROWS = 100
# The variance of repeated trimming at the cut-off of LTS, over that of least squares.
_TRIMMED_VARIANCE = 1.205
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
    return (
        reweight_categories(problem, raw, CUTOFF if median else LTS_CUTOFF)
        if fit.reweighted
        else raw
    )


def from_scratch(
    solve: Callable[[RobustProblem], RobustFit], fit: RobustFit, problem: RobustProblem
) -> RobustFit:
    """Run an estimator that needs no start."""
    return solve(problem)


@dataclass(frozen=True, eq=False)
class Trimmed(Estimator[RobustFit]):
    """The ``Estimator`` of a fit whose robust weights are 0 or 1."""

    solve: Solver
    #: Rows were kept within this many times ``fit.scale`` of the raw fit.
    cutoff: float = CUTOFF
    #: What the raw fit minimised: "trimmed" squares, their "median", or neither.
    raw: str = ""
    #: In simulations the sandwich lacks this multiple of p / n, as the rows kept suit the fit.
    overfit: float = 1.5

    @property
    def deleted(self) -> int:
        """The rows that are not in the final fit."""
        return self.setup.design.nobs - self._kept if self.fit.reweighted else 0

    @property
    def _kept(self) -> int:
        copies = self.setup.sampling.copies
        kept = self.fit.robust_weights > 0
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
        sampling = self._sampling
        kept = self.fit.robust_weights
        df = self._kept - len(self.fit.coef)
        if df <= 0:
            return np.nan
        mean = sampling.total(
            kept * (sampling.scalings * self.fit.residuals) ** 2
        ) / sampling.total(kept)
        return float(np.sqrt(mean * self._kept / df))

    def _linearise(self) -> Linearisation:
        if not self.fit.reweighted:
            raise NotOfferedError(
                "This estimator has no linear approximation, which the wild bootstrap needs; "
                "use method='pairs'."
            )
        if self.setup.as_published:
            return Linearisation(self._bread, self._weights * self.fit.residuals)
        # The rows kept follow the raw fit, and carry this share of its error into the final one.
        # So the final error is that of trimming again and again, plus a part of the raw
        # fit's excess. Errors with a large share are peaked and have less excess than the normal,
        # so the square of the share is drawn towards the normal's.
        shares, carried = self._carried_shares()
        design = self.setup.design
        variance = (
            1 + self._raw_excess * carried**1.5 * self._normal_share**0.5 / (1 - carried) ** 2
        )
        variance *= 1 + self.overfit * len(design.names) / design.nobs
        bread = design.matrix.bread(self._weights * (1 - shares))
        return Linearisation(bread, self._weights * self.fit.residuals * np.sqrt(variance))

    @property
    def _raw_excess(self) -> float:
        """The share by which the raw fit's variance exceeds that of repeated trimming."""
        n = self.setup.design.nobs
        if self.raw == "median":  # it converges at the rate n^(1/3); the constant is simulated
            return 1.6 * n ** (1 / 3)
        if self.raw != "trimmed":
            return 0.0
        share = self.fit.h / n
        return max(normal_consistency(share) ** 2 / share / _TRIMMED_VARIANCE - 1, 0.0)

    @cached_property
    def _bread(self) -> Bread:
        return self.setup.design.matrix.bread(self._weights)

    @property
    def _normal_share(self) -> float:
        return 2 * self.cutoff * float(normal_density(self.cutoff))

    def _carried_shares(self) -> tuple[FloatArray, float]:
        """Estimate ``c f(c) / F(c)`` for each row's absolute error at the cut-off; and its mean.

        Few rows lie near the cut-off. So their number is pooled with that of some normal errors,
        and is spread over the rows as the size of their errors is, by a linear fit.
        """
        sampling = self.setup.sampling
        design = self.setup.design
        limit = self.cutoff * self.fit.scale
        sizes = np.abs(scaled_residuals(self.setup, self.fit)) / limit
        kept = self.fit.robust_weights
        near = sampling.total(np.abs(sizes - 1) < 0.15) / 0.3
        mean = min(
            (near + _PRIOR_ROWS * self._normal_share) / (sampling.total(kept) + _PRIOR_ROWS), 0.5
        )
        # For normal errors the share grows about as the cube of the mean square of the rows kept.
        squares = design.matrix @ (
            self._bread.operator @ ((self._weights * sizes**2) @ design.matrix)
        )
        centre = np.average(sizes**2, weights=self._weights)
        if not centre:  # the rows kept lie on the plane
            return np.full(len(kept), mean), mean
        trust = design.nobs / (design.nobs + 30 * len(design.names))
        shares = mean * np.maximum(1 + trust * (squares / centre - 1), 0) ** 3
        return np.minimum(shares * mean / np.average(shares, weights=self._weights), 0.7), mean

    def row_scores(self) -> RowScores:
        kept = self.fit.robust_weights
        sampling = self._sampling if self.setup.cov.homoskedastic else self.setup.sampling
        return RowScores.of(sampling, kept * self.fit.residuals, kept, unevenness=1.5)

    def doubts(self, setup: Setup, size: EffectiveSize, covariance: Covariance) -> list[Doubt]:
        """Return the reasons to distrust the errors of a fit that chose its rows."""
        if setup.cov.resamples:
            return []
        moved = unsteady(setup, self.fit, covariance, chance=1.7)
        if not setup.cov.homoskedastic:
            return [moved]
        few = (size.rows < 15) | (len(size.rows) > 0.06 * setup.design.nobs)
        few &= size.rows > 1.5  # one row is fitted exactly, and never trimmed
        cause = "they take the rows kept as given, and few rows bear on them."
        found = [Doubt(few, TOO_SMALL + cause, USE_SANDWICH)]
        if not covariance.doubts:  # weights that are misread leave the variances unequal too
            robust = self._linearise()
            found.append(heteroskedasticity(setup, size, covariance, robust, USE_SANDWICH, 1.2))
        return [*found, moved]

    def fallback(self, doubts: Sequence[Doubt]) -> Setup | None:
        return sandwich_instead(self.setup, doubts)

    def variation(self) -> Linearisation | Covariance:
        if self.fit.scale == 0 or self.deleted >= self.setup.design.df_resid:
            reason = "too few rows were kept." if self.fit.scale else EXACT_FIT
            return Covariance.undefined(len(self.fit.coef), reason)
        if not self.setup.cov.homoskedastic:
            return self._linearise()
        sampling = self._sampling
        kept = self.fit.robust_weights > 0
        matrix = self.root_mse**2 * sampling.unit_covariance(self._bread, kept * 1.0)
        scaled = (sampling.scalings * self.fit.residuals)[kept]
        doubts = misread_weights(self.setup.sampling, self._weights[kept], scaled)
        return Covariance(matrix, doubts=doubts, unidentified=self._bread.unidentified)

    def refit(self) -> Refit:
        problem = self.setup.problem(searched_problem_of if self.fit.subsets else problem_of)
        return partial(_resolve, problem, self.solve, self.fit)

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self._linearise())
