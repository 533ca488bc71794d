"""The series behind an autoregression, and the design that its lags make."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data import Design, Inputs
from robustquant.data.lags import LagEncoder, deterministic, lagged
from robustquant.data.limits import check_cells, check_size
from robustquant.data.rows import reject_infinite
from robustquant.data.time.axis import Placement
from robustquant.exceptions import DataError
from robustquant.tsa.regressors import doubt_jumps, future_regressors

_CLOSE = "pass gaps='close' to treat the rows as consecutive and keep their dates"


def _doubt_gaps(inputs: Inputs, placement: Placement, lost: Any) -> tuple[str, ...]:
    """Say so if the gaps that cost the ``lost`` rows look like closed days, not missing data."""
    timeline, places = placement.timeline, placement.places
    if inputs.time.gaps == "keep" or not lost.any():
        return ()
    gaps = timeline.gaps[(places[0] < timeline.gaps) & (timeline.gaps <= places[-1])]
    cost = f"{lost.sum():,} of the {len(lost):,} rows are dropped because a lag falls in a gap"
    recurring = len(gaps) > 2 and (timeline.has_days_off or not np.ptp(np.diff(gaps)))
    if recurring or (len(gaps) > 1 and lost.mean() > 0.1):
        return (
            f"{cost}: the time index has {len(gaps):,}, the first before "
            f"{str(timeline.labels[gaps[0]]).removesuffix(' 00:00:00')}. If these are holidays or "
            f"closed hours, {_CLOSE}; if values are missing there, pass gaps='keep'.",
        )
    blanks = np.count_nonzero(np.diff(np.isnan(inputs.y) * 1) > 0)
    if timeline.has_days_off and blanks > 2:
        return (
            f"{cost}: {inputs.response} is NaN on some working days. If these are holidays, drop "
            f"them with dropna() and {_CLOSE}; if not, pass gaps='keep'.",
        )
    return ()


def lag_design(
    inputs: Inputs,
    placement: Placement,
    lags: tuple[int, ...],
    trend: str,
    period: int | None,
    missing: str,
) -> Design:
    """Put deterministic terms and lags before the regressors of ``inputs``."""
    steps, seasons = placement.steps, placement.timeline.seasons(period or 1)[placement.places]
    reject_infinite({inputs.response: inputs.y}, inputs.rows)
    # The first rows serve as lags only; they are not missing.
    usable = steps - steps[0] >= max(lags, default=0)
    from_formula = hasattr(inputs.encoder, "formula")
    kept = [j for j, name in enumerate(inputs.names) if not (from_formula and name == "Intercept")]
    width = max(period or 0, "c" in trend) + ("t" in trend) + len(lags) + len(kept)
    cause = f" It has {len(lags):,} lags" + (f" and {period:,} seasons." if period else ".")
    check_size(len(steps), width, cause)
    if not usable.any():
        raise DataError(
            f"Too few rows: {len(steps)} observations leave none after lag {max(lags)}."
        )
    columns = deterministic(steps[usable], seasons[usable], trend, period)
    if from_formula:
        columns = {"Intercept" if name == "const" else name: v for name, v in columns.items()}
    own = [*columns, *(f"{inputs.response}.L{lag}" for lag in lags)]
    names = [*own, *(inputs.names[j] for j in kept)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"{twice!r} is both a regressor and one of QAR's own terms; remove it.")

    X, lost = np.empty((usable.sum(), width), order="F"), np.zeros(usable.sum(), dtype=bool)
    gaps = {name: gap[usable] for name, gap in inputs.gaps.items()}
    for j, column in enumerate(columns.values()):
        X[:, j] = column
    for j, lag in enumerate(lags, len(columns)):
        X[:, j] = lagged(inputs.y, steps, steps[usable], [lag])[:, 0]
        gaps[own[j]] = np.isnan(X[:, j])
        lost |= gaps[own[j]]
    X[:, len(own) :] = inputs.X[np.ix_(usable, kept)]
    used = usable.copy()
    used[usable] = ~np.any([lost, *gaps.values()], axis=0)
    doubts = _doubt_gaps(inputs, placement, lost)
    if doubts and used.sum() <= width:
        raise DataError(f"Too few rows. {doubts[0]}")
    lag_inputs = replace(
        inputs,
        y=inputs.y[usable],
        X=X,
        weights=None if inputs.weights is None else inputs.weights[usable],
        names=names,
        rows=inputs.rows.keep(usable),
        gaps={name: gap for name, gap in gaps.items() if gap.any()},
        encoder=LagEncoder(own, "c" in trend, inputs.encoder, kept),
        gram=None,
        doubts=inputs.doubts + doubts + doubt_jumps(inputs.encoder, steps, used),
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
    design, placement, lags = model.design, model._placement, model.lags
    timeline, steps, depth = placement.timeline, placement.steps, max(lags, default=0)
    check_cells(count * (len(design.names) + 8), f"A forecast of {count:,} steps")
    last = int(np.flatnonzero(~np.isnan(model._values))[-1])
    ahead = steps[last] + np.arange(1, count + 1)
    history = lagged(model._values, steps, ahead[0] - np.arange(depth, 0, -1), [0])[:, 0]
    for back in depth - np.flatnonzero(np.isnan(history))[::-1]:
        if any(lag - count < back <= lag for lag in lags):
            absent = ahead[0] - back not in timeline.steps
            raise DataError(
                f"The forecast needs {design.response} {back - 1} period(s) before the last "
                f"observation ({timeline.labels[placement.places[last]]}), but it is missing there."
                + f" If that is a holiday, {_CLOSE}."
                * absent
            )
    index, seasons = timeline.ahead(placement.places[last], count, model.period)
    run = steps[last + 1 : last + 1 + count]
    following = last + 1 + np.flatnonzero(run == ahead[: len(run)])
    columns = deterministic(ahead, seasons, model.trend, model.period).values()
    others = future_regressors(design, exog, index, last, following)
    X = np.column_stack([*columns, np.zeros((count, len(lags))), others])
    return Future(index, X, history, lags, model._lag_columns)
