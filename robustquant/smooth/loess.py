"""Local polynomial regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray
from robustquant.base.model import BaseModel, data_argument
from robustquant.data import Design, read_inputs
from robustquant.exceptions import ConvergenceWarning, DataError, warn
from robustquant.graphics import explore as plots
from robustquant.options import check_choice, check_count, check_flag, check_positive
from robustquant.smooth.results import Resmooth, SmoothResults, predictor_columns
from robustquant.solvers.bisquare import bisquare_loop
from robustquant.solvers.loess import LocalRegression, Surface, grid_nodes, interpolate
from robustquant.solvers.robust.norms import Bisquare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_DIRECT_ROWS = 100_000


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


def _cleveland_weights(u: FloatArray) -> FloatArray:
    """Return the bisquare, rounded to 1 and 0 within 0.1% of its ends as Cleveland defines it."""
    return np.where(u <= 0.006, 1.0, np.where(u > 5.994, 0.0, Bisquare(6.0).weight(u)))


class Loess(BaseModel):
    """Cleveland's local regression on one or two predictors, as in R's ``loess``.

    At each point a polynomial is fitted to the nearest rows with tricube weights. Two
    predictors are first scaled by their 10% trimmed standard deviations.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env
        As for every model; see :doc:`/data`.
    span : float
        The share of the rows in each neighbourhood.
    degree : {0, 1, 2}
        The degree of the local polynomials.
    surface : {"auto", "direct", "interpolate"}
        ``"auto"`` fits every point directly if there are at most 3,000 distinct ones, and
        otherwise interpolates between fits on a grid; see :doc:`/smoothers`.

    Examples
    --------
    >>> res = rq.Loess("foodexp ~ income", rq.datasets.load_engel()).fit(robust=True)
    >>> round(float(res.predict({"income": [1000]}).iloc[0]))
    659
    """

    _options = ("span", "degree", "surface")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        span: float = 0.75,
        degree: int = 2,
        surface: str = "auto",
        data: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
    ) -> None:
        self.span, self.degree = check_positive("span", span), check_count("degree", degree, 0)
        if self.degree > 2:
            raise ValueError(f"degree must be 0, 1 or 2; got {degree}.")
        self.surface = check_choice("surface", surface, ("auto", "direct", "interpolate"))
        inputs = read_inputs(endog, data_argument(exog, data), weights, subset, eval_env)
        self.design = Design.from_inputs(inputs, missing)
        n, k = len(self.design.y), len(self._columns)
        terms = (1, 1 + k, 3 * k)[self.degree]
        if min(int(n * self.span + 1e-5), n) <= terms:
            raise DataError(
                f"span={span:g} is too small: a neighbourhood of degree {degree} needs more "
                f"than {terms} of the {n} rows."
            )
        if surface == "direct" and n > _MAX_DIRECT_ROWS:
            raise DataError(
                f"surface='direct' takes time in proportion to n²; the limit is "
                f"{_MAX_DIRECT_ROWS:,} rows."
            )

    @cached_property
    def _columns(self) -> list[int]:
        return predictor_columns(self.design, "Loess", 2)

    @property
    def _coordinates(self) -> list[str]:
        return [self.design.names[j] for j in self._columns]

    @property
    def _row_points(self) -> FloatArray:
        return self.design.X[:, self._columns]

    @cached_property
    def _units(self) -> FloatArray:
        if len(self._columns) == 1:
            return np.ones(1)
        points = np.sort(self._row_points, axis=0)
        trim = min(int(np.ceil(0.1 * len(points))), (len(points) - 2) // 2)
        trimmed = points[trim : len(points) - trim]
        return np.where(
            np.ptp(trimmed, axis=0) > 0, trimmed.std(axis=0, ddof=1), points.std(axis=0)
        )

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self.design.X[:, self._columns[0]])

    @cached_property
    def _local(self) -> LocalRegression:
        points, y = self._row_points[self._order] / self._units, self.design.y[self._order]
        return LocalRegression(points, y, self.span, self.degree)

    def _unsorted(self, values: FloatArray) -> FloatArray:
        restored = np.empty_like(values)
        restored[self._order] = values
        return restored

    def _new_surface(self, local: LocalRegression) -> Surface:
        return Surface(local, {"auto": None, "direct": True, "interpolate": False}[self.surface])

    def _solve(self, local: LocalRegression, weights: FloatArray, fits: int) -> tuple[Surface, Any]:
        """Run the bisquare loop on sorted rows."""
        surface = self._new_surface(local)
        loop = bisquare_loop(
            lambda factors: surface.fitted(weights * factors),
            local.y,
            fits,
            1e-10,
            _cleveland_weights,
        )
        return surface, loop

    def fit(self, robust: bool = False, iterations: int = 4) -> LoessResults:
        """Smooth.

        Parameters
        ----------
        robust : bool
            Discount outliers by the bisquare loop.
        iterations : int
            The number of fits in that loop; 4 is R's.
        """
        iterations = check_count("iterations", iterations)
        fits = iterations if check_flag("robust", robust) else 1
        surface, loop = self._solve(self._local, self.design.row_weights[self._order], fits)
        if surface.error > 50 * surface.aim:
            warn(
                f"Interpolation is off by up to {surface.error:.3g}; use surface='direct' or a "
                "larger span.",
                ConvergenceWarning,
            )
        fitted, weights = self._unsorted(loop.fitted), self._unsorted(loop.weights)
        fit = LoessFit(fitted, weights, fits, surface.axes, surface.node_values, surface.error)
        return LoessResults(self, fit)

    def _restore(self, kind: str, state: dict[str, Any]) -> Any:
        return LoessResults._from_state(self, state)


def _again(
    model: Loess,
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
            )[:, 0]  # type: ignore[no-any-return]
        return model._local.direct(targets, radii, weights, 1 / weights)[:, 1:]  # type: ignore[no-any-return]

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

    def _axes(self, count: int) -> list[FloatArray]:
        each = round(count ** (1 / self._row_points.shape[1]))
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
