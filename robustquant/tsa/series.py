"""The series behind an autoregression: its past, its fitted process, and its future."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray, whitener
from robustquant.base.covariance_options import plain_setup
from robustquant.data import Design
from robustquant.data.lags import deterministic, lagged
from robustquant.data.limits import check_cells
from robustquant.data.time.axis import Placement
from robustquant.exceptions import (
    DataError,
)
from robustquant.ols.estimator import LeastSquares, fit_least_squares
from robustquant.quantile.calibration import held_out_offsets
from robustquant.quantile.problem import dense_problem_of
from robustquant.solvers.quantile.process import solve_process
from robustquant.tsa.lag_design import CLOSE
from robustquant.tsa.regressors import future_regressors

# Beyond this many rows a fine grid of levels stands in for the exact process, which costs n².
_EXACT_PROCESS_ROWS = 2000
_GRID_LEVELS = 500


@dataclass(frozen=True, eq=False)
class Future:
    """What is known of the periods after the last observation."""

    index: pd.Index
    #: Their design rows, with zeros in place of the lags.
    X: FloatArray
    #: The latest values, the last one last; NaN for any that no lag reaches.
    history: FloatArray
    lags: tuple[int, ...]
    lag_columns: slice

    def advance(self, params_at: Any, count: int, added_at: Any = None) -> FloatArray:
        """Run ``count`` paths; ``params_at(step)`` gives each path's coefficients, a row each.

        ``added_at(step)``, called next, is added to the values.
        """
        depth = len(self.history)
        values = np.empty((depth + len(self.X), count))
        values[:depth] = self.history[:, None]
        for step, row in enumerate(self.X):
            params, past = params_at(step), values[[depth + step - lag for lag in self.lags]]
            values[depth + step] = params @ row + (params[:, self.lag_columns] * past.T).sum(axis=1)
            if added_at is not None:
                values[depth + step] += added_at(step)
            if np.abs(values[depth + step]).max() > 1e250:
                raise DataError(
                    f"The fitted process is explosive: it overflows at step {step + 1}."
                )
        return values[depth:]

    @property
    def first_row(self) -> FloatArray:
        """The complete design row of the next period."""
        row = self.X[0].copy()
        row[self.lag_columns] = self.history[[-lag for lag in self.lags]]
        return row


@dataclass(frozen=True, eq=False)
class Series:
    """A QAR's design with the values of all rows of its subset, the first lags included."""

    design: Design
    values: FloatArray
    lags: tuple[int, ...]
    trend: str
    period: int | None

    @property
    def placement(self) -> Placement:
        """Where each value lies in time."""
        assert self.design.placement is not None
        return self.design.placement

    @cached_property
    def row_places(self) -> IntArray:
        """Where each row of the design is on the timeline."""
        return self.design.used(self.placement.places[-len(self.design.offered) :])

    @property
    def row_times(self) -> pd.Index:
        """The time of each row of the design, or else its label."""
        timeline = self.placement.timeline
        return timeline.labels[self.row_places] if timeline.timed else self.design.rows.labels

    @property
    def lag_columns(self) -> slice:
        """The columns of the design that are lags."""
        end = len(self.design.encoder.own)  # type: ignore[attr-defined]
        return slice(end - len(self.lags), end)

    @cached_property
    def process(self) -> tuple[FloatArray, FloatArray]:
        """The breakpoints of the whole fitted process, and the coefficients between them."""
        problem = dense_problem_of(plain_setup(self.design, ""))
        if len(problem.y) <= _EXACT_PROCESS_ROWS:
            breakpoints, coefs, _ = solve_process(problem)
        else:
            breakpoints = np.arange(1, _GRID_LEVELS) / _GRID_LEVELS
            levels = ((np.arange(_GRID_LEVELS) + 0.5) / _GRID_LEVELS).tolist()
            coefs = np.array([fit.coef for fit in problem.each_level(levels)])
        return breakpoints, self.design.conditioner.to_params(coefs)

    @cached_property
    def offsets(self) -> tuple[FloatArray, FloatArray]:
        """A grid of levels, and what a simulated step needs added to the fit at each."""
        from scipy.special import ndtr

        # Further out the offsets are mostly noise.
        scores, design = np.linspace(-2, 2, 9), self.design
        # Each path's own error of the coefficients widens a step already, by about this.
        widening = scores * np.sqrt(self.mean_fit[2]) * len(design.names) / len(design.y)
        return ndtr(scores), held_out_offsets(design, ndtr(scores).tolist()) - widening

    @cached_property
    def mean_fit(self) -> tuple[FloatArray, FloatArray, float]:
        """Least squares: its coefficients, a root of their covariance, and the error variance."""
        design = self.design
        fit = LeastSquares(plain_setup(design, "nonrobust"), fit_least_squares(design))
        root = np.sqrt(fit.variance) * whitener(design.matrix.gram(design.weights))
        to_params = design.conditioner.to_params
        return to_params(fit.fit.coef), to_params(root.T), fit.variance / design.row_weights.mean()

    def drift(self, future: Future) -> float:
        """Return the most that the share of a forecast's variance due to the coefficients grows."""
        params, root, variance = self.mean_fit
        if len(future.X) == 1 or not variance:
            return 0.0
        nudged = np.vstack([params, params + 1e-6 * root])
        paths = future.advance(lambda step: nudged, len(nudged))
        impulse = replace(future, X=np.zeros_like(future.X), history=np.zeros(len(future.history)))
        response = impulse.advance(lambda step: params[None], 1, lambda step: step == 0)[:, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            shares = (((paths[:, 1:] - paths[:, :1]) / 1e-6) ** 2).sum(axis=1) / np.cumsum(
                variance * response**2
            )
        return float(np.nanmax(shares) - shares[0])

    def future(self, count: int, exog: Any) -> Future:
        """Lay out the ``count`` periods after the last observed value."""
        design, placement, lags = self.design, self.placement, self.lags
        timeline, steps, depth = placement.timeline, placement.steps, max(lags, default=0)
        check_cells(count * (len(design.names) + 8), f"A forecast of {count:,} steps")
        last = int(np.flatnonzero(~np.isnan(self.values))[-1])
        ahead = steps[last] + np.arange(1, count + 1)
        history = lagged(self.values, steps, ahead[0] - np.arange(depth, 0, -1), [0])[:, 0]
        for back in depth - np.flatnonzero(np.isnan(history))[::-1]:
            if any(lag - count < back <= lag for lag in lags):
                absent = ahead[0] - back not in timeline.steps
                raise DataError(
                    f"The forecast needs {design.response} {back - 1} period(s) before the last "
                    f"observation ({timeline.labels[placement.places[last]]}), but it is missing "
                    "there." + f" If that is a holiday, {CLOSE}." * absent
                )
        index, seasons = timeline.ahead(placement.places[last], count, self.period)
        run = steps[last + 1 : last + 1 + count]
        following = last + 1 + np.flatnonzero(run == ahead[: len(run)])
        columns = deterministic(ahead, seasons, self.trend, self.period).values()
        others = future_regressors(design, exog, index, last, following)
        X = np.column_stack([*columns, np.zeros((count, len(lags))), others])
        return Future(index, X, history, lags, self.lag_columns)
