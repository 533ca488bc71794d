"""From evaluated factors to the columns of the design, with patsy's contrasts and names."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import chain, combinations, islice
from typing import Any

import numpy as np
import pandas as pd
import patsy

from robustquant.arrays import BoolArray, FloatArray, IntArray
from robustquant.data.formulas.factor import Categories
from robustquant.data.limits import MAX_COLUMNS, check_cells, check_size
from robustquant.data.spellings import lookalikes
from robustquant.exceptions import CollinearityError, DataError, FormulaError
from robustquant.options import suggestion

_BLOCK_CELLS = 1 << 17
_TEXT = ("string", "mixed", "mixed-integer")

Values = Mapping[str, FloatArray | Categories]


class Coding:
    """The levels and contrasts of a formula's terms, learnt from the rows in use."""

    def __init__(self, terms: Sequence[Sequence[str]], values: Values, used: BoolArray) -> None:
        self.categories: dict[str, pd.Index] = {}
        prototype: dict[str, Any] = {}
        for name, value in values.items():
            if isinstance(value, Categories):
                levels = self.categories[name] = _categories_in_use(name, value, used)
                prototype[name] = patsy.builtins.C(list(levels[:1]), value.contrast, list(levels))
            else:
                prototype[name] = np.zeros((1, value.shape[1]))
        self._widths = {name: self._width(name, value) for name, value in values.items()}
        self._check_size(terms, used)
        texts = {k: v for k, v in self.categories.items() if v.inferred_type in _TEXT}
        self.doubts = tuple(d for name, known in texts.items() for d in lookalikes(name, known))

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

    def _check_size(self, terms: Sequence[Sequence[str]], used: BoolArray) -> None:
        """Count the columns as patsy will, before it names or builds any."""
        spanned: set[frozenset[str]] = set()
        widths, sizes = self._widths, {}
        for term in terms:
            coded = [name for name in term if name in self.categories]
            numeric = [name for name in term if name not in coded]
            base = math.prod(widths[name] for name in numeric)
            # A term spans the contrasts of every subset of its factors; those of two
            # categories add one column each, so that the subsets alone can be too many.
            subsets = chain.from_iterable(combinations(coded, k) for k in range(len(coded) + 1))
            fresh = {frozenset((*numeric, *part)) for part in islice(subsets, 2 * MAX_COLUMNS)}
            sizes[":".join(term)] = base * sum(
                math.prod(widths[name] for name in part.intersection(coded))
                for part in fresh - spanned
            )
            spanned |= fresh
        widest, total, n = max(sizes, key=sizes.__getitem__), sum(sizes.values()), int(used.sum())
        cause = f" The term {widest} alone needs {sizes[widest]:,} columns; is it an identifier?"
        check_size(len(used), total, cause * (sizes[widest] > 9))
        if n <= total and sizes[widest] > 9:
            raise DataError(f"There are {n:,} rows for {total:,} coefficients.{cause}")

    def _width(self, name: str, value: FloatArray | Categories) -> int:
        if not isinstance(value, Categories):
            return int(value.shape[1])
        matrix = getattr(value.contrast, "matrix", value.contrast)
        explicit = isinstance(matrix, np.ndarray | list) and np.ndim(matrix) == 2
        return np.shape(matrix)[1] if explicit else len(self.categories[name]) - 1

    def matrix(self, values: Values, wanted: BoolArray, strict: bool = True) -> FloatArray:
        """Build the ``wanted`` rows and leave the others NaN.

        An unknown level is an error if ``strict``, and otherwise gives a NaN row.
        """
        codes = {}
        for name, levels in self.categories.items():
            data: pd.Series = values[name].data
            codes[name] = _codes(data, levels)
            unseen = wanted & (codes[name] < 0)
            if strict and unseen.any():
                known = ", ".join(map(repr, levels[:10])) + (", ..." if len(levels) > 10 else "")
                first = data[unseen].tolist()[0]
                raise DataError(
                    f"{name} has the level {first!r}, which the model was not fitted on. Its "
                    f"levels are {known}.{suggestion(first, levels) * isinstance(first, str)}"
                )
            wanted = wanted & ~unseen
        shape = (len(wanted), len(self.info.column_names))
        check_cells(math.prod(shape), f"{shape[0]:,} rows of {shape[1]:,} columns")
        if not values or not wanted.any():
            return np.where(wanted[:, None], np.ones(shape), np.nan)

        for name, value in values.items():
            if name not in codes and isinstance(value, Categories):
                raise DataError(f"{name} held numbers when the model was fitted, but now does not.")
            if not isinstance(value, Categories) and value.shape[1] != self._widths[name]:
                raise DataError(
                    f"{name} gave {self._widths[name]} columns in the fit, and gives "
                    f"{value.shape[1]} for these rows. For dummies write C(g)."
                )

        # Block by block, because patsy fills its matrix in an order that defeats the cache.
        X, keep_all = np.empty(shape, order="F"), patsy.NAAction("raise", NA_types=[])
        for start in range(0, len(X), step := max(_BLOCK_CELLS // shape[1], 2000)):
            rows = slice(start, start + step)
            ready = {
                name: pd.Categorical.from_codes(
                    np.maximum(codes[name][rows], 0), self.categories[name]
                )
                if name in codes
                else value[rows]  # type: ignore[index]
                for name, value in values.items()
            }
            with np.errstate(invalid="ignore"):  # inf times a dummy; reported by name later
                X[rows] = patsy.build_design_matrices([self.info], ready, keep_all)[0]
        X[~wanted] = np.nan
        return X


def _codes(data: Any, levels: pd.Index) -> IntArray:
    positions, distinct = pd.factorize(data)
    lookup = {level: code for code, level in enumerate(levels)}
    return np.array([*(lookup.get(value, -1) for value in distinct.tolist()), -1])[positions]


def _categories_in_use(name: str, value: Categories, used: BoolArray) -> pd.Index:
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

    in_use = set(present)
    return pd.Index([v for v in order if v in in_use], dtype=object, tupleize_cols=False)
