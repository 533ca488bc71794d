"""The fits at several levels against one variable, with the others held or split."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.variables import Variables, describe_values, find_variable, holding
from robustquant.exceptions import DataError, listing
from robustquant.output.plots import regression as plots
from robustquant.output.plots.canvas import MOST_PANELS, caption, grid
from robustquant.results.analysis import Analysis
from robustquant.results.crossing import rearranged

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def across(x: FloatArray) -> FloatArray:
    """Return points at which to draw a curve: even steps, and more where the data are dense."""
    return np.union1d(np.linspace(x.min(), x.max(), 200), np.quantile(x, np.linspace(0, 1, 50)))


@dataclass(frozen=True, eq=False)
class Fan:
    """Fitted curves as a function of some variables, and the data that they were fitted to."""

    frame: pd.DataFrame
    #: The variables that are not measurements.
    factors: Collection[str]
    y: pd.Series
    #: From rows like those of ``frame`` to a column a level.
    curves: Callable[[pd.DataFrame], FloatArray]
    #: Raises an error if curves against this variable would be wrong.
    check_axis: Callable[[str], None] = lambda name: None
    #: Each row's absorbed effects, a column a level, and the variables that they are effects of.
    effects: FloatArray | None = None
    absorbed: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The rows to draw in another colour, and their name.
    marked: tuple[BoolArray, str] | None = None
    #: How many rows each row stands for; None for one each.
    masses: FloatArray | None = None
    #: What an axis calls a variable.
    label: Callable[[str], str] = str

    @classmethod
    def of(cls, analysis: Analysis) -> Fan:
        """Follow a linear fit."""
        design = analysis.design
        variables = Variables.to_draw(design)
        y = pd.Series(design.y, name=design.response)
        effects = None
        absorbed = {}
        if design.effects is not None:
            X = design.reported_rows()
            effects = analysis.at(X) - X[:, : len(design.names)] @ analysis.params.T
            effects = effects[design.effects.used]
            factors = design.effects.factors
            codes = design.effects.codes[design.effects.used].T
            for name, categories, own in zip(factors.names, factors.levels, codes, strict=True):
                absorbed[name] = pd.Series(categories.to_flat_index().take(own))
            absorbed |= {
                n: variables.frame[n] for n in variables.levels if variables.is_absorbed(n)
            }

        def curves(frame: pd.DataFrame) -> FloatArray:
            X = variables.columns(variables.values(frame))
            return analysis.at(X) if design.effects is None else X @ analysis.params.T

        check = partial(_check_axis, variables)
        return cls(
            variables.frame,
            variables.levels,
            y,
            curves,
            check,
            effects,
            pd.DataFrame(absorbed),
            masses=analysis.inference.masses,
        )

    @property
    def _all(self) -> pd.DataFrame:
        return self.frame.assign(**dict(self.absorbed.items()))

    def _shift(self, values: Mapping[str, Any]) -> FloatArray | float:
        """Average the absorbed effects over the rows that have these values of their variables."""
        if self.effects is None:
            return 0.0
        own = {name: value for name, value in values.items() if name in self.absorbed}
        rows = np.ones(len(self.y), dtype=bool)
        for name, value in own.items():
            rows &= (self.absorbed[name] == value).to_numpy()
        if not rows.any():
            raise ValueError(f"No row has {describe_values(own)}, so its effect is unknown.")
        rows &= ~np.isnan(self.effects).any(axis=1)
        masses = None if self.masses is None else self.masses[rows]
        return np.asarray(np.average(self.effects[rows], axis=0, weights=masses))

    def _axis(self, x: str | None, taken: Collection[Any]) -> str:
        numeric = [name for name, column in self.frame.items() if column.dtype.kind in "fiu"]
        measured = [name for name in numeric if name not in self.factors]
        if x is None:
            x = next((name for name in measured if name not in taken), None)
        if x is None or find_variable(x, self.frame, "x") not in measured:
            raise ValueError("plot_fan needs a numeric variable that is no factor; use plot().")
        if x in taken:
            raise ValueError(f"{x} is on the axis, so it cannot be in at or by.")
        self.check_axis(x)
        return x

    def _typical(self, name: str) -> object:
        column = self.frame[name].dropna()
        if self.masses is not None:
            totals = pd.Series(self.masses).groupby(column, observed=True).sum()
            if name in self.factors:
                return totals.idxmax()
            return totals.index[np.searchsorted(totals.cumsum(), totals.sum() / 2)]
        if name in self.factors:
            return column.value_counts().index[0]
        return column.sort_values().iloc[(len(column) - 1) // 2]

    def _groups(self, by: str | None) -> list[dict[str, Any]]:
        if by is None:
            return [{}]
        values = self._all[find_variable(by, self._all, "by")].drop_duplicates().sort_values()
        if len(values) > MOST_PANELS:
            raise ValueError(
                f"{by} has {len(values):,} values, too many for panels; choose one in at."
            )
        return [{by: value} for value in values.dropna()]

    def draw(
        self,
        levels: list[float],
        kind: str,
        rearrange: bool,
        ax: Axes | None,
        x: str | None,
        at: Mapping[str, Any] | None,
        by: str | None,
    ) -> Figure:
        """Draw a panel for each value of ``by``; ``kind`` says what the levels are of."""
        if at is None:
            at = {}
        if not isinstance(at, Mapping):
            raise TypeError(f"at must be a dict of variables and values; got {at!r}.")
        if by is not None and (ax is not None or by in at):
            raise ValueError("by draws a panel for each of its values, so it takes no ax or at.")
        x = self._axis(x, [*at, by])
        groups = self._groups(by)
        held = {name: self._typical(name) for name in self.frame if name not in (x, by)} | dict(at)
        for name in at:
            find_variable(name, self._all, "at")
        axes = [ax] if by is None else grid(len(groups), sharex=True, sharey=True)[1]
        for group, target in zip(groups, axes, strict=True):
            own = (
                np.ones(len(self.y), bool)
                if by is None
                else (self._all[by] == group[by]).to_numpy()
            )
            values = self.frame[x][own].to_numpy(float)
            points = across(values)
            curves = self._curves_at(x, points, held | group)
            names = self.label(x), self.label(str(self.y.name))
            figure, ax = plots.scatter(values, self.y[own], *names, None, target)
            if self.marked is not None and self.marked[0][own].any():
                marked = self.marked[0][own]
                plots.mark(ax, values[marked], self.y[own][marked], self.marked[1])
            plots.fan(ax, points, rearranged(curves, levels) if rearrange else curves, levels)
            plots.keep_curves_in_view(ax, self.y, curves)
            if group:
                caption(ax, describe_values(group))
        assert ax is not None
        plots.level_legend(ax, kind, of_figure=by is not None)
        holds = [describe_values(held)] if held else []
        if self.effects is not None:
            there = " there" if any(name in self.absorbed for name in (*held, by)) else ""
            holds.append(f"the mean of the absorbed effects{there}")
        if holds:
            caption(ax if by is None else figure, f"Curves at {', and '.join(holds)}")
        return figure

    def _curves_at(self, x: str, points: FloatArray, held: Mapping[str, Any]) -> FloatArray:
        rows = self.frame.take([0] * len(points)).reset_index(drop=True)
        rows = holding(rows, {name: value for name, value in held.items() if name in rows})
        curves = self.curves(rows.assign(**{x: points})) + self._shift(held)
        if not np.isfinite(curves).any():
            raise DataError(f"The fit is undefined at {describe_values(held) or 'every level'}.")
        return curves


def _check_axis(variables: Variables, x: str) -> None:
    if tied := variables.tied_to(x):
        raise DataError(
            f"{listing(tied)} would change with {x} in a way that one row does not tell, so no "
            f"curve can be drawn against {x}. Choose another x, or compute the columns that read "
            "other rows before fitting."
        )
    if variables.is_absorbed(x):
        raise DataError(
            f"Part of the effect of {x} lies in the absorbed effects; choose another x."
        )
