"""The arithmetic of the estimators with a smooth loss: M, S, MM and tau."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.inference import (
    Covariance,
    Doubt,
    Estimator,
    FlippedScores,
    Linearisation,
    Remedy,
    RowScores,
    Sampling,
    Setup,
)
from robustquant.inference.bootstrap.draws import Refit, converged_coef
from robustquant.inference.checks.coverage import (
    MISREAD_WEIGHTS,
    heteroskedasticity,
    misread_weights,
)
from robustquant.inference.checks.effective_size import EffectiveSize
from robustquant.inference.covariances.by_name import HUBER, SANDWICH
from robustquant.inference.covariances.sandwich import sandwich
from robustquant.inference.doubts import TOO_SMALL
from robustquant.lazy import is_lazy
from robustquant.models.robust.problem import (
    EXACT_FIT,
    USE_SANDWICH,
    problem_of,
    sandwich_instead,
    scaled_residuals,
)
from robustquant.models.robust.stability import STEADIER, unsteady
from robustquant.solvers.least_squares import least_squares, require_rank
from robustquant.solvers.robust.norms import Norm, normal_mean, s_norm
from robustquant.solvers.robust.problem import (
    RobustFit,
    RobustProblem,
)
from robustquant.solvers.robust.reweighting import MEstimate
from robustquant.solvers.robust.smooth_scales import TauCriterion

# The S loss is more uneven still, but in simulations its errors behave like this.
_MOST_UNEVEN = 6.0
_MANY_REJECTED = 0.06


def _redescends(norm: Norm) -> bool:
    return not norm.weight(np.array([1e100])).any()


def _m_refit(
    problem: RobustProblem, estimate: MEstimate, start: FloatArray, counts: FloatArray
) -> FloatArray:
    sample = problem.resampled(counts)
    require_rank(sample.X)
    if _redescends(estimate.norm):  # from the fit's own root, draws would never reach another
        start = least_squares(sample.X, sample.y, sample.mass)
    return converged_coef(estimate.solve(sample, start))


@dataclass(frozen=True, eq=False)
class FastRobustBootstrap:
    """Salibián-Barrera and Zamar's (2002) draw: one reweighted step, corrected linearly.

    Outliers keep their low weights, so a draw cannot break down however often it has them.
    """

    problem: RobustProblem
    coef: FloatArray
    residuals: FloatArray
    weights: FloatArray
    #: Turns a reweighting step into a Newton step.
    correction: FloatArray
    #: Each row's influence on the logarithm of the scale, and the effect of that on ``coef``.
    scale_influence: FloatArray
    scale_effect: FloatArray

    def __call__(self, counts: FloatArray) -> FloatArray:
        step = self.problem.step(self.residuals, self.weights * counts)
        return (
            self.coef + self.correction @ step + self.scale_effect * (counts @ self.scale_influence)
        )


@dataclass(frozen=True, eq=False)
class SmoothLoss(Estimator[RobustFit]):
    """A root of ``sum(psi(r / s) x)``, with the scale taken as known."""

    #: None for the tau-estimator's, which depends on the residuals.
    given_norm: Norm | None

    @property
    def problem(self) -> RobustProblem:
        return self.setup.problem(problem_of)

    @cached_property
    def u(self) -> FloatArray:
        return scaled_residuals(self.setup, self.fit) / (
            self.fit.scale or 1e-150 * self.problem.size
        )

    @cached_property
    def norm(self) -> Norm:
        return self.given_norm or TauCriterion(self.problem).norm_at(self.u)

    @cached_property
    def linearisation(self) -> Linearisation:
        weights = self.setup.sampling.multipliers
        bread = self.setup.design.matrix.bread(weights * self.norm.slope(self.u))
        return Linearisation(bread, weights * self.fit.robust_weights * self.fit.residuals)

    def row_scores(self) -> RowScores:
        norm = self.norm
        weights = self.fit.robust_weights
        unevenness = normal_mean(lambda u: norm.slope(u) ** 2) / normal_mean(norm.slope) ** 2
        kept = (weights > 0.1) | (np.abs(self.u) < 3)
        return RowScores.of(
            self.setup.sampling, weights * self.fit.residuals, kept, min(unevenness, _MOST_UNEVEN)
        )

    def shrinkage(self) -> float:
        """Return the variance of normal errors over their robustly weighted variance."""
        weight = self.norm.weight
        return normal_mean(weight) / normal_mean(lambda u: u**2 * weight(u))


class MEstimator(SmoothLoss):
    """The ``Estimator`` of ``RLM``."""

    def variation(self) -> Linearisation | Covariance:
        design = self.setup.design
        fit = self.fit
        n, p = design.nobs, len(design.names)
        if fit.scale == 0:
            return Covariance.undefined(p, EXACT_FIT)
        if not self.setup.cov.homoskedastic:
            return replace(self.linearisation, doubts=self._unstable())
        sampling = self.setup.sampling.assuming("sampling")
        slopes = self.norm.slope(self.u)
        mean_slope = sampling.total(slopes) / n
        if mean_slope <= 0:
            return Covariance.undefined(p, "most residuals lie where the norm's psi falls.")
        correction = self._small_sample_factor(slopes, mean_slope, sampling)
        scores = fit.robust_weights * self.u * fit.scale
        variance = sampling.total(scores**2) / design.df_resid * (correction / mean_slope) ** 2
        matrix = variance * sampling.unit_covariance(design.matrix.bread(sampling.multipliers))
        # The formula ignores which rows were rejected, so check that enough are left.
        unidentified = design.matrix.bread(fit.robust_weights).unidentified
        misread = misread_weights(self.setup.sampling, sampling.multipliers**2, scores)
        return Covariance(matrix, doubts=self._unstable() + misread, unidentified=unidentified)

    def _small_sample_factor(self, slopes: FloatArray, mean: float, sampling: Sampling) -> float:
        """Return Huber's K; MASS divides the variance of psi' by n - 1, and statsmodels by n."""
        design = self.setup.design
        n = design.nobs
        divisor = n if self.setup.cov.as_statsmodels else n - 1
        spread = sampling.total((slopes - mean) ** 2) / divisor
        return 1 + (n - design.df_resid) / n * spread / mean**2

    def doubts(self, setup: Setup, size: EffectiveSize, covariance: Covariance) -> list[Doubt]:
        """Return the reasons to distrust Huber's formula, or the sandwich."""
        if setup.cov is SANDWICH:
            return self._rejects_unevenly(covariance)
        # Weights that are misread leave the variances unequal too.
        if not setup.cov.homoskedastic or MISREAD_WEIGHTS in covariance.doubts:
            return []
        return [heteroskedasticity(setup, size, covariance, self.linearisation, USE_SANDWICH)]

    def fallback(self, doubts: Sequence[Doubt]) -> Setup | None:
        return sandwich_instead(self.setup, doubts)

    @property
    def _rejected(self) -> float:
        """The share of the rows that get no weight."""
        return float(np.average(self.fit.robust_weights == 0, weights=self.setup.sampling.copies))

    def _rejects_unevenly(self, covariance: Covariance) -> list[Doubt]:
        """Doubt a sandwich that far exceeds Huber's formula, if many rows are rejected.

        The rejected rows then lie where they matter most, and another sample would reject others.
        """
        design = self.setup.design
        if is_lazy(design.y) or design.weights is not None or self._rejected <= _MANY_REJECTED:
            return []
        pooled = replace(self, setup=replace(self.setup, kind=HUBER.name)).variation()
        assert isinstance(pooled, Covariance)
        uneven = covariance.of_terms(design) > 2 * pooled.of_terms(design)
        cause = (
            "the variances differ so much that the fit rejects many of the rows that matter most."
        )
        return [Doubt(uneven, TOO_SMALL + cause, Remedy("Use cov_type='bootstrap'."))]

    def _unstable(self) -> tuple[Doubt, ...]:
        """Warn where small categories lose so many rows that the equations have many roots."""
        if self.setup.design.panel_length >= 30:
            return ()
        rejected = self._rejected
        if rejected <= _MANY_REJECTED:
            return ()
        cause = (
            "{share:.0%} of the rows get no weight, in levels of few rows. The fit then depends on "
            "its start, and these {errors} can be several times too small."
        )
        remedy = Remedy("Use norm='huber', or cov_type='bootstrap'.")
        return (Doubt(None, cause, remedy, {"share": rejected}),)

    def refit(self) -> Refit:
        estimate = MEstimate(self.norm, self.fit.held_scale)
        return partial(_m_refit, self.problem, estimate, self.fit.coef)

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self.linearisation)


