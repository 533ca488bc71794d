"""Fan charts, backtests and correlograms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustquant.graphics.canvas import ACCENT, MAIN, MUTED, grid, panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def time_axis(index: pd.Index) -> pd.Index:
    """Return labels in a form that matplotlib can place."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _bands(ax: Axes, quantiles: pd.DataFrame) -> None:
    """Shade between the outermost levels, then the next pair, and draw a middle one as a line."""
    levels, times = sorted(quantiles.columns), time_axis(quantiles.index)
    pairs = len(levels) // 2
    for k in range(pairs):
        lower, upper = levels[k], levels[-1 - k]
        shade = 0.18 + 0.5 * k / pairs
        colour = 1 - shade * (1 - np.array([int(MAIN[i : i + 2], 16) / 255 for i in (1, 3, 5)]))
        name = f"{lower:g} to {upper:g}" if pairs <= 5 or k in (0, pairs - 1) else None
        ax.fill_between(times, quantiles[lower], quantiles[upper], color=colour, lw=0, label=name)
    if len(levels) % 2:
        ax.plot(times, quantiles[levels[pairs]], color=MAIN, label=f"q={levels[pairs]:g}")


def fan_chart(past: pd.Series, forecast: pd.DataFrame, name: str, ax: Axes | None) -> Figure:
    """Draw the series, and the forecast's bands from its last value on."""
    figure, ax = panel(ax, forecast.index.name or "time", name)
    ax.plot(time_axis(past.index), past, color="black", linewidth=1.2, label="observed")
    start = pd.DataFrame(past.iloc[-1], past.index[-1:], forecast.columns)
    _bands(ax, pd.concat([start, forecast]))
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    return figure


def backtest(actual: pd.Series, forecasts: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the values within their one-step bands, marking those outside."""
    figure, ax = panel(ax, actual.index.name or "time", actual.name)
    _bands(ax, forecasts)
    times = time_axis(actual.index)
    ax.plot(times, actual, ".", color="black", markersize=3, label="observed")
    if forecasts.shape[1] > 1:
        out = ((actual < forecasts.min(axis=1)) | (actual > forecasts.max(axis=1))).to_numpy()
        ax.plot(times[out], actual[out], "o", color=ACCENT, markersize=3.5, label="outside")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    return figure


def correlogram(frame: pd.DataFrame, band: float) -> Figure:
    """Draw a panel of spikes for each column."""
    figure, axes = grid(frame.shape[1], sharey=True)
    for ax, name in zip(axes, frame.columns, strict=True):
        panel(ax, "lag", "")
        ax.set_title(name)
        ax.axhspan(-band, band, color=MUTED, alpha=0.2, linewidth=0)
        ax.vlines(frame.index, 0, frame[name], color=MAIN, linewidth=2)
        ax.axhline(0, color=MUTED, linewidth=0.8)
    return figure
