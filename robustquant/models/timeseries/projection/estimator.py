"""What can be wrong with the errors of a projection, beyond those of any quantile fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, IntArray
from robustquant.data import Design
from robustquant.inference import Covariance, Doubt, Linearisation, RowScores, Setup
from robustquant.inference.checks.effective_size import EffectiveSize
from robustquant.inference.covariances.sandwich import sandwich
from robustquant.inference.doubts import (
    ADJUSTED,
    PERCENTILE,
    RANK,
    TOO_SMALL,
    Remedy,
    with_remedies,
)
from robustquant.models.quantile.linear.doubts import DRAWS, NEARER
from robustquant.models.quantile.linear.estimator import Quantile
from robustquant.models.quantile.linear.halves import Grouping
from robustquant.models.quantile.linear.split_panel import SplitPanel

_BIAS = "The intervals of {terms} may miss: with the response's own past among them, "
#: What is said of the bias from the units' effects, if they are absorbed and if they are terms.
ABSORBED_BIAS = Doubt(
    None,
    _BIAS + "absorbing the units biases them by about 1/T.",
    Remedy("Use fit(jackknife=True)."),
)
DUMMY_BIAS = Doubt(
    None,
    _BIAS + "the units' dummies bias them by about 1/T.",
    Remedy("Absorb the units instead (absorb=), and use fit(jackknife=True)."),
)
REMAINING_BIAS = Doubt(
    None,
    _BIAS
    + "half of a unit's periods are too few at this horizon for the jackknife to remove the bias.",
    Remedy("Use shorter horizons, or leave the response's past out, as lags=0 does."),
)


def _periods(design: Design) -> IntArray:
    assert design.placement is not None
    return np.unique(design.used(design.placement.steps), return_inverse=True)[1]


def _ignores_overlap(setup: Setup, panel: bool) -> bool:
    """Say whether the covariance does not allow for neighbouring targets sharing their shocks."""
    overlap = setup.sampling.overlap
    if not overlap or (setup.options.get("block_length") or 0) > overlap:
        return False
    if setup.dependence == "cluster" and (panel or setup.cov.resamples):
        periods = _periods(setup.design)
        return all(Grouping("", way).lies_within(periods) for way in setup.sampling.ways)
    lags = setup.options.get("maxlags")
    return not setup.cov.serial or (lags is not None and lags < overlap)


def _keeps_periods_together(setup: Setup) -> bool:
    periods = Grouping("", _periods(setup.design))
    return setup.dependence == "hac" or any(map(periods.lies_within, setup.sampling.ways))


def _beyond_chance(totals: FloatArray, variances: FloatArray) -> BoolArray:
    """Mark the columns whose totals by period vary much more than those variances allow."""
    chance = 1.3 + 2.5 * np.sqrt(2 / len(totals))
    return np.asarray((totals**2).sum(axis=0) > chance * variances)


def _share_shocks(fit: Quantile, covariance: Covariance, dynamic: bool) -> BoolArray:
    """Mark the terms whose influence adds up within periods, by more than chance."""
    design = fit.setup.design
    found = fit.linearise(fit.problem.weights, False)
    if not isinstance(found, Linearisation):
        return np.zeros(len(design.names), dtype=bool)
    periods = _periods(design)
    influence = found.influence()
    totals = influence.totals(periods).rows() @ design.terms.T
    rows = influence.rows() @ design.terms.T
    own = np.maximum(covariance.of_terms(design) ** 2, (rows**2).sum(axis=0))
    shared = _beyond_chance(totals, own)
    if dynamic:
        # The bias from the units' effects makes the influence differ by period too, but not the
        # scores.
        shared &= _beyond_chance(np.bincount(periods, found.scores), found.scores @ found.scores)
    return shared


@dataclass(frozen=True)
class Risks:
    """What a projection's model knows to threaten its errors."""

    panel: bool = False
    #: Whether the regressors hold both the response's own past and an effect for each unit.
    dynamic: bool = False
    #: What to say if the bias from that is large beside the errors.
    bias: Doubt | None = None

    def faults(self, fit: Quantile, setup: Setup, covariance: Covariance) -> list[Doubt]:
        """Return the ways in which that covariance, or the fit, does not suit a projection."""
        every = np.ones(len(setup.design.names), dtype=bool)
        found = []
        if _ignores_overlap(setup, self.panel):
            cause = (
                "the errors at this horizon are correlated up to lag {lag}, which this covariance "
                "does not allow for."
            )
            remedy = Remedy("Keep the default cov_type, or lags and blocks at least that long.")
            found.append(Doubt(every, TOO_SMALL + cause, remedy, {"lag": setup.sampling.overlap}))
        if self.bias is not None:
            found.append(replace(self.bias, terms=every))
        if self.panel and not _keeps_periods_together(setup):
            shared = _share_shocks(fit, covariance, self.dynamic)
            remedy = Remedy("Absorb the periods too, or with many periods use cov_type='hac'.")
            found.append(Doubt(shared, TOO_SMALL + "the units share shocks.", remedy))
        return found


@dataclass(frozen=True, eq=False)
class Projected(Quantile):
    """The ``Estimator`` of ``QuantileProjection``."""

    risks: Risks = Risks()

    def faults(self, setup: Setup, covariance: Covariance) -> list[Doubt]:
        return self.risks.faults(self, setup, covariance)

    def fallback(self, doubts: Sequence[Doubt]) -> Setup | None:
        """Bootstrap blocks of periods; adjusted and rank intervals would be far too wide."""
        if not self.setup.cov.serial or self.setup.design.effects is not None:
            return None
        plan = self._affordable_draws(doubts, "block")
        return None if plan is None else plan.with_options(intervals="percentile", expanded=True)

    def row_scores(self) -> RowScores:
        scores = super().row_scores()
        if "expanded" in self.setup.options:
            return replace(scores, remedy=PERCENTILE)
        return replace(scores, remedy=DRAWS) if scores.remedy == RANK else scores

    def doubts(self, setup: Setup, size: EffectiveSize, covariance: Covariance) -> list[Doubt]:
        """Expanded percentiles allow for few blocks, but not for a long memory or an empty tail."""
        found = super().doubts(setup, size, covariance)
        if "expanded" not in setup.options:
            return found
        memory = (1 + size.correlations) / (1 - np.minimum(size.correlations, 0.99))
        cause = "the autocorrelation reaches far beyond the blocks that were drawn."
        remedy = Remedy("Add lags of the response, or difference it.")
        lasting = Doubt(memory > covariance.window / 2, TOO_SMALL + cause, remedy)
        return [*with_remedies(found, {ADJUSTED: NEARER}), lasting]


@dataclass(frozen=True, eq=False)
class SplitProjected(SplitPanel):
    """The ``Estimator`` of ``QuantileProjection.fit(jackknife=True)``."""

    risks: Risks = Risks()

    def faults(self, setup: Setup, covariance: Covariance) -> list[Doubt]:
        """Judge the fit to all rows, since the noise of the halves would hide common shocks."""
        found = self.whole.linearise(self.whole.problem.weights, False)
        if isinstance(found, Linearisation) and setup.dependence != "hac":
            covariance = sandwich([found], replace(setup, kind=setup.dependence))
        return self.risks.faults(self.whole, setup, covariance)
