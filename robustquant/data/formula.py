"""A formula bound to its training columns, which can encode new rows the same way."""

from __future__ import annotations

import copy
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.archive import pack, unpack
from robustquant.data.coding import Coding, is_missing
from robustquant.data.columns import (
    as_frame,
    as_numbers,
    as_series,
    column_of,
    is_numeric,
    no_such_column,
    plain_column,
)
from robustquant.data.factors import BUILTINS, Factor, Levels, python_name
from robustquant.data.rows import Rows
from robustquant.exceptions import DataError, DataWarning, FormulaError, warn

# Transforms hold the rows they are working on, so encoders take turns.
_EVALUATING = threading.RLock()


def parse(formula: str) -> tuple[Factor, list[list[str]], dict[str, Factor]]:
    """Return the response, each term's factor names, and the predictors' factors."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise FormulaError(f"Cannot parse the formula: {error}") from None
    left = [factor for term in description.lhs_termlist for factor in term.factors]
    if len(left) != 1:
        raise FormulaError(f"The formula {formula!r} needs exactly one response, as in 'y ~ x'.")
    terms = [term.factors for term in description.rhs_termlist]
    factors = {factor.name(): Factor(factor) for term in terms for factor in term}
    return Factor(left[0]), [[factor.name() for factor in term] for term in terms], factors


def _find(name: Any, frame: pd.DataFrame) -> Any:
    """Return the label of the column that ``name`` means, or None."""
    if name in frame.columns:
        return name
    return next((label for label in frame.columns if python_name(label) == name), None)


class FormulaEncoder:
    """Turns rows of data into rows of the design.

    Its state is the formula and private copies of what the formula refers to.
    Levels and transforms are learnt again from those, so none of patsy's internals
    is ever stored.
    """

    def __init__(
        self,
        formula: str,
        columns: dict[Any, pd.Series],
        variables: dict[str, Any],
        allowed: BoolArray,
        counted: BoolArray | None,
    ) -> None:
        self.formula, self.columns, self.variables = formula, columns, variables
        #: Rows not ruled out by something outside the formula, and rows with positive weight.
        self.allowed, self.counted = allowed, counted
        self.response, self.terms, self.factors = parse(formula)
        self._coding: Coding | None = None
        self._pooled: list[str] = []

    @classmethod
    def bind(
        cls,
        formula: str,
        frame: pd.DataFrame,
        rows: Rows,
        namespace: Mapping[str, Any],
        weights: FloatArray | None,
    ) -> FormulaEncoder:
        """Look up every name: in the data, then the caller's namespace, then the builtins."""
        allowed = np.ones(len(rows), dtype=bool) if weights is None else ~np.isnan(weights)
        encoder = cls(formula, {}, {}, allowed, None if weights is None else weights != 0)
        for factor in (encoder.response, *encoder.factors.values()):
            for name in factor.values.values():
                label = _find(name, frame)
                if label is not None:
                    column = rows.align(column_of(frame, label, "formula"), name)
                    encoder.columns[name] = plain_column(column)
                    continue
                value = namespace.get(name, BUILTINS.get(name))
                unknown = name not in namespace and name not in BUILTINS
                if unknown or (factor.is_bare and not hasattr(value, "__len__")):
                    raise factor.error(no_such_column(name, frame))
                encoder._capture(name, value, rows)
            for name in factor.calls.values():
                if callable(namespace.get(name)):
                    encoder.variables[name] = namespace[name]
                elif name not in BUILTINS:
                    hint = f" Did you mean np.{name}?" if hasattr(np, name) else ""
                    raise factor.error(f"There is no function {name!r}.{hint}")
        return encoder

    def _capture(self, name: str, value: Any, rows: Rows) -> None:
        """Keep a caller's variable, as a column if it has one value a row."""
        if not isinstance(value, np.ndarray | pd.Series | pd.Categorical | list | dict):
            self.variables[name] = value
        elif isinstance(value, dict) or np.ndim(value) == 0 or len(value) != rows.total:
            self.variables[name] = copy.copy(value)
        elif np.ndim(value) == 1:
            self.columns[name] = plain_column(rows.align(value, name))
        else:
            matrix = np.array(value)
            self.variables[name] = matrix if rows.positions is None else matrix[rows.positions]

    @property
    def predictors(self) -> list[Any]:
        """The columns that the right-hand side reads."""
        names = (name for factor in self.factors.values() for name in factor.values.values())
        return [name for name in dict.fromkeys(names) if name in self.columns]

    @property
    def is_smooth(self) -> bool:
        """Whether every factor is a number computed from its own row."""
        if self._coding is None:
            self.learn()
        return self._coding is not None and not (self._coding.levels or self._pooled)

    @property
    def categorical(self) -> list[str]:
        """The factors that have levels, as far as they have been learnt."""
        return [] if self._coding is None else list(self._coding.levels)

    def learn(self) -> tuple[FloatArray, FloatArray, list[str], dict[str, BoolArray]]:
        """Return y, X, the column names, and the rows that each factor lacks."""
        everything = {"": self.response, **self.factors}
        active, values, gaps = self.allowed, {}, {}
        with _EVALUATING:
            for again in (False, True):  # transforms learn again once the gaps are known
                for key, factor in everything.items():
                    if not again or factor.transforms:
                        values[key] = factor.evaluate(self.columns, self.variables, active, True)
                        gaps[factor.name] = is_missing(values[key]) & active
                complete = active & ~np.any(list(gaps.values()), axis=0)
                if again or not complete.any() or (complete == active).all():
                    break
                active, first_gaps = complete, dict(gaps)
            if again:
                gaps = {name: gaps[name] | first_gaps[name] for name in gaps}
        y = self._response(values.pop(""))
        used = complete if self.counted is None else complete & self.counted
        if not used.any():
            empty = [name for name, gap in gaps.items() if len(gap) and gap.all()]
            cause = f"{empty[0]} is missing in all of them" if empty else "none is complete"
            cause = "all weights are zero" if complete.any() else cause
            raise DataError(f"There are no rows to fit: {cause}.")
        if not self.terms:
            return y, np.empty((len(y), 0)), [], gaps
        self._coding = Coding(self.terms, values, used)
        self._pooled = [name for name in values if self._reads_other_rows(name, values[name], used)]
        X = self._coding.matrix(values, complete, strict=False)
        return y, X, list(self._coding.info.column_names), gaps

    def _response(self, value: FloatArray | Levels) -> FloatArray:
        if isinstance(value, Levels):
            return as_numbers(value.data, self.response.name)
        if value.shape[1] != 1:
            raise self.response.error(f"The response has {value.shape[1]} columns; it needs one.")
        return value[:, 0].copy()

    def _reads_other_rows(self, name: str, value: FloatArray | Levels, used: BoolArray) -> bool:
        """Detect factors such as ``x - x.mean()``, which mean something else on new rows."""
        factor = self.factors[name]
        if factor.is_bare or isinstance(value, Levels):
            return False
        rows = np.flatnonzero(used)[-3:]
        few = {
            key: column.iloc[rows].reset_index(drop=True) for key, column in self.columns.items()
        }
        try:
            with _EVALUATING:
                alone = factor.evaluate(few, self.variables, np.ones(len(rows), dtype=bool), False)
        except DataError:
            return False  # it will fail on new rows too, with its own message
        return isinstance(alone, Levels) or not np.allclose(alone, value[rows], atol=0)

    def without(self, dropped: Any) -> FormulaEncoder:
        """Return the encoder for the same data less the rows at the ``dropped`` positions."""
        allowed = self.allowed.copy()
        allowed[dropped] = False
        return FormulaEncoder(self.formula, self.columns, self.variables, allowed, self.counted)

    def encode(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        """Return the design rows for new data (NaN where incomplete) and their labels."""
        if self._coding is None and self.terms:
            self.learn()
        frame = self._new_frame(new)
        if self._coding is None:
            return np.empty((len(frame), 0)), frame.index
        columns = {}
        for name in self.predictors:
            label = _find(name, frame)
            if label is None:
                raise DataError(no_such_column(name, frame, "the new data"))
            columns[name] = plain_column(column_of(frame, label, "formula"))
            if is_numeric(self.columns[name]) and not is_numeric(columns[name]):
                columns[name] = pd.Series(as_numbers(columns[name], name))
        variables = self.variables
        if isinstance(new, Mapping):
            variables = {**variables, **{k: v for k, v in new.items() if np.ndim(v) > 1}}
        complete, values = np.ones(len(frame), dtype=bool), {}
        with _EVALUATING:
            for name, factor in self.factors.items():
                value = factor.evaluate(columns, variables, np.ones(len(frame), dtype=bool), False)
                if name in self._coding.levels and not isinstance(value, Levels):
                    value = Levels(as_series(value[:, 0]))
                values[name] = value
                complete &= ~is_missing(value)
        for name in self._pooled:
            warn(
                f"{name} depends on other rows, and was computed from the new rows alone. Use "
                "center() or standardize(), or compute the column before fitting.",
                DataWarning,
            )
        return self._coding.matrix(values, complete), frame.index

    def _new_frame(self, new: Any) -> pd.DataFrame:
        if not isinstance(new, pd.Series):
            return as_frame(new)
        if self.predictors == [new.name]:
            return new.to_frame()
        return new.to_frame().T  # one row, as df.iloc[0] gives

    def state(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {
            "formula": self.formula,
            "columns": self.columns,
            "variables": self.variables,
            "allowed": self.allowed,
            "counted": self.counted,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pack(self.state()),)


def _unpickle(packed: bytes) -> FormulaEncoder:
    return FormulaEncoder(**unpack(packed))
