"""What the results of all smoothers share."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray, Seed
from robustquant.base.bootstrap import Bootstrap
from robustquant.base.choices import bootstrap_options
from robustquant.base.hypotheses import Prediction
from robustquant.base.resampled import resampler_for
from robustquant.base.storage import Storable
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.data.rows import label
from robustquant.diagnostics.influence import Influence
from robustquant.diagnostics.measures import FULL_LEVERAGE
from robustquant.exceptions import ConvergenceWarning, DataError, InferenceWarning, warn
from robustquant.graphics import regression as plots
from robustquant.graphics.series import time_axis
from robustquant.inference.bootstrap import Refit, bootstrap, jackknife
from robustquant.report import FactTable, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Maps a response and a multiplier for each row to the smooth at chosen points.
Resmooth = Callable[[FloatArray, FloatArray], FloatArray]


def predictor_columns(design: Design, name: str, most: int) -> list[int]:
    """Return the columns other than the constant, if there are from one to ``most``."""
    columns = [j for j in range(len(design.names)) if j != design.constant]
    if not 1 <= len(columns) <= most or getattr(design.encoder, "categorical", None):
        found = ", ".join(design.names[j] for j in columns) or "none that varies"
        wanted = "one numeric predictor" if most == 1 else "one or two numeric predictors"
        raise DataError(f"{name} takes {wanted}; this model has {found}.")
    return columns


def _with_flips(
    smooth: Resmooth,
    fitted: FloatArray,
    residuals: FloatArray,
    shift: FloatArray,
    uniforms: FloatArray,
) -> FloatArray:
    y = fitted + np.where(uniforms < 0.5, -residuals, residuals)
    return smooth(y, np.ones(len(y))) + shift


class SmoothResults(Storable):
    """A fitted smoother. Its standard errors take the final weights as given."""

    _title: ClassVar[str]
    _record: ClassVar[Any]

    def __init__(self, model: Any, fit: Any) -> None:
        self.model, self._fit = model, fit
        self._design: Design = model.design
        if not fit.converged:
            warn(
                "The weights did not settle; the smooth is the last one reached.",
                ConvergenceWarning,
            )

    # What a smoother supplies. A *point* is a row of coordinates, NaN if unknown.

    def _points(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        """Return the points of new data, or of the rows that ``fittedvalues`` covers."""
        raise NotImplementedError

    def _values(self, points: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _variances(self, points: FloatArray) -> FloatArray:
        """Return the variance of the smooth, in units of the error variance."""
        raise NotImplementedError

    def _leverages(self) -> FloatArray:
        raise NotImplementedError

    def _resmooth(self, points: FloatArray, hold_weights: bool) -> Resmooth:
        raise NotImplementedError

    def _grid(self, count: int) -> FloatArray:
        """Return about ``count`` points that span the data."""
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    # What they share

    @cached_property
    def _row_points(self) -> FloatArray:
        """The points of the rows that were fitted."""
        return self.model._row_points

    @cached_property
    def _residuals(self) -> FloatArray:
        return self._design.y - self._values(self._row_points)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design.y)

    @property
    def converged(self) -> bool:
        """Whether any reweighting settled."""
        return bool(self._fit.converged)

    def predict(self, new: Any = None) -> Any:
        """Return the smooth at new rows, or at the training rows."""
        points, index = self._points(new)
        return label(self._values(points), index)

    @property
    def fittedvalues(self) -> Any:
        """The smooth at the training rows."""
        return self.predict()

    def _by_row(self, values: FloatArray, idle: Any = np.nan) -> Any:
        return self._design.label_rows(values, idle)

    @property
    def resid(self) -> Any:
        """The response less the smooth."""
        idle = self._design.idle
        return self._by_row(self._design.y, idle and idle.y) - self.fittedvalues

    @property
    def robust_weights(self) -> Any:
        """The bisquare weight of each row; ones unless the fit is robust."""
        return self._by_row(self._fit.robust_weights)

    @cached_property
    def _hat(self) -> FloatArray:
        return self._leverages()

    @property
    def edf(self) -> float:
        """The effective number of parameters: the trace of the smoother."""
        return float(self._hat.sum())

    @cached_property
    def df_resid(self) -> float:
        """The residual degrees of freedom."""
        return self.nobs - self.edf

    def _score_variance(self) -> float:
        """Return the sum of squares from which the error variance is estimated."""
        weights, robust = self._design.row_weights, self._fit.robust_weights
        slope = np.mean(5 * robust - 4 * np.sqrt(robust))  # the bisquare's psi'
        return float(weights @ (robust * self._residuals) ** 2 / slope**2)

    @cached_property
    def scale(self) -> float:
        """The residual standard deviation; for a robust fit, that of its pseudo-values."""
        if self.df_resid < 1e-6:
            warn("The smooth passes through every row, so it has no scale.", InferenceWarning)
            return np.nan
        return float(np.sqrt(self._score_variance() / self.df_resid))

    def _prediction(self, points: FloatArray, index: pd.Index | None) -> Prediction:
        errors = self.scale * np.sqrt(self._variances(points))
        return Prediction(self._values(points), errors, self.df_resid, index)

    def get_prediction(self, new: Any = None) -> Prediction:
        """Return the smooth with standard errors that assume equal error variances."""
        return self._prediction(*self._points(new))

    def get_influence(self) -> Influence:
        """Return the measures of a linear smoother, its weights held fixed."""
        r, hat, weights = self._residuals, self._hat, self._design.row_weights
        with np.errstate(divide="ignore", invalid="ignore"):
            free = np.where(hat < 1 - FULL_LEVERAGE, 1 - hat, np.nan)
            student = r * np.sqrt(weights / free) / self.scale
        measures = {
            "predicted": self._design.y - r,
            "residual": r,
            "student": student,
            "hat": hat,
            "dffits": student * np.sqrt(hat / free),
            "cooks_d": student**2 * hat / free / self.edf,
        }
        table = np.array(list(measures.values()))
        return Influence(self._design, table, list(measures), "Influence on the smooth", self.edf)

    def bootstrap(
        self,
        reps: int = 999,
        method: str | None = None,
        groups: Any = None,
        block_length: int | None = None,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        new: Any = None,
        *,
        time: Any = None,
    ) -> Bootstrap:
        """Bootstrap the smooth at the rows of ``new``, by default at a grid over the data.

        The other arguments are those of any model. The amount of smoothing is held fixed.
        """
        design = self._design
        arguments = (reps, method, groups, block_length, seed, n_jobs, progress, time)
        options = bootstrap_options(design, "pairs", *arguments)
        points, index = (self._grid(50), None) if new is None else self._points(new)
        check_cells(reps * len(points), f"{reps:,} bootstrap draws")
        estimate = self._values(points)
        if np.isnan(estimate).any():
            raise DataError("new has rows at which the smooth is unknown; leave them out.")
        by_counts: Refit = partial(self._resmooth(points, False), design.y)
        refit = by_counts
        if options["method"] == "wild":
            smooth, fitted = self._resmooth(points, True), design.y - self._residuals
            shift = estimate - smooth(fitted, np.ones(self.nobs))
            refit = partial(_with_flips, smooth, fitted, self._residuals, shift)
        resampler = resampler_for(design, options, refit, len(points))
        draws = bootstrap(resampler, options["reps"], options["n_jobs"], progress)
        left_out = partial(jackknife, resampler_for(design, options, by_counts, len(points)))
        names = self._point_labels(points) if index is None else index
        return Bootstrap(estimate, draws.coefs, names, True, options, 0, left_out)

    def _point_labels(self, points: FloatArray) -> pd.Index:
        names = self.model._coordinates
        if len(names) == 1:
            return pd.Index(points[:, 0], name=names[0])
        return pd.Index(
            list(map(tuple, points.tolist())), name=", ".join(names), tupleize_cols=False
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the smooth at the training rows, with its standard error and limits."""
        return self.get_prediction().summary_frame(alpha)

    def _heading(self, statistics: dict[str, Any], without: str = "") -> FactTable:
        design = self._design
        left = {
            "Dep. Variable": design.response,
            "Model": type(self.model).__name__,
            **self._facts(),
        }
        left.pop(without, None)
        dropped = {"Missing": design.dropped} if design.dropped else {}
        return FactTable.from_facts(left, {"No. Observations": self.nobs, **dropped, **statistics})

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the settings, and the smooth at a few points."""
        points = self._grid(9)
        frame = self._prediction(points, short(self._point_labels(points))).summary_frame(alpha)
        frame.columns = pd.Index(["smooth", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"])
        statistics = {"Effective Df": self.edf, "Residual Scale": self.scale}
        notes = [
            "Standard errors assume equal error variances, and leave out the bias of smoothing."
        ]
        tables = [self._heading(statistics), Table.from_frame(frame)]
        return Summary(self._title, tables, [*self._design.doubts, *notes, *self._notes()])

    def _scatter(self, ax: Axes | None) -> tuple[Figure, Axes]:
        rejected = self._fit.robust_weights == 0
        x = self._point_labels(self._row_points)
        return plots.scatter(
            time_axis(x), self._design.y, x.name or "position", self._design.response, rejected, ax
        )

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the smooth and its confidence band over the data."""
        points = self._grid(1000)
        curve = self._prediction(points, None)
        figure, ax = self._scatter(ax)
        x, name = time_axis(self._point_labels(points)), type(self.model).__name__
        plots.curve(ax, x, curve.predicted_mean, name, curve.conf_int(alpha=alpha), 1 - alpha)
        return figure

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self._facts().items())
        return f"<{type(self.model).__name__}: {settings}; see .summary()>"

    def _state(self) -> dict[str, Any]:
        return dict(vars(self._fit))

    @classmethod
    def _from_state(cls, model: Any, state: dict[str, Any]) -> Self:
        return cls(model, cls._record(**state))


def short(labels: pd.Index) -> pd.Index:
    """Round the labels of points for printing."""

    def text(value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(text, value))
        return f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    return pd.Index([text(value) for value in labels], name=labels.name)
