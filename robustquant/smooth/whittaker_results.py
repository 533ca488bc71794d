"""Whittaker smooths, at one level and at several."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base import storage
from robustquant.base.levels import Levels
from robustquant.data.rows import Frame
from robustquant.graphics import regression as plots
from robustquant.graphics.series import time_axis
from robustquant.report import Summary, Table
from robustquant.smooth.curve import (
    short,
)
from robustquant.smooth.results import SmootherResults, heading, scatter
from robustquant.smooth.whittaker_curve import WhittakerCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class WhittakerResults(SmootherResults[WhittakerCurve]):
    """One Whittaker smooth.

    For a series, ``predict`` takes index labels (positions, for an array). For a
    scatterplot it gives the value of each row's strip, and NaN beyond the strips.
    """

    _title = "Whittaker Smoother Results"

    @property
    def lam(self) -> float:
        """The penalty, as given or chosen."""
        return float(self._curve.fit.lam)

    @property
    def q(self) -> float | None:
        """The expectile level; None for a symmetric smooth."""
        return self._curve.fit.q

    @property
    def curve(self) -> pd.Series:
        """The smooth at each period, or at the centre of each strip."""
        points = self._curve.grid(None)
        return pd.Series(self._curve.values(points), self._curve.labels(points))


class WhittakerLevels:
    """Asymmetric Whittaker smooths at several levels, a collection like ``LevelResults``."""

    save = storage.save
    __reduce__ = storage.reduce

    def __init__(self, model: Any, curves: list[WhittakerCurve]) -> None:
        self.model, self._curves, self._first = model, curves, curves[0]
        fits = [WhittakerResults(model, curve) for curve in curves]
        self._levels = Levels(fits, [fit.q or 0.5 for fit in fits])

    @property
    def q(self) -> list[float]:
        """The levels."""
        return list(self._levels.q)

    def __getitem__(self, q: float) -> WhittakerResults:
        return self._levels.fits[self._levels.position(q)]

    def __contains__(self, q: float) -> bool:
        return q in self._levels

    def __iter__(self) -> Iterator[WhittakerResults]:
        return iter(self._levels.fits)

    def __len__(self) -> int:
        return len(self._levels.q)

    def __repr__(self) -> str:
        return self._levels.describe(self.model)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.model.endog)

    @property
    def converged(self) -> bool:
        """Whether the weights settled at every level."""
        return all(fit.converged for fit in self)

    @property
    def lam(self) -> float:
        """The penalty, which all levels share."""
        return float(self._first.fit.lam)

    @property
    def curve(self) -> pd.DataFrame:
        """The smooths at each period, or at the centre of each strip."""
        return pd.concat([fit.curve for fit in self], axis=1, keys=self._levels.columns)

    @property
    def fittedvalues(self) -> Frame:
        """The smooths at the training rows, a column a level."""
        return self.predict()

    @property
    def resid(self) -> Frame:
        """The residuals, rows by levels."""
        return self._levels.side_by_side("resid", self._first.points(None)[1])

    def _at(self, points: FloatArray) -> FloatArray:
        return np.column_stack([curve.values(points) for curve in self._curves])

    def predict(self, new: Any = None, rearrange: bool = False) -> Frame:
        """Return the smooths at new rows; ``rearrange`` sorts each row's values."""
        points, index = self._first.points(new)
        return self._levels.table(self._at(points), index, rearrange)

    def crossings(self, new: Any = None) -> pd.DataFrame:
        """List where the smooth at a level lies above that at the next."""
        points, index = self._first.points(new)
        return self._levels.crossings(self._at(points), index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of one level for all of them."""
        return pd.concat([fit.summary_frame(alpha) for fit in self], keys=self._levels.columns)

    def summary(self) -> Summary:
        """Return the settings, and the smooths at a few points."""
        points = self._first.grid(9)
        columns = {
            f"q={fit.q:g}": [*curve.values(points), np.mean(curve.residuals <= 0), fit.edf]
            for fit, curve in zip(self, self._curves, strict=True)
        }
        labels = short(self._first.labels(points))
        rows = pd.Index([*labels, "Share below", "Effective Df"], name=labels.name)
        table = replace(Table.from_frame(pd.DataFrame(columns, rows)), breaks=(len(points),))
        settings = {name: value for name, value in self._first.facts().items() if name != "Level"}
        tables = [heading(self.model, settings, {}), table]
        return Summary("Whittaker Smoother Results", tables, list(self.model.design.doubts))

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the smooths over the data."""
        figure, ax = scatter(self.model.design, self._first, ax)
        points = self._first.grid(1000)
        plots.fan(ax, time_axis(self._first.labels(points)), self._at(points), self.q)
        plots.level_legend(ax, "expectile")
        return figure

    def _state(self) -> tuple[str, dict[str, Any]]:
        return storage.levels_state(self)
