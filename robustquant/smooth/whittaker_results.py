"""Whittaker smooths, at one level and at several."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray
from robustquant.base.by_level import ByLevel
from robustquant.data.rows import label
from robustquant.exceptions import DataError, DataWarning, warn
from robustquant.graphics import regression as plots
from robustquant.graphics.series import time_axis
from robustquant.report import Summary, Table
from robustquant.smooth.results import Resmooth, SmoothResults, short
from robustquant.solvers.bisquare import bisquare_loop
from robustquant.solvers.whittaker import Smooth, Strips

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class WhittakerFit:
    """The record of one smooth."""

    z: FloatArray
    lam: float
    q: float | None
    flex: float
    robust: bool
    robust_weights: FloatArray
    side_weights: FloatArray
    converged: bool = True
    #: Whether cross-validation chose ``lam``.
    chosen: bool = False


def _penalty(lam: float, q: float | None, flex: float) -> float:
    return float(lam if q is None else lam * (q * (1 - q)) ** flex)


def solve(
    strips: Strips, weights: FloatArray, lam: float, q: float | None, flex: float, robust: bool
) -> tuple[WhittakerFit, Smooth]:
    """Fit a symmetric, asymmetric or robust smooth."""
    bisquare = sides = np.ones(len(weights))
    converged = True
    if q is not None:
        smooth, sides, converged = strips.asymmetric(weights, _penalty(lam, q, flex), q)
        return WhittakerFit(smooth.z, lam, q, flex, robust, bisquare, sides, converged), smooth
    if robust:

        def fitted(factors: FloatArray) -> FloatArray:
            return strips.at_points(strips.smooth(weights * factors, lam).z)

        loop = bisquare_loop(
            fitted, strips.y, 500, 1e-6, mass=None if np.ptp(weights) == 0 else weights
        )
        bisquare, converged = loop.weights, loop.converged
    smooth = strips.smooth(weights * bisquare if robust else weights, lam)
    return WhittakerFit(smooth.z, lam, q, flex, robust, bisquare, sides, converged), smooth


def _again(
    strips: Strips,
    weights: FloatArray,
    fit: WhittakerFit,
    at: IntArray,
    y: FloatArray,
    counts: FloatArray,
) -> FloatArray:
    return solve(replace(strips, y=y), weights * counts, fit.lam, fit.q, fit.flex, fit.robust)[0].z[
        at
    ]


class WhittakerResults(SmoothResults):
    """One Whittaker smooth.

    For a series, ``predict`` takes index labels (positions, for an array). For a
    scatterplot it gives the value of each row's strip, and NaN beyond the strips.
    """

    _title = "Whittaker Smoother Results"
    _record = WhittakerFit

    @property
    def lam(self) -> float:
        """The penalty, as given or chosen."""
        return float(self._fit.lam)

    @property
    def q(self) -> float | None:
        """The expectile level; None for a symmetric smooth."""
        return self._fit.q

    @property
    def curve(self) -> pd.Series:
        """The smooth at each period, or at the centre of each strip."""
        points = self._grid(None)
        return pd.Series(self._values(points), self._point_labels(points))

    def _points(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        model, design = self.model, self._design
        if model.bins is None:
            points, labels = model._periods, design.offered.labels
            if new is None:
                return points, labels if design.labelled else None
            wanted, labels = self._labels_in(new)
            found = labels.get_indexer_for(wanted)
            if (found < 0).any() or len(found) != len(wanted):
                raise DataError("A series is predicted at labels that its index has exactly once.")
            return points[found], labels[found] if design.labelled else None
        X, index = design.encode(new)
        points = X[:, [model._column]]
        outside = np.count_nonzero((model._positions(points) < 0) & ~np.isnan(points[:, 0]))
        if outside and new is not None:
            warn(f"{outside:,} of the rows lie beyond the strips, and get NaN.", DataWarning)
        return points, index

    def _labels_in(self, new: Any) -> tuple[pd.Index, pd.Index]:
        """Return the labels to predict a series at, and the rows' own labels of that kind."""
        own, times = self._design.offered.labels, self._times
        declared = self._design.time.labels is not None
        if isinstance(new, pd.DataFrame) and not (declared and times.name in new):
            return new.index, own
        wanted = pd.Index(new[times.name] if isinstance(new, pd.DataFrame) else np.atleast_1d(new))
        by_time = declared or (self.model._placement.timeline.timed and not wanted.isin(own).all())
        return wanted, times if by_time else own

    def _by_row(self, values: FloatArray, idle: Any = np.nan) -> Any:
        design = self._design
        if self.model.bins is not None or design.complete is None:
            return super()._by_row(values, idle)
        full = np.full(len(design.offered), np.nan)
        full[design.complete] = design.spread(values, idle)
        return label(full, design.offered.labels if design.labelled else None)

    def _lookup(self, values: FloatArray, points: FloatArray) -> FloatArray:
        return np.append(values, np.nan)[self.model._positions(points)]

    def _values(self, points: FloatArray) -> FloatArray:
        return self._lookup(self._fit.z, points)

    @cached_property
    def _weights(self) -> FloatArray:
        return np.asarray(
            self._design.row_weights * self._fit.side_weights * self._fit.robust_weights
        )

    @property
    def _penalty(self) -> float:
        return _penalty(self.lam, self.q, self._fit.flex)

    @cached_property
    def _inverse_diagonal(self) -> FloatArray:
        return self.model._strips.smooth(self._weights, self._penalty).variances

    def _leverages(self) -> FloatArray:
        return self._weights * self._lookup(self._inverse_diagonal, self._row_points)

    def _variances(self, points: FloatArray) -> FloatArray:
        # The weights average out within the window, as they do in ``_score_variance``.
        mean = self._weights.sum() / self._design.row_weights.sum()
        return self._lookup(self._inverse_diagonal, points) * mean

    def _score_variance(self) -> float:
        if self.q is None:
            return super()._score_variance()
        weights, sides = self._design.row_weights, self._fit.side_weights
        return float(
            weights @ (sides * self._residuals) ** 2 / np.average(sides, weights=weights) ** 2
        )

    def _resmooth(self, points: FloatArray, hold_weights: bool) -> Resmooth:
        fit, weights = self._fit, self._design.row_weights
        if hold_weights:
            fit, weights = replace(fit, lam=self._penalty, q=None, robust=False), self._weights
        return partial(_again, self.model._strips, weights, fit, self.model._positions(points))

    def _grid(self, count: int | None) -> FloatArray:
        model = self.model
        if model.bins is None:
            points = np.sort(model._periods, axis=0)
        else:
            points = (model._edges[1:, None] + model._edges[:-1, None]) / 2
        if count is None or count >= len(points):
            return np.asarray(points)
        return np.asarray(points[np.linspace(0, len(points) - 1, count).round().astype(int)])

    def _point_labels(self, points: FloatArray) -> pd.Index:
        if self.model.bins is not None:
            return super()._point_labels(points)
        periods = self.model._periods[:, 0]
        order = np.argsort(periods)
        return self._times[order[np.searchsorted(periods, points[:, 0], sorter=order)]]

    @cached_property
    def _times(self) -> pd.Index:
        """The time of each of a series' rows, or its position if the labels tell none."""
        timeline, places = self.model._placement.timeline, self.model._placement.places
        return timeline.labels[places] if timeline.timed else pd.RangeIndex(len(places))

    def _facts(self) -> dict[str, Any]:
        fit, model = self._fit, self.model
        facts = {"Order": model.order, "Lambda": f"{self.lam:.4g}" + " (by CV)" * fit.chosen}
        facts |= {} if model.bins is None else {"Strips": model.bins}
        facts |= {} if self.q is None else {"Level": f"{self.q:g}"}
        return facts | ({"Robust": "bisquare"} if fit.robust else {})

    def _notes(self) -> list[str]:
        return ["They are Wahba's Bayesian errors, which are a little wider."]


