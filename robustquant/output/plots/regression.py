"""Fitted curves, residuals, and coefficients by level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.output.plots.canvas import (
    ACCENT,
    MAIN,
    MUTED,
    caption,
    grid,
    legend_below,
    legend_beside,
    level_colours,
    panel,
    plain,
    points,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def scatter(
    x: FloatArray,
    y: FloatArray,
    xlabel: str,
    ylabel: str,
    outliers: BoolArray | None,
    ax: Axes | None,
    marked: str = "outliers",
) -> tuple[Figure, Axes]:
    """Draw the data, outliers in another colour."""
    figure, ax = panel(ax, xlabel, ylabel)
    points(ax, x, y)
    if outliers is not None and outliers.any():
        mark(ax, x[outliers], y[outliers], marked)
        ax.legend(frameon=False)
    return figure, ax


def mark(ax: Axes, x: Any, y: Any, name: str) -> None:
    """Draw some of the data again, in another colour."""
    points(ax, x, y, color=ACCENT, alpha=1, label=name)


def curve(
    ax: Axes,
    x: FloatArray,
    fitted: FloatArray,
    name: str,
    band: FloatArray | None = None,
    coverage: float = 0.95,
) -> None:
    """Add one fitted curve, with a band of lower and upper limits."""
    ax.plot(x, fitted, color=MAIN, linewidth=2, label=plain(name))
    if band is not None:
        name = f"{100 * coverage:g}% confidence band"
        ax.fill_between(x, band[:, 0], band[:, 1], color=MAIN, alpha=0.2, linewidth=0, label=name)
    ax.legend(frameon=False)


def fan(ax: Axes, x: FloatArray, curves: FloatArray, levels: Sequence[float]) -> None:
    """Add a curve for each level, the highest first."""
    order = np.argsort(levels)
    for k, colour in reversed(list(zip(order, level_colours(len(order)), strict=True))):
        name = f"{levels[k]:g}"
        if np.isnan(curves[:, k]).all():
            name += " (no fit)"
        ax.plot(x, curves[:, k], color=colour, linewidth=1.6, label=name)


def level_legend(ax: Axes, kind: str, of_figure: bool = False) -> None:
    """Name the curves of a fan, or a dozen of them; ``kind`` says what they are levels of."""
    handles, labels = ax.get_legend_handles_labels()
    curves = np.flatnonzero([handle.get_linestyle() != "None" for handle in handles])  # type: ignore[attr-defined]
    few = np.unique(np.linspace(0, len(curves) - 1, min(len(curves), 11)).round().astype(int))
    listed = [*curves[few], *(k for k in range(len(labels)) if k not in curves)]
    entries: dict[str, Any] = {
        "handles": [handles[k] for k in listed],
        "labels": [labels[k] for k in listed],
    }
    if of_figure:
        place: Any = "outside right center"
        ax.figure.legend(**entries, title=kind, loc=place, frameon=False, fontsize="small")
    else:
        legend_beside(ax, title=kind, **entries)


def keep_curves_in_view(ax: Axes, y: Any, curves: FloatArray) -> None:
    """Cut off a few extreme rows if they would flatten the curves, and say so on the axis."""
    low, high = np.quantile(y, [0.002, 0.998])
    low = min(low, np.nanmin(curves))
    high = max(high, np.nanmax(curves))
    if np.ptp(np.asarray(y)) > 2.5 * (high - low) > 0 and len(y) >= 1000:
        margin = 0.05 * (high - low)
        ax.set(ylim=(low - margin, high + margin), ylabel=f"{ax.get_ylabel()} (extremes cut off)")


def residuals(
    fitted: FloatArray,
    values: FloatArray,
    outliers: BoolArray | None,
    ax: Axes | None,
    marked: str = "outliers",
) -> Figure:
    """Draw residuals against fitted values."""
    figure, ax = scatter(fitted, values, "fitted value", "residual", outliers, ax, marked)
    ax.axhline(0, color=MUTED, linewidth=1)
    return figure


def _band(ax: Axes, x: FloatArray, values: FloatArray, limits: FloatArray, name: str) -> None:
    """Shade between limits; one that is infinite is an arrow."""
    ax.fill_between(x, *limits.T, color=MAIN, alpha=0.2, lw=0, label=name)
    _mark_unbounded(ax, x, values, limits)


def _mark_unbounded(ax: Axes, x: FloatArray, values: FloatArray, limits: FloatArray) -> None:
    for side, arrow in zip(np.isinf(limits).T, "v^", strict=True):
        if side.any():
            ax.plot(x[side], values[side], arrow, color=ACCENT, label="no limit")


def by_category(
    positions: FloatArray,
    ticks: list[str],
    estimates: Mapping[str, tuple[FloatArray, FloatArray]],
    fixed: Mapping[str, BoolArray],
    labels: tuple[str, str],
    remark: str,
    ax: Axes | None,
) -> Figure:
    """Draw estimates with their limits, side by side; the ``fixed`` categories are at zero."""
    figure, ax = panel(ax, *labels)
    ax.axhline(0, color=MUTED, linewidth=0.6)
    count = len(estimates)
    room = np.diff(np.sort(positions)).min(initial=np.ptp(positions) or 1.0)
    offsets = (np.arange(count) - (count - 1) / 2) * room * min(0.15, 0.7 / count)
    colours = [MAIN] if count == 1 else level_colours(count)
    for offset, colour, (name, (values, limits)) in zip(
        offsets, colours, estimates.items(), strict=True
    ):
        x = positions + offset
        ax.plot(x, values, "o", color=colour, markersize=4, label=name)
        ax.vlines(x, *np.where(np.isinf(limits), values[:, None], limits).T, color=colour)
        _mark_unbounded(ax, x, values, limits)
    for (name, marked), marker in zip(fixed.items(), "ox", strict=True):
        if marked.any():
            zeros = np.zeros(marked.sum())
            ax.plot(positions[marked], zeros, marker, color=ACCENT, fillstyle="none", label=name)
    step = len(positions) // 25 + 1
    crowded = sum(map(len, ticks[::step])) > 40
    style: dict[str, Any] = {"rotation": 45, "ha": "right"} if crowded else {}
    ax.set_xticks(positions[::step], list(map(plain, ticks[::step])), **style)
    legend_beside(ax)
    if remark:
        caption(ax, remark)
    return figure


def coefficients(
    levels: FloatArray,
    panels: Sequence[tuple[str, FloatArray, FloatArray | None, float]],
    band: str,
    kind: str,
    remark: str,
) -> Figure:
    """Draw a panel for each term from its estimates, their limits and the OLS value."""
    figure, axes = grid(len(panels))
    order = np.argsort(levels, kind="stable")
    for ax, (term, values, limits, ols) in zip(axes, panels, strict=True):
        panel(ax, kind, "")
        caption(ax, term)
        style = "-" if limits is None else "o-"
        ax.plot(levels[order], values[order], style, color=MAIN, markersize=3, label="estimate")
        if limits is not None:
            _band(ax, levels[order], values[order], limits[order], band)
        if not np.isnan(ols):
            ax.axhline(ols, color=ACCENT, linestyle="--", linewidth=1.2, label="OLS")
        if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
            ax.axhline(0, color=MUTED, linewidth=0.6)
    if remark:
        caption(figure, remark)
    legend_below(figure, axes)
    return figure
