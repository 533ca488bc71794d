"""The first reading of a model's arguments: numbers and labels, gaps still in place."""

from __future__ import annotations

import math
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray, cross_products, sum_of_squares, take_rows
from robustquant.data.array_input import MatrixEncoder, read_matrix, read_vector
from robustquant.data.columns import as_frame, as_numbers, column_of
from robustquant.data.formulas.encoder import FormulaEncoder
from robustquant.data.formulas.pooling import doubt_order
from robustquant.data.rows import Rows
from robustquant.data.time.axis import Placement, TimeAxis, place, time_columns, time_order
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
    time: TimeAxis = field(default_factory=TimeAxis)
    #: For a series model, where the rows lie in time.
    placement: Placement | None = None
    #: What the user should be told about this reading of the data.
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Request:
    """A model's arguments about its data, as they were given."""

    weights: Any = None
    subset: Any = None
    eval_env: Any = None
    time: Any = None
    gaps: Any = None
    calendar: Any = None
    #: Whether the model needs its rows in time order.
    chronological: bool = False


@dataclass(frozen=True, eq=False)
class _Selection:
    """The rows that a request selects, in the order in which the model takes them."""

    rows: Rows
    weights: FloatArray | None
    time: TimeAxis
    placement: Placement | None

    @classmethod
    def of(cls, request: Request, frame: pd.DataFrame | None, everything: Rows) -> _Selection:
        rows = everything.subset(request.subset)
        if not len(rows):
            cause = "subset selects none" if rows.total else "the data is empty"
            raise DataError(f"There are no rows to fit: {cause}.")
        weights = _read_weights(request.weights, frame, rows)
        time = TimeAxis.read(request.time, request.gaps, request.calendar, frame, rows)
        if not request.chronological:
            return cls(rows, weights, time, None)
        placement = place(time, frame, rows, reversible=False)
        if (np.diff(placement.places) <= 0).any():
            order = np.argsort(placement.places)
            rows, weights = rows.keep(order), None if weights is None else weights[order]
            placement = replace(placement, places=placement.places[order])
            if not np.diff(placement.places).all():
                raise DataError("subset must list each row of a series once.")
        return cls(rows, weights, time, placement)

    def attach(self, inputs: Inputs) -> Inputs:
        doubts = inputs.doubts + (self.placement.doubts if self.placement else ())
        return replace(inputs, time=self.time, placement=self.placement, doubts=doubts)


def read_inputs(endog: Any, exog: Any, request: Request) -> Inputs:
    """Read a formula with its data, or a response with its predictors (None for none)."""
    if isinstance(endog, str):
        return _read_formula(endog, exog, request)
    return _read_arrays(endog, exog, request)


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


def _read_formula(formula: str, data: Any, request: Request) -> Inputs:
    frame = as_frame(data)
    chosen = _Selection.of(request, frame, Rows(len(frame), frame.index))
    namespace = _namespace(request.eval_env)
    if isinstance(data, Mapping):  # its matrices do not fit in a frame
        namespace = ChainMap(dict(data), namespace)  # type: ignore[arg-type]
    encoder = FormulaEncoder.bind(formula, frame, chosen.rows, namespace, chosen.weights)
    inputs = learn_formula(encoder, chosen.weights, chosen.rows, frame)
    doubts: tuple[str, ...] = ()
    if chosen.placement is None and request.time is not None:
        doubts = doubt_order(encoder, time_order(chosen.time, chosen.rows))
    elif chosen.placement is not None and (np.diff(chosen.rows.chosen) < 0).any():
        doubts = tuple(
            f"{name} was computed before the rows were put in time order. Use the data's column."
            for name in map(str, encoder.columns)
            if re.search(r"\.(shift|diff|pct_change|rolling|expanding|ewm|cum\w+|[fb]fill)\(", name)
        )
    return chosen.attach(replace(inputs, doubts=inputs.doubts + doubts))


def learn_formula(
    encoder: FormulaEncoder, weights: FloatArray | None, rows: Rows, frame: pd.DataFrame | None
) -> Inputs:
    """Evaluate a bound formula on its training columns."""
    found, response = encoder.learn(), encoder.response.name
    gaps = {k: gap for k, gap in {**found.gaps, "weights": ~encoder.allowed}.items() if gap.any()}
    parts = found.y, found.X, weights, response, found.names, rows, gaps, encoder, frame
    return Inputs(*parts, doubts=found.doubts)


def _without(part: Any, names: list[Any]) -> object:
    """Take the columns that give the time out of a frame of values."""
    return part.drop(columns=names, errors="ignore") if isinstance(part, pd.DataFrame) else part


def _read_arrays(endog: Any, exog: Any, request: Request) -> Inputs:
    if isinstance(exog, str):
        raise TypeError("The formula comes first and the data second: Model('y ~ x', df).")
    frame = as_frame(exog) if isinstance(exog, pd.DataFrame) else None
    if names := time_columns(request.time):
        if isinstance(endog, pd.DataFrame) and names[0] in endog:
            frame = as_frame(endog) if frame is None else frame.assign(**endog[names])
        elif frame is None and isinstance(endog, pd.Series | pd.DataFrame):
            frame = pd.DataFrame(index=endog.index)  # a level of the index may be meant
        endog = _without(endog, names)
        if frame is not None and any(frame[n].dtype.kind not in "iuf" for n in names if n in frame):
            exog = _without(exog, names)  # a number may be a predictor as well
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
    chosen = _Selection.of(request, frame, Rows(len(y), index))
    rows, weights = chosen.rows, chosen.weights
    if rows.positions is not None:
        y, X = y[rows.positions], take_rows(X, rows.positions)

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
    return chosen.attach(Inputs(y, X, weights, response, names, rows, gaps, encoder, frame, gram))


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
