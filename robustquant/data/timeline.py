"""The time that an index stands for: where each row lies, and what comes next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from robustquant.arrays import IntArray
from robustquant.data.columns import reject_disguised
from robustquant.exceptions import DataError

_IRREGULAR = (
    "The time index has no regular frequency. Resample the series (asfreq, resample), or use "
    "reset_index(drop=True) to treat its rows as consecutive."
)
_SEASONS_BY_MONTHS = {1: 12, 2: 6, 3: 4, 4: 3, 6: 2}
_SEASONS_BY_CODE = {"M": 12, "Q": 4, "W": 52, "D": 7, "B": 5, "h": 24, "H": 24}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Evenly spaced periods, some of which may have no row."""

    index: pd.Index
    #: The number of periods from the first row to each row.
    steps: IntArray
    #: Given a label and a count, the labels of that many periods after it.
    _after: Callable[[Any, int], pd.Index]
    #: The number of periods in a seasonal cycle, if the index tells.
    period: int | None = None

    def following(self, position: int, count: int) -> pd.Index:
        """Return the labels of the ``count`` periods after the row at ``position``."""
        return self._after(self.index[position], count).rename(self.index.name)

    @classmethod
    def of(cls, index: pd.Index) -> Timeline:
        """Read an index of dates, periods or numbers; other labels count by position."""
        if isinstance(index, pd.MultiIndex):
            raise DataError("The series has a MultiIndex; select one series, indexed by time.")
        if index.inferred_type in ("date", "datetime") or index.dtype.kind == "M":
            index = index if isinstance(index, pd.DatetimeIndex) else pd.DatetimeIndex(list(index))
        if not (index.dtype.kind in "iufmM" or isinstance(index, pd.PeriodIndex)):
            try:
                reject_disguised(pd.Series(index, dtype=object), "The index")
            except DataError:
                raise DataError(
                    f"The index holds dates or numbers as text, such as {index[0]!r}. Convert it "
                    "with pandas.to_datetime or to_numeric, so that gaps can be seen."
                ) from None
            return cls.of(pd.RangeIndex(len(index)))
        _check_order(index)
        if isinstance(index, pd.DatetimeIndex):
            return _from_dates(index)
        if isinstance(index, pd.PeriodIndex):
            steps, stride = _count(index.asi8)
            period = _SEASONS_BY_CODE.get(index.freqstr.partition("-")[0]) if stride == 1 else None
            unit = index.freq.base * stride
            return cls(
                index, steps, lambda last, k: pd.PeriodIndex(_strides(last, unit, k)), period
            )
        if index.dtype.kind == "f":
            unit = float(np.diff(index).min(initial=np.inf)) if len(index) > 1 else 1.0
            ticks = (index.to_numpy() - index[0]) / unit
            if np.abs(ticks - ticks.round()).max() > 1e-3:
                raise DataError(_IRREGULAR)
            steps = _count(ticks.round().astype(int))[0]
        elif index.dtype.kind == "m":
            steps, stride = _count(index.asi8)
            unit = pd.Timedelta(stride, index.unit)
        else:
            steps, unit = _count(index.to_numpy(np.int64))
        return cls(index, steps, lambda last, count: pd.Index(_strides(last, unit, count)))


def _strides(last: Any, unit: Any, count: int) -> list[Any]:
    return [last + unit * k for k in range(1, count + 1)]


def _check_order(index: pd.Index) -> None:
    reset = "If the rows are in time order as they stand, use reset_index(drop=True)."
    if index.hasnans:
        raise DataError("The time index has missing values (NaT or NaN); drop those rows.")
    if index.has_duplicates:
        raise DataError(
            f"The time index has repeated (duplicate) values, such as "
            f"{index[index.duplicated()][0]}. Keep one row a period. {reset}"
        )
    if not index.is_monotonic_increasing:
        raise DataError(f"The time index is not sorted; use sort_index(). {reset}")


def _count(ticks: Any) -> tuple[IntArray, int]:
    """Return each tick as a number of common strides from the first, and the stride."""
    gaps = np.diff(ticks)
    stride = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    if 2 * np.count_nonzero(gaps == stride) < len(gaps):
        raise DataError(_IRREGULAR)
    return (ticks - ticks[0]) // stride, stride


def _from_dates(index: pd.DatetimeIndex) -> Timeline:
    clock = pd.DatetimeIndex(index.tz_localize(None), freq=None)
    days = clock.to_numpy().astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(np.int64)
    daily = (clock - clock.normalize()).nunique() == 1
    weekdays = clock.day_of_week.max() < 5 and clock.day_of_week.nunique() == 5 and len(index) > 5
    steps: Any = np.arange(len(index))
    unit, period = index.freq, None  # a declared frequency has no gaps, and knows its holidays
    if daily and (np.diff(months) > 0).all() and (kind := _monthly_offset(clock)):
        steps, stride = _count(months)
        unit, period = unit or kind(stride), _SEASONS_BY_MONTHS.get(stride)
    elif unit is not None:
        period = _SEASONS_BY_CODE.get(index.freqstr.partition("-")[0])
    elif daily and weekdays:
        steps, stride = _count(np.busday_count(days[0], days))
        unit, period = offsets.BDay(stride), {1: 5}.get(stride)
    elif daily:
        steps, stride = _count(days.astype(np.int64))
        unit, period = pd.DateOffset(days=stride), {1: 7, 7: 52}.get(stride)
    else:
        steps, stride = _count(index.asi8)
        unit = pd.Timedelta(stride, index.unit)
        period = 24 if unit == pd.Timedelta(hours=1) else None
    return Timeline(index, steps, lambda last, k: pd.DatetimeIndex(_strides(last, unit, k)), period)


def _monthly_offset(clock: pd.DatetimeIndex) -> Callable[[int], Any] | None:
    """Find the day of the month on which all the dates fall."""
    if clock.is_month_end.all():
        return offsets.MonthEnd
    if clock.day.nunique() == 1:
        return lambda months: pd.DateOffset(months=months)
    for kind in (offsets.BMonthEnd, offsets.BMonthBegin):
        if all(map(kind().is_on_offset, clock)):
            return kind
    return None
