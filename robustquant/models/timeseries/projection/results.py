"""The fits of a projection at all of its horizons."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

import numpy as np
import pandas as pd

from robustquant.arguments import Interval, VariableLabels
from robustquant.data.rows import shown
from robustquant.data.terms import Names
from robustquant.data.time.panel import select_unit
from robustquant.exceptions import DataError, DataWarning, warn
from robustquant.inference import Doubt, Inference
from robustquant.inference.one_warning import warn_once
from robustquant.models.quantile.linear.level_results import QuantileLevels
from robustquant.models.quantile.linear.results import QuantileResults
from robustquant.models.timeseries.projection.designs import Horizon
from robustquant.models.timeseries.projection.history import History
from robustquant.options import OWN_INTERVALS, check_choice, check_count, check_flag, check_level
from robustquant.output.plots import series as plots
from robustquant.output.tables import Summary
from robustquant.results.crossing import rearranged
from robustquant.results.distributions.calibration import held_out_offsets, warn_if_too_narrow
from robustquant.results.distributions.grids import coefficient_share, grid_of
from robustquant.results.distributions.predictive import Distribution
from robustquant.results.hypotheses import Contrasts
from robustquant.results.keyed import Keyed
from robustquant.results.labelling import Naming
from robustquant.results.linear_levels import LevelResults
from robustquant.results.own_intervals import with_own_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from robustquant.models.timeseries.projection.model import QuantileProjection


R = TypeVar("R", bound="QuantileResults | QuantileLevels[Any]")


def _levels_of(fit: QuantileResults | QuantileLevels[Any]) -> list[QuantileResults]:
    return list(fit) if isinstance(fit, LevelResults) else [fit]


def _band_method(inference: Inference) -> str:
    """Return the kind of interval that a fit's errors call for."""
    if "intervals" in inference.used.options:
        return inference.intervals
    return "percentile" if inference.resamples else "adjusted"


def _unmended(inference: Inference, j: int) -> list[Doubt]:
    method = _band_method(inference)
    doubts = inference.open_doubts
    return [doubt for doubt in doubts if doubt.concerns([j]) and not doubt.mended_by(method)]


def _band(fit: QuantileResults, j: int, alpha: float) -> np.ndarray:
    """Return a term's limits by that method, without the warnings about other terms."""
    inference = fit._inference
    if "intervals" in inference.used.options:
        errors = inference.estimate.of_terms(inference.design)
        one = Contrasts(fit._params[[j]], errors[[j]], inference.df, pd.Index([j]))
        return with_own_intervals(one, inference, [{0: np.eye(len(errors))[j]}]).conf_int(alpha)[0]
    if inference.resamples:
        return fit._limits(alpha, "percentile")[j]
    return fit._params[j] + np.array([-1, 1]) * inference.adjusted_intervals(j).margins(alpha)[j]


class _ForecastOptions(TypedDict, total=False):
    coefficient_error: bool


