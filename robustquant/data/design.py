"""The validated, immutable data of a model."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    as_columns,
    cross_products,
    read_only,
    sum_of_squares,
    take_rows,
    whitener,
)
from robustquant.data.array_input import MatrixEncoder
from robustquant.data.columns import column_of
from robustquant.data.conditioning import Conditioner, is_well_conditioned, orthogonalise
from robustquant.data.formulas.encoder import FormulaEncoder
from robustquant.data.inputs import Encoder, Inputs, constant_column, learn_formula
from robustquant.data.lags import LagEncoder
from robustquant.data.rows import Frame, Rows, Vector, label, reject_infinite
from robustquant.data.spellings import lookalikes
from robustquant.data.time.axis import Placement, TimeAxis
from robustquant.exceptions import DataError
from robustquant.matrices import DenseMatrix, Matrix
from robustquant.options import check_choice


@dataclass(frozen=True, eq=False)
class IdleRows:
    """Complete rows with zero weight: they get fitted values but play no part in the fit."""

    #: Which of the complete rows they are.
    mask: BoolArray
    y: FloatArray
    X: FloatArray


def complete_rows(inputs: Inputs, missing: str) -> BoolArray | None:
    """Apply the ``missing`` policy; None means that every row is complete."""
    check_choice("missing", missing, ("drop", "raise", "none"))  # statsmodels' default raises too
    if not inputs.gaps:
        return None
    if missing != "drop":
        name, gap = next(iter(inputs.gaps.items()))
        raise DataError(
            f"{name!r} is missing (NaN) in {inputs.rows.describe(gap)}. "
            "Fill the gaps, or pass missing='drop' to leave such rows out."
        )
    complete = ~np.any(list(inputs.gaps.values()), axis=0)
    if not complete.any():
        raise DataError(f"There are no rows to fit: each lacks one of {', '.join(inputs.gaps)}.")
    return np.asarray(complete)


@dataclass(frozen=True, eq=False)
class Design:
    """The complete rows with positive weight, with full column rank, and their labels."""

    y: FloatArray
    X: FloatArray
    weights: FloatArray | None
    response: str
    names: list[str]
    #: The rows of the subset, and which of them are complete (None for all).
    offered: Rows
    complete: BoolArray | None
    idle: IdleRows | None
    missing: str
    encoder: Encoder
    frame: pd.DataFrame | None
    conditioner: Conditioner
    time: TimeAxis = field(default_factory=TimeAxis)
    #: For a series model, where the rows of the subset lie in time.
    placement: Placement | None = None
    #: Warnings about the reading of the data, which summaries repeat.
    doubts: tuple[str, ...] = ()

    @classmethod
    def from_inputs(cls, inputs: Inputs, missing: str = "drop") -> Design:
        """Drop incomplete rows and check what is left."""
        y, X, weights, names, idle = inputs.y, inputs.X, inputs.weights, inputs.names, None
        complete = complete_rows(inputs, missing)
        if complete is not None:
            y, X = y[complete], take_rows(X, complete)
            weights = None if weights is None else weights[complete]
        if weights is not None and not weights.all():
            zero = weights == 0
            idle = IdleRows(zero, y[zero], X[zero])
            y, X, weights = y[~zero], take_rows(X, ~zero), weights[~zero]
        n, p = X.shape
        if p == 0:
            raise DataError("The model has no terms; give predictors, or at least a constant.")
        if n <= p:
            dropped = len(inputs.y) - n
            cause = f" ({dropped:,} more are incomplete or have zero weight)" if dropped else ""
            raise DataError(
                f"Too few rows: {n or 'no'} usable rows{cause} for {p} coefficients. A fit needs "
                "more observations than coefficients."
            )
        design = cls(
            read_only(y),
            as_columns(X).T,
            None if weights is None else read_only(weights),
            inputs.response,
            names,
            inputs.rows,
            complete,
            idle,
            missing,
            inputs.encoder,
            inputs.frame,
            Conditioner(),
            inputs.time,
            inputs.placement,
            inputs.doubts,
        )
        if inputs.gram is not None and X is inputs.X:
            vars(design)["gram"] = inputs.gram
        if 1e-280 < sum_of_squares(y) < 1e280 and is_well_conditioned(design.gram):
            return design
        reject_infinite({inputs.response: y}, design.rows)
        reject_infinite(dict(zip(names, X.T, strict=True)), design.rows)
        if y.any() and not 1e-140 < np.abs(y).max() < 1e140:
            raise DataError(
                f"{inputs.response} is too large or too small to be squared; change its unit."
            )
        return replace(design, conditioner=orthogonalise(X, names))

    @cached_property
    def Z(self) -> FloatArray:
        """Well-conditioned columns with the span of ``X``; solvers work on these."""
        return as_columns(self.conditioner.apply(self.X)).T

    @cached_property
    def matrix(self) -> Matrix:
        """Those columns, for all that needs only their products."""
        return DenseMatrix(self.Z)

    @cached_property
    def gram(self) -> FloatArray:
        """``Z' Z``, without weights."""
        return cross_products(self.Z)

    @cached_property
    def whitener(self) -> FloatArray:
        """The upper triangular matrix that makes the columns of ``Z`` orthonormal, times √n."""
        return whitener(self.gram / len(self.y))

    @cached_property
    def terms(self) -> FloatArray:
        """Each coefficient of ``X`` as a combination of those of ``Z``, a row a term."""
        return self.conditioner.apply(np.eye(len(self.names)))

    @cached_property
    def row_weights(self) -> FloatArray:
        """The weights, or ones."""
        return read_only(np.ones(len(self.y))) if self.weights is None else self.weights

    @cached_property
    def constant(self) -> int | None:
        """The position of the constant column, if there is one."""
        return constant_column(self.X)

    @cached_property
    def intercept(self) -> FloatArray | None:
        """The coefficients for which ``Z @ coef`` is 1, if the columns span a constant."""
        coef = np.linalg.solve(self.gram, self.Z.sum(axis=0))
        spanned = self.constant is not None or np.abs(self.Z @ coef - 1).max() < 1e-8
        return coef if spanned else None

    @cached_property
    def reported(self) -> Rows:
        """The complete rows, idle ones included."""
        return self.offered if self.complete is None else self.offered.keep(self.complete)

    @cached_property
    def rows(self) -> Rows:
        """The rows of ``X``."""
        return self.reported if self.idle is None else self.reported.keep(~self.idle.mask)

    @property
    def dropped(self) -> int:
        """How many rows were incomplete."""
        return len(self.offered) - len(self.reported)

    @property
    def labelled(self) -> bool:
        """Whether results are pandas objects, as opposed to plain arrays."""
        return self.offered.index is not None

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return len(self.y) - len(self.names)

    def params_of(self, fit: Any) -> FloatArray:
        """Return a solver's coefficients as those of the user's columns."""
        params, rows = self.conditioner.to_params(fit.coef), getattr(fit, "basis_rows", None)
        # A plane through known rows can regain what the change of columns rounded off.
        if rows is not None and self.conditioner.root is not None:
            misses = self.y[rows] - self.X[rows] @ params
            params = params + self.conditioner.to_params(np.linalg.solve(self.Z[rows], misses))
        return params + 0.0

    def used(self, values: FloatArray) -> FloatArray:
        """Select, from a value for each row of the subset, those of the rows of ``X``."""
        values = values if self.complete is None else values[self.complete]
        return values if self.idle is None else values[~self.idle.mask]

    def label_terms(self, values: FloatArray, columns: Any = None) -> Vector | Frame:
        """Return a copy of a vector or matrix with a row for each term."""
        if not self.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self.names, copy=True)
        return pd.DataFrame(values, self.names, columns, copy=True)

    def spread(self, values: Any, idle: Any = np.nan) -> FloatArray:
        """Return a copy with a row for each complete row; idle ones get ``idle``."""
        if self.idle is None:
            return values.copy()
        full = np.empty((len(self.reported), *values.shape[1:]), values.dtype)
        full[~self.idle.mask], full[self.idle.mask] = values, idle
        return full

    def label_rows(self, values: Any, idle: Any = np.nan, columns: Any = None) -> Vector | Frame:
        """Spread a vector or matrix over the complete rows and give it their index."""
        index = self.reported.labels if self.labelled else None
        return label(self.spread(values, idle), index, columns)

    def encode(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        """Return the design for new rows (None: the complete training rows) and its index."""
        if new is None:
            X = self.X if self.idle is None else self.spread(self.X, self.idle.X)
            return X, self.reported.labels if self.labelled else None
        X, index = self.encoder.encode(new)
        reject_infinite(dict(zip(self.names, X.T, strict=True)), Rows(len(X), index))
        return X, index

    def group_codes(self, groups: Any) -> tuple[IntArray, tuple[str, ...]]:
        """Number the groups (a column a way, -1 if missing), and doubt those spelt alike."""
        if isinstance(groups, pd.DataFrame):
            groups = [groups.iloc[:, k] for k in range(groups.shape[1])]
        elif isinstance(groups, np.ndarray) and groups.ndim == 2:
            groups = list(groups.T)
        elif not (isinstance(groups, list | tuple) and len(groups) <= min(3, len(self.y) - 1)):
            groups = [groups]
        if not 1 <= len(groups) <= 2:
            raise DataError(f"groups must be one or two columns; got {len(groups)}.")
        codes: list[IntArray] = []
        doubts: list[str] = []
        for way in groups:
            values = column_of(self.frame, way, "groups") if isinstance(way, str) else way
            if self.idle is not None and np.shape(values) == (len(self.reported),):
                values = self.reported.align(values, "groups")[~self.idle.mask]
            numbers, distinct = pd.factorize(self.rows.align(values, "groups"))
            codes.append(numbers)
            doubts += lookalikes("groups", distinct) if distinct.dtype.kind in "OU" else ()
        return np.column_stack(codes), tuple(doubts)

    def without(self, unwanted: BoolArray, reason: str) -> Design:
        """Return the design with more of its rows treated as missing."""
        if self.missing != "drop":
            raise DataError(f"{reason} is missing (NaN) in {self.rows.describe(unwanted)}.")
        inputs = self._inputs(self.weights)
        gap = inputs.gaps[""].copy()
        gap[~gap] = self.spread(unwanted, False)
        if isinstance(self.encoder, FormulaEncoder):  # a level may have gone with the rows
            inputs = learn_formula(
                self.encoder.without(gap), inputs.weights, self.offered, self.frame
            )
            return Design.from_inputs(replace(inputs, time=self.time, doubts=self.doubts))
        return Design.from_inputs(replace(inputs, gaps={reason: gap}))

    def keeping(self, kept: BoolArray) -> Design:
        """Return the design with zero weight on the other rows, and the same columns."""
        return Design.from_inputs(self._inputs(self.row_weights * kept))

    def _inputs(self, weights: FloatArray | None) -> Inputs:
        """Put the rows back among the incomplete ones."""
        complete = np.ones(len(self.offered), bool) if self.complete is None else self.complete

        def restored(values: FloatArray, idle: Any) -> FloatArray:
            full = np.full((len(complete), *values.shape[1:]), np.nan, order="F")
            full[complete] = self.spread(values, idle)
            return full

        return Inputs(
            restored(self.y, self.idle and self.idle.y),
            restored(self.X, self.idle and self.idle.X),
            None if weights is None else restored(weights, 0.0),
            self.response,
            self.names,
            self.offered,
            {"": ~complete},
            self.encoder,
            self.frame,
            time=self.time,
            placement=self.placement,
            doubts=self.doubts,
        )

    def state(self) -> dict[str, Any]:
        """Return the design as plain values, without the user's frame."""
        return {
            "y": self.y,
            "X": self.X,
            "weights": self.weights,
            "response": self.response,
            "names": self.names,
            "offered": vars(self.offered),
            "complete": self.complete,
            "idle": self.idle and asdict(self.idle),
            "missing": self.missing,
            "encoder": self.encoder.state(),
            "conditioner": asdict(self.conditioner),
            "time": vars(self.time),
            "placement": self.placement and self.placement.state(),
            "doubts": self.doubts,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Design:
        """Rebuild a design without evaluating its formula."""
        rebuilt: dict[str, Any] = {
            "y": read_only(state["y"]),
            "X": as_columns(state["X"]).T,
            "weights": None if state["weights"] is None else read_only(state["weights"]),
            "offered": Rows(**state["offered"]),
            "idle": state["idle"] and IdleRows(**state["idle"]),
            "encoder": encoder_from_state(state["encoder"]),
            "conditioner": Conditioner(**state["conditioner"]),
            "frame": None,
            "time": TimeAxis(**state["time"]),
            "placement": state.get("placement") and Placement.from_state(state["placement"]),
        }
        design = cls(**state | rebuilt)
        if design.X.shape != (len(design.y), len(design.names)) or len(design.rows) != len(
            design.y
        ):
            raise ValueError("its rows and columns do not agree")
        return design


def encoder_from_state(state: dict[str, Any]) -> Encoder:
    """Rebuild any kind of encoder."""
    if "own" in state:
        return LagEncoder(
            state["own"], state["has_constant"], encoder_from_state(state["inner"]), state["kept"]
        )
    return FormulaEncoder(**state) if "formula" in state else MatrixEncoder(**state)