class WhittakerLevels(ByLevel[WhittakerResults]):
    """Asymmetric Whittaker smooths at several levels; tables have a column a level."""

    @property
    def lam(self) -> float:
        """The penalty, which all levels share."""
        return self._fits[0].lam

    @property
    def curve(self) -> pd.DataFrame:
        """The smooths at each period, or at the centre of each strip."""
        return pd.concat([fit.curve for fit in self._fits], axis=1, keys=self._columns)

    def _values(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        points, index = self._fits[0]._points(new)
        return np.column_stack([fit._values(points) for fit in self._fits]), index

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of one level for all of them."""
        return pd.concat([fit.summary_frame(alpha) for fit in self._fits], keys=self._columns)

    def summary(self) -> Summary:
        """Return the settings, and the smooths at a few points."""
        first = self._fits[0]
        points = first._grid(9)
        columns = {
            f"q={fit.q:g}": [*fit._values(points), np.mean(fit._residuals <= 0), fit.edf]
            for fit in self._fits
        }
        labels = short(first._point_labels(points))
        rows = pd.Index([*labels, "Share below", "Effective Df"], name=labels.name)
        table = replace(Table.from_frame(pd.DataFrame(columns, rows)), breaks=(len(points),))
        return Summary(
            first._title, [first._heading({}, without="Level"), table], list(self._design.doubts)
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the smooths over the data."""
        first = self._fits[0]
        figure, ax = first._scatter(ax)
        points = first._grid(1000)
        curves = np.column_stack([fit._values(points) for fit in self._fits])
        plots.fan(ax, time_axis(first._point_labels(points)), curves, self._levels)
        return figure