@dataclass(frozen=True, eq=False)
class ScaleEstimator(SmoothLoss):
    """The ``Estimator`` of S, MM and tau, which allows for the scale being estimated."""

    #: That of the M-scale.
    breakdown: float = 0.5

    @property
    def _minimises_scale(self) -> bool:
        """Whether it is the S-estimator."""
        return self.norm == s_norm(self.breakdown)

    def row_scores(self) -> RowScores:
        found = super().row_scores()
        return replace(found, remedy=STEADIER) if self._minimises_scale else found

    @cached_property
    def _scale_terms(self) -> tuple[FloatArray, FloatArray, float]:
        """Each row's influence on the log scale, its effect on the coefficients, and its slope."""
        fit = self.fit
        problem = self.problem
        u = self.u
        if fit.scale == 0:
            return np.zeros(len(u)), np.zeros(len(fit.coef)), 1.0
        raw = u if fit.raw_coef is None else (problem.y - problem.X @ fit.raw_coef) / fit.scale
        norm = s_norm(self.breakdown)
        losses = norm.loss(raw)
        slope = float(problem.masses @ (raw * norm.weight(raw) * raw)) * 6 / norm.c**2
        influence = problem.weigh(losses - np.average(losses, weights=problem.mass)) / slope
        moves = self.setup.sampling.multipliers * self.norm.slope(u) * fit.residuals
        drift = moves @ self.setup.design.matrix
        return influence, -self.linearisation.bread.inverse @ drift, slope

    def _linearise(self) -> Linearisation:
        return replace(self.linearisation, nuisance=self._scale_terms[:2])

    def variation(self) -> Linearisation | Covariance:
        sampling = self.setup.sampling
        n = self.setup.design.nobs
        p = len(self.fit.coef)
        if self.fit.scale == 0:
            return Covariance.undefined(p, EXACT_FIT)
        if self.setup.cov is not SANDWICH or sampling.masses is not sampling.copies:
            return self._linearise()
        # Croux, Dhaene and Hoorelbeke (2003), and so robustbase, centre the losses at the
        # breakdown point, although their mean is (n - p) / n times that.
        covariance = sandwich([self._linearise()], self.setup)
        _, effect, slope = self._scale_terms
        miscentred = np.outer(effect, effect) * p * (2 - p / n) / (slope / self.breakdown) ** 2
        matrix = covariance.matrix - miscentred
        inverse = np.linalg.inv(self.setup.design.whitener)
        definite = np.linalg.eigvalsh(inverse @ matrix @ inverse.T)[0] > 0
        return replace(covariance, matrix=matrix) if definite else covariance

    def doubts(self, setup: Setup, size: EffectiveSize, covariance: Covariance) -> list[Doubt]:
        """Return the reasons to distrust the errors of S, whose loss has many minima."""
        if not self._minimises_scale:
            return []
        return [unsteady(setup, self.fit, covariance, chance=1.95)]

    def refit(self) -> Refit:
        problem = self.problem
        fit = self.fit
        bread = self.linearisation.bread
        correction = bread.inverse @ bread.rows.gram(
            self.setup.sampling.multipliers * fit.robust_weights
        )
        residuals = scaled_residuals(self.setup, fit)
        return FastRobustBootstrap(
            problem, fit.coef, residuals, fit.robust_weights, correction, *self._scale_terms[:2]
        )

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self._linearise())
