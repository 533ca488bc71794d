"""The response of a series or a panel, placed in time: its lags, leads and their labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray
from robustquant.data import Inputs
from robustquant.data.lags import lagged
from robustquant.data.time.axis import Placement
from robustquant.data.time.panel import time_level
from robustquant.exceptions import DataError


def _numbered(units: pd.Index) -> IntArray:
    """Number the units in their natural order, if they have one."""
    try:
        return np.asarray(units.factorize(sort=True)[0])
    except TypeError:
        return np.asarray(units.factorize()[0])


def _units_of(inputs: Inputs, steps: IntArray) -> pd.Index:
    """Return each row's unit: by the index, or else by an absorbed factor."""
    index, offered = inputs.rows.labels, []
    if index.nlevels > 1:
        timed = [
            name
            for name in index.names
            if name and name in inputs.time.labels_of(inputs.rows).names
        ]
        if len(timed) < index.nlevels:
            offered.append(index.droplevel(timed or time_level(index)))
    if inputs.factors is not None and inputs.codes is not None:
        pairs = zip(inputs.factors.levels, inputs.codes.T, strict=True)
        offered += [levels[codes] for levels, codes in pairs if codes.min() >= 0]
    offered += [index] * (index.nlevels == 1 and index.has_duplicates)
    for units in offered:
        codes = units.factorize()[0]
        if codes.min() >= 0 and not pd.Index(codes * (steps.max() + 1) + steps).has_duplicates:
            return units
    raise DataError(
        "Several rows share a period, and no unit tells them apart (it may be missing in some). "
        "Give a panel a (unit, time) index, with one row for each pair."
    )


@dataclass(frozen=True, eq=False)
class History:
    """Every row of the subset."""

    response: str
    values: FloatArray
    placement: Placement
    #: Each row's unit; None for a single series.
    units: pd.Index | None

    @classmethod
    def of(cls, inputs: Inputs) -> History:
        """Find the units, if rows share periods."""
        placement = inputs.placement
        assert placement is not None
        shared = len(np.unique(placement.places)) < len(placement.places)
        if inputs.factors is not None and not shared and inputs.time.labels is None:
            index = inputs.rows.labels
            if not placement.timeline.timed or (index.dtype.kind in "iu" and index.name is None):
                raise DataError(
                    "With absorbed effects the time must be known, or lags would run from one unit "
                    "into the next. Give the data a (unit, time) index, or pass time=."
                )
        units = _units_of(inputs, placement.steps) if shared else None
        return cls(inputs.response, inputs.y, placement, units)

    @cached_property
    def codes(self) -> IntArray:
        """The units, numbered from 0."""
        return np.zeros(len(self.values), int) if self.units is None else _numbered(self.units)

    @cached_property
    def order(self) -> IntArray:
        """The rows by unit, and in time within each."""
        return np.lexsort((self.placement.steps, self.codes))

    def shifted(self, periods: int) -> FloatArray:
        """Return the same unit's value so many periods later; NaN where there is none."""
        steps = self.placement.steps
        keys = self.codes * (int(steps.max()) + abs(periods) + 1) + steps
        return lagged(self.values[self.order], keys[self.order], keys, [-periods])[:, 0]

    def lead(self, horizon: int, target: str) -> FloatArray:
        """Return the value at the horizon, or the sum or mean of the values up to it."""
        if target == "level":
            return self.shifted(horizon)
        total = np.asarray(sum(self.shifted(k) for k in range(1, horizon + 1)))
        return total / horizon if target == "mean" else total

    def last_rows(self, allowed: np.ndarray) -> IntArray:
        """Return each unit's last row among those allowed."""
        rows = self.order[allowed[self.order]]
        return rows[np.diff(self.codes[rows], append=-1) != 0]

    def labels(self, rows: IntArray, horizon: int) -> pd.Index:
        """Label the periods so long after these rows, by unit and time in a panel."""
        timeline, places = self.placement.timeline, self.placement.places[rows]
        wanted = timeline.steps[places] + horizon
        found = np.minimum(np.searchsorted(timeline.steps, wanted), len(timeline.steps) - 1)
        if (timeline.steps[found] == wanted).all():
            times = timeline.labels[found]
        else:
            distinct, which = np.unique(places, return_inverse=True)
            ahead = [timeline.ahead(place, horizon, None)[0][-1:] for place in distinct.tolist()]
            times = ahead[0].append(ahead[1:])[which]
        if self.units is None:
            return times
        units = self.units[rows]
        units = units if units.nlevels == 1 else units.to_flat_index()
        return pd.MultiIndex.from_arrays(
            [units, times], names=[units.name or "unit", times.name or "time"]
        )
