"""The asymptotic covariances of a quantile fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.inference import density
from robustquant.inference.covariance import Bread, Covariance, CovarianceChoice, Linearisation
from robustquant.inference.distributions import normal_density
from robustquant.inference.sandwich import sandwich
from robustquant.solvers.least_squares import gram
from robustquant.solvers.quantile import QuantileFit, QuantileProblem

_TIES = "Too many rows lie on the fitted plane. cov_type='bootstrap' does not need the density."


class NoDensity(Exception):
    """The error density cannot be estimated; the message says why."""


@dataclass(frozen=True, eq=False)
class QuantileInference:
    """Estimates the density that ``choice`` calls for, and from it the covariance.

    Weights multiply the rows of X and y, as in R's quantreg.
    """

    problem: QuantileProblem
    fit: QuantileFit
    choice: CovarianceChoice

    @property
    def from_statsmodels(self) -> bool:
        """Whether the choice is one of statsmodels' two estimators."""
        return self.choice.kind.startswith("statsmodels")

    @property
    def residuals(self) -> FloatArray:
        """The residuals of the weighted rows."""
        return self.problem.weights * self.fit.residuals

    @property
    def rule(self) -> str:
        """The name of the bandwidth rule."""
        return str(self.choice.options.get("bandwidth", "hsheather"))

    def bandwidth(self) -> float:
        """Return the half-width in levels or, for statsmodels' estimators, in units of y."""
        q, n = self.fit.q, len(self.problem.y)
        if self.choice.kind == "iid":
            return density.bandwidth(q, n, self.rule)
        if not self.from_statsmodels:
            return density.inner_bandwidth(q, n, self.rule)
        h = density.inner_bandwidth(q, n, self.rule.replace("bofinger", "statsmodels-bofinger"))
        deviation = float(np.std(self.problem.weights * self.problem.y))
        return density.kernel_width(self.residuals, deviation, q, h)

    def sparsity(self) -> float:
        """Return one over the density at the quantile, were it the same in all rows."""
        n, p = self.problem.X.shape
        if not self.from_statsmodels:
            return density.common_sparsity(
                self.residuals, p, density.bandwidth(self.fit.q, n, self.rule)
            )
        width, kernel = self.bandwidth(), density.KERNELS[self.choice.options.get("kernel", "epa")]
        return width / float(kernel(self.residuals / width).mean()) if width else 0.0

    def kernel_densities(self) -> FloatArray:
        """Return Powell's Gaussian-kernel estimate for each row."""
        residuals, q = self.residuals, self.fit.q
        h = density.inner_bandwidth(q, len(residuals), self.rule)
        width = density.kernel_width(residuals, float(residuals.std(ddof=1)), q, h)
        if width == 0:
            raise NoDensity(f"the middle half of the residuals is zero. {_TIES}")
        return np.asarray(normal_density(residuals / width) / width)

    def _densities(self) -> FloatArray:
        if not self.fit.residuals.any():
            raise NoDensity("the fit is perfect, so the residuals have no scale.")
        if self.choice.kind == "nid":
            densities = density.local_densities(self.problem, self.fit, self.bandwidth())
            if not densities.any():
                raise NoDensity(
                    "the fits at the levels just below and above q coincide, because there are "
                    "too few rows for this level or the response has many ties. Try "
                    "cov_type='kernel' or 'bootstrap'."
                )
            return densities
        if self.choice.kind != "iid" and not self.from_statsmodels:
            return self.kernel_densities()
        sparsity = self.sparsity()
        if np.isnan(sparsity):
            raise NoDensity("there are too few rows off the plane to estimate the sparsity.")
        if sparsity <= 1e-9 * np.abs(self.residuals[self.residuals != 0]).min():
            raise NoDensity("the residuals nearest to zero are tied, so the sparsity is zero.")
        return np.full(len(self.problem.y), 1 / sparsity)

    def bread(self) -> Bread:
        """Return the inverse of ``X' F X``."""
        problem = self.problem
        slopes = self._densities() * problem.weights**2
        return Bread.invert(problem.X, slopes, problem.screener.whitener)

    def linearise(self, bread: Bread) -> Linearisation:
        """Return the pulls; the basis rows take the scores that make them sum to zero."""
        return bread.linearise(self.problem.X, self.problem.weights * self.fit.centred_scores())

    def covariance(self, bread: Bread) -> Covariance:
        """Return the covariance of the coefficients."""
        q, X = self.fit.q, self.problem.X
        if self.choice.kind in ("cluster", "hac"):
            return sandwich(self.linearise(bread), self.choice, X.shape[1])
        variances: FloatArray | float = q * (1 - q)
        if self.choice.kind == "statsmodels-robust":
            variances = np.where(self.fit.residuals > 0, q, 1 - q) ** 2
        meat = gram(X, variances * self.problem.weights**2 * ~bread.absorbed)
        return Covariance(bread.inverse @ meat @ bread.inverse, blind=bread.blind)


def joint_covariance(
    problem: QuantileProblem, levels: list[float], breads: list[Bread]
) -> FloatArray:
    """Return the covariance across levels for independent rows: a Brownian bridge in q."""
    X, squares = problem.X, problem.weights**2
    common = gram(X, squares)

    def block(q: float, first: Bread, r: float, second: Bread) -> FloatArray:
        absorbed = first.absorbed | second.absorbed
        meat = gram(X, squares * ~absorbed) if absorbed.any() else common
        return (min(q, r) - q * r) * first.inverse @ meat @ second.inverse

    pairs = list(zip(levels, breads, strict=True))
    return np.block([[block(*row, *column) for column in pairs] for row in pairs])
