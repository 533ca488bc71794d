"""Results of the estimators that keep or delete whole rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray
from robustquant.inference.bootstrap import Refit
from robustquant.inference.covariance import Bread, Covariance, Linearisation
from robustquant.ols import OLS
from robustquant.ols.results import OLSResults
from robustquant.robust.results import RobustResults
from robustquant.solvers.robust.least_median import least_median
from robustquant.solvers.robust.problem import RobustFit, RobustProblem, refit_inliers
from robustquant.solvers.robust.repeated_median import repeated_median
from robustquant.solvers.robust.search import Plan, minimise
from robustquant.solvers.robust.trade import Trimming, trade
from robustquant.solvers.robust.trimmed import TrimmedCriterion

_SUBSETS_PER_DRAW = 64


def _resolve(
    problem: RobustProblem, solve: Callable[[RobustProblem], RobustFit], counts: FloatArray
) -> FloatArray:
    return solve(problem.resampled(counts)).coef


class TrimmedResults(RobustResults):
    """A fit whose robust weights are 0 or 1."""

    def _solver(self) -> Callable[[RobustProblem], RobustFit]:
        """Return the whole estimator, so that each bootstrap draw chooses its rows anew."""
        raise NotImplementedError

    def _highlighted(self) -> BoolArray:
        return np.asarray(self._estimate.robust_weights == 0)

    @cached_property
    def _weights(self) -> FloatArray:
        return self._design.row_weights * self._estimate.robust_weights

    @property
    def df_resid(self) -> int:
        """The number of rows in the final fit less the number of coefficients."""
        deleted = int(self._highlighted().sum()) if self._estimate.reweighted else 0
        return super().df_resid - deleted

    @property
    def root_mse(self) -> float:
        """The residual standard deviation of the rows that are not outliers."""
        df = np.count_nonzero(self._weights) - len(self._params)
        return (
            float(np.sqrt(self._weights @ self._estimate.residuals**2 / df)) if df > 0 else np.nan
        )

    @cached_property
    def _bread(self) -> Bread:
        return Bread.invert(self._design.Z, self._weights, self._whitener)

    def _linearise(self) -> Linearisation:
        if not self._estimate.reweighted:
            raise ValueError(
                "This estimator has no linear approximation, which the wild bootstrap needs; "
                "use method='pairs'."
            )
        return self._bread.linearise(self._design.Z, self._weights * self._estimate.residuals)

    def _scaled_covariance(self) -> Covariance:
        if self.df_resid < 1:
            return Covariance.undefined(len(self._params), "too few rows were kept.")
        if self.cov_type != "conditional":
            return super()._scaled_covariance()
        return Covariance(self.root_mse**2 * self._bread.inverse, blind=self._bread.blind)

    def _refit(self) -> Refit:
        return partial(_resolve, self._problem, self._solver())

    def _fit_facts(self) -> dict[str, Any]:
        final = {"Root MSE (rows kept)": self.root_mse} if self._estimate.reweighted else {}
        return super()._fit_facts() | final

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.cov_type != "bootstrap" or self._choice.options["method"] == "wild":
            notes.append(
                "Standard errors are conditional on the rows kept, and so somewhat too small; "
                "the pairs bootstrap also allows for choosing them."
            )
        return notes


def _search_again(median: bool, fit: RobustFit, problem: RobustProblem) -> RobustFit:
    """Search a bootstrap sample from the original solution and a few fresh subsets."""
    plan = Plan(_SUBSETS_PER_DRAW * (8 if median else 1), False, 0)
    if median:
        raw = least_median(problem, fit.h, plan, fit.raw_coef)
    else:
        raw = minimise(problem, TrimmedCriterion(problem, fit.h), plan, fit.raw_coef)
    return refit_inliers(problem, raw) if fit.reweighted else raw


class LTSResults(TrimmedResults):
    """A least trimmed squares fit; it has all of the robust results."""

    @property
    def raw_params(self) -> Any:
        """The coefficients that minimise the objective, before any reweighting."""
        return self._raw_params

    @property
    def objective(self) -> float:
        """The sum of the ``h`` smallest squared residuals, or for LMS the ``h``-th smallest."""
        return self._estimate.objective

    @property
    def h(self) -> int:
        """The number of rows that the objective covers."""
        return self._estimate.h

    def _solver(self) -> Callable[[RobustProblem], RobustFit]:
        return partial(_search_again, False, self._estimate)

    def _model_facts(self) -> dict[str, Any]:
        return {"Estimate": "reweighted" if self._estimate.reweighted else "raw"}

    def _fit_facts(self) -> dict[str, Any]:
        return super()._fit_facts() | {"Objective": self.objective, "h": self.h}


class LMSResults(LTSResults):
    """A least median of squares fit; it has the results of least trimmed squares."""

    def _solver(self) -> Callable[[RobustProblem], RobustFit]:
        return partial(_search_again, True, self._estimate)

    def _notes(self) -> list[str]:
        caution = (
            "The raw estimate converges at the rate n^(1/3) and is not normal, so its "
            "bootstrap errors are a rough guide only."
        )
        return super()._notes() + [caution] * (not self._estimate.reweighted)


class RepeatedMedianResults(TrimmedResults):
    """Siegel's line; it has all of the robust results."""

    def _solver(self) -> Callable[[RobustProblem], RobustFit]:
        return repeated_median


class TRADEResults(TrimmedResults):
    """A trim-and-delete fit; it has all of the robust results."""

    @cached_property
    def _trimming(self) -> Trimming:
        return Trimming.of(self._problem)

    @cached_property
    def steps(self) -> tuple[OLSResults, ...]:
        """The three least squares fits: to all rows, to the nearer half, and to those kept.

        Rows that a step leaves out have zero weight in it, and still get residuals.
        """
        kept = (self._trimming.half, ~self._highlighted())
        designs = (self._design, *map(self._design.keeping, kept))
        return tuple(OLS._of(design).fit() for design in designs)

    def steps_frame(self) -> pd.DataFrame:
        """Return each row's fit and residual at the three steps, and why it was kept.

        ``kept2`` and ``kept3`` mark the rows that steps 2 and 3 used, and ``distance`` is
        the residual of step 2 over ``scale``.
        """
        problem, trimming = self._problem, self._trimming
        coefs = (trimming.first, trimming.second, self._estimate.coef)
        residuals = {f"resid{k}": problem.residuals(coef) for k, coef in enumerate(coefs, 1)}
        fitted = {f"fitted{k}": problem.X @ coef for k, coef in enumerate(coefs, 1)}
        kept = {"kept2": trimming.half, "kept3": ~self._highlighted()}
        frame = pd.DataFrame(residuals | fitted | kept, self._design.rows.labels)
        return frame.assign(distance=frame["resid2"] / self.scale)

    def _solver(self) -> Callable[[RobustProblem], RobustFit]:
        return trade

    def _notes(self) -> list[str]:
        caution = "TRADE starts from least squares, so leverage points can capture it."
        return [*super()._notes(), caution]
