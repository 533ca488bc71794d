"""The results that every linear model shares."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, Seed
from robustquant.base.bootstrap import INTERVALS, Bootstrap
from robustquant.base.hypotheses import (
    Contrasts,
    HypothesisTest,
    Prediction,
    coefficient_table,
    describe_restriction,
    parse_restrictions,
)
from robustquant.base.model import Model
from robustquant.base.resampled import Resampled, bootstrap_fits
from robustquant.base.storage import Storable
from robustquant.data.design import label
from robustquant.exceptions import ConvergenceWarning, InferenceWarning, warn
from robustquant.graphics import regression as plots
from robustquant.inference.bootstrap import Refit, perturb_scores
from robustquant.inference.covariance import Covariance, CovarianceChoice, Linearisation
from robustquant.inference.sandwich import sandwich
from robustquant.options import check_choice
from robustquant.report import FactTable, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Estimate(Protocol):
    """What a solver's record must have. Its fields are plain values, stored by name."""

    @property
    def coef(self) -> FloatArray: ...
    @property
    def residuals(self) -> FloatArray: ...
    @property
    def converged(self) -> bool: ...


_MAKETABLES_STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "pseudo_r2": "prsquared",
    "rmse": "root_mse",
    "ll": "llf",
    "se_type": "cov_type",
}

E = TypeVar("E", bound=Estimate)


