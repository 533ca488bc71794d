"""Results of the estimators with a smooth loss: M, S, MM and tau."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.covariance import Bread, Covariance, Linearisation
from robustquant.robust.results import RobustResults
from robustquant.solvers.least_squares import gram
from robustquant.solvers.robust.norms import MM_NORM, NORMS, S_NORM, Norm, normal_mean
from robustquant.solvers.robust.problem import RobustProblem
from robustquant.solvers.robust.reweighting import MEstimate
from robustquant.solvers.robust.smooth_scales import TauCriterion


class SmoothResults(RobustResults):
    """A root of ``sum(psi(r / s) x)``."""

    @property
    def _norm(self) -> Norm:
        raise NotImplementedError

    @cached_property
    def _u(self) -> FloatArray:
        return self._estimate.residuals / (self.scale or 1e-150 * self._problem.size)

    @cached_property
    def _bread(self) -> Bread:
        slopes = self._problem.weigh(self._norm.slope(self._u))
        return Bread.invert(self._design.Z, slopes, self._whitener)

    def _linearise(self) -> Linearisation:
        scores = self._problem.weigh(self._estimate.robust_weights * self._estimate.residuals)
        return self._bread.linearise(self._design.Z, scores)

    def _shrinkage(self) -> float:
        weight = self._norm.weight
        return normal_mean(weight) / normal_mean(lambda u: u**2 * weight(u))


def _m_refit(
    problem: RobustProblem, estimate: MEstimate, start: FloatArray, counts: FloatArray
) -> FloatArray:
    return converged_coef(estimate.solve(problem.resampled(counts), start))


class RLMResults(SmoothResults):
    """An M-estimate; it has all of the robust results."""

    model: Any

    @property
    def _norm(self) -> Norm:
        return NORMS[self.model.norm](*self.model.tuning)

    def _scaled_covariance(self) -> Covariance:
        if self.cov_type != "huber":
            return super()._scaled_covariance()
        n, p = self._design.X.shape
        weights = self._design.row_weights / self._design.row_weights.mean()
        slopes = self._norm.slope(self._u)
        mean_slope = weights @ slopes / n
        if mean_slope <= 0:
            return Covariance.undefined(p, "most residuals lie where the norm's psi falls.")
        correction = 1 + p / n * (weights @ (slopes - mean_slope) ** 2 / (n - 1)) / mean_slope**2
        scores = self._estimate.robust_weights * self._estimate.residuals
        variance = weights @ scores**2 / (n - p) * (correction / mean_slope) ** 2
        inverse = Bread.invert(self._design.Z, weights, self._whitener).inverse
        matrix = variance * inverse @ gram(self._design.Z, weights**2) @ inverse
        # The formula ignores which rows were rejected, so check that enough are left.
        left = Bread.invert(self._design.Z, self._estimate.robust_weights, self._whitener)
        return Covariance(matrix, blind=left.blind)

    def _refit(self) -> Refit:
        estimate = MEstimate(self._norm, self._estimate.held_scale)
        return partial(_m_refit, self._problem, estimate, self._estimate.coef)

    def _model_facts(self) -> dict[str, Any]:
        return {"Norm": f"{self.model.norm} ({', '.join(f'{c:g}' for c in self.model.tuning)})"}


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
    #: Each row's pull on the logarithm of the scale, and the effect of that on ``coef``.
    scale_pulls: FloatArray
    scale_effect: FloatArray

    def __call__(self, counts: FloatArray) -> FloatArray:
        step = self.problem.step(self.residuals, self.weights * counts)
        return self.coef + self.correction @ step + self.scale_effect * (counts @ self.scale_pulls)


class SResults(SmoothResults):
    """An S-, MM- or tau-estimate; it has all of the robust results."""

    @property
    def _norm(self) -> Norm:
        return S_NORM

    @property
    def objective(self) -> float:
        """The scale that the search minimised: the tau-scale for tau, else the M-scale."""
        return self._estimate.objective

    @cached_property
    def _scale_terms(self) -> tuple[FloatArray, FloatArray, float]:
        """Each row's pull on the log scale, its effect on the coefficients, and its slope."""
        problem, fit, u = self._problem, self._estimate, self._u
        if self.scale == 0:
            return np.zeros(self.nobs), np.zeros(len(fit.coef)), 1.0
        raw = u if fit.raw_coef is None else (problem.y - problem.X @ fit.raw_coef) / self.scale
        losses = S_NORM.loss(raw)
        slope = float(problem.masses @ (raw * S_NORM.weight(raw) * raw)) * 6 / S_NORM.c**2
        pulls = problem.weigh(losses - np.average(losses, weights=problem.mass)) / slope
        drift = problem.weigh(self._norm.slope(u) * fit.residuals) @ problem.X
        return pulls, -self._bread.inverse @ drift, slope

    def _linearise(self) -> Linearisation:
        linear, (pulls, effect, _) = super()._linearise(), self._scale_terms
        return Linearisation(linear.pulls + np.outer(pulls, effect), linear.blind)

    def _scaled_covariance(self) -> Covariance:
        covariance = super()._scaled_covariance()
        if self.cov_type != "sandwich" or self._design.weights is not None:
            return covariance
        # Croux, Dhaene and Hoorelbeke (2003), and so robustbase, centre the losses at 1/2
        # although their mean is (n - p) / 2n.
        (_, effect, slope), (n, p) = self._scale_terms, self._design.X.shape
        matrix = covariance.matrix - np.outer(effect, effect) * p * (2 - p / n) / (2 * slope) ** 2
        inverse = np.linalg.inv(self._whitener)
        definite = np.linalg.eigvalsh(inverse @ matrix @ inverse.T)[0] > 0
        return Covariance(matrix, blind=covariance.blind) if definite else covariance

    def _notes(self) -> list[str]:
        rough = self._norm is S_NORM and self.nobs < 1000
        caution = "With so few rows the S-estimator's errors tend to be too small; MM's do not."
        return super()._notes() + [caution] * rough

    def _refit(self) -> Refit:
        problem, fit = self._problem, self._estimate
        correction = self._bread.inverse @ gram(problem.X, problem.weigh(fit.robust_weights))
        return FastRobustBootstrap(
            problem, fit.coef, fit.residuals, fit.robust_weights, correction, *self._scale_terms[:2]
        )


class MMResults(SResults):
    """An MM-estimate; it has all of the robust results."""

    @property
    def _norm(self) -> Norm:
        return MM_NORM

    @property
    def raw_params(self) -> Any:
        """The S-estimate that it started from."""
        return self._raw_params


class TauResults(SResults):
    """A tau-estimate; it has all of the robust results."""

    @cached_property
    def _norm(self) -> Norm:
        return TauCriterion(self._problem).norm_at(self._u)
