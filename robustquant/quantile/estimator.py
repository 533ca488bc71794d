"""The arithmetic of a quantile fit: its densities, scores and draws."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, IntArray, whitener
from robustquant.exceptions import (
    InferenceWarning,
    warn,
)
from robustquant.inference import (
    Bearing,
    Covariance,
    FlippedScores,
    Linearisation,
    Sampling,
    Setup,
    density,
)
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.distributions import normal_density, t_critical
from robustquant.inference.rank import rank_margins
from robustquant.inference.sandwich import sandwich
from robustquant.inference.soundness import Doubt, misread_weights
from robustquant.inference.support import Support, measure_support
from robustquant.quantile import doubts
from robustquant.quantile.gradient import GradientDraw
from robustquant.quantile.within import within_linearisation
from robustquant.solvers.least_squares import leverages
from robustquant.solvers.order import deviation, weighted_median
from robustquant.solvers.quantile import QuantileFit, QuantileProblem
from robustquant.solvers.quantile.sparse_problem import SparseQuantileProblem
from robustquant.solvers.sparse import SparseSystem

_NO_SPREAD = (
    "the middle half of the residuals is zero. Too many rows lie on the fitted plane. "
    "cov_type='bootstrap' does not need the density."
)


class _NoDensity(Exception):
    """The error density cannot be estimated; the message says why."""


Problem: TypeAlias = QuantileProblem | SparseQuantileProblem


def problem_of(setup: Setup) -> Problem:
    """Prepare a design for the solver that suits its storage."""
    design = setup.design
    if not design.solves_sparse:
        return dense_problem_of(setup)
    assert isinstance(design.operand, SparseSystem)
    return SparseQuantileProblem(design.operand, design.y, setup.sampling.multipliers)


def dense_problem_of(setup: Setup) -> QuantileProblem:
    """Prepare it for the solver that can start from a basis, as processes and deletions do."""
    design, weights = setup.design, setup.sampling.weights
    return QuantileProblem(design.Z, design.y, weights, design.gram, design.conditioner.blur)


def _reweighted(problem: Problem, q: float, start: IntArray, counts: FloatArray) -> FloatArray:
    return converged_coef(problem.solve(q, counts * problem.weights, start, near=True))


def _wild(
    problem: Problem, q: float, coef: FloatArray, sizes: FloatArray, uniforms: FloatArray
) -> FloatArray:
    """Draw as Feng, He and Hu (2011): each error keeps its size, and is negative with chance q."""
    errors = np.where(uniforms < q, -2 * q, 2 * (1 - q)) * sizes
    return coef + converged_coef(problem.with_response(errors).solve(q))


@dataclass(frozen=True, eq=False)
class Quantile:
    """The ``Estimator`` of ``QuantReg``. Unless told, it reads weights as R's quantreg does."""

    setup: Setup
    fit: QuantileFit

    @property
    def problem(self) -> Problem:
        """The solver's problem, which all levels share."""
        return self.setup.problem(problem_of)

    @property
    def _from_statsmodels(self) -> bool:
        """Whether the choice is one of statsmodels' two estimators."""
        return self.setup.kind.startswith("statsmodels")

    @cached_property
    def _sampling(self) -> Sampling:
        return self.setup.sampling.assuming("rows")

    @property
    def _residuals(self) -> FloatArray:
        """The residuals, scaled so that the weights leave them alike."""
        return self._sampling.scalings * self.fit.residuals

    @property
    def _rule(self) -> str:
        """The name of the bandwidth rule."""
        return str(self.setup.options.get("bandwidth", "hsheather"))

    def bandwidth(self) -> float:
        """Return the half-width in levels or, for statsmodels' estimators, in units of y."""
        q, n, masses = self.fit.q, self._sampling.nobs, self._sampling.masses
        if self.setup.kind == "iid":
            return density.bandwidth(q, n, self._rule)
        if not self._from_statsmodels:
            return density.inner_bandwidth(q, n, self._rule)
        h = density.inner_bandwidth(q, n, self._rule.replace("bofinger", "statsmodels-bofinger"))
        spread = deviation(self._sampling.scalings * self.problem.y, masses)
        return density.kernel_width(self._residuals, masses, spread, q, h)

    def sparsity(self) -> float:
        """Return one over the density at the quantile, were it the same in all rows."""
        sampling, n, p = self._sampling, self._sampling.nobs, self.problem.X.shape[1]
        if not self._from_statsmodels:
            return density.common_sparsity(
                self._residuals, sampling, p, density.bandwidth(self.fit.q, n, self._rule)
            )
        width, kernel = self.bandwidth(), density.KERNELS[self.setup.options.get("kernel", "epa")]
        return width * n / sampling.total(kernel(self._residuals / width)) if width else 0.0

    def _kernel_densities(self) -> FloatArray:
        """Return Powell's Gaussian-kernel estimate for each row."""
        residuals, q, masses = self._residuals, self.fit.q, self._sampling.masses
        h = density.inner_bandwidth(q, self._sampling.nobs, self._rule)
        width = density.kernel_width(residuals, masses, deviation(residuals, masses, 1), q, h)
        if width == 0:
            raise _NoDensity(_NO_SPREAD)
        return normal_density(residuals / width) * (self._sampling.scalings / width)

    def _uniform_densities(self) -> FloatArray:
        residuals, sampling = self._residuals, self._sampling
        width = density.uniform_width(residuals, sampling.masses, self.fit.q, self.bandwidth())
        if width == 0:
            raise _NoDensity(_NO_SPREAD)
        return (np.abs(residuals) < width) * (sampling.scalings / (2 * width))

    @cached_property
    def _gaps(self) -> FloatArray:
        return density.level_gaps(self.problem, self.fit, self.bandwidth())

    def _local_densities(self, floored: bool) -> FloatArray:
        """Return Hendricks and Koenker's estimate; a floor tames rows where the planes meet."""
        gaps, sampling = self._gaps, self._sampling
        if floored:
            typical = weighted_median(gaps * sampling.scalings, sampling.masses)
            gaps = np.maximum(gaps, typical / 4 / sampling.scalings)
        if not gaps.any():
            raise _NoDensity(
                "the fits at the levels just below and above q coincide, because there are too "
                "few rows for this level or the response has many ties. Try cov_type='bootstrap'."
            )
        return np.divide(2 * self.bandwidth(), gaps, out=np.zeros(len(gaps)), where=gaps > 0)

    def _densities(self) -> FloatArray:
        if not self.fit.residuals.any():
            raise _NoDensity("the fit is perfect, so the residuals have no scale.")
        kind = self.setup.kind
        dependent = kind in ("cluster", "hac")
        method = self.setup.options.get("density", "nid") if dependent else kind
        if method == "nid":
            return self._local_densities(floored=dependent)
        if method == "uniform":
            return self._uniform_densities()
        if method in ("kernel", "bootstrap"):
            return self._kernel_densities()
        sparsity = self.sparsity()
        if np.isnan(sparsity):
            raise _NoDensity("there are too few rows off the plane to estimate the sparsity.")
        if sparsity <= 1e-9 * np.abs(self._residuals[self._residuals != 0]).min():
            raise _NoDensity("the residuals nearest to zero are tied, so the sparsity is zero.")
        return np.full(len(self.problem.y), 1 / sparsity) * self._sampling.scalings

    def _too_short(self, densities: FloatArray) -> tuple[str, ...]:
        """Warn where the levels of a factor have too few rows for the density estimate."""
        design, q, kind = self.setup.design, self.fit.q, self.setup.kind
        if kind == "nid" and design.panel_length * self.bandwidth() < 3:
            # The planes at q - h and q + h then often touch, which gives huge densities or none.
            failed = int(np.count_nonzero(densities)) < len(densities) / 2
            with suppress(_NoDensity):
                failed = failed or densities.mean() > 2 * self._kernel_densities().mean()
        elif self.setup.dependence:
            failed = design.panel_length < 30
        else:
            failed = design.panel_length * min(q, 1 - q) < 1
        problem = (
            f"With T = {design.panel_length:.3g} rows a level, {kind!r} standard errors at this q "
            "can be several times too small. Absorb the factor (y ~ x | id) and keep the default "
            "cov_type, or use a cluster bootstrap."
        )
        return (problem,) * bool(failed)

    def linearise(self, weights: FloatArray, expected: bool) -> Linearisation | Covariance:
        """Take the scores as ``expected``, or as observed and made to sum to 0."""
        design = self.setup.design
        try:
            if design.effects is not None and not expected and "density" not in self.setup.options:
                if found := within_linearisation(design, self.fit, weights, self._rule):
                    return found
                raise _NoDensity(_NO_SPREAD)
            densities = self._densities()
            bread = design.matrix.bread(densities * weights)
        except _NoDensity as reason:
            return Covariance.undefined(len(design.names), str(reason))
        problems = self._too_short(densities)
        if not expected:
            return Linearisation(bread, weights * self.fit.centred_scores(), problems=problems)
        pooled = self.setup.kind == "iid" or self._from_statsmodels
        shares, errors = (
            (weights, self._residuals) if pooled else (weights**2, self.fit.centred_scores())
        )
        problems += misread_weights(self.setup.sampling, shares, errors)
        found = Linearisation(bread, weights, level=self.fit.q, problems=problems)
        if self._sampling.weight_type != "sampling" or self.setup.kind == "statsmodels-robust":
            return found
        # Sampling weights may depend on the response, and so on the side that a row is on.
        return replace(found, scores=weights * self.fit.centred_scores(), level=None)

    @cached_property
    def _expected(self) -> Linearisation | Covariance:
        return self.linearise(self.problem.weights, True)

    def variation(self) -> Linearisation | Covariance:
        if self.setup.kind in ("cluster", "hac"):
            return self.linearise(self.problem.weights, False)
        found, q = self._expected, self.fit.q
        if self.setup.kind != "statsmodels-robust" or isinstance(found, Covariance):
            return found
        scores = found.scores * np.where(self.fit.residuals > 0, q, 1 - q)
        covariance = sandwich([Linearisation(found.bread, scores)], self.setup)
        return replace(covariance, problems=found.problems, overfit=None)

    def bearing(self) -> Bearing:
        q, scores = self.fit.q, self.fit.centred_scores()
        # The density rests on the share 2h of the rows, and differs by cluster most in a tail.
        noise = 0.3 / density.inner_bandwidth(q, self._sampling.nobs)
        return Bearing(
            self.problem.weights, scores, 1.0, 1 + 2 * abs(q - 0.5), noise, by_density=True
        )

    def doubts(self, setup: Setup, support: Support, covariance: Covariance) -> list[Doubt]:
        """Return the reasons to distrust that setup's covariance, beyond those of any fit."""
        q, method = self.fit.q, setup.options.get("method")
        if setup.kind == "bootstrap":
            return doubts.of_draws(setup, q, support, method)
        found = doubts.heaps(setup, self.fit)
        if setup.design.effects is not None and setup.dependence:
            return found
        found += doubts.thin_window(
            setup, q, density.inner_bandwidth(q, setup.design.nobs), support
        )
        if setup.kind == "nid":
            thin = 2 * self.bandwidth() * support.rows < 9
            found += doubts.erratic_densities(setup, self._against_tamed(covariance, thin), thin)
        return found

    def doubt_test(self, restrictions: int) -> str:
        """Return a reason to distrust a joint test that involves this level, if there is one."""
        return doubts.many_restrictions(self.setup, self.fit.q, restrictions)

    def _against_tamed(self, covariance: Covariance, thin: BoolArray) -> FloatArray:
        """Return the ``nid`` errors over those from floored gaps or, for thin terms, equal ones."""
        design, found = self.setup.design, self._expected
        assert isinstance(found, Linearisation)

        def ratios(densities: FloatArray) -> FloatArray:
            bread = design.matrix.bread(densities * self.problem.weights)
            other = sandwich([replace(found, bread=bread)], self.setup)
            own, tamed = (
                c.errors(design.terms, lambda: design.whitener) for c in (covariance, other)
            )
            return np.divide(own, tamed, out=np.ones(len(own)), where=tamed > 0)

        gaps, scalings = self._gaps, self._sampling.scalings
        typical = weighted_median(gaps * scalings, self._sampling.masses) / scalings
        if not np.all(typical):
            return np.zeros(len(design.names))
        result = (
            ratios(self._local_densities(True))
            if (4 * gaps < typical).any()
            else np.ones(len(design.names))
        )
        if thin.any():
            pooled = ratios(np.full(len(gaps), 2 * self.bandwidth()) / typical)
            result[thin] = np.minimum(result, pooled)[thin]
        return result

    def refit(self) -> Refit:
        return partial(_reweighted, self.problem, self.fit.q, self.fit.basis_rows)

    def wild(self, clustered: bool) -> Refit:
        fit, weights, scalings = self.fit, self.problem.weights, self._sampling.scalings
        if clustered:
            return FlippedScores.of(fit, self.linearise(weights, False))
        # A fit pulls its residuals towards zero; this undoes that to first order.
        try:
            sparsity = 1 / (self._kernel_densities() / scalings).mean()
        except _NoDensity:
            sparsity = 0.0
        hat = leverages(self.setup.design.operand, weights * scalings)
        sizes = np.abs(fit.residuals + sparsity * hat * (fit.q - (fit.residuals < 0)) / scalings)
        return partial(_wild, self.problem, fit.q, fit.coef, sizes)

    def gradient(self) -> Refit:
        """Return the wild gradient draw, a function of a multiplier for each row."""
        return GradientDraw.of(self.problem, self.fit, self.setup.design.whitener)

    def _score_deviations(self) -> FloatArray:
        """Return that of each term's rank score, for rows that depend as the fit was told."""
        setup, weights, terms = self.setup, self.problem.weights, self.setup.design.terms
        bread = setup.design.matrix.bread(weights * self._sampling.scalings)
        found = [
            sandwich([Linearisation(bread, weights, level=self.fit.q)], replace(setup, kind=""))
        ]
        # Where few rows bear on a term, its observed scores are too small; so take the larger.
        if setup.dependence or self._sampling.weight_type == "sampling":
            observed = Linearisation(bread, weights * self.fit.centred_scores())
            found.append(sandwich([observed], replace(setup, kind=setup.dependence)))
        errors = np.max([one.errors(terms, lambda: setup.design.whitener) for one in found], axis=0)
        return errors / np.einsum("ij,ij->i", terms @ bread.inverse, terms)

    def rank_margins(self, alpha: float, terms: Any = slice(None)) -> FloatArray:
        """Return the limits of the rank intervals, less the coefficients."""
        design, weights, q = self.setup.design, self.problem.weights, self.fit.q
        transform = whitener(design.matrix.gram(weights**2) / len(weights))
        white, rows = design.Z @ transform * weights[:, None], design.terms @ transform
        limits = t_critical(alpha, self._sampling.df or design.df_resid) * self._score_deviations()
        residuals = weights * self.fit.residuals
        # With less than one of its rows expected beyond the quantile, a term's test is too coarse.
        breadth = measure_support(self.setup, self.bearing()).breadth
        coarse = breadth < min(1 / min(q, 1 - q), design.nobs / 10)
        margins = np.array(
            [
                rank_margins(white, residuals, q, *term)
                for term in zip(rows[terms], limits[terms], coarse[terms], strict=True)
            ]
        )
        if np.isinf(margins).any():
            warn(
                "Some rank intervals are unbounded: there are too few rows beyond this "
                "quantile for the test to reject any value on that side.",
                InferenceWarning,
            )
        return margins * [-1, 1]
