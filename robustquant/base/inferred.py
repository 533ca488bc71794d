"""The second layer of a result: its covariance, and all that follows from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, Seed
from robustquant.base.bootstrap import INTERVALS, Bootstrap
from robustquant.base.fitted import E, Fitted
from robustquant.base.hypotheses import (
    Contrasts,
    HypothesisTest,
    Prediction,
    describe_restriction,
    parse_restrictions,
)
from robustquant.base.resampled import Resampled, bootstrap_fits
from robustquant.data.structure import nesting_restrictions
from robustquant.exceptions import InferenceWarning, warn
from robustquant.inference.bootstrap import Refit, perturb_scores
from robustquant.inference.covariance import Covariance, Linearisation
from robustquant.inference.sandwich import sandwich
from robustquant.options import check_choice


class Inferred(Fitted[E]):
    """Standard errors, intervals, tests and the bootstrap. A family supplies the first methods."""

    use_t = True

    def _linearise(self) -> Linearisation:
        """Return each row's pull on the coefficients, for sandwiches and the wild bootstrap."""
        raise NotImplementedError

    def _refit(self) -> Refit:
        """Return a picklable function from a multiplier for each row to coefficients."""
        raise NotImplementedError

    def _wild_refit(self, clustered: bool) -> Refit:
        """Return a picklable function from a uniform for each row to coefficients."""
        return partial(perturb_scores, self._estimate.coef, self._linearise().pulls)

    def _asymptotic_covariance(self) -> Covariance:
        return sandwich(self._linearise(), self._choice, len(self._params))

    def get_prediction(self, new: Any = None, *, exog: Any = None) -> Prediction:
        """Return fitted values with standard errors; see its ``summary_frame()``."""
        X, index = self._design.encode(exog if new is None else new)
        return self._prediction(X, index)

    def _prediction(self, X: FloatArray, index: pd.Index | None) -> Prediction:
        Z = self._design.conditioner.apply(X)
        errors = self._covariance.errors(Z, self._whitener)
        return Prediction(Z @ self._estimate.coef, errors, self._df, index)

    @property
    def cov_type(self) -> str:
        """The name of the covariance estimator."""
        return self._choice.kind

    @property
    def _whitener(self) -> FloatArray:
        return self._design.whitener

    @cached_property
    def _resampled(self) -> Resampled:
        return Resampled.run(self, self._choice.options)

    @cached_property
    def _covariance(self) -> Covariance:
        if not self._estimate.residuals.any():
            reason = "the fit is perfect, so the residuals have no scale."
            covariance = Covariance.undefined(len(self._params), reason)
        elif self.cov_type == "bootstrap":
            covariance = self._resampled.covariance()
        else:
            covariance = self._asymptotic_covariance()
        errors = covariance.errors(self._design.terms, self._whitener)
        if not covariance.problems:
            covariance = replace(covariance, problems=self._doubts(errors))
        for problem in covariance.problems:
            warn(problem, InferenceWarning)
        return covariance

    def _doubts(self, errors: FloatArray) -> tuple[str, ...]:
        """Explain standard errors that came out undefined, or zero up to rounding."""
        names = np.array(self._design.names)
        rounding = 1e-15 * np.abs(self._design.terms) @ np.abs(self._estimate.coef)
        reasons = {
            "undefined: too few rows bear on them (a level with one row, say), or those rows "
            "are tied. Another cov_type may be able to estimate them": np.isnan(errors),
            "zero: the fit is perfect there, or the response has many ties. Tests that use "
            "them mean nothing": errors <= rounding,
        }
        return tuple(
            f"The standard errors of {', '.join(names[which][:8])} are {reason}."
            for reason, which in reasons.items()
            if which.any()
        )

    @property
    def _df(self) -> int:
        return self._covariance.df or self.df_resid

    @cached_property
    def _coefficients(self) -> Contrasts:
        errors = self._covariance.errors(self._design.terms, self._whitener)
        return Contrasts(self._params, errors, self._df, pd.Index(self._design.names))

    @property
    def bse(self) -> Any:
        """The standard errors."""
        return self._design.label_terms(self._coefficients.sd)

    @property
    def tvalues(self) -> Any:
        """The coefficients over their standard errors."""
        return self._design.label_terms(self._coefficients.tvalue)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values from Student's t."""
        return self._design.label_terms(self._coefficients.pvalue.reshape(-1))

    def cov_params(self) -> Any:
        """Return the covariance matrix of the coefficients."""
        matrix = self._covariance.of(self._design.terms, self._whitener)
        return self._design.label_terms(matrix, self._design.names)

    def conf_int(self, alpha: float = 0.05, method: str = "t") -> Any:
        """Return lower and upper confidence limits, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : str
            ``"t"`` for the coefficient plus and minus t standard errors. A fit with
            ``cov_type="bootstrap"`` also has the methods of ``Bootstrap.conf_int``, and a
            quantile fit has ``"rank"``.
        """
        if check_choice("method", method, self._interval_methods()) == "t":
            return self._design.label_terms(self._coefficients.conf_int(alpha))
        return Resampled.present([self], [self._resampled]).conf_int(alpha, method)

    def _interval_methods(self) -> tuple[str, ...]:
        return ("t", *INTERVALS) if self.cov_type == "bootstrap" else ("t",)

    def bootstrap(
        self,
        reps: int = 999,
        method: str | None = None,
        groups: Any = None,
        block_length: int | None = None,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        *,
        time: Any = None,
    ) -> Bootstrap:
        """Resample the rows and refit.

        Parameters
        ----------
        reps : int
            The number of draws.
        method : {"pairs", "exponential", "wild", "cluster", "block", "stationary"}
            The default is ``"pairs"``; ``"cluster"`` with ``groups``; and ``"block"`` for
            a time-series model.
        groups : str or array_like, optional
            Clusters, which are then resampled, weighted or perturbed as wholes.
        block_length : int, optional
            For ``"block"``, or the mean for ``"stationary"``. The default is 1.5 times
            the cube root of the number of rows.
        seed : int or Generator, optional
            A seed gives the same draws for any ``n_jobs``.
        n_jobs : int
            Workers; -1 for all. They are threads, unless ``joblib.parallel_config``
            selects processes or Dask.
        progress : bool, optional
            By default a bar shows on long runs in a terminal or notebook.
        time : str or array_like, optional
            The order of the rows for blocks, in place of the model's; see :doc:`/time`.

        Examples
        --------
        >>> res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit()
        >>> res.bootstrap(reps=199, seed=1).draws.shape
        (199, 2)
        """
        arguments = (reps, method, groups, block_length, seed, n_jobs, progress, time)
        return bootstrap_fits([self], False, *arguments)

    def t_test(self, r_matrix: Any) -> Contrasts:
        """Test linear combinations of the coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 1"``, a matrix ``R``, or ``(R, r)`` for ``R b = r``.
        """
        names = self._design.names
        rows, targets = parse_restrictions(r_matrix, names)
        errors = self._covariance.errors(self._design.conditioner.apply(rows), self._whitener)
        labels = [describe_restriction(*pair, names) for pair in zip(rows, targets, strict=True)]
        return Contrasts(rows @ self._params, errors, self._df, pd.Index(labels), targets)

    def wald_test(self, r_matrix: Any, use_f: bool = True, scalar: bool = True) -> HypothesisTest:
        """Test restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for ``t_test``.
        use_f : bool
            Use the F distribution, or else chi-squared.
        scalar : bool
            Accepted for statsmodels scripts; the statistic is always a scalar.
        """
        names = self._design.names
        rows, targets = parse_restrictions(r_matrix, names)
        null = f"{len(rows)} restrictions hold"
        if len(rows) <= 2:
            parts = (describe_restriction(row, 0, names) for row in rows)
            null = ", ".join(f"{text} = {r:g}" for text, r in zip(parts, targets, strict=True))
        gaps = rows @ self._params - targets
        return self._wald("Wald test", null, self._design.conditioner.apply(rows), gaps, use_f)

    def f_test(self, r_matrix: Any) -> HypothesisTest:
        """Test restrictions jointly, in F form."""
        return self.wald_test(r_matrix)

    def _wald(
        self, name: str, null: str, rows: FloatArray, gaps: FloatArray, use_f: bool = True
    ) -> HypothesisTest:
        df = self._df if use_f else None
        return HypothesisTest.wald(name, null, rows, gaps, self._covariance, self._whitener, df)

    def _slope_rows(self, terms: str | list[str] | None = None) -> FloatArray:
        """Return the restrictions that pick out ``terms``, by default all but the constant."""
        design = self._design
        if terms is not None:
            listed = [terms] if isinstance(terms, str) else terms
            chosen = [design.names.index(check_choice("terms", t, design.names)) for t in listed]
            return self._design.terms[chosen]
        if design.intercept is None or len(design.names) < 2:
            raise ValueError("The test needs a constant and a slope, or else a list of terms.")
        # Every direction but the one that shifts the plane up or down.
        inverse = np.linalg.inv(self._whitener)
        shift = inverse @ design.intercept
        return np.asarray(np.linalg.qr(shift[:, None], "complete")[0][:, 1:].T @ inverse)

    def test_nested(self, smaller: Inferred[Any]) -> HypothesisTest:
        """Test whether a smaller model suffices, by a Wald test with this fit's covariance.

        Parameters
        ----------
        smaller : results
            A fit to the same rows whose columns are combinations of this fit's.
        """
        if not isinstance(smaller, Inferred):
            raise TypeError(f"smaller must be a fitted result; got {type(smaller).__name__}.")
        if getattr(smaller, "q", None) != getattr(self, "q", None):
            raise ValueError("The two fits must be at the same level q.")
        rows = nesting_restrictions(self._design, smaller._design)
        null = "the smaller model suffices"
        return self._wald("Test of nested models", null, rows, rows @ self._estimate.coef)
