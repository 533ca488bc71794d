"""What the results of all robust estimators share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from robustquant.arrays import BoolArray
from robustquant.base import Results
from robustquant.data import Design
from robustquant.data.rows import name_rows
from robustquant.diagnostics.influence import Influence, least_squares_influence
from robustquant.diagnostics.outlier_map import OutlierMap
from robustquant.inference.covariance import Covariance
from robustquant.options import check_positive
from robustquant.solvers.order import case_masses
from robustquant.solvers.robust.problem import CUTOFF, RobustFit, RobustProblem, within

EXACT_FIT = "most rows lie exactly on the fitted plane, so the robust scale is zero."


def problem_of(design: Design) -> RobustProblem:
    """Prepare a design for the robust solvers."""
    masses = case_masses(design.weights)
    return RobustProblem(
        design.Z, design.y, masses, design.whitener, design.intercept, design.conditioner.blur
    )


class RobustResults(Results[RobustFit]):
    """A robust fit; it has all of the shared results."""

    _title = "Robust Regression Results"
    _record = RobustFit

    @cached_property
    def _problem(self) -> RobustProblem:
        return problem_of(self._design)

    @property
    def scale(self) -> float:
        """The robust standard deviation against which outliers are judged."""
        return float(self._estimate.scale)

    @property
    def iterations(self) -> int:
        """The number of reweighting steps in the last stage."""
        return self._estimate.iterations

    @property
    def robust_weights(self) -> Any:
        """The weight, from 0 to 1, that the estimator gave each row."""
        return self._design.label_rows(self._estimate.robust_weights)

    @property
    def _raw_params(self) -> Any:
        assert self._estimate.raw_coef is not None
        return self._design.label_terms(self._design.conditioner.to_params(self._estimate.raw_coef))

    def _highlighted(self) -> BoolArray:
        return ~within(self._estimate.residuals, self.scale)

    @property
    def outliers(self) -> Any:
        """True for rows that were deleted, or else lie beyond 2.5 times ``scale``."""
        return self._design.label_rows(self._highlighted(), False)

    def _shrinkage(self) -> float:
        """Return the variance of normal errors over their robustly weighted variance."""
        return 1.0

    @cached_property
    def rsquared(self) -> float:
        """The robust R² of Renaud and Victoria-Feser (2010); R² itself on the rows kept."""
        design, fit = self._design, self._estimate
        weights, fitted = design.row_weights * fit.robust_weights, design.y - fit.residuals
        centre = 0.0 if design.intercept is None else np.average(fitted, weights=weights)
        explained = float(weights @ (fitted - centre) ** 2) if self.df_model else 0.0
        total = explained + self._shrinkage() * float(weights @ fit.residuals**2)
        return explained / total if total > 1e-28 * weights @ fitted**2 else np.nan

    def _asymptotic_covariance(self) -> Covariance:
        if self.scale == 0:
            return Covariance.undefined(len(self._params), EXACT_FIT)
        return self._scaled_covariance()

    def _scaled_covariance(self) -> Covariance:
        """Return the covariance, given that the scale is not zero."""
        return super()._asymptotic_covariance()

    def get_influence(self) -> Influence:
        """Return one-step influence measures, the robust weights held fixed."""
        weights = self._design.row_weights * self._estimate.robust_weights
        title = "Influence (one step, robust weights held fixed)"
        return least_squares_influence(self._design, self._estimate.residuals, weights, title)

    def outlier_map(self, cutoff: float = CUTOFF) -> OutlierMap:
        """Sort the rows into regular ones, vertical outliers, and good and bad leverage points.

        Examples
        --------
        >>> res = rq.MMEstimator("y ~ x1 + x2 + x3", rq.datasets.load_hbk()).fit()
        >>> kinds = res.outlier_map().summary_frame()["kind"]
        >>> kinds[kinds == "good leverage"].index.tolist()
        [11, 12, 13, 14]
        """
        cutoff = check_positive("cutoff", cutoff)
        return OutlierMap.of(self._design, self._estimate.residuals, self.scale, cutoff)

    def _fit_facts(self) -> dict[str, Any]:
        fit = self._estimate
        facts: dict[str, Any] = {
            "Robust Scale": self.scale,
            "Robust R-squared": self.rsquared,
            "Outliers": int(self._highlighted().sum()),
        }
        if fit.subsets:
            facts["Subsets"] = f"{fit.subsets:,} ({'all' if fit.exhaustive else 'random'})"
        return facts

    def _notes(self) -> list[str]:
        notes, outliers = [], self._highlighted()
        if self.scale == 0:
            notes.append(f"This is an exact fit: {EXACT_FIT} Every other row is an outlier.")
        if outliers.any():
            notes.append(f"Outliers: {name_rows(self._design.rows.labels[outliers], 15)}.")
        return notes
