"""A quantile regression at one level."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray, whitener
from robustquant.base import Results
from robustquant.base.fitted import InformationCriteria
from robustquant.data import Design
from robustquant.diagnostics.influence import Influence, deletion_influence
from robustquant.diagnostics.measures import leverages
from robustquant.exceptions import InferenceWarning, warn
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.covariance import Bread, Covariance, CovarianceChoice, Linearisation
from robustquant.inference.distributions import t_critical
from robustquant.inference.rank import rank_margins
from robustquant.options import check_count
from robustquant.progress import progress_bar
from robustquant.quantile.covariance import NoDensity, QuantileInference
from robustquant.solvers.least_squares import gram
from robustquant.solvers.order import weighted_quantile
from robustquant.solvers.quantile import QuantileFit, QuantileProblem, check_loss
from robustquant.solvers.quantile.deletion import deletion_changes
from robustquant.solvers.quantile.uniqueness import is_unique, optimal_vertices


def problem_of(design: Design) -> QuantileProblem:
    """Prepare a design for the solver."""
    return QuantileProblem(design.Z, design.y, design.weights, design.gram, design.conditioner.blur)


def laplace_likelihood(loss: float, n: int, q: float) -> float:
    """Return the log-likelihood that a check loss implies for asymmetric Laplace errors."""
    return n * float(np.log(q * (1 - q)) - 1 - np.log(loss / n)) if loss else np.inf


def fit_quantiles(model: Any, levels: list[float], choice: CovarianceChoice) -> list[Any]:
    """Return the model's results at each level; they share one prepared problem."""
    problem = problem_of(model.design)
    fits = [model._results(model, fit, choice) for fit in problem.solve_levels(levels)]
    for fit in fits:
        fit._problem = problem
    return fits


def _reweighted(
    problem: QuantileProblem, q: float, start: IntArray, counts: FloatArray
) -> FloatArray:
    return converged_coef(problem.solve(q, counts * problem.weights, start, near=True))


def _wild(
    problem: QuantileProblem, q: float, coef: FloatArray, sizes: FloatArray, uniforms: FloatArray
) -> FloatArray:
    """Draw as Feng, He and Hu (2011): each error keeps its size, and is negative with chance q."""
    errors = np.where(uniforms < q, -2 * q, 2 * (1 - q)) * sizes
    return coef + converged_coef(problem.with_response(errors).solve(q))


@dataclass(frozen=True, eq=False)
class Optima:
    """The optimal solutions of a quantile regression: all mixtures of ``vertices``."""

    #: The coefficients of each optimal vertex, a row each, the fitted one first.
    vertices: pd.DataFrame
    #: Their mean, which is optimal too.
    midpoint: pd.Series
    #: False if the search stopped at its limit.
    complete: bool


