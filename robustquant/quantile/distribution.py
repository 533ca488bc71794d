"""The distribution of the response at given predictors, as methods for any fitted quantiles.

Each row's quantiles are rearranged first, so that they never decrease. Results have a row for
each row of ``new`` and a column for each ``q`` or ``y``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data.limits import check_cells
from robustquant.data.rows import Frame, Vector, label
from robustquant.inference.density import bandwidth
from robustquant.options import (
    check_flag,
    check_level,
    check_levels,
    is_many,
)
from robustquant.quantile.calibration import held_out_offsets, warn_if_too_narrow


@dataclass(frozen=True)
class Knots:
    """One row's quantile function: ascending levels and ascending values.

    With ``steps``, each value holds up to its level, and the last level is 1. Otherwise
    the function is linear between the knots and unknown outside them.
    """

    levels: FloatArray
    values: FloatArray
    steps: bool

    @property
    def span(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.steps else (self.levels[0], self.levels[-1])

    def quantile(self, q: FloatArray) -> FloatArray:
        if self.steps:
            return self.values[np.searchsorted(self.levels[:-1], q)]
        return np.asarray(np.interp(q, self.levels, self.values))

    def cdf(self, y: FloatArray) -> FloatArray:
        if self.steps:
            return np.append(0.0, self.levels)[np.searchsorted(self.values, y, side="right")]
        return np.asarray(np.interp(y, self.values, self.levels, left=np.nan, right=np.nan))


def _tabulate(
    self: Any, new: Any, at: Any, name: str, function: Callable[[Knots, FloatArray], FloatArray]
) -> Vector | Frame:
    points = np.atleast_1d(np.asarray(at, dtype=float))
    if points.ndim > 1 or np.isnan(points).any():
        raise ValueError(f"{name} must be a number or a list of numbers, without NaN.")
    X, index = self.model.design.encode(new)
    check_cells(
        X.shape[0] * len(points), f"{X.shape[0]:,} rows by {len(points):,} values of {name}"
    )
    values = np.full((X.shape[0], len(points)), np.nan)
    # The one thing that these methods ask of a class.
    for k, knots in enumerate(self._knots(X)):
        if not np.isnan(knots.values).any():
            values[k] = function(knots, points)
    return label(values if is_many(at) else values[:, 0], index, pd.Index(points, name=name))


def quantile(self: Any, new: Any, q: Any) -> Vector | Frame:
    """Return the conditional quantiles at the levels ``q``."""
    levels = check_levels(q)
    low, high = (0.0, 1.0) if not hasattr(self, "q") else (min(self.q), max(self.q))
    if min(levels) < low - 1e-12 or max(levels) > high + 1e-12:
        raise ValueError(
            f"The fitted levels reach from {low:g} to {high:g} only; fit the levels "
            f"{min(levels):g} and {max(levels):g} too, or use fit_process()."
        )
    return _tabulate(self, new, levels if is_many(q) else q, "q", Knots.quantile)


def cdf(self: Any, new: Any, y: Any) -> Vector | Frame:
    """Return the chance that the response is at most ``y``; NaN beyond a grid of levels."""
    return _tabulate(self, new, y, "y", Knots.cdf)


def density(self: Any, new: Any, y: Any, h: float | None = None) -> Vector | Frame:
    """Return the conditional density ``2h / (Q(q + h) - Q(q - h))`` at ``q = cdf(y)``.

    ``h`` defaults to the Hall-Sheather bandwidth; the window stops at the outermost levels.
    """
    n, fixed = self.model.design.nobs, None if h is None else check_level(h, "h")

    def at(knots: Knots, points: FloatArray) -> FloatArray:
        levels = knots.cdf(points)
        inner = np.clip(np.nan_to_num(levels), 1 / n, 1 - 1 / n)
        half = fixed or np.array([bandwidth(q, n) for q in inner])
        low, high = np.clip(inner - half, *knots.span), np.clip(inner + half, *knots.span)
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = (high - low) / (knots.quantile(high) - knots.quantile(low))
        inside = (knots.values[0] <= points) & (points <= knots.values[-1])
        return np.where(inside, heights, 0.0 if knots.steps else np.nan)

    return _tabulate(self, new, y, "y", at)


def prediction_interval(
    self: Any, new: Any = None, alpha: float = 0.05, coefficient_error: bool = False
) -> pd.DataFrame:
    """Return the ``lower`` and ``upper`` limits for a new observation.

    They are the quantiles at ``alpha / 2`` and ``1 - alpha / 2``. ``coefficient_error`` moves
    them out by what cross-validation shows that they lack; a warning says when that matters.
    """
    alpha, design = check_level(alpha, "alpha"), self.model.design
    levels = [alpha / 2, 1 - alpha / 2]
    limits = pd.DataFrame(self.quantile(new, levels))
    if check_flag("coefficient_error", coefficient_error):
        limits += held_out_offsets(design, levels)
    else:
        warn_if_too_narrow(design, levels)
    return limits.set_axis(["lower", "upper"], axis=1)