class Projections(Keyed[int, R]):
    """Quantile fits at several horizons.

    ``res[4]`` is the ordinary result at one horizon, with all of ``QuantReg``'s inference. Its rows
    are labelled by their origin. Iterating gives those results in order.
    """

    model: QuantileProjection

    _key_name = _key_noun = "horizon"

    def __init__(self, model: QuantileProjection, fits: dict[int, R]) -> None:
        self.model = model
        self._fits = fits
        self._history: History = model.history

    @property
    def horizons(self) -> list[int]:
        """The horizons."""
        return list(self._fits)

    @property
    def q(self) -> float | list[float]:
        """The level, or the levels."""
        return self._first.q

    def __repr__(self) -> str:
        return f"<QuantileProjection at the horizons {self.horizons}, q={self.q}; see .summary()>"

    def _warn(self) -> None:
        """Tell the doubts of all horizons in one warning."""
        warn_once([part for fit in self for part in fit._inference.parts])

    def _by_term(self, name: str) -> pd.DataFrame:
        if name != "params":
            self._warn()
        each = {h: getattr(fit, name) for h, fit in self._fits.items()}
        if not isinstance(self.q, list):
            each = {h: pd.Series(v, self[h].model.exog_names) for h, v in each.items()}
        return pd.concat(each, axis=1, names=["horizon"])

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: terms by horizons, and by levels within those if there are several."""
        return self._by_term("params")

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, likewise."""
        return self._by_term("bse")

    @property
    def tvalues(self) -> pd.DataFrame:
        """The t statistics, likewise."""
        return self._by_term("tvalues")

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values, likewise."""
        return self._by_term("pvalues")

    @property
    def nobs(self) -> pd.Series:
        """The number of rows at each horizon."""
        return self._gather("nobs").rename(None)

    @property
    def converged(self) -> bool:
        """Whether every fit reached its optimum."""
        return all(fit.converged for fit in self)

    def conf_int(self, alpha: float = 0.05, method: Interval = OWN_INTERVALS) -> pd.DataFrame:
        """Return each horizon's ``conf_int``, one under another."""
        if method == "t":
            self._warn()
        return self._stack(
            lambda fit: pd.DataFrame(np.asarray(fit.conf_int(alpha, method)), fit._analysis.labels)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each horizon's ``summary_frame``, one under another."""
        self._warn()
        return self._stack(lambda fit: fit.summary_frame(alpha))

    def summary(
        self,
        title: str | None = None,
        *,
        terms: Names = None,
        drop: Names = None,
        labels: VariableLabels = None,
    ) -> Summary:
        """Return a table of coefficients for each horizon."""
        self._warn()
        listed = list(terms) if isinstance(terms, Mapping) else terms
        each = {h: fit.summary(terms=listed, drop=drop) for h, fit in self._fits.items()}
        tables = []
        horizons = dict[str, list[int]]()
        for h, one in each.items():
            facts = f"Horizon {h}: {self[h].model.endog_names}, {self[h].nobs:,} rows"
            tables += [
                replace(table, title=f"{facts}, {self[h].cov_type} errors")
                for table in one.tables[1:]
            ]
            for note in one.notes:
                horizons.setdefault(note, []).append(h)
        notes = [
            note if len(at) == len(self) else f"Horizon {', '.join(map(str, at))}: {note}"
            for note, at in horizons.items()
        ]
        level = "" if isinstance(self.q, list) else f" at q={self.q:g}"
        naming = Naming.of_design(self.model.design, labels, terms)
        response = naming.in_print(self._history.response)
        found = Summary(title or f"Quantile Projections of {response}{level}", tables, notes)
        return naming.applied(found)

    def impulse_response(
        self, term: str, alpha: float = 0.05, method: Interval | None = None
    ) -> pd.DataFrame:
        """Return one term's ``coef``, ``lower`` and ``upper``, by level and horizon.

        ``method`` is that of ``conf_int``. By default a band is the percentile interval where the
        errors come from a bootstrap, and the adjusted one elsewhere.
        """
        return self._responses(term, alpha, method)[0]

    def _responses(
        self, term: str, alpha: float, method: Interval | None
    ) -> tuple[pd.DataFrame, set[str]]:
        """Return that frame, and the methods of its bands."""
        alpha = check_level(alpha, "alpha")
        j = self.model.exog_names.index(check_choice("term", term, self.model.exog_names))
        fits = {(fit.q, h): fit for h, own in self._fits.items() for fit in _levels_of(own)}
        if method is None:
            parts = [fit._inference for fit in fits.values()]
            warn_once(parts, lambda part: _unmended(part, j))
            limits = [_band(fit, j, alpha) for fit in fits.values()]
        else:
            limits = [fit._limits(alpha, method)[j] for fit in fits.values()]
        values = np.column_stack([[fit._params[j] for fit in fits.values()], limits])
        index = pd.MultiIndex.from_tuples(fits, names=["q", "horizon"])
        frame = pd.DataFrame(values, index, ["coef", "lower", "upper"]).sort_index()
        return frame, set(map(_band_method, parts)) if method is None else {method}

    def plot(
        self,
        term: str | None = None,
        alpha: float = 0.05,
        method: Interval | None = None,
        *,
        labels: VariableLabels = None,
    ) -> Figure:
        """Draw ``impulse_response`` with a panel a level; by default of the first regressor."""
        names = self.model.exog_names
        term = term or next(
            (name for name in names if name not in ("Intercept", "const")), names[0]
        )
        label = Naming.of_design(self.model.design, labels).in_plot
        title = f"Effect of {label(term)} on {self._describe_target(label)}"
        frame, methods = self._responses(term, alpha, method)
        band = f"{100 * (1 - alpha):g}% pointwise band ({' or '.join(sorted(methods))})"
        return plots.responses(frame, title, band)

    def _describe_target(self, label: Callable[[str], str] = str) -> str:
        name = label(self._history.response)
        target = self.model.target
        return name if target == "level" else f"the {target} of {name} up to the horizon"

    def _origins(self) -> list[tuple[R, np.ndarray, pd.Index]]:
        """Return each horizon's fit, its latest rows, and the labels of their targets."""
        history = self._history
        found = []
        parts: list[Horizon] = self.model.parts
        origins = parts[0].origins
        steps = history.placement.steps
        ends = np.zeros(history.codes.max() + 1, dtype=int)
        observed = history.last_rows(~np.isnan(history.values))
        ends[history.codes[observed]] = steps[observed]
        early = steps[origins] < ends[history.codes[origins]]
        if early.any():
            warn(
                f"A regressor or lag is missing in the last period, so forecasts start from an "
                f"earlier one: {shown(history.labels(origins[early], 0)[0])}.",
                DataWarning,
            )
        for (h, fit), part in zip(self._fits.items(), parts, strict=True):
            if isinstance(part.latest, str):
                raise DataError(part.latest)
            found.append((fit, part.latest, history.labels(origins, h)))
        return found

    def forecast(self, coefficient_error: bool = False) -> pd.DataFrame:
        """Return the quantiles at each horizon from the last period, in order.

        There is a row a target date, or in a panel a unit and date, and a column a level.
        ``coefficient_error`` is as for ``QAR``; a warning says when it matters.
        """
        levels = np.atleast_1d(self.q).tolist()
        frames = []
        for fit, X, index in self._origins():
            values = fit._analysis.at(X)
            if check_flag("coefficient_error", coefficient_error):
                values += held_out_offsets(fit.model.design, levels)
            frames.append(
                pd.DataFrame(rearranged(values, levels), index, pd.Index(levels, name="q"))
            )
        found = pd.concat(frames)
        if found.isna().all(axis=None):
            raise DataError(
                "The last period has an absorbed level that no fit has seen, as with the effects "
                "of periods. Such a model gives responses, but no forecasts."
            )
        if not coefficient_error:
            warn_if_too_narrow(coefficient_share(self.model.parts[-1].design), levels)
        return found.iloc[self._unit_order(len(found))]

    def _unit_order(self, count: int) -> np.ndarray:
        """Turn rows by horizon and unit into rows by unit and horizon."""
        return np.arange(count).reshape(len(self), -1).T.ravel()

    def forecast_distribution(self, h: float | None = None) -> Distribution:
        """Return the smooth distribution of each row of ``forecast()``."""
        from robustquant.results.distributions.smooth import SmoothDistribution

        if not isinstance(self.q, list):
            raise ValueError("A distribution needs a grid of levels; fit several.")
        parts = self._origins()
        h = None if h is None else check_level(h, "h")
        smoothed = SmoothDistribution.stack(
            [grid_of(fit._analysis).smoothed(X, h) for fit, X, _ in parts]
        )
        index = parts[0][2].append([labels for *_, labels in parts[1:]])
        order = self._unit_order(len(index))
        return Distribution(
            smoothed.take(order).take, len(index), index[order], self._describe_target()
        )

    def plot_forecast(
        self,
        history: int = 40,
        ax: Axes | None = None,
        unit: Hashable = None,
        **options: Unpack[_ForecastOptions],
    ) -> Figure:
        """Draw a fan chart after the last ``history`` values; ``options`` go to ``forecast``.

        In a panel, choose a ``unit``. A sum is drawn after the past values' running sum.
        """
        known = self._history
        forecast = select_unit(self.forecast(**options), unit)
        last = np.zeros(known.codes.max() + 1, dtype=int)
        origins = self.model.parts[0].origins
        last[known.codes[origins]] = known.placement.steps[origins]
        rows = known.order[(known.placement.steps <= last[known.codes])[known.order]]
        past = select_unit(pd.Series(known.values[rows], known.labels(rows, 0)), unit).dropna()
        past = past.iloc[-check_count("history", history) :]
        if forecast.index.name == "step":
            past.index = pd.RangeIndex(1 - len(past), 1)
        name = {"sum": "{}, summed from the origin", "mean": "{}; ahead, its mean from the origin"}
        past = past.cumsum() - past.sum() if self.model.target == "sum" else past
        return plots.fan_chart(
            past, forecast, name.get(self.model.target, "{}").format(known.response), ax
        )

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "projections", {"fits": [list(fit._state()) for fit in self]}
