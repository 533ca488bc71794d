"""Variance inflation and condition indices, as PROC REG's VIF and COLLIN options give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.matrices.absorbed import regress_on
from robustquant.output.tables import Printable, Summary, Table, fixed
from robustquant.solvers.least_squares import triangle


def _decompose(X: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the singular values of unit columns, and each one's part in each one's variance."""
    root = triangle(X * np.sqrt(weights)[:, None])
    _, values, directions = np.linalg.svd(root / np.linalg.norm(root, axis=0))
    return values, (directions / values[:, None]) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class Collinearity(Printable):
    """How nearly the columns explain one another (Belsley, Kuh and Welsch 1980)."""

    #: The factor by which each slope's variance exceeds that with uncorrelated columns.
    vif: pd.Series
    _components: pd.DataFrame
    _notes: tuple[str, ...]

    @classmethod
    def of(cls, design: Design, center: bool) -> Collinearity:
        """``center`` takes the constant out first; absorbed effects are always taken out."""
        weights = design.row_weights
        names = pd.Index(design.names)
        slopes = np.arange(len(names)) != design.constant
        X = about_means = design.X
        notes = []
        if design.effects is not None:
            X = about_means = regress_on(design.effects.system, X, design.weights)[1]
            notes.append("The columns are what the absorbed effects leave of them.")
        elif design.constant is not None:
            about_means = X[:, slopes] - np.average(X[:, slopes], axis=0, weights=weights)
            notes.append(f"The condition indices are of {'' if center else 'un'}centred columns.")
        else:
            notes.append("There is no constant column, so nothing is centred.")
        if not slopes.any():
            raise ValueError("The model has only a constant, so there is no collinearity.")
        vif = pd.Series(_decompose(about_means, weights)[1].sum(axis=0), names[slopes], name="vif")
        values, parts = _decompose(about_means if center else X, weights)
        numbers = pd.RangeIndex(1, len(values) + 1, name="component")
        shares = pd.DataFrame(
            parts / parts.sum(axis=0), numbers, names[slopes] if center else names
        )
        sizes = pd.DataFrame(
            {"eigenvalue": values**2, "condition_index": values[0] / values}, numbers
        )
        return cls(vif, pd.concat([sizes, shares], axis=1), tuple(notes))

    @property
    def condition_indices(self) -> pd.Series:
        """The largest singular value over each; above about 30, collinearity is strong."""
        return self._components.iloc[:, 1].copy()

    def summary_frame(self) -> pd.DataFrame:
        """Return each component's eigenvalue, condition index, and share of each variance."""
        return self._components.copy()

    def summary(self) -> Summary:
        """Return the printable tables."""
        inflation = pd.DataFrame({"VIF": self.vif, "tolerance": 1 / self.vif})
        formats = dict.fromkeys(self._components.columns[2:], fixed)
        shares = Table.from_frame(
            self._components, "Condition Indices and Variance Shares", formats
        )
        tables = [
            Table.from_frame(inflation, "Variance Inflation"),
            shares,
        ]
        return Summary("Collinearity Diagnostics", tables, list(self._notes))
