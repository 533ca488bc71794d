"""The members of any single fit: one level, or a model without levels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustquant.arguments import Columns, Data, Interval
from robustquant.arrays import FloatArray
from robustquant.data.rows import Frame, Vector, label
from robustquant.inference import Doubt, Inference
from robustquant.lazy import NeedsAllRows, is_lazy
from robustquant.options import OWN_INTERVALS, check_choice, check_flag
from robustquant.results.fitted import Fitted
from robustquant.results.influence.cases import Cases
from robustquant.results.influence.deletion import Subject, cluster_influence, row_influence
from robustquant.results.influence.one_level import Influence


class OneFit(Fitted):
    """A fit with one set of coefficients, or one curve."""

    @property
    def _level(self) -> float | None:
        """Its ``q``, if it has one."""
        return None

    @property
    def params(self) -> pd.Series:
        """The coefficients; an array if the model was given arrays."""
        return self._label_terms(self._coefficients("params").params[0])

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._label_terms(self._coefficients("bse").standard_errors[0])

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self._label_terms(self._coefficients("tvalues").table.tvalue)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: from Student's t, unless the fit has other ``intervals``."""
        return self._label_terms(self._coefficients("pvalues").table.pvalue.reshape(-1))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        coefficients = self._coefficients("cov_params")
        return self._label_terms(coefficients.cov_params(), coefficients.names)

    def conf_int(self, alpha: float = 0.05, method: Interval = OWN_INTERVALS) -> pd.DataFrame:
        """Return lower and upper confidence limits, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : str
            By default the fit's own, which its p-values follow; see :doc:`/inference`.
            ``"t"`` for the coefficient plus and minus t standard errors. ``"adjusted"`` widens
            each term's interval for its effective number of rows or clusters. A fit with
            ``cov_type="bootstrap"`` also has the methods of ``Bootstrap.conf_int``. A quantile
            fit has ``"rank"``, which inverts the rank-score test as R's ``se="rank"`` does, and
            assumes errors of one distribution, dependent as ``cov_type`` says.
        """
        return self._label_terms(self._limits(alpha, method))

    def _limits(self, alpha: float, method: str) -> FloatArray:
        coefficients = self._coefficients("conf_int")
        check_choice("method", method, ["t"])
        return coefficients.table.conf_int(alpha)

    def _label_terms(self, values: FloatArray, columns: list[str] | None = None) -> Vector | Frame:
        return self._design.label_terms(values, columns)

    def predict(self, new: Data | None = None, *, exog: Data | None = None) -> pd.Series:
        """Return the fitted value at new rows, or at the training rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            The columns that the formula uses, or rows like those of ``X``. An
            incomplete row gives NaN.
        exog : optional
            The same, under its statsmodels name.
        """
        values, index = self._at(exog if new is None else new)
        return label(values[:, 0], index)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each complete row."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted value, without weights."""
        unused = self._design.unused
        return self._design.label_rows(self._design.y, unused and unused.y) - self.fittedvalues

    def get_influence(
        self,
        progress: bool | None = None,
        *,
        groups: Columns | None = None,
        exact: bool | None = None,
    ) -> Influence:
        """Return each row's standardised residual and influence; see :doc:`/diagnostics`.

        Parameters
        ----------
        progress : bool, optional
            By default a bar shows on long runs in a terminal or notebook.
        groups : str or array_like, optional
            Delete whole clusters, and not rows.
        exact : bool, optional
            Whether to refit for each deletion, or take one step from the fit. By default that
            depends on the model and on the size of the data, and the listing says which.
        """
        if not isinstance(progress, bool | np.bool_ | None):
            raise TypeError("progress must be True or False. To delete clusters, write groups=.")
        if exact is not None:
            exact = check_flag("exact", exact)
        if is_lazy(self._design.y):
            raise NeedsAllRows
        if groups is None:
            return self._row_influence(exact, progress)
        subject = self._subject()
        return cluster_influence(subject, Cases.clusters(self._design, groups), exact, progress)

    def _row_influence(self, exact: bool | None, progress: bool | None) -> Influence:
        """Measure the influence of rows by deletion, for a family that has no formula for it."""
        return row_influence(self._subject(), exact, progress)

    @abstractmethod
    def _subject(self) -> Subject:
        """Describe the fit for case deletion."""

    def _comparison(self) -> ComparedFit:
        """Return what ``compare`` shows of it."""
        table = self._coefficients("compare").table
        values = np.column_stack([table.effect, table.sd, table.pvalue.reshape(-1)])
        return ComparedFit(pd.DataFrame(values, table.names), type(self.model).__name__)


class ComparedFit(NamedTuple):
    """One column of a comparison."""

    #: The coefficient, standard error and p-value of each term.
    estimates: pd.DataFrame
    model: str
    has_errors: bool = True
    #: Gives its warnings, if the terms at these positions are shown.
    warnings: Callable[[list[int]], list[str]] = lambda shown: []
    inference: Inference | None = None
    #: Those of its warnings that are about certain terms, as records.
    doubts: Sequence[Doubt] = ()
