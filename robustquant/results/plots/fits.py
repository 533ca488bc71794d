"""The plots of linear fits: one fit over its data, and coefficients against the level."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray
from robustquant.data import Design
from robustquant.data.terms import Names, Terms, shown_terms
from robustquant.data.variables import Variables
from robustquant.lazy import NeedsAllRows
from robustquant.output.plots import regression as plots
from robustquant.output.plots.canvas import MOST_PANELS
from robustquant.results.analysis import Analysis
from robustquant.results.labelling import Naming
from robustquant.results.plots.fan import across
from robustquant.solvers.least_squares import least_squares

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_fit(
    analysis: Analysis,
    label: str,
    outliers: BoolArray | None,
    alpha: float,
    ax: Axes | None,
    marked: str,
    naming: Naming,
) -> Figure:
    """Draw one fit over the data, or its residuals unless one measurement drives it."""
    design = analysis.design
    residuals = analysis.inference.first.fit.residuals
    variables = Variables.to_draw(design)
    if design.effects is not None or variables.frame.shape[1] != 1 or variables.levels:
        return plots.residuals(design.y - residuals, residuals, outliers, ax, marked)
    ((name, x),) = variables.frame.items()
    points = across(x.to_numpy(float))
    rows = variables.columns(variables.values(pd.DataFrame({name: points})))
    curve = analysis.prediction(rows, None)
    axis_labels = naming.in_plot(str(name)), naming.in_plot(design.response)
    figure, ax = plots.scatter(x.to_numpy(float), design.y, *axis_labels, outliers, ax, marked)
    plots.curve(ax, points, curve.predicted_mean, label, curve.conf_int(alpha=alpha), 1 - alpha)
    return figure


def panel_terms(design: Design, terms: Names, drop: Names) -> tuple[list[int], str]:
    """Choose the coefficients to draw; of many, a few, with a sentence that says so."""
    chosen = shown_terms(design, terms, drop)[0]
    if terms is not None or len(chosen) <= MOST_PANELS:
        return chosen, ""
    few = Terms.of(design).few(MOST_PANELS, chosen)
    return few, f"{len(few)} of {len(design.names):,} coefficients; choose others with terms="


def least_squares_params(design: Design) -> FloatArray:
    """Return the OLS coefficients, for reference; NaN for a loaded result that has no rows."""
    with suppress(NeedsAllRows):
        coef = least_squares(design.operand, design.y, design.weights)
        return design.conditioner.to_params(coef[: len(design.names)])
    return np.full(len(design.names), np.nan)
