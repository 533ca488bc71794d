"""What can be wrong with the errors of a projection, beyond those of any quantile fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import BoolArray
from robustquant.inference import Covariance, Linearisation, Setup
from robustquant.inference.soundness import Doubt
from robustquant.quantile.estimator import Quantile

_TOO_SMALL = "The standard errors of {} may be too small: "


def ignored_overlap(setup: Setup, panel: bool) -> str:
    """Say so if the covariance does not allow for neighbouring targets sharing their shocks."""
    overlap, options = setup.sampling.overlap, setup.options
    length = options.get("block_length")
    if setup.dependence == "cluster" and (panel or setup.kind == "bootstrap"):
        return ""
    if not overlap or (length or 0) > overlap:
        return ""
    if setup.kind == "hac" and (options.get("maxlags") is None or options["maxlags"] >= overlap):
        return ""
    return (
        f"the errors at this horizon are correlated up to lag {overlap}, which this covariance "
        "does not allow for. Keep the default cov_type, or lags and blocks at least that long."
    )


@dataclass(frozen=True, eq=False)
class Projected(Quantile):
    """The ``Estimator`` of ``QuantileProjection``."""

    panel: bool = False
    #: Whether absorbing the units causes a bias that is large beside the errors.
    biased: bool = False

    def _share_shocks(self, setup: Setup, covariance: Covariance) -> BoolArray:
        """Mark the terms whose pulls add up within periods, by more than chance."""
        design, found = setup.design, self.linearise(self.problem.weights, False)
        if not isinstance(found, Linearisation) or design.placement is None:
            return np.zeros(len(design.names), dtype=bool)
        periods = np.unique(design.used(design.placement.steps), return_inverse=True)[1]
        pulls = found.pulls()
        totals, rows = (part.rows() @ design.terms.T for part in (pulls.totals(periods), pulls))
        chance = 1.3 + 2.5 * np.sqrt(2 / len(totals))
        own = np.maximum(covariance.of_terms(design) ** 2, (rows**2).sum(axis=0))
        return np.asarray((totals**2).sum(axis=0) > chance * own)

    def faults(self, setup: Setup, covariance: Covariance) -> list[Doubt]:
        """Return the ways in which that covariance, or the fit, does not suit a projection."""
        every, found = np.ones(len(setup.design.names), dtype=bool), []
        if reason := ignored_overlap(setup, self.panel):
            found.append((every, _TOO_SMALL + reason))
        if self.biased:
            bias = (
                "The intervals of {} may miss: with the response's own past among them, absorbing "
                "the units biases them by about 1/T. Use fit(jackknife=True)."
            )
            found.append((every, bias))
        if self.panel and setup.dependence != "hac" and len(setup.sampling.clusters) < 2:
            common = (
                "the units share shocks. Absorb the periods too, or with many periods use "
                "cov_type='hac'."
            )
            found.append((self._share_shocks(setup, covariance), _TOO_SMALL + common))
        return found
