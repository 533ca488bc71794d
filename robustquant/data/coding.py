"""From evaluated factors to the columns of the design, with patsy's contrasts and names."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.factors import Levels
from robustquant.data.limits import check_size
from robustquant.exceptions import CollinearityError, DataError, DataWarning, FormulaError, warn

_BLOCK_CELLS = 1 << 17

Values = Mapping[str, FloatArray | Levels]


def is_missing(value: FloatArray | Levels) -> BoolArray:
    """Mark the rows in which a factor has no value."""
    if isinstance(value, Levels):
        return value.data.isna().to_numpy()
    return np.asarray(np.isnan(value).any(axis=1))


class Coding:
    """The levels and contrasts of a formula's terms, learnt from the rows in use."""

    def __init__(self, terms: Sequence[Sequence[str]], values: Values, used: BoolArray) -> None:
        self.levels: dict[str, pd.Index] = {}
        widths: dict[str, int] = {}
        prototype: dict[str, Any] = {}
        for name, value in values.items():
            if isinstance(value, Levels):
                levels = self.levels[name] = _levels_in_use(name, value, used)
                widths[name] = max(len(levels) - 1, 1)
                prototype[name] = patsy.builtins.C(list(levels[:1]), value.contrast, list(levels))
            else:
                widths[name] = value.shape[1]
                prototype[name] = np.zeros((1, value.shape[1]))

        sizes = {":".join(term): math.prod(widths[name] for name in term) for term in terms}
        widest = max(sizes, key=sizes.__getitem__)
        cause = f" The term {widest} alone needs {sizes[widest]:,} columns; is it an identifier?"
        check_size(int(used.sum()), sum(sizes.values()), cause if sizes[widest] > 9 else "")

        patsy_terms = [patsy.Term(map(patsy.LookupFactor, term)) for term in terms]
        try:
            self.info = patsy.design_matrix_builders(
                [patsy_terms], lambda: iter([prototype]), patsy.EvalEnvironment([])
            )[0]
        except patsy.PatsyError as error:
            raise FormulaError(f"Cannot code the formula's factors: {error}") from error
        for term, columns in self.info.term_name_slices.items():
            if columns.start == columns.stop:
                raise CollinearityError(
                    f"{term} has a single level in the rows used, so it is aliased with the "
                    "intercept. Remove it from the formula."
                )

    def matrix(self, values: Values, wanted: BoolArray, strict: bool = True) -> FloatArray:
        """Build the ``wanted`` rows and leave the others NaN.

        An unknown level is an error if ``strict``, and otherwise gives a NaN row.
        """
        codes = {}
        for name, levels in self.levels.items():
            data = values[name].data
            codes[name] = _codes(data, levels)
            unseen = wanted & (codes[name] < 0)
            if strict and unseen.any():
                known = ", ".join(map(repr, levels[:10])) + (", ..." if len(levels) > 10 else "")
                raise DataError(
                    f"{name} has the level {data[unseen].tolist()[0]!r}, which the model was "
                    f"not fitted on. Its levels are {known}."
                )
            wanted = wanted & ~unseen
        shape = (len(wanted), len(self.info.column_names))
        if not values or not wanted.any():
            return np.where(wanted[:, None], np.ones(shape), np.nan)

        for name, value in values.items():
            if name not in codes and isinstance(value, Levels):
                raise DataError(f"{name} held numbers when the model was fitted, but now does not.")

        # Block by block, because patsy fills its matrix in an order that defeats the cache.
        X, keep_all = np.empty(shape, order="F"), patsy.NAAction("raise", NA_types=[])
        for start in range(0, len(X), step := max(_BLOCK_CELLS // shape[1], 2000)):
            rows = slice(start, start + step)
            ready = {
                name: pd.Categorical.from_codes(np.maximum(codes[name][rows], 0), self.levels[name])
                if name in codes
                else value[rows]  # type: ignore[index]
                for name, value in values.items()
            }
            with np.errstate(invalid="ignore"):  # inf times a dummy; reported by name later
                X[rows] = patsy.build_design_matrices([self.info], ready, keep_all)[0]
        X[~wanted] = np.nan
        return X


def _codes(data: Any, levels: pd.Index) -> Any:
    positions, distinct = pd.factorize(data)
    lookup = {level: code for code, level in enumerate(levels)}
    return np.array([*(lookup.get(value, -1) for value in distinct.tolist()), -1])[positions]


def _levels_in_use(name: str, value: Levels, used: BoolArray) -> pd.Index:
    present = value.data[used].drop_duplicates().tolist()
    if value.levels is not None:
        order = list(value.levels)
    elif isinstance(value.data.dtype, pd.CategoricalDtype):
        order = value.data.cat.categories.tolist()
    else:
        try:
            order = sorted(present)
        except TypeError:
            order = sorted(present, key=lambda level: (type(level).__name__, str(level)))
    unlisted = set(present).difference(order)
    if unlisted:
        raise DataError(f"{name} has the level {unlisted.pop()!r}, which levels= does not list.")

    spellings: dict[str, str] = {}
    for level in present:
        if isinstance(level, str) and spellings.setdefault(level.strip(), level) != level:
            warn(
                f"{name} has the levels {spellings[level.strip()]!r} and {level!r}, which "
                "differ only in spaces. If they are the same, apply .str.strip() first.",
                DataWarning,
            )
            break
    in_use = set(present)
    return pd.Index([v for v in order if v in in_use], dtype=object, tupleize_cols=False)
