"""A fitted local regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.graphics import explore as plots
from robustquant.smooth.results import Resmooth, SmoothResults
from robustquant.solvers.loess_surface import grid_nodes, interpolate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class LoessFit:
    """The record of a fit: the final weights and, if interpolated, its grid."""

    fitted: FloatArray
    robust_weights: FloatArray
    iterations: int
    axes: list[FloatArray] | None
    node_values: FloatArray | None
    error: float
    converged: bool = True


def _again(
    model: Any,
    weights: FloatArray,
    fits: int,
    targets: FloatArray,
    radii: FloatArray,
    y: FloatArray,
    counts: FloatArray,
) -> FloatArray:
    local, weights = replace(model._local, y=y[model._order]), (weights * counts)[model._order]
    if fits > 1:
        weights = weights * model._solve(local, weights, fits)[1].weights
    return local.direct(targets, radii, weights)[:, 0]


class LoessResults(SmoothResults):
    """A local regression."""

    _title = "Loess Results"
    _record = LoessFit

    @property
    def interpolation_error(self) -> float:
        """The largest gap from the direct fit at the rows checked; 0 if all are direct."""
        return float(self._fit.error)

    def _points(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        X, index = self._design.encode(new)
        return X[:, self.model._columns], index

    def _direct(self, targets: FloatArray, robust: bool) -> FloatArray:
        model, weights = self.model, self._design.row_weights[self.model._order]
        radii = model._local.radii(targets)
        if robust:
            return model._local.direct(
                targets, radii, weights * self._fit.robust_weights[model._order]
            )[:, 0]
        return model._local.direct(targets, radii, weights, 1 / weights)[:, 1:]

    def _evaluate(self, points: FloatArray, direct: Any, on_grid: Any, width: int) -> FloatArray:
        """Interpolate within the grid, if there is one, and fit directly elsewhere."""
        targets, axes = points / self.model._units, self._fit.axes
        out, left = np.full((len(points), width), np.nan), ~np.isnan(points).any(axis=1)
        if axes is not None:
            lows, highs = np.array([axis[[0, -1]] for axis in axes]).T
            inside = ((lows <= targets) & (targets <= highs)).all(axis=1)
            out[inside], left = on_grid(targets[inside]), left & ~inside
        if left.any():
            distinct, inverse = np.unique(targets[left], axis=0, return_inverse=True)
            out[left] = direct(distinct).reshape(-1, width)[inverse.ravel()]
        return out

    def _values(self, points: FloatArray) -> FloatArray:
        fit = self._fit
        if np.array_equal(points, self._row_points):
            return np.array(fit.fitted)

        def on_grid(targets: FloatArray) -> FloatArray:
            return interpolate(fit.axes, fit.node_values[:, None], targets)

        return self._evaluate(points, partial(self._direct, robust=True), on_grid, 1)[:, 0]

    @cached_property
    def _node_logs(self) -> FloatArray:
        return np.log(self._direct(grid_nodes(self._fit.axes), robust=False) + 1e-300)

    def _statistics(self, points: FloatArray) -> FloatArray:
        """Return the leverage of unit weight and the variance, without robust weights as in R."""

        def on_grid(targets: FloatArray) -> FloatArray:
            return np.exp(interpolate(self._fit.axes, self._node_logs, targets))

        return self._evaluate(points, partial(self._direct, robust=False), on_grid, 2)

    @cached_property
    def _row_statistics(self) -> FloatArray:
        return self._statistics(self._row_points) * self._design.row_weights[:, None]

    def _variances(self, points: FloatArray) -> FloatArray:
        return self._statistics(points)[:, 1]

    def _leverages(self) -> FloatArray:
        return self._row_statistics[:, 0]

    @cached_property
    def df_resid(self) -> float:
        """The residual degrees of freedom, ``trace((I - L)'(I - L))`` for the smoother ``L``."""
        return self.nobs - 2 * self.edf + float(self._row_statistics[:, 1].sum())

    def _resmooth(self, points: FloatArray, hold_weights: bool) -> Resmooth:
        model, weights, fits = self.model, self._design.row_weights, self._fit.iterations
        if hold_weights:
            weights, fits = weights * self._fit.robust_weights, 1
        targets = points / model._units
        return partial(_again, model, weights, fits, targets, model._local.radii(targets))

    def _axes(self, size: int) -> list[FloatArray]:
        each = round(size ** (1 / self._row_points.shape[1]))
        return [np.linspace(x.min(), x.max(), each) for x in self._row_points.T]

    def _grid(self, count: int) -> FloatArray:
        return grid_nodes(self._axes(count))

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the smooth and its confidence band over the data; contours for two predictors."""
        if len(self.model._columns) == 1:
            return super().plot(alpha, ax)
        axes = self._axes(1600)
        heights = self._values(grid_nodes(axes)).reshape(len(axes[0]), -1)
        names = self.model._coordinates
        return plots.contours(axes, heights, self._row_points, names, self._design.response, ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "Span": f"{self.model.span:g}",
            "Degree": self.model.degree,
            "Surface": "direct" if self._fit.axes is None else "interpolated",
            **({"Robust": "bisquare"} if self._fit.iterations > 1 else {}),
        }

    def _notes(self) -> list[str]:
        note = (
            f"Interpolation is within {self._fit.error:.2g} of the direct fit at the rows checked."
        )
        return [] if self._fit.axes is None else [note]
