"""The first layer of a result: coefficients, residuals and predictions."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.base.model import Model
from robustquant.data.matrices import MatrixEncoder
from robustquant.data.rows import label
from robustquant.exceptions import ConvergenceWarning, warn
from robustquant.inference.covariance import CovarianceChoice


class Estimate(Protocol):
    """What a solver's record must have. Its fields are plain values, stored by name."""

    @property
    def coef(self) -> FloatArray: ...
    @property
    def residuals(self) -> FloatArray: ...
    @property
    def converged(self) -> bool: ...


E = TypeVar("E", bound=Estimate)


class Fitted(Generic[E]):
    """A model with its solver's record."""

    def __init__(self, model: Model, estimate: E, choice: CovarianceChoice) -> None:
        self.model, self._estimate, self._choice = model, estimate, choice
        self._design = model.design
        if not estimate.converged:
            warn(self._convergence_note(), ConvergenceWarning)

    def _convergence_note(self) -> str:
        return "The solver did not converge; the coefficients may not be the optimum."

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

    def predict(self, new: Any = None, *, exog: Any = None, transform: bool = True) -> Any:
        """Return the fitted value at new rows, or at the training rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            The columns that the formula uses, or rows like those of ``X``. An
            incomplete row gives NaN.
        exog : optional
            The same, under its statsmodels name.
        transform : bool
            False takes ``new`` as rows of the design, as in statsmodels.
        """
        new = exog if new is None else new
        plain = not transform and new is not None
        X, index = (MatrixEncoder(len(self._params), None) if plain else self._design).encode(new)
        return label(self._at(X), index)


class InformationCriteria:
    """For fits that have a log-likelihood ``llf``."""

    llf: Any
    nobs: Any
    _params: Any

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 p - 2 llf``."""
        return 2 * len(self._params) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``p log(n) - 2 llf``."""
        return len(self._params) * float(np.log(self.nobs)) - 2 * self.llf
