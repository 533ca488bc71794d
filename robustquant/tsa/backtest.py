"""One-step forecasts from a moving origin, and their scores."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray, column_major
from robustquant.base.levels import rearranged
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.exceptions import DataError, DataWarning, warn
from robustquant.graphics import series as plots
from robustquant.inference.bootstrap import converged_coef
from robustquant.inference.distributions import chi2_pvalue, normal_quantile
from robustquant.inference.hits import coverage_statistic, independence_statistic
from robustquant.progress import progress_bar
from robustquant.report import Printable, Summary, Table, p_value
from robustquant.solvers.least_squares import inverse_gram, least_squares
from robustquant.solvers.quantile import QuantileProblem, check_loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printable):
    """One-step forecasts, each made from earlier rows only and labelled by its target."""

    actual: pd.Series
    #: The QAR's quantiles, rearranged into order, with a column a level.
    forecasts: pd.DataFrame
    #: Those of a least squares AR with normal errors.
    baseline_forecasts: pd.DataFrame
    window: int
    expanding: bool
    _doubts: tuple[str, ...] = ()

    def summary_frame(self) -> pd.DataFrame:
        """Return the scores by model and level.

        ``pinball`` is the mean check loss and ``coverage`` the share of values at or below
        the forecast. The p-values test that the coverage equals the level (Kupiec), that
        hits do not cluster, and both at once (Christoffersen).
        """
        rows = {}
        for name, frame in (("QAR", self.forecasts), ("Gaussian AR", self.baseline_forecasts)):
            for q in frame.columns:
                errors = self.actual.to_numpy() - frame[q].to_numpy()
                hits = errors <= 0
                level, runs = coverage_statistic(hits, q), independence_statistic(hits)
                tests = (chi2_pvalue(level, 1), chi2_pvalue(runs, 1), chi2_pvalue(level + runs, 2))
                rows[name, q] = (check_loss(errors, q).mean(), hits.mean(), *tests)
        columns = ["pinball", "coverage", "kupiec_p", "independence_p", "christoffersen_p"]
        return pd.DataFrame(rows, columns).T.rename_axis(["model", "q"])

    def summary(self) -> Summary:
        """Return the printable scores."""
        frame = self.summary_frame()
        formats = dict.fromkeys(frame.columns[1:], p_value)
        names = ("QAR", "Gaussian AR")
        tables = [Table.from_frame(frame.loc[name], name, formats) for name in names]
        ratio = frame.loc[names[0], "pinball"].sum() / frame.loc[names[1], "pinball"].sum()
        kind = "an expanding window, from" if self.expanding else "a rolling window of"
        notes = [
            f"{len(self.actual):,} one-step forecasts on {kind} {self.window:,} rows.",
            f"Over all levels, the QAR's pinball loss is {ratio:.3f} times the Gaussian AR's.",
        ]
        return Summary("Backtest", tables, [*self._doubts, *notes])

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the series within the QAR's forecast bands."""
        return plots.backtest(self.actual, self.forecasts, ax)


def _forecast(
    design: Design, rows: slice, levels: list[float], starts: list[IntArray | None]
) -> tuple[FloatArray, float, float]:
    """Forecast the row after ``rows``; ``starts`` holds each level's last basis and is updated."""
    X, y, target = column_major(design.Z[rows]), design.y[rows], design.Z[rows.stop]
    weights = None if design.weights is None else design.weights[rows]
    gram = X.T @ X
    inverse_gram(gram, 1e-13)  # raises if a dummy is absent from the window
    problem, coefs = QuantileProblem(X, y, weights, gram, design.conditioner.blur), []
    for k, q in enumerate(levels):
        start: Any = starts[k]
        inside = start is not None and min(start.tolist()) >= rows.start
        fit = problem.solve(q, start=start - rows.start if inside else None, near=True)
        starts[k] = fit.basis_rows + rows.start
        coefs.append(converged_coef(fit))
    mean = least_squares(X, y, weights, gram)
    variance = np.average((y - X @ mean) ** 2, weights=weights) * len(y) / (len(y) - len(mean))
    return np.array(coefs) @ target, float(mean @ target), float(np.sqrt(variance))


def run_backtest(
    design: Design,
    times: pd.Index,
    levels: list[float],
    window: int,
    expanding: bool,
    progress: bool | None,
) -> Backtest:
    """Move the origin through the rows, starting each fit from the one before."""
    n = len(design.y)
    check_cells(2 * n * len(levels), f"A backtest at {len(levels):,} levels")
    quantiles, gaussian = np.full((2, n - window, len(levels)), np.nan)
    normal = np.array([normal_quantile(q) for q in levels])
    starts: list[IntArray | None] = [None] * len(levels)
    with progress_bar(n - window, "Backtest", progress) as advance:
        for k, origin in enumerate(range(window, n)):
            rows = slice(0 if expanding else k, origin)
            with contextlib.suppress(np.linalg.LinAlgError):
                values, mean, deviation = _forecast(design, rows, levels, starts)
                quantiles[k], gaussian[k] = values, mean + deviation * normal
            advance(1)
    made = ~np.isnan(quantiles[:, 0])
    cause = "windows do not determine the coefficients (a dummy or level is absent from them)"
    if not made.any():
        raise DataError(f"The {cause}; use a longer window.")
    if not made.all():
        warn(f"{(~made).sum():,} of the {cause} and are left out.", DataWarning)
    index, columns = times[window:][made], pd.Index(levels, name="q")
    actual = pd.Series(design.y[window:][made], index, name=design.response)
    frames = [
        pd.DataFrame(values[made], index, columns)
        for values in (rearranged(quantiles, levels), gaussian)
    ]
    return Backtest(actual, frames[0], frames[1], window, expanding, design.doubts)
