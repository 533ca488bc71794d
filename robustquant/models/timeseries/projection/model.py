"""The quantile projection model."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NoReturn, Self, Unpack, overload

import numpy as np
import pandas as pd

from robustquant.arguments import CovKwds, Data, DataOptions, Integers, LinearQuantileCov, Numbers
from robustquant.data import Design, Inputs
from robustquant.data.terms import Terms
from robustquant.exceptions import NotOfferedError
from robustquant.inference import Setup
from robustquant.inference.bootstrap.schemes import default_block_length
from robustquant.inference.covariances.by_name import AUTO
from robustquant.inference.dependence import named_groups
from robustquant.models.base import Family
from robustquant.models.base.model import design_from_state
from robustquant.models.quantile.linear import QuantReg
from robustquant.models.quantile.linear.level_results import QuantileLevels
from robustquant.models.quantile.linear.results import QuantileResults
from robustquant.models.quantile.linear.split_panel_results import SPLIT_PANEL
from robustquant.models.timeseries.backtest import Backtest, Backtests, Schedule, Targets
from robustquant.models.timeseries.backtest.linear import LinearForecaster, doubt_foresight
from robustquant.models.timeseries.projection.designs import SUFFIXES, Horizon, horizon_designs
from robustquant.models.timeseries.projection.estimator import (
    ABSORBED_BIAS,
    DUMMY_BIAS,
    REMAINING_BIAS,
    Projected,
    Risks,
    SplitProjected,
)
from robustquant.models.timeseries.projection.history import History
from robustquant.models.timeseries.projection.results import Projections
from robustquant.options import (
    Default,
    check_choice,
    check_count,
    check_flag,
    check_levels,
    is_many,
)
from robustquant.solvers.least_squares import least_squares

_MOST_HORIZONS = 1000
# With this many periods, errors that allow for shocks common to all units are sound.
_LONG_PANEL = 40


def _check_horizons(horizons: Any) -> list[int]:
    if not is_many(horizons):
        horizons = range(1, min(check_count("horizons", horizons), _MOST_HORIZONS + 1) + 1)
    if not 0 < len(horizons) <= _MOST_HORIZONS:
        raise ValueError(f"There must be from 1 to {_MOST_HORIZONS:,} horizons.")
    listed = sorted(check_count("Each horizon", h) for h in horizons)
    if len(set(listed)) < len(listed):
        raise ValueError(f"horizons lists one twice: {listed}.")
    return listed


class QuantileProjection(QuantReg):
    """Quantile regressions of ``y[t+h]`` on a constant, ``x[t]``, ``y[t]``, ``y[t-1]``, and so on.

    Each horizon has its own fit, so nothing is iterated and no future regressors are needed.
    See :doc:`/projections`.

    Parameters
    ----------
    endog : str or array_like
        A formula whose right-hand side is dated at the origin, or the series.
    exog : DataFrame, dict or array_like, optional
        The formula's data, or the regressors.
    lags : int, default 1
        How many values of the response are regressors, from that at the origin back.
    horizons : int or sequence of int, default 1
        The horizons; a number stands for all from 1 up to it.
    target : {"level", "sum", "mean"}
        The value at ``t + h``, or the sum or mean of those from ``t + 1`` to ``t + h``.
    time, gaps, calendar
        Where the time is; see :doc:`/time`. A panel has a (unit, time) index.
    data, weights, weight_type, subset, missing, eval_env, absorb
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> spots = rq.datasets.load_sunspots()["sunspots"]
    >>> res = rq.QuantileProjection(spots, lags=2, horizons=[1, 4]).fit(q=[0.1, 0.9])
    >>> res.forecast().round().loc[2008].tolist()
    [1.0, 31.0]
    """

    _options = ("lags", "horizons", "target")
    _chronological = _panels = True
    _weight_types = ("sampling", "precision")

    def __init__(
        self,
        endog: str | Data,
        exog: Data | None = None,
        *,
        lags: int = 1,
        horizons: int | Integers = 1,
        target: Literal["level", "sum", "mean"] = "level",
        **data_options: Unpack[DataOptions],
    ) -> None:
        self.lags = check_count("lags", lags, minimum=0)
        self.horizons = _check_horizons(horizons)
        self.target = check_choice("target", target, SUFFIXES)
        super().__init__(endog, exog, **data_options)

    def _build(self, inputs: Inputs, missing: str) -> Design:
        #: The parts that results forecast from.
        self.history = History.of(inputs)
        self.parts = horizon_designs(
            inputs, self.history, self.lags, self.horizons, self.target, missing
        )
        return self.parts[0].design

    def _each_horizon(self) -> dict[int, Self]:
        """Return the models of single horizons."""
        found = {h: copy.copy(self) for h in self.horizons}
        for (h, model), part in zip(found.items(), self.parts, strict=True):
            model.horizons = [h]
            model.parts = [part]
            model.design = part.design
        return found

    def _unit_labels(self) -> pd.Index | None:
        return self.history.units

    def _panel_shape(self) -> tuple[int, int, bool, bool]:
        """Count the units and the periods, and say whether each has absorbed effects."""
        design = self.design
        ways = design.used(self.history.codes), design.used(self.history.placement.steps)
        factors: Any = [] if design.effects is None else design.effects.codes[design.effects.used].T

        def absorbed(codes: np.ndarray) -> bool:
            return any(pd.Series(codes).groupby(factor).nunique().max() == 1 for factor in factors)

        return (
            len(np.unique(ways[0])),
            len(np.unique(ways[1])),
            absorbed(ways[0]),
            absorbed(ways[1]),
        )

    def _prepare(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Setup:
        units, periods, _, dated = self._panel_shape()
        overlap = self.horizons[0] - 1
        by_unit = periods < min(units, _LONG_PANEL) or (dated and units >= 30)
        kind = str(cov_type).lower()
        automatic = kind == AUTO.name
        own_groups = False
        if isinstance(cov_type, Default):
            kind = cov_type = "cluster" if by_unit else "hac"
        if isinstance(cov_kwds, Mapping | None) and "groups" not in (cov_kwds or {}):
            options = dict(cov_kwds or {})
            if kind == "bootstrap" and not by_unit:
                options["method"] = options.get("method") or "block"
            if options.get("method") in ("block", "stationary"):
                options.setdefault("block_length", default_block_length(periods, overlap))
            elif kind in ("cluster", "bootstrap") and units > 1:
                options["groups"] = self.design.used(self.history.codes)
                own_groups = True
            cov_kwds = options or None
        setup = super()._prepare(cov_type, cov_kwds)
        if own_groups:
            setup = named_groups(setup, [str(getattr(self.history.units, "name", "") or "unit")])
        if automatic and not (setup.as_published or "maxlags" in setup.options):
            setup = setup.with_options(auto=True)
        serial = setup.sampling.groups is None
        return replace(setup, sampling=replace(setup.sampling, overlap=overlap, serial=serial))

    def _has_unit_dummies(self) -> bool:
        """Say whether the columns span an effect for each unit, as ``C(id)`` does."""
        design = self.design
        units = design.used(self.history.codes)
        if len(design.names) < len(np.unique(units)):
            return False
        effect = np.random.default_rng(0).normal(size=units.max() + 1)[units]
        fitted = design.operand @ least_squares(design.operand, effect)
        return bool(np.allclose(fitted, effect, atol=1e-6))

    def _reads_own_past(self) -> bool:
        """Say whether the response's past is among the regressors, by ``lags`` or as a term."""
        if self.lags:
            return True
        return any(self.history.response in own for own in Terms.of(self.design).variables)

    def _risks(self, jackknife: bool) -> Risks:
        """Find what the shape of a panel means for the errors."""
        units, periods, absorbed, _ = self._panel_shape()
        if units == 1:
            return Risks()
        if not (self._reads_own_past() and (absorbed or self._has_unit_dummies())):
            return Risks(panel=True)
        horizon = self.horizons[0]
        if jackknife:
            # Simulated: where about half a standard error is left, with a persistent response.
            length = self.design.nobs / units
            biased = (horizon / length - 0.15) * units**0.5 > 0.25 or units > length**3
            bias = REMAINING_BIAS
        else:
            # The bias is about sqrt(units / periods) standard errors.
            biased = units * horizon**0.5 > 0.15 * periods
            bias = ABSORBED_BIAS if absorbed else DUMMY_BIAS
        return Risks(panel=True, dynamic=True, bias=bias if biased else None)

    def _family_of(self, setup: Setup) -> Family:
        family = super()._family_of(setup)
        jackknife = family is SPLIT_PANEL
        estimator = SplitProjected if jackknife else Projected
        return family._replace(estimator=partial(estimator, risks=self._risks(jackknife)))

    @overload  # type: ignore[override]
    def fit(
        self,
        q: float = ...,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        *,
        jackknife: bool = ...,
    ) -> Projections[QuantileResults]: ...
    @overload
    def fit(
        self,
        q: Numbers,
        cov_type: LinearQuantileCov | None = ...,
        cov_kwds: CovKwds | None = ...,
        *,
        jackknife: bool = ...,
    ) -> Projections[QuantileLevels[QuantileResults]]: ...
    def fit(
        self,
        q: float | Numbers = 0.5,
        cov_type: LinearQuantileCov | None = None,
        cov_kwds: CovKwds | None = None,
        *,
        jackknife: bool = False,
    ) -> Projections[Any]:
        """Fit one level or several, at each horizon.

        Parameters
        ----------
        q : float or sequence of float
            Strictly between 0 and 1.
        cov_type : {"auto", "hac", "cluster", "bootstrap", "nid", "iid", "kernel"}, optional
            The default, ``"auto"``, is ``"hac"`` with enough lags for the overlap, or a seeded
            block bootstrap where that fails its check. In a panel of few periods it is
            ``"cluster"`` by unit.
        cov_kwds, jackknife
            As for ``QuantReg``.
        """
        q = check_levels(q) if is_many(q) else q
        options: dict[str, Any] = {
            "cov_type": cov_type,
            "cov_kwds": cov_kwds,
            "jackknife": jackknife,
        }
        fits = {h: QuantReg.fit(one, q, **options) for h, one in self._each_horizon().items()}
        return Projections(self, fits)

    def fit_process(self) -> NoReturn:
        """Not offered; fit a grid of levels."""
        raise NotOfferedError(
            "A projection has no fit_process(); fit a grid, such as q=np.arange(1, 20) / 20."
        )

    def _targets(self) -> tuple[Targets, np.ndarray]:
        """Return the one horizon's targets, and the order that puts its rows in time."""
        design = self.design
        history = self.history
        h = self.horizons[0]
        rows = design.used(np.arange(len(history.values)))
        order = np.argsort(history.placement.steps[rows], kind="stable")
        actual = pd.Series(design.y[order], history.labels(rows[order], h), name=design.response)
        return Targets(actual, history.placement.steps[rows[order]] + h), order

    def backtest(
        self,
        q: float | Numbers = (0.05, 0.5, 0.95),
        window: int | None = None,
        expanding: bool = False,
        progress: bool | None = None,
        *,
        refit_every: int = 1,
        shortfall: bool = False,
    ) -> Backtests:
        """Backtest each horizon against least squares with normal errors; see ``QAR.backtest``.

        A fit sees only the rows whose targets were known at its origin. In a panel, ``window``
        counts periods.
        """
        levels = check_levels(q)
        shortfall = check_flag("shortfall", shortfall)
        notes = (*self.design.doubts, *doubt_foresight(self.design))
        found = dict[int, Backtest]()
        for h, model in self._each_horizon().items():
            targets, order = QuantileProjection._targets(model)
            p = len(model.design.names)
            schedule = Schedule.read(targets, p, window, expanding, h, refit_every)
            forecaster = LinearForecaster(model.design, order, levels, shortfall)
            names = "Projection", "Gaussian OLS"
            found[h] = schedule.run(
                replace(targets, notes=notes), forecaster, levels, names, progress
            )
        return Backtests(found)

    def _state(self) -> dict[str, Any]:
        history = {k: getattr(self.history, k) for k in ("response", "values", "units")}
        # The model's own design is that of its only horizon, or else of its first.
        designs = [part.design.state() for part in self.parts[1:]]
        origins = [[part.origins, part.latest] for part in self.parts]
        return super()._state() | {"history": history, "designs": designs, "origins": origins}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = super()._from_state(state)
        assert model.design.placement is not None
        model.history = History(placement=model.design.placement, **state["history"])
        designs = [model.design]
        designs += [design_from_state(one, state.get("frame")) for one in state["designs"]]
        model.parts = [Horizon(d, *rows) for d, rows in zip(designs, state["origins"], strict=True)]
        return model

    def _restore(self, kind: str, state: dict[str, Any]) -> object:
        if kind != "projections":
            return super()._restore(kind, state)
        pairs = zip(self._each_horizon().items(), state["fits"], strict=True)
        fits: dict[int, Any] = {h: one._restore(*saved) for (h, one), saved in pairs}
        return Projections(self, fits)
