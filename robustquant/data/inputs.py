"""The first reading of a model's arguments: numbers and labels, gaps still in place."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray, cross_products, sum_of_squares, take_rows
from robustquant.data.columns import as_frame, as_numbers, column_of
from robustquant.data.formula import FormulaEncoder
from robustquant.data.limits import check_size
from robustquant.data.matrices import MatrixEncoder, read_matrix, read_vector
from robustquant.data.rows import Rows
from robustquant.exceptions import DataError, calling_frame


class Encoder(Protocol):
    """Turns new data into rows of the design."""

    def encode(self, new: Any) -> tuple[FloatArray, pd.Index | None]: ...
    def state(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Inputs:
    """Every row of the subset, with NaN for what is missing."""

    y: FloatArray
    X: FloatArray
    weights: FloatArray | None
    response: str
    names: list[str]
    rows: Rows
    #: For each variable that has gaps, the rows it lacks.
    gaps: dict[str, BoolArray]
    encoder: Encoder
    #: The user's frame, in which ``groups`` may name a column.
    frame: pd.DataFrame | None = None
    #: ``X' X``, if the search for gaps has computed it.
    gram: FloatArray | None = None


def read_inputs(
    endog: Any, exog: Any, weights: Any = None, subset: Any = None, eval_env: Any = None
) -> Inputs:
    """Read a formula with its data, or a response with its predictors (None for none)."""
    if isinstance(endog, str):
        return _read_formula(endog, exog, weights, subset, eval_env)
    return _read_arrays(endog, exog, weights, subset)


def _namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables that a formula may use: by default the caller's."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # a patsy.EvalEnvironment
        return eval_env.namespace
    if eval_env is not None:
        raise TypeError("eval_env must be a dict of variables or a patsy.EvalEnvironment.")
    frame = calling_frame()[0]
    scopes = [dict(frame.f_locals)]
    # Before Python 3.12 a comprehension is a frame; so is a subclass's constructor.
    while frame.f_back is not None and (
        frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<genexpr>", "__init__")
    ):
        scopes.append(dict(frame.f_back.f_locals))
        frame = frame.f_back
    return ChainMap(*scopes, calling_frame()[0].f_globals)


def _read_weights(weights: Any, frame: pd.DataFrame | None, rows: Rows) -> FloatArray | None:
    if weights is None:
        return None
    name = weights if isinstance(weights, str) else "weights"
    if isinstance(weights, str):
        weights = column_of(frame, weights, "weights")
    values = as_numbers(rows.align(weights, "weights"), name)
    for bad, kind in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if bad.any():
            raise DataError(
                f"Weights must be finite and not negative, but {name!r} is {kind} in "
                f"{rows.describe(bad)}."
            )
    return values


def _select(total: int, index: pd.Index | None, subset: Any) -> Rows:
    rows = Rows(total, index).subset(subset)
    if not len(rows):
        cause = "subset selects none" if total else "the data is empty"
        raise DataError(f"There are no rows to fit: {cause}.")
    return rows


def _read_formula(formula: str, data: Any, weights: Any, subset: Any, eval_env: Any) -> Inputs:
    frame = as_frame(data)
    rows = _select(len(frame), frame.index, subset)
    namespace = _namespace(eval_env)
    if isinstance(data, Mapping):  # its matrices do not fit in a frame
        namespace = ChainMap(dict(data), namespace)  # type: ignore[arg-type]
    weights = _read_weights(weights, frame, rows)
    encoder = FormulaEncoder.bind(formula, frame, rows, namespace, weights)
    return learn_formula(encoder, weights, rows, frame)


def learn_formula(
    encoder: FormulaEncoder, weights: FloatArray | None, rows: Rows, frame: pd.DataFrame | None
) -> Inputs:
    """Evaluate a bound formula on its training columns."""
    y, X, names, gaps = encoder.learn()
    gaps = {name: gap for name, gap in {**gaps, "weights": ~encoder.allowed}.items() if gap.any()}
    return Inputs(y, X, weights, encoder.response.name, names, rows, gaps, encoder, frame)


def _read_arrays(endog: Any, exog: Any, weights: Any, subset: Any) -> Inputs:
    if isinstance(exog, str):
        raise TypeError("The formula comes first and the data second: Model('y ~ x', df).")
    y, response, index = read_vector(endog, "y")
    X, labels, x_index = read_matrix(np.empty((len(y), 0)) if exog is None else exog)
    if len(X) != len(y):
        raise DataError(f"y has {len(y):,} rows but X has {len(X):,}.")
    both_pandas = index is not None and all(
        isinstance(part, pd.Series | pd.DataFrame) for part in (endog, exog)
    )
    if both_pandas and not endog.index.equals(exog.index):
        raise DataError(
            "The indexes of y and X differ. Align them, or pass .to_numpy() to match rows "
            "by position."
        )
    if index is None or isinstance(exog, pd.Series | pd.DataFrame):
        index = x_index
    rows = _select(len(y), index, subset)
    check_size(*X.shape)
    if rows.positions is not None:
        y, X = y[rows.positions], take_rows(X, rows.positions)
    frame = as_frame(exog) if isinstance(exog, pd.DataFrame) else None
    weights = _read_weights(weights, frame, rows)

    response = response or "y"
    names = _default_names(X) if labels is None else [str(label) for label in labels]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"X has more than one column named {twice!r}; rename them.")
    gaps = {}
    gram = cross_products(X)
    if weights is not None or not math.isfinite(sum(gram.diagonal().tolist()) + sum_of_squares(y)):
        columns = {response: y, **dict(zip(names, X.T, strict=True))}
        columns |= {} if weights is None else {"weights": weights}
        gaps = {name: np.isnan(v) for name, v in columns.items() if np.isnan(v).any()}
        if response in names and np.isnan(y).any():
            gaps["the response"] = np.isnan(y)
    encoder = MatrixEncoder(len(names), labels)
    return Inputs(y, X, weights, response, names, rows, gaps, encoder, frame, gram)


def _default_names(X: FloatArray) -> list[str]:
    """Name the columns as statsmodels does: ``const``, ``x1``, ``x2``, ..."""
    names = [f"x{j}" for j in range(1, X.shape[1] + 1)]
    constant = constant_column(X)
    return names if constant is None else [*names[:constant], "const", *names[constant:-1]]


def constant_column(X: FloatArray) -> int | None:
    """Return the position of the first column that holds one non-zero value throughout."""
    for j, (first, last) in enumerate(zip(X[0].tolist(), X[-1].tolist(), strict=True)):
        if first == last != 0 and not np.count_nonzero(X[:, j] != first):
            return j
    return None
