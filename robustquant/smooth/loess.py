"""Local polynomial regression."""

from __future__ import annotations

from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray, IntArray
from robustquant.base.model import BaseModel
from robustquant.exceptions import ConvergenceWarning, DataError, warn
from robustquant.options import check_choice, check_count, check_flag, check_positive
from robustquant.smooth.loess_results import LoessFit, LoessResults
from robustquant.smooth.results import predictor_columns
from robustquant.solvers.bisquare import bisquare_loop
from robustquant.solvers.loess import LocalRegression
from robustquant.solvers.loess_surface import Surface
from robustquant.solvers.robust.norms import Bisquare

_MAX_DIRECT_ROWS = 100_000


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
        **data_options: Any,
    ) -> None:
        self.span, self.degree = check_positive("span", span), check_count("degree", degree, 0)
        if self.degree > 2:
            raise ValueError(f"degree must be 0, 1 or 2; got {degree}.")
        self.surface = check_choice("surface", surface, ("auto", "direct", "interpolate"))
        super().__init__(endog, exog, **data_options)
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

    def _solve(self, local: LocalRegression, weights: FloatArray, fits: int) -> tuple[Surface, Any]:
        """Run the bisquare loop on sorted rows."""
        surface = Surface(local, {"auto": None, "direct": True, "interpolate": False}[self.surface])
        numbers = count(1)

        def fitted(factors: FloatArray) -> FloatArray:
            return surface.fitted(weights * factors, check=next(numbers) in (1, fits))

        return surface, bisquare_loop(fitted, local.y, fits, 1e-10, _cleveland_weights)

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
        if surface.error > 5 * surface.aim:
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
