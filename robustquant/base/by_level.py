"""Fits of one model at several levels, as a collection."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base.storage import Storable
from robustquant.data import Design
from robustquant.data.rows import label

R = TypeVar("R")


def crossed_pairs(values: FloatArray) -> Any:
    """Mark where a column is above the next by more than rounding."""
    sizes = np.maximum(np.abs(values[:, 1:]), np.abs(values[:, :-1]))
    return np.diff(values, axis=1) < -1e-11 * (sizes + np.ptp(values, axis=1)[:, None])


def rearranged(values: FloatArray, levels: list[float]) -> FloatArray:
    """Sort each row, whose columns belong to ``levels`` in any order."""
    return np.sort(values, axis=1)[:, np.argsort(np.argsort(levels))]


class ByLevel(Storable, Generic[R]):
    """Fits at several levels.

    ``res[0.5]`` is the ordinary result at one level, and iterating gives the results in
    the order of ``q``. Tables have a column a level.
    """

    _kind = "levels"

    def __init__(self, fits: list[Any]) -> None:
        self._fits: list[Any] = fits
        self.model = self._fits[0].model
        self._design: Design = self.model.design
        self._levels: list[float] = [fit.q for fit in self._fits]
        self._columns = pd.Index(self._levels, name="q")

    @property
    def q(self) -> list[float]:
        """The levels."""
        return list(self._levels)

    def _position(self, q: float) -> int:
        for position, level in enumerate(self._levels):
            if abs(level - q) < 1e-12:
                return position
        raise KeyError(f"The level {q!r} was not fitted; the levels are {self._levels}.")

    def __getitem__(self, q: float) -> R:
        return self._fits[self._position(q)]

    def __contains__(self, q: float) -> bool:
        return any(abs(level - q) < 1e-12 for level in self._levels)

    def __iter__(self) -> Iterator[R]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        levels = ", ".join(f"{q:g}" for q in self._levels)
        return f"<{type(self.model).__name__} at q={levels}; see .summary()>"

    def _by_level(self, name: str) -> pd.Series:
        return pd.Series([getattr(fit, name) for fit in self._fits], self._columns, name=name)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fits[0].nobs

    @property
    def converged(self) -> bool:
        """Whether every level reached its optimum."""
        return all(fit.converged for fit in self._fits)

    @property
    def fittedvalues(self) -> Any:
        """The fitted values, rows by levels."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """The residuals, rows by levels."""
        values = np.column_stack([fit.resid for fit in self._fits])
        return label(values, self._values(None)[1], self._columns)

    def _values(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        """Return the fits at new rows, or the training rows, and the labels of those rows."""
        raise NotImplementedError

    def predict(self, new: Any = None, rearrange: bool = False) -> Any:
        """Return fitted values with a column a level.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            New rows; by default the training rows.
        rearrange : bool
            Sort each row's values, so that a higher level is never lower.
        """
        values, index = self._values(new)
        return label(
            rearranged(values, self._levels) if rearrange else values, index, self._columns
        )

    def crossings(self, new: Any = None) -> pd.DataFrame:
        """List where the fit at a level lies above the fit at the next level.

        Returns a line for each such row and pair of levels, under the row's label, with
        the columns ``q_lower``, ``q_upper`` and ``gap``. It is empty if nothing crosses.
        """
        values, index = self._values(new)
        order = np.argsort(self._levels)
        values, levels = values[:, order], np.array(self._levels)[order]
        rows, pairs = np.nonzero(crossed_pairs(values))
        gaps = values[rows, pairs] - values[rows, pairs + 1]
        table = {"q_lower": levels[pairs], "q_upper": levels[pairs + 1], "gap": gaps}
        return pd.DataFrame(table, rows if index is None else index[rows])

    def _state(self) -> dict[str, Any]:
        return {"fits": [fit._state() for fit in self._fits]}