class Results(Storable, Generic[E]):
    """A fitted linear model.

    Values are labelled by term and by the data's own index; plain arrays in give plain
    arrays out. The covariance is computed when something first needs it.
    """

    # A family sets these and overrides the methods under "What a family supplies".
    _title: ClassVar[str]
    _record: ClassVar[Any]
    #: What the summary calls q, for families that have one.
    _level_name: ClassVar[str] = ""

    use_t = True

    def __init__(self, model: Model, estimate: E, choice: CovarianceChoice) -> None:
        self.model, self._estimate, self._choice = model, estimate, choice
        self._design = model.design
        if not estimate.converged:
            warn(self._convergence_note(), ConvergenceWarning)

    # What a family supplies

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

    def _model_facts(self) -> dict[str, Any]:
        """Return the options that the summary shows on the left."""
        return {}

    def _fit_facts(self) -> dict[str, Any]:
        """Return the statistics that the summary shows on the right."""
        return {}

    def _notes(self) -> list[str]:
        return []

    def _convergence_note(self) -> str:
        return "The solver did not converge; the coefficients may not be the optimum."

    def get_influence(self) -> Any:
        """Return the influence of each row on the fit."""
        raise NotImplementedError

    # Estimates

    @cached_property
    def _params(self) -> FloatArray:
        return self._design.conditioner.to_params(self._estimate.coef)

    @property
    def params(self) -> Any:
        """The coefficients."""
        return self._design.label_terms(self._params)

    @property
    def converged(self) -> bool:
        """Whether the solver reached its optimum."""
        return bool(self._estimate.converged)

    @property
    def nobs(self) -> int:
        """The number of rows used: complete, in the subset, with positive weight."""
        return len(self._design.y)

    @property
    def df_model(self) -> int:
        """The number of coefficients, less one for a constant."""
        return len(self._params) - (self._design.intercept is not None)

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.nobs - len(self._params)

    @property
    def fittedvalues(self) -> Any:
        """The fitted value of each complete row."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """The response less the fitted value, without weights."""
        idle = self._design.idle
        return self._design.label_rows(self._estimate.residuals, idle and idle.y - self._at(idle.X))

    def _at(self, X: FloatArray) -> FloatArray:
        return self._design.conditioner.apply(X) @ self._estimate.coef

    def predict(self, new: Any = None, *, exog: Any = None) -> Any:
        """Return the fitted value at new rows, or at the training rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            The columns that the formula uses, or rows like those of ``X``. An
            incomplete row gives NaN.
        exog : optional
            The same, under its statsmodels name.
        """
        X, index = self._design.encode(exog if new is None else new)
        return label(self._at(X), index)

    def get_prediction(self, new: Any = None, *, exog: Any = None) -> Prediction:
        """Return fitted values with standard errors; see its ``summary_frame()``."""
        X, index = self._design.encode(exog if new is None else new)
        return self._prediction(X, index)

    def _prediction(self, X: FloatArray, index: pd.Index | None) -> Prediction:
        Z = self._design.conditioner.apply(X)
        errors = self._covariance.errors(Z, self._whitener)
        return Prediction(Z @ self._estimate.coef, errors, self._df, index)

    # Inference

    @property
    def cov_type(self) -> str:
        """The name of the covariance estimator."""
        return self._choice.kind

    @property
    def _whitener(self) -> FloatArray:
        return self._design.whitener

    @cached_property
    def _terms(self) -> FloatArray:
        """Each coefficient as a combination of the solver's coefficients."""
        return self._design.conditioner.apply(np.eye(len(self._params)))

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
        errors = covariance.errors(self._terms, self._whitener)
        if not covariance.problems:
            covariance = replace(covariance, problems=self._doubts(errors))
        for problem in covariance.problems:
            warn(problem, InferenceWarning)
        return covariance

    def _doubts(self, errors: FloatArray) -> tuple[str, ...]:
        """Explain standard errors that came out undefined, or zero up to rounding."""
        names = np.array(self._design.names)
        rounding = 1e-15 * np.abs(self._terms) @ np.abs(self._estimate.coef)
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
        errors = self._covariance.errors(self._terms, self._whitener)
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
        matrix = self._covariance.of(self._terms, self._whitener)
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

        Examples
        --------
        >>> res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit()
        >>> res.bootstrap(reps=199, seed=1).draws.shape
        (199, 2)
        """
        arguments = (reps, method, groups, block_length, seed, n_jobs, progress)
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
            return self._terms[chosen]
        if design.intercept is None or len(design.names) < 2:
            raise ValueError("The test needs a constant and a slope, or else a list of terms.")
        # Every direction but the one that shifts the plane up or down.
        inverse = np.linalg.inv(self._whitener)
        shift = inverse @ design.intercept
        return np.asarray(np.linalg.qr(shift[:, None], "complete")[0][:, 1:].T @ inverse)

    def test_nested(self, smaller: Results[Any]) -> HypothesisTest:
        """Test whether a smaller model suffices, by a Wald test with this fit's covariance.

        Parameters
        ----------
        smaller : results
            A fit to the same rows whose columns are combinations of this fit's.
        """
        if not isinstance(smaller, Results):
            raise TypeError(f"smaller must be a fitted result; got {type(smaller).__name__}.")
        if getattr(smaller, "q", None) != getattr(self, "q", None):
            raise ValueError("The two fits must be at the same level q.")
        rows = self._design.restrictions_to(smaller._design)
        null = "the smaller model suffices"
        return self._wald("Test of nested models", null, rows, rows @ self._estimate.coef)

    # Presentation

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``coef, std_err, t, p_value, ci_lower, ci_upper`` for each term."""
        return self._coefficients.summary_frame(alpha)

    def _data_facts(self) -> dict[str, Any]:
        design = self._design
        counts = {
            "Dropped (missing)": design.dropped,
            "Zero weight": 0 if design.idle is None else len(design.idle.y),
        }
        return {
            "No. Observations": self.nobs,
            **{name: count for name, count in counts.items() if count},
            "Df Residuals": self.df_resid,
            "Df Model": self.df_model,
        }

    def _heading(self, yname: str | None) -> dict[str, Any]:
        name = type(self.model).__name__ + " (weighted)" * (self._design.weights is not None)
        return {"Dep. Variable": yname or self._design.response, "Model": name}

    def _all_notes(self) -> list[str]:
        notes = [] if self.converged else [self._convergence_note()]
        return [*notes, *self._covariance.problems, *self._covariance.notes, *self._notes()]

    def _tables(self, facts: Table, coefficients: Table) -> list[Table]:
        return [facts, coefficients]

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Return the table to print; it has ``as_text``, ``as_html`` and ``as_latex``.

        Parameters
        ----------
        yname, xname, title : optional
            Replace the name of the response, the names of the terms, and the title.
        alpha : float
            One minus the coverage of the intervals.
        """
        if not isinstance(yname, str | None):
            raise TypeError(f"yname must be a string; did you mean alpha={yname!r}?")
        frame = self.summary_frame(alpha)
        if xname is not None:
            frame = frame.set_axis(list(xname))
        left = {**self._heading(yname), **self._model_facts(), "Covariance Type": self.cov_type}
        facts = FactTable.from_facts({**left, **self._data_facts()}, self._fit_facts())
        tables = self._tables(facts, coefficient_table(frame, alpha))
        return Summary(title or self._title, tables, self._all_notes())

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the fit and its confidence band over the data.

        With more than one predictor, draw residuals against fitted values.
        """
        design, residuals = self._design, self._estimate.residuals
        sole = design.sole_predictor()
        if sole is None:
            return plots.residuals(design.y - residuals, residuals, self._highlighted(), ax)
        name, x, rows_at = sole
        grid = np.linspace(x.min(), x.max(), 200)
        curve = self._prediction(rows_at(grid), None)
        figure, ax = plots.scatter(x, design.y, name, design.response, self._highlighted(), ax)
        band = curve.conf_int(alpha=alpha)
        plots.curve(ax, grid, curve.predicted_mean, self._label(), band, 1 - alpha)
        return figure

    def _highlighted(self) -> Any:
        """Return a mask of the rows that plots mark as outliers, or None."""
        return None

    def _label(self) -> str:
        q = getattr(self, "q", None)
        return type(self.model).__name__ + ("" if q is None else f" q={q:g}")

    def __repr__(self) -> str:
        pairs = zip(self._design.names[:6], self._params, strict=False)
        listed = ", ".join(f"{name}={value:.6g}" for name, value in pairs)
        return f"<{self._label()}: {listed}{', ...' * (len(self._params) > 6)}; see .summary()>"

    # The protocol by which maketables reads a result

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.summary_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    @property
    def __maketables_depvar__(self) -> str:
        return self._design.response

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *(key for key in ("r2", "pseudo_r2") if self.__maketables_stat__(key))]

    def __maketables_stat__(self, key: str) -> Any:
        return getattr(self, _MAKETABLES_STATISTICS.get(key, key), None)

    # Storage

    def _state(self) -> dict[str, Any]:
        # Draws are kept because numpy may change its random streams.
        drawn = self._resampled.draws if self.cov_type == "bootstrap" else None
        return {
            "estimate": vars(self._estimate),
            "covariance": vars(self._choice),
            "draws": drawn and vars(drawn),
        }

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        choice = CovarianceChoice(**state["covariance"])
        results = cls(model, cls._record(**state["estimate"]), choice)
        if state["draws"] is not None:
            results._resampled = Resampled.restore(state["draws"], choice.options)
        return results
