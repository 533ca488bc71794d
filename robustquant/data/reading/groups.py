"""The clusters that ``groups`` names."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import IntArray
from robustquant.data.design import Design
from robustquant.data.reading.columns import column_of, reject_empty
from robustquant.data.reading.spellings import label_doubts
from robustquant.data.reading.stat_files import restored
from robustquant.exceptions import DataError


def _ways(design: Design, groups: Any) -> list[Any]:
    if isinstance(groups, pd.DataFrame):
        groups = [groups.iloc[:, k] for k in range(groups.shape[1])]
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        groups = list(groups.T)
    elif not (isinstance(groups, list | tuple) and len(groups) <= min(3, design.y.shape[0] - 1)):
        groups = [groups]
    if not 1 <= len(groups) <= 2:
        raise DataError(f"groups must be one or two columns; got {len(groups)}.")
    return list(groups)


def group_names(design: Design, groups: Any) -> list[str]:
    """Return the name of each way of clustering; empty for an array."""
    names = (
        way if isinstance(way, str) else getattr(way, "name", "") for way in _ways(design, groups)
    )
    return [name if isinstance(name, str) else "" for name in names]


def group_codes(design: Design, groups: Any) -> tuple[IntArray, tuple[str, ...]]:
    """Number the groups (a column a way, -1 if missing), and doubt those spelt alike."""
    codes: list[IntArray] = []
    doubts: list[str] = []
    effects = design.effects
    for way in _ways(design, groups):
        if isinstance(way, str) and effects is not None and way in effects.factors.names:
            codes.append(effects.codes[effects.used, effects.factors.names.index(way)])
            continue
        values = column_of(design.frame, way, "groups") if isinstance(way, str) else way
        if design.unused is not None and np.shape(values) == (len(design.reported),):
            values = design.reported.align(values, "groups")[~design.unused.mask]
        numbers, distinct = pd.factorize(restored(design.rows.align(values, "groups")))
        reject_empty(way if isinstance(way, str) else "groups", numbers < 0)
        codes.append(numbers)
        doubts += label_doubts("groups", distinct)
    return np.column_stack(codes), tuple(doubts)
