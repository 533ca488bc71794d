"""Dates that are written as numbers: 199001, 1990.1, 19900131, or days since an origin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import IntArray
from robustquant.data.time.calendars import space_dates, space_numbers
from robustquant.data.time.zones import wall_clock

_FORMATS = {7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Excel; R and Arrow; SAS and Stata. Then Unix time, in its four resolutions.
_DAY_ORIGINS = [("1899-12-30", "D"), ("1970-01-01", "D"), ("1960-01-01", "D")]
_UNIX = [("1970-01-01", unit) for unit in ("s", "ms", "us", "ns")]


@dataclass(frozen=True, eq=False)
class Spelling:
    """How to write dates or counts of periods as the user's labels do."""

    kind: str = "plain"
    detail: Any = None

    def write(self, values: pd.Index) -> pd.Index:
        """Return the labels of those values."""
        if self.kind == "period":  # the frequency
            if isinstance(values, pd.DatetimeIndex):
                return values.to_period(self.detail)
            dtype = pd.PeriodDtype(self.detail)
            return pd.PeriodIndex(pd.arrays.PeriodArray(values.to_numpy(np.int64), dtype=dtype))
        if self.kind == "zone":  # the zone that the dates are stored in
            return values.tz_convert(self.detail)
        if self.kind == "rounded":  # the number of decimals
            return pd.Index(np.round(values, self.detail)).astype(float if self.detail else int)
        if self.kind == "parts":  # periods a year, the place of the year, and of the point
            per_year, base, decimal = self.detail
            packed = values // per_year * base + values % per_year + 1
            return packed / base if decimal else packed
        if self.kind == "digits":  # the format
            return values.strftime(self.detail).astype(np.int64)
        if self.kind == "serial":  # the origin and the unit
            origin, unit = self.detail
            return (wall_clock(values) - pd.Timestamp(origin)) // pd.Timedelta(1, unit)
        return values


def look_like_years(values: Any) -> bool:
    """Whether numbers lie where calendar years do, and row numbers seldom."""
    return bool(values.min() >= 1500 and values.max() <= 2200)


def week_starts(years: IntArray, weeks: IntArray) -> pd.DatetimeIndex | None:
    """Return the first day of numbered weeks, ISO's or epidemiologists'; None for 52 a year."""
    best = None
    for first_day in (0, 6):  # week 1 holds 4 January, and starts on Monday or on Sunday
        fourth = (np.stack([years, years + 1]) - 1970).astype("datetime64[Y]").astype(
            "datetime64[D]"
        ) + 3
        opens, closes = fourth - (fourth.astype(np.int64) + 3 - first_day) % 7
        starts = opens + 7 * (weeks - 1)
        if best is None and (starts < closes).all():
            best = starts
    if best is None or (
        weeks.max() < 53 and np.ptp(best).astype(int) // 7 > np.ptp(years * 52 + weeks)
    ):
        return None
    return pd.DatetimeIndex(best.astype("datetime64[s]"))


def periods_a_year(years: IntArray, parts: IntArray) -> int | None:
    """Tell halves, quarters, months and weeks by the parts of the year that occur."""
    if parts.min() < 1 or parts.max() > 53:
        return None
    crossing, distinct = np.ptp(years) > 0, len(np.unique(parts))
    if crossing and parts.max() in (2, 4, 13, 24, 26, 36) and distinct == parts.max():
        return int(parts.max())
    return 12 if parts.max() <= 12 else 52 if crossing and parts.max() > 48 else None


def _year_and_part(whole: IntArray, base: int, decimal: bool) -> tuple[pd.Index, Spelling] | None:
    years, parts = np.divmod(whole, base)
    per_year = periods_a_year(years, parts) if look_like_years(years) else None
    if per_year is None or per_year >= base or (base == 10 and not np.ptp(years)):
        return None
    if per_year == 52:
        if decimal:
            return None
        if (starts := week_starts(years, parts)) is not None:
            return starts + pd.Timedelta(days=3), Spelling("digits", "%G%V")
        per_year = int(max(parts.max(), 52))
    return pd.Index(years * per_year + parts - 1), Spelling("parts", [per_year, base, decimal])


def _digits(whole: IntArray) -> tuple[pd.Index, Spelling] | None:
    width = len(str(whole.min()))
    if width not in _FORMATS or not look_like_years(years := whole // 10 ** (width - 4)):
        return None
    if width == 7 and not np.ptp(years):
        return None
    spelling = Spelling("digits", _FORMATS[width])
    for values in (whole[:20], whole):  # most numbers that are no dates fail at once
        dates = pd.to_datetime(values.astype(str), format=spelling.detail, errors="coerce")
        if dates.hasnans or (spelling.write(dates[:500]) != values[:500]).any():
            return None
    return dates, spelling


def _serial(whole: IntArray) -> tuple[pd.Index, Spelling] | None:
    """Try day counts and Unix times as dates, where that explains their uneven spacing."""
    ordered = np.unique(whole)
    plain = space_numbers(ordered, roughly=False)
    if plain is not None and not plain.gaps:
        return None
    best, fewest = None, (np.inf if plain is None else plain.gaps, 0.0)
    for origin, unit in _DAY_ORIGINS + _UNIX:
        seconds = ordered * (pd.Timedelta(1, unit).value / 1e9)
        # Small counts one apart are row numbers, whatever weekends they seem to have.
        if unit == "D" and (np.median(np.diff(ordered)) < 5 and ordered[0] < 20_000):
            continue
        if not (1e8 * (unit != "D") - 4e9 * (unit == "D") < seconds[0] and seconds[-1] < 6e9):
            continue
        dates = pd.Timestamp(origin).as_unit("ns") + pd.to_timedelta(whole, unit)
        found = space_dates(dates.unique().sort_values())
        if found is None or (unit == "D" and ordered[0] < 20_000 and found.period is None):
            continue
        # The right origin puts the dates on one day of the month, or at its end.
        score = found.gaps, -max(dates.is_month_end.mean(), dates.day.value_counts(True).max())
        if score[0] < fewest[0] or (best is not None and score < fewest):
            best, fewest = (dates, Spelling("serial", [origin, unit])), score
    return best


def unpack_numbers(values: Any) -> tuple[pd.Index, Spelling] | None:
    """Return the dates or counts of periods that numbers stand for, if they are packed."""
    if values.dtype.kind == "i":
        found = _year_and_part(values, 100, False) or _year_and_part(values, 10, False)
        return found or _digits(values) or _serial(values)
    for base in (10, 100):
        whole = np.round(values * base)
        if look_like_years(values) and np.abs(values * base - whole).max() < 0.02:
            found = _year_and_part(whole.astype(np.int64), base, True)
            return found if found is not None and np.ptp(whole // base) else None
    return None
