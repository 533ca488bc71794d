"""The series behind an autoregression, and the design that its lags make."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, IntArray, column_major
from robustquant.data import Design, Inputs
from robustquant.data.lags import LagEncoder, deterministic, lagged
from robustquant.data.rows import Rows, reject_infinite
from robustquant.data.timeline import Timeline
from robustquant.exceptions import DataError


def timeline_of(rows: Rows) -> Timeline:
    """Read the time from all of the user's rows, so that a subset leaves gaps."""
    return Timeline.of(pd.RangeIndex(rows.total) if rows.index is None else rows.index)


def positions_of(rows: Rows) -> IntArray:
    """Return where the selected rows stand among all rows."""
    return np.arange(rows.total) if rows.positions is None else rows.positions


def lag_design(
    inputs: Inputs,
    timeline: Timeline,
    lags: tuple[int, ...],
    trend: str,
    period: int | None,
    missing: str,
) -> Design:
    """Put deterministic terms and lags before the regressors of ``inputs``."""
    steps = timeline.steps[positions_of(inputs.rows)]
    if (np.diff(steps) <= 0).any():
        raise DataError("subset must list its rows once each, in time order.")
    reject_infinite({inputs.response: inputs.y}, inputs.rows)
    from_formula = hasattr(inputs.encoder, "formula")
    columns = deterministic(steps, trend, period)
    if from_formula:
        columns = {"Intercept" if name == "const" else name: v for name, v in columns.items()}
    past = lagged(inputs.y, steps, steps, lags)
    lag_columns = {f"{inputs.response}.L{lag}": past[:, k] for k, lag in enumerate(lags)}
    columns |= lag_columns
    kept = [j for j, name in enumerate(inputs.names) if not (from_formula and name == "Intercept")]
    names = [*columns, *(inputs.names[j] for j in kept)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"{twice!r} is both a regressor and one of QAR's own terms; remove it.")

    # The first rows serve as lags only; they are not missing.
    usable = steps - steps[0] >= max(lags, default=0)
    if not usable.any():
        raise DataError(
            f"Too few rows: {len(steps)} observations leave none after lag {max(lags)}."
        )
    gaps = inputs.gaps | {name: np.isnan(values) for name, values in lag_columns.items()}
    lag_inputs = replace(
        inputs,
        y=inputs.y[usable],
        X=column_major(np.column_stack([*columns.values(), inputs.X[:, kept]])[usable]),
        weights=None if inputs.weights is None else inputs.weights[usable],
        names=names,
        rows=inputs.rows.keep(usable),
        gaps={name: gap[usable] for name, gap in gaps.items() if gap[usable].any()},
        encoder=LagEncoder(list(columns), "c" in trend, inputs.encoder, kept),
        gram=None,
    )
    return Design.from_inputs(lag_inputs, missing)


@dataclass(frozen=True, eq=False)
class Future:
    """What is known of the periods after the last observation."""

    index: pd.Index
    #: Their design rows, with zeros in place of the lags.
    X: FloatArray
    #: The latest values, the last one last; NaN for any that no lag reaches.
    history: FloatArray
    lags: tuple[int, ...]
    lag_columns: slice

    def advance(self, params_at: Any, count: int) -> FloatArray:
        """Run ``count`` paths; ``params_at(step)`` gives each path's coefficients, a row each."""
        depth = len(self.history)
        values = np.empty((depth + len(self.X), count))
        values[:depth] = self.history[:, None]
        for step, row in enumerate(self.X):
            params, past = params_at(step), values[[depth + step - lag for lag in self.lags]]
            values[depth + step] = params @ row + (params[:, self.lag_columns] * past.T).sum(axis=1)
            if np.abs(values[depth + step]).max() > 1e250:
                raise DataError(
                    f"The fitted process is explosive: it overflows at step {step + 1}."
                )
        return values[depth:]

    @property
    def first_row(self) -> FloatArray:
        """The complete design row of the next period."""
        row = self.X[0].copy()
        row[self.lag_columns] = self.history[[-lag for lag in self.lags]]
        return row


def future_of(model: Any, count: int, exog: Any) -> Future:
    """Lay out the ``count`` periods after the last observed value of a QAR's series."""
    design, timeline, lags = model.design, model._timeline, model.lags
    last = model._positions[np.flatnonzero(~np.isnan(model._values))[-1]]
    ahead = timeline.steps[last] + np.arange(1, count + 1)
    depth = max(lags, default=0)
    history = lagged(model._values, model._steps, ahead[:1], range(depth, 0, -1))[0]
    for back in sorted({lag - step for lag in lags for step in range(min(count, lag))}):
        if np.isnan(history[-back]):
            raise DataError(
                f"The forecast needs {design.response} {back - 1} period(s) before the last "
                f"observation ({timeline.index[last]}), but it is missing there."
            )
    index = timeline.following(last, count)
    columns = deterministic(ahead, model.trend, model.period).values()
    X = np.column_stack([*columns, np.zeros((count, len(lags))), _regressors(design, exog, index)])
    return Future(index, X, history, lags, model._lag_columns)


def _regressors(design: Design, exog: Any, index: pd.Index) -> FloatArray:
    encoder: Any = design.encoder
    names, count = design.names[len(encoder.own) :], len(index)
    if not names:
        if exog is not None:
            raise ValueError("exog was given, but the model has no exogenous regressors.")
        return np.empty((count, 0))
    if exog is None:
        raise DataError(
            f"The forecast needs future values of {', '.join(names)}: pass exog= with a row "
            f"for each of the {count} steps."
        )
    if isinstance(exog, pd.Series | pd.DataFrame) and exog.index.is_unique:
        if index.isin(exog.index).all():
            exog = exog.loc[index]
        elif (
            isinstance(exog.index, pd.DatetimeIndex | pd.PeriodIndex)
            and exog.index.dtype == index.dtype
        ):
            raise DataError(f"exog has no row for {index[~index.isin(exog.index)][0]}.")
    values = encoder.encode_others(exog)
    if len(values) != count:
        raise DataError(f"exog has {len(values)} rows, but the forecast has {count} steps.")
    if not np.isfinite(values).all():
        step = int(np.isfinite(values).all(axis=1).argmin())
        raise DataError(f"exog is missing or infinite for {index[step]} (step {step + 1}).")
    return np.asarray(values)