class QuantileResults(InformationCriteria, Results[QuantileFit]):
    """A quantile regression at one level; it has all of the shared results."""

    _title = "Quantile Regression Results"
    _record = QuantileFit
    _level_name = "Quantile"

    @cached_property
    def _problem(self) -> QuantileProblem:
        return problem_of(self._design)

    @cached_property
    def _params(self) -> FloatArray:
        design, rows = self._design, self._estimate.basis_rows
        params = design.conditioner.to_params(self._estimate.coef)
        if design.conditioner.root is not None:  # regain what the change of columns rounded off
            misses = design.y[rows] - design.X[rows] @ params
            params = params + design.conditioner.to_params(np.linalg.solve(design.Z[rows], misses))
        return params + 0.0

    @property
    def q(self) -> float:
        """The level."""
        return self._estimate.q

    @property
    def objective(self) -> float:
        """The minimised sum of weighted check losses."""
        return self._estimate.objective

    @property
    def iterations(self) -> int:
        """The number of pivots in the solver's last stage."""
        return self._estimate.iterations

    @cached_property
    def unique(self) -> bool:
        """Whether no other coefficients reach the same loss."""
        return is_unique(self._design.Z, self._estimate)

    def optima(self, limit: int = 100) -> Optima:
        """Find the optimal vertices, at most ``limit`` of them, and their midpoint.

        Examples
        --------
        >>> data = {"x": [2, 2.5, 3.5, 4, 5], "y": [1, 3, 4, 2, 5]}
        >>> rq.QuantReg("y ~ x", data).fit().optima().midpoint.round(4).tolist()
        [-0.3333, 1.0667]
        """
        design = self._design
        coefs, complete = optimal_vertices(design.Z, self._estimate, check_count("limit", limit))
        vertices = pd.DataFrame(design.conditioner.to_params(coefs), columns=design.names)
        return Optima(vertices, vertices.mean(), complete)

    @cached_property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R²: the share of a constant's loss that is removed."""
        design = self._design
        constant = weighted_quantile(design.y, self.q, design.weights)
        baseline = float(design.row_weights @ check_loss(design.y - constant, self.q))
        return 1 - self.objective / baseline if baseline else np.nan

    @property
    def llf(self) -> float:
        """The log-likelihood under asymmetric Laplace errors, as in R's quantreg."""
        return laplace_likelihood(self.objective, self.nobs, self.q)

    @property
    def _inference(self) -> QuantileInference:
        return QuantileInference(self._problem, self._estimate, self._choice)

    @cached_property
    def sparsity(self) -> float:
        """One over the error density at the quantile, as ``iid`` (or ``vcov=``) estimates it."""
        return self._inference.sparsity()

    @property
    def bandwidth(self) -> float:
        """The density estimate's half-width: in levels, or with ``vcov=`` in units of y."""
        return self._inference.bandwidth()

    @cached_property
    def _bread(self) -> Bread | str:
        """The inverse of ``X' F X``, or the reason why there is none."""
        try:
            return self._inference.bread()
        except NoDensity as reason:
            return str(reason)

    def _asymptotic_covariance(self) -> Covariance:
        if isinstance(self._bread, str):
            return Covariance.undefined(len(self._params), self._bread)
        return self._inference.covariance(self._bread)

    def _linearise(self) -> Linearisation:
        if isinstance(self._bread, str):
            return Linearisation(np.full(self._design.X.shape, np.nan))
        return self._inference.linearise(self._bread)

    def _refit(self) -> Refit:
        return partial(_reweighted, self._problem, self.q, self._estimate.basis_rows)

    def _wild_refit(self, clustered: bool) -> Refit:
        if clustered:
            return super()._wild_refit(clustered)
        design, fit = self._design, self._estimate
        # A fit pulls its residuals towards zero; this undoes that to first order.
        try:
            sparsity = 1 / self._inference.kernel_densities().mean()
        except NoDensity:
            sparsity = 0.0
        weights = design.row_weights
        hat = leverages(design.Z, weights**2)
        sizes = np.abs(fit.residuals + sparsity * hat * (fit.q - (fit.residuals < 0)) / weights)
        return partial(_wild, self._problem, fit.q, fit.coef, sizes)

    def _interval_methods(self) -> tuple[str, ...]:
        return (*super()._interval_methods(), "rank")

    def conf_int(self, alpha: float = 0.05, method: str = "t") -> Any:
        """Return lower and upper confidence limits, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : str
            ``"t"`` uses the standard errors. ``"rank"`` inverts the rank-score test, as R's
            ``summary.rq(se="rank")`` does; it assumes independent, identically distributed
            errors. With ``cov_type="bootstrap"``, also the methods of ``Bootstrap.conf_int``.
        """
        if method != "rank":
            return super().conf_int(alpha, method)
        design, critical = self._design, t_critical(alpha, self.df_resid)
        weights = design.row_weights
        transform = whitener(gram(design.Z, weights**2) / self.nobs)
        white, residuals = design.Z @ transform * weights[:, None], self._inference.residuals
        rows = self._design.terms @ transform
        margins = np.array([rank_margins(white, residuals, self.q, row, critical) for row in rows])
        if np.isinf(margins).any():
            warn(
                "Some rank intervals are unbounded: there are too few rows beyond this "
                "quantile for the test to reject any value on that side.",
                InferenceWarning,
            )
        return design.label_terms(self._params[:, None] + margins * [-1, 1])

    def get_influence(self, progress: bool | None = None) -> Influence:
        """Refit exactly without each row in turn; see :doc:`/diagnostics`."""
        with progress_bar(self.nobs, "Case deletion", progress) as advance:
            changes = deletion_changes(self._problem, self._estimate, advance)
        return deletion_influence(
            self._design, self._estimate.residuals, changes, self._covariance, self._whitener
        )

    def _model_facts(self) -> dict[str, Any]:
        return {"Quantile": f"{self.q:g}"}

    def _fit_facts(self) -> dict[str, Any]:
        return {
            "Pseudo R-squared": self.prsquared,
            "Check loss": self.objective,
            "Sparsity": self.sparsity,
            "Bandwidth": self.bandwidth,
            "AIC": self.aic,
            "BIC": self.bic,
        }

    def _convergence_note(self) -> str:
        return "The optimum could not be certified; the columns may be too nearly collinear."

    def _notes(self) -> list[str]:
        notes, p = [], len(self._params)
        if not self.unique:
            notes.append(
                "The optimum is not unique: other coefficients have the same loss. See optima()."
            )
        on_plane = int(np.count_nonzero(self._estimate.residuals == 0))
        if on_plane - p > max(p, 0.05 * self.nobs):
            notes.append(
                f"{on_plane:,} rows lie exactly on the fitted plane. Standard errors assume a "
                "continuous response, and are rough at best with so many ties."
            )
        if self.nobs * min(self.q, 1 - self.q) < 2 * p + 1:
            notes.append("Few rows lie beyond this quantile, so its standard errors are rough.")
        return notes
