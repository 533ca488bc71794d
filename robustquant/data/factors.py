"""Evaluation of one factor of a formula, such as ``np.log(x)`` or ``C(g)``.

patsy parses formulas and codes contrasts, but factors are evaluated here. That lets
``center`` and ``bs`` skip missing rows, keeps integer powers from overflowing, and lets
a column or variable called ``C`` or ``I`` coexist with the function of that name.
"""

from __future__ import annotations

import ast
import builtins
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.columns import (
    as_series,
    is_numeric,
    plain_column,
    reject_disguised,
)
from robustquant.exceptions import DataError, DataWarning, FormulaError, warn


@dataclass(frozen=True)
class Levels:
    """The value of a categorical factor; the arguments are those of patsy's ``C``."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _identity(value: Any) -> Any:
    return value


BUILTINS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": Levels,
    "I": _identity,
    "np": np,
}


def python_name(label: Any) -> Any:
    """Return the name that Python reads ``label`` as: a micro sign becomes a mu, say."""
    return unicodedata.normalize("NFKC", label) if isinstance(label, str) else label


class _Remembered:
    """A stateful transform that learns from the rows in use and gives NaN for the rest."""

    def __init__(self, kind: type, active: BoolArray) -> None:
        self.transform, self.active = kind(), active
        self.per_row: list[bool] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        learning = self.per_row is None
        if self.per_row is None:
            self.per_row = [np.ndim(arg) > 0 and len(arg) == len(self.active) for arg in args]
        pairs = list(zip(args, self.per_row, strict=True))
        usable = self.active.copy()
        for values in (np.asarray(arg, dtype=float) for arg, per_row in pairs if per_row):
            if np.isinf(values[self.active]).any():
                raise ValueError("its argument has infinite values")
            usable &= ~np.isnan(values.reshape(len(usable), -1)).any(axis=1)
        if not usable.any():
            return np.full(len(usable), np.nan)
        kept = [np.asarray(arg, dtype=float)[usable] if per_row else arg for arg, per_row in pairs]
        if learning:
            self.transform.memorize_chunk(*kept, **kwargs)
            self.transform.memorize_finish()
        result = np.asarray(self.transform.transform(*kept, **kwargs))
        full = np.full((len(usable), *result.shape[1:]), np.nan)
        full[usable] = result
        return pd.Series(full) if full.ndim == 1 else full


class Factor(ast.NodeTransformer):
    """One factor's code, the names it needs, and what its transforms have learnt."""

    def __init__(self, source: patsy.EvalFactor) -> None:
        self.name: str = source.name()
        self.origin = source.origin
        #: Names read as values, and names called, by the alias that the code now uses.
        self.values: dict[str, Any] = {}
        self.calls: dict[str, str] = {}
        #: Names whose missing values a comparison would silently turn into False.
        self.compared: set[Any] = set()
        self.transforms: dict[str, _Remembered] = {}
        try:
            tree = ast.parse(source.code.strip(), mode="eval")
        except SyntaxError:
            raise self.error(
                "This is not a Python expression. Write a column name with spaces or "
                'punctuation as Q("my col").'
            ) from None
        self._local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        tree = ast.fix_missing_locations(self.visit(tree))
        self.is_bare = isinstance(tree.body, ast.Name)
        self._code = compile(tree, "<formula>", "eval")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id not in self._local:
            self.values[node.id] = node.id
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self._local:
            return self.generic_visit(node)
        if node.func.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            alias = f"_quoted_{len(self.values)}"
            self.values[alias] = node.args[0].value
            return ast.Name(alias, ast.Load())
        alias = f"_call_{len(self.calls)}"
        self.calls[alias] = node.func.id
        return ast.Call(
            ast.Name(alias, ast.Load()),
            [self.visit(arg) for arg in node.args],
            [self.visit(keyword) for keyword in node.keywords],
        )

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        nodes = list(ast.walk(node))
        # ``x.fillna(0) > 1`` deals with the gaps itself.
        handled = {id(part.value) for part in nodes if isinstance(part, ast.Attribute)}
        for part in nodes:
            if isinstance(part, ast.Name) and id(part) not in handled and part.id in self.values:
                self.compared.add(self.values[part.id])
        return node

    def error(self, message: str) -> FormulaError:
        """Return an error that points at this factor within the formula."""
        return FormulaError(f"{message}\n{self.origin.caretize(indent=4)}")

    def evaluate(
        self,
        columns: Mapping[Any, pd.Series],
        variables: Mapping[str, Any],
        active: BoolArray,
        learn: bool,
    ) -> FloatArray | Levels:
        """Return the factor's value on every row; transforms see the ``active`` rows only."""
        used = {name: columns[name] for name in self.values.values() if name in columns}
        if self.is_bare and used and is_numeric(column := next(iter(used.values()))):
            return column.to_numpy(np.float64, na_value=np.nan)[:, None]
        integers = {name for name, column in used.items() if column.dtype.kind in "iu"}
        floats = {name: _as_float(used[name]) for name in integers}
        try:
            value = self._run({**used, **floats}, variables, active, learn)
            levels = isinstance(value, Levels) and value.data.dtype.kind != "b"
            if integers and levels:  # so that a level is called 2, not 2.0
                exact = self._run(used, variables, active, learn)
                value = exact if _same_levels(value, exact) else value
        except DataError:
            raise
        except Exception as error:
            value = self._retry(error, used, variables, active, learn and bool(integers))
        for name in self.compared & used.keys():
            gaps = used[name].isna().to_numpy()
            if gaps.any() and isinstance(value, Levels):
                blanked = plain_column(value.data.astype(object).mask(gaps))
                value = Levels(blanked, value.contrast, value.levels)
            elif gaps.any() and not isinstance(value, Levels):
                value = np.where(gaps[:, None], np.nan, value)
        return value

    def _retry(
        self,
        error: Exception,
        used: Mapping[Any, pd.Series],
        variables: Mapping[str, Any],
        active: BoolArray,
        learn: bool,
    ) -> FloatArray | Levels:
        """Try again with integers as they are (indices need them), or explain the failure."""
        if any(column.dtype.kind in "iu" for column in used.values()):
            try:
                return self._run(used, variables, active, learn)
            except Exception as second:
                error = second
        for name, column in used.items():
            reject_disguised(column, str(name))
        raise self.error(f"Cannot evaluate {self.name}: {error}") from error

    def _run(
        self,
        used: Mapping[Any, pd.Series],
        variables: Mapping[str, Any],
        active: BoolArray,
        learn: bool,
    ) -> FloatArray | Levels:
        scope: dict[str, Any] = {}
        for alias, name in self.values.items():
            # Copies, because a caller's function may write to its argument.
            scope[alias] = used[name].copy() if name in used else variables[name]
        for alias, name in self.calls.items():
            function = variables[name] if callable(variables.get(name)) else BUILTINS[name]
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is not None:
                if learn:
                    self.transforms[alias] = _Remembered(kind, active)
                function = self.transforms[alias]
                function.active = active
            scope[alias] = function
        undefined: list[str] = []
        with np.errstate(all="ignore", invalid="call", call=lambda kind, _: undefined.append(kind)):
            value = self._interpret(eval(self._code, scope), len(active))
        if undefined and not isinstance(value, Levels):
            created = np.isnan(value).any(axis=1) & active
            for column in used.values():
                created &= column.notna().to_numpy()
            if created.any():
                warn(
                    f"{self.name} is undefined for {created.sum():,} of the rows (the logarithm "
                    "or root of a negative number, say); they count as missing.",
                    DataWarning,
                )
        return value

    def _interpret(self, value: Any, n: int) -> FloatArray | Levels:
        """Sort an evaluated expression into numbers (n by k) or levels."""
        declared = type(value).__name__ in ("Levels", "_CategoricalBox")
        data = value.data if declared else value
        if np.ndim(data) == 0 or len(data) != n:
            found = "a single value" if np.ndim(data) == 0 else f"{len(data)} values"
            raise self.error(f"{self.name} gives {found}, but the data has {n} rows.")
        if np.ndim(data) > 1 and not declared:
            return np.asarray(data, dtype=np.float64).reshape(n, -1)
        column = plain_column(as_series(data))
        if declared:
            return Levels(column, value.contrast, value.levels)
        if is_numeric(column):
            return _as_float(column).to_numpy()[:, None]
        reject_disguised(column, str(*self.values.values()) if self.is_bare else self.name)
        return Levels(column)


def _as_float(column: pd.Series) -> pd.Series:
    return pd.Series(column.to_numpy(np.float64, na_value=np.nan), copy=False)


def _same_levels(rounded: Any, exact: Any) -> bool:
    """Whether the integer evaluation can be trusted, that is, did not overflow."""
    if not (is_numeric(rounded.data) and is_numeric(exact.data)):
        return True
    return bool(np.allclose(_as_float(rounded.data), _as_float(exact.data), equal_nan=True))
