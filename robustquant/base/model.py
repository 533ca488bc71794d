"""What every model does before it fits."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from robustquant.arrays import FloatArray
from robustquant.base.choices import SHARED_COVARIANCES, check_covariance
from robustquant.base.storage import public_model
from robustquant.data import Design, Inputs, Request, read_inputs
from robustquant.data.limits import check_cells
from robustquant.data.time.axis import Placement
from robustquant.exceptions import DataWarning, warn
from robustquant.inference.covariance import CovarianceChoice
from robustquant.options import check_levels, is_many


class BaseModel:
    """The data and options of any model, regression or smoother.

    Parameters
    ----------
    endog : str or array_like
        A patsy formula, or the response.
    exog : DataFrame, dict or array_like
        The formula's data, or the predictors. No constant is added to predictors.
    data : DataFrame or dict, optional
        The formula's data, by name.
    weights : str or array_like, optional
        A column name or one weight a row. Each multiplies its row's loss.
    subset : array_like, optional
        A boolean mask, or index labels, of the rows to use.
    missing : {"drop", "raise"}
        What to do with incomplete rows.
    eval_env : dict, optional
        The variables that a formula may use, in place of the caller's.
    time : str, list of str or array_like, optional
        The column that gives the time, in place of the index; see :doc:`/time`.
    gaps : {"keep", "close"}, optional
        Whether periods without a row are missing values, or do not exist, like holidays.
    calendar : pandas offset, optional
        The dates that exist, and so those of forecasts.
    """

    design: Design
    #: The attributes that, with the design, define the model.
    _options: ClassVar[tuple[str, ...]] = ()
    #: Whether the model takes its rows in time order.
    _chronological: ClassVar[bool] = False
    #: Where the rows of a series lie in time.
    _placement: Placement | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        data: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        time: Any = None,
        gaps: str | None = None,
        calendar: Any = None,
    ) -> None:
        request = Request(weights, subset, eval_env, time, gaps, calendar, self._chronological)
        self.design = self._build(read_inputs(endog, data_argument(exog, data), request), missing)
        for doubt in self.design.doubts:
            warn(doubt, DataWarning)

    def _build(self, inputs: Inputs, missing: str) -> Design:
        return Design.from_inputs(inputs, missing)

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Any) -> Self:
        """Build the model from a patsy formula, as statsmodels spells it."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be a string; got {type(formula).__name__}.")
        return cls(formula, data, subset=subset, **options)

    @property
    def endog(self) -> FloatArray:
        """The response in the rows used (read-only)."""
        return self.design.y

    @property
    def exog(self) -> FloatArray:
        """The design matrix in the rows used (read-only)."""
        return self.design.X

    @property
    def weights(self) -> FloatArray | None:
        """The weights of the rows used (read-only), or None."""
        return self.design.weights

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self.design.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the design's columns."""
        return list(self.design.names)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return getattr(self.design.encoder, "formula", None)

    def __repr__(self) -> str:
        terms = self.formula or f"{self.design.response} ~ {' + '.join(self.design.names)}"
        return f"<{type(self).__name__}: {terms}, {len(self.design.y):,} rows>"

    def _state(self) -> dict[str, Any]:
        # A user's subclass is stored as the model it extends.
        name = next(c.__name__ for c in type(self).__mro__ if public_model(c.__name__) is c)
        options = {option.lstrip("_"): getattr(self, option) for option in self._options}
        placement = self._placement and self._placement.state()
        return {
            "name": name,
            "options": options,
            "design": self.design.state(),
            "placement": placement,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        vars(model).update(
            {option: state["options"][option.lstrip("_")] for option in cls._options}
        )
        model.design = Design.from_state(state["design"])
        if state.get("placement") is not None:
            model._placement = Placement.from_state(state["placement"])
        return model

    def _restore(self, kind: str, state: dict[str, Any]) -> Any:
        """Rebuild one of this model's results from its stored state."""
        raise NotImplementedError


def data_argument(exog: Any, data: Any) -> Any:
    """Let the second argument also be spelt ``data=``."""
    if data is not None and exog is not None:
        raise TypeError("Pass the data once: as the second argument, or as data=.")
    return exog if data is None else data


class Model(BaseModel):
    """A linear model."""

    #: The model's own ``cov_type`` values, each with the ``cov_kwds`` it takes.
    _covariances: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    _shared_covariances: ClassVar[Mapping[str, tuple[str, ...]]] = SHARED_COVARIANCES
    _bootstrap_method: ClassVar[str] = "pairs"
    _results: ClassVar[Any]
    _level_results: ClassVar[Any] = None

    def _prepare(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None
    ) -> tuple[Self, CovarianceChoice]:
        """Check the covariance options; rows without a group are missing like any others."""
        if cov_kwds is None and cov_type in self._covariances:
            return self, CovarianceChoice(cov_type)
        known = {**self._covariances, **self._shared_covariances}
        design, choice = check_covariance(
            self.design, cov_type, cov_kwds, known, self._bootstrap_method
        )
        if design is self.design:
            return self, choice
        model = copy.copy(self)
        model.design = design
        return model, choice

    @classmethod
    def _of(cls, design: Design) -> Self:
        """Build a model without options on a design that exists already."""
        model = object.__new__(cls)
        model.design = design
        return model

    def _restore(self, kind: str, state: dict[str, Any]) -> Any:
        return (self._level_results if kind == "levels" else self._results)._from_state(self, state)


class LevelModel(Model):
    """A model that is fitted at a level ``q``, or at several."""

    def _fit_levels(self, levels: list[float], choice: CovarianceChoice) -> list[Any]:
        raise NotImplementedError

    def _fit(self, q: Any, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Any:
        levels = check_levels(q)
        check_cells(len(levels) * len(self.design.y), f"The residuals at {len(levels):,} levels")
        model, choice = self._prepare(cov_type, cov_kwds)
        fits = model._fit_levels(levels, choice)
        return self._level_results(fits) if is_many(q) else fits[0]
