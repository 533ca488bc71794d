"""Columns whose type in the first partitions is not their type in the whole frame.

Whole numbers are floats where some are missing, and each partition of a categorical that Dask does
not know has its own categories. A formula starts with the first partitions' types, and is learnt
again if a pass shows that the whole has others.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from robustquant.data.columns import plain_column
from robustquant.data.formulas.factor import Factor, Scope
from robustquant.data.formulas.pooling import same_values
from robustquant.data.partitions.encoder import TaughtEncoder
from robustquant.exceptions import DataError


def types_of(frame: pd.DataFrame, names: Any) -> dict[Any, pd.Series]:
    """Return empty columns of the types that the formula will see."""
    return {name: plain_column(frame[name]).iloc[:0] for name in names}


def misread(encoder: TaughtEncoder, rows: pd.DataFrame) -> bool:
    """Whether the formula may mean something else in the types of ``rows``, from all partitions.

    Raise if it relies on an order of categories on which the partitions do not agree.
    """
    whole = types_of(rows, encoder.columns)
    found = False
    for name, column in whole.items():
        assumed, actual = encoder.columns[name].dtype, column.dtype
        if _alike(assumed, actual):
            continue
        computed = [
            factor
            for factor in encoder.everything.values()
            if name in factor.names and not factor.expression.is_bare
        ]
        if _is_categorical(assumed) and _is_categorical(actual):
            scope = encoder.changed(columns=whole).scope_of_all(rows)
            for factor in computed:
                _reject_use_of_order(factor, name, scope)
        elif not (assumed.kind in "if" and actual.kind in "if"):
            found = True
        found = found or bool(computed)
    return found


def _is_categorical(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype)


def _alike(first: Any, second: Any) -> bool:
    if _is_categorical(first) and _is_categorical(second):
        return first.categories.equals(second.categories) and first.ordered == second.ordered
    if first.kind in "bif":  # whether they can hold pd.NA changes no value
        return first.kind == second.kind
    return first == second


def _reject_use_of_order(factor: Factor, name: Any, scope: Scope) -> None:
    """Refuse a factor such as ``g.cat.codes``, which changes with the order of the categories."""
    column = scope.columns[name]
    backwards = column.cat.reorder_categories(column.cat.categories[::-1])
    reordered = replace(scope, columns={**scope.columns, name: backwards})
    try:
        unchanged = same_values(factor.evaluate(scope), factor.evaluate(reordered))
    except DataError:
        unchanged = False
    if not unchanged:
        own = f"data[{name!r}]"
        raise factor.error(
            f"{factor.name} depends on the order of the categories of {name!r}, and the partitions "
            "have different categories. Give them all the same list first, as in "
            f"{own} = {own}.cat.set_categories(sorted({own}.dropna().unique().compute()))"
        )
