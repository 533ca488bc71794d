"""The conditional distribution that fitted quantiles imply, and the exact quantile process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base import Model
from robustquant.base.storage import Storable
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.data.rows import label
from robustquant.exceptions import ConvergenceWarning, DataError, warn
from robustquant.graphics import regression as plots
from robustquant.inference.density import bandwidth
from robustquant.options import check_level, check_levels, is_many
from robustquant.quantile.results import problem_of
from robustquant.report import Printable, Summary, Table
from robustquant.solvers.least_squares import least_squares
from robustquant.solvers.quantile.process import solve_process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PROCESS_ROWS = 50_000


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


class ConditionalDistribution:
    """The distribution of the response at given predictors.

    Each row's quantiles are rearranged first, so that they never decrease. Results have
    a row for each row of ``new`` and a column for each ``q`` or ``y``.
    """

    _design: Design

    def _knots(self, row: FloatArray) -> Knots:
        raise NotImplementedError

    def _tabulate(
        self, new: Any, at: Any, name: str, function: Callable[[Knots, FloatArray], FloatArray]
    ) -> Any:
        points = np.atleast_1d(np.asarray(at, dtype=float))
        if points.ndim > 1 or np.isnan(points).any():
            raise ValueError(f"{name} must be a number or a list of numbers, without NaN.")
        X, index = self._design.encode(new)
        check_cells(len(X) * len(points), f"{len(X):,} rows by {len(points):,} values of {name}")
        values = np.full((len(X), len(points)), np.nan)
        for k, row in enumerate(self._design.conditioner.apply(X)):
            if not np.isnan(row).any():
                values[k] = function(self._knots(row), points)
        return label(values if is_many(at) else values[:, 0], index, pd.Index(points, name=name))

    def quantile(self, new: Any, q: Any) -> Any:
        """Return the conditional quantiles at the levels ``q``."""
        levels = check_levels(q)
        low, high = self._knots(self._design.Z[0]).span
        if min(levels) < low - 1e-12 or max(levels) > high + 1e-12:
            raise ValueError(
                f"The fitted levels reach from {low:g} to {high:g} only; fit the levels "
                f"{min(levels):g} and {max(levels):g} too, or use fit_process()."
            )
        return self._tabulate(new, levels if is_many(q) else q, "q", Knots.quantile)

    def cdf(self, new: Any, y: Any) -> Any:
        """Return the chance that the response is at most ``y``; NaN beyond a grid of levels."""
        return self._tabulate(new, y, "y", Knots.cdf)

    def density(self, new: Any, y: Any, h: float | None = None) -> Any:
        """Return the conditional density ``2h / (Q(q + h) - Q(q - h))`` at ``q = cdf(y)``.

        ``h`` defaults to the Hall-Sheather bandwidth; the window stops at the outermost levels.
        """
        n, fixed = len(self._design.y), None if h is None else check_level(h, "h")

        def at(knots: Knots, points: FloatArray) -> FloatArray:
            levels = knots.cdf(points)
            inner = np.clip(np.nan_to_num(levels), 1 / n, 1 - 1 / n)
            half = fixed or np.array([bandwidth(q, n) for q in inner])
            low, high = np.clip(inner - half, *knots.span), np.clip(inner + half, *knots.span)
            with np.errstate(divide="ignore", invalid="ignore"):
                heights = (high - low) / (knots.quantile(high) - knots.quantile(low))
            inside = (knots.values[0] <= points) & (points <= knots.values[-1])
            return np.where(inside, heights, 0.0 if knots.steps else np.nan)

        return self._tabulate(new, y, "y", at)

    def prediction_interval(self, new: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` limits for a new observation.

        They are the quantiles at ``alpha / 2`` and ``1 - alpha / 2``, without allowance
        for estimation error, so they are a little short in small samples.
        """
        alpha = check_level(alpha, "alpha")
        limits = pd.DataFrame(self.quantile(new, [alpha / 2, 1 - alpha / 2]))
        return limits.set_axis(["lower", "upper"], axis=1)


class QuantileProcess(ConditionalDistribution, Printable, Storable):
    """The exact coefficients at every level: a step function of ``q``."""

    _kind = "process"

    def __init__(self, model: Model, breakpoints: FloatArray, coefs: FloatArray) -> None:
        self.model, self._design = model, model.design
        self._breakpoints, self._coefs = breakpoints, coefs
        self._edges = np.concatenate([[0.0], breakpoints, [1.0]])

    @classmethod
    def solve(cls, model: Model) -> QuantileProcess:
        """Follow the solution from level 0 to level 1."""
        if len(model.design.y) > MAX_PROCESS_ROWS:
            raise DataError(
                f"The exact process takes time in proportion to n²; the limit is "
                f"{MAX_PROCESS_ROWS:,} rows. Fit a grid of levels instead: fit(q=[...])."
            )
        breakpoints, coefs, certified = solve_process(problem_of(model.design))
        if not certified:
            warn("Some steps of the process could not be certified.", ConvergenceWarning)
        return cls(model, breakpoints, coefs)

    @property
    def breakpoints(self) -> FloatArray:
        """The levels inside (0, 1) at which the solution changes."""
        return self._breakpoints.copy()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row a term, and a column for each interval of levels."""
        values = self._design.conditioner.to_params(self._coefs).T
        intervals = pd.IntervalIndex.from_breaks(self._edges, name="q")
        return pd.DataFrame(values, self._design.names, intervals, copy=True)

    def params_at(self, q: Any) -> Any:
        """Return the coefficients at one level, or terms by levels for several."""
        levels = check_levels(q)
        values = self.params.iloc[:, np.searchsorted(self._breakpoints, levels)]
        values.columns = pd.Index(levels, name="q")
        return values if is_many(q) else values.iloc[:, 0]

    def _knots(self, row: FloatArray) -> Knots:
        values = self._coefs @ row
        order = np.argsort(values)
        levels = np.cumsum(np.diff(self._edges)[order])
        return Knots(levels / levels[-1], values[order], steps=True)

    def summary(self) -> Summary:
        """Return the steps as a table, thinned to about 20 lines."""
        frame = self.params.T
        frame.index = pd.Index([f"{i.left:.4f} to {i.right:.4f}" for i in frame.index], name="q")
        stride = len(frame) // 20 + 1
        notes = [f"One in {stride} of the {len(frame):,} steps is shown."] * (stride > 1)
        return Summary(
            "Quantile Regression Process",
            [Table.from_frame(frame[::stride])],
            [*self._design.doubts, *notes],
        )

    def plot(self) -> Figure:
        """Draw each coefficient against the level, with the OLS value."""
        design = self._design
        ols = design.conditioner.to_params(least_squares(design.Z, design.y, design.weights))
        steps = np.repeat(self.params.to_numpy(), 2, axis=1)
        panels = {name: (steps[j], None, ols[j]) for j, name in enumerate(design.names)}
        return plots.coefficients(np.repeat(self._edges, 2)[1:-1], panels, "")

    def _state(self) -> dict[str, Any]:
        return {"breakpoints": self._breakpoints, "coefs": self._coefs}
