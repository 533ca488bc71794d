"""Estimators built on medians: least median of squares, TRADE and the repeated median."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, as_columns, read_only
from robustquant.solvers.jit import kernel
from robustquant.solvers.order import MAD_TO_SIGMA, weighted_median
from robustquant.solvers.quantile.descent import combine, select
from robustquant.solvers.robust.problem import RobustFit, RobustProblem, within
from robustquant.solvers.robust.search import Plan, elemental_fits


@kernel
def _may_fit(
    columns: FloatArray, y: FloatArray, mass: FloatArray, h: float, coefs: FloatArray, width: float
) -> BoolArray:
    """Rule out, without sorting, planes that have no ``h`` residuals within ``width``.

    Residuals are counted in bins that wrap around, which can only overstate a window.
    """
    n = len(y)
    span = 4 if n < 400 else 16
    mask, unit = 16 * span - 1, span / width
    fitted, counts, passed = np.empty(n), np.empty(mask + 1), np.empty(len(coefs), np.bool_)
    for k in range(len(coefs)):
        combine(columns, coefs[k], fitted)
        for b in range(mask + 1):
            counts[b] = 0.0
        for i in range(n):
            position = max(min((y[i] - fitted[i]) * unit, 1e18), -1e18)
            counts[np.int64(np.floor(position)) & mask] += mass[i]
        window, most = 0.0, 0.0
        for b in range(mask + span + 1):
            window += counts[b & mask] - (counts[(b - span - 1) & mask] if b > span else 0.0)
            most = max(most, window)
        passed[k] = most >= h * (1 - 1e-12)
    return passed


def _shortest_window(
    problem: RobustProblem, residuals: FloatArray, h: float
) -> tuple[float, float]:
    """Return the width and centre of the shortest interval that holds ``h`` residuals.

    Without an intercept the interval is centred on zero.
    """
    values = np.abs(residuals) if problem.intercept is None else residuals
    if problem.mass is None:
        values = np.sort(values)
        lows, highs = values[: len(values) - int(h) + 1], values[int(h) - 1 :]
    else:
        order = np.argsort(values)
        values, through = values[order], np.cumsum(problem.mass[order])
        ends = np.searchsorted(through, through - problem.mass[order] + h * (1 - 1e-12))
        lows, highs = values[ends < len(values)], values[ends[ends < len(values)]]
    if problem.intercept is None:
        return 2 * highs[0], 0.0
    best = np.argmin(highs - lows)
    return highs[best] - lows[best], (highs[best] + lows[best]) / 2


def least_median(
    problem: RobustProblem, h: float, plan: Plan, start: FloatArray | None = None
) -> RobustFit:
    """Minimise the ``h``-th smallest squared residual over exact fits, re-centred."""
    columns, y, mass = as_columns(problem.X), read_only(problem.y), read_only(problem.masses)
    narrowest, coef = np.inf, np.zeros(len(columns))
    for fits in chain([] if start is None else [start[None]], elemental_fits(problem, plan)):
        while len(fits) and narrowest > 0:
            fits = fits[_may_fit(columns, y, mass, float(h), fits, narrowest)]
            for candidate in fits[:16]:  # then filter the rest again, by a narrower window
                width, centre = _shortest_window(problem, y - candidate @ columns, h)
                if width < narrowest * (1 - 1e-12):
                    shift = 0.0 if problem.intercept is None else centre * problem.intercept
                    narrowest, coef = width, candidate + shift
            fits = fits[16:]
        if narrowest <= 1e-15 * problem.size:
            break
    coef = problem.polish(coef)
    residuals = problem.residuals(coef)
    half = _shortest_window(replace(problem, intercept=None), residuals, h)[0] / 2
    scale = MAD_TO_SIGMA * (1 + 5 / (problem.total - len(coef))) * float(half)
    inliers = within(residuals, scale) * 1.0
    fit = RobustFit(coef, residuals, scale, inliers, raw_coef=coef, objective=float(half**2))
    return replace(fit, subsets=plan.count, exhaustive=plan.exhaustive, h=int(h))


def refit_inliers(problem: RobustProblem, raw: RobustFit) -> RobustFit:
    """Run least squares on the rows that a raw fit kept."""
    coef = problem.refit(raw.coef, raw.robust_weights > 0)
    return replace(raw, coef=coef, residuals=problem.residuals(coef), reweighted=True)


@dataclass(frozen=True, eq=False)
class Trimming:
    """The first two steps of TRADE: least squares, then least squares on the nearer half."""

    first: FloatArray
    half: BoolArray
    second: FloatArray

    @classmethod
    def of(cls, problem: RobustProblem) -> Trimming:
        """Run both steps."""
        first = problem.refit(np.zeros(problem.X.shape[1]), np.ones(len(problem.y), dtype=bool))
        residuals = problem.residuals(first)
        # The allowance keeps rows that tie with the median but for rounding.
        half = np.abs(residuals) <= problem.median_size(residuals) * (1 + 1e-12)
        return cls(first, half, problem.refit(first, half))


def _with_mad_scale(problem: RobustProblem, coef: FloatArray) -> RobustFit:
    residuals = problem.residuals(coef)
    scale = MAD_TO_SIGMA * problem.median_size(residuals)
    return RobustFit(coef, residuals, scale, within(residuals, scale) * 1.0, raw_coef=coef)


def trade(problem: RobustProblem) -> RobustFit:
    """Trim, then delete the rows that are far from the trimmed fit."""
    return refit_inliers(problem, _with_mad_scale(problem, Trimming.of(problem).second))


@kernel
def _median_slopes(x: FloatArray, y: FloatArray, mass: FloatArray) -> FloatArray:
    """Return, for each point, the median slope to the points with another x."""
    n = len(x)
    medians, slopes, rows, ones = np.empty(n), np.empty(n), np.empty(n, np.int64), np.ones(n)
    for i in range(n):
        count, half = 0, 0.0
        for j in range(n):
            slopes[count], rows[count] = (y[j] - y[i]) / (x[j] - x[i]), j
            count += x[j] != x[i]
            half += mass[j] * (x[j] != x[i]) / 2
        middle = select(slopes, rows, count, mass, ones, half * (1 - 1e-13))
        through, following = 0.0, np.inf
        for k in range(middle + 1):
            through += mass[rows[k]]
        for k in range(middle + 1, count):
            following = min(following, slopes[k])
        even = through <= half * (1 + 1e-13)
        medians[i] = (slopes[middle] + following) / 2 if even else slopes[middle]
    return medians


def repeated_median(problem: RobustProblem) -> RobustFit:
    """Fit Siegel's line; ``problem`` has an intercept and two columns."""
    assert problem.intercept is not None
    inverse = np.linalg.inv(problem.whitener)
    lift = inverse @ problem.intercept
    across = problem.whitener @ [-lift[1], lift[0]]
    # Summed column by column, so that equal rows get exactly equal x.
    x = problem.X[:, 0] * across[0] + problem.X[:, 1] * across[1]
    slopes = _median_slopes(read_only(x), read_only(problem.y), read_only(problem.masses))
    slope = weighted_median(slopes, problem.mass)
    height = weighted_median(problem.y - slope * x, problem.mass)
    return _with_mad_scale(problem, problem.polish(slope * across + height * problem.intercept))
